"""The variables of a dispatch or commitment result."""

import numpy as np
import xarray as xr

from gridopt.model import GridModel
from gridopt.problems.operation.methods import Operation
from gridopt.problems.results import cost_variables, dispatch_variables
from gridopt.solver.search import Outcome
from gridopt.solver.solution import ROUND_OFF, Solution, Status


def operation_variables(model: GridModel, operation: Operation) -> xr.Dataset:
    solution, flows = operation.outcome.best, model.wiring.flows
    assert solution
    assert flows
    base, iterations = operation.without_devices or Outcome(Status.STOPPED), np.arange(1, len(operation.history) + 1)
    variables = {
        **cost_variables(solution.objective, operation.outcome.bound, base.objective, base.bound),
        "extra_cost": _extra_cost(model, solution),
        "objective_history": xr.DataArray(operation.history, coords={"iteration": iterations}),
        **dispatch_variables(model, solution),
    }
    if model.wiring.installations:
        variables["flow_without_devices"] = flows.flows(base.best) if base.best else model.series(np.nan, "line")
    needs_devices = operation.without_devices is not None and base.status is Status.INFEASIBLE
    return xr.Dataset(variables, attrs={"cut_short": int(operation.cut_short), "needs_devices": int(needs_devices)})


def _extra_cost(model: GridModel, solution: Solution) -> float:
    """What the objective holds beyond the network's own costs, however the user put it there."""
    assert solution.primal is not None
    labels, coefficients = model.linopy.objective.linear_terms()
    own = sum(float(solution.value(cost)) for cost in model.wiring.own_costs)
    extra = float(coefficients @ solution.primal[labels]) - own
    return extra if abs(extra) > ROUND_OFF * abs(own) else 0.0
