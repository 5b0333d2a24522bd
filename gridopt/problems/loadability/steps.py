"""The paper's steps, over groups of modes that each have a placement of their own."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from gridopt.algorithms.best_first import best_first
from gridopt.algorithms.outcome import Outcome
from gridopt.errors import InputError, NoSolutionError
from gridopt.network.attributes import PHASES
from gridopt.problems.loadability.loading import Allocation, Loading, is_within_gap
from gridopt.problems.loadability.options import LoadabilityOptions
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Status

logger = logging.getLogger(__name__)

MAX_BUDGETS = 100_000
# The curve leaves this share of a time limit for the last step.
LAST_STEP_SHARE = 0.3


@dataclass(frozen=True)
class BudgetOutcome:
    """What a number of modules achieves in each group of modes. The worst group decides."""

    budget: float  # over all phases
    outcomes: list[Outcome[Allocation]]
    floor: float = -inf  # the lowest α that every group bears with these allocations
    lowest_floor: float = -inf  # and with any

    @property
    def alpha(self) -> float:
        return _if_borne(-max(outcome.objective for outcome in self.outcomes), self.floor)

    @property
    def bound(self) -> float:
        """No allocation within the budget has a greater α."""
        return _if_borne(-max(outcome.bound for outcome in self.outcomes), self.lowest_floor)

    def proves(self, gap: float) -> bool:
        return is_within_gap(self.alpha, self.bound, gap)


def _counts(outcomes: Sequence[Outcome[Allocation]]) -> list[np.ndarray | None]:
    return [outcome.incumbent.counts if outcome.incumbent else None for outcome in outcomes]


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


def unlimited(groups: Sequence[Loading]) -> BudgetOutcome:
    """Every line with all the modules that it takes: one LP for each group."""
    tops = [-group.with_counts(group.sites.upper).objective for group in groups]
    # A solver may not tell unbounded from infeasible. The smallest load factor exists only in the first case.
    if any(top == -inf and group.floor(group.sites.upper) < inf for group, top in zip(groups, tops, strict=True)):
        raise NoSolutionError(
            "The loadability is unbounded: a unit of infinite capacity serves the loads at any factor. "
            "Give it a finite p_nom, or remove it if it stands for load shedding."
        )

    def outcomes(counts_of: Callable[[Loading], np.ndarray]) -> list[Outcome[Allocation]]:
        return [
            Outcome(Status.SOLVED, Allocation(counts_of(group), top) if top > -inf else None, -top)
            for group, top in zip(groups, tops, strict=True)
        ]

    floor = _floor(groups, [group.sites.upper for group in groups])
    needed = outcomes(lambda group: group.needed(group.sites.upper))
    if _floor(groups, _counts(needed)) > min(tops) + 1e-9 > floor:
        needed = outcomes(lambda group: group.sites.upper)
    return BudgetOutcome(inf, needed, floor, floor)


def within(
    groups: Sequence[Loading], budget: int, top: BudgetOutcome, below: BudgetOutcome | None, seconds: float | None
) -> BudgetOutcome:
    """The best for `budget`, starting from a smaller budget's allocations."""
    outcomes = []
    for number, (group, without_budget) in enumerate(zip(groups, top.outcomes, strict=True)):
        if without_budget.incumbent and PHASES * without_budget.incumbent.counts.sum() <= budget:
            outcomes.append(without_budget)
        else:
            known = Outcome(incumbent=below.outcomes[number].incumbent if below else None, bound=without_budget.bound)
            outcomes.append(group.best(budget // PHASES, known, seconds))
    return BudgetOutcome(budget, outcomes, _floor(groups, _counts(outcomes)), top.lowest_floor)


def curve(
    groups: Sequence[Loading], top: BudgetOutcome, options: LoadabilityOptions, clock: Clock
) -> list[BudgetOutcome]:
    """Step 1: from no modules to `max_modules`, or else to where α stops rising."""
    assert options.curve_step
    needed = PHASES * int(max(counts.sum() for counts in _counts(top.outcomes) if counts is not None))
    end = needed + options.curve_step - 1 if options.max_modules is None else options.max_modules
    if end // options.curve_step > MAX_BUDGETS:
        raise InputError(f"The curve would have over {MAX_BUDGETS:,} budgets. Raise curve_step, or lower max_modules.")
    budgets = sorted({*range(0, end + 1, options.curve_step), options.max_modules or 0})
    points: list[BudgetOutcome] = []
    for done, budget in enumerate(budgets):
        logger.info("Curve: %d modules", budget, extra={"progress": (done, len(budgets))})
        spare = clock.remaining - LAST_STEP_SHARE * clock.time_limit if clock.time_limit < inf else inf
        seconds = None if spare == inf else spare / len(groups) / np.sqrt(len(budgets) - done)
        same = points and points[-1].budget // PHASES == budget // PHASES
        last = points[-1] if points else None
        points.append(replace(points[-1], budget=budget) if same else within(groups, budget, top, last, seconds))
        if options.max_modules is None and is_within_gap(points[-1].alpha, top.bound, options.gap):
            break
    return points


def satisfaction(points: Sequence[BudgetOutcome], weight: float) -> np.ndarray:
    """Step 2: the weighted sum of how much α each budget gains and how few modules it takes; NaN if infeasible."""
    alpha = np.array([point.alpha for point in points])
    budget = np.array([point.budget for point in points], dtype=float)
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
    bounds = np.full(groups[0].sites.lines.size, -inf)  # on −α, by line
    alpha, best_line = np.full(len(budgets), np.nan), np.zeros(len(budgets), dtype=int)
    for position in np.argsort(budgets)[::-1]:
        logger.info("Comparing: one SSSC as large as %d modules", budgets[position])
        if best := _best_single_line(groups, budgets[position] / PHASES, bounds, clock):
            alpha[position], best_line[position] = best
    return alpha, best_line


def _best_single_line(
    groups: Sequence[Loading], modules: float, bounds: np.ndarray, clock: Clock
) -> tuple[float, int] | None:
    """The greatest α with all `modules` on one line, and that line. It raises `bounds` for the lines that it tries."""
    alpha, best_line = -inf, 0

    def cutoff() -> float:
        return -alpha - 1e-9

    for (line,), _ in best_first(bounds, cutoff):
        if clock.expired:
            return None
        bounds[line] = -alike(groups, modules * (np.arange(bounds.size) == line))
        if bounds[line] < cutoff():
            alpha, best_line = -bounds[line], line
    return (alpha, best_line) if np.isfinite(alpha) else None
