"""Controls chosen freely for single points. No policy does better there, which bounds every placement cheaply."""

from dataclasses import dataclass, replace
from math import inf

import linopy
import numpy as np
import pandas as pd
from scipy import sparse

from gridopt.model.algebra import combine
from gridopt.model.rows import add_rows
from gridopt.problems.robust.affine import TOLERANCE, Extremes
from gridopt.problems.robust.blocks import Allowances, Goal, add_free_controls
from gridopt.problems.robust.setting import Setting
from gridopt.solver.live import LiveModel
from gridopt.solver.settings import PLAIN_BRANCHING, Clock
from gridopt.solver.solution import Status

# At a single point an overload is priced, at this many times the dearest unit, so that duals always point the way.
OVERLOAD_PRICE = 1e3
# Climbs start from this many of the worst overloads, and this many of their ends join the bound in one round.
MOST_STARTS, POINTS_PER_ROUND = 24, 3


@dataclass(frozen=True)
class Response:
    point: np.ndarray
    score: float
    controls: np.ndarray
    duals: np.ndarray
    overloaded: bool


class Recourse:
    """The best controls for one point."""

    def __init__(self, setting: Setting, goal: Goal, clock: Clock) -> None:
        self._limits, model = setting.limits, linopy.Model()
        price = min(goal.overload, OVERLOAD_PRICE * max(np.abs(self._limits.of_control[-1]).max(), 1))
        counts = (0 * setting.sites.sizes, setting.sites.sizes)
        allowances = Allowances(model, self._limits, replace(goal, overload=price, shifter=0), counts, inf)
        add_free_controls(model, self._limits, allowances, None)
        self._rows = model.constraints["limits"].labels.values.ravel()
        self._live = LiveModel(model, setting.options.solver_settings, clock)
        self._can_overload = "overload" in model.variables

    def at(self, point: np.ndarray, counts: np.ndarray) -> Response | None:
        held = {"point": point} | ({"shifters": 1.0 * counts} if counts.size else {})
        solution = self._live.solve(held, seconds=inf, duals=True)
        if solution.duals is None:
            return None
        overloaded = self._can_overload and self._live.within_bounds("overload", solution).max() > TOLERANCE
        controls = self._live.within_bounds("controls", solution)
        return Response(point, solution.objective, controls, solution.duals[self._rows], bool(overloaded))

    def climb(self, point: np.ndarray, counts: np.ndarray, extremes: Extremes) -> Response | None:
        """The score is convex in the point, so the vertex that its gradient points to is no better."""
        best = self.at(point, counts)
        while best and (higher := self.at(extremes.farthest(-best.duals @ self._limits.of_point), counts)):
            if higher.score <= best.score + TOLERANCE * max(abs(best.score), 1):
                break
            best = higher
        return best


@dataclass(frozen=True)
class Proposal:
    status: Status
    bound: float
    counts: np.ndarray | None = None
    score: float = inf


class Proposer:
    """The placement that does best at the worst points known so far, and is not ruled out by a placement tried."""

    def __init__(self, setting: Setting, goal: Goal, clock: Clock, extremes: Extremes, starts: np.ndarray) -> None:
        self._setting, self._goal, self._clock, self._extremes = setting, goal, clock, extremes
        self._recourse = Recourse(setting, goal, clock)
        self._starts, self._points = list(starts[:MOST_STARTS]), [setting.subspace.typical]
        self._active = setting.limits.line < 0
        self._tried: list[tuple[np.ndarray, float]] = []
        freest = self._recourse.at(setting.subspace.typical, setting.sites.sizes)
        assert freest
        self._floor = freest.score
        self._active |= freest.duals != 0

    def rule_out(self, counts: np.ndarray, score: float) -> None:
        """No placement within `counts` scores below `score`."""
        self._tried.append((counts, score))

    def refute(self, counts: np.ndarray, score: float) -> bool:
        """Look for points at which the placement does worse than `score`, and keep them."""
        ends = []
        for start in [*self._points, *self._starts]:
            if not self._clock.expired and (end := self._recourse.climb(start, counts, self._extremes)):
                ends.append(end)
        margin, learnt, last = max(self._setting.options.gap, TOLERANCE) * abs(score) + TOLERANCE, 0, inf
        for end in sorted(ends, key=lambda end: -end.score):
            if score + margin < end.score < last - margin and learnt < POINTS_PER_ROUND:
                is_new = not any(np.allclose(end.point, known) for known in self._points)
                learnt, last = learnt + int(is_new or (~self._active & (end.duals != 0)).any()), end.score
                self._points += [end.point] * is_new
                self._active |= end.duals != 0
        return learnt > 0

    def propose(self, shifter_price: float, gap: float) -> Proposal:
        setting, model = self._setting, linopy.Model()
        sizes, limits = setting.sites.sizes, setting.limits.rows(self._active)
        goal = replace(self._goal, shifter=shifter_price)
        allowances = Allowances(model, limits, goal, (0 * sizes, sizes), setting.most_devices)
        add_free_controls(model, limits, allowances, np.array(self._points))
        self._add_what_was_tried(model, allowances.score)
        live = LiveModel(model, setting.options.solver_settings.with_defaults(PLAIN_BRANCHING), self._clock)
        solution = live.solve({}, live.integers, gap=gap)
        if solution.status is not Status.SOLVED:
            return Proposal(solution.status, inf if solution.status is Status.INFEASIBLE else solution.bound)
        counts = live.within_bounds("shifters", solution).round().astype(int)
        return Proposal(solution.status, solution.bound, counts, solution.objective - shifter_price * counts.sum())

    def _add_what_was_tried(self, model: linopy.Model, score: linopy.LinearExpression) -> None:
        """score ≥ known − (known − floor)·(shifters beyond those tried). Each line of a site is a slot of its own."""
        sizes = self._setting.sites.sizes
        site = np.repeat(np.arange(sizes.size), sizes)
        rank = np.arange(site.size) - np.searchsorted(site, site)
        slots = pd.RangeIndex(site.size, name="slot")
        taken = model.add_variables(0, 1, coords=[slots], name="taken", integer=True)
        shifters, pick = model.variables["shifters"], sparse.eye_array(site.size, format="csr")
        members = sparse.csr_array((np.ones(site.size), (site, slots)))
        add_rows("slots", [(1, combine(members, taken, "slot", shifters.indexes["site"])), (-1, shifters)], "=")
        if (later := np.flatnonzero(rank)).size:
            in_order = combine(pick[later - 1] - pick[later], taken, "slot", pd.RangeIndex(later.size, name="pair"))
            add_rows("in_order", [(1, in_order)], ">=")
        if self._tried:
            counts, known = (np.array(part) for part in zip(*self._tried, strict=True))
            tried, feasible = pd.RangeIndex(known.size, name="tried"), np.isfinite(known)
            worth = np.where(feasible, (known - self._floor).clip(min=0), 1.0)
            beyond = combine(sparse.csr_array((rank >= counts[:, site]) * worth[:, None]), taken, "slot", tried)
            add_rows("tried", [(1, beyond), (1.0 * feasible, score)], ">=", np.where(feasible, known, 1.0))
