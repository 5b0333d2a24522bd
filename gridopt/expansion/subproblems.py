"""The subproblem of Benders for expansion: the cost of one block under given decisions, and its slope in each.

A block may depart from the decisions at a penalty. So it has a solution under any of them, and its cut is always valid.
Each is built afresh, and starts from the limits and the basis of its last solve. So any worker solves it alike.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.expansion.blocks import AddLaws, Block, Layout
from gridopt.expansion.links import Linking, Links
from gridopt.model.known_limits import binding_limits, expect_limits
from gridopt.model.raw.rows import add_array_rows
from gridopt.operations.methods import Operator
from gridopt.operations.subproblem import Subproblem
from gridopt.operations.variables import dispatch_variables
from gridopt.options.operation import MethodOptions
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Basis, Solution, Status


@dataclass(frozen=True)
class Setup:
    """What all blocks of one model share."""

    layout: Layout
    linking: Linking
    plans: list[np.ndarray] | None  # by period; None while they are to be chosen
    add_laws: AddLaws
    options: MethodOptions


@dataclass(frozen=True)
class Start:
    limits: pd.DataFrame
    basis: Basis


@dataclass(frozen=True)
class Task:
    """Arrays are by the labels of the decisions."""

    block: int
    decisions: np.ndarray
    penalties: np.ndarray  # for departing by one unit; inf forbids it
    start: Start | None
    clock: Clock
    gap: float | None = None  # if given, the block is operated to that gap with all its integers, and gives no cut


@dataclass(frozen=True)
class Answer:
    """Arrays have an entry for each link. Money is in the block's own terms, before the weight of its period."""

    shared: np.ndarray
    lower: np.ndarray  # of the block's own variables
    upper: np.ndarray
    least: float  # no decisions make the block cheaper
    has_integers: bool
    cost: float  # without the penalties
    bound: float  # with them
    departures: np.ndarray
    slopes: np.ndarray
    start: Start | None
    operation: xr.Dataset | None
    solver_time: float


def solve_block(setup: Setup, task: Task) -> Answer | Status:
    """The status, if there is no solution."""
    block, clock = setup.layout.block(task.block, setup.plans, setup.add_laws), task.clock.share(1.0)
    model, links = block.model, setup.linking.of(block)
    penalties = _add_departures(block, links, task)
    subproblem = Subproblem(model, setup.options.solver_settings, clock, task.gap or 0.0)
    live, shape = subproblem.live, subproblem.live.loaded_shape()
    if task.start:
        expect_limits(model, task.start.limits)
        live.start_from(task.start.basis)
    if task.gap is None or not (subproblem.integers or block.controls):
        solution = subproblem.search.relaxation({}, exact=True)
    else:
        outcome = Operator(subproblem, setup.options, compares=False).run().outcome
        solution = outcome.incumbent or Solution(outcome.status)
    if solution.primal is None:
        return solution.status
    decided, above, below = (model[name].labels.values for name in ("decided", "above", "below"))
    departures = solution.primal[above] - solution.primal[below]
    lower, upper, _ = live.columns({}, ())
    priced, gives_cut = np.flatnonzero(live.cost), task.gap is None and solution.reduced_costs is not None
    return Answer(
        links.shared,
        lower[links.own],
        upper[links.own],
        least=float(np.minimum(live.cost[priced] * lower[priced], live.cost[priced] * upper[priced]).sum()),
        has_integers=live.undecided({}, [name for name in subproblem.integers if name != "built"]) > 0,
        cost=solution.objective - float(penalties @ (solution.primal[above] + solution.primal[below])),
        bound=solution.bound,
        departures=departures,
        slopes=np.zeros(0) if solution.reduced_costs is None else solution.reduced_costs[decided],
        start=_start(subproblem, solution, shape) if gives_cut else task.start,
        operation=None if task.gap is None else xr.Dataset(dispatch_variables(model, solution)),
        solver_time=clock.in_solver,
    )


def _start(subproblem: Subproblem, solution: Solution, shape: tuple[int, int]) -> Start:
    """With every limit that the basis holds tight, even at a dual of 0. The basis then fits the next model exactly."""
    basis, is_tight = subproblem.live.basis(shape)
    return Start(binding_limits(subproblem.model, replace(solution, duals=1.0 * is_tight)), basis)


def _add_departures(block: Block, links: Links, task: Task) -> np.ndarray:
    """own = `decided` + `above` − `below`, for each link. Gives the penalties of those two."""
    model, numbers = block.model, [pd.RangeIndex(links.own.size, name="number")]
    values, penalties = (xr.DataArray(each[links.shared], numbers) for each in (task.decisions, task.penalties))
    decided, may_depart = model.linopy.add_variables(values, values, name="decided"), penalties < np.inf
    above, below = (
        model.linopy.add_variables(0, xr.where(may_depart, np.inf, 0.0), name=name) for name in ("above", "below")
    )
    penalties = penalties.where(may_depart, 0) / block.weight
    if links.own.size:
        labels = np.column_stack([links.own, *(variable.labels.values for variable in (decided, above, below))])
        add_array_rows(model.linopy, "links", np.array([1.0, -1.0, -1.0, 1.0]), labels, "=")
        model.add_cost(penalties * (above + below))
    return np.asarray(penalties.values)
