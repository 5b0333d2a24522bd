"""One block of a long horizon, between two seams.

Free to buy its first state and to sell its last, and paying for what it adds to the totals, a block gives its part of
a lower bound. That holds whatever the prices are, as they cancel in any operation of the whole horizon.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf

import numpy as np
import xarray as xr

from gridopt.errors import InfeasibleError, NoSolutionError
from gridopt.model import GridModel
from gridopt.network import quantities
from gridopt.network.network import derived
from gridopt.network.units import all_units
from gridopt.operations.failures import no_solution
from gridopt.operations.linked.seams import BEFORE, Seam
from gridopt.operations.outage_tables import with_case_costs
from gridopt.operations.solve import operation_of, require_solvable, solve_as_one_model
from gridopt.operations.spec import OperationSpec, build
from gridopt.operations.stretches import stretch_of, without_totals
from gridopt.operations.subproblem import Subproblem
from gridopt.operations.totals import Totals
from gridopt.options.operation import OperationOptions
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Fixed, Solution, Status


@dataclass(frozen=True)
class Block:
    marks: np.ndarray  # rising positions, from its start to its end. It says what each stretch adds to the totals.
    first: Seam
    last: Seam
    total_prices: np.ndarray  # over (scenario, limit)
    has_costs: bool = True  # if not, only the totals are priced
    allowance: np.ndarray | None = None  # the least and the most that it may add to the totals, if it is operated

    @property
    def start(self) -> int:
        return int(self.marks[0])

    @property
    def times(self) -> np.ndarray:
        return np.arange(self.marks[0], self.marks[-1])


@dataclass(frozen=True)
class BlockTask:
    block: Block
    spec: OperationSpec  # of the block's snapshots alone
    first_ranges: Fixed  # that the state before it can have
    totals: Totals


def task_of(spec: OperationSpec, totals: Totals, block: Block) -> BlockTask:
    whole, start, stop = spec.network.data, block.start, int(block.marks[-1])
    passes_output = any(name != "state_of_charge" for name in block.first.values)
    own = stretch_of(spec, start, stop, continues_output=passes_output)
    before = whole.isel(time=[start - 1])
    ranges: dict[str, tuple[np.ndarray, np.ndarray]] = {}
    if own.continued_storage:
        limits, is_continued = quantities.storage_limits(before), whole.storage.isin(own.continued_storage).values
        lower, upper = (np.where(is_continued, limits[end].values, np.nan) for end in ("e_min", "e_max"))
        ranges["energy_before"] = lower, upper
    for units in (units for units in all_units(before) if units.name("p") in block.first.values):
        ranges[BEFORE[units.name("p")]] = units.p_min.values, units.p_max.values
    return BlockTask(block, own, ranges, totals)


def solve_block(task: BlockTask, options: OperationOptions, clock: Clock) -> xr.Dataset:
    """The attribute `priced_cost` is its part of the bound. With an allowance it has an operation, if there is one."""
    block, unlimited = task.block, without_totals(task.spec)
    model = build(unlimited)
    if not block.has_costs:
        model.linopy.add_objective(0 * model["unity"], overwrite=True)
    for cost in task.totals.priced(model, block.total_prices):
        model.add_cost(cost)
    subproblem = Subproblem(model, options.solver_settings, clock, options.gap or 0.0)
    trade = _trade(model, block) if block.has_costs else {}
    priced = subproblem.search.relaxation(task.first_ranges, exact=True, cost_perturbation=trade)
    if priced.status is Status.INFEASIBLE:
        require_solvable(unlimited, options, clock)
    if priced.status is Status.STOPPED:
        raise no_solution(priced.status, clock)

    priced_cost = priced.bound if priced.found else -inf
    if block.allowance is None:
        return (_course(task, model, priced) if priced.found else xr.Dataset()).assign_attrs(priced_cost=priced_cost)
    try:
        return _operation(task, subproblem, options, clock).assign_attrs(priced_cost=priced_cost)
    except InfeasibleError:
        return xr.Dataset(attrs={"priced_cost": priced_cost})


def _in_last_snapshot(model: GridModel, name: str, values: np.ndarray, elsewhere: float) -> np.ndarray:
    spread = np.full(model[name].shape, elsewhere)
    spread[:, -1] = values
    return spread


def _trade(model: GridModel, block: Block) -> dict[str, np.ndarray]:
    """By variable: the cost of buying the first state, and of selling the last."""
    bought = {BEFORE[name]: price for name, price in block.first.prices.items() if BEFORE[name] in model}
    return bought | {name: _in_last_snapshot(model, name, -price, 0.0) for name, price in block.last.prices.items()}


def _operation(task: BlockTask, subproblem: Subproblem, options: OperationOptions, clock: Clock) -> xr.Dataset:
    """From the state of the first seam to that of the last. It goes on from the priced solution if it can."""
    block, model = task.block, subproblem.model
    first = {BEFORE[name]: values for name, values in block.first.values.items() if BEFORE[name] in model}
    last = {name: _in_last_snapshot(model, name, values, np.nan) for name, values in block.last.values.items()}
    spec = replace(task.spec, boundary=first | last, compares=False, explains=False)
    subproblem.live.held = spec.boundary
    if spec.holds_reactances and not task.totals:
        return solve_as_one_model(spec, options, clock)
    if not task.totals:
        return operation_of(subproblem, spec, options)
    assert block.allowance is not None
    within_allowance = derived(task.totals.set_in(spec.network.data, *block.allowance))
    operation = solve_as_one_model(replace(spec, network=within_allowance), options, clock)
    # The dual of an allowance can be anything from 0 up. Nodal prices need the one price that all blocks pay.
    try:
        return _with_prices(operation, operation_of(subproblem, spec, options))
    except NoSolutionError:
        return operation.assign(price=np.nan * operation.price).assign_attrs(cut_short=1)


def _with_prices(operation: xr.Dataset, priced: xr.Dataset) -> xr.Dataset:
    """All that follows from duals is taken from the `priced` operation."""
    return with_case_costs(operation.assign(price=priced.price, congested=priced.congested), priced)


def _course(task: BlockTask, model: GridModel, solution: Solution) -> xr.Dataset:
    """For each stretch of the priced solution: what it adds to the totals, and the energy that it ends with."""
    data, marks = model.data, task.block.marks - task.block.marks[0]
    added = np.zeros((marks.size - 1, *task.totals.lower.shape))
    stored = np.full((marks.size - 1, data.sizes["scenario"], data.sizes["storage"]), np.nan)
    operation = xr.Dataset({name: solution.value(model[name]) for name in ("p", "state_of_charge") if name in model})
    before = data.storage_e_initial
    if model.continued_storage:
        before = solution.value(model["energy_before"]).where(data.storage.isin(model.continued_storage), before)
    for number, (start, stop) in enumerate(pairwise(marks) if task.totals else ()):
        own = operation.isel(time=slice(start, stop))
        added[number] = task.totals.of(own, data.isel(time=slice(start, stop)), before)
        if data.sizes["storage"]:
            before = own.state_of_charge.isel(time=-1, drop=True)
            stored[number] = before.values if stop < marks[-1] else np.nan  # at the end it follows an estimated price
    return xr.Dataset({"added": (("stretch", "of", "limit"), added), "stored": (("stretch", "of", "store"), stored)})
