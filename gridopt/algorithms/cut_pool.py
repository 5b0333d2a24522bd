"""Benders cuts for a sum of terms that each depend on the same binary choices."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class _Cuts:
    """term ≥ constant − slopes·choices, for some of the terms."""

    terms: np.ndarray
    constants: np.ndarray
    slopes: sparse.csr_array


class CutPool:
    """Keeps every cut on every term. A master problem takes sums of the cuts that are highest at its solution."""

    def __init__(self, floor: np.ndarray, size: int, floor_slopes: sparse.csr_array | None = None) -> None:
        """Whatever is chosen, term ≥ floor − floor_slopes·choices. Those slopes are 0 or more; a floor may be −inf."""
        self.size = size
        slopes = sparse.csr_array((floor.size, size)) if floor_slopes is None else floor_slopes
        self._floor = _Cuts(np.arange(floor.size), floor, slopes)
        self._layers = [self._floor]
        # For each term, the choice with the steepest slope in its first cut; −1 if it has none.
        self.steepest = np.full(floor.size, -1)

    def add(self, terms: np.ndarray, values: np.ndarray, slopes: sparse.csr_array, at: np.ndarray) -> None:
        """term ≥ value − slopes·(choices − at). A slope may be infinite where a change from `at` then voids the cut.

        As choices are binary, no slope needs to take a cut further down than to the floor, so each is clipped there.
        """
        rows = np.repeat(np.arange(terms.size), np.diff(slopes.indptr))
        # A cut is highest with the choices of positive slope at 0, and those of negative slope at 1.
        has_lowered = at[slopes.indices] == (slopes.data > 0)
        peak = values + np.bincount(rows[has_lowered], np.abs(slopes.data[has_lowered]), terms.size)
        room = peak - self._floor.constants[terms]
        clipped = slopes.data.clip(-room[rows].clip(min=0), room[rows].clip(min=0))
        is_finite = np.bincount(rows, ~np.isfinite(clipped), terms.size) == 0
        clipped[~is_finite[rows]] = 0
        constants = peak + np.bincount(rows, clipped.clip(max=0), terms.size)
        matrix = sparse.csr_array((clipped, slopes.indices, slopes.indptr), shape=slopes.shape)
        if self._floor.slopes.nnz:  # a clipped cut must then fall as fast as the floor does
            is_clipped = np.bincount(rows, clipped != slopes.data, terms.size) > 0
            steep = self._floor.slopes[terms].multiply(is_clipped[:, None]).tocsr()
            matrix = matrix + steep - matrix.multiply(steep > 0).minimum(steep)
        useful = np.flatnonzero(is_finite & np.isfinite(peak) & (room > 0))
        if useful.size:
            self._layers.append(_Cuts(terms[useful], constants[useful], sparse.csr_array(matrix)[useful]))
            new = useful[self.steepest[terms[useful]] < 0]
            if new.size and self.size:
                self.steepest[terms[new]] = slopes[new].argmax(axis=1).ravel()

    @property
    def least(self) -> np.ndarray:
        """No term is ever below this."""
        return self._floor.constants - self._floor.slopes @ np.ones(self.size)

    def least_with(self, costs: np.ndarray) -> float:
        """The sum of the terms and of the costs of what is chosen is never below this."""
        gains = self._floor.slopes.sum(axis=0) - costs
        return float(self._floor.constants.sum() - gains.clip(min=0).sum())

    def highest(self, choices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best bound on each term, and which of its cuts gives that."""
        bounds, which = np.full(self.steepest.size, -np.inf), np.zeros(self.steepest.size, dtype=int)
        for number, cuts in enumerate(self._layers):
            values = cuts.constants - cuts.slopes @ (1.0 * choices)
            is_higher = values > bounds[cuts.terms]
            bounds[cuts.terms[is_higher]], which[cuts.terms[is_higher]] = values[is_higher], number
        return bounds, which

    def summed(self, which: np.ndarray, groups: sparse.csc_array) -> tuple[np.ndarray, sparse.csr_array]:
        """The constant and the slopes of one cut for each group of terms. `groups` is 1 at (group, term)."""
        constants, slopes = np.zeros(groups.shape[0]), sparse.csr_array((groups.shape[0], self.size))
        is_member = np.diff(groups.indptr) > 0
        for number in np.unique(which[is_member]):
            cuts = self._layers[number]
            rows = np.flatnonzero((which[cuts.terms] == number) & is_member[cuts.terms])
            members = groups[:, cuts.terms[rows]].tocsr()
            constants += members @ cuts.constants[rows]
            slopes = slopes + members @ cuts.slopes[rows]
        return constants, slopes

    def around(self, choices: np.ndarray, changes: sparse.csc_array) -> np.ndarray:
        """A bound on the sum of the terms after each of the `changes`, which are over (choice, change)."""
        bounds = np.full((self.steepest.size, changes.shape[1]), -np.inf)
        for cuts in self._layers:
            values = (cuts.constants - cuts.slopes @ (1.0 * choices))[:, None] - (cuts.slopes @ changes).toarray()
            bounds[cuts.terms] = np.maximum(bounds[cuts.terms], values)
        return bounds.sum(axis=0)
