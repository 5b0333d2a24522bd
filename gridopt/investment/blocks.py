"""The subproblem of Benders: the cost of some snapshots under one plan, and its slope in every unit.

Each is built afresh and starts from the limits that bound before, so that it is solved alike on any worker.
"""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from gridopt.assets.bounded import BoundedDevice
from gridopt.assets.controller import FreeInsertions, insertion_range
from gridopt.assets.investment import Grid, ShadowPrices
from gridopt.assets.line_switch import LineSwitch
from gridopt.investment.catalogue import Catalogue
from gridopt.investment.reach import within
from gridopt.model import GridModel, add_flows
from gridopt.model.known_limits import binding_limits
from gridopt.model.tangents import Tangents
from gridopt.network import topology
from gridopt.network.network import derived
from gridopt.network.outages import emergency_factors
from gridopt.network.quantities import by_snapshot
from gridopt.operations.failures import no_solution
from gridopt.operations.horizon import Portion, spec_of_portion
from gridopt.operations.methods import Operator
from gridopt.operations.sensitivities import Sensitivities
from gridopt.operations.spec import OperationSpec, add_outages, build, build_without_flows
from gridopt.operations.subproblem import Subproblem
from gridopt.options.operation import MethodOptions
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Solution, Status

# A dual below this share of the greatest one in its snapshot is round-off.
NEGLIGIBLE_DUAL = 1e-11


class Form(Enum):
    """What a block solves."""

    COPPER_PLATE = "no line has a limit, so no plan without batteries costs less"
    RELAXED = "every device is a bounded insertion and commitment is relaxed, so the cuts are valid"
    LOCAL = "devices are as they are, and the slopes are those at the solution, so the cuts are only a guide"


@dataclass(frozen=True)
class Setup:
    """What all blocks of a study share."""

    catalogue: Catalogue
    reach: Grid
    options: MethodOptions


@dataclass(frozen=True)
class Task:
    plan: np.ndarray
    form: Form
    portion: Portion
    limits: pd.DataFrame
    clock: Clock


@dataclass(frozen=True)
class Block:
    """Arrays have a row for each snapshot. If the block is infeasible, its cost is the MW that it misses by."""

    is_feasible: bool
    is_exact: bool  # whether the cost is that of a true operation
    cost: np.ndarray
    slopes: sparse.csr_array  # what each unit saves; 0 for a battery, whose worth follows from the next two
    prices: np.ndarray  # the duals of the load at the bus of each battery that is a candidate
    earned: np.ndarray  # by each of those batteries, at these prices
    limits: pd.DataFrame
    solver_time: float


