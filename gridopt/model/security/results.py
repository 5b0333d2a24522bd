"""What a result says of its contingencies: the loading after each, what it costs, and the corrective actions."""

import numpy as np
import xarray as xr

from gridopt.model.security.analysis import After, Analysis
from gridopt.model.security.limits import Security
from gridopt.network.outages import BINDING, UNNOTICED
from gridopt.solver.solution import Solution
from gridopt.tolerances import OVERLOAD_TOLERANCE

# A smaller change of a flow or an output (MW), or of a setting, is round-off.
CHANGED_FLOW, CHANGED_OUTPUT, CHANGED_SETTING = 1e-4, 1e-9, 1e-9

Columns = dict[str, np.ndarray]


def outage_variables(security: Security, solution: Solution) -> dict[str, xr.DataArray]:
    """The table of cases, and that of the actions if anything can act. A large study lists only the cases that bind."""
    analysis, cases = Analysis(security.grid, solution), security.cases
    keeps_all = security.contingencies.keeps_all_cases
    loading, worst_line = np.zeros(cases.number.shape), np.zeros(cases.number.shape, dtype=np.int32)
    needs_flows = np.ones(loading.shape, bool) if keeps_all else _screened(security, analysis, loading, worst_line)
    actions: list[Columns] = []
    devices: list[tuple[np.ndarray, ...]] = []
    outages, snapshots = np.nonzero(needs_flows.T)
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
    costs, times = security.costs(solution), security.coords["time"].size
    is_listed = keeps_all | (loading >= BINDING)
    snapshots, outages = np.nonzero(is_listed | (costs > 0))
    where = snapshots, outages
    by_case = {
        "snapshot": snapshots,
        "outage": outages,
        "loading": np.where(is_listed[where], loading[where], np.nan),
        "worst_line": np.where(is_listed[where], worst_line[where], -1),
        "cost": costs[where],
    }
    variables = {"outage": xr.DataArray(security.names), **_table("case", by_case, times)}
    return variables | (_table("action", _side_by_side(actions), times) if actions else {})


def _screened(security: Security, analysis: Analysis, loading: np.ndarray, worst_line: np.ndarray) -> np.ndarray:
    """Fill in the cases that bind as they are. Says which others need all their flows, over (snapshot, outage)."""
    needs_flows = np.tile(~analysis.is_screenable, (len(loading), 1))
    can_act, every = security.cases.can_act, np.ones(security.names.size, dtype=bool)
    needs_flows[0, 0] |= can_act  # so that the table of actions has all its columns
    for found in analysis.flows_above(BINDING * analysis.limits, every, skips_unnoticed=not can_act):
        where, limits = (found.snapshots, found.outages), analysis.limits[found.snapshots, found.lines]
        shares = np.abs(found.flows) / limits.clip(min=1e-3) * found.notices
        np.maximum.at(loading, where, shares)
        is_worst = shares == loading[where]
        worst_line[found.snapshots[is_worst], found.outages[is_worst]] = found.lines[is_worst]
        is_overloaded = (np.abs(found.flows) > limits + OVERLOAD_TOLERANCE) & can_act
        needs_flows[found.snapshots[is_overloaded], found.outages[is_overloaded]] = True
    return needs_flows


def _loadings(security: Security, analysis: Analysis, after: After) -> np.ndarray:
    """(case, line): flow over emergency rating; 0 on the lines whose flow the outage does not change."""
    notices = (np.abs(after.lodf) > UNNOTICED).any(axis=1)
    if (upset := security.grid.upsets_balance[after.outages]).any():
        notices[upset] = np.abs(after.flows[upset] - analysis.flows[after.snapshots[upset]]) > CHANGED_FLOW
    return np.asarray(np.abs(after.flows) * notices / after.limits.clip(min=1e-3))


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


def _side_by_side(parts: list[Columns]) -> Columns:
    """One row for each generator or line that moves in each case. A position that does not apply is −1."""
    absent = {"snapshot": -1, "outage": -1, "generator": -1, "line": -1}
    names = dict.fromkeys([*absent, *(name for part in parts for name in part)])
    return {
        name: np.concatenate([part.get(name, np.full(part["outage"].size, absent.get(name, np.nan))) for part in parts])
        for name in names
    }


def _table(dim: str, columns: Columns, times: int) -> dict[str, xr.DataArray]:
    order = np.lexsort((columns["outage"], columns["snapshot"]))
    columns["scenario"], columns["time"] = np.divmod(columns.pop("snapshot"), times)
    return {
        f"{dim}_{name}": xr.DataArray(values[order].astype(np.int32 if values.dtype.kind == "i" else float), dims=dim)
        for name, values in columns.items()
    }
