"""Benders decomposition over the blocks, with its steps kept within a trust region.

Blocks may depart from the decisions at a penalty, which rises until none does. Only then is a point a design.
"""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf, isfinite

import numpy as np

from gridopt.algorithms.outcome import Outcome
from gridopt.engine import Engine
from gridopt.expansion.decisions import Decisions, Design, Operation
from gridopt.expansion.master import Master
from gridopt.expansion.scales import Scales
from gridopt.expansion.subproblems import Answer, Setup, Start, Task, solve_block
from gridopt.investment.passes import USUAL_PASSES
from gridopt.investment.target import Target
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Fixed, Solution, Status

logger = logging.getLogger(__name__)

# A block that departs from a decision by less than this, in MW or MWh, keeps to it.
DEPARTURE = 1e-5
# The first capacities are the mean of those that so many blocks would choose for themselves.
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


class _NoAnswerError(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


@dataclass(frozen=True)
class Trial:
    """One pass over the blocks. Arrays are by the labels of the decisions."""

    point: np.ndarray
    cost: float  # without the penalties
    above: np.ndarray  # the most by which any block departs upwards
    below: np.ndarray
    departed: np.ndarray  # the sum over the blocks, either way

    def merit(self, penalties: np.ndarray) -> float:
        return self.cost + float(penalties @ self.departed)

    @property
    def departs(self) -> np.ndarray:
        return np.maximum(self.above, self.below) > DEPARTURE

    @property
    def design(self) -> Design | None:
        return None if self.departs.any() else Design(self.cost, Solution(Status.SOLVED, primal=self.point))

    @property
    def wished(self) -> np.ndarray:
        """The point that the blocks ask for."""
        return self.point + self.above - self.below


class Benders:
    def __init__(
        self, decisions: Decisions, setup: Setup, clock: Clock, engine: Engine, guess: Mapping[str, np.ndarray]
    ) -> None:
        """`guess` may have the values of the linking variables to start from."""
        self.decisions, self._setup, self._clock, self._engine, layout = decisions, setup, clock, engine, setup.layout
        self._scales, self._has_guess = Scales(decisions, layout, guess), bool(guess)
        self._weights = layout.horizon.weights.values[[layout.period_of(block) for block in range(layout.size)]]
        self._master = Master(decisions, self._weights, self._scales.money, setup.options.solver_settings, clock)
        self._penalties, self._is_rigid = self._scales.penalties.copy(), np.zeros(self._master.size, dtype=bool)
        self._starts: list[Start | None] = [None] * layout.size
        self._centre: Trial | None = None
        self._outcome = Outcome[Design]()
        self.history: list[tuple[float, float]] = []
        self.relaxes = False  # whether the operation has integers, which its designs leave relaxed

    def _answers(
        self, point: np.ndarray, penalties: np.ndarray, blocks: Sequence[int], clock: Clock, gap: float | None = None
    ) -> dict[int, Answer]:
        penalties = np.where(self._is_rigid, inf, penalties)
        tasks = (Task(block, point, penalties, self._starts[block], clock, gap) for block in blocks)
        answers = {}
        for position, answer in self._engine.map(solve_block, self._setup, tasks, len(blocks), USUAL_PASSES):
            if isinstance(answer, Exception):
                raise answer
            if isinstance(answer, Status):
                raise _NoAnswerError(answer)
            answers[blocks[position]] = answer
            self._clock.in_solver += answer.solver_time
        for block, answer in answers.items():
            self._starts[block], self.relaxes = answer.start, self.relaxes or answer.has_integers
        return dict(sorted(answers.items()))

    def _trial(self, point: np.ndarray, answers: Mapping[int, Answer]) -> Trial:
        above, below, departed = np.zeros((3, point.size))
        for answer in answers.values():
            np.maximum.at(above, answer.shared, answer.departures)
            np.maximum.at(below, answer.shared, -answer.departures)
            np.add.at(departed, answer.shared, np.abs(answer.departures))
        cost = self._master.cost @ point + sum(self._weights[block] * each.cost for block, each in answers.items())
        return Trial(point, float(cost), above, below, departed)

    def _evaluate(self, found: Solution) -> Trial:
        if found.primal is None:
            raise _NoAnswerError(found.status)
        answers = self._answers(found.primal, self._penalties, range(self._weights.size), self._clock)
        self._master.add_cuts(found.primal, answers)
        return self._trial(found.primal, answers)

    def _first_point(self, fixed: Fixed) -> np.ndarray:
        """Each of a few blocks sizes the capacities for itself, at its own share of their cost."""
        found = self._master.nearest(self._scales.start, self._scales.sizes(self._scales.start), fixed)
        if found.primal is None:
            raise _NoAnswerError(found.status)
        point, layout = found.primal, self._setup.layout
        if self._has_guess or "capacity" not in self._master.labels:
            return point
        capacities, periods = self._master.labels["capacity"], np.array([*map(layout.period_of, range(layout.size))])
        penalties, wished = self._penalties.copy(), point.copy()
        for period in np.unique(periods):
            own = np.flatnonzero(periods == period)
            sample = np.unique(own[((np.arange(SAMPLED_BLOCKS) + 0.5) * own.size / SAMPLED_BLOCKS).astype(int)])
            penalties[capacities] = (
                self._master.cost[capacities].clip(min=0) / own.size + 1e-6 * self._penalties[capacities]
            )
            try:
                answers = self._answers(point, penalties, sample.tolist(), self._clock)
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
        while True:
            lowest = master.cheapest(fixed, integers, origin=origin, gap=milp_gap)
            self._outcome = outcome = self._outcome.improved(trial.design if keeps_designs else None, lowest.bound)
            merit = centre.merit(self._penalties)
            gaps.append(merit - outcome.bound)
            self.history.append((outcome.objective, outcome.bound))
            logger.info("%s: pass %d, %s", label, len(gaps), target.progress(outcome.objective, outcome.bound))
            has_converged = outcome.bound >= target.proving_bound(merit)
            if outcome.bound >= target.proving_bound(outcome.objective) or (has_converged and not keeps_designs):
                self._outcome = replace(outcome, status=Status.SOLVED)
                return centre
            has_stalled = len(gaps) > PATIENCE and not gaps[-1] < (1 - STALL) * gaps[-1 - PATIENCE]
            if centre.departs.any() and keeps_designs and (has_converged or has_stalled):
                if outcome.bound > HOPELESS * max(abs(centre.cost), self._scales.money) and not outcome.incumbent:
                    raise _NoAnswerError(Status.INFEASIBLE)
                if (self._penalties > MAX_RISE * self._scales.penalties).any():
                    raise _NoAnswerError(Status.FAILED)
                self._penalties[centre.departs] *= PENALTY_RISE
                gaps = gaps[-1:]
                trial = self._evaluate(self._repaired(centre, fixed, integers))
            elif has_stalled or has_converged:
                return centre
            else:
                step = master.cheapest(fixed, integers, self._box(centre.point, radius), origin, milp_gap)
                # The first centre may lie beyond limits that the blocks have told of since, and its whole box with it.
                while step.status is Status.INFEASIBLE and lowest.found and radius < MAX_RADIUS:
                    radius *= 2 * GROW
                    step = master.cheapest(fixed, integers, self._box(centre.point, radius), origin, milp_gap)
                step = lowest if step.status is Status.INFEASIBLE else step
                trial, promised = self._evaluate(step), merit - step.objective
                gain = merit - trial.merit(self._penalties)
                is_held_back = promised < 0.05 * gaps[-1] < inf
                radius *= GROW if gain > promised / 2 or is_held_back else SHRINK if gain < 0 else 1
            centre = min(centre, trial, key=lambda each: each.merit(self._penalties))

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
                answers = self._answers(point, self._penalties, blocks, clock, gap)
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
