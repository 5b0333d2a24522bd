"""The Lagrangian relaxation of a MILP that is many small ones, joined by some rows.

Branching on all blocks at once multiplies their trees. With prices `y` on the joining rows, each block is a small MILP
with the costs π = c − Aᵀy and a bound z. Whatever `y` is, every solution then costs at least
yᵀb + Σ z + (π·x − z) for any one block, so a cheap solution keeps each block near its own best.
"""

from collections.abc import Collection
from math import inf

import highspy
import numpy as np
from scipy import sparse

from gridopt.solver.live import LiveModel
from gridopt.solver.settings import PLAIN_BRANCHING, Clock
from gridopt.solver.solution import Solution

# Costs below this are the duals' round-off, and would let a free variable run away.
NEGLIGIBLE = 1e-9
# A block's search ends here, with the bound that it has reached.
MOST_NODES = 3000
# Ranges and cuts are widened by this, so that round-off cuts off nothing.
MARGIN = 1e-3
# And cuts by this share too: one that never binds at a true solution leaves its prices alone.
CUT_SHARE = 1e-7


class Block:
    """`labels` are those of its variables."""

    def __init__(self, labels: np.ndarray, columns: np.ndarray, rows: tuple, clock: Clock) -> None:
        """`columns` is the lower and upper bounds, the costs and the integrality; `rows` a matrix and its ranges."""
        self.labels, self._clock, self._handle = labels, clock, highspy.Highs()
        (lower, upper, self.cost, whole), (matrix, least, most) = columns, rows
        self._every, self._is_mip = np.arange(labels.size), bool(whole.any())
        self._handle.silent()
        for name, value in {**PLAIN_BRANCHING, "threads": 1, "mip_rel_gap": 0.0, "mip_max_nodes": MOST_NODES}.items():
            self._handle.setOptionValue(name, value)
        self._handle.addVars(labels.size, lower, upper)
        self._handle.changeColsIntegrality(labels.size, self._every, whole.astype(np.uint8))
        self._handle.addRows(least.size, least, most, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        self._handle.cbMipInterrupt.subscribe(lambda event: event.interrupt(clock.interrupted))
        self.bound = -inf
        self.best: np.ndarray | None = None

    def _least(self, cost: np.ndarray, tolerance: float) -> tuple[float, np.ndarray | None]:
        """A bound, which is inf if there is no solution; and the best solution found."""
        handle = self._handle
        if self._clock.expired:
            return -inf, None
        handle.changeColsCost(cost.size, self._every, cost)
        handle.setOptionValue("mip_abs_gap", tolerance)
        handle.setOptionValue("time_limit", self._clock.remaining + (0 if self._is_mip else handle.getRunTime()))
        with self._clock.solving():
            handle.resetThreadScheduler(True)
            handle.run()
            handle.resetThreadScheduler(True)
        status, info, states = handle.getModelStatus(), handle.getInfo(), highspy.HighsModelStatus
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        values = np.array(handle.getSolution().col_value) if found else None
        if self._is_mip and status in (states.kOptimal, states.kSolutionLimit, states.kTimeLimit):
            return info.mip_dual_bound, values
        return {states.kOptimal: info.objective_function_value, states.kInfeasible: inf}.get(status, -inf), values

    def solve(self, tolerance: float) -> None:
        self.bound, self.best = self._least(self.cost, tolerance)

    def _with_row(self, coefficients: np.ndarray, least: float, most: float) -> None:
        used = np.flatnonzero(coefficients)
        self._handle.addRow(least, most, used.size, used, coefficients[used])

    def settle(self, binaries: np.ndarray, slack: float) -> np.ndarray:
        """Keeps the block within `slack` of its bound. Gives the value that this forces on each label, or NaN."""
        forced, within = np.full(binaries.size, np.nan), np.isin(binaries, self.labels)
        if self.best is None or not np.isfinite(self.bound):
            return forced
        self._with_row(self.cost, -inf, self.bound + slack)
        positions = np.searchsorted(self.labels, binaries[within])
        values, held = self.best[positions].round(), np.ones(positions.size, dtype=bool)
        while held.any():
            flips = np.zeros(self.labels.size)
            flips[positions[held]] = 1 - 2 * values[held]
            self._with_row(flips, 1 - values[held].sum(), inf)  # at least one of them differs
            bound, other = self._least(self.cost, inf)
            self._handle.deleteRows(1, np.array([self._handle.getNumRow() - 1]))
            if bound == inf:
                break
            held &= False if other is None else other[positions].round() == values
        self._handle.changeColsBounds(int(held.sum()), positions[held], values[held], values[held])
        forced[within] = np.where(held, values, np.nan)
        return forced

    def greatest(self, label: int) -> float:
        """A bound on that variable, after `settle`; NaN if there is none."""
        most = -self._least(-1.0 * (self.labels == label), 1.0)[0] if label in self.labels else np.nan
        return most + MARGIN if np.isfinite(most) else np.nan


class Lagrangian:
    """`block` numbers each variable's block, or is −1. The variables named in `integer` stay whole."""

    def __init__(self, live: LiveModel, block: np.ndarray, prices: Solution, integer: Collection[str]) -> None:
        assert prices.primal is not None
        assert prices.duals is not None
        lower, upper, whole = live.columns({}, integer)
        matrix, labels, least, most = live.rows()
        block = np.where(lower == upper, -1, block)
        owner, is_local = _owners(matrix, block, lower < upper)
        duals = np.pad(prices.duals, (0, labels.max() + 1))[labels]
        side = np.where(duals > 0, least, most)
        duals[is_local | np.isinf(side)] = 0
        cost = live.cost - duals @ matrix
        cost[np.abs(cost) < NEGLIGIBLE] = 0
        outside = _extremes(sparse.csr_array([cost * (block < 0)]), lower, upper)[0]
        self._constant = float(duals[duals != 0] @ side[duals != 0] + outside[0])
        self._start, self.blocks = prices.primal, list[Block]()
        # A joining row still holds with the other blocks' variables at their most helpful.
        foreign = matrix.copy()
        foreign.data *= block[matrix.indices] != owner.repeat(np.diff(matrix.indptr))
        low, high = _extremes(foreign, lower, upper)
        traits, self._count = np.array([lower, upper, cost, whole]), int(block.max()) + 1
        for columns, rows in zip(_members(block, self._count), _members(owner, self._count), strict=True):
            if live.clock.expired:
                break
            own = matrix[rows][:, columns], least[rows] - high[rows], most[rows] - low[rows]
            self.blocks.append(Block(columns, traits[:, columns], own, live.clock))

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
        """π·x ≥ z for each block, as a matrix over the labels and its least values. They hold for every solution."""
        starts = np.cumsum([0, *(block.labels.size for block in self.blocks)])
        entries = (np.concatenate([getattr(block, name) for block in self.blocks]) for name in ("cost", "labels"))
        matrix = sparse.csr_array((*entries, starts), shape=(len(self.blocks), self._start.size))
        matrix.eliminate_zeros()
        return matrix, np.array([block.bound - MARGIN - CUT_SHARE * abs(block.bound) for block in self.blocks])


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


def _extremes(matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rising, falling = matrix.maximum(0), matrix.minimum(0)
    for part in (rising, falling):
        part.eliminate_zeros()  # or 0 times an infinite bound would be NaN
    return rising @ lower + falling @ upper, rising @ upper + falling @ lower
