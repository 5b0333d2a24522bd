"""Benders decomposition over the blocks, with its steps kept within a trust region.

Blocks may depart from the decisions at a penalty, which rises until none does. Only then is a point a design.
Most passes are quick, and look for no new line limits. Their cuts are valid, but only a full pass gives a design.
"""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf, isfinite

import numpy as np
import xarray as xr

from gridopt.algorithms.outcome import Outcome
from gridopt.engine import Engine
from gridopt.expansion.decisions import Decisions, Design, Operation
from gridopt.expansion.master import Master
from gridopt.expansion.sample import Guess
from gridopt.expansion.scales import Scales
from gridopt.expansion.subproblems import Answer, Setup, Start, Task, Terms, solve_block
from gridopt.investment.passes import USUAL_PASSES
from gridopt.investment.target import Target
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Fixed, Solution, Status

logger = logging.getLogger(__name__)

# A block that departs from a decision by less than this, in MW or MWh, keeps to it.
DEPARTURE = 1e-5
# Without a guess, the first capacities are the mean of those that so many blocks would choose alone.
SAMPLED_BLOCKS = 6
# The first radius of the trust region, in typical sizes of the decisions; and its factors after good and bad steps.
FIRST_RADIUS, GROW, SHRINK = 0.3, 1.5, 0.7
MAX_RADIUS = 1e3
# Penalties rise by this factor, up to the next in all. If they lift the bound to so many times the cost without them,
# the study counts as infeasible.
PENALTY_RISE, MAX_RISE, HOPELESS = 10, 1e8, 1000
# With its integers relaxed, the master problem is solved to this gap at best.
RELAXED_GAP = 0.05
# The search has stalled if so many passes close less than this share of the gap.
PATIENCE, STALL = 25, 0.1
# With its integers, the operation may ask for other decisions this many times.
MAX_REPAIRS = 4
# A full pass confirms the centre after this many quick ones at most, so that a time limit finds a recent design.
MAX_QUICK_PASSES = 15
# Quick passes go on to this share of the gap, which leaves room for the limits that they miss.
QUICK_SHARE_OF_GAP = 0.6
# A quick pass moves its point off the limits of the decisions by this share of the gap, and by the next at most.
INSIDE_SHARE_OF_GAP, MAX_INSIDE = 0.1, 1e-4
# A penalty that only decides between equal solutions is this share of the usual one.
SLIGHT = 1e-6


