"""The LP of a MILP, which is solved again and again from its last basis, under other bounds and with more cuts."""

from math import inf

import numpy as np
from scipy import sparse

from gridopt.algorithms.branch_and_cut.milp import Milp
from gridopt.algorithms.branch_and_cut.rounding import Rounding
from gridopt.solver.part import Part, Rows
from gridopt.solver.settings import Clock
from gridopt.tolerances import INTEGRALITY

# An integer this near to a whole number yields no useful cut.
MIN_FRACTION = 1e-3
# Multipliers below this share of their sum's greatest are round-off.
NEGLIGIBLE_SHARE = 1e-9
# A binding row with this many variables is worth rounding by itself.
MIN_LENGTH = 10
# A cut with this much slack has stopped binding.
SLACK = 1e-3
# A rounded integer may pass a row by this much.
ROW_TOLERANCE = 1e-7


class AbandonedError(Exception):
    """Time ran out, or the solver failed on an LP. Nothing follows from that LP."""


class Relaxation:
    def __init__(self, milp: Milp, clock: Clock) -> None:
        self.milp, self.rows = milp, milp.rows
        self.part = Part(milp.lower, milp.upper, np.zeros(milp.cost.size, dtype=bool), milp.rows, clock)
        self.part.prepare_for_branching(milp.cost)
        self._lower, self._upper = milp.lower, milp.upper
        self._rounding = Rounding(milp)
        self._of_costless = sparse.coo_array(milp.own_rows.matrix.multiply(milp.is_integer & (milp.cost == 0)))
        self._of_costless.eliminate_zeros()

    def solve(self, lower: np.ndarray, upper: np.ndarray, cutoff: float = inf) -> float:
        """The least cost; or inf, if there is no solution below the `cutoff`."""
        changed = np.flatnonzero((lower != self._lower) | (upper != self._upper))
        self.part.set_bounds(changed, lower[changed], upper[changed])
        self._lower, self._upper = lower, upper
        if (cost := self.part.reoptimise(cutoff - self.milp.offset)) == -inf:
            raise AbandonedError
        return cost + self.milp.offset

    def solution(self) -> tuple[np.ndarray, np.ndarray]:
        """The last LP's values, and the integers that are fractional. Any that can be rounded for free is rounded."""
        values, entries, (matrix, row_lower, row_upper) = self.part.values, self._of_costless, self.milp.own_rows
        is_fractional = self.milp.is_integer & (np.abs(values - values.round()) > INTEGRALITY)
        for rounded in (np.ceil, np.floor):
            is_free = is_fractional & (self.milp.cost == 0)
            step = (rounded(values) - values) * is_free
            activity, moved = matrix @ values, entries.data * step[entries.col]
            rise, fall = (np.bincount(entries.row, each, activity.size) for each in (moved.clip(0), moved.clip(max=0)))
            overshoots = (moved > 0) & (activity + rise > row_upper + ROW_TOLERANCE)[entries.row]
            undershoots = (moved < 0) & (activity + fall < row_lower - ROW_TOLERANCE)[entries.row]
            is_free[entries.col[overshoots | undershoots]] = False
            values, is_fractional = values + step * is_free, is_fractional & ~is_free
        return values, np.flatnonzero(is_fractional)

    def cut(self, cutoff: float = inf) -> float:
        """Add a round of cuts that hold within the last bounds, and solve. Cuts that are then slack go."""
        values = self.part.values
        cuts = self._rounding.cuts(self.rows, self._multipliers(values), self._lower, values, self._upper)
        self.part.add_rows(cuts)
        self.rows = self.rows.joined(cuts)
        if self.solve(self._lower, self._upper, cutoff) == inf:
            return inf
        slack = self.rows.upper - self.rows.matrix @ self.part.values
        self._keep((np.arange(slack.size) < self.milp.rows.lower.size) | (slack < SLACK))
        return self.solve(self._lower, self._upper, cutoff)

    @property
    def local_cuts(self) -> Rows:
        """Those that were added here."""
        return self.rows.at(np.arange(self.milp.rows.lower.size, self.rows.lower.size))

    def take_cuts(self, cuts: Rows) -> None:
        """In place of those that were added here."""
        self.part.drop_rows(np.arange(self.milp.rows.lower.size, self.rows.lower.size))
        self.part.add_rows(cuts)
        self.rows = self.milp.rows.joined(cuts)

    def _keep(self, is_kept: np.ndarray) -> None:
        if not is_kept.all():
            self.part.drop_rows(np.flatnonzero(~is_kept))
            self.rows = self.rows.at(is_kept)

    def _multipliers(self, values: np.ndarray) -> sparse.csr_array:
        """Sums of the joining rows: those that determine each fractional integer, and each binding row alone."""
        count = self.rows.lower.size
        is_joining = np.pad(self.milp.is_joining, (0, count - self.milp.is_joining.size), constant_values=True)
        fractional = self.solution()[1]
        fractional = fractional[np.abs(values - values.round())[fractional] > MIN_FRACTION]
        alone = is_joining & (self.part.duals != 0) & (np.diff(self.rows.matrix.indptr) > MIN_LENGTH)
        sums = {-float(row): (np.array([row]), np.ones(1)) for row in np.flatnonzero(alone)}
        for weights in self.part.multipliers(alike(fractional, values)[0]):
            rows = np.flatnonzero((weights != 0) & is_joining)
            if (greatest := np.abs(weights[rows]).max(initial=0)) > NEGLIGIBLE_SHARE:
                rows = rows[np.abs(weights[rows]) > NEGLIGIBLE_SHARE * greatest]
                own = weights[rows] / greatest
                sums[1 + round(abs(own @ np.sqrt(rows + 2.0)), 7)] = rows, own  # equal sums get equal keys
        places, entries = (np.concatenate([np.zeros(0), *(each[part] for each in sums.values())]) for part in (0, 1))
        starts = np.cumsum([0, *(each[0].size for each in sums.values())])
        return sparse.csr_array((entries, places.astype(int), starts), shape=(len(sums), count))


def alike(variables: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One of each group with equal fractions, and the size of its group.

    A unit that runs in part does so for many snapshots, and that is one decision.
    """
    fractions = (values[variables] % 1).round(7)
    order = np.argsort(fractions, kind="stable")
    first, sizes = np.unique(fractions[order], return_index=True, return_counts=True)[1:]
    return variables[order[first + sizes // 2]], sizes
