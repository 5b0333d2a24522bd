"""The Lagrangian relaxation of a MILP that is many small ones, joined by some rows.

Branching on all blocks at once multiplies their trees. With prices `y` on the joining rows, each block is a small MILP
with the costs π = c − Aᵀy and a bound z. Whatever `y` is, every solution then costs at least
yᵀb + Σ z + (π·x − z) for any one block, so a cheap solution keeps each block near its own best.
"""

from collections.abc import Collection
from dataclasses import replace
from math import inf

import numpy as np
from scipy import sparse

from gridopt.algorithms.branch_and_cut.milp import extremes
from gridopt.solver.live import LiveModel
from gridopt.solver.part import Part, Rows
from gridopt.solver.solution import Fixed, Solution

# Costs below this are the duals' round-off, and would let a free variable run away.
NEGLIGIBLE_COST = 1e-9
# Ranges and cuts are widened by this, so that round-off cuts off nothing.
WIDENING = 1e-3
# And cuts by this share too: one that never binds at a true solution leaves its prices alone.
CUT_SHARE = 1e-7


class SmallMilp:
    """`labels` are those of its variables."""

    def __init__(self, labels: np.ndarray, cost: np.ndarray, part: Part) -> None:
        self.labels, self.cost, self._part = labels, cost, part
        self.bound = -inf
        self.best: np.ndarray | None = None

    def solve(self, tolerance: float) -> None:
        self.bound, self.best = self._part.minimise(self.cost, tolerance)

    def settle(self, binaries: np.ndarray, slack: float) -> np.ndarray:
        """Keeps the block within `slack` of its bound. Gives the value that this forces on each label, or NaN.

        From here on only these binaries stay integer, which is much faster, and forces little less.
        """
        forced, within, part = np.full(binaries.size, np.nan), np.isin(binaries, self.labels), self._part
        if self.best is None or not np.isfinite(self.bound):
            return forced
        part.set_integers(np.isin(self.labels, binaries))
        part.add_row(self.cost, -inf, self.bound + slack)
        positions = np.searchsorted(self.labels, binaries[within])
        values, is_forced = self.best[positions].round(), np.ones(positions.size, dtype=bool)
        while is_forced.any():
            flips = np.zeros(self.labels.size)
            flips[positions[is_forced]] = 1 - 2 * values[is_forced]
            part.add_row(flips, 1 - values[is_forced].sum(), inf)  # at least one of them differs
            bound, other = part.minimise(self.cost, inf)
            part.drop_last_row()
            if bound == inf:
                break
            is_forced &= False if other is None else other[positions].round() == values
        part.fix(positions[is_forced], values[is_forced])
        forced[within] = np.where(is_forced, values, np.nan)
        return forced

    def upper_bound(self, label: int) -> float:
        """A bound on that variable, after `settle`; NaN if there is none."""
        if label not in self.labels:
            return np.nan
        negated_bound, _ = self._part.minimise(-1.0 * (self.labels == label), 1.0)
        return WIDENING - negated_bound if np.isfinite(negated_bound) else np.nan


