"""The three methods: each gives the best policy that it finds, and a bound."""

import logging
from dataclasses import replace
from math import inf

import numpy as np

from gridopt.algorithms.master_loop import close_gap
from gridopt.algorithms.outcome import Outcome, progress
from gridopt.problems.robust.affine import ROW_TOLERANCE, AffinePolicy, Policies
from gridopt.problems.robust.blocks import Goal
from gridopt.problems.robust.recourse import MasterProblem, Placement
from gridopt.problems.robust.study import RobustStudy
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Status, relative_gap
from gridopt.tolerances import INTEGRALITY

logger = logging.getLogger(__name__)

# After this many placements without a proof, the relaxation of all of them is worth its cost.
TRIALS_BEFORE_RELAXING = 4
# Shifters that cost nothing are charged this share of the gap, so that none is placed in vain.
TIE_SHARE_OF_GAP = 0.1


class Placing:
    """Every method starts from `without`, the outcome with no shifter, and leaves its own in `outcome`."""

    def __init__(self, study: RobustStudy, goal: Goal, clock: Clock) -> None:
        self._study, self._goal, self._clock, self._gap = study, goal, clock, study.options.gap
        self._policies = Policies(study, goal, clock)
        self._sizes, self._none = study.sites.sizes, 0 * study.sites.sizes
        self._tried: dict[bytes, Outcome[AffinePolicy]] = {}
        self.outcome = Outcome[AffinePolicy](Status.SOLVED)
        logger.info("Without shifters: finding the policy")
        self.without = self._try(self._none)

    def run(self, method: str) -> Outcome[AffinePolicy]:
        if not self._study.max_devices:
            self._raise_bound(self.without.bound)
        else:
            {"exact": self._exact, "greedy": self._greedy, "milp": self._milp}[method]()
        if self.outcome.bound == inf:
            self.outcome = replace(self.outcome, status=Status.INFEASIBLE)
        return self.outcome

    @property
    def proven(self) -> bool:
        return self.rules_out(self.outcome.bound)

    def rules_out(self, bound: float) -> bool:
        return self.outcome.rules_out(max(bound, self.outcome.bound), self._gap)

    @property
    def is_stopped(self) -> bool:
        return self._clock.expired or self.outcome.status is not Status.SOLVED

    @property
    def _progress(self) -> str:
        return progress(self.outcome.objective, self.outcome.bound)

    def _raise_bound(self, bound: float) -> None:
        self.outcome = self.outcome.improved(bound=bound)

    def _note_failure(self, status: Status) -> None:
        if status in (Status.STOPPED, Status.FAILED):
            self.outcome = replace(self.outcome, status=status)

    def _offer(self, policy: AffinePolicy, counts: np.ndarray) -> None:
        """With `counts` shifters, the policy becomes the incumbent if it is better by more than a tie."""
        policy = replace(policy, counts=counts.astype(int))
        if relative_gap(self.outcome.objective, policy.objective) > TIE_SHARE_OF_GAP * self._gap:
            self.outcome = self.outcome.improved(policy)

    def _try(self, counts: np.ndarray, cutoff: float = inf) -> Outcome[AffinePolicy]:
        key = counts.astype(int).tobytes()
        if key not in self._tried:
            self._tried[key] = found = self._policies.best(counts, counts, cutoff)
            self._note_failure(found.status)
            if found.incumbent:
                self._offer(found.incumbent, counts)
        return self._tried[key]

    def _relax(self, lower: np.ndarray) -> AffinePolicy | None:
        relaxed = self._policies.best(lower, self._sizes)
        self._note_failure(relaxed.status)
        if not lower.any():
            self._raise_bound(relaxed.bound)
        return relaxed.incumbent

    def _milp(self) -> None:
        logger.info("Direct MILP: %s", self._progress)
        found = self._policies.direct_milp(self._none, self._sizes)
        self._note_failure(found.status)
        if found.incumbent:
            self._offer(found.incumbent, found.incumbent.counts)
        self._raise_bound(found.bound)

    def _greedy(self) -> None:
        """Algorithm 1. It goes on while no rounding has been feasible, where the paper's would end."""
        fixed, last_objective = self._none.copy(), inf
        while not self._clock.expired:
            logger.info("Greedy: relaxing, with %d shifters fixed; %s", fixed.sum(), self._progress)
            if (relaxed := self._relax(fixed)) is None:
                return
            objective = self._try(self._rounded(relaxed.counts)).objective
            not_fixed = (relaxed.counts - fixed).clip(max=1)
            is_no_better = last_objective < inf and objective >= last_objective
            is_integer = np.abs(relaxed.counts - relaxed.counts.round()).max() <= INTEGRALITY
            if is_no_better or is_integer or not_fixed.max() <= max(self._study.options.epsilon, INTEGRALITY):
                return
            fixed[not_fixed.argmax()] += 1
            last_objective = objective

    def _rounded(self, fractions: np.ndarray) -> np.ndarray:
        counts = np.floor(fractions + 0.5).astype(int)
        while counts.sum() > self._study.max_devices:
            counts[np.where(counts > 0, counts - fractions, -inf).argmax()] -= 1
        return counts

    def _exact(self) -> None:
        """Only a placement that does best at the worst known points, and that no worse point refutes, gets a policy."""
        policies = self._policies
        self._master = MasterProblem(self._study, self._goal, self._clock, policies.extremes, policies.overloads)
        self._master.rule_out(self._none, self.without.bound)
        self._master.refute(self._none, 0.0)
        close_gap(self)

    def propose(self) -> Outcome[Placement]:
        logger.info("Placing shifters: %d tried, %s", len(self._tried) - 1, self._progress)
        max_devices = self._study.max_devices
        scale = abs(self.outcome.bound) if np.isfinite(self.outcome.bound) else 0.0
        tie_break_cost = max(TIE_SHARE_OF_GAP * self._gap * scale, ROW_TOLERANCE / 2) / max_devices
        price = max(self._goal.shifter, tie_break_cost)
        proposal = self._master.propose(price, self._gap / 4)
        bound = proposal.bound - (price - self._goal.shifter) * max_devices
        self._note_failure(proposal.status)
        self._raise_bound(bound)
        return replace(proposal, bound=bound)

    def evaluate(self, candidate: Placement) -> float | None:
        counts = candidate.counts
        if self._master.refute(counts, candidate.score):
            return inf
        if counts.tobytes() in self._tried:
            return None  # the gap that is left is round-off
        found = self._try(counts, self.outcome.objective)
        self._master.rule_out(counts, found.bound - self._goal.shifter * counts.sum())
        if len(self._tried) == TRIALS_BEFORE_RELAXING + 1 and not self.proven:
            self._relax_all()
        return inf

    def _relax_all(self) -> None:
        """The relaxation bounds every placement. Rounded up it is one, with the very same policy."""
        if self._study.max_devices > 1 and (relaxed := self._relax(self._none)):
            counts = np.ceil(relaxed.counts - INTEGRALITY / 100)
            if counts.sum() <= self._study.max_devices:
                self._offer(relaxed, counts)
