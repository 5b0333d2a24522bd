"""The tables of corrective actions and of cases. Their rows name snapshots by position, which joining changes."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from gridopt.network.outages import BINDING, Contingencies
from gridopt.network.quantities import SNAPSHOT
from gridopt.variables import ACTION_PLACES, DEVICE_SETTINGS

TABLES = ("action", "case")
# Up to this many snapshots times outages times lines with a device, a result also has each setting in every case.
MAX_SETTINGS_IN_FULL = 5_000_000


def only_tables(part: xr.Dataset) -> xr.Dataset:
    return part[[name for name, values in part.items() if set(values.dims) & set(TABLES)]]


def without_tables(variables: xr.Dataset) -> xr.Dataset:
    return variables.drop_dims(TABLES, errors="ignore")


def joined_tables(parts: Iterable[tuple[xr.Dataset, np.ndarray, np.ndarray]]) -> dict[str, xr.DataArray]:
    """Each part comes with the new positions of its scenarios and of its times. Rows that get −1 are left out."""
    parts, joined = list(parts), {}
    for dim in TABLES:
        places, tables = [f"{dim}_scenario", f"{dim}_time"], []
        for part, *positions in (each for each in parts if dim in each[0].dims):
            columns = {str(name): values.values for name, values in part.items() if dim in values.dims}
            for name, new in zip(places, positions, strict=True):
                columns[name] = new.astype(np.int32)[columns[name]]
            tables.append(columns)
        if tables:
            scenarios, times = (np.concatenate([table[name] for table in tables]) for name in places)
            order = np.lexsort((times, scenarios))
            order = order[((scenarios >= 0) & (times >= 0))[order]]
            for name in dict.fromkeys(name for table in tables for name in table):
                column = [table.get(name, np.full(table[places[0]].size, np.nan)) for table in tables]
                joined[name] = xr.DataArray(np.concatenate(column)[order], dims=dim)
    return joined


def with_case_costs(part: xr.Dataset, priced: xr.Dataset) -> xr.Dataset:
    """The cases of `part`, with the costs that they have in another operation of the same snapshots."""
    if "case" not in part.dims:
        return part
    places = ["case_scenario", "case_time", "case_outage"]
    loadings = part[[*places, "case_loading", "case_worst_line"]].to_dataframe()
    costs = priced[[*places, "case_cost"]].to_dataframe().query("case_cost != 0")
    cases = loadings.merge(costs, how="outer", on=places).fillna({"case_cost": 0.0, "case_worst_line": -1})
    cases = cases.astype({"case_worst_line": np.int32})
    return part.drop_dims("case").assign({name: ("case", column.to_numpy()) for name, column in cases.items()})


def with_finished_tables(variables: xr.Dataset, contingencies: Contingencies) -> xr.Dataset:
    if "case" not in variables.dims:
        return variables
    return _with_finished_actions(_with_cases_spread(variables, contingencies), contingencies)


def _with_cases_spread(variables: xr.Dataset, contingencies: Contingencies) -> xr.Dataset:
    """The cases over (scenario, time, outage). A large study keeps only the outages that are in either table."""
    names, keeps_all = contingencies.names, contingencies.keeps_all_cases
    numbers = [variables[f"{dim}_outage"].values for dim in TABLES if dim in variables.dims]
    kept = np.arange(names.size) if keeps_all else np.unique(np.concatenate(numbers))
    where = variables.case_scenario.values, variables.case_time.values, np.searchsorted(kept, variables.case_outage)
    absent = (
        {"loading": 0.0, "worst_line": np.int32(0)} if keeps_all else {"loading": np.nan, "worst_line": np.int32(-1)}
    )
    spread = variables.drop_dims(["case", "outage"], errors="ignore").assign_coords(outage=names[kept])
    for name, value in (absent | {"cost": 0.0}).items():
        values = np.full((*(variables.sizes[dim] for dim in SNAPSHOT), kept.size), value)
        values[where] = variables[f"case_{name}"].values
        spread[f"outage_{name}"] = (*SNAPSHOT, "outage"), values
    spread["outage_binding"] = (spread.outage_loading >= BINDING).sum(SNAPSHOT).astype(np.int32)
    if "action" in spread.dims:
        spread["action_outage"] = "action", np.searchsorted(kept, spread.action_outage).astype(np.int32)
    return spread if keeps_all else spread.assign(outage_count=names.size)


def _with_finished_actions(variables: xr.Dataset, contingencies: Contingencies) -> xr.Dataset:
    """Number the rows. Corrective settings are also spread over all cases, if those are few enough."""
    if "action" not in variables.dims:
        return variables
    columns = [str(name) for name in variables if "action" in variables[name].dims]
    settings = [name.removeprefix("action_") for name in columns if name not in (*ACTION_PLACES, "action_redispatch")]
    if not contingencies.corrective:
        variables, settings = variables.drop_vars([f"action_{name}" for name in settings]), []
    if not (settings or "action_redispatch" in variables):
        return variables.drop_dims("action")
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
