"""Groups the variables that a MILP treats alike, such as those of identical units, and keeps only their sums.

Colour refinement finds the groups (Grohe, Kersting, Mladenov and Selman, 2014). Spreading a group's sum evenly over its
members keeps a solution feasible, apart from integrality, and at its cost. So the folded MILP is a relaxation with the
same LP, but without the many equal branches. For units without ramps it loses nothing.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from gridopt.algorithms.branch_and_cut.milp import Milp
from gridopt.solver.part import Rows
from gridopt.solver.solution import Basis
from gridopt.tolerances import INTEGRALITY

# Folding must spare this share of the integers, or sharing the sums out again costs more than it saves.
MIN_SHARE_SPARED = 0.05


class Folding:
    """`folded` has one variable for each group, which stands for the sum of its members."""

    def __init__(self, milp: Milp, group: np.ndarray, row_group: np.ndarray) -> None:
        self._milp, self._group = milp, group
        first, self._size = np.unique(group, return_index=True, return_counts=True)[1:]
        self._members = sparse.csr_array((np.ones(group.size), (group, np.arange(group.size))))
        rows = np.sort(np.unique(row_group, return_index=True)[1])
        self._first_variables, self._first_rows = first, rows
        copies = np.bincount(row_group)[row_group[rows]] * 1.0
        matrix = sparse.diags_array(copies) @ milp.rows.matrix[rows] @ self._members.T
        matrix = sparse.csr_array(matrix)
        matrix.data /= self._size[matrix.indices]
        self.folded = Milp(
            Rows(matrix, milp.rows.lower[rows] * copies, milp.rows.upper[rows] * copies),
            milp.lower[first] * self._size,
            milp.upper[first] * self._size,
            milp.cost[first],
            milp.is_integer[first],
            milp.follows[first],
            milp.is_last_resort[first],
            milp.offset,
        )

    @classmethod
    def of(cls, milp: Milp) -> "Folding | None":
        """None if too few variables are alike."""
        group, row_group = _refined_colours(milp)
        if np.unique(group[milp.is_open]).size > (1 - MIN_SHARE_SPARED) * milp.is_open.sum():
            return None
        first = np.unique(group, return_index=True)[1]
        return cls(milp, np.argsort(np.argsort(first))[group], row_group)  # numbered in the order of the variables

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self._members @ values)

    def basis(self, whole: Basis) -> Basis:
        """A start for the folded LP. The first member of each group stands for it."""
        return Basis(whole.columns[self._first_variables], whole.rows[self._first_rows])

    def shared_out(self, sums: np.ndarray) -> Milp:
        """The whole MILP, with the integers of each group held to their sum. A fractional one lets them be so too."""
        is_whole = self.folded.is_integer & (np.abs(sums - sums.round()) <= 10 * INTEGRALITY)
        held = Rows(self._members[is_whole], *[sums[is_whole].round()] * 2)
        return replace(self._milp, rows=self._milp.rows.joined(held), is_integer=is_whole[self._group])


def _refined_colours(milp: Milp) -> tuple[np.ndarray, np.ndarray]:
    """Of the variables and of the rows. Two of one colour have equal numbers, and meet each colour in the same way.

    What each one meets is summed up as a random number of 64 bits, and so two that differ all but never agree.
    """
    matrix, generator = milp.rows.matrix, np.random.default_rng(0)

    def drawn(colours: np.ndarray) -> np.ndarray:
        return generator.integers(2**63, size=colours.max(initial=0) + 1, dtype=np.uint64)[colours] * 2 + 1

    def colours_of(*keys: np.ndarray) -> np.ndarray:
        mixed = sum(drawn(np.unique(key, return_inverse=True)[1]) for key in keys)
        return np.unique(mixed, return_inverse=True)[1]

    meets = sparse.csr_array((drawn(colours_of(matrix.data)), matrix.indices, matrix.indptr), shape=matrix.shape)
    columns = colours_of(milp.cost, milp.lower, milp.upper, milp.is_integer, milp.follows)
    rows, count = colours_of(milp.rows.lower, milp.rows.upper), -1
    while count != (count := columns.max(initial=0)):
        rows = np.unique(meets @ drawn(columns) + drawn(rows), return_inverse=True)[1]
        columns = np.unique(meets.T @ drawn(rows) + drawn(columns), return_inverse=True)[1]
    return columns, rows
