"""Writes the tables of this case from SimBench, by the rules in README.md.

Usage: python make.py [FOLDER]. It needs the package simbench, and so pandas 2.
"""

import sys
from pathlib import Path
from typing import Any

import simbench

import gridopt
from gridopt.io.csv_folder import write_tables


def study_case() -> Any:
    net = simbench.get_simbench_net("1-HV-mixed--2-no_sw")
    for (table, column), values in simbench.get_absolute_values(net, profiles_instead_of_study_cases=False).items():
        if values.shape[1]:
            net[table][column] = values.loc["lW"]
    net.name, net.storage["controllable"] = "simbench-hv", True
    return net


if __name__ == "__main__":
    network = gridopt.Network(gridopt.read_network(study_case()).data.assign_coords(time=["lW"]))
    write_tables(network, Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent, digits=12)