class _NoAnswerError(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


def _point_of(found: Solution) -> np.ndarray:
    if found.primal is None:
        raise _NoAnswerError(found.status)
    return found.primal


@dataclass(frozen=True)
class Trial:
    """One pass over the blocks. Arrays are by the labels of the decisions."""

    point: np.ndarray
    cost: float  # without the penalties
    above: np.ndarray  # the most by which any block departs upwards
    below: np.ndarray
    departed: np.ndarray  # the sum over the blocks, either way
    is_full: bool = True  # if not, the cost may be too low

    def merit(self, penalties: np.ndarray) -> float:
        return self.cost + float(penalties @ self.departed)

    @property
    def departs(self) -> np.ndarray:
        return np.maximum(self.above, self.below) > DEPARTURE

    @property
    def design(self) -> Design | None:
        is_design = self.is_full and not self.departs.any()
        return Design(self.cost, Solution(Status.SOLVED, primal=self.point)) if is_design else None

    @property
    def wished(self) -> np.ndarray:
        """The point that the blocks ask for."""
        return self.point + self.above - self.below


class Benders:
    def __init__(self, decisions: Decisions, setup: Setup, clock: Clock, engine: Engine, guess: Guess) -> None:
        self.decisions, self._setup, self._clock, self._engine, layout = decisions, setup, clock, engine, setup.layout
        self._scales, self._guess = Scales(decisions, layout, guess.values), guess
        self._weights = layout.horizon.weights.values[[layout.period_of(block) for block in range(layout.size)]]
        self._master = Master(decisions, self._weights, self._scales.money, setup.options.solver_settings, clock)
        self._penalties, self._is_rigid = self._scales.penalties.copy(), np.zeros(self._master.size, dtype=bool)
        self._starts: list[Start | None] = [None] * layout.size
        self._centre: Trial | None = None
        self._outcome = Outcome[Design]()
        self.history: list[tuple[float, float]] = []
        self.relaxes = False  # whether the operation has integers, which its designs leave relaxed

    def _answers(
        self, terms: Terms, blocks: Sequence[int], clock: Clock, is_quick: bool = False, gap: float | None = None
    ) -> dict[int, Answer]:
        terms = replace(terms, penalties=np.where(self._is_rigid, inf, terms.penalties))
        tasks = (Task(block, terms, self._starts[block], clock, is_quick, gap) for block in blocks)
        answers = {}
        for position, answer in self._engine.map(solve_block, self._setup, tasks, len(blocks), USUAL_PASSES):
            if isinstance(answer, Exception):
                raise answer
            if isinstance(answer, Status):
                raise _NoAnswerError(answer)
            answers[blocks[position]] = answer
            self._clock.in_solver += answer.solver_time
        for block, answer in answers.items():
            self._starts[block], self.relaxes = answer.start, self.relaxes or answer.facts.has_integers
        return dict(sorted(answers.items()))

    def _trial(self, point: np.ndarray, answers: Mapping[int, Answer]) -> Trial:
        above, below, departed = np.zeros((3, point.size))
        for answer in answers.values():
            np.maximum.at(above, answer.facts.shared, answer.departures)
            np.maximum.at(below, answer.facts.shared, -answer.departures)
            np.add.at(departed, answer.facts.shared, np.abs(answer.departures))
        cost = self._master.cost @ point + sum(self._weights[block] * each.cost for block, each in answers.items())
        return Trial(point, float(cost), above, below, departed)

    def _pass(self, terms: Terms, is_quick: bool = False) -> Trial:
        answers = self._answers(terms, range(self._weights.size), self._clock, is_quick)
        self._master.add_cuts(terms.decisions, answers)
        return self._trial(terms.decisions, answers)

    def _evaluate(self, found: Solution) -> Trial:
        return self._pass(Terms(_point_of(found), self._penalties))

    def _estimate(self, found: Solution, target: Target) -> Trial:
        """By a quick pass, whose cuts are taken just inside the limits of the decisions."""
        point = _point_of(found)
        inside = self._scales.inside(point, min(INSIDE_SHARE_OF_GAP * target.gap, MAX_INSIDE))
        return replace(self._pass(Terms(inside, self._penalties), is_quick=True), point=point, is_full=False)

    def _first_point(self, fixed: Fixed) -> np.ndarray:
        point = _point_of(self._master.nearest(self._scales.start, self._scales.sizes(self._scales.start), fixed))
        if self._guess.limit_prices is not None:
            return self._with_priced_shares(point, fixed, self._guess.limit_prices)
        if self._guess.values or "capacity" not in self._master.labels:
            return point
        return self._with_own_capacities(point)

    def _with_priced_shares(self, point: np.ndarray, fixed: Fixed, limit_prices: xr.DataArray) -> np.ndarray:
        """Each block takes what it wants of every limit on totals, at that limit's price."""
        shares, periods = self.decisions["share"].labels.values, [number for number, _ in self._setup.layout.stretches]
        penalties, prices, limits = self._penalties.copy(), np.zeros(point.size), self.decisions.limits
        penalties[shares] *= SLIGHT
        # Where a limit costs nothing, a block should still ask for no more room than it uses.
        side = 1.0 * np.isfinite(limits.upper.values) - np.isfinite(limits.lower.values)
        own_prices = limit_prices.reindex(limit=limits.limit, fill_value=0.0).values[:, periods]
        prices[shares] = own_prices + 2 * side[:, None] * penalties[shares]
        try:
            trial = self._pass(Terms(self._scales.inside(point, MAX_INSIDE), penalties, prices))
        except _NoAnswerError as error:
            if error.status is not Status.UNBOUNDED:  # which only says that those prices are wrong
                raise
            return point
        # The smallest box that holds a point spreads the correction of a total over many blocks.
        wished = replace(trial, point=point).wished
        for radius in np.geomspace(0.01, 10, 18):
            found = self._master.nearest(wished, self._scales.sizes(wished), fixed, box=self._box(wished, radius))
            if found.primal is not None:
                return found.primal
        return wished

    def _with_own_capacities(self, point: np.ndarray) -> np.ndarray:
        """Each of a few blocks sizes the capacities for itself, at its own share of their cost."""
        layout = self._setup.layout
        capacities, periods = self._master.labels["capacity"], np.array([*map(layout.period_of, range(layout.size))])
        penalties, wished = self._penalties.copy(), point.copy()
        for period in np.unique(periods):
            own = np.flatnonzero(periods == period)
            sample = np.unique(own[((np.arange(SAMPLED_BLOCKS) + 0.5) * own.size / SAMPLED_BLOCKS).astype(int)])
            penalties[capacities] = (
                self._master.cost[capacities].clip(min=0) / own.size + SLIGHT * self._penalties[capacities]
            )
            try:
                answers = self._answers(Terms(point, penalties), sample.tolist(), self._clock)
            except _NoAnswerError as error:
                if error.status is not Status.UNBOUNDED:  # which only says that this share of the cost is too low
                    raise
            else:
                wished[capacities] += self._trial(point, answers).departed[capacities] / sample.size
        return wished

    def solve(self, label: str, fixed: Fixed, target: Target, start: Design | None = None) -> Outcome[Design]:
        """The integers of the decisions are relaxed at first."""
        self._is_rigid = self._scales.is_unit & np.array_equal(*self.decisions.schedules(fixed))
        self._outcome, self.history = Outcome(Status.STOPPED, start), []
        integers = self._master.undecided(fixed)
        try:
            if start and start.decisions.primal is not None:
                nothing = np.zeros(self._master.size)
                centre = Trial(start.decisions.primal, start.objective, nothing, nothing, nothing)
            else:
                point = self._centre.point if self._centre else self._first_point(fixed)
                centre = self._evaluate(self._master.nearest(point, self._scales.sizes(point), fixed))
            if integers:
                rough = replace(target, gap=max(target.gap, RELAXED_GAP))
                point = self._descend(f"{label}, relaxed", centre, fixed, rough, (), keeps_designs=False).point
                box = self._box(point, FIRST_RADIUS)
                found = self._master.cheapest(fixed, integers, box, self._origin(target), target.gap / 4)
                centre = self._evaluate(
                    found if found.found else self._master.nearest(point, self._scales.sizes(point), fixed, integers)
                )
            self._centre = self._descend(label, centre, fixed, target, integers)
        except _NoAnswerError as error:
            self._outcome = replace(self._outcome, status=error.status)
        return self._outcome.settled

    @staticmethod
    def _origin(target: Target) -> float:
        return target.without if isfinite(target.without) else 0.0

    def _box(self, point: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
        reach = radius * self._scales.sizes(point)
        return point - reach, point + reach

    def _descend(
        self,
        label: str,
        centre: Trial,
        fixed: Fixed,
        target: Target,
        integers: Collection[str],
        keeps_designs: bool = True,
    ) -> Trial:
        """Step from the centre until the gap is proven. Gives the last centre."""
        master, radius, trial, gaps = self._master, FIRST_RADIUS, centre, list[float]()
        origin, milp_gap = self._origin(target), target.gap / 4
        quick_target, quick_passes = replace(target, gap=QUICK_SHARE_OF_GAP * target.gap), 0
        while True:
            lowest = master.cheapest(fixed, integers, origin=origin, gap=milp_gap)
            self._outcome = outcome = self._outcome.improved(trial.design if keeps_designs else None, lowest.bound)
            merit = centre.merit(self._penalties)
            gaps.append(merit - outcome.bound)
            self.history.append((outcome.objective, outcome.bound))
            logger.info("%s: pass %d, %s", label, len(gaps), target.progress(outcome.objective, outcome.bound))
            has_converged = outcome.bound >= (target if centre.is_full else quick_target).proving_bound(merit)
            if outcome.bound >= target.proving_bound(outcome.objective) or (has_converged and not keeps_designs):
                self._outcome = replace(outcome, status=Status.SOLVED)
                return centre
            has_stalled = len(gaps) > PATIENCE and not gaps[-1] < (1 - STALL) * gaps[-1 - PATIENCE]
            has_ended = has_converged or has_stalled
            if keeps_designs and has_ended and centre.departs.any():
                self._raise_penalties(centre)
                gaps, quick_passes = gaps[-1:], 0
                trial = self._evaluate(self._repaired(centre, fixed, integers))
                centre = centre if centre.is_full else trial
            elif keeps_designs and not centre.is_full and (has_ended or quick_passes >= MAX_QUICK_PASSES):
                centre = trial = self._pass(Terms(centre.point, self._penalties))
                quick_passes = 0
            elif has_ended:
                return centre
            else:
                step = master.cheapest(fixed, integers, self._box(centre.point, radius), origin, milp_gap)
                # The first centre may lie beyond limits that the blocks have told of since, and its whole box with it.
                while step.status is Status.INFEASIBLE and lowest.found and radius < MAX_RADIUS:
                    radius *= 2 * GROW
                    step = master.cheapest(fixed, integers, self._box(centre.point, radius), origin, milp_gap)
                step = lowest if step.status is Status.INFEASIBLE else step
                trial, promised = self._estimate(step, target), merit - step.objective
                quick_passes += 1
                gain = merit - trial.merit(self._penalties)
                is_held_back = promised < 0.05 * gaps[-1] < inf
                radius *= GROW if gain > promised / 2 or is_held_back else SHRINK if gain < 0 else 1
            centre = min(centre, trial, key=lambda each: each.merit(self._penalties))

    def _raise_penalties(self, centre: Trial) -> None:
        is_hopeless = self._outcome.bound > HOPELESS * max(abs(centre.cost), self._scales.money)
        if is_hopeless and not self._outcome.incumbent:
            raise _NoAnswerError(Status.INFEASIBLE)
        if (self._penalties > MAX_RISE * self._scales.penalties).any():
            raise _NoAnswerError(Status.FAILED)
        self._penalties[centre.departs] *= PENALTY_RISE

    def _repaired(self, trial: Trial, fixed: Fixed, integers: Collection[str]) -> Solution:
        """The point nearest to what the blocks ask for, with the same schedule."""
        return self._master.nearest(
            trial.wished,
            self._scales.sizes(trial.point),
            {**fixed, **self.decisions.same_schedule(trial.point)},
            integers,
        )

    def operation(self, design: Design, gap: float) -> Operation | None:
        """The blocks with all their integers. This outlasts the clock. None if they keep departing from the design."""
        point, blocks, clock = design.decisions.primal, range(self._weights.size), Clock()
        for _ in range(MAX_REPAIRS):
            assert point is not None
            self._penalties *= PENALTY_RISE if self.relaxes else 1
            try:
                answers = self._answers(Terms(point, self._penalties), blocks, clock, gap=gap)
            except _NoAnswerError:
                return None
            if found := (trial := self._trial(point, answers)).design:
                parts = [answer.operation for answer in answers.values() if answer.operation is not None]
                return Operation(found, parts, [answer.cost for answer in answers.values()])
            self._penalties[trial.departs] *= PENALTY_RISE
            if (point := self._repaired(trial, {}, self._master.integers).primal) is None:
                break
        return None

    def relaxed(self, fixed: Fixed) -> Solution:
        return self._master.cheapest(fixed)
