"""The subproblem of Benders for expansion: the cost of one block under given decisions, and its slope in each.

A block may depart from the decisions at a penalty. So it has a solution under any of them, and its cut is always valid.
A full solve builds the block afresh, and starts from the limits and the basis of the last. A quick solve takes the LP
that the last full one left, and looks for no further limits. Any worker solves either alike.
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
from gridopt.solver.part import Part, Rows
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Basis, Solution, Status

# The LPs of all blocks are kept for quick solves if they have up to this many entries, of about 20 bytes each.
MAX_KEPT_ENTRIES = 40_000_000


@dataclass(frozen=True)
class Setup:
    """What all blocks of one model share."""

    layout: Layout
    linking: Linking
    plans: list[np.ndarray] | None  # by period; None while they are to be chosen
    add_laws: AddLaws
    options: MethodOptions


@dataclass(frozen=True)
class Terms:
    """What a block is told. Arrays are by the labels of the decisions."""

    decisions: np.ndarray
    penalties: np.ndarray  # for departing by one unit, either way; inf forbids it
    prices: np.ndarray | float = 0.0  # paid on top for each unit above a decision, and earned for each below

    def departure_columns(self, shared: np.ndarray, weight: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lower bounds, upper bounds and costs of `decided`, `above` and `below`, in a block with those links."""
        values, penalties = self.decisions[shared], self.penalties[shared]
        prices, zero = np.broadcast_to(self.prices, self.decisions.shape)[shared], np.zeros(values.size)
        may_depart = penalties < np.inf
        reach, penalties = np.where(may_depart, np.inf, 0.0), np.where(may_depart, penalties, 0.0)
        costs = np.stack([zero, penalties + prices, penalties - prices]) / weight
        return np.stack([values, zero, zero]), np.stack([values, reach, reach]), costs


@dataclass(frozen=True)
class Facts:
    """What holds for a block under any decisions. Arrays have an entry for each link."""

    shared: np.ndarray
    lower: np.ndarray  # of the block's own variables
    upper: np.ndarray
    least: float  # no decisions make the block cheaper
    has_integers: bool
    weight: float  # of its period
    departure_labels: np.ndarray  # a row for each of `decided`, `above` and `below`


@dataclass(frozen=True)
class KeptLP:
    """A block's relaxation with the limits that it has met so far. Its arrays are by label."""

    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray
    rows: Rows
    basis: Basis


@dataclass(frozen=True)
class Start:
    """What a block's next solve starts from."""

    facts: Facts
    tight_limits: pd.DataFrame  # even at a dual of 0, so that the basis fits the next model exactly
    all_limits: pd.DataFrame
    basis: Basis  # of the last full solve, without the limits
    lp: KeptLP | None


@dataclass(frozen=True)
class Task:
    block: int
    terms: Terms
    start: Start | None
    clock: Clock
    is_quick: bool = False
    gap: float | None = None  # if given, the block is operated to that gap with all its integers, and gives no cut


@dataclass(frozen=True)
class Answer:
    """Arrays have an entry for each link. Money is in the block's own terms, before the weight of its period."""

    facts: Facts
    cost: float  # without the penalties
    bound: float  # with them
    departures: np.ndarray
    slopes: np.ndarray
    start: Start | None
    solver_time: float
    operation: xr.Dataset | None = None


def solve_block(setup: Setup, task: Task) -> Answer | Status:
    """The status, if there is no solution."""
    clock = task.clock.share(1.0)
    quick = _solve_quickly(task.start, task.terms, clock) if task.is_quick and task.start else None
    return quick or _solve_fully(setup, task, clock)


def _answer(facts: Facts, terms: Terms, solution: Solution, start: Start | None, clock: Clock) -> Answer:
    assert solution.primal is not None
    decided, above, below = facts.departure_labels
    _, _, costs = terms.departure_columns(facts.shared, facts.weight)
    paid = float((costs * solution.primal[facts.departure_labels]).sum())
    slopes = np.zeros(0) if solution.reduced_costs is None else solution.reduced_costs[decided]
    departures = solution.primal[above] - solution.primal[below]
    return Answer(facts, solution.objective - paid, solution.bound, departures, slopes, start, clock.in_solver)


