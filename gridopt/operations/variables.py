"""The variables of a dispatch or commitment result."""

import numpy as np
import xarray as xr

from gridopt.algorithms.row_generation import Outcome
from gridopt.model import GridModel
from gridopt.network.units import Units
from gridopt.operations.methods import Operation
from gridopt.solver.solution import ROUND_OFF, Solution, Status, relative_gap
from gridopt.variables import DEVICE_SETTINGS

_WHERE_PRESENT = (
    "reserve_up",
    "reserve_down",
    "storage_dispatch",
    "storage_charge",
    "state_of_charge",
    "spill",
    "link_p",
    "load_shed",
)
_COUNTS = ("link_committed", "maintenance", "link_maintenance")


def cost_variables(objective: float, bound: float, without: float, bound_without: float) -> dict[str, float]:
    """The last two are of the run without devices. What is infinite is not known."""
    bound = min(bound, objective)  # round-off can lift it a hair above
    costs = {
        "objective": objective,
        "bound": bound,
        "gap": relative_gap(objective, bound),
        "objective_without_devices": without,
        "bound_without_devices": min(bound_without, without) if np.isfinite(without) else np.nan,
        "saving": without - objective,
    }
    return {name: cost if np.isfinite(cost) else np.nan for name, cost in costs.items()}


def dispatch_variables(model: GridModel, solution: Solution) -> dict[str, xr.DataArray]:
    flows = model.wiring.flows
    assert flows
    p = solution.value(model["p"])
    generators = Units(model.data)
    committed = solution.value(model["committed"]).round() if "committed" in model else model.series(1)
    running = committed / generators.modules if "committed" in model else committed
    unused = generators.p_max * running - p
    return {
        "p": p,
        "committed": _as_counts(committed),
        **{name: _as_counts(solution.value(model[name])) for name in _COUNTS if name in model},
        "curtailed": unused.clip(min=0).where(model.data.generator_renewable, 0),
        "flow": flows.flows(solution),
        "price": _prices(model, solution),
        **{name: solution.value(model[name]) for name in _WHERE_PRESENT if name in model},
        **_device_settings(model, solution),
        **(model.wiring.security.variables(solution) if model.wiring.security else {}),
    }


def _as_counts(values: xr.DataArray) -> xr.DataArray:
    return values.round().astype("int8" if values.values.max(initial=0) < 127 else "int32")


def _prices(model: GridModel, solution: Solution) -> xr.DataArray:
    flows, security = model.wiring.flows, model.wiring.security
    if flows is None or solution.duals is None:
        return model.series(np.nan, "bus")
    costs = flows.marginal_costs(solution)
    costs = costs + security.marginal_costs(solution).reshape(costs.shape) if security else costs
    return costs / model.weight.where(model.weight > 0)


def _device_settings(model: GridModel, solution: Solution) -> dict[str, xr.DataArray]:
    """Every setting on every line. A line without that device has the setting 0, and NaN for its limits."""
    lines = {"line": model.data.indexes["line"]}
    settings = {name: model.series(0.0, "line") for name in DEVICE_SETTINGS}
    for installation in model.wiring.installations:
        for name, values in installation.settings(solution).reindex(lines).items():
            both = (
                values if name not in settings else (settings[str(name)].fillna(0) + values).fillna(settings[str(name)])
            )
            settings[str(name)] = both if values.ndim == 1 else both.fillna(0)
    if "own_phase_shift" in model:
        settings["own_phase_shift"] = solution.value(model["own_phase_shift"]).reindex(lines, fill_value=0.0)
        settings["phase_shift"] = settings["phase_shift"] + settings["own_phase_shift"]
    return settings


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