class Lagrangian:
    """`block` numbers each variable's block, or is −1. The variables named in `integer` stay integer."""

    def __init__(self, live: LiveModel, block: np.ndarray, prices: Solution, integer: Collection[str]) -> None:
        assert prices.primal is not None
        assert prices.duals is not None
        lower, upper, is_integer = live.columns({}, integer)
        matrix, labels, row_lower, row_upper = live.rows()
        block = np.where(lower == upper, -1, block)
        owner, is_local = _owners(matrix, block, lower < upper)
        duals = np.pad(prices.duals, (0, labels.max() + 1))[labels]
        side = np.where(duals > 0, row_lower, row_upper)
        duals[is_local | np.isinf(side)] = 0
        cost = live.cost - duals @ matrix
        cost[np.abs(cost) < NEGLIGIBLE_COST] = 0
        outside = extremes(sparse.csr_array([cost * (block < 0)]), lower, upper)[0]
        self._constant = float(duals[duals != 0] @ side[duals != 0] + outside[0])
        self._start, self.blocks = prices.primal, list[SmallMilp]()
        # A joining row still holds with the other blocks' variables at their most helpful.
        foreign = matrix.copy()
        foreign.data *= block[matrix.indices] != owner.repeat(np.diff(matrix.indptr))
        low, high = extremes(foreign, lower, upper)
        self._count = int(block.max()) + 1
        for columns, rows in zip(_members(block, self._count), _members(owner, self._count), strict=True):
            if live.clock.expired:
                break
            own = Rows(matrix[rows][:, columns], row_lower[rows] - high[rows], row_upper[rows] - low[rows])
            part = Part(lower[columns], upper[columns], is_integer[columns], own, live.clock)
            self.blocks.append(SmallMilp(columns, cost[columns], part))

    def solve(self, tolerance: float) -> tuple[float, np.ndarray]:
        """The bound, to within `tolerance`; and the blocks' best solutions side by side, by label."""
        primal = self._start.copy()
        for block in self.blocks:
            block.solve(tolerance / self._count)
            if block.best is not None:
                primal[block.labels] = block.best
        bounds = np.array([block.bound for block in self.blocks])
        # The whole has a solution, so a block without one is the solver's mistake.
        return self._constant + float(bounds.sum()) if np.isfinite(bounds).sum() == self._count else -inf, primal

    def cuts(self) -> tuple[sparse.csr_array, np.ndarray]:
        """π·x ≥ z for each block, as a matrix over the labels and its lower bounds. They hold for every solution."""
        starts = np.cumsum([0, *(block.labels.size for block in self.blocks)])
        entries = (np.concatenate([getattr(block, name) for block in self.blocks]) for name in ("cost", "labels"))
        matrix = sparse.csr_array((*entries, starts), shape=(len(self.blocks), self._start.size))
        matrix.eliminate_zeros()
        return matrix, np.array([block.bound - WIDENING - CUT_SHARE * abs(block.bound) for block in self.blocks])


def prices_with_cuts(live: LiveModel, block: np.ndarray, fixed: Fixed, start: Solution) -> Solution | None:
    """Prices for blocks in which every whole number stays whole.

    The plain LP's prices would waste that. These come from the LP with `fixed` in place, and with those of the solver's
    cuts that lie within one block. Any prices give a valid bound, so the cuts need not hold elsewhere.
    """
    lower, upper, is_integer = live.columns(fixed, live.integers)
    matrix, labels, row_lower, row_upper = live.rows()
    part = Part(lower, upper, is_integer, Rows(matrix, row_lower, row_upper), live.clock)
    cuts = part.root_cuts(live.cost)
    part.add_rows(cuts.at(_owners(cuts.matrix, block, lower < upper)[1]))
    part.set_integers(np.zeros_like(is_integer))
    if not np.isfinite(part.minimise(live.cost)[0]):
        return None
    duals = np.zeros(labels.max() + 1)
    duals[labels] = part.duals[: labels.size]
    return replace(start, duals=duals)


def _members(number: np.ndarray, count: int) -> list[np.ndarray]:
    """The positions that bear each number from 0, in order."""
    order = np.argsort(number, kind="stable")
    return np.split(order, np.searchsorted(number[order], np.arange(count)))[1:]


def _owners(matrix: sparse.csr_array, block: np.ndarray, varies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The block that has most of each row's variables, or −1; and whether it has them all."""
    members = sparse.csr_array(
        (np.ones(varies.sum()), (np.flatnonzero(varies), block[varies] + 1)), (block.size, block.max() + 2)
    )
    counts = sparse.csr_array((matrix != 0) @ members)
    owner = counts.argmax(axis=1).ravel() - 1
    return owner, (np.diff(counts.indptr) <= 1) & (owner >= 0)
