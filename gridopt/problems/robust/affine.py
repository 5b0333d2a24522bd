"""The best affine policy for a placement of shifters, or for a relaxation of it."""

from dataclasses import dataclass, replace
from math import inf

import linopy
import numpy as np

from gridopt.errors import InputError
from gridopt.problems.robust.blocks import AffineControls, Allowances, Goal, Limits, Polytope, add_point
from gridopt.problems.robust.setting import Setting
from gridopt.solver.live import LiveModel
from gridopt.solver.settings import Clock, SolverSettings
from gridopt.solver.solution import Solution, Status

# A row may be passed by this much (MW, degrees or currency).
TOLERANCE = 1e-6
# Among policies with the same worst case, the one that costs least at the mean sample wins, by this share of the gap.
MEAN_SHARE_OF_GAP = 0.1
# Cutting planes converge quickly on this many components, and their size does not grow with the set's dimension.
FEW_COMPONENTS = 6
# Entries beyond which the dual form does not fit in a few GB.
MOST_ENTRIES = 2e7
# The dual form is dense: the interior-point method is ten times faster on it than the simplex method.
INTERIOR = {"solver": "ipm", "run_crossover": "choose"}


class Extremes:
    """Maximises linear functions over the polytope, each from the basis of the last."""

    def __init__(self, polytope: Polytope, settings: SolverSettings, clock: Clock) -> None:
        model = linopy.Model()
        model.add_objective(0 * add_point(model, polytope).sum())
        self._live = LiveModel(model, settings, clock)

    def farthest(self, direction: np.ndarray) -> np.ndarray:
        scaled = direction / max(np.abs(direction).max(), TOLERANCE)
        return self._live.within_bounds("point", self._live.solve({}, cost={"point": -scaled}, seconds=inf, duals=True))

    def excess(self, slopes: np.ndarray, room: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """max slope·z − room for each row, and where; −inf for a row that even the cube does not break."""
        excess, points = np.full(room.size, -inf), np.zeros(slopes.shape)
        for row in np.flatnonzero(np.abs(slopes).sum(axis=1) > room):
            points[row] = self.farthest(slopes[row])
            excess[row] = slopes[row] @ points[row] - room[row]
        return excess, points


@dataclass(frozen=True)
class Trial:
    """`bound` is on the objective. The rest is there only if a policy was found."""

    status: Status
    bound: float = -inf
    counts: np.ndarray | None = None  # shifters at each site; fractions in a relaxation
    gain: np.ndarray | None = None  # (control, component)
    offset: np.ndarray | None = None
    score: float = inf  # the objective without the shifters' cost
    worst_point: np.ndarray | None = None
    overload: np.ndarray | None = None  # by row


class Policies:
    """A line's row enters a model only once some policy has broken it, and is then kept for the next placements."""

    def __init__(self, setting: Setting, goal: Goal, clock: Clock) -> None:
        self._setting, self._goal, self._clock = setting, goal, clock
        limits, self._settings = setting.limits, setting.options.solver_settings
        self._watched = setting.subspace.watched(setting.options.components)
        self._mean_weight = MEAN_SHARE_OF_GAP * min(setting.options.gap, 1e-4) * goal.cost
        self.extremes = Extremes(setting.subspace.polytope, self._settings, clock)
        excess, points = self.extremes.excess(limits.of_point, np.where(limits.line >= 0, limits.limit, inf))
        self.overloads = points[np.argsort(-excess)[: (excess > 0).sum()]]  # without any action, worst first
        self._active = (limits.line < 0) | (excess > 0)
        self._cuts = np.flatnonzero(excess > 0), points[excess > 0]

    def best(self, least: np.ndarray, most: np.ndarray, cutoff: float = inf) -> Trial:
        """With any fraction from `least` to `most` shifters at each site. It gives up once `cutoff` is beyond reach."""
        few = self._watched.sum() <= FEW_COMPONENTS < self._watched.size
        cannot_dualise = not self._watched.all() and self._dual_entries(self._active) > MOST_ENTRIES
        return (self._by_cuts if few or cannot_dualise else self._by_duality)(least, most, cutoff)

    def whole_model(self, least: np.ndarray, most: np.ndarray) -> Trial:
        """Equation 14: every row, and whole shifters."""
        limits = self._setting.limits.at_sites(most > 0)
        live = self._dualised(
            limits, self._setting.limits.rows_of_sites(most > 0), least, most, {"mip_lp_solver": "ipm"}
        )
        solution = live.solve({}, live.integers, gap=self._setting.options.gap)
        if not solution.found:
            return Trial(solution.status, solution.bound)
        trial = self._tested(live, solution, limits, most > 0, solution.bound)[0]
        assert trial.counts is not None
        return replace(trial, counts=trial.counts.round())

    def _dual_entries(self, rows: np.ndarray) -> int:
        return int(rows.sum()) * 2 * self._setting.subspace.polytope.facets.size

    def _model(self, limits: Limits, least: np.ndarray, most: np.ndarray) -> tuple[linopy.Model, AffineControls]:
        model, kept = linopy.Model(), most > 0
        allowances = Allowances(model, limits, self._goal, (least[kept], most[kept]), self._setting.most_devices)
        return model, AffineControls(model, limits, allowances, self._watched)

    def _dualised(self, limits: Limits, rows: np.ndarray, least: np.ndarray, most: np.ndarray, own: dict) -> LiveModel:
        if self._dual_entries(rows) > MOST_ENTRIES:
            raise InputError(
                f"Policies on all {self._watched.size} dimensions of the set are too large to optimise. "
                'Set components to a few, with method "exact" or "greedy".'
            )
        model, controls = self._model(limits, least, most)
        controls.hold_everywhere(limits.rows(rows), self._setting.subspace.polytope)
        return LiveModel(model, self._settings.with_defaults(own), self._clock)

    def _solve(self, live: LiveModel, limits: Limits) -> tuple[Solution, float]:
        """The solution, and a bound without the mean cost: that is no more than the worst."""
        prices = self._mean_weight * limits.of_control[-1]
        solution = live.solve(
            {}, cost_perturbation={"offset": prices, "gain": np.outer(prices, self._setting.subspace.typical)}
        )
        return solution, min(solution.bound, solution.bound / (1 + self._mean_weight))

    def _by_duality(self, least: np.ndarray, most: np.ndarray, cutoff: float) -> Trial:
        limits, bound = self._setting.limits.at_sites(most > 0), -inf
        while True:
            rows = self._active & self._setting.limits.rows_of_sites(most > 0)
            live = self._dualised(limits, rows, least, most, INTERIOR)
            solution, found = self._solve(live, limits)
            if not solution.found or (bound := found) >= cutoff:
                return Trial(solution.status, inf if solution.status is Status.INFEASIBLE else bound)
            trial, excess, _ = self._tested(live, solution, limits, most > 0, bound)
            if not (broken := (excess > TOLERANCE) & ~self._active).any():
                return trial
            self._active |= broken

    def _by_cuts(self, least: np.ndarray, most: np.ndarray, cutoff: float) -> Trial:
        limits, bound = self._setting.limits.at_sites(most > 0), -inf
        in_use = self._setting.limits.rows_of_sites(most > 0)
        model, controls = self._model(limits, least, most)
        own = in_use & (limits.line < 0)
        controls.hold_at(limits.rows(own), np.tile(self._setting.subspace.typical, (own.sum(), 1)))
        rows, points = (part[in_use[self._cuts[0]]] for part in self._cuts)
        live, laid = LiveModel(model, self._settings, self._clock), []
        while True:
            if rows.size:
                controls.hold_at(limits.rows(rows), points)
                laid.append((rows, points))
            solution, found = self._solve(live, limits)
            if not solution.found or (bound := found) >= cutoff:
                return Trial(solution.status, inf if solution.status is Status.INFEASIBLE else bound)
            trial, excess, points = self._tested(live, solution, limits, most > 0, bound)
            excess[-1] -= self._mean_weight * abs(trial.score)
            if not (rows := np.flatnonzero(excess > TOLERANCE)).size:
                self._keep_tight_cuts(laid, limits, trial)
                return trial
            points = points[rows]

    def _keep_tight_cuts(self, laid: list, limits: Limits, trial: Trial) -> None:
        """The cuts that hold this policy in place start the next placement, and often rule it out at once."""
        assert trial.gain is not None
        if laid:
            rows, points = (np.concatenate(part) for part in zip(*laid, strict=True))
            reached = ((limits.of_point + self._setting.limits.of_control @ trial.gain)[rows] * points).sum(axis=1)
            order = np.lexsort((-reached, rows))
            rank = np.arange(rows.size) - np.searchsorted(rows[order], rows[order])
            chosen = order[rank < 2 * (self._watched.sum() + 1)]
            self._cuts = rows[chosen], points[chosen]

    def _tested(
        self, live: LiveModel, solution: Solution, limits: Limits, kept: np.ndarray, bound: float
    ) -> tuple[Trial, np.ndarray, np.ndarray]:
        """The solution's policy at its true worst, and by how much and where it breaks each row."""

        def value(name: str, absent: int = 0) -> np.ndarray:
            return live.within_bounds(name, solution) if name in live.model.variables else np.zeros(absent)

        everything, columns = self._setting.limits, np.concatenate([np.ones(limits.units, dtype=bool), kept])
        gain, offset, counts = np.zeros((columns.size, self._watched.size)), np.zeros(columns.size), np.zeros(kept.size)
        gain[columns], offset[columns] = value("gain").reshape(columns.sum(), -1), value("offset")
        counts[kept], overload = value("shifters"), np.append(value("overload", limits.line.max() + 1), 0)[limits.line]
        allowed = overload + np.append(counts, 0)[everything.site] * limits.max_angle
        allowed[-1] = value("worst_case_cost")[0] if self._goal.cost else inf
        slopes, room = limits.of_point + everything.of_control @ gain, limits.limit - everything.of_control @ offset
        excess, points = self.extremes.excess(slopes, room + allowed)
        worst = self.extremes.farthest(slopes[-1])
        score = slopes[-1] @ worst - room[-1] if self._goal.cost else value("overload").sum()
        return Trial(solution.status, bound, counts, gain, offset, float(score), worst, overload), excess, points
