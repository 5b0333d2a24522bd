"""Finds the snapshot or the scenario that a user names by its label, or by that label as text."""

import numpy as np
import xarray as xr

from gridopt.errors import InputError, did_you_mean
from gridopt.io.tables.dates import interpret
from gridopt.network.quantities import snapshot_name


def position_of(data: xr.Dataset, dim: str, label: object) -> int:
    """Of a snapshot or a scenario, by its label or that label as text. With only one, it need not be named."""
    names = [snapshot_name(each) for each in data[dim].values]
    if label is None and len(names) > 1:
        raise InputError(f'There are {len(names):,} labels of {dim}, from "{names[0]}" to "{names[-1]}". Choose one.')
    dates = interpret(np.array([str(label)])).readings if data[dim].dtype.kind == "M" else []
    wanted = snapshot_name(dates[0].to_numpy()[0]) if len(dates) == 1 else str(label)
    if label is not None and wanted not in names:
        raise InputError(f'There is no {dim} "{label}".{did_you_mean(wanted, names, f"The first is {names[0]!r}.")}')
    return 0 if label is None else names.index(wanted)


def selected(data: xr.Dataset, time: object, scenario: object) -> xr.Dataset:
    """With only that snapshot and that scenario, where one is named."""
    data = data.isel(
        {
            dim: [position_of(data, dim, label)]
            for dim, label in (("time", time), ("scenario", scenario))
            if label is not None
        }
    )
    return data if scenario is None else data.assign(scenario_probability=xr.ones_like(data.scenario_probability))
