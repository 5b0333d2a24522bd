"""The paper's steps, over groups of modes that each have a placement of their own."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from gridopt.errors import InputError, NoSolutionError
from gridopt.network.attributes import PHASES
from gridopt.problems.loadability.loading import Loading, Point
from gridopt.problems.loadability.options import LoadabilityOptions
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)

MOST_BUDGETS = 100_000
# The curve leaves this share of a time limit for the last step.
LAST_STEP_SHARE = 0.3


@dataclass(frozen=True)
class Stock:
    """What a number of modules achieves in each group of modes. The worst group decides."""

    budget: float  # over all phases
    points: list[Point]
    floor: float = -inf  # the least α that every group bears with these placements
    least_floor: float = -inf  # and with any

    @property
    def alpha(self) -> float:
        return _if_borne(min(point.alpha for point in self.points), self.floor)

    @property
    def bound(self) -> float:
        return _if_borne(min(point.bound for point in self.points), self.least_floor)

    def proves(self, gap: float) -> bool:
        return Point(None, self.alpha, self.bound).proves(gap)


def _if_borne(alpha: float, floor: float) -> float:
    return alpha if alpha >= floor - 1e-9 else -inf


def _floor(groups: Sequence[Loading], counts: Sequence[np.ndarray | None]) -> float:
    """Minimum outputs can keep one group from running at the α to which another is limited."""
    if len(groups) == 1:
        return -inf
    return max(inf if each is None else group.floor(each) for group, each in zip(groups, counts, strict=True))


def alike(groups: Sequence[Loading], counts: np.ndarray) -> float:
    """The α that all groups bear with the same counts."""
    alpha = min(-group.with_counts(counts).objective for group in groups)
    return _if_borne(alpha, _floor(groups, [counts] * len(groups)))


def unlimited(groups: Sequence[Loading]) -> Stock:
    """Every line with all the modules that it takes: one LP for each group."""
    tops = [-group.with_counts(group.sites.most).objective for group in groups]
    # A solver may not tell unbounded from infeasible. The smallest load factor exists only in the first case.
    if any(top == -inf and group.floor(group.sites.most) < inf for group, top in zip(groups, tops, strict=True)):
        raise NoSolutionError(
            "The loadability is unbounded: a unit of infinite capacity serves the loads at any factor. "
            "Give it a finite p_nom, or remove it if it stands for load shedding."
        )
    points = [
        Point(g.needed(g.sites.most) if top > -inf else None, top, top) for g, top in zip(groups, tops, strict=True)
    ]
    floor = _floor(groups, [group.sites.most for group in groups])
    if _floor(groups, [point.counts for point in points]) > min(tops) + 1e-9 > floor:
        points = [replace(point, counts=group.sites.most) for group, point in zip(groups, points, strict=True)]
    return Stock(inf, points, floor, floor)


def within(groups: Sequence[Loading], budget: int, top: Stock, below: Stock | None, seconds: float | None) -> Stock:
    """The best for `budget`, starting from a smaller stock's placements."""
    points = []
    for number, (group, most) in enumerate(zip(groups, top.points, strict=True)):
        known = replace(below.points[number] if below else Point(), bound=most.bound)
        affordable = most.counts is not None and PHASES * most.counts.sum() <= budget
        points.append(most if affordable else group.best(budget // PHASES, known, seconds))
    return Stock(budget, points, _floor(groups, [point.counts for point in points]), top.least_floor)


def curve(groups: Sequence[Loading], top: Stock, options: LoadabilityOptions, clock: Clock) -> list[Stock]:
    """Step 1: from no modules to `max_modules`, or else to where α stops rising."""
    assert options.curve_step
    enough = PHASES * int(max(point.counts.sum() for point in top.points if point.counts is not None))
    end = enough + options.curve_step - 1 if options.max_modules is None else options.max_modules
    if end // options.curve_step > MOST_BUDGETS:
        raise InputError(f"The curve would have over {MOST_BUDGETS:,} budgets. Raise curve_step, or lower max_modules.")
    budgets = sorted({*range(0, end + 1, options.curve_step), options.max_modules or 0})
    stocks: list[Stock] = []
    for done, budget in enumerate(budgets):
        logger.info("Curve: %d modules", budget, extra={"progress": (done, len(budgets))})
        spare = clock.remaining - LAST_STEP_SHARE * clock.time_limit if clock.time_limit < inf else inf
        seconds = None if spare == inf else spare / len(groups) / np.sqrt(len(budgets) - done)
        same = stocks and stocks[-1].budget // PHASES == budget // PHASES
        last = stocks[-1] if stocks else None
        stocks.append(replace(stocks[-1], budget=budget) if same else within(groups, budget, top, last, seconds))
        if options.max_modules is None and Point(None, stocks[-1].alpha, top.bound).proves(options.gap):
            break
    return stocks


def satisfaction(stocks: Sequence[Stock], weight: float) -> np.ndarray:
    """Step 2: the weighted sum of how much α each budget gains and how few modules it takes; NaN if infeasible."""
    alpha, budget = (
        np.array(values, dtype=float) for values in zip(*((s.alpha, s.budget) for s in stocks), strict=True)
    )
    feasible = np.isfinite(alpha)

    def membership(values: np.ndarray) -> np.ndarray:
        spread = np.ptp(values[feasible])
        return (values[feasible] - values[feasible].min()) / spread if spread > 1e-9 else np.ones(feasible.sum())

    scores = np.full(alpha.size, np.nan)
    scores[feasible] = weight * membership(alpha) + (1 - weight) * membership(-budget)
    return scores


def lumped(groups: Sequence[Loading], budgets: Sequence[float], clock: Clock) -> tuple[np.ndarray, np.ndarray]:
    """For each budget, the α of one SSSC of that total rating and the position of its best line; NaN if there is none.

    A smaller SSSC does no better, so the larger ones tell which lines need no second look.
    """
    lines = groups[0].sites.lines.size
    ceiling, alpha, best_line = np.full(lines, inf), np.full(len(budgets), -inf), np.zeros(len(budgets), dtype=int)
    for position in np.argsort(budgets)[::-1]:
        logger.info("Comparing: one SSSC as large as %d modules", budgets[position])
        for line in np.argsort(-ceiling, kind="stable"):
            if ceiling[line] <= alpha[position] + 1e-9:
                break
            if clock.expired:
                alpha[position] = -inf
                break
            counts = np.eye(1, lines, line)[0] * budgets[position] / PHASES
            ceiling[line] = alike(groups, counts)
            if ceiling[line] > alpha[position] + 1e-9:
                alpha[position], best_line[position] = ceiling[line], line
    return np.where(np.isfinite(alpha), alpha, np.nan), best_line
