"""Ranks each kind of device alone on each line, from the most promising site down."""

import logging
from dataclasses import dataclass, replace
from math import inf

import numpy as np
from scipy import sparse

from gridopt.algorithms.best_first import best_first
from gridopt.algorithms.outcome import Outcome
from gridopt.assets import VariableReactance
from gridopt.assets.controller import Controller
from gridopt.assets.device import Device
from gridopt.investment.blocks import Form
from gridopt.investment.catalogue import Offer
from gridopt.investment.ledger import Ledger
from gridopt.operations.horizon import spec_of_portion
from gridopt.operations.spec import OperationSpec, build
from gridopt.operations.subproblem import Subproblem
from gridopt.solver.settings import PLAIN_BRANCHING, Clock
from gridopt.solver.solution import ABSOLUTE_GAP, ROUND_OFF, Solution

logger = logging.getLogger(__name__)

# Sites in one model, over all its snapshots; more make each solve slower, and fewer make more models to build.
SITE_SNAPSHOTS_PER_MODEL, MIN_SITES_PER_MODEL, MAX_SITES_PER_MODEL = 240, 6, 40


@dataclass
class Ranking:
    """By unit of the catalogue: the operating cost with that device alone, or NaN; and a bound on it."""

    cost: np.ndarray
    bound: np.ndarray


def rank(ledger: Ledger, ranked_sites: int, gap: float, clock: Clock) -> Ranking:
    """The ledger learns each cost that is found. `gap` is that of each site's operation."""
    catalogue = ledger.catalogue
    without = ledger[catalogue.nothing].cost
    bound = ledger.cuts.pools[0].around(catalogue.nothing, sparse.eye_array(catalogue.units.size, format="csc"))
    is_useless = bound >= without - ROUND_OFF * abs(without) if without < inf else catalogue.nothing
    ranking = Ranking(np.where(is_useless, without, np.nan), bound)
    for offer in catalogue.offers:
        _Kind(ledger, offer, ranking, ranked_sites, gap, clock).rank()
    return ranking