def _solve_quickly(start: Start, terms: Terms, clock: Clock) -> Answer | None:
    """None if no LP is kept, or if it does not solve."""
    if (lp := start.lp) is None:
        return None
    lower, upper, cost, labels = lp.lower.copy(), lp.upper.copy(), lp.cost.copy(), start.facts.departure_labels
    lower[labels], upper[labels], cost[labels] = terms.departure_columns(start.facts.shared, start.facts.weight)
    part = Part(lower, upper, np.zeros(cost.size, dtype=bool), lp.rows, clock)
    part.start_from(lp.basis)
    objective, primal = part.minimise(cost)
    if primal is None or not np.isfinite(objective):
        return None
    solution = Solution(Status.SOLVED, objective, objective, primal, reduced_costs=part.reduced_costs)
    following = replace(start, lp=replace(lp, basis=part.basis))
    return _answer(start.facts, terms, solution, following, clock)


def _solve_fully(setup: Setup, task: Task, clock: Clock) -> Answer | Status:
    block = setup.layout.block(task.block, setup.plans, setup.add_laws)
    model, links = block.model, setup.linking.of(block)
    _add_departures(block, links, task.terms)
    subproblem = Subproblem(model, setup.options.solver_settings, clock, task.gap or 0.0)
    shape = subproblem.live.loaded_shape()
    if task.start:
        expect_limits(model, task.start.tight_limits)
        subproblem.live.start_from(task.start.basis)
    if task.gap is None or not (subproblem.integers or block.controls):
        solution = subproblem.search.relaxation({}, exact=True, anticipate=task.gap is None)
    else:
        outcome = Operator(subproblem, setup.options, compares=False).run().outcome
        solution = outcome.incumbent or Solution(outcome.status)
    if solution.primal is None:
        return solution.status
    facts = _facts(block, links, subproblem)
    if task.gap is not None:
        operation = xr.Dataset(dispatch_variables(model, solution))
        return replace(_answer(facts, task.terms, solution, task.start, clock), operation=operation)
    if task.start:
        expect_limits(model, task.start.all_limits)
    start = _start(subproblem, solution, facts, shape, MAX_KEPT_ENTRIES // setup.layout.size)
    return _answer(facts, task.terms, solution, start, clock)


def _facts(block: Block, links: Links, subproblem: Subproblem) -> Facts:
    live = subproblem.live
    labels = np.stack([block.model[name].labels.values for name in ("decided", "above", "below")])
    lower, upper, _ = live.columns({}, ())
    priced = np.setdiff1d(np.flatnonzero(live.cost), labels)
    least = float(np.minimum(live.cost[priced] * lower[priced], live.cost[priced] * upper[priced]).sum())
    has_integers = live.undecided({}, [name for name in subproblem.integers if name != "built"]) > 0
    return Facts(links.shared, lower[links.own], upper[links.own], least, has_integers, block.weight, labels)


def _start(subproblem: Subproblem, solution: Solution, facts: Facts, shape: tuple[int, int], room: int) -> Start:
    """`shape` is that of the model before any limit entered it. `room` is the most entries that a kept LP may have."""
    live, model = subproblem.live, subproblem.model
    basis, is_tight = live.basis()
    tight_limits = binding_limits(model, replace(solution, duals=1.0 * is_tight))
    all_limits = binding_limits(model, replace(solution, duals=np.ones(is_tight.size)))
    lower, upper, _ = live.columns({}, ())
    matrix, _, row_lower, row_upper = live.rows()
    lp = KeptLP(lower, upper, live.cost, Rows(matrix, row_lower, row_upper), basis)
    return Start(facts, tight_limits, all_limits, basis.of_first(shape), lp if matrix.nnz <= room else None)


def _add_departures(block: Block, links: Links, terms: Terms) -> None:
    """own = `decided` + `above` − `below`, for each link."""
    model, numbers = block.model, [pd.RangeIndex(links.own.size, name="number")]
    columns = zip(("decided", "above", "below"), *terms.departure_columns(links.shared, block.weight), strict=True)
    labels = [links.own]
    for name, *arrays in columns:
        lower, upper, cost = (xr.DataArray(each, numbers) for each in arrays)
        variable = model.linopy.add_variables(lower, upper, name=name)
        labels.append(variable.labels.values)
        if cost.any():
            model.add_cost(cost * variable)
    if links.own.size:
        add_array_rows(model.linopy, "links", np.array([1.0, -1.0, -1.0, 1.0]), np.column_stack(labels), "=")
