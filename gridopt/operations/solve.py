"""Builds one model of a spec, and solves it."""

import logging
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from gridopt.algorithms.windows import Windows
from gridopt.errors import NoSolutionError
from gridopt.model import GridModel
from gridopt.model.angle_flows import AngleFlows
from gridopt.model.flows import add_faster_flows
from gridopt.model.shift_factor_flows import TooDenseError
from gridopt.network.network import derived
from gridopt.network.quantities import SNAPSHOT
from gridopt.operations.baseline import baseline_names
from gridopt.operations.diagnosis import explain_infeasibility
from gridopt.operations.failures import no_solution
from gridopt.operations.held_reactances import with_held_reactances
from gridopt.operations.methods import Operation, Operator
from gridopt.operations.outage_tables import joined_tables, without_tables
from gridopt.operations.proof import CUTS
from gridopt.operations.spec import OperationSpec, build, build_as_printed, commitment_of
from gridopt.operations.subproblem import Subproblem
from gridopt.operations.variables import operation_variables
from gridopt.options.operation import MethodOptions
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)


def run_method(model: GridModel, options: MethodOptions, clock: Clock) -> Operation:
    """For a model that a user has composed."""
    operation = Operator(_subproblem(model, options, clock), options).run()
    if CUTS in model.linopy.constraints:  # they would not hold if the user then relaxed the model
        model.linopy.remove_constraints(CUTS)
    return operation


def _subproblem(model: GridModel, options: MethodOptions, clock: Clock) -> Subproblem:
    assert options.gap is not None
    return Subproblem(model, options.solver_settings, clock, options.gap, may_cut=options.method != "big_m")


def operation_of(subproblem: Subproblem, spec: OperationSpec, options: MethodOptions) -> xr.Dataset:
    """The variables of the best operation of a model that is built from `spec`."""
    clock = subproblem.live.clock
    if spec.windows:
        subproblem.search.windows = Windows(subproblem.live, "time", *spec.windows)
    operation = Operator(subproblem, options, spec.compares).run()
    if not operation.outcome.incumbent:
        explain = partial(explain_infeasibility, spec, options.solver_settings, clock)
        raise no_solution(operation.outcome.status, clock, explain if spec.explains else list)
    return operation_variables(subproblem.model, operation)


def require_solvable(stretch: OperationSpec, options: MethodOptions, clock: Clock) -> None:
    """Snapshots that have no solution from any state show that the whole study has none. That error says why."""
    any_solution = options.model_copy(update={"gap": 0.99})
    solve_as_one_model(replace(stretch, compares=False), any_solution, clock)


def solve_as_one_model(spec: OperationSpec, options: MethodOptions, clock: Clock) -> xr.Dataset:
    found = (
        with_held_reactances(spec, options, clock, _solved) if spec.holds_reactances else _solved(spec, options, clock)
    )
    return _with_unlikely_scenarios(found, spec, options, clock)


def _solved(spec: OperationSpec, options: MethodOptions, clock: Clock) -> xr.Dataset:
    logger.info("Building the model")
    add_laws = partial(add_faster_flows, may_give_up=True)
    with suppress(TooDenseError):
        model = build_as_printed(spec) if options.method == "big_m" else build(spec, add_laws)
        return operation_of(_subproblem(model, options, clock), spec, options)
    logger.info("Building the model again with bus angles, as many limits bind")
    return operation_of(_subproblem(build(spec, AngleFlows), options, clock), spec, options)


def _with_unlikely_scenarios(
    found: xr.Dataset, spec: OperationSpec, options: MethodOptions, clock: Clock
) -> xr.Dataset:
    """Nothing steers a scenario of probability 0, so it is solved again by itself, under the commitment found."""
    data = spec.network.data
    unlikely = np.flatnonzero(data.scenario_probability.values == 0)
    if not unlikely.size or spec.extra_constraints:
        return found
    alone = data.isel(scenario=unlikely).assign(scenario_probability=("scenario", np.ones(unlikely.size)))
    status = commitment_of(found.isel(scenario=unlikely))
    unlikely_spec = replace(spec, network=derived(alone), fixed_status=status, explains=False)
    try:
        again = solve_as_one_model(unlikely_spec, options, clock)
    except NoSolutionError:
        return found.assign_attrs(cut_short=1)
    found = found.copy(deep=True)
    for name in (name for name in found if "scenario" in found[name].dims and name not in baseline_names(found)):
        found[name].values[unlikely] = again[name].values
    scenarios, times = (np.arange(data.sizes[dim]) for dim in SNAPSHOT)
    likely = np.where(np.isin(scenarios, unlikely), -1, scenarios)
    return without_tables(found).assign(joined_tables([(found, likely, times), (again, unlikely, times)]))