class _Kind:
    """The sites of one kind are tried until none that is left could be among its best.

    Where commitment rolls, that would take too long. The sites are then tried with commitment relaxed, which bounds
    their cost, and only the best of them are operated.
    """

    def __init__(self, ledger: Ledger, offer: Offer, ranking: Ranking, ranked: int, gap: float, clock: Clock) -> None:
        assert isinstance(offer.investment, Controller)
        self._ledger, self._offer, self._device = ledger, offer, offer.investment.device
        self._ranked, self._gap, self._clock = max(ranked, 1), gap, clock
        own = slice(offer.units[0], offer.units[-1] + 1)
        self._cost, self._bound = ranking.cost[own], ranking.bound[own]
        self._rolls, nothing = bool(ledger.options.horizon), ledger[ledger.catalogue.nothing]
        self._spec = replace(ledger.catalogue.spec, relaxes_commitment=self._rolls)
        self._without = nothing.relaxed if self._rolls and nothing.relaxed is not None else nothing.cost

    def _cutoff(self) -> float:
        costs = np.sort(np.append(np.where(np.isnan(self._cost), self._without, self._cost), self._without))
        last_ranked = costs[: self._ranked][-1]
        return last_ranked - self._gap * abs(last_ranked) if last_ranked < inf else inf

    def rank(self) -> None:
        holds_reactances = self._ledger.catalogue.spec_with(self._plan(0)).holds_reactances
        if not (self._rolls and holds_reactances):
            self._try_all(holds_reactances)
        if self._rolls:
            self._operate_the_best()

    def _try_all(self, holds_reactances: bool) -> None:
        batch_size = SITE_SNAPSHOTS_PER_MODEL // self._ledger.base.cost.size
        batch_size = min(max(batch_size, MIN_SITES_PER_MODEL), MAX_SITES_PER_MODEL)
        if self._ledger.catalogue.spec.security and isinstance(self._device, VariableReactance):
            batch_size = 1  # even an idle reactance has a direction to branch on after each outage
        tried, kind = 0, self._device.kind
        for sites, left in best_first(np.where(np.isnan(self._cost), self._bound, np.nan), self._cutoff, batch_size):
            if self._clock.expired:
                break
            logger.info("Ranking %s: at most %d sites left", kind, left, extra={"progress": (tried, tried + left)})
            tried += sites.size
            if holds_reactances:
                self._operate(sites, "exact")
            else:
                self._try(sites)

    def _operate_the_best(self) -> None:
        """A site that saves nothing with commitment relaxed is passed over."""
        best = np.argsort(self._bound, kind="stable")[: self._ranked]
        best = best[self._bound[best] < self._without * (1 - ROUND_OFF * np.sign(self._without))]
        self._cost[:] = np.nan
        self._operate(best, "sfde")

    def _plan(self, sites: np.ndarray | int) -> np.ndarray:
        plan = self._ledger.catalogue.nothing
        plan[self._offer.units[sites]] = True
        return plan

    def _try(self, sites: np.ndarray) -> None:
        """Part by part of the horizon. A site drops out once its bound, in the parts solved and left, is too high."""
        ledger, lines = self._ledger, [self._offer.candidates[site].site for site in sites]
        bounds = np.array([ledger.cuts.pools[0].highest(self._plan(site))[0] for site in sites])
        parts, elsewhere = self._parts(sites)
        costs = np.full(sites.size, elsewhere)
        for number, (spec, periods) in enumerate(parts):
            model = _SiteModel(spec, self._device.on(lines), ledger, self._gap, self._clock)
            for row, site in enumerate(sites):
                if self._bound[site] >= self._cutoff() or self._clock.expired:
                    costs[row] = inf
                    continue
                rest = np.delete(bounds[row], periods).sum()
                outcome = model.try_out(lines[row], self._cutoff() - rest)
                here = max(outcome.bound, bounds[row, periods].sum())
                bounds[row, periods] = here / periods.size
                self._bound[site] = max(self._bound[site], rest + here)
                costs[row] += outcome.objective
                if number + 1 == len(parts):
                    self._record(site, costs[row])
            if (costs == inf).all() and (self._bound[sites] >= self._cutoff()).all():
                break

    def _operate(self, sites: np.ndarray, method: str) -> None:
        """Rolling windows, and a reactance that holds its setting, give a heuristic's cost whatever gap that leaves."""
        without = self._ledger[self._ledger.catalogue.nothing].cost
        for site in sites:
            if self._clock.expired:
                break
            self._ledger.operate(self._plan(site), method, self._gap, self._clock)
            entry = self._ledger[self._plan(site)]
            self._bound[site] = max(self._bound[site], entry.bound)
            if entry.cost < inf:
                self._cost[site] = min(entry.cost, without)

    def _parts(self, sites: np.ndarray) -> tuple[list[tuple[OperationSpec, np.ndarray]], float]:
        """What to solve, each with its periods; and the cost of the snapshots in which none of the sites can help."""
        ledger = self._ledger
        spec, passes = replace(self._spec, known_limits=ledger.passes.limits), ledger.passes
        known = ledger.known_costs(self._plan(sites))[0]
        if known is None or known.size <= SITE_SNAPSHOTS_PER_MODEL or not np.isnan(known).any():
            return [(self._spec, np.unique(passes.periods(passes.is_coupled)))], 0.0
        portions = passes.portions(self._plan(sites), Form.RELAXED, False, np.isnan(known))
        return [(spec_of_portion(spec, each), passes.snapshots_of(each)) for each in portions], float(np.nansum(known))

    def _record(self, site: int, cost: float) -> None:
        entry = self._ledger[self._plan(site)]
        entry.bound = max(entry.bound, self._bound[site])
        if cost < inf and cost - self._bound[site] <= 1.01 * max(self._gap * abs(cost), ABSOLUTE_GAP):
            self._cost[site] = min(cost, self._without)
            if not self._rolls:
                entry.methods += ("sfde", "exact")
                self._ledger.record(self._plan(site), self._cost[site])


class _SiteModel:
    """One live model with a device on each of some lines, of which any can be tried."""

    def __init__(self, spec: OperationSpec, device: Device, ledger: Ledger, gap: float, clock: Clock) -> None:
        self._kind, self._lines = device.kind, spec.network.data.indexes["line"]
        model = build(replace(spec, devices=[device], max_built=1))
        self._subproblem = Subproblem(model, ledger.options.solver_settings.with_defaults(PLAIN_BRANCHING), clock, gap)

    def try_out(self, line: str, cutoff: float) -> Outcome[Solution]:
        """The least cost with the device on that line alone; or only a bound, if that reaches `cutoff`."""
        fixed = self._subproblem.idle(but={self._kind: self._lines == line})
        return self._subproblem.solve("Trying a site", fixed, cutoff)
