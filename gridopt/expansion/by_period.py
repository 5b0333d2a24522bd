"""Periods that only the schedule ties together. Each is planned as a study of its own, and one master joins them.

A period's own best plan bounds what it can cost. Its cuts, which are by snapshot, then price every other plan.
"""

import logging
from dataclasses import replace
from math import inf, isfinite

import linopy
import numpy as np

from gridopt.algorithms.job import Steps
from gridopt.algorithms.outcome import Outcome
from gridopt.algorithms.row_generation import Search
from gridopt.engine import Engine
from gridopt.expansion.blocks import Layout
from gridopt.expansion.decisions import Decisions, Design, Operation
from gridopt.investment.blocks import Form
from gridopt.investment.ledger import Ledger
from gridopt.investment.master import Master
from gridopt.investment.search import STALL, PlanSearch
from gridopt.investment.target import Target
from gridopt.model.raw.joined import Member
from gridopt.model.raw.rows import add_array_rows
from gridopt.network.capacities import has_extendables
from gridopt.network.network import derived
from gridopt.network.periods import REPEATED
from gridopt.network.units import shares_maintenance
from gridopt.operations.decomposition import operated
from gridopt.operations.spec import OperationSpec
from gridopt.options.operation import OperationOptions
from gridopt.solver.live import LiveModel
from gridopt.solver.settings import PLAIN_BRANCHING, Clock
from gridopt.solver.solution import Fixed, Solution, Status

logger = logging.getLogger(__name__)

# The periods' own searches get this share of the gap, and of a time limit.
OWN_SHARE = 0.5
# The joint search has stalled if so many schedules close too little of the gap.
PATIENCE = 20


def stand_alone(layout: Layout) -> bool:
    """Whether no capacity, no storage, no limit and no maintenance reaches from one period into another."""
    network = layout.horizon.network
    shares_limits = layout.limits.sizes["limit"] and not network.attrs.get(REPEATED)
    return not (
        has_extendables(network) or layout.is_continued.any(axis=None) or shares_limits or shares_maintenance(network)
    )


class _Planned:
    """One period: its search, and its master problem as a part of the joint one."""

    def __init__(self, search: PlanSearch) -> None:
        self.search, self.ledger = search, search.ledger
        self.master = Master(search.catalogue, self.ledger.cuts, self.ledger.options.solver_settings)
        self.origin = float(np.nan_to_num(self.ledger.base.total, posinf=0))  # its objective counts from this
        self._tried: dict[bytes, np.ndarray] = {}

    def model(self, keeps_limits: bool) -> linopy.Model:
        """With what is known beyond the cuts: the bound of its own search, and those of the plans that were tried."""
        master, best = self.master, self.ledger.best.incumbent
        model = master.rows(self.origin)
        built, operating_cost = model.variables["built"], model.variables["operating_cost"]
        if keeps_limits and isfinite(self.search.bound):
            model.add_constraints(model.objective.expression >= (self.search.bound - self.origin) / master.money)
        least = float(self.ledger.cuts.pools[0].least.sum())
        for plan in (self.search.catalogue.nothing, *([best.units] if best else []), *self._tried.values()):
            master.add_violated_rows(plan)
            bound, differences = (
                self.ledger[plan].bound,
                (built.labels.copy(data=1.0 - 2 * plan) * built).sum() + plan.sum(),
            )
            if bound == inf:
                model.add_constraints(differences >= 1)
            elif isfinite(least) and bound > self.ledger.cuts.estimate(plan) + 1e-9 * abs(bound):
                step = (bound - least) / master.money
                model.add_constraints(operating_cost + step * differences >= (bound - self.origin) / master.money)
        return model

    def add_violated(self, solution: Solution, cost_tolerance: float, anticipate: bool) -> int:
        assert solution.primal is not None
        return int(self.master.add_violated_rows(solution.primal[: self.search.catalogue.units.size].clip(0, 1)))

    def missing_cost(self, solution: Solution) -> float:
        return 0.0

    def learn(self, plan: np.ndarray, clock: Clock) -> bool:
        """A plan's cuts when it first comes, and its true cost when it comes again. False if nothing was learnt."""
        entry, self._tried[plan.tobytes()] = self.ledger[plan], plan
        if entry.relaxed is None or entry.doubt > 0:
            return self.ledger.solve(plan, Form.RELAXED, clock) is not None
        before = entry.methods
        self.search.settle(plan, self.search.operation_gap(), clock.share(1.0))
        return entry.methods != before


