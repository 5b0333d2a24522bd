"""Solves a model whose rows are added only as solutions violate them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import inf
from typing import Protocol

import numpy as np

from gridopt.algorithms.branch_and_cut.live import LiveSearch, Posed
from gridopt.algorithms.job import Follower, Job, Steps
from gridopt.algorithms.outcome import Outcome, proving_bound
from gridopt.algorithms.windows import Windows
from gridopt.solver.live import LiveModel
from gridopt.solver.solution import Basis, Effort, Fixed, Solution, Status, relative_gap
from gridopt.tolerances import INTEGRALITY

# While searching, lazily built cost curves may undercount by this share of the gap.
CURVE_SHARE_OF_GAP = 0.1
# A search for the last savings goes on to this share of the gap, or of the time left.
FINE_SHARE_OF_GAP, FINE_SHARE_OF_TIME = 0.02, 0.25
# A MILP leaves this share of a time limit, up to these seconds, for turning its solution into a result.
FINISH_SHARE, FINISH_SECONDS = 0.1, 2.0
# A dive that missing rows have misled is repeated, up to this many dives in all.
MAX_DIVES = 3
# With fewer open decisions than this, the solver's own branching is the faster.
MIN_FOR_CUTTING = 150
# A search that is only for a bound has this many nodes, and none once it is within this many times the gap.
NODES_FOR_A_BOUND, NEAR_ENOUGH = 1, 2.5
# A cost that decides between equal solutions: small, yet far above the solver's tolerance on reduced costs.
_TIE_BREAK = 1e-4


class LazyRows(Protocol):
    def add_violated(self, solution: Solution, cost_tolerance: float, anticipate: bool) -> int:
        """Add the rows that `solution` violates, and count them. With `anticipate`, also those it comes near."""

    def missing_cost(self, solution: Solution) -> float:
        """How much the objective of `solution` undercounts, for want of rows."""


class Search:
    def __init__(
        self,
        live: LiveModel,
        lazy: Sequence[LazyRows],
        gap: float,
        units: Collection[str] = (),
        last_resorts: Collection[str] = (),
    ) -> None:
        """`units` names the integers that suit `branch_and_cut`: each belongs to one of many units that share rows.

        `last_resorts` names variables such as shed load. The search for solutions leaves them out where the relaxation
        does without them, which makes its rows much shorter.
        """
        self.live, self.clock, self.gap = live, live.clock, gap
        self._lazy, self._units, self._last_resorts = lazy, units, last_resorts
        self.windows: Windows | None = None  # if given, `optimise` proves no more than the relaxation does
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
        follower: Follower | None = None,
    ) -> Outcome[Solution]:
        """Close the gap with `fixed` in place, starting from what is `known` about that same problem."""
        gap = self.gap if gap is None else gap
        job = Job(label, fixed, integer, gap, self._deadline(share_of_time), Steps.ASIDE not in steps, follower)
        outcome = replace(known or Outcome(Status.STOPPED), status=Status.STOPPED)
        if self.windows and Steps.AT_ONCE not in steps and self.live.undecided(fixed, integer):
            relaxed = self.relaxation(fixed, anticipate=True)
            if not relaxed.found:
                return replace(outcome, status=relaxed.status)
            outcome = outcome.improved(bound=relaxed.bound)
            alone = partial(self._optimised, outcome=Outcome[Solution](), steps=steps | Steps.DIVE)
            if found := self.windows.solution(job, relaxed, alone, partial(self.relaxation, finish=True)):
                return replace(outcome.improved(found), status=Status.SOLVED)
        return self._optimised(job, outcome, steps)

    def _optimised(self, job: Job, outcome: Outcome[Solution], steps: Steps) -> Outcome[Solution]:
        fixed, integer, gap = job.fixed, job.integer, job.gap
        is_mip, proves = self.live.undecided(fixed, integer) > 0, bool(steps & (Steps.BRANCH | Steps.REFUTE))
        will_cut, root = Steps.BRANCH in steps and self.has_many_units(fixed, integer), None
        if (Steps.DIVE in steps or not is_mip) and not outcome.proves(gap):
            job.say("solving the relaxation" if is_mip else "solving")
            relaxed = self.relaxation(fixed, anticipate=is_mip)
            if not relaxed.found:
                return replace(outcome, status=relaxed.status)
            if not self.live.undecided(fixed, integer):  # the relaxation may have brought new integers
                return replace(outcome.improved(relaxed, relaxed.bound), status=Status.SOLVED)
            outcome = outcome.improved(bound=relaxed.bound)
            if not outcome.proves(gap):
                root = self.live.basis()[0] if will_cut else None
                outcome = self._dive(job, relaxed, outcome, _target(outcome.bound, gap))
        if will_cut:
            # A caller that gives an incumbent and wants no dive has sought solutions already.
            seeks = Steps.DIVE in steps or not outcome.incumbent
            outcome = self._branch_and_cut(job, outcome, root, seeks=seeks)
        if not proves and (outcome.incumbent or outcome.proves(gap)):
            return outcome
        return self._branch(job, outcome, Effort.REFUTATION if Steps.REFUTE in steps else Effort.PROOF)

    def has_many_units(self, fixed: Fixed, integer: Collection[str]) -> bool:
        """Whether `branch_and_cut` goes first. The solver's own branching then gets only what that gives up."""
        units = [name for name in integer if name in self._units]
        return bool(units) and self.live.undecided(fixed, units) >= MIN_FOR_CUTTING

    def _dive(self, job: Job, relaxed: Solution, outcome: Outcome[Solution], target: float) -> Outcome[Solution]:
        """Search only among the decisions that the relaxation left fractional or that differ from the incumbent.

        If the decisions break limits that had no rows, and so cost much more than they seemed to, it searches again.
        """
        for _ in range(MAX_DIVES):
            neighbourhood, rows = self._neighbourhood(job, relaxed, outcome.incumbent), len(self.live.model.constraints)
            job.say(f"diving among {self.live.undecided(neighbourhood, job.integer)} open decisions")
            rough = self.live.solve(
                neighbourhood,
                job.integer,
                gap=job.gap,
                seconds=self._until(job.deadline),
                start=outcome.incumbent,
                target=target,
                effort=Effort.SOLUTION,
            )
            if not rough.found:
                break
            completed = self._completed(job, rough)
            outcome = outcome.improved(completed)
            has_new_rows = len(self.live.model.constraints) > rows
            was_misled = has_new_rows and relative_gap(completed.objective, rough.objective) > job.gap
            if not was_misled or outcome.proves(job.gap):
                break
        return outcome

    def _neighbourhood(self, job: Job, relaxed: Solution, incumbent: Solution | None) -> Fixed:
        held = dict(job.fixed)
        for name in job.integer:
            values, anchor = self.live.values(name, relaxed), self.live.decisions(name, incumbent or relaxed)
            held[name] = np.where(np.abs(values - anchor) <= INTEGRALITY, anchor, np.nan)
        for name in self._last_resorts:
            used = sum(self.live.values(name, each) for each in (relaxed, incumbent or relaxed))
            held.setdefault(name, np.where(used > 0, np.nan, 0.0))
        return held

    def _branch_and_cut(
        self,
        job: Job,
        outcome: Outcome[Solution],
        root: Basis | None = None,
        *,
        seeks: bool,
        max_nodes: float = inf,
        enough: float = 0.0,
    ) -> Outcome[Solution]:
        clock, next_report = self.clock.until(job.deadline), 0.0

        def report(state: Outcome[Solution]) -> None:
            nonlocal next_report
            if clock.elapsed >= next_report:
                next_report = clock.elapsed + 1
                job.report(state)

        following = [job.follower.name] if job.follower else []
        posed = Posed(
            self.live, job.fixed, job.integer, following, self._last_resorts, partial(self._completed, job), root
        )
        outcome = LiveSearch(posed, job.gap, clock, report).run(
            outcome, seeks=seeks, max_nodes=max_nodes, enough=enough
        )
        self.clock.in_solver += clock.in_solver
        return outcome

    def _branch(self, job: Job, outcome: Outcome[Solution], effort: Effort) -> Outcome[Solution]:
        def report(objective: float, bound: float) -> None:
            # A solution of the solver's may yet violate a lazy row.
            job.report(
                replace(outcome, cutoff=min(outcome.cutoff, inf if self._lazy else objective)).improved(bound=bound)
            )

        gap = milp_gap = job.gap
        while not outcome.proves(gap):
            job.report(outcome)
            rows = len(self.live.model.constraints)
            rough = self.live.solve(
                job.fixed,
                job.integer,
                gap=milp_gap,
                seconds=self._until(job.deadline),
                start=outcome.incumbent,
                target=_target(outcome.bound, milp_gap),
                cutoff=proving_bound(outcome.cutoff, gap),
                effort=effort,
                on_progress=report,
            )
            outcome = outcome.improved(self._completed(job, rough) if rough.found else None, rough.bound)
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
        """The outcome of the whole problem, with the bound that cuts give with little or no branching."""
        if outcome.proves(self.gap) or self.windows:
            return outcome
        job = Job(label, {}, self.live.integers, self.gap, self._deadline(1.0))
        if self.has_many_units({}, job.integer):
            return self._branch_and_cut(
                job, outcome, seeks=False, max_nodes=NODES_FOR_A_BOUND, enough=NEAR_ENOUGH * job.gap
            )
        job.report(outcome)
        root = self.live.solve(
            {},
            job.integer,
            gap=job.gap,
            seconds=self._until(job.deadline),
            start=outcome.incumbent,
            effort=Effort.BOUND,
        )
        return outcome.improved(bound=root.bound)

    def polished(self, label: str, outcome: Outcome[Solution], guide: Solution) -> Outcome[Solution]:
        """The outcome of the whole problem, after a fine search where its solution differs from `guide`."""
        if outcome.proves(self.gap):
            return outcome
        job = Job(label, {}, self.live.integers, FINE_SHARE_OF_GAP * self.gap, self._deadline(FINE_SHARE_OF_TIME))
        return self._dive(job, guide, outcome, _target(outcome.bound, self.gap))

    def _deadline(self, share_of_time: float) -> float:
        reserve = min(FINISH_SHARE * self.clock.time_limit, FINISH_SECONDS)
        return self.clock.elapsed + share_of_time * (self.clock.remaining - reserve)

    def _until(self, deadline: float) -> float | None:
        return None if deadline == inf else deadline - self.clock.elapsed

    def _completed(self, job: Job, rough: Solution) -> Solution:
        """The best solution with the decisions of `rough` that meets every row."""
        for rows in self._lazy:
            rows.add_violated(rough, self._cost_tolerance(rough), anticipate=False)
        decided = {**job.fixed, **self.decisions(rough, job.integer)}
        return job.follower.solve(decided, rough) if job.follower else self.relaxation(decided, finish=True)


def _target(bound: float, gap: float) -> float:
    """The objective that `bound` would prove to be within `gap`."""
    return bound / (1 - gap if bound > 0 else 1 + gap) if gap < 1 else -inf
