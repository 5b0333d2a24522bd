"""The best affine policy for a placement of shifters, or for a relaxation of it."""

from dataclasses import dataclass, replace
from math import inf

import linopy
import numpy as np

from gridopt.algorithms.outcome import Outcome
from gridopt.errors import InputError
from gridopt.problems.robust.blocks import AffineControls, Allowances, Goal, Limits, Polytope, add_point
from gridopt.problems.robust.study import RobustStudy
from gridopt.solver.live import LiveModel
from gridopt.solver.settings import Clock, SolverSettings
from gridopt.solver.solution import Solution

# A row may be passed by this much (MW, degrees or currency).
ROW_TOLERANCE = 1e-6
# Among policies with the same worst case, the one that costs least at the mean sample wins, by this share of the gap.
MEAN_SHARE_OF_GAP = 0.1
# Cutting planes converge quickly on this many components, and their size does not grow with the set's dimension.
FEW_COMPONENTS = 6
# Entries beyond which the dual form does not fit in a few GB.
MAX_DUAL_ENTRIES = 2e7
# The dual form is dense: the interior-point method is ten times faster on it than the simplex method.
INTERIOR = {"solver": "ipm", "run_crossover": "choose"}


class Extremes:
    """Maximises linear functions over the polytope, each from the basis of the last."""

    def __init__(self, polytope: Polytope, settings: SolverSettings, clock: Clock) -> None:
        model = linopy.Model()
        model.add_objective(0 * add_point(model, polytope).sum())
        self._live = LiveModel(model, settings, clock)

    def farthest(self, direction: np.ndarray) -> np.ndarray:
        scaled = direction / max(np.abs(direction).max(), ROW_TOLERANCE)
        return self._live.within_bounds("point", self._live.solve({}, cost={"point": -scaled}, seconds=inf, duals=True))

    def excess(self, slopes: np.ndarray, rhs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """max slope·z − rhs for each row, and where; −inf for a row that even the cube does not break."""
        excess, points = np.full(rhs.size, -inf), np.zeros(slopes.shape)
        for row in np.flatnonzero(np.abs(slopes).sum(axis=1) > rhs):
            points[row] = self.farthest(slopes[row])
            excess[row] = slopes[row] @ points[row] - rhs[row]
        return excess, points


@dataclass(frozen=True)
class AffinePolicy:
    counts: np.ndarray  # shifters at each site; fractions in a relaxation
    gain: np.ndarray  # (control, component)
    offset: np.ndarray
    score: float  # the objective without the shifters' cost
    shifter_price: float
    worst_point: np.ndarray
    overload: np.ndarray  # by row

    @property
    def objective(self) -> float:
        return self.score + self.shifter_price * float(self.counts.sum())


class Policies:
    """A line's row enters a model only once some policy has broken it, and is then kept for the next placements."""

    def __init__(self, study: RobustStudy, goal: Goal, clock: Clock) -> None:
        self._study, self._goal, self._clock = study, goal, clock
        limits, self._settings = study.limits, study.options.solver_settings
        self._watched = study.subspace.watched(study.options.components)
        self._mean_weight = MEAN_SHARE_OF_GAP * min(study.options.gap, 1e-4) * goal.cost
        self.extremes = Extremes(study.subspace.polytope, self._settings, clock)
        excess, points = self.extremes.excess(limits.of_point, np.where(limits.line >= 0, limits.limit, inf))
        self.overloads = points[np.argsort(-excess)[: (excess > 0).sum()]]  # without any action, worst first
        self._active = (limits.line < 0) | (excess > 0)
        self._cuts = np.flatnonzero(excess > 0), points[excess > 0]

    def best(self, lower: np.ndarray, upper: np.ndarray, cutoff: float = inf) -> Outcome[AffinePolicy]:
        """With any fraction from `lower` to `upper` shifters at each site. It gives up at a bound of `cutoff`."""
        few = self._watched.sum() <= FEW_COMPONENTS < self._watched.size
        cannot_dualise = not self._watched.all() and self._dual_entries(self._active) > MAX_DUAL_ENTRIES
        return (self._by_cuts if few or cannot_dualise else self._by_duality)(lower, upper, cutoff)

    def direct_milp(self, lower: np.ndarray, upper: np.ndarray) -> Outcome[AffinePolicy]:
        """Equation 14: every row, and integer shifters."""
        limits = self._study.limits.at_sites(upper > 0)
        live = self._dualised(
            limits, self._study.limits.rows_of_sites(upper > 0), lower, upper, {"mip_lp_solver": "ipm"}
        )
        solution = live.solve({}, live.integers, gap=self._study.options.gap)
        if not solution.found:
            return Outcome[AffinePolicy](solution.status, bound=solution.bound).settled
        policy, _, _ = self._tested(live, solution, limits, upper > 0)
        return Outcome(solution.status, replace(policy, counts=policy.counts.round()), solution.bound)

    def _dual_entries(self, rows: np.ndarray) -> int:
        return int(rows.sum()) * 2 * self._study.subspace.polytope.facets.size

    def _model(self, limits: Limits, lower: np.ndarray, upper: np.ndarray) -> tuple[linopy.Model, AffineControls]:
        model, kept = linopy.Model(), upper > 0
        allowances = Allowances(model, limits, self._goal, (lower[kept], upper[kept]), self._study.max_devices)
        return model, AffineControls(model, limits, allowances, self._watched)

    def _dualised(self, limits: Limits, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray, own: dict) -> LiveModel:
        if self._dual_entries(rows) > MAX_DUAL_ENTRIES:
            raise InputError(
                f"Policies on all {self._watched.size} dimensions of the set are too large to optimise. "
                'Set components to a few, with method "exact" or "greedy".'
            )
        model, controls = self._model(limits, lower, upper)
        controls.hold_everywhere(limits.rows(rows), self._study.subspace.polytope)
        return LiveModel(model, self._settings.with_defaults(own), self._clock)

    def _solve(self, live: LiveModel, limits: Limits) -> tuple[Solution, float]:
        """The solution, and a bound without the mean cost: that is no more than the worst."""
        prices = self._mean_weight * limits.of_control[-1]
        solution = live.solve(
            {}, cost_perturbation={"offset": prices, "gain": np.outer(prices, self._study.subspace.typical)}
        )
        return solution, min(solution.bound, solution.bound / (1 + self._mean_weight))

    def _by_duality(self, lower: np.ndarray, upper: np.ndarray, cutoff: float) -> Outcome[AffinePolicy]:
        limits, bound = self._study.limits.at_sites(upper > 0), -inf
        while True:
            rows = self._active & self._study.limits.rows_of_sites(upper > 0)
            live = self._dualised(limits, rows, lower, upper, INTERIOR)
            solution, found = self._solve(live, limits)
            if not solution.found or (bound := found) >= cutoff:
                return Outcome[AffinePolicy](solution.status, bound=bound).settled
            policy, excess, _ = self._tested(live, solution, limits, upper > 0)
            if not (broken := (excess > ROW_TOLERANCE) & ~self._active).any():
                return Outcome(solution.status, policy, bound)
            self._active |= broken

    def _by_cuts(self, lower: np.ndarray, upper: np.ndarray, cutoff: float) -> Outcome[AffinePolicy]:
        limits, bound = self._study.limits.at_sites(upper > 0), -inf
        in_use = self._study.limits.rows_of_sites(upper > 0)
        model, controls = self._model(limits, lower, upper)
        own = in_use & (limits.line < 0)
        controls.hold_at(limits.rows(own), np.tile(self._study.subspace.typical, (own.sum(), 1)))
        rows, points = (part[in_use[self._cuts[0]]] for part in self._cuts)
        live, added = LiveModel(model, self._settings, self._clock), []
        while True:
            if rows.size:
                controls.hold_at(limits.rows(rows), points)
                added.append((rows, points))
            solution, found = self._solve(live, limits)
            if not solution.found or (bound := found) >= cutoff:
                return Outcome[AffinePolicy](solution.status, bound=bound).settled
            policy, excess, points = self._tested(live, solution, limits, upper > 0)
            excess[-1] -= self._mean_weight * abs(policy.score)
            if not (rows := np.flatnonzero(excess > ROW_TOLERANCE)).size:
                self._keep_tight_cuts(added, limits, policy)
                return Outcome(solution.status, policy, bound)
            points = points[rows]

    def _keep_tight_cuts(self, added: list, limits: Limits, policy: AffinePolicy) -> None:
        """The cuts that hold this policy in place start the next placement, and often rule it out at once."""
        if added:
            rows, points = (np.concatenate(part) for part in zip(*added, strict=True))
            reached = ((limits.of_point + self._study.limits.of_control @ policy.gain)[rows] * points).sum(axis=1)
            order = np.lexsort((-reached, rows))
            rank = np.arange(rows.size) - np.searchsorted(rows[order], rows[order])
            chosen = order[rank < 2 * (self._watched.sum() + 1)]
            self._cuts = rows[chosen], points[chosen]

    def _tested(
        self, live: LiveModel, solution: Solution, limits: Limits, kept: np.ndarray
    ) -> tuple[AffinePolicy, np.ndarray, np.ndarray]:
        """The solution's policy at its true worst, and by how much and where it breaks each row."""

        def value(name: str, absent: int = 0) -> np.ndarray:
            return live.within_bounds(name, solution) if name in live.model.variables else np.zeros(absent)

        of_control = self._study.limits.of_control  # at all sites
        columns = np.concatenate([np.ones(limits.units, dtype=bool), kept])
        gain, offset = np.zeros((columns.size, self._watched.size)), np.zeros(columns.size)
        gain[columns] = value("gain").reshape(columns.sum(), -1)
        offset[columns] = value("offset")
        counts = np.zeros(kept.size)
        counts[kept] = value("shifters")

        # A row of no line, or of no site, has the position −1, where a 0 is appended.
        overload = np.append(value("overload", limits.line.max() + 1), 0)[limits.line]
        allowance = overload + np.append(counts, 0)[self._study.limits.site] * limits.max_angle
        allowance[-1] = value("worst_case_cost")[0] if self._goal.cost else inf
        slopes = limits.of_point + of_control @ gain
        rhs = limits.limit - of_control @ offset
        excess, points = self.extremes.excess(slopes, rhs + allowance)
        worst = self.extremes.farthest(slopes[-1])
        score = slopes[-1] @ worst - rhs[-1] if self._goal.cost else value("overload").sum()
        return AffinePolicy(counts, gain, offset, float(score), self._goal.shifter, worst, overload), excess, points
