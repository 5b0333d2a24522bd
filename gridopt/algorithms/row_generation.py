"""Solves a model whose rows are added only as solutions violate them."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from enum import Flag, auto
from math import inf
from typing import Protocol

import numpy as np

from gridopt.algorithms.outcome import Outcome, progress
from gridopt.solver.live import LiveModel
from gridopt.solver.solution import Effort, Fixed, Solution, Status
from gridopt.tolerances import INTEGRALITY

logger = logging.getLogger(__name__)

# While searching, lazily built cost curves may undercount by this share of the gap.
CURVE_SHARE_OF_GAP = 0.1
# A search for the last savings goes on to this share of the gap, or of the time left.
FINE_SHARE_OF_GAP, FINE_SHARE_OF_TIME = 0.02, 0.25
# A MILP leaves this share of a time limit, up to these seconds, for turning its solution into a result.
FINISH_SHARE, FINISH_SECONDS = 0.1, 2.0
# A bound that is to prove a gap passes it by this much, so that rounding cannot undo the proof.
_HAIR = 1e-12
# A cost that decides between equal solutions: small, yet far above the solver's tolerance on reduced costs.
_TIE_BREAK = 1e-4


class Steps(Flag):
    DIVE = auto()  # solve the relaxation, and search near it
    BRANCH = auto()  # hand the whole MILP to the solver; also done if the dive finds nothing
    ALL = DIVE | BRANCH
    REFUTE = auto()  # when branching, expect no better solution, and spend no time on heuristics


class LazyRows(Protocol):
    def add_violated(self, solution: Solution, cost_tolerance: float, anticipate: bool) -> int:
        """Add the rows that `solution` violates, and count them. With `anticipate`, also those it comes near."""

    def missing_cost(self, solution: Solution) -> float:
        """How much the objective of `solution` undercounts, for want of rows."""


class Search:
    def __init__(self, live: LiveModel, lazy: Sequence[LazyRows], gap: float) -> None:
        self.live, self.clock, self.gap = live, live.clock, gap
        self._lazy = lazy
        self.cut_short = False  # whether a limit ended any search before its gap was closed

    def relaxation(
        self,
        fixed: Fixed,
        *,
        anticipate: bool = False,
        finish: bool = False,
        exact: bool = False,
        cost_perturbation: Mapping[str, np.ndarray] | None = None,
    ) -> Solution:
        """Solve the LP until it violates nothing.

        `finish` outlasts the clock; `exact` refines cost curves fully, and gives duals.
        """
        while (
            solution := self.live.solve(
                fixed, seconds=inf if finish else None, duals=exact, cost_perturbation=cost_perturbation
            )
        ).found:
            tolerance = 0.0 if exact else self._cost_tolerance(solution)
            if not sum(rows.add_violated(solution, tolerance, anticipate) for rows in self._lazy):
                missing = sum(rows.missing_cost(solution) for rows in self._lazy)
                return replace(solution, objective=solution.objective + missing)
        return solution

    def nearest_zero(self, solution: Solution, fixed: Fixed, names: Collection[str], kept: Collection[str]) -> Solution:
        """An equally cheap solution with the named variables as near 0 as can be. Its duals are those of `solution`.

        The variables in `kept`, and all that have a cost, keep their values.
        """
        integer = [name for name in names if name in self.live.integers]
        values = {name: self.live.within_bounds(name, solution) for name in {*names, *kept, *self.live.priced}}
        toward_zero = {name: (values[name].clip(max=0), values[name].clip(min=0)) for name in names}
        limits: Fixed = {**values, **fixed, **toward_zero}
        cost = {name: np.sign(values[name]) for name in names}
        # The model's own cost is now a constant. An LP keeps it, so that a small addition leaves most of the basis.
        replaced, added = (cost, None) if integer else (None, {name: _TIE_BREAK * cost[name] for name in cost})
        while (smaller := self.live.solve(limits, integer, cost=replaced, cost_perturbation=added)).found:
            if not sum(rows.add_violated(smaller, inf, anticipate=False) for rows in self._lazy):
                return replace(solution, primal=smaller.primal)
        return solution

    def _cost_tolerance(self, solution: Solution) -> float:
        return CURVE_SHARE_OF_GAP * self.gap * abs(solution.objective)

    def decisions(self, solution: Solution, names: Collection[str]) -> dict[str, np.ndarray]:
        """The integers that `solution` gives the named variables."""
        return {name: self.live.decisions(name, solution) for name in names}

    def optimise(
        self,
        label: str,
        fixed: Fixed,
        integer: Collection[str],
        known: Outcome[Solution] | None = None,
        *,
        gap: float | None = None,
        share_of_time: float = 1.0,
        steps: Steps = Steps.ALL,
    ) -> Outcome[Solution]:
        """Close the gap with `fixed` in place, starting from what is `known` about that same problem."""
        gap = self.gap if gap is None else gap
        outcome = replace(known or Outcome(Status.STOPPED), status=Status.STOPPED)
        deadline = self._deadline(share_of_time)
        is_mip = self.live.undecided(fixed, integer) > 0
        if (Steps.DIVE in steps or not is_mip) and not outcome.proves(gap):
            logger.info("%s: solving%s", label, " the relaxation" if is_mip else "")
            relaxed = self.relaxation(fixed, anticipate=is_mip)
            if not relaxed.found:
                return replace(outcome, status=relaxed.status)
            if not self.live.undecided(fixed, integer):  # the relaxation may have brought new integers
                return replace(outcome.improved(relaxed, relaxed.bound), status=Status.SOLVED)
            outcome = outcome.improved(bound=relaxed.bound)
            if not outcome.proves(gap):
                outcome = self._dive(
                    label, fixed, integer, relaxed, outcome, gap, _target(outcome.bound, gap), deadline
                )
        if not steps & (Steps.BRANCH | Steps.REFUTE) and (outcome.incumbent or outcome.proves(gap)):
            return outcome
        effort = Effort.REFUTATION if Steps.REFUTE in steps else Effort.PROOF
        return self._branch(label, fixed, integer, outcome, gap, deadline, effort)

    def _dive(
        self,
        label: str,
        fixed: Fixed,
        integer: Collection[str],
        relaxed: Solution,
        outcome: Outcome[Solution],
        gap: float,
        target: float,
        deadline: float,
    ) -> Outcome[Solution]:
        """Search only among the decisions that the relaxation left fractional or that differ from the incumbent."""
        neighbourhood = dict(fixed)
        for name in integer:
            values, anchor = self.live.values(name, relaxed), self.live.decisions(name, outcome.incumbent or relaxed)
            neighbourhood[name] = np.where(np.abs(values - anchor) <= INTEGRALITY, anchor, np.nan)
        logger.info("%s: diving among %d open decisions", label, self.live.undecided(neighbourhood, integer))
        rough = self.live.solve(
            neighbourhood,
            integer,
            gap=gap,
            seconds=self._until(deadline),
            start=outcome.incumbent,
            target=target,
            effort=Effort.SOLUTION,
        )
        return outcome.improved(self._completed(rough, fixed, integer)) if rough.found else outcome

    def _branch(
        self,
        label: str,
        fixed: Fixed,
        integer: Collection[str],
        outcome: Outcome[Solution],
        gap: float,
        deadline: float,
        effort: Effort,
    ) -> Outcome[Solution]:
        def report(objective: float, bound: float) -> None:
            logger.info(
                "%s: %s", label, progress(min(objective, outcome.objective, outcome.cutoff), max(bound, outcome.bound))
            )

        milp_gap = gap
        while not outcome.proves(gap):
            report(inf, -inf)
            rows = len(self.live.model.constraints)
            rough = self.live.solve(
                fixed,
                integer,
                gap=milp_gap,
                seconds=self._until(deadline),
                start=outcome.incumbent,
                target=_target(outcome.bound, milp_gap),
                cutoff=_proving_bound(outcome.cutoff, gap),
                effort=effort,
                on_progress=report,
            )
            outcome = outcome.improved(self._completed(rough, fixed, integer) if rough.found else None, rough.bound)
            reached_target = rough.found and rough.objective <= _target(outcome.bound, milp_gap)
            if not outcome.proves(gap) and rough.status is not Status.SOLVED and not reached_target:
                self.cut_short |= rough.status is Status.STOPPED
                return replace(outcome, status=rough.status)
            if len(self.live.model.constraints) == rows and not outcome.proves(gap):
                # Nothing is violated, yet the true cost lies just outside the gap: only a finer search helps.
                if milp_gap < gap / 2 or not gap:
                    return replace(outcome, status=Status.SOLVED if outcome.incumbent else Status.FAILED)
                milp_gap = gap * (1 - 2 * CURVE_SHARE_OF_GAP) if milp_gap == gap else gap / 4
        return replace(outcome, status=Status.SOLVED)

    def tightened(self, label: str, outcome: Outcome[Solution]) -> Outcome[Solution]:
        """The outcome of the whole problem, with the bound that the solver's cuts give before any branching."""
        if outcome.proves(self.gap):
            return outcome
        logger.info("%s: %s", label, progress(outcome.objective, outcome.bound))
        seconds = self._until(self._deadline(1.0))
        root = self.live.solve(
            {}, self.live.integers, gap=self.gap, seconds=seconds, start=outcome.incumbent, effort=Effort.BOUND
        )
        return outcome.improved(bound=root.bound)

    def polished(self, label: str, outcome: Outcome[Solution], guide: Solution) -> Outcome[Solution]:
        """The outcome of the whole problem, after a fine search where its solution differs from `guide`."""
        if outcome.proves(self.gap):
            return outcome
        target, deadline = _target(outcome.bound, self.gap), self._deadline(FINE_SHARE_OF_TIME)
        return self._dive(label, {}, self.live.integers, guide, outcome, FINE_SHARE_OF_GAP * self.gap, target, deadline)

    def _deadline(self, share_of_time: float) -> float:
        reserve = min(FINISH_SHARE * self.clock.time_limit, FINISH_SECONDS)
        return self.clock.elapsed + share_of_time * (self.clock.remaining - reserve)

    def _until(self, deadline: float) -> float | None:
        return None if deadline == inf else deadline - self.clock.elapsed

    def _completed(self, rough: Solution, fixed: Fixed, integer: Collection[str]) -> Solution:
        """The best solution with the decisions of `rough` that meets every row."""
        for rows in self._lazy:
            rows.add_violated(rough, self._cost_tolerance(rough), anticipate=False)
        return self.relaxation({**fixed, **self.decisions(rough, integer)}, finish=True)


def _target(bound: float, gap: float) -> float:
    """The objective that `bound` would prove to be within `gap`."""
    return bound / (1 - gap if bound > 0 else 1 + gap) if gap < 1 else -inf


def _proving_bound(objective: float, gap: float) -> float:
    """The bound that would prove `objective` to be within `gap`."""
    return objective - max(gap - _HAIR, 0) * abs(objective) if objective < inf else inf
