"""Branching on the node with the best bound, with fresh cuts at each node.

A cut that uses a node's own bounds is far stronger than one that holds everywhere. Once a large unit is decided, the
others must make up a known rest. That keeps the tree to dozens of nodes where it would have thousands.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from gridopt.algorithms.branch_and_cut.milp import Milp
from gridopt.algorithms.branch_and_cut.relaxation import Relaxation, alike
from gridopt.solver.part import Rows
from gridopt.solver.settings import Clock

# A node gets up to this many rounds of cuts, as long as each closes this share of its distance to the cutoff.
CUT_ROUNDS, MIN_GAIN_OF_CUTS = 3, 0.05
# So many candidates are compared at a node. Each is solved both ways until it has been so this often.
CANDIDATES, RELIABLE = 4, 2
# A branch is followed while its bound is within this share of the way from the best bound to the cutoff.
PLUNGE_SHARE = 0.5


@dataclass(frozen=True)
class _Node:
    lower: np.ndarray
    upper: np.ndarray
    bound: float
    share: float  # of the whole tree, if every branch halved it
    cuts: Rows  # those that hold within its bounds alone
    basis: object = None


@dataclass(frozen=True)
class Step:
    """The LP of a node. It has no values if nothing in it is below the cutoff."""

    cost: float
    values: np.ndarray | None
    is_whole: bool = False
    is_decided: bool = False  # whether all integers are whole, apart from those that follow


class Tree:
    """`cutoff` gives the cost from which a solution is of no interest. It may fall while the search runs."""

    def __init__(self, milp: Milp, bound: float, cutoff: Callable[[], float], clock: Clock) -> None:
        self._lp, self._cutoff = Relaxation(milp, clock), cutoff
        self._open = [_Node(milp.lower, milp.upper, bound, 1.0, self._lp.local_cuts)]
        # By (down or up, variable): the sum of the rises in cost per unit of change, and the number of trials.
        self._rises, self._trials = np.zeros((2, milp.cost.size)), np.zeros(milp.cost.size)
        # Before any trial, a large unit counts for more than a small one.
        self._size = np.ones(milp.cost.size)
        np.maximum.at(self._size, milp.own_rows.matrix.indices, np.abs(milp.own_rows.matrix.data))
        self._decided: set[int] = set()
        self.nodes = 0

    @property
    def bound(self) -> float:
        """No solution costs less, apart from those that were given out."""
        return min([self._cutoff(), *(node.bound for node in self._open)])

    @property
    def share_left(self) -> float:
        return sum(node.share for node in self._open)

    def steps(self) -> Iterator[Step]:
        """One for each node that is solved. A node stays open until the next is asked for."""
        place = 0
        while self._open:
            self.nodes += 1
            step, children = self._expanded(self._open[place])
            yield step
            others = self._open[:place] + self._open[place + 1 :]
            self._open = [node for node in others + children if node.bound < self._cutoff()]
            place = self._next(children[-1] if children else None) if self._open else 0

    def _next(self, child: _Node | None) -> int:
        """It follows a branch down while that stays promising, which finds solutions sooner."""
        bounds = [node.bound for node in self._open]
        best = int(np.argmin(bounds))
        if child is self._open[-1] and bounds[-1] - bounds[best] <= PLUNGE_SHARE * (self._cutoff() - bounds[best]):
            return len(bounds) - 1
        return best

    def _expanded(self, node: _Node) -> tuple[Step, list[_Node]]:
        lp, cutoff, lower, upper, rounds = self._lp, self._cutoff(), node.lower, node.upper, CUT_ROUNDS
        lp.take_cuts(node.cuts)
        if node.basis:
            lp.part.restore(node.basis)
        cost = lp.solve(lower, upper, cutoff)
        while cost < inf:
            values, fractional = lp.solution()
            if not fractional.size:
                return Step(cost, values, is_whole=True, is_decided=True), []
            if rounds:
                before, cost = cost, lp.cut(cutoff)
                rounds = rounds - 1 if cost - before > MIN_GAIN_OF_CUTS * (cutoff - cost) else 0
                continue
            here = _Node(lower, upper, cost, node.share, lp.local_cuts, lp.part.saved_basis())
            leading = fractional[~lp.milp.follows[fractional]]
            if not leading.size and self._is_new(values):
                return Step(cost, values, is_decided=True), [here]
            children = self._branches(here, values, leading if leading.size else fractional, cutoff)
            if len(children) != 1:
                return Step(cost, values), children
            lower, upper = children[0].lower, children[0].upper
            before, cost = cost, lp.solve(lower, upper, cutoff)
            rounds = int(cost - before > MIN_GAIN_OF_CUTS / 5 * (cutoff - cost))
        return Step(inf, None), []

    def _is_new(self, values: np.ndarray) -> bool:
        """Whether no earlier node had these values of the integers that lead."""
        milp = self._lp.milp
        key = hash(values[milp.is_integer & ~milp.follows].round().astype(int).tobytes())
        is_new = key not in self._decided
        self._decided.add(key)
        return is_new

    def _branches(self, node: _Node, values: np.ndarray, fractional: np.ndarray, cutoff: float) -> list[_Node]:
        """Those that may hold a solution, with the more promising one last."""
        candidates, sizes = alike(fractional, values)
        steps = np.array([values[candidates] % 1, -values[candidates] % 1])
        trials = self._trials[candidates]
        is_tried = self._trials > 0
        per_size = (self._rises[:, is_tried] / (self._trials * self._size)[is_tried]).mean() if is_tried.any() else 1
        guessed = np.minimum(per_size, 1.5) * sizes * self._size[candidates]
        expected = steps * np.where(trials > 0, self._rises[:, candidates] / trials.clip(min=1), guessed)
        best, best_score = [], -inf
        for place in np.argsort(-_score(expected, node.bound), kind="stable")[:CANDIDATES]:
            variable, rises, costs = candidates[place], expected[:, place], np.full(2, node.bound)
            sides = _split(node, variable, values[variable])
            if trials[place] < RELIABLE:
                for side, bounds in enumerate(sides):
                    costs[side] = self._lp.solve(*bounds, cutoff)
                    self._lp.part.restore(node.basis)
                rises = costs.clip(max=cutoff if cutoff < inf else node.bound + abs(node.bound)) - node.bound
                self._rises[:, variable] += rises / steps[:, place]
                self._trials[variable] += 1
            children = [
                replace(node, lower=sides[side][0], upper=sides[side][1], bound=costs[side], share=node.share / 2)
                for side in np.argsort(-rises, kind="stable")
                if costs[side] < inf
            ]
            if len(children) < 2:
                return children
            if (score := float(_score(rises, node.bound))) > best_score:
                best, best_score = children, score
        return best


def _score(rises: np.ndarray, cost: float) -> np.ndarray:
    """A good branch raises the cost on both sides."""
    return np.asarray(rises.clip(min=1e-6 * abs(cost) + 1e-9).prod(axis=0))


def _split(node: _Node, variable: int, value: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """The bounds of the branch down, and of the branch up."""
    lower, upper = node.lower.copy(), node.upper.copy()
    upper[variable], lower[variable] = np.floor(value), np.ceil(value)
    return [(node.lower, upper), (lower, node.upper)]
