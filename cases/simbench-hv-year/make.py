"""Writes the tables of this case from SimBench, by the rules in README.md.

Usage: python make.py [FOLDER]. It needs the package simbench, and so pandas 2.
"""

import runpy
import sys
from pathlib import Path

import numpy as np
import simbench
import xarray as xr

import gridopt
from gridopt.io.csv_folder import write_tables

STATES, STRIDE = 48, 733  # quarter hours; the stride moves through the hours of the day and the days of the week


def network() -> gridopt.Network:
    net = runpy.run_path(str(Path(__file__).parents[1] / "simbench-hv" / "make.py"))["study_case"]()
    net.name, states = "simbench-hv-year", [gridopt.read_network(net).data]
    year = simbench.get_simbench_net("1-HV-mixed--2-no_sw")
    profiles = simbench.get_absolute_values(year, profiles_instead_of_study_cases=True)
    for step in np.arange(STATES) * STRIDE:
        for (table, column), values in profiles.items():
            if values.shape[1]:
                net[table][column] = values.loc[step].round(2)
        states.append(gridopt.read_network(net).data)
    varying = ["load_p_set", "load_q_set", "generator_p_scheduled", "storage_p_scheduled"]
    series = xr.concat([state[varying] for state in states], "time", data_vars="all")
    data = states[0].isel(time=[0] * len(states)).assign_coords(time=np.arange(len(states))).assign(series)
    size = np.maximum(data.generator_p_nom, series.generator_p_scheduled.max("time"))
    available = (series.generator_p_scheduled.clip(min=0) / size.where(size > 0, 1)).round(3)
    changes = {
        "generator_p_nom": size,
        "generator_p_max_pu": available.where(data.generator_renewable, data.generator_p_max_pu),
        "time_weight": ("time", [0.0] + [8760 / STATES] * STATES),
    }
    return gridopt.Network(data.assign(changes).assign_attrs(name=net.name))


if __name__ == "__main__":
    write_tables(network(), Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent, digits=12)