def solve_block(setup: Setup, task: Task) -> Block | None:
    """None if the clock ran out."""
    catalogue, clock = setup.catalogue, task.clock.share(1.0)
    bare = spec_of_portion(replace(catalogue.spec, relaxes_commitment=True), task.portion)
    grid = within(setup.reach, bare.network.data, task.portion.scenario, task.portion.time)
    spec = replace(catalogue.spec_with(task.plan, bare), known_limits=task.limits)
    if task.form is Form.COPPER_PLATE:
        spec = _without_limits(spec)
    if task.form is Form.LOCAL:
        subproblem = Subproblem(build(spec), setup.options.solver_settings, clock, setup.options.gap or 0.0)
        outcome = Operator(subproblem, setup.options, compares=False).run().outcome
        solution = outcome.incumbent or Solution(outcome.status)
    else:
        subproblem = Subproblem(_relaxed(spec, grid), setup.options.solver_settings, clock)
        solution = subproblem.search.relaxation({}, exact=True)
    is_feasible = solution.found
    if solution.status in (Status.INFEASIBLE, Status.FAILED) and task.form is Form.RELAXED:
        model = _relaxed(spec, grid, with_slack=True)
        lazy = [rows for rows in model.wiring.lazy if not isinstance(rows, Tangents)]
        subproblem = Subproblem(model, setup.options.solver_settings, clock, lazy=lazy)
        solution = subproblem.search.relaxation({}, exact=True)
    if solution.duals is None:
        if clock.expired:
            return None
        if solution.status is Status.STOPPED or (solution.status is Status.UNBOUNDED and task.form is Form.RELAXED):
            raise no_solution(solution.status, clock)
        return _without_cut(catalogue, subproblem.model.weight.size, task, clock)
    model = subproblem.model
    is_true = (task.form is Form.LOCAL and not spec.holds_reactances) or (
        all(isinstance(device, BoundedDevice) and not device._has_taps for device in spec.devices)
        and not subproblem.live.undecided({}, subproblem.integers)
    )
    prices = _shadow_prices(model, solution, spec, grid, with_flows=task.form is Form.LOCAL)
    slopes = np.zeros((model.weight.size, catalogue.units.size))
    for offer in catalogue.offers if task.form is not Form.COPPER_PLATE else ():
        slopes[:, offer.units] = offer.investment.savings(prices, offer.candidates)
    slopes[(slopes == np.inf) & task.plan] = 0  # an insertion without a limit has no dual
    return Block(
        is_feasible,
        is_feasible and is_true and not catalogue.spec.decides_commitment,
        _cost_by_snapshot(model, solution, is_feasible),
        sparse.csr_array(slopes),
        *_at_batteries(catalogue, model, solution, prices.load),
        binding_limits(model, solution),
        clock.in_solver,
    )


def _without_cut(catalogue: Catalogue, snapshots: int, task: Task, clock: Clock) -> Block:
    """For a block that has no solution, and no duals to say why."""
    batteries = np.zeros((snapshots, sum(candidate.kind == "battery" for candidate in catalogue.candidates)))
    slopes = sparse.csr_array((snapshots, catalogue.units.size))
    return Block(False, False, np.zeros(snapshots), slopes, batteries, batteries, task.limits, clock.in_solver)


def _without_limits(spec: OperationSpec) -> OperationSpec:
    data = spec.network.data
    unlimited = {"line_s_nom": np.inf, "line_s_max_pu": 1.0, "line_v_ang_min": -np.inf, "line_v_ang_max": np.inf}
    data = data.assign({key: xr.full_like(data.line_x, value) for key, value in unlimited.items()})
    return replace(spec, network=derived(data), devices=(), security=None)


def _relaxed(spec: OperationSpec, grid: Grid, with_slack: bool = False) -> GridModel:
    """The devices on a line become one insertion, within the sum of their ranges. That is exact for bounded ones."""
    data = spec.network.data
    # After an outage a bounded device may have to hold its insertion, while that of any other changes with the flow.
    limits = np.zeros((2, data.sizes["scenario"] * data.sizes["time"], data.sizes["line"]))
    for device in spec.devices:
        lines, follows = data.indexes["line"].get_indexer(device.lines), not isinstance(device, BoundedDevice)
        limits[int(follows and spec.security is not None)][:, lines] += insertion_range(device, grid)[:, lines]
    if switched := [line for device in spec.devices if isinstance(device, LineSwitch) for line in device.lines]:
        stays_closed = ~data.line.isin(switched)
        data = data.assign(
            line_v_ang_min=data.line_v_ang_min.where(stays_closed, -np.inf),
            line_v_ang_max=data.line_v_ang_max.where(stays_closed, np.inf),
        )
    model = build_without_flows(replace(spec, network=derived(data), devices=()))
    for name, limit in zip(("relaxed", "following"), limits, strict=True):
        if (is_steered := limit.any(axis=0)).any():
            ranges = model.labelled(limit, "line")[..., is_steered]
            model.wiring.installations[name] = FreeInsertions(model, ranges, follows_flows=name == "following")
    if with_slack:
        _minimise_imbalance(model)
    add_flows(model)
    add_outages(model, spec)
    return model


