"""Draws the README's picture from the result of `gridopt run plan`: `python docs/make_figure.py plan.nc`."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import gridopt

if __name__ == "__main__":
    plot, figure = gridopt.read_result(sys.argv[1]).plot, Figure((11, 8), layout="constrained")
    above, below = figure.subfigures(2, 1, height_ratios=[1.45, 1])
    left, right = above.subplots(1, 2)
    plot.price_map(ax=left, before=True)
    plot.price_map(ax=right)
    plot.candidates(ax=below.subplots())
    figure.savefig(Path(__file__).with_name("plan.png"), dpi=90)
