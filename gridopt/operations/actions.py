"""The table of corrective actions. Its rows name their snapshots by position, so joining parts must renumber them."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from gridopt.network.outages import Contingencies
from gridopt.network.quantities import SNAPSHOT
from gridopt.variables import ACTION_PLACES, DEVICE_SETTINGS

# Up to this many snapshots times outages times lines with a device, a result also has each setting in every case.
MAX_SETTINGS_IN_FULL = 5_000_000


def joined_actions(parts: Iterable[tuple[xr.Dataset, np.ndarray, np.ndarray]]) -> dict[str, xr.DataArray]:
    """Each part comes with the new positions of its scenarios and of its times. Rows that get −1 are left out."""
    tables = []
    for part, scenarios, times in parts:
        if "action" in part.dims:
            table = part[[name for name in part if "action" in part[name].dims]]
            for name, positions in (("action_scenario", scenarios), ("action_time", times)):
                table[name] = table[name].copy(data=positions[table[name].values].astype(np.int32))
            tables.append(table.isel(action=((table.action_scenario >= 0) & (table.action_time >= 0)).values))
    if not tables:
        return {}
    table = xr.concat(tables, "action", data_vars="all")
    order = np.lexsort((table.action_time.values, table.action_scenario.values))
    return {str(name): values.isel(action=order) for name, values in table.items()}


def without_actions(variables: xr.Dataset) -> xr.Dataset:
    return variables.drop_dims("action", errors="ignore")


def with_finished_actions(variables: xr.Dataset, contingencies: Contingencies) -> xr.Dataset:
    """Number the rows. Corrective settings are also spread over all cases, if those are few enough."""
    if "action" not in variables.dims:
        return variables
    columns = [str(name) for name in variables if "action" in variables[name].dims]
    settings = [name.removeprefix("action_") for name in columns if name not in (*ACTION_PLACES, "action_redispatch")]
    if not contingencies.corrective:
        variables, settings = variables.drop_vars([f"action_{name}" for name in settings]), []
    if not (settings or "action_redispatch" in variables):
        return without_actions(variables)
    variables = variables.assign_coords(action=np.arange(variables.sizes["action"]))
    ranges = [variables[f"{name}_max"].notnull().values for name in DEVICE_SETTINGS if f"{name}_max" in variables]
    if not settings or variables.outage_loading.size * np.any(ranges, axis=0).sum() > MAX_SETTINGS_IN_FULL:
        return variables
    lines, moves = np.flatnonzero(np.any(ranges, axis=0)), variables.isel(action=variables.action_line.values >= 0)
    where = *(moves[f"action_{dim}"].values for dim in (*SNAPSHOT, "outage")), np.searchsorted(lines, moves.action_line)
    coords = {dim: variables.indexes[dim] for dim in (*SNAPSHOT, "outage")}
    coords["device_line"] = variables.indexes["line"][lines].rename("device_line")
    for name in settings:
        held = variables[name] - (variables.get("own_phase_shift", 0) if name == "phase_shift" else 0)
        values = held.values[:, :, None, lines].repeat(variables.sizes["outage"], axis=2)
        values[where] = moves[f"action_{name}"].values
        variables[f"outage_{name}"] = xr.DataArray(values, coords)
    return variables
