"""Operates any design on one live model, by changing its bounds and coefficients in place."""

from dataclasses import dataclass, replace
from functools import partial
from math import inf

import numpy as np
import xarray as xr

from gridopt.algorithms.job import Steps
from gridopt.algorithms.lockstep import Relaxed, best_directions
from gridopt.algorithms.outcome import Outcome
from gridopt.assets.flow_bounds import max_abs_flow
from gridopt.assets.flow_split import FlowRange
from gridopt.assets.line_switch import add_bypass
from gridopt.model.angle_flows import AngleFlows
from gridopt.network import quantities
from gridopt.operations.sfde import flip_directions
from gridopt.operations.subproblem import Subproblem
from gridopt.problems.dfacts.criteria import Criteria
from gridopt.problems.dfacts.emissions import add_emission_cap, add_emissions
from gridopt.problems.dfacts.modules import Modules
from gridopt.problems.dfacts.study import OPEN, Design, DfactsStudy
from gridopt.solver.settings import Clock, SolverSettings
from gridopt.solver.solution import Solution, Status, relative_gap
from gridopt.tolerances import ZERO_FLOW

# Directions are proven this finely whatever the study's gap, so that a design always has the same criteria.
PROOF_GAP = 1e-8
# Ties in cost go to the earlier generator and to the idle module, by a surcharge of up to this much per MWh.
TIE_BREAK = 1e-4
# Under an emission cap: the prices to try for it, and the share of the study's gap that they may leave unproven.
MAX_LOCKSTEP_PRICES, CAP_SHARE_OF_GAP = 4, 0.25

FixedValues = dict[str, np.ndarray]


@dataclass(frozen=True)
class OperatedDesign:
    design: Design
    criteria: np.ndarray  # the cost includes the modules
    solution: Solution
    emission_price: float  # what one tonne less of the cap would cost

    @property
    def objective(self) -> float:
        return float(self.criteria[0])


def _steering_weight(study: DfactsStudy, weight: xr.DataArray) -> xr.DataArray:
    """A snapshot without weight still gets its own cheapest dispatch, unless coupled ones would pay for it."""
    if not study.is_coupled:
        return weight.clip(min=1)
    hours = study.data.time_weight
    return weight.where(study.data.scenario_probability > 0, hours / hours.where(hours > 0).min())


