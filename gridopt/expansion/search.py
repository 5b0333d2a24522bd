"""Picks the method by the size of the study, has it choose the schedule, and operates that."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import isfinite, nan
from typing import TypeVar

import numpy as np
import xarray as xr

from gridopt.engine import Engine
from gridopt.expansion.benders import Benders
from gridopt.expansion.blocks import AddLaws, Layout, members_of
from gridopt.expansion.by_period import ByPeriod, stand_alone
from gridopt.expansion.choice import Choice, Chooser
from gridopt.expansion.decisions import Decisions, Design, Operation
from gridopt.expansion.horizon import Horizon
from gridopt.expansion.one_model import OneModel
from gridopt.expansion.sample import Guess, guess_from_sample
from gridopt.expansion.subproblems import Setup
from gridopt.investment import direct
from gridopt.investment.search import OPERATION_SHARE_OF_GAP
from gridopt.investment.target import Target
from gridopt.model.angle_flows import AngleFlows
from gridopt.model.flows import add_faster_flows
from gridopt.model.shift_factor_flows import TooDenseError
from gridopt.network.units import shares_maintenance
from gridopt.operations.horizon import Portion
from gridopt.options.operation import DEFAULT_GAP, OperationOptions
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Solution, Status

logger = logging.getLogger(__name__)

# Beyond this many snapshots times members, Benders is faster than one LP; see docs/benchmarks.md.
MAX_IN_ONE_MODEL = 250_000
# The choice of the schedule gets this share of a time limit.
SHARE_OF_TIME = 0.8

Value = TypeVar("Value")


class _UnboundedError(Exception):
    """The model has no least cost, perhaps only for want of the line limits that it has left out."""


@dataclass(frozen=True)
class Operated:
    """The capacities under one schedule, and the operation of each block."""

    objective: float
    bound: float
    parts: list[xr.Dataset]
    portions: list[Portion]
    costs: np.ndarray  # of each period's operation, before its weight
    capacity: xr.DataArray  # over (period, asset)
    history: list[tuple[float, float]]


class ExpansionSearch:
    def __init__(
        self, horizon: Horizon, gap: float, may_decompose: bool, options: OperationOptions, clock: Clock, engine: Engine
    ) -> None:
        """`options` say how one period is operated, once its plan is fixed."""
        self.horizon, self._gap, self._options, self._clock, self._engine = horizon, gap, options, clock, engine
        self._layout, whole = Layout(horizon, split=False), horizon.catalogue_of(horizon.spec)
        suits_milp = direct.is_small(whole, ~whole.nothing) and not (options.horizon or direct.obstacles(whole))
        self.goes_by_period = may_decompose and not suits_milp and stand_alone(self._layout)
        size = sum(each.time.size * members_of(each.network) for each in horizon.periods)
        is_large = size * horizon.network.sizes["scenario"] > MAX_IN_ONE_MODEL
        may_split = may_decompose and not shares_maintenance(horizon.network)
        if may_split and is_large and not self.goes_by_period and horizon.weights.all():
            self._layout = split if (split := Layout(horizon, split=True)).size > 1 else self._layout
        self._has_hard_commitment = horizon.spec.decides_commitment and not direct.is_small(whole, whole.nothing)
        self._add_laws: AddLaws = partial(add_faster_flows, may_give_up=True)
        self._guess: Guess | None = None  # where Benders starts
        self._by_period: ByPeriod | None = None
        self._without: Operated | Status | None = None
        self.was_stopped = False

    def run(self, ranked: int | None) -> tuple[Choice | None, Operated | Status]:
        """The choice, if there are candidates; and its operation, or why there is none."""
        clock = self._clock.share(SHARE_OF_TIME)
        if self.goes_by_period:
            return self._run_by_period(ranked, clock)
        if not self.horizon.candidates:
            return None, self._operate(self.horizon.nothing, self._operation_gap(), is_needed=False)
        choice = self._with_method(None, clock, partial(self._choose, ranked=ranked))
        self._note(clock)
        if not choice.best.incumbent:
            return choice, choice.best.status
        gap = self._operation_gap(choice.without.objective, choice.best.objective)
        operated = self._operate(choice.schedule, gap)
        return (
            self._against_nothing(choice, operated, gap)
            if choice.is_relaxed and choice.schedule.any()
            else (choice, operated)
        )

    def without_investments(self, choice: Choice) -> Operated | Status | None:
        """The operation with no candidate built, after a `run`. None if there is none, or no time to find it."""
        if self._without or not choice.without.incumbent or self._clock.expired:
            return self._without
        logger.info("Operating the grid without the plan")
        if self._by_period:
            return self._operated(self._by_period.decisions, *self._by_period.operation(self.horizon.nothing), [])
        gap = self._operation_gap(choice.without.objective, choice.best.objective)
        return self._operate(self.horizon.nothing, gap, is_needed=False)

    def _note(self, clock: Clock) -> None:
        self._clock.in_solver += clock.in_solver
        self.was_stopped |= clock.expired

    def _run_by_period(self, ranked: int | None, clock: Clock) -> tuple[Choice | None, Operated | Status]:
        method, choice = ByPeriod(self._layout, self._gap, self._options, clock, self._engine), None
        self._by_period = method
        if self.horizon.candidates:
            choice = Chooser(method, self.horizon, self._gap, self._operation_gap).choose(ranked, is_quick=False)
            if not choice.best.incumbent:
                return choice, choice.best.status
        operation, bound = method.operation(choice.schedule if choice else self.horizon.nothing)
        self._note(clock)
        return choice, self._operated(method.decisions, operation, bound, [])

    def _choose(self, method: OneModel | Benders, ranked: int | None) -> Choice:
        is_quick = isinstance(method, OneModel) and not self.horizon.spec.decides_commitment
        choice = Chooser(method, self.horizon, self._gap, self._operation_gap).choose(ranked, is_quick)
        self._require_bounded(choice.best.status)
        if choice.best.incumbent:
            self._guess = Guess(method.decisions.continuous(choice.best.incumbent.decisions))
        return choice

    def _against_nothing(
        self, choice: Choice, operated: Operated | Status, gap: float
    ) -> tuple[Choice, Operated | Status]:
        """A relaxation chose the schedule. Its true cost is held against the true cost without investments."""
        nothing = self._operate(self.horizon.nothing, gap) if choice.without.incumbent else Status.INFEASIBLE
        self._without = nothing
        if isinstance(nothing, Status):
            return replace(choice, without=replace(choice.without, incumbent=None)), operated
        choice = replace(
            choice, without=replace(choice.without, incumbent=Design(nothing.objective, Solution(Status.SOLVED)))
        )
        if isinstance(operated, Status) or nothing.objective <= operated.objective:
            return replace(choice, schedule=self.horizon.nothing), nothing
        return choice, operated

    def _operation_gap(self, without: float = nan, objective: float = nan) -> float:
        """The relative gap to which one schedule is operated, given the costs without and with the plan."""
        gap, has_candidates = self._gap, bool(self.horizon.candidates)
        if isfinite(without - objective) and objective:
            gap *= OPERATION_SHARE_OF_GAP * min(max(without - objective, 0) / abs(objective), 1)
        elif has_candidates or not self._layout.is_split:
            gap = min(gap, DEFAULT_GAP["dispatch"])
        if self._has_hard_commitment:
            return max(
                gap,
                DEFAULT_GAP["unit_commitment"] if has_candidates else min(DEFAULT_GAP["unit_commitment"], self._gap),
            )
        return gap

    def _with_method(
        self, schedule: np.ndarray | None, clock: Clock, work: Callable[[OneModel | Benders], Value]
    ) -> Value:
        """Line limits are added at need. If that fails, the work is done again with bus angles and every limit."""
        try:
            return work(self._method(schedule, clock))
        except (TooDenseError, _UnboundedError):
            logger.info("Building the model again with bus angles")
            self._add_laws = AngleFlows
        return work(self._method(schedule, clock))

    def _method(self, schedule: np.ndarray | None, clock: Clock) -> OneModel | Benders:
        logger.info("Building the model")
        decisions = Decisions(self._layout, schedule)
        plans = None if schedule is None else self.horizon.plans(schedule)
        setup = Setup(self._layout, decisions.linking, plans, self._add_laws, self._options)
        if self._layout.is_split:
            return Benders(decisions, setup, clock, self._engine, self._guess or guess_from_sample(setup, clock))
        return OneModel(decisions, setup, clock)

    def _require_bounded(self, status: Status) -> None:
        if status is Status.UNBOUNDED and self._add_laws is not AngleFlows:
            raise _UnboundedError

    def _operate(self, schedule: np.ndarray, gap: float, is_needed: bool = True) -> Operated | Status:
        """If it `is_needed`, a first solution is sought even after the clock's end."""

        def work(method: OneModel | Benders, gap: float = gap) -> Operated | Status:
            outcome = method.solve("Sizing the capacities", {}, Target(gap))
            self._require_bounded(outcome.status)
            if not outcome.incumbent:
                return outcome.status
            if (operation := method.operation(outcome.incumbent, gap)) is None:
                return Status.FAILED
            return self._operated(method.decisions, operation, outcome.bound, [] if method.relaxes else method.history)

        operated = self._with_method(schedule, self._clock, work)
        self.was_stopped |= self._clock.expired
        if is_needed and isinstance(operated, Status) and self._clock.expired:
            return self._with_method(schedule, Clock(), partial(work, gap=max(gap, 0.01)))
        return operated

    def _operated(
        self, decisions: Decisions, operation: Operation, bound: float, history: list[tuple[float, float]]
    ) -> Operated:
        layout, blocks = self._layout, range(self._layout.size)
        return Operated(
            operation.design.objective,
            bound,
            operation.parts,
            [layout.portion(block) for block in blocks],
            np.bincount([layout.period_of(block) for block in blocks], operation.costs),
            decisions.capacities(operation.design),
            history,
        )