def _minimise_imbalance(model: GridModel) -> None:
    """Every bus may miss its balance, and the MW that all miss by replace the cost."""
    unlimited = model.series(np.inf, "bus")
    shortfall, surplus = (model.linopy.add_variables(0, unlimited, name=name) for name in ("shortfall", "surplus"))
    model.inject(shortfall - surplus, model.data.bus)
    model.linopy.add_objective((shortfall + surplus).sum(), overwrite=True)


def _cost_by_snapshot(model: GridModel, solution: Solution, is_feasible: bool) -> np.ndarray:
    """Starts and stops couple the snapshots anyway, so their cost may stand at the first."""
    if not is_feasible:
        return by_snapshot(solution.value(model["shortfall"]) + solution.value(model["surplus"])).sum(axis=1)
    cost = (model.cost_per_hour(solution) * model.weight).values.ravel().copy()
    cost[0] += solution.bound - cost.sum()
    return cost


def _shadow_prices(
    model: GridModel, solution: Solution, spec: OperationSpec, grid: Grid, with_flows: bool
) -> ShadowPrices:
    assert model.wiring.flows is not None
    duals, data = Sensitivities(model, solution), model.data
    rating, insertion = -by_snapshot(duals.limit), by_snapshot(duals.insertion).copy()
    load = np.nan_to_num(by_snapshot(duals.intact_load))  # in an island that nothing feeds, any price is right
    snapshots, load_by_state, insertion_by_state = np.arange(len(rating)), load.copy(), np.abs(insertion)
    factor, in_each_state = np.ones((len(rating), data.sizes["line"] + 1)), np.abs(insertion)
    if spec.security:
        given = spec.security.emergency_rating
        factor[:, :-1] = by_snapshot(emergency_factors(data, given))
        factor[:, -1] = given if isinstance(given, float | int) else 1.0
    if spec.security and (cases := duals.after_outages) is not None:
        where = cases.snapshot.values
        np.add.at(rating, where, -cases.limit.values * factor[where, :-1])
        np.add.at(load, where, (cases["load"] - cases.balance).values)
        np.subtract.at(load_by_state, where, cases.balance.values)
        np.add.at(in_each_state, where, np.abs(cases.insertion.values))
        np.add.at(insertion, where, cases.insertion.values)
        snapshots = np.append(snapshots, where)
        load_by_state = np.vstack([load_by_state, cases["load"].values])
        insertion_by_state = np.vstack([insertion_by_state, np.abs(cases.insertion.values)])
    insertion = in_each_state if spec.security and spec.security.corrective else np.abs(insertion)
    noise = NEGLIGIBLE_DUAL * np.abs(load).max(axis=1, keepdims=True)
    return ShadowPrices(
        grid=grid,
        planned=data,
        rating=np.where(rating > noise, rating, 0),
        insertion=np.where(insertion > noise, insertion, 0),
        insertion_in_each_state=np.where(in_each_state > noise, in_each_state, 0),
        angle_limit=np.abs(by_snapshot(duals.angle_limit)),
        load=load,
        snapshot_of_state=snapshots,
        load_by_state=load_by_state,
        insertion_by_state=np.where(insertion_by_state > noise[snapshots], insertion_by_state, 0),
        emergency_factor=factor,
        flows=by_snapshot(model.wiring.flows.flows(solution)) if with_flows else None,
    )


def _at_batteries(
    catalogue: Catalogue, model: GridModel, solution: Solution, load_duals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Over (snapshot, battery): the price at each, and what it earns."""
    batteries = [candidate for candidate in catalogue.candidates if candidate.kind == "battery"]
    prices = load_duals[:, topology.bus_positions(model.data, xr.DataArray([each.site for each in batteries]))]
    if not batteries or "storage_dispatch" not in model:
        return prices, np.zeros(prices.shape)
    output = solution.value(model["storage_dispatch"]) - solution.value(model["storage_charge"])
    return prices, prices * by_snapshot(output.reindex(storage=[each.label for each in batteries], fill_value=0.0))