class ByPeriod:
    relaxes = False  # its designs are true operations

    def __init__(self, layout: Layout, gap: float, options: OperationOptions, clock: Clock, engine: Engine) -> None:
        self._layout, self._horizon, self._options, self._clock, self._engine = (
            layout,
            layout.horizon,
            options,
            clock,
            engine,
        )
        self.decisions, self._periods = (
            Decisions(layout, None if layout.horizon.candidates else layout.horizon.nothing),
            list[_Planned](),
        )
        self.history: list[tuple[float, float]] = []
        count, horizon = len(layout.horizon.periods), layout.horizon
        for number, period in enumerate(horizon.periods) if horizon.candidates else ():
            logger.info("Planning %s by itself", period.label)
            catalogue = horizon.catalogue_of(self._spec(number), keeps_limits=True)
            ledger, own = (
                Ledger(catalogue, options, engine),
                clock.share(1 / (count - number + count * (1 / OWN_SHARE - 1))),
            )
            ledger.start(clock)
            (search := PlanSearch(ledger, OWN_SHARE * gap, own)).run("benders")
            clock.in_solver += own.in_solver
            catalogue.count = catalogue.budget = None  # the joint master keeps to these
            self._periods.append(_Planned(search))

    def _spec(self, number: int) -> OperationSpec:
        spec = self._horizon.periods[number].catalogue.spec
        network = spec.network.data
        is_cyclic = self._layout.predecessors.loc[number, network.storage.values].to_numpy() == number
        return replace(spec, network=derived(network.assign(storage_e_cyclic=("storage", is_cyclic))))

    def _joint(self, fixed: Fixed, origin: float, gap: float) -> tuple[Search, float]:
        """The joint master, whose objective counts from `origin`; and the currency in one unit of that."""
        decisions, members = Decisions(self._layout, None), []
        whole, weights = decisions.model, self._horizon.weights.values
        owns = [each.model("beyond_limits" in fixed) for each in self._periods]
        money = max(weight * each.master.money for weight, each in zip(weights, self._periods, strict=True))
        objective = (weights @ [each.origin for each in self._periods] - origin) / money * decisions.unity
        for number, (each, own) in enumerate(zip(self._periods, owns, strict=True)):
            members.append(
                member := Member(whole, own, f"period {number}: ", weights[number] * each.master.money / money, [each])
            )
            objective = objective + member.cost
            if f"built {number}" in decisions:
                pairs = member.columns[own.variables["built"].labels.values], decisions[f"built {number}"].labels.values
                add_array_rows(whole, f"links {number}", np.array([1.0, -1.0]), np.column_stack(pairs), "=")
        whole.add_objective(objective)
        live = LiveModel(whole, self._options.solver_settings.with_defaults(PLAIN_BRANCHING), self._clock)
        return Search(live, members, gap), money

    def _design(self, schedule: np.ndarray) -> Design | None:
        """None until the true cost of each period's plan is known."""
        costs = np.array([each.ledger[plan].cost for each, plan in self._with_plans(schedule)])
        if not np.isfinite(costs).all():
            return None
        return self.decisions.design_of(
            schedule, self._horizon.annuities(schedule) + self._horizon.weights.values @ costs
        )

    def _with_plans(self, schedule: np.ndarray) -> list[tuple[_Planned, np.ndarray]]:
        return list(zip(self._periods, self._horizon.plans(schedule), strict=True))

    def _learn(self, schedule: np.ndarray, rounds: int = 1) -> bool:
        return any([each.learn(plan, self._clock) for each, plan in self._with_plans(schedule) * rounds])  # noqa: C419

    def solve(self, label: str, fixed: Fixed, target: Target, start: Design | None = None) -> Outcome[Design]:
        """A first search keeps to the candidates that some period would choose for itself."""
        lower, upper = self.decisions.schedules(fixed)
        if np.array_equal(lower, upper):
            return self._solve_one(lower.astype(int))
        is_liked = np.zeros(len(self._horizon.candidates), dtype=bool)
        for each, period in zip(self._periods, self._horizon.periods, strict=True):
            if best := each.ledger.best.incumbent:
                is_liked[period.candidates] |= period.catalogue.built(best.units) > 0
        if not all(each.ledger.has_convex_units and each.ledger.base.is_exact for each in self._periods):
            narrowed = self.decisions.with_schedule(lower, np.where(is_liked, upper, 0))
            start = self._close_gap(f"{label}, among the periods' own", narrowed, target, start, rounds=2).incumbent
        return self._close_gap(label, fixed, target, start)

    def _solve_one(self, schedule: np.ndarray) -> Outcome[Design]:
        units = self._horizon.in_service(schedule)
        if not all(
            period.catalogue.admits(own[period.candidates])
            for period, own in zip(self._horizon.periods, units, strict=True)
        ):
            return Outcome(Status.INFEASIBLE, bound=inf)
        self._learn(schedule, rounds=2)
        bounds = np.array([each.ledger[plan].bound for each, plan in self._with_plans(schedule)])
        if (bounds == inf).any():
            return Outcome(Status.INFEASIBLE, bound=inf)
        bound = (
            self._horizon.annuities(schedule) + self._horizon.weights.values @ bounds
            if np.isfinite(bounds).all()
            else -inf
        )
        return Outcome(Status.SOLVED, self._design(schedule), bound)

    def _close_gap(
        self, label: str, fixed: Fixed, target: Target, start: Design | None, rounds: int = 1
    ) -> Outcome[Design]:
        outcome, gaps, self.history = Outcome(Status.STOPPED, start), list[float](), []
        origin = target.without if isfinite(target.without) else 0.0
        while not self._clock.expired:
            search, money = self._joint(fixed, origin, target.gap / 2)
            found = search.optimise(
                "Joining the periods", fixed, ["bought", *self.decisions.units], steps=Steps.ALL
            ).settled
            outcome = replace(outcome.improved(bound=found.bound * money + origin), status=found.status)
            gaps.append(outcome.objective - outcome.bound)
            self.history.append((outcome.objective, outcome.bound))
            logger.info("%s: iteration %d, %s", label, len(gaps), target.progress(outcome.objective, outcome.bound))
            has_stalled = len(gaps) > PATIENCE and gaps[-1] < inf and gaps[-1] >= (1 - STALL) * gaps[-1 - PATIENCE]
            if outcome.bound >= target.proving_bound(outcome.objective) or not found.incumbent or has_stalled:
                break
            schedule = self.decisions.schedule(Design(found.objective, found.incumbent))
            has_learnt, before = self._learn(schedule, rounds), outcome.objective
            outcome = outcome.improved(self._design(schedule))
            if not has_learnt and outcome.objective == before:
                break
        return outcome

    def relaxed(self, fixed: Fixed) -> Solution:
        search, money = self._joint(fixed, 0.0, 0.0)
        found = search.relaxation(fixed, exact=True)
        slopes = None if found.reduced_costs is None else money * found.reduced_costs
        return replace(found, bound=money * found.bound, reduced_costs=slopes)

    def operation(self, schedule: np.ndarray) -> tuple[Operation, float]:
        """Each period's variables under that schedule, and a bound on their cost."""
        logger.info("Operating the plan")
        if self._periods:
            parts = [each.ledger.operation(plan, self._clock) for each, plan in self._with_plans(schedule)]
        else:
            specs = [replace(self._spec(number), compares=False) for number in range(len(self._horizon.periods))]
            parts = [operated(spec, self._options, self._clock, self._engine) for spec in specs]
        costs, weights = [float(part.objective) for part in parts], self._horizon.weights.values
        design = Design(self._horizon.annuities(schedule) + weights @ costs, Solution(Status.SOLVED))
        bound = np.nan_to_num(weights @ [float(part.bound) for part in parts], nan=-inf)
        kept = [part[[name for name in part if part[name].dims not in ((), ("iteration",))]] for part in parts]
        return Operation(
            design, [part.drop_vars("flow_without_devices", errors="ignore") for part in kept], costs
        ), float(bound)
