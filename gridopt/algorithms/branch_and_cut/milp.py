"""A MILP as plain arrays, and the smaller one that is left once some of its variables are fixed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from gridopt.solver.part import Rows
from gridopt.tolerances import INTEGRALITY

# Fixing one variable may fix others. After this many passes, what is left of that is left to the LP.
MAX_PASSES = 10
# A row that its variables' bounds keep to within this is always met, or met only at those bounds.
ROUND_OFF = 1e-9
# A row or a range that is missed by more than this has no solution.
MISSED = 1e-5


@dataclass(frozen=True)
class Milp:
    """Minimise cost·x + offset. The last `cuts` rows follow from the others, and only tighten the relaxation."""

    rows: Rows
    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray
    is_integer: np.ndarray
    follows: np.ndarray  # whether an integer can be read off the other variables, as a direction can off its flow
    is_last_resort: np.ndarray  # whether a good solution is unlikely to use the variable, as with shed load
    offset: float = 0.0
    cuts: int = 0

    @property
    def is_open(self) -> np.ndarray:
        """Whether each variable is an integer that is still to be chosen."""
        return self.is_integer & (self.lower < self.upper)

    @cached_property
    def own_rows(self) -> Rows:
        return self.rows.at(np.arange(self.rows.lower.size - self.cuts))

    @cached_property
    def is_joining(self) -> np.ndarray:
        """Whether each row joins units, as a power balance or a cut does. A unit's own has one or two integers."""
        integers = (self.rows.matrix != 0) @ (1 * self.is_open)
        return (integers == 0) | (integers > 2) | (np.arange(integers.size) >= integers.size - self.cuts)

    def with_cuts(self, rows: Rows) -> Self:
        """`rows` are the model's own, and then the cuts."""
        return replace(self, rows=rows, cuts=self.cuts + rows.lower.size - self.rows.lower.size)

    def shrunk(self, lower: np.ndarray, upper: np.ndarray) -> "Shrunk | None":
        """Within these bounds, without the fixed variables and the rows that always hold; None if it is infeasible."""
        lower, upper = _propagated(self.rows, lower, upper, self.is_integer)
        (matrix, row_lower, row_upper), is_free = self.rows, lower < upper
        least, most = extremes(matrix, lower, upper)
        if (lower > upper + MISSED).any() or (least > row_upper + MISSED).any() or (most < row_lower - MISSED).any():
            return None
        may_bind = (least < row_lower - ROUND_OFF) | (most > row_upper + ROUND_OFF)
        kept = may_bind & ((matrix != 0) @ is_free)
        constants = np.where(is_free, 0, lower)
        given = matrix @ constants
        smaller = Milp(
            Rows(matrix[kept][:, is_free], (row_lower - given)[kept], (row_upper - given)[kept]),
            lower[is_free],
            upper[is_free],
            self.cost[is_free],
            self.is_integer[is_free],
            self.follows[is_free],
            self.is_last_resort[is_free],
            offset=self.offset + float(self.cost @ constants),
            cuts=int(kept[kept.size - self.cuts :].sum()),
        )
        return Shrunk(smaller, is_free, constants, kept)


@dataclass(frozen=True)
class Shrunk:
    """What is left of a larger MILP: those of its variables that are free."""

    milp: Milp
    is_free: np.ndarray
    constants: np.ndarray  # the values of the others
    has_row: np.ndarray  # by row of the larger MILP

    def expanded(self, values: np.ndarray) -> np.ndarray:
        """A solution of the larger MILP."""
        whole = self.constants.copy()
        whole[self.is_free] = values
        return whole


def extremes(matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value of each row."""
    rising, falling = matrix.maximum(0), matrix.minimum(0)
    for part in (rising, falling):
        part.eliminate_zeros()  # or 0 times an infinite bound would be NaN
    return rising @ lower + falling @ upper, rising @ upper + falling @ lower


def _propagated(rows: Rows, lower: np.ndarray, upper: np.ndarray, is_integer: np.ndarray) -> tuple[np.ndarray, ...]:
    """A row with one free variable bounds it. A row that only its variables' bounds can meet fixes them there."""
    entries, lower, upper = rows.matrix.tocoo(), lower.copy(), upper.copy()
    row, column, factor = (each[entries.data != 0] for each in (entries.row, entries.col, entries.data))
    for _ in range(MAX_PASSES):
        is_free = lower < upper
        least, most = extremes(rows.matrix, lower, upper)
        given = rows.matrix @ np.where(is_free, 0, lower)
        row, column, factor = (each[is_free[column]] for each in (row, column, factor))
        at_least, at_most = (least >= rows.upper - ROUND_OFF)[row], (most <= rows.lower + ROUND_OFF)[row]
        is_forced = (at_least | at_most) & (np.abs(factor) > MISSED)
        forced = np.where(at_least == (factor > 0), lower[column], upper[column])[is_forced]
        alone = (np.bincount(row, minlength=given.size)[row] == 1) & (np.abs(factor) > MISSED) & ~is_forced
        ends = np.sort([(end - given)[row[alone]] / factor[alone] for end in (rows.lower, rows.upper)], axis=0)
        for columns, (low, high) in ((column[is_forced], (forced, forced)), (column[alone], ends)):
            np.maximum.at(lower, columns, low)
            np.minimum.at(upper, columns, high)
        lower[is_integer] = np.ceil(lower[is_integer] - INTEGRALITY)
        upper[is_integer] = np.floor(upper[is_integer] + INTEGRALITY)
        if np.array_equal(is_free, lower < upper):
            break
    return lower, upper
