"""Controls chosen freely for single points. No policy does better there, which bounds every placement cheaply."""

from dataclasses import dataclass, replace
from math import inf

import linopy
import numpy as np

from gridopt.algorithms.outcome import Outcome
from gridopt.model.algebra import numbered, pick, sum_by
from gridopt.problems.robust.affine import ROW_TOLERANCE, Extremes
from gridopt.problems.robust.blocks import Allowances, Goal, add_free_controls
from gridopt.problems.robust.study import RobustStudy
from gridopt.solver.live import LiveModel
from gridopt.solver.settings import PLAIN_BRANCHING, Clock
from gridopt.solver.solution import Status

# At a single point an overload is priced, at this many times the dearest unit, so that duals always point the way.
OVERLOAD_PRICE = 1e3
# Climbs start from this many of the worst overloads, and this many of their ends join the bound in one round.
MAX_STARTS, POINTS_PER_ROUND = 24, 3


@dataclass(frozen=True)
class Response:
    point: np.ndarray
    score: float
    controls: np.ndarray
    duals: np.ndarray
    overloaded: bool


class Recourse:
    """The best controls for one point."""

    def __init__(self, study: RobustStudy, goal: Goal, clock: Clock) -> None:
        self._limits, model = study.limits, linopy.Model()
        price = min(goal.overload, OVERLOAD_PRICE * max(np.abs(self._limits.of_control[-1]).max(), 1))
        counts = (0 * study.sites.sizes, study.sites.sizes)
        allowances = Allowances(model, self._limits, replace(goal, overload=price, shifter=0), counts, inf)
        add_free_controls(model, self._limits, allowances, None)
        self._rows = model.constraints["limits"].labels.values.ravel()
        self._live = LiveModel(model, study.options.solver_settings, clock)
        self._can_overload = "overload" in model.variables

    def at(self, point: np.ndarray, counts: np.ndarray) -> Response | None:
        fixed = {"point": point} | ({"shifters": 1.0 * counts} if counts.size else {})
        solution = self._live.solve(fixed, seconds=inf, duals=True)
        if solution.duals is None:
            return None
        overloaded = self._can_overload and self._live.within_bounds("overload", solution).max() > ROW_TOLERANCE
        controls = self._live.within_bounds("controls", solution)
        return Response(point, solution.objective, controls, solution.duals[self._rows], bool(overloaded))

    def climb(self, point: np.ndarray, counts: np.ndarray, extremes: Extremes) -> Response | None:
        """The score is convex in the point, so the vertex that its gradient points to is no better."""
        best = self.at(point, counts)
        while best and (higher := self.at(extremes.farthest(-best.duals @ self._limits.of_point), counts)):
            if higher.score <= best.score + ROW_TOLERANCE * max(abs(best.score), 1):
                break
            best = higher
        return best


@dataclass(frozen=True)
class Placement:
    counts: np.ndarray
    score: float  # at the worst known points, without the shifters' cost
    objective: float


class MasterProblem:
    """The placement that does best at the worst points known so far, and is not ruled out by a placement tried."""

    def __init__(self, study: RobustStudy, goal: Goal, clock: Clock, extremes: Extremes, starts: np.ndarray) -> None:
        self._study, self._goal, self._clock, self._extremes = study, goal, clock, extremes
        self._recourse = Recourse(study, goal, clock)
        self._starts, self._points = list(starts[:MAX_STARTS]), [study.subspace.typical]
        self._active = study.limits.line < 0
        self._tried: list[tuple[np.ndarray, float]] = []
        freest = self._recourse.at(study.subspace.typical, study.sites.sizes)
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
        margin = max(self._study.options.gap, ROW_TOLERANCE) * abs(score) + ROW_TOLERANCE
        learnt, last_score = 0, inf
        for end in sorted(ends, key=lambda end: -end.score):
            if not (score + margin < end.score < last_score - margin and learnt < POINTS_PER_ROUND):
                continue
            is_new = not any(np.allclose(end.point, known) for known in self._points)
            if is_new or (~self._active & (end.duals != 0)).any():
                learnt += 1
            if is_new:
                self._points.append(end.point)
            self._active |= end.duals != 0
            last_score = end.score
        return learnt > 0

    def propose(self, shifter_price: float, gap: float) -> Outcome[Placement]:
        study, model = self._study, linopy.Model()
        sizes, limits = study.sites.sizes, study.limits.rows(self._active)
        goal = replace(self._goal, shifter=shifter_price)
        allowances = Allowances(model, limits, goal, (0 * sizes, sizes), study.max_devices)
        add_free_controls(model, limits, allowances, np.array(self._points))
        self._add_what_was_tried(model, allowances.score)
        live = LiveModel(model, study.options.solver_settings.with_defaults(PLAIN_BRANCHING), self._clock)
        solution = live.solve({}, live.integers, gap=gap)
        if solution.status is not Status.SOLVED:
            return Outcome[Placement](solution.status, bound=solution.bound).settled
        counts = live.within_bounds("shifters", solution).round().astype(int)
        score = solution.objective - shifter_price * counts.sum()
        return Outcome(solution.status, Placement(counts, score, solution.objective), solution.bound)

    def _add_what_was_tried(self, model: linopy.Model, score: linopy.LinearExpression) -> None:
        """score ≥ known − (known − floor)·(shifters beyond those tried). Each line of a site is a slot of its own."""
        sizes, shifters = self._study.sites.sizes, model.variables["shifters"]
        site = np.repeat(np.arange(sizes.size), sizes)
        rank = np.arange(site.size) - np.searchsorted(site, site)
        site_of_slot = numbered(site, "slot")
        taken = model.add_variables(0, 1, coords=site_of_slot.coords, name="taken", integer=True)
        model.add_constraints(sum_by(taken, site_of_slot, shifters.indexes["site"]) == shifters, name="slots")
        if rank.any():
            later = numbered(np.flatnonzero(rank), "pair")
            model.add_constraints(pick(taken, later - 1, "slot") >= pick(taken, later, "slot"), name="in_order")
        if not self._tried:
            return
        counts, known = (np.array(part) for part in zip(*self._tried, strict=True))
        is_feasible = np.isfinite(known)
        # Where a placement had no policy, the row says that there is at least one more shifter.
        worth = numbered(np.where(is_feasible, (known - self._floor).clip(min=0), 1.0), "tried")
        beyond = taken @ numbered(rank >= counts[:, site], "tried", "slot")
        rhs = numbered(np.where(is_feasible, known, 1.0), "tried")
        model.add_constraints(worth * beyond + numbered(is_feasible, "tried") * score >= rhs, name="tried")
