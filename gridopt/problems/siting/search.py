"""Ranks single sites, and then chooses several."""

import logging
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from gridopt.algorithms.best_first import best_first
from gridopt.algorithms.outcome import Outcome
from gridopt.assets import VariableReactance
from gridopt.operations.spec import OperationSpec
from gridopt.problems.siting.candidates import CandidateModel
from gridopt.problems.siting.options import SitingOptions
from gridopt.problems.siting.screening import ScreeningBound
from gridopt.solver.settings import Clock
from gridopt.solver.solution import ABSOLUTE_GAP, ROUND_OFF

logger = logging.getLogger(__name__)

# Sites in one model, over all its snapshots; more make each solve slower, and fewer make more models to build.
SITE_SNAPSHOTS_PER_MODEL, MIN_SITES_PER_MODEL, MAX_SITES_PER_MODEL = 240, 6, 40
# Sites squared times snapshots that the MILP of several devices can hold, as each site's flow is a dense row.
MAX_MILP_ENTRIES = 1_500_000
# Each stage may leave this share of the gap.
STAGE_SHARE_OF_GAP = 0.25


@dataclass
class Ranking:
    """Over (device, line): the operating cost with that device alone, or NaN; and a bound on it."""

    cost: np.ndarray
    bound: np.ndarray


@dataclass(frozen=True)
class Placement:
    placed: np.ndarray  # (device, line)
    objective: float  # with the devices' own cost


def rank(
    spec: OperationSpec,
    sites: np.ndarray,
    screening: ScreeningBound,
    without: float,
    options: SitingOptions,
    clock: Clock,
) -> Ranking:
    """`without` is the cost without devices."""
    bound = np.where(sites, screening.base - screening.alone, np.nan)
    is_useless = bound >= _just_below(without) if without < inf else np.zeros_like(sites)
    ranking = Ranking(np.where(is_useless, without, np.nan), bound)
    for kind in range(len(spec.devices)):
        _rank_kind(spec, kind, ranking, without, options, clock)
    return ranking


def _just_below(cost: float) -> float:
    return cost - ROUND_OFF * abs(cost) if cost < inf else inf


def _rank_kind(
    spec: OperationSpec, kind: int, ranking: Ranking, without: float, options: SitingOptions, clock: Clock
) -> None:
    """Sites are tried from the most promising, until none that is left could be among the kind's best."""
    cost, bound, gap = ranking.cost[kind], ranking.bound[kind], STAGE_SHARE_OF_GAP * options.gap
    device, sizes = spec.devices[kind], spec.network.data.sizes
    batch_size = SITE_SNAPSHOTS_PER_MODEL // (sizes["scenario"] * sizes["time"])
    batch_size = min(max(batch_size, MIN_SITES_PER_MODEL), MAX_SITES_PER_MODEL)
    if spec.security and isinstance(device, VariableReactance):
        batch_size = 1  # even an idle reactance has a direction to branch on after each outage

    def cutoff() -> float:
        costs = np.sort(np.where(np.isnan(cost), without, cost))
        last_ranked = costs[: max(options.ranked_sites, 1)][-1]
        return last_ranked - gap * abs(last_ranked) if last_ranked < inf else inf

    def only(lines: np.ndarray) -> np.ndarray:
        chosen = np.zeros(ranking.cost.shape, dtype=bool)
        chosen[kind, lines] = True
        return chosen

    tried = 0
    for lines, left in best_first(np.where(np.isnan(cost), bound, np.nan), cutoff, batch_size):
        if clock.expired:
            break
        logger.info("Ranking %s: at most %d sites left", device.kind, left, extra={"progress": (tried, tried + left)})
        tried += lines.size
        model = CandidateModel(spec, only(lines), options.solver_settings, clock, gap)
        for line in lines:
            if bound[line] >= cutoff() or clock.expired:
                continue
            outcome = model.try_out(only(line), cutoff())
            bound[line] = max(bound[line], outcome.bound)
            tolerance = 1.01 * max(gap * abs(outcome.objective), ABSOLUTE_GAP)
            if outcome.incumbent and outcome.objective - outcome.bound <= tolerance:
                cost[line] = min(outcome.objective, without)


