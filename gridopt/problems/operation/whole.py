"""Builds one model of a statement, and solves it."""

import logging
from functools import partial

import xarray as xr

from gridopt.model import GridModel
from gridopt.problems.diagnosis import explain_infeasibility
from gridopt.problems.failures import no_solution
from gridopt.problems.operation.methods import Operation, Operator
from gridopt.problems.operation.options import MethodOptions
from gridopt.problems.operation.results import operation_variables
from gridopt.problems.statement import Statement, build, build_as_printed
from gridopt.solver.live import LiveModel
from gridopt.solver.search import Search
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)


def run_method(model: GridModel, options: MethodOptions, clock: Clock) -> Operation:
    assert options.gap is not None
    live = LiveModel(model.linopy, options.solver_settings, clock)
    return Operator(model, Search(live, model.wiring.lazy, options.gap), options).run()


def solved_whole(statement: Statement, options: MethodOptions, clock: Clock) -> xr.Dataset:
    logger.info("Building the model")
    model = (build_as_printed if options.method == "big_m" else build)(statement)
    operation = run_method(model, options, clock)
    if not operation.outcome.best:
        explain = partial(explain_infeasibility, statement, options.solver_settings, clock)
        raise no_solution(operation.outcome.status, clock, explain if statement.explains else list)
    return operation_variables(model, operation)
