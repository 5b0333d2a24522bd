"""One live model for modes that share a placement. Every question is a re-solve with other bounds and costs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf

import numpy as np
import xarray as xr

from gridopt.algorithms.row_generation import INTEGRALITY
from gridopt.model import GridModel, add_reserves
from gridopt.model.angle_flows import AngleFlows
from gridopt.model.generation import add_equipment, add_output
from gridopt.network.network import derived
from gridopt.problems.loadability.blocks import add_load_factor, add_series_modules
from gridopt.problems.loadability.options import LoadabilityOptions
from gridopt.problems.loadability.sites import Sites
from gridopt.solver.live import Fixed, LiveModel
from gridopt.solver.settings import PLAIN_BRANCHING, Clock
from gridopt.solver.solution import Solution, Status

_MOST_LOAD = {"loadability": -np.ones(1)}


@dataclass(frozen=True)
class Point:
    """A placement with its loadability, and a bound on that of any placement within the same budget."""

    counts: np.ndarray | None = None
    alpha: float = -inf
    bound: float = inf

    def proves(self, gap: float) -> bool:
        return self.bound == -inf or self.bound - self.alpha <= max(gap * self.alpha, 1e-9)


class Loading:
    def __init__(self, data: xr.Dataset, sites: Sites, options: LoadabilityOptions, clock: Clock) -> None:
        self.sites, self._gap = sites, options.gap
        self.model = model = GridModel(derived(data.assign(load_p_set=0 * data.load_p_set)))
        add_output(model, commitment=False)
        add_equipment(model)
        add_reserves(model, up=options.reserve_up, down=options.reserve_down)
        add_load_factor(model, data.load_p_set)
        add_series_modules(model, sites.voltage, sites.group)
        AngleFlows(model)
        self._live = LiveModel(model.linopy, options.solver_settings.with_defaults(PLAIN_BRANCHING), clock)

    def _held(self, budget: float, totals: np.ndarray | tuple[np.ndarray, np.ndarray] | None = None) -> Fixed:
        limits: Fixed = {"modules": (self.sites.least, self.sites.most), "budget": (np.zeros(1), np.array([budget]))}
        return limits if totals is None else {**limits, "total": totals}

    def _lp(self, held: Fixed, cost: Mapping[str, np.ndarray] = _MOST_LOAD) -> Solution:
        return self._live.solve(held, cost=cost, seconds=inf, duals=True)

    def _totals(self, solution: Solution) -> np.ndarray:
        return self._live.within_bounds("total", solution)

    def with_counts(self, counts: np.ndarray) -> Solution:
        """The greatest load with these counts, whether or not the lines take them. Its objective is −α."""
        return self._lp({"modules": counts})

    def floor(self, counts: np.ndarray) -> float:
        """The least α at which the modes can run with these counts; inf if there is none."""
        return self._lp({"modules": counts}, {"loadability": np.ones(1)}).objective

    def _improved(self, point: Point, totals: np.ndarray) -> Point:
        counts = self.sites.spread(totals.round())
        alpha = -self.with_counts(counts).objective
        return replace(point, counts=counts, alpha=alpha) if alpha > point.alpha + 1e-12 else point

    def best(self, budget: float, known: Point, seconds: float | None = None) -> Point:
        """The greatest α within `budget` modules per phase. `known` holds a placement and a bound that are valid."""
        point, in_time = known, seconds is None or seconds > 0
        if not point.proves(self._gap):
            relaxed = self._lp(self._held(budget))
            if relaxed.status is not Status.SOLVED:
                return replace(point, bound=-inf) if relaxed.status is Status.INFEASIBLE else point
            point = self._dive(budget, relaxed, replace(point, bound=min(point.bound, -relaxed.objective)))
        if not point.proves(self._gap) and in_time:
            start = None if point.counts is None else self._lp(self._held(budget, self.sites.totals(point.counts)))
            gap, target = 0.999 * self._gap, -point.bound / (1 + 0.999 * self._gap)
            found = self._live.solve(
                self._held(budget), ["total"], gap=gap, cost=_MOST_LOAD, start=start, target=target, seconds=seconds
            )
            point = replace(point, bound=-inf if found.status is Status.INFEASIBLE else min(point.bound, -found.bound))
            point = self._improved(point, self._totals(found)) if found.found else point
        return replace(point, bound=max(point.bound, point.alpha))

    def _dive(self, budget: float, relaxed: Solution, point: Point) -> Point:
        """Round one total after another, the nearest to a whole number first, and let the others make up for it."""
        bounds, rounded_down = (
            np.stack([self.sites.totals(side) for side in (self.sites.least, self.sites.most)]),
            np.floor(self._totals(relaxed) + INTEGRALITY),
        )
        while relaxed.found and -relaxed.objective > point.alpha:
            totals = self._totals(relaxed)
            distance = np.abs(totals - totals.round())
            if distance.max() <= INTEGRALITY:
                return self._improved(point, totals)
            if self._live.clock.expired:
                return self._improved(point, rounded_down)
            group, branches = np.where(distance > INTEGRALITY, distance, inf).argmin(), [bounds.copy(), bounds.copy()]
            branches[0][1, group], branches[1][0, group] = np.floor(totals[group]), np.ceil(totals[group])
            solved = ((self._lp(self._held(budget, (each[0], each[1]))), each) for each in branches)
            relaxed, bounds = min(solved, key=lambda branch: branch[0].objective)
        return point

    def fewest(self, target: float, budget: float, known: np.ndarray | None) -> tuple[np.ndarray | None, float]:
        """The cheapest counts that reach `target`, as `known` does, and a bound on their cost per phase."""
        reaching, cost = {"loadability": (np.array([target]), np.array([inf]))}, {"modules": self.sites.cost}
        bound = self._lp({**self._held(budget), **reaching}, cost).bound
        start = None if known is None else self._lp({"modules": known, **reaching}, cost)
        # Priced by its whole totals, the solver can round its bound up.
        by_total = {"total": self.sites.totals(self.sites.cost) / np.bincount(self.sites.group)}
        found = self._live.solve(
            {**self._held(budget), **reaching}, ["total"], gap=self._gap, cost=by_total, start=start
        )
        if found.status is Status.INFEASIBLE and known is None:
            return None, inf
        counts = self.sites.spread(self._totals(found).round()) if found.found else known
        is_cheaper = known is None or self.sites.cost @ counts < self.sites.cost @ known - 1e-9
        return counts if is_cheaper else known, max(found.bound, bound, 0.0)

    def needed(self, counts: np.ndarray) -> np.ndarray:
        """As few of `counts` as the LP needs for their whole loadability, rounded up."""
        alpha = -self.with_counts(counts).objective
        fewer = self._lp(
            {"modules": (self.sites.least, counts), "loadability": alpha * (1 - 1e-12)}, {"modules": self.sites.cost}
        )
        return self.sites.spread(np.ceil(self._totals(fewer) - 1e-9)) if fewer.found else counts

    def operate(self, counts: np.ndarray, alpha: float) -> Solution:
        """An operation at `alpha` that inserts as little as it can."""
        effort = {name: np.ones(self.model[name].size) for name in ("raising", "lowering")}
        return self._lp({"modules": counts, "loadability": alpha}, effort)