class Evaluator:
    """A `proving` one can optimise the directions; the other is lighter, and only estimates."""

    def __init__(self, study: DfactsStudy, clock: Clock, proving: bool) -> None:
        self._study, self._slots = study, np.flatnonzero(study.takes_modules)
        weight = quantities.weight(study.data)
        self._unit = float(weight.where(weight > 0).min())
        self.model = model = study.generation(_steering_weight(study, weight / self._unit))
        max_flow = max_abs_flow(model, study.limits.max_change).isel(line=self._slots)
        add_bypass(model, xr.ones_like(study.data.line_x), xr.full_like(study.data.line_x, inf))
        self._changes = np.ones(self._slots.size)
        if self._slots.size:
            self._modules = modules = Modules(model, FlowRange(-max_flow, max_flow))
            rows = model.add_constraints(modules.abs_insertion <= modules.abs_flow, name="reactance_change")
            self._entries = rows.labels.values, np.stack([modules.forward.labels.values, modules.reverse.labels.values])
            if proving:
                modules.add_directions(
                    exempt=model.linopy.add_variables(0, 1, coords=[max_flow.indexes["line"]], name="exempt")
                )
        if study.emission_cap is not None:
            add_emission_cap(
                model, add_emissions(model), study.emission_cap, model.linopy.add_variables(name="over_cap")
            )
        AngleFlows(model)
        settings = study.options.solver_settings
        settings = settings if settings.name == "highs" else SolverSettings(threads=settings.threads)
        self._search = Subproblem(model, replace(settings, seed=0), clock, PROOF_GAP).search
        self._criteria = Criteria(model)
        self._tie_break_costs = self._tie_break()
        self._shape = max_flow.shape
        self._suits_lockstep, self._has_weight = not (study.is_coupled or model.wiring.lazy), weight.values > 0
        self._idle_flows: dict[bytes, np.ndarray | None] = {}

    def _tie_break(self) -> dict[str, np.ndarray]:
        cost_perturbation = {}
        for name, lowest in {"p": 0, "raising": 1, "lowering": 1}.items():
            if name in self.model:
                rising = np.linspace(lowest, lowest + 1, self.model[name].shape[-1])
                cost_perturbation[name] = TIE_BREAK * self.model.weight.values[..., None] * rising
        return cost_perturbation

    def forget(self) -> bool:
        """Become as new; or say that this cannot be, as rows have been added for earlier designs."""
        if self.model.wiring.lazy:
            return False
        self._idle_flows.clear()
        self._search.live.restart()
        self._changes = np.ones(self._slots.size)
        return True

    def estimate(self, design: Design) -> np.ndarray | None:
        """The criteria with directions found by SFDE; None if it finds no way to operate the design."""
        found = self._by_flipping(design, self._apply(design), finish=False)
        return None if found is None else self._criteria_of(design, found[0])

    def evaluate(self, design: Design, label: str = "Evaluating the design") -> Outcome[OperatedDesign]:
        """The design's operation with the best directions, and a bound on its cost."""
        fixed, search = self._apply(design), self._search
        directed, proven = self._best_directions(design, fixed, label)
        if isinstance(directed, Status):
            return Outcome[OperatedDesign](directed).settled
        priced = search.relaxation(directed, finish=True, exact=True)
        settled = search.relaxation(directed, finish=True, exact=True, cost_perturbation=self._tie_break_costs)
        if not (priced.found and settled.found):
            return Outcome(Status.FAILED)
        criteria = self._criteria_of(design, settled)
        unproven = priced.objective - min(proven, priced.bound)
        bound = self._criteria_of(design, priced)[0] - max(unproven, 0) * self._unit
        operated = OperatedDesign(design, criteria, replace(settled, duals=priced.duals), self._emission_price(priced))
        return Outcome(Status.SOLVED, operated, bound)

    def _best_directions(self, design: Design, fixed: FixedValues, label: str) -> tuple[FixedValues | Status, float]:
        """What to fix, and a bound on the model's objective: inf if those directions are proven best."""
        equipped = design[self._slots] > 0
        if not equipped.any():
            solution = self._search.relaxation(fixed, finish=True)
            return fixed if solution.found else solution.status, inf
        free = fixed | {"direction": self._over_snapshots(np.where(equipped, np.nan, 0.0)), "exempt": 1.0 * ~equipped}
        start = self._by_flipping(design, fixed, finish=True)
        if start and self._suits_lockstep and (proven := self._in_lockstep(equipped, fixed, free, start[1])):
            return proven
        outcome = self._search.optimise(label, free, ["direction"], steps=Steps.BRANCH)
        start_is_better = start and outcome.status is Status.STOPPED and start[0].objective < outcome.objective
        if outcome.incumbent and not start_is_better:
            runs_forward = outcome.incumbent.value(self.model["direction"]).values > 0.5
            return fixed | self._directed(equipped, runs_forward), outcome.bound
        return fixed | self._directed(equipped, start[1]) if start else outcome.status, outcome.bound

    def _in_lockstep(
        self, equipped: np.ndarray, fixed: FixedValues, free: FixedValues, runs_forward: np.ndarray
    ) -> tuple[FixedValues, float] | None:
        """The snapshots are independent once the cap gives way to its price, which also gives a bound."""
        weight, bound = self.model.weight.values, -inf
        for _ in range(MAX_LOCKSTEP_PRICES):
            directed = fixed | self._directed(equipped, runs_forward)
            operated = self._search.relaxation(directed, exact=True)
            if operated.primal is None:
                return None
            if relative_gap(operated.objective, bound) <= self._study.options.gap * CAP_SHARE_OF_GAP:
                return directed, bound
            price = self._emission_price(operated)
            relax = partial(self._penalised, free, price, self._changes * equipped)
            costs = self._charged(operated.primal, price)
            if (found := best_directions(relax, runs_forward, costs)) is None:
                return None
            if self._study.emission_cap is None or np.array_equal(found[0], runs_forward):
                return fixed | self._directed(equipped, found[0]), inf
            runs_forward, best_costs = found
            bound = max(bound, operated.objective - float((weight * (costs - best_costs)).sum()))
        return None

    def _emission_price(self, solution: Solution) -> float:
        cap = self.model.linopy.constraints.data.get("emission_cap")
        return 0.0 if cap is None else -float(solution.dual(cap)) * self._unit

    def _charged(self, primal: np.ndarray, price: float) -> np.ndarray:
        """Each snapshot's hourly cost, with its emissions at `price` if they count towards the cap."""
        cost = self._criteria.hourly_cost(primal)
        return cost + price * self._criteria.hourly_emissions(primal) * self._has_weight if price else cost

    def _penalised(
        self,
        fixed: FixedValues,
        price: float,
        changes: np.ndarray,
        on_forward: np.ndarray,
        on_reverse: np.ndarray,
    ) -> Relaxed | None:
        weight = self.model.weight.values[..., None]
        extra_costs = {"flow_forward": weight * on_forward, "flow_reverse": weight * on_reverse}
        if "over_cap" in fixed:
            fixed = fixed | {"over_cap": np.array(np.nan)}
            extra_costs["over_cap"] = np.array(price / self._unit)
        primal = self._search.live.solve(fixed, cost_perturbation=extra_costs).primal
        if primal is None:
            return None
        parts = self._modules.forward, self._modules.reverse, self._modules.raising, self._modules.lowering
        forward, reverse, raising, lowering = (primal[part.labels.values] for part in parts)
        excess = np.abs(raising - lowering) - changes * np.abs(forward - reverse)
        return Relaxed(self._charged(primal, price), forward, reverse, excess)

    def _criteria_of(self, design: Design, solution: Solution) -> np.ndarray:
        assert solution.primal is not None
        return self._criteria(solution.primal) + np.array([self._study.device_cost(design), 0, 0, 0])

    def _apply(self, design: Design) -> FixedValues:
        """Put the design's ranges into the solver, and give what else must be fixed."""
        opened = self._over_snapshots(design == OPEN)
        fixed = {"flow": np.where(opened, 0.0, np.nan), "bypass": np.where(opened, np.nan, 0.0)}
        fixed["switched_off"] = 1.0 * (design == OPEN)
        if "over_cap" in self.model:
            fixed["over_cap"] = np.zeros(())
        if not self._slots.size:
            return fixed
        counts, limits = design[self._slots], self._study.limits
        changes = np.where(counts > 0, np.minimum(limits.share.values * counts, limits.max_change), 1.0)
        if (moved := changes != self._changes).any():
            rows, variables = self._entries
            self._search.live.set_coefficients(rows[..., moved], variables[..., moved], -changes[moved])
            self._changes = changes
        idle = self._over_snapshots(np.where(counts > 0, np.nan, 0.0))
        return fixed | {"raising": idle, "lowering": idle}

    def _over_snapshots(self, by_line: np.ndarray) -> np.ndarray:
        return np.broadcast_to(by_line, (*self._shape[:2], by_line.size))

    def _directed(self, equipped: np.ndarray, runs_forward: np.ndarray) -> FixedValues:
        """A line without modules keeps its freedom of direction."""
        return {
            "flow_forward": np.where(equipped & ~runs_forward, 0.0, np.nan),
            "flow_reverse": np.where(equipped & runs_forward, 0.0, np.nan),
        }

    def _flows(self, solution: Solution) -> np.ndarray | None:
        return None if solution.primal is None else solution.primal[self.model.wiring.flow_labels[..., self._slots]]

    def _by_flipping(self, design: Design, fixed: FixedValues, finish: bool) -> tuple[Solution, np.ndarray] | None:
        """SFDE from the directions with idle modules, or else from the relaxation's. Gives its directions, too."""

        def solve(values: FixedValues) -> Solution:
            return self._search.relaxation(values, finish=finish, cost_perturbation=self._tie_break_costs)

        equipped, topology = design[self._slots] > 0, (design == OPEN).tobytes()
        if not equipped.any():
            return (solution, equipped) if (solution := solve(fixed)).found else None
        if topology not in self._idle_flows:
            idle = solve(fixed | dict.fromkeys(("raising", "lowering"), np.zeros(self._shape)))
            if idle.status is Status.STOPPED and not finish:
                return None
            self._idle_flows[topology] = self._flows(idle)
        flows = self._idle_flows[topology]
        if flows is None and (flows := self._flows(solve(fixed))) is None:
            return None

        def solve_directed(runs_forward: np.ndarray) -> Solution:
            return solve(fixed | self._directed(equipped, runs_forward))

        def at_zero(solution: Solution) -> np.ndarray:
            return equipped & (np.abs(np.asarray(self._flows(solution))) <= ZERO_FLOW)

        if not (start := solve_directed(flows >= 0)).found:
            return None
        return flip_directions(solve_directed, at_zero, start, flows >= 0, self._search.clock, patience=1, seen=set())
