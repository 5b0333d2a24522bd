"""Reads the variables of a result off a solved model."""

import numpy as np
import xarray as xr

from gridopt.model import GridModel
from gridopt.network import quantities
from gridopt.problems.operation.methods import Operation
from gridopt.result.variables import DEVICE_SETTINGS
from gridopt.solver.solution import ROUND_OFF, Solution, relative_gap


def operation_variables(model: GridModel, operation: Operation) -> xr.Dataset:
    solution, flows = operation.outcome.best, model.wiring.flows
    assert solution
    assert flows
    p, hours = solution.value(model["p"]), model.weight.where(model.weight > 0)
    committed = solution.value(model["committed"]).round() if "committed" in model else model.series(1)
    unused = quantities.p_max(model.data) * committed - p
    variables = {
        **_costs(model, operation, solution),
        "p": p,
        "committed": committed.astype("int8"),
        "curtailed": unused.clip(min=0).where(model.data.generator_renewable, 0),
        "flow": flows.flows(solution),
        "price": model.series(np.nan, "bus") if solution.duals is None else flows.marginal_costs(solution) / hours,
        **{name: solution.value(model[name]) for name in ("reserve_up", "reserve_down") if name in model},
        **_device_settings(model, solution),
    }
    base = operation.without_devices
    if model.wiring.installations:
        variables["flow_without_devices"] = (
            flows.flows(base.best) if base and base.best else model.series(np.nan, "line")
        )
    return xr.Dataset(variables)


def _costs(model: GridModel, operation: Operation, solution: Solution) -> dict[str, xr.DataArray | float]:
    objective, base = solution.objective, operation.without_devices
    bound = min(operation.outcome.bound, objective)  # round-off can lift it a hair above
    costs = {
        "objective": objective,
        "bound": bound,
        "gap": relative_gap(objective, bound),
        "extra_cost": _extra_cost(model, solution),
        "objective_without_devices": base.objective if base else np.nan,
        "bound_without_devices": min(base.bound, base.objective) if base and base.best else np.nan,
        "saving": base.objective - objective if base else np.nan,
    }
    history = xr.DataArray(operation.history, coords={"iteration": np.arange(1, len(operation.history) + 1)})
    return {name: cost if np.isfinite(cost) else np.nan for name, cost in costs.items()} | {
        "objective_history": history
    }


def _extra_cost(model: GridModel, solution: Solution) -> float:
    """What the objective holds beyond the network's own costs, however the user put it there."""
    assert solution.primal is not None
    labels, coefficients = model.linopy.objective.linear_terms()
    own = sum(float(solution.value(cost)) for cost in model.wiring.own_costs)
    extra = float(coefficients @ solution.primal[labels]) - own
    return extra if abs(extra) > ROUND_OFF * abs(own) else 0.0


def _device_settings(model: GridModel, solution: Solution) -> dict[str, xr.DataArray]:
    """Every setting on every line. A line without that device has the setting 0, and NaN for its limits."""
    lines = model.data.indexes["line"]
    settings = {name: model.series(0.0, "line") for name in DEVICE_SETTINGS}
    for installation in model.wiring.installations:
        for name, values in installation.settings(solution).items():
            settings[str(name)] = values.reindex(line=lines, fill_value=0.0 if name in DEVICE_SETTINGS else np.nan)
    return settings
