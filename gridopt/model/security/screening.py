"""Finds the cases that a solution violates, and which of them should enter the model."""

import numpy as np

from gridopt.model.security.analysis import After, Analysis, SecuredGrid
from gridopt.solver.selection import among_lowest
from gridopt.tolerances import OVERLOAD_TOLERANCE

# Before a MILP, limits that are loaded this much after an outage get rows too.
ANTICIPATED_LOADING = 0.97
# In each snapshot and round: the most rows to add, and the most cases to give variables.
MAX_ROWS, MAX_NEW_CASES = 40, 3
# Most of those rows end up slack, and long ones slow every later LP. So they have about so many entries together.
MAX_ENTRIES, MIN_ROWS = 12_000, 5
# A violation below this (MW) may be the solver's tolerance on a row that is there already.
NOTICEABLE = 0.01


class _Worst:
    """For each snapshot and line the worst outage; and for each snapshot and outage the worst violation."""

    def __init__(self, grid: SecuredGrid) -> None:
        self.overload = np.full(grid.limits.shape, -np.inf)
        self.outage, self.sign = np.zeros((2, *grid.limits.shape), dtype=int)
        self.violation, self.imbalance = np.zeros((2, *grid.cases.number.shape))

    def note(
        self, snapshots: np.ndarray, outages: np.ndarray, lines: np.ndarray, flows: np.ndarray, overloads: np.ndarray
    ) -> None:
        np.maximum.at(self.overload, (snapshots, lines), overloads)
        np.maximum.at(self.violation, (snapshots, outages), overloads)
        is_worst = overloads >= self.overload[snapshots, lines]
        where = snapshots[is_worst], lines[is_worst]
        self.outage[where], self.sign[where] = outages[is_worst], np.sign(flows[is_worst])

    def note_cases(self, after: After) -> None:
        overloads = after.overloads
        rows, lines = entries = np.nonzero(overloads > OVERLOAD_TOLERANCE)
        self.note(after.snapshots[rows], after.outages[rows], lines, after.flows[entries], overloads[entries])
        where = after.snapshots, after.outages
        self.imbalance[where] = after.imbalance
        self.violation[where] = np.maximum(self.violation[where], after.imbalance)


class Screening:
    def __init__(self, grid: SecuredGrid, row_length: int, has_quick_rounds: bool) -> None:
        """Where rounds are quick, each takes one case of a snapshot, as that often secures the others too."""
        self._grid = grid
        self._cases_per_round = 1 if has_quick_rounds else MAX_NEW_CASES
        self._rows_per_round = int(np.clip(MAX_ENTRIES // max(row_length, 1), MIN_ROWS, MAX_ROWS))
        self._is_settled = np.zeros(grid.cases.number.shape, dtype=bool)  # whether the search has found an action
        self._fingerprints: np.ndarray | None = None

    def wanted(self, analysis: Analysis, anticipate: bool, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
        """The limits to add, each a snapshot, an outage, a line and a sign; and the cases that miss their balance.

        The flag says that the limits are only anticipated.
        """
        grid, cases = self._grid, self._grid.cases
        anticipate = anticipate and not cases.can_act
        worst = self._at_rest(analysis, ANTICIPATED_LOADING if anticipate else 1.0, chosen)
        if cases.can_act:
            worst = self._after_actions(analysis, worst.violation)
        is_wanted = worst.overload > OVERLOAD_TOLERANCE
        if anticipate := anticipate and not is_wanted.any():
            is_wanted = worst.overload > -np.inf
        severity = np.where(is_wanted, worst.overload / (1 + np.nan_to_num(grid.limits, posinf=0)), -np.inf)
        is_wanted &= among_lowest(-severity, self._rows_per_round)
        if cases.can_act:
            is_new = np.take_along_axis(cases.number, worst.outage, axis=1) < 0
            is_wanted &= ~is_new | among_lowest(-np.where(is_new, severity, -np.inf), self._cases_per_round)
        snapshots, lines = np.nonzero(is_wanted)
        limits = np.column_stack([snapshots, worst.outage[is_wanted], lines, worst.sign[is_wanted]])
        is_unbalanced, is_there = (worst.imbalance > OVERLOAD_TOLERANCE) & cases.can_act, cases.number >= 0
        is_unbalanced &= is_there | among_lowest(-worst.imbalance * ~is_there, self._cases_per_round)
        return limits, np.argwhere(is_unbalanced), anticipate

    def _at_rest(self, analysis: Analysis, loading: float, chosen: np.ndarray) -> _Worst:
        """Where the LODFs give the flows, only the lines that an outage could load that much are looked at."""
        worst = _Worst(self._grid)
        outages, snapshots = np.nonzero(np.tile(chosen & ~analysis.is_screenable, (len(analysis.flows), 1)).T)
        for after in analysis.at_rest(snapshots, outages):
            worst.note_cases(after)
        thresholds = loading * analysis.limits + OVERLOAD_TOLERANCE
        for found in analysis.flows_above(thresholds, chosen):
            overloads = np.abs(found.flows) - analysis.limits[found.snapshots, found.lines]
            worst.note(found.snapshots, found.outages, found.lines, found.flows, overloads)
        return worst

    def _after_actions(self, analysis: Analysis, at_rest: np.ndarray) -> _Worst:
        """The worst cases come first. If one of them fails, the solution will change, and the others can wait."""
        fingerprints = analysis.fingerprints()
        if self._fingerprints is not None:
            self._is_settled[(fingerprints != self._fingerprints).any(axis=1)] = False
        self._fingerprints, worst = fingerprints, _Worst(self._grid)
        is_open = (at_rest > OVERLOAD_TOLERANCE) & ~self._is_settled
        is_first = among_lowest(-at_rest * is_open, self._cases_per_round) | (self._grid.cases.number >= 0)
        self._examine(analysis, is_open & is_first, worst)
        has_failed = (worst.violation > NOTICEABLE).any(axis=1, keepdims=True)
        self._examine(analysis, is_open & ~is_first & ~has_failed, worst)
        return worst

    def _examine(self, analysis: Analysis, chosen: np.ndarray, worst: _Worst) -> None:
        outages, snapshots = np.nonzero(chosen.T)
        for after in analysis.at_rest(snapshots, outages):
            analysis.correct(after)
            is_secure = after.violation <= OVERLOAD_TOLERANCE
            self._is_settled[after.snapshots, after.outages] = is_secure & ~after.is_own
            worst.note_cases(after.where(~is_secure))


def worst_overloads(
    grid: SecuredGrid, solved: np.ndarray, flows: np.ndarray, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Outages and lines: for the most overloaded lines of each `solved` snapshot, the worst of the `chosen` outages."""
    limits = grid.limits[solved]
    found = list(
        grid.factors.flows_above(flows, limits + OVERLOAD_TOLERANCE, chosen, varying=grid.varying, snapshots=solved)
    )
    snapshots, outages, lines, after = (
        np.concatenate([np.zeros(0, int), *(getattr(each, name) for each in found)])
        for name in ("snapshots", "outages", "lines", "flows")
    )
    limit = limits[snapshots, lines]
    order = np.lexsort(((limit - np.abs(after)) / (1 + limit), snapshots))
    first_of_each_line = np.unique((snapshots * flows.shape[1] + lines)[order], return_index=True)[1]
    worst = order[np.sort(first_of_each_line)]
    rank = np.arange(worst.size) - np.searchsorted(snapshots[worst], snapshots[worst])
    return outages[worst[rank < MAX_ROWS]], lines[worst[rank < MAX_ROWS]]
