"""One live model for modes that share a placement. Every question is a re-solve with other bounds and costs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf

import numpy as np
import xarray as xr

from gridopt.algorithms.outcome import Outcome
from gridopt.model import GridModel, add_reserves
from gridopt.model.angle_flows import AngleFlows
from gridopt.model.generation import add_equipment, add_output
from gridopt.network.network import derived
from gridopt.problems.loadability.blocks import add_load_factor, add_series_modules
from gridopt.problems.loadability.options import LoadabilityOptions
from gridopt.problems.loadability.sites import Sites
from gridopt.solver.live import LiveModel
from gridopt.solver.settings import PLAIN_BRANCHING, Clock
from gridopt.solver.solution import Fixed, Solution, Status
from gridopt.tolerances import INTEGRALITY

_MAXIMISE_LOAD = {"loadability": -np.ones(1)}


@dataclass(frozen=True)
class Allocation:
    """Modules per phase on each line, and their loadability. Searches minimise, so the objective is −α."""

    counts: np.ndarray
    alpha: float

    @property
    def objective(self) -> float:
        return -self.alpha


def is_within_gap(alpha: float, max_alpha: float, gap: float) -> bool:
    """Whether the bound `max_alpha` proves `alpha`. It is −inf if no loadability is feasible."""
    return max_alpha == -inf or max_alpha - alpha <= max(gap * alpha, 1e-9)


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

    def _within(self, budget: float, totals: np.ndarray | tuple[np.ndarray, np.ndarray] | None = None) -> Fixed:
        limits: Fixed = {"modules": (self.sites.lower, self.sites.upper), "budget": (np.zeros(1), np.array([budget]))}
        return limits if totals is None else {**limits, "total": totals}

    def _lp(self, fixed: Fixed, cost: Mapping[str, np.ndarray] = _MAXIMISE_LOAD) -> Solution:
        return self._live.solve(fixed, cost=cost, seconds=inf, duals=True)

    def _totals(self, solution: Solution) -> np.ndarray:
        return self._live.within_bounds("total", solution)

    def with_counts(self, counts: np.ndarray) -> Solution:
        """The greatest load with these counts, whether or not the lines take them. Its objective is −α."""
        return self._lp({"modules": counts})

    def floor(self, counts: np.ndarray) -> float:
        """The least α at which the modes can run with these counts; inf if there is none."""
        return self._lp({"modules": counts}, {"loadability": np.ones(1)}).objective

    def _improved(self, known: Outcome[Allocation], totals: np.ndarray) -> Outcome[Allocation]:
        counts = self.sites.spread(totals.round())
        objective = self.with_counts(counts).objective
        return known.improved(Allocation(counts, -objective)) if objective < known.objective - 1e-12 else known

    def _is_proven(self, known: Outcome[Allocation]) -> bool:
        return is_within_gap(-known.objective, -known.bound, self._gap)

    def best(self, budget: float, known: Outcome[Allocation], seconds: float | None = None) -> Outcome[Allocation]:
        """The greatest α within `budget` modules per phase. What is `known` must be valid for that budget."""
        if not self._is_proven(known):
            relaxed = self._lp(self._within(budget))
            if relaxed.status is not Status.SOLVED:
                return known.improved(bound=inf) if relaxed.status is Status.INFEASIBLE else known
            known = self._dive(budget, relaxed, known.improved(bound=relaxed.objective))
        if not self._is_proven(known) and (seconds is None or seconds > 0):
            known = self._branch(budget, known, seconds)
        return replace(known, bound=min(known.bound, known.objective))

    def _branch(self, budget: float, known: Outcome[Allocation], seconds: float | None) -> Outcome[Allocation]:
        start = None
        if known.incumbent:
            start = self._lp(self._within(budget, self.sites.totals(known.incumbent.counts)))
        gap = 0.999 * self._gap
        target = known.bound / (1 + gap)
        found = self._live.solve(
            self._within(budget), ["total"], gap=gap, cost=_MAXIMISE_LOAD, start=start, target=target, seconds=seconds
        )
        known = known.improved(bound=inf if found.status is Status.INFEASIBLE else found.bound)
        return self._improved(known, self._totals(found)) if found.found else known

    def _dive(self, budget: float, relaxed: Solution, known: Outcome[Allocation]) -> Outcome[Allocation]:
        """Round one total after another, the nearest to an integer first, and let the others make up for it."""
        bounds = np.stack([self.sites.totals(self.sites.lower), self.sites.totals(self.sites.upper)])
        rounded_down = np.floor(self._totals(relaxed) + INTEGRALITY)
        while relaxed.found and relaxed.objective < known.objective:
            totals = self._totals(relaxed)
            distance = np.abs(totals - totals.round())
            if distance.max() <= INTEGRALITY:
                return self._improved(known, totals)
            if self._live.clock.expired:
                return self._improved(known, rounded_down)
            group = np.where(distance > INTEGRALITY, distance, inf).argmin()
            down, up = bounds.copy(), bounds.copy()
            down[1, group] = np.floor(totals[group])
            up[0, group] = np.ceil(totals[group])
            branches = [(self._lp(self._within(budget, (each[0], each[1]))), each) for each in (down, up)]
            relaxed, bounds = min(branches, key=lambda branch: branch[0].objective)
        return known

    def fewest(self, target: float, budget: float, known: np.ndarray | None) -> tuple[np.ndarray | None, float]:
        """The cheapest counts that reach `target`, as `known` does, and a bound on their cost per phase."""
        reaching, cost = {"loadability": (np.array([target]), np.array([inf]))}, {"modules": self.sites.cost}
        bound = self._lp({**self._within(budget), **reaching}, cost).bound
        start = None if known is None else self._lp({"modules": known, **reaching}, cost)
        # Priced by its integer totals, the solver can round its bound up.
        by_total = {"total": self.sites.totals(self.sites.cost) / np.bincount(self.sites.group)}
        found = self._live.solve(
            {**self._within(budget), **reaching}, ["total"], gap=self._gap, cost=by_total, start=start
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
            {"modules": (self.sites.lower, counts), "loadability": alpha * (1 - 1e-12)}, {"modules": self.sites.cost}
        )
        return self.sites.spread(np.ceil(self._totals(fewer) - 1e-9)) if fewer.found else counts

    def operate(self, counts: np.ndarray, alpha: float) -> Solution:
        """An operation at `alpha` that inserts as little as it can."""
        cost = {name: np.ones(self.model[name].size) for name in ("raising", "lowering")}
        return self._lp({"modules": counts, "loadability": alpha}, cost)
