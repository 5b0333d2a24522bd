"""The best schedule, what it saves, what its controllers defer, and what each candidate is worth."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf, nan
from typing import Protocol

import numpy as np

from gridopt.algorithms.outcome import Outcome
from gridopt.expansion.decisions import Decisions, Design
from gridopt.expansion.horizon import Horizon
from gridopt.investment.appraisal import USUAL_RANKED, Appraisal
from gridopt.investment.target import Target
from gridopt.solver.solution import Fixed, Solution


class Method(Protocol):
    """A way to find the best design among the schedules that `fixed` admits."""

    decisions: Decisions
    history: list[tuple[float, float]]  # of its last solve: the incumbent's objective and the bound, step by step

    @property
    def relaxes(self) -> bool:
        """Whether its designs leave integers of the operation relaxed, so that their costs are too low."""

    def solve(self, label: str, fixed: Fixed, target: Target, start: Design | None = None) -> Outcome[Design]:
        """`start` is a design that `fixed` admits."""

    def relaxed(self, fixed: Fixed) -> Solution:
        """A bound with the reduced costs of the decisions, both in currency."""


@dataclass
class Choice:
    """Costs are over all periods, with the annuities."""

    schedule: np.ndarray
    best: Outcome[Design]
    without: Outcome[Design]
    appraisal: Appraisal
    is_relaxed: bool  # whether those costs are of a relaxed operation
    history: list[tuple[float, float]] = field(default_factory=list)
    wires_alone: tuple[np.ndarray, float] | None = None  # the best schedule without controllers, and its cost


class Chooser:
    def __init__(self, method: Method, horizon: Horizon, gap: float, operation_gap: Callable[..., float]) -> None:
        """`operation_gap` gives the gap for one schedule, from the costs without and with the plan, if known."""
        self._method, self._decisions, self._horizon = method, method.decisions, horizon
        self._gap, self._operation_gap = gap, operation_gap

    def choose(self, ranked: int | None, is_quick: bool) -> Choice:
        """Unless a solve `is_quick`, candidates are valued one by one only if `ranked` asks for it."""
        method, nothing = self._method, self._horizon.nothing
        none, anything = self._decisions.with_schedule(nothing), self._decisions.with_schedule(nothing + nan)
        without = method.solve("Without investments", none, Target(self._operation_gap()))
        best = method.solve("Choosing the plan", anything, self._target(without), without.incumbent)
        history, gap = method.history, self._operation_gap(without.objective, best.objective)
        if without.incumbent and not without.proves(gap):  # a saving is no surer than the cost that it is measured from
            without = method.solve("Without investments", none, Target(gap), without.incumbent).improved(
                bound=without.bound
            )
            best = best.improved(without.incumbent)
            if best.bound < self._target(without).proving_bound(best.objective):
                best = method.solve("Choosing the plan", anything, self._target(without), best.incumbent).improved(
                    bound=best.bound
                )
        unknown = np.full(len(self._horizon.candidates), nan)
        choice = Choice(
            nothing, best, without, Appraisal(unknown, unknown), method.relaxes, [] if method.relaxes else history
        )
        if best.incumbent:
            choice.schedule = self._decisions.schedule(best.incumbent)
        if best.incumbent and not method.relaxes:
            self._compare_with_wires(choice)
            choice.appraisal = self._appraise(choice, ranked, USUAL_RANKED if is_quick else 0)
        return choice

    def _target(self, without: Outcome[Design]) -> Target:
        return Target(self._gap, without.objective if without.incumbent else nan)

    def _compare_with_wires(self, choice: Choice) -> None:
        """Over several periods, the best schedule without controllers shows what they defer."""
        horizon = self._horizon
        is_device = np.array([candidate.is_device for candidate in horizon.candidates])
        if len(horizon.periods) == 1 or is_device.all() or not is_device.any():
            return
        if not choice.schedule[:, is_device].any():
            choice.wires_alone = choice.schedule, choice.best.objective
            return
        fixed = self._decisions.with_schedule(horizon.nothing, horizon.nothing + np.where(is_device, 0, nan))
        found = self._method.solve("Without controllers", fixed, self._target(choice.without), choice.without.incumbent)
        if found.incumbent and found.bound > -inf:
            choice.wires_alone = self._decisions.schedule(found.incumbent), found.objective
            if found.objective < choice.best.objective:
                choice.best, choice.schedule = choice.best.improved(found.incumbent), choice.wires_alone[0]

    def _appraise(self, choice: Choice, ranked: int | None, usual: int) -> Appraisal:
        """For each candidate, the schedule without it; or with one unit of it, from the earliest period."""
        horizon, decisions, schedule = self._horizon, self._decisions, choice.schedule
        is_built = schedule.sum(axis=0) > 0
        changes = np.where(is_built, -schedule, horizon.earliest)
        annuities = (changes * horizon.charge * horizon.prices).sum(axis=0)
        unchanged = (
            choice.best.objective + annuities
        )  # the objective of each neighbour, if it operated at the same cost
        rise, least = np.full((2, is_built.size), nan)
        relaxed = self._method.relaxed(decisions.with_schedule(schedule, keeps_limits=False))
        if relaxed.reduced_costs is not None:
            slopes = relaxed.reduced_costs[decisions["bought"].labels.values]
            least = relaxed.bound + (slopes * changes).sum(axis=0) - unchanged
        by_promise = np.argsort(least / np.abs(annuities).clip(min=1e-9), kind="stable")
        left_out = by_promise[~is_built[by_promise] & (least[by_promise] < -1e-9 * abs(choice.best.objective))]
        built = np.flatnonzero(is_built)[: usual if ranked is None else None]
        target = Target(self._operation_gap(choice.without.objective, choice.best.objective))
        for number in (*built, *left_out[: usual if ranked is None else ranked]):
            neighbour = decisions.with_schedule(
                schedule + changes * (np.arange(is_built.size) == number), keeps_limits=False
            )
            found = self._method.solve("Valuing a candidate", neighbour, target)
            least[number] = np.fmax(least[number], found.bound - unchanged[number])
            if found.incumbent or (found.bound == inf and is_built[number]):
                rise[number] = found.objective - unchanged[number]
        sign = np.where(is_built, 1.0, -1.0)
        return Appraisal(sign * rise + 0.0, sign * np.where(least == inf, rise, np.fmin(least, rise)) + 0.0)
