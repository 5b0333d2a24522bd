"""Branch and cut on a live model, whose lazy rows its solutions may violate."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from math import inf

import numpy as np

from gridopt.algorithms.branch_and_cut.folding import Folding
from gridopt.algorithms.branch_and_cut.milp import Milp, Shrunk
from gridopt.algorithms.branch_and_cut.relaxation import AbandonedError
from gridopt.algorithms.branch_and_cut.search import BranchAndCut
from gridopt.algorithms.outcome import Outcome, proving_bound
from gridopt.solver.live import LiveModel
from gridopt.solver.part import Part, Rows
from gridopt.solver.settings import Clock
from gridopt.solver.solution import ABSOLUTE_GAP, Basis, Fixed, Solution, Status, relative_gap

# If a solution costs this share of the gap more than it seemed to, the search begins again on a truer model.
MISLED_SHARE_OF_GAP = 0.25
# With fractional followers a solution is expected to mislead, so fewer new rows than this are no reason to begin again.
FEW_ROWS = 20
# A bound may pass the cost of a solution by this share, as both are exact only to the tolerances of an LP.
MAX_OVERSHOOT = 1e-6


class _StaleModelError(Exception):
    """The model has gained rows that matter, or its folding has lost too much."""


@dataclass(frozen=True)
class Posed:
    """A MILP of a live model."""

    live: LiveModel
    fixed: Fixed
    integer: Collection[str]
    following: Collection[str]  # those integers that `complete` reads off the other variables
    last_resorts: Collection[str]  # variables that a good solution is unlikely to use
    # The best solution that has the decisions of a rough one. It adds the rows that it needs to the model.
    complete: Callable[[Solution], Solution]
    root: Basis | None = None  # of its relaxation, when that was solved


class LiveSearch:
    """The judge of a `BranchAndCut`. It believes a solution only once the live model has completed it."""

    def __init__(self, posed: Posed, gap: float, clock: Clock, report: Callable[[Outcome[Solution]], None]) -> None:
        self._posed, self._gap, self._clock, self._report = posed, gap, clock, report
        self._outcome, self._may_fold, self._shape = Outcome[Solution](), True, (0, 0)
        self._folding: Folding | None = None
        self._left: Shrunk

    def run(self, known: Outcome[Solution], *, seeks: bool, max_nodes: float, enough: float) -> Outcome[Solution]:
        """With the root's bound; if it `seeks`, with a solution too; and then with what so many nodes prove.

        It does not branch if the root leaves a gap of at most `enough`.
        """
        self._outcome = known
        with suppress(AbandonedError):
            while not self._outcome.proves(self._gap) and not self._clock.expired and (milp := self._loaded()):
                with suppress(_StaleModelError):
                    search = BranchAndCut(milp, self, self._gap, self._clock)
                    search.cut_root(self._root_basis())
                    if seeks:
                        search.seek_solution()
                    if not self._outcome.proves(enough):
                        search.prove(max_nodes)
                    break
        return self._outcome

    def _loaded(self) -> Milp | None:
        posed, live = self._posed, self._posed.live
        matrix, _, row_lower, row_upper = live.rows()
        lower, upper, is_integer = live.columns(posed.fixed, posed.integer)
        follows, self._shape = live.columns(posed.fixed, posed.following)[2], live.loaded_shape()
        is_last_resort = live.columns(posed.fixed, posed.last_resorts)[2]
        whole = Milp(Rows(matrix, row_lower, row_upper), lower, upper, live.cost, is_integer, follows, is_last_resort)
        if (left := whole.shrunk(lower, upper)) is None or not left.milp.is_open.any():
            return None
        self._left, self._folding = left, Folding.of(left.milp) if self._may_fold else None
        return self._folding.folded if self._folding else left.milp

    def _root_basis(self) -> Basis | None:
        if (root := self._posed.root) is None:
            return None
        left = self._left
        root = root.extended((left.has_row.size, left.is_free.size))
        basis = Basis(root.columns[left.is_free], root.rows[left.has_row])
        return self._folding.basis(basis) if self._folding else basis

    @property
    def incumbent(self) -> np.ndarray | None:
        incumbent, is_free = self._outcome.incumbent, self._left.is_free
        if incumbent is None or incumbent.primal is None:
            return None
        values = np.pad(incumbent.primal, (0, is_free.size))[: is_free.size][is_free]
        return self._folding.sums(values) if self._folding else values

    @property
    def cutoff(self) -> float:
        return proving_bound(min(self._outcome.objective, self._outcome.cutoff), self._gap)

    def raise_bound(self, bound: float) -> None:
        # Whether there is no solution at all is for the solver to say. A bound above a solution is round-off at work.
        if bound == inf or bound - self._outcome.objective > MAX_OVERSHOOT * abs(bound) + ABSOLUTE_GAP:
            raise AbandonedError
        self._outcome = self._outcome.improved(bound=bound)
        self._report(self._outcome)

    def offer(self, cost: float, values: np.ndarray, is_whole: bool) -> None:
        tolerance = MISLED_SHARE_OF_GAP * self._gap
        unfolded_cost, unfolded = self._unfolded(cost, values)
        found = Solution(Status.INFEASIBLE)
        if unfolded is not None:
            found = self._posed.complete(Solution(Status.SOLVED, unfolded_cost, primal=self._left.expanded(unfolded)))
        self._outcome = self._outcome.improved(found if found.found else None)
        self._report(self._outcome)
        if self._outcome.proves(self._gap) or relative_gap(found.objective, cost) <= tolerance:
            return
        if relative_gap(unfolded_cost, cost) > tolerance / 2:
            self._may_fold = False
        elif not is_whole and self._posed.live.loaded_shape()[0] - self._shape[0] < FEW_ROWS:
            return
        elif self._posed.live.loaded_shape() == self._shape:
            if self.cutoff <= cost:
                return
            raise AbandonedError
        raise _StaleModelError

    def _unfolded(self, cost: float, values: np.ndarray) -> tuple[float, np.ndarray | None]:
        if not self._folding:
            return cost, values
        whole = self._folding.shared_out(values)
        if (left := whole.shrunk(whole.lower, whole.upper)) is None:
            return inf, None
        if not (milp := left.milp).cost.size:
            return milp.offset, left.constants
        # The solution is wanted even if time has run out, and little is left to choose.
        part = Part(milp.lower, milp.upper, milp.is_integer, milp.rows, Clock())
        _, best = part.minimise(milp.cost, MISLED_SHARE_OF_GAP / 4 * self._gap * abs(cost))
        return (inf, None) if best is None else (milp.offset + float(milp.cost @ best), left.expanded(best))
