"""The three methods: each gives the best policy that it finds, and a bound."""

import logging
from dataclasses import replace
from math import inf

import numpy as np

from gridopt.algorithms.row_generation import INTEGRALITY, progress
from gridopt.problems.robust.affine import TOLERANCE, Policies, Trial
from gridopt.problems.robust.blocks import Goal
from gridopt.problems.robust.recourse import Proposer
from gridopt.problems.robust.setting import Setting
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Status, relative_gap

logger = logging.getLogger(__name__)

# After this many placements without a proof, the relaxation of all of them is worth its cost.
TRIALS_BEFORE_RELAXING = 4
# Shifters that cost nothing are charged this share of the gap, so that none is placed in vain.
TIE_SHARE_OF_GAP = 0.1


class Placing:
    """Every method starts from the policy without shifters, `without`, and leaves `best`, `bound` and `status`."""

    def __init__(self, setting: Setting, goal: Goal, clock: Clock) -> None:
        self._setting, self._goal, self._clock, self._gap = setting, goal, clock, setting.options.gap
        self._policies, self._sizes = Policies(setting, goal, clock), setting.sites.sizes
        self._trials: dict[bytes, Trial] = {}
        self.best: Trial | None = None
        self.objective, self.bound, self.status = inf, -inf, Status.SOLVED
        logger.info("Without shifters: finding the policy")
        self.without = self._try(0 * self._sizes)

    def run(self, method: str) -> None:
        if not self._setting.most_devices:
            self.bound = self.without.bound
        else:
            {"exact": self._exact, "greedy": self._greedy, "milp": self._milp}[method]()
        if self.bound == inf:
            self.status = Status.INFEASIBLE

    @property
    def proven(self) -> bool:
        return self.bound == inf or relative_gap(self.objective, self.bound) <= self._gap

    def _note(self, trial: Trial, counts: np.ndarray | None = None) -> Trial:
        """Keep the policy if it is the best so far, with `counts` shifters."""
        if trial.status in (Status.STOPPED, Status.FAILED):
            self.status = trial.status
        if counts is not None and trial.gain is not None:
            objective = trial.score + self._goal.shifter * counts.sum()
            if self.best is None or relative_gap(self.objective, objective) > TIE_SHARE_OF_GAP * self._gap:
                self.best, self.objective = replace(trial, counts=counts.astype(int)), objective
        return trial

    def _try(self, counts: np.ndarray, cutoff: float = inf) -> Trial:
        if (key := counts.astype(int).tobytes()) not in self._trials:
            self._trials[key] = self._note(self._policies.best(counts, counts, cutoff), counts)
        return self._trials[key]

    def _relax(self, least: np.ndarray) -> Trial:
        relaxed = self._note(self._policies.best(least, self._sizes))
        if not least.any():
            self.bound = max(self.bound, relaxed.bound)
        return relaxed

    def _milp(self) -> None:
        logger.info("Direct MILP: %s", progress(self.objective, self.bound))
        found = self._policies.whole_model(0 * self._sizes, self._sizes)
        self._note(found, found.counts)
        self.bound = inf if found.status is Status.INFEASIBLE else found.bound

    def _greedy(self) -> None:
        """Algorithm 1. It goes on while no rounding has been feasible, where the paper's would end."""
        held, last = 0 * self._sizes, inf
        while not self._clock.expired:
            logger.info("Greedy: relaxing, with %d shifters held; %s", held.sum(), progress(self.objective, self.bound))
            if (fractions := self._relax(held).counts) is None:
                return
            counts = self._rounded(fractions)
            value = self._try(counts).score + self._goal.shifter * counts.sum()
            beyond = (fractions - held).clip(max=1)
            is_whole = np.abs(fractions - fractions.round()).max() <= INTEGRALITY
            if (
                (last < inf and value >= last)
                or is_whole
                or beyond.max() <= max(self._setting.options.epsilon, INTEGRALITY)
            ):
                return
            held, last = held + (np.arange(held.size) == beyond.argmax()), value

    def _rounded(self, fractions: np.ndarray) -> np.ndarray:
        counts = np.floor(fractions + 0.5).astype(int)
        while counts.sum() > self._setting.most_devices:
            counts[np.where(counts > 0, counts - fractions, -inf).argmax()] -= 1
        return counts

    def _exact(self) -> None:
        """Only a placement that does best at the worst known points, and that no worse point refutes, gets a policy."""
        proposer = Proposer(self._setting, self._goal, self._clock, self._policies.extremes, self._policies.overloads)
        proposer.rule_out(0 * self._sizes, self.without.bound)
        proposer.refute(0 * self._sizes, 0.0)
        while not self.proven and not self._clock.expired and self.status is Status.SOLVED:
            logger.info("Placing shifters: %d tried, %s", len(self._trials) - 1, progress(self.objective, self.bound))
            scale = abs(self.bound) if np.isfinite(self.bound) else 0.0
            tie_break_cost = max(TIE_SHARE_OF_GAP * self._gap * scale, TOLERANCE / 2) / self._setting.most_devices
            price = max(self._goal.shifter, tie_break_cost)
            proposal = proposer.propose(price, self._gap / 4)
            self.bound = max(self.bound, proposal.bound - (price - self._goal.shifter) * self._setting.most_devices)
            if (counts := proposal.counts) is None or self.proven:
                self._note(Trial(proposal.status))
                return
            if proposer.refute(counts, proposal.score):
                continue
            if counts.tobytes() in self._trials:
                return  # the gap that is left is round-off
            trial = self._try(counts, self.objective)
            proposer.rule_out(counts, trial.bound - self._goal.shifter * counts.sum())
            if len(self._trials) == TRIALS_BEFORE_RELAXING + 1 and not self.proven:
                self._relax_all()

    def _relax_all(self) -> None:
        """The relaxation bounds every placement. Rounded up it is one, with the very same policy."""
        if self._setting.most_devices > 1 and (relaxed := self._relax(0 * self._sizes)).counts is not None:
            counts = np.ceil(relaxed.counts - INTEGRALITY / 100)
            if counts.sum() <= self._setting.most_devices:
                self._note(relaxed, counts)
