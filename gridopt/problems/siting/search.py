"""Ranks single sites, and then chooses several."""

import logging
from dataclasses import dataclass
from math import inf

import numpy as np

from gridopt.assets import VariableReactance
from gridopt.operations.spec import OperationSpec
from gridopt.problems.siting.bench import Bench
from gridopt.problems.siting.options import SitingOptions
from gridopt.problems.siting.screening import Tangent
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)

# Sites on one bench, over all its snapshots; more make each solve slower, and fewer make more models to build.
BENCH_SIZE, FEWEST_ON_A_BENCH, MOST_ON_A_BENCH = 240, 6, 40
# Sites squared times snapshots that the MILP of several devices can hold, as each site's flow is a dense row.
MOST_ENTRIES = 1_500_000
# Each stage may leave this share of the gap.
SHARE_OF_GAP = 0.25


@dataclass
class Ranking:
    """Over (device, line): the operating cost with that device alone, or NaN; and a bound on it."""

    cost: np.ndarray
    bound: np.ndarray


def rank(
    spec: OperationSpec, sites: np.ndarray, tangent: Tangent, without: float, options: SitingOptions, clock: Clock
) -> Ranking:
    """Sites are tried from the most promising, until none that is left could be among its kind's best."""
    data, gap = spec.network.data, SHARE_OF_GAP * options.gap
    bound = np.where(sites, tangent.base - tangent.alone, np.nan)
    useless = sites & (bound >= without - 1e-9 * abs(without)) if without < inf else ~np.ones_like(sites)
    ranking, tried = Ranking(np.where(useless, without, np.nan), bound), useless | ~sites
    most = int(np.clip(BENCH_SIZE // (data.sizes["scenario"] * data.sizes["time"]), FEWEST_ON_A_BENCH, MOST_ON_A_BENCH))
    for number, device in enumerate(spec.devices):
        # Even an idle reactance has a direction to branch on after each outage, so each gets a bench of its own.
        size = 1 if spec.security and isinstance(device, VariableReactance) else most

        def cutoff(number: int = number) -> float:
            best = np.sort(np.nan_to_num(ranking.cost[number], nan=without, posinf=inf))[
                : max(options.ranked_sites, 1)
            ][-1]
            return best - gap * abs(best) if best < inf else inf

        while (left := np.flatnonzero(~tried[number] & (bound[number] < cutoff()))).size and not clock.expired:
            logger.info(
                "Ranking %s: at most %d sites left",
                device.kind,
                left.size,
                extra={"progress": (tried.sum(), tried.sum() + left.size)},
            )
            lines, batch = left[np.argsort(bound[number, left], kind="stable")][:size], np.zeros_like(sites)
            batch[number, lines] = True
            bench = Bench(spec, batch, options.solver_settings, clock, gap)
            for line in lines:
                if bound[number, line] < cutoff() and not clock.expired:
                    outcome = bench.try_out(batch & (np.arange(sites.shape[1]) == line), cutoff())
                    tried[number, line], bound[number, line] = True, max(bound[number, line], outcome.bound)
                    if (
                        outcome.best
                        and outcome.objective - outcome.bound <= max(gap * abs(outcome.objective), 1e-6) * 1.01
                    ):
                        ranking.cost[number, line] = min(outcome.objective, without)
    return ranking


@dataclass(frozen=True)
class Choice:
    placed: np.ndarray
    objective: float  # with the devices' own cost
    bound: float


def best_single(ranking: Ranking, prices: np.ndarray, without: tuple[float, float], count: int) -> Choice:
    """`without` is the cost without devices, and its bound."""
    total, placed = np.nan_to_num(ranking.cost + prices, nan=inf, posinf=inf), np.zeros(prices.shape, dtype=bool)
    if not count or not total.size:
        return Choice(placed, *without)
    bound = min(without[1], np.nan_to_num(ranking.bound + prices, nan=inf, posinf=inf, neginf=-inf).min())
    if total.min() >= without[0] - 1e-9 * abs(np.nan_to_num(without[0], posinf=0)):
        return Choice(placed, without[0], bound)
    placed.flat[total.argmin()] = True
    return Choice(placed, total.min(), bound)


def best_several(
    spec: OperationSpec,
    sites: np.ndarray,
    tangent: Tangent,
    ranking: Ranking,
    prices: np.ndarray,
    single: Choice,
    options: SitingOptions,
    clock: Clock,
) -> Choice:
    """One MILP over the sites that the tangent cannot rule out; or over the best of them, if they are too many."""
    data, gain = spec.network.data, np.where(sites, tangent.together - prices, -inf)
    others = np.sort(gain.clip(min=0), axis=None)[::-1][: options.count - 1].sum()
    with_site = np.where(sites, tangent.base - np.where(sites, gain, 0) - others, inf)
    hopeful = (with_site < single.objective) | single.placed
    most = max(int(np.sqrt(MOST_ENTRIES / (data.sizes["scenario"] * data.sizes["time"]))), 2 * options.count)
    promise = np.lexsort(
        [
            each.ravel()
            for each in (
                ranking.bound + prices,
                np.nan_to_num(ranking.cost + prices, nan=inf),
                ~single.placed,
                ~hopeful,
            )
        ]
    )
    kept = hopeful & (np.argsort(promise).reshape(sites.shape) < most)
    beyond = with_site[~kept].min(initial=inf)
    if (kept != hopeful).any():
        logger.warning(
            "Of %d sites that might help, the best %d are combined; the bound allows for the rest. "
            "Narrow candidates to close it.",
            hopeful.sum(),
            most,
        )
    if not kept.any():
        return Choice(single.placed, single.objective, min(single.bound, beyond))
    # Devices that cost nothing are charged a little, so that none is placed in vain.
    tie_break_cost = (
        0.1 * SHARE_OF_GAP * options.gap * abs(np.nan_to_num(single.objective, posinf=0)) / options.count + 1e-7
    )
    bench = Bench(
        spec, kept, options.solver_settings, clock, SHARE_OF_GAP * options.gap, options.count, prices + tie_break_cost
    )
    outcome, placed = bench.choose(bench.try_out(single.placed).best if single.objective < inf else None)
    objective, bound = (
        outcome.objective - tie_break_cost * placed.sum(),
        min(outcome.bound - tie_break_cost * options.count, beyond),
    )
    bound = max(bound, tangent.base - np.sort(gain.clip(min=0), axis=None)[::-1][: options.count].sum())
    return (
        Choice(placed, objective, bound)
        if objective < single.objective - tie_break_cost
        else Choice(single.placed, single.objective, bound)
    )
