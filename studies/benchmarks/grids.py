"""The networks that the benchmarks make of others."""

from pathlib import Path

import numpy as np
import xarray as xr

import gridopt

# A winter day's load over its peak, at some hours; it is linear between them.
DAY = {0: 0.67, 4: 0.59, 9: 0.96, 13: 0.95, 18: 1.0, 23: 0.63}


def saved(data: xr.Dataset, path: Path) -> str:
    gridopt.write_network(gridopt.Network(data), path)
    return str(path)


def over_hours(data: xr.Dataset, hours: int) -> xr.Dataset:
    """A network of one snapshot through that day, again and again. Each day has 0.2 % less load than the last."""
    hour = np.arange(hours)
    shape = xr.DataArray(np.interp(hour % 24, list(DAY), list(DAY.values())) * (1 - 0.002 * (hour // 24)), dims="time")
    data = data.isel(time=0 * hour).assign_coords(time=hour)
    return data.assign(load_p_set=(shape * data.load_p_set).transpose("time", "load"))


def fit_for_outages(data: xr.Dataset) -> xr.Dataset:
    """With twice the ratings, and units that may run from 0 MW."""
    return data.assign(
        line_s_nom=2 * data.line_s_nom,
        generator_p_min_pu=data.generator_p_min_pu * ~data.generator_committable,
        generator_committable=xr.zeros_like(data.generator_committable),
    )
