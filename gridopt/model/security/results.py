"""What a result says of its contingencies: the loading after each, what it costs, and the corrective actions."""

import numpy as np
import xarray as xr

from gridopt.model.security.analysis import After, Analysis
from gridopt.model.security.limits import Security
from gridopt.network.outages import UNNOTICED
from gridopt.solver.solution import Solution

# A smaller change of a flow or an output (MW), or of a setting, is round-off.
CHANGED_FLOW, CHANGED_OUTPUT, CHANGED_SETTING = 1e-4, 1e-9, 1e-9

Columns = dict[str, np.ndarray]


def outage_variables(security: Security, solution: Solution, duals: xr.Dataset | None) -> dict[str, xr.DataArray]:
    """`duals` are those of `Security.duals`, if the solution has any."""
    analysis, cases = Analysis(security.grid, solution), security.cases
    loading, worst_line = np.zeros(cases.number.shape), np.zeros(cases.number.shape, dtype=np.int32)
    actions: list[Columns] = []
    devices: list[tuple[np.ndarray, ...]] = []
    outages, snapshots = np.indices(cases.number.shape[::-1]).reshape(2, -1)
    for after in analysis.at_rest(snapshots, outages):
        analysis.correct(after)
        if after.flows.shape[1]:
            shares, where = _loadings(security, analysis, after), (after.snapshots, after.outages)
            worst_line[where] = shares.argmax(axis=1)
            loading[where] = shares[np.arange(len(shares)), worst_line[where]]
        if cases.can_act:
            actions.append(_redispatch(security, after))
            may_have_moved = after.is_own[:, None] | (after.moves != 0)
            columns = (
                after.snapshots,
                after.outages,
                may_have_moved,
                analysis.controls(after),
                after.flows[:, cases.lines],
            )
            devices.append(tuple(column[may_have_moved.any(axis=1)] for column in columns))
    if devices:
        actions.append(
            _settings(security, analysis, solution, [np.concatenate(each) for each in zip(*devices, strict=True)])
        )
    shape = tuple(index.size for index in security.coords.values())
    by_case: Columns = {"outage_loading": loading, "outage_worst_line": worst_line}
    by_case["outage_cost"] = _costs(security, solution, duals)
    variables = {name: xr.DataArray(values.reshape(shape), security.coords) for name, values in by_case.items()}
    return variables | (_table(actions, shape[1]) if actions else {})


def _loadings(security: Security, analysis: Analysis, after: After) -> np.ndarray:
    """(case, line): flow over emergency rating; 0 on the lines whose flow the outage does not change."""
    notices = (np.abs(after.lodf) > UNNOTICED).any(axis=1)
    if (upset := security.grid.upsets_balance[after.outages]).any():
        notices[upset] = np.abs(after.flows[upset] - analysis.flows[after.snapshots[upset]]) > CHANGED_FLOW
    return np.asarray(np.abs(after.flows) * notices / after.limits.clip(min=1e-3))


def _costs(security: Security, solution: Solution, duals: xr.Dataset | None) -> np.ndarray:
    """(snapshot, outage): shadow price times MW, over the limits that bind and the redispatch that is used up."""
    assert solution.primal is not None
    cases = security.cases
    if duals is None:
        return np.full(cases.number.shape, np.nan)
    costs = np.zeros(cases.number.shape)
    where = duals.snapshot.values, security.names.get_indexer(duals.outage.values)
    costs[where] = -(duals["limit"].values * np.nan_to_num(security.grid.limits[where[0]], posinf=0)).sum(axis=1)
    if cases.changes.size:
        changes = solution.primal[cases.changes[cases.number[where]]]
        costs[where] += (duals["load"].values[:, cases.redispatch.pool_buses] * changes).sum(axis=1)
    return costs.clip(min=0)


def _redispatch(security: Security, after: After) -> Columns:
    rows, columns = np.nonzero(np.abs(after.redispatch) > CHANGED_OUTPUT)
    found = {"snapshot": after.snapshots[rows], "outage": after.outages[rows]}
    generators = security.cases.redispatch.generators
    return found | (
        {"generator": generators[columns], "redispatch": after.redispatch[rows, columns]} if generators.size else {}
    )


def _settings(
    security: Security, analysis: Analysis, solution: Solution, columns_of_cases: list[np.ndarray]
) -> Columns:
    """A row for each line on which a device moves, with all the settings that the line then has."""
    snapshots, outages, may_have_moved, *later = columns_of_cases
    assert solution.primal is not None
    cases = security.cases
    lines, of_device = np.unique(cases.lines, return_inverse=True)
    has_moved, settings = np.zeros((outages.size, lines.size), dtype=bool), Columns()
    before = solution.primal[cases.before[snapshots]], analysis.exact_flows[snapshots[:, None], cases.lines]
    for _, part, columns in cases.kinds():
        old, new = (
            part.settings(*(xr.DataArray(each[:, columns], {"line": part.lines}, ("case", "line")) for each in state))
            for state in (before, later)
        )
        for name in new:
            values = np.where(may_have_moved[:, columns], new[name], old[name])
            has_moved[:, of_device[columns]] |= np.abs(values - old[name].values) > CHANGED_SETTING
            settings.setdefault(name, np.zeros(has_moved.shape))[:, of_device[columns]] += values
    rows, columns_moved = np.nonzero(has_moved)
    found = {"snapshot": snapshots[rows], "outage": outages[rows], "line": lines[columns_moved]}
    return found | {name: values[has_moved] for name, values in settings.items()}


def _table(parts: list[Columns], times: int) -> dict[str, xr.DataArray]:
    """One row for each generator or line that moves in each case. A position that does not apply is −1."""
    absent = {"snapshot": -1, "outage": -1, "generator": -1, "line": -1}
    names = dict.fromkeys([*absent, *(name for part in parts for name in part)])
    table = {
        name: np.concatenate([part.get(name, np.full(part["outage"].size, absent.get(name, np.nan))) for part in parts])
        for name in names
    }
    order = np.lexsort((table["outage"], table["snapshot"]))
    table["scenario"], table["time"] = np.divmod(table.pop("snapshot"), times)
    return {
        f"action_{name}": xr.DataArray(
            values[order].astype(np.int32 if values.dtype.kind == "i" else float), dims="action"
        )
        for name, values in table.items()
    }
