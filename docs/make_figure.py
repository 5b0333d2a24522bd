"""Draws the README's figure from the result of `gridopt run uc-facts`: `python docs/make_figure.py uc-facts.nc`."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import gridopt

if __name__ == "__main__":
    result, figure = gridopt.read_result(sys.argv[1]), Figure((13, 4.8), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[1.15, 1])
    result.plot.grid(ax=left)
    result.plot.settings(ax=right)
    figure.savefig(Path(__file__).with_name("uc-facts.png"), dpi=110)
