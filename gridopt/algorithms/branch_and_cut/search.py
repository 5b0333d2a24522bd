"""The stages of branch and cut: the root, the search for solutions, and the proof."""

from math import inf
from typing import Protocol

import numpy as np
from scipy import sparse

from gridopt.algorithms.branch_and_cut.milp import Milp, Shrunk
from gridopt.algorithms.branch_and_cut.probing import probed
from gridopt.algorithms.branch_and_cut.relaxation import Relaxation
from gridopt.algorithms.branch_and_cut.tree import Tree
from gridopt.solver.part import Part
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Basis
from gridopt.tolerances import INTEGRALITY

# The root gets up to this many rounds of cuts. It stops once one gains less than this share of the gap, or of the cost.
ROOT_ROUNDS, MIN_GAIN_OF_GAP, MIN_GAIN_OF_COST = 12, 0.04, 1e-5
# A search for solutions goes on to this share of the gap.
FINE_SHARE_OF_GAP = 0.5
# The tree seeks solutions near its node after this many nodes, and then whenever it has grown this many times.
FIRST_SEEKING, SEEKING_GROWTH = 8, 4
# When a new incumbent leaves less than this share of the slack, it pays to fix more and begin again.
RESTART_SHARE = 0.5
# From this many nodes on, a tree is given up if it promises to have more than this many.
PATIENCE, MAX_NODES = 200, 4000
# A gap below this is closed by many small decisions, at which HiGHS is the faster. The tree then gets so many nodes.
FINE_GAP, NODES_AT_FINE_GAP = 5e-5, 15


class Judge(Protocol):
    """It keeps the incumbent and the bound. Each method may raise an error, to end the search."""

    @property
    def cutoff(self) -> float:
        """A bound that would prove the incumbent; inf if there is none."""

    @property
    def incumbent(self) -> np.ndarray | None: ...

    def offer(self, cost: float, values: np.ndarray, is_whole: bool) -> None:
        """Take a solution. If it `is_whole`, the cutoff is then at most `cost`; else its followers are fractional."""

    def raise_bound(self, bound: float) -> None: ...


class BranchAndCut:
    """Call `cut_root` first."""

    def __init__(self, milp: Milp, judge: Judge, gap: float, clock: Clock) -> None:
        self._judge, self._gap, self._clock = judge, gap, clock
        self._milp, self._bound = milp, -inf
        self._roots: list[np.ndarray] = []  # the root's solution after each round of cuts
        self._duals = np.zeros(0)

    @property
    def is_proven(self) -> bool:
        return self._bound >= self._judge.cutoff

    def cut_root(self, start: Basis | None = None) -> None:
        milp, lp = self._milp, Relaxation(self._milp, self._clock)
        if start:
            lp.part.start_from(start)
        self._bound, gain = lp.solve(milp.lower, milp.upper), inf
        self._judge.raise_bound(self._bound)
        while not self.is_proven:
            values, fractional = lp.solution()
            self._roots.append(values)
            has_stalled = gain < max(MIN_GAIN_OF_GAP * self._gap, MIN_GAIN_OF_COST) * abs(self._bound)
            if has_stalled or not fractional.size or len(self._roots) > ROOT_ROUNDS:
                self._milp, self._duals = milp.with_cuts(lp.rows), lp.part.duals
                return
            cost = lp.cut()
            self._bound, gain = cost, cost - self._bound
            self._judge.raise_bound(cost)

    def seek_solution(self) -> None:
        if not self.is_proven:
            self._seek_near(self._roots, self._roots[-1])

    def _seek_near(self, guides: list[np.ndarray], anchor: np.ndarray) -> None:
        """HiGHS chooses the integers on which any guide departs from the anchor, and those that share a row with them.

        So a unit that starts in part may also start a snapshot earlier or later.
        """
        milp, cutoff = self._milp, self._judge.cutoff
        leads, anchor = milp.is_integer & ~milp.follows, anchor.round()
        is_free = leads & (np.abs(np.array(guides) - anchor) > INTEGRALITY).any(axis=0)
        in_rows = sparse.csr_array(milp.rows.matrix[~milp.is_joining] != 0)
        is_held = leads & ~is_free & ~(in_rows.T @ (in_rows @ is_free))
        is_held |= milp.is_last_resort & ~np.any(guides, axis=0) & (anchor == 0)
        was_promising = self._seek_with(is_held, anchor)
        # Fractional followers can promise what no whole ones keep. The incumbent's are known to be sound.
        incumbent = self._judge.incumbent
        if was_promising and milp.follows.any() and self._judge.cutoff == cutoff and incumbent is not None:
            self._seek_with(is_held | milp.follows, np.where(milp.follows, incumbent.round(), anchor))

    def _seek_with(self, is_held: np.ndarray, values: np.ndarray) -> bool:
        """Whether it offers a solution. Followers that are not held stay fractional."""
        milp, gap = self._milp, self._gap * abs(self._bound)
        if (near := milp.shrunk(*(np.where(is_held, values, end) for end in (milp.lower, milp.upper)))) is None:
            return False
        small, best = near.milp, near.milp.lower
        if small.cost.size:
            part = Part(small.lower, small.upper, small.is_integer & ~small.follows, small.rows, self._clock)
            part.prepare_for_seeking(target=self._bound + gap - small.offset)
            if (found := part.minimise(small.cost, FINE_SHARE_OF_GAP * gap)[1]) is None:
                return False
            best = found
        if (cost := small.offset + float(small.cost @ best)) >= self._judge.cutoff + gap:
            return False
        self._judge.offer(cost, near.expanded(best), is_whole=not small.follows.any())
        return True

    def prove(self, max_nodes: float = inf) -> None:
        """It may give up. The judge then knows what was reached."""
        max_nodes = min(max_nodes, NODES_AT_FINE_GAP if self._gap < FINE_GAP else inf)
        while not self.is_proven:
            milp, cutoff = self._milp, self._judge.cutoff
            slack, lower, upper = cutoff - self._bound, milp.lower, milp.upper
            if slack < inf:
                lower, upper = probed(milp, self._roots[-1], self._duals, slack, self._clock)
            if (left := milp.shrunk(lower, upper)) is None:
                self._judge.raise_bound(cutoff)
                return
            if not left.milp.cost.size:
                if left.milp.offset < cutoff:
                    self._judge.offer(left.milp.offset, left.constants, is_whole=True)
                self._judge.raise_bound(min(cutoff, self._judge.cutoff))
                return
            if not self._branched(left, slack, max_nodes):
                return

    def _branched(self, left: Shrunk, slack: float, max_nodes: float) -> bool:
        """Whether to begin again."""
        judge, next_seeking = self._judge, FIRST_SEEKING
        tree = Tree(left.milp, self._bound, lambda: judge.cutoff, self._clock)
        for step in tree.steps():
            judge.raise_bound(tree.bound)
            if step.values is not None and step.is_decided:
                judge.offer(step.cost, left.expanded(step.values), step.is_whole)
            if step.values is not None and step.cost < judge.cutoff and tree.nodes >= next_seeking:
                next_seeking, guide = SEEKING_GROWTH * tree.nodes, left.expanded(step.values)
                self._seek_near([guide], guide if judge.incumbent is None else judge.incumbent)
            if judge.cutoff - self._bound < RESTART_SHARE * slack and tree.share_left > RESTART_SHARE:
                return True
            is_hopeless = tree.nodes >= PATIENCE and tree.nodes > MAX_NODES * (1 - tree.share_left)
            if is_hopeless or tree.nodes > max_nodes:
                return False
        judge.raise_bound(tree.bound)
        return False