def best_single(ranking: Ranking, prices: np.ndarray, without: Outcome[Placement], count: int) -> Outcome[Placement]:
    """The best of the ranked sites, if it beats `without`, which is the outcome with no device."""
    if not count or not prices.size:
        return without
    totals = _or_infinite(ranking.cost + prices)
    outcome = replace(without, bound=min(without.bound, _or_infinite(ranking.bound + prices).min()))
    if totals.min() >= _just_below(without.objective):
        return outcome
    placed = np.zeros(prices.shape, dtype=bool)
    placed.flat[totals.argmin()] = True
    return outcome.improved(Placement(placed, totals.min()))


def _or_infinite(costs: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(costs), inf, costs)


def best_several(
    spec: OperationSpec,
    sites: np.ndarray,
    screening: ScreeningBound,
    ranking: Ranking,
    prices: np.ndarray,
    single: Outcome[Placement],
    options: SitingOptions,
    clock: Clock,
) -> Outcome[Placement]:
    """One MILP over the sites that screening cannot rule out; or over the best of them, if they are too many."""
    max_gain = np.where(sites, screening.together - prices, 0)
    greatest_gains = np.sort(max_gain.clip(min=0), axis=None)[::-1][: options.count]
    gain_of_others = greatest_gains[: options.count - 1].sum()
    bound_with_site = np.where(sites, screening.base - max_gain - gain_of_others, inf)
    start = single.incumbent.placed if single.incumbent else np.zeros_like(sites)
    kept = _sites_to_combine(spec, (bound_with_site < single.objective) | start, start, ranking, prices, options.count)
    bound_of_the_rest = bound_with_site[~kept].min(initial=inf)
    if not kept.any():
        return replace(single, bound=min(single.bound, bound_of_the_rest))

    # Devices that cost nothing are charged a little, so that none is placed in vain.
    gap = STAGE_SHARE_OF_GAP * options.gap
    scale = abs(single.objective) if single.incumbent else 0.0
    tie_break_cost = 0.1 * gap * scale / options.count + 1e-7
    model = CandidateModel(spec, kept, options.solver_settings, clock, gap, options.count, prices + tie_break_cost)
    chosen = model.choose(model.try_out(start).incumbent if single.incumbent else None)

    bound = min(chosen.bound - tie_break_cost * options.count, bound_of_the_rest)
    outcome = replace(single, bound=max(bound, screening.base - greatest_gains.sum()))
    if chosen.incumbent is None:
        return outcome
    placed = model.placed(chosen.incumbent)
    objective = chosen.objective - tie_break_cost * placed.sum()
    return outcome.improved(Placement(placed, objective)) if objective < single.objective - tie_break_cost else outcome


def _sites_to_combine(
    spec: OperationSpec, hopeful: np.ndarray, start: np.ndarray, ranking: Ranking, prices: np.ndarray, count: int
) -> np.ndarray:
    """As many of the `hopeful` sites as one MILP can hold: those of `start`, and then by their cost alone."""
    sizes = spec.network.data.sizes
    max_sites = max(int(np.sqrt(MAX_MILP_ENTRIES / (sizes["scenario"] * sizes["time"]))), 2 * count)
    last_key_first = (ranking.bound + prices, _or_infinite(ranking.cost + prices), ~start, ~hopeful)
    order = np.lexsort([key.ravel() for key in last_key_first])
    kept = hopeful & (np.argsort(order).reshape(hopeful.shape) < max_sites)
    if (kept != hopeful).any():
        logger.warning(
            "Of %d sites that might help, the best %d are combined; the bound allows for the rest. "
            "Narrow candidates to close it.",
            hopeful.sum(),
            max_sites,
        )
    return kept
