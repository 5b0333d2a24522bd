"""The variables of a dispatch or commitment result."""

from collections.abc import Iterable

import linopy
import numpy as np
import xarray as xr

from gridopt.algorithms.outcome import Outcome
from gridopt.assets.bounded import Setting
from gridopt.assets.device import Device
from gridopt.indicators import at_rating
from gridopt.model import GridModel
from gridopt.model.security.results import outage_variables
from gridopt.network import topology
from gridopt.network.quantities import has_angle_limit
from gridopt.network.units import Units, all_units
from gridopt.operations.baseline import as_baseline
from gridopt.operations.methods import Operation
from gridopt.operations.sensitivities import Sensitivities
from gridopt.solver.solution import ROUND_OFF, Solution, Status, relative_gap
from gridopt.variables import DEVICE_SETTINGS, own_setting_attributes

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
# A smaller dual of a limit, in currency per MW, is round-off.
NO_SHADOW_PRICE = 1e-6
_HOLD_THE_RATING = {"reactance_change_max", "switched_off_max"}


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
    duals, security = _sensitivities(model, solution), model.wiring.security
    variables = _intact_variables(model, solution, duals)
    return {
        **variables,
        **_device_settings(model, solution, variables["flow"]),
        **(outage_variables(security, solution) if security else {}),
    }


def _sensitivities(model: GridModel, solution: Solution) -> Sensitivities | None:
    return None if solution.duals is None else Sensitivities(model, solution)


def _intact_variables(model: GridModel, solution: Solution, duals: Sensitivities | None) -> dict[str, xr.DataArray]:
    """What the units, the storage, the links and the lines do before any outage."""
    flows = model.wiring.flows
    assert flows
    p = solution.value(model["p"])
    generators = Units(model.data)
    committed = _count(model["committed"], solution) if "committed" in model else model.series(np.int8(1))
    running = committed / generators.modules if "committed" in model else committed
    unused, flow = generators.p_max * running - p, flows.flows(solution)
    price = duals.load / model.weight.where(model.weight > 0) if duals else model.series(np.nan, "bus")
    return {
        "p": p,
        "committed": committed.copy(),
        **{name: _count(model[name], solution) for name in _COUNTS if name in model},
        **_relaxed_switching(model, solution),
        "curtailed": unused.clip(min=0).where(model.data.generator_renewable, 0),
        "flow": flow,
        "price": price,
        "congested": _congested(model, flow, duals) if duals else at_rating(flow, model.data),
        **{name: solution.value(model[name]) for name in _WHERE_PRESENT if name in model},
    }


def _congested(model: GridModel, flow: xr.DataArray, duals: Sensitivities) -> xr.DataArray:
    """1 where a limit of the line has a shadow price, in the intact grid or after an outage."""
    flags = np.abs(duals.limit.values) > NO_SHADOW_PRICE
    if has_angle_limit(model.data).any():
        flags |= np.abs(duals.angle_limit.values) > NO_SHADOW_PRICE
    # The rows of a reactance or a switch hold the rating too, and may take its dual. The prices then show it.
    parts = model.wiring.installations.values()
    if lines := [line for part in parts if part.ranges().keys() & _HOLD_THE_RATING for line in part.lines]:
        start, end = topology.line_ends(model.data)
        prices_differ = np.abs(duals.load.values[..., start] - duals.load.values[..., end]) > NO_SHADOW_PRICE
        flags |= prices_differ & (at_rating(flow, model.data).values > 0) & flow.line.isin(lines).values
    if security := model.wiring.security:
        snapshots, _, full, prices = security.limit_duals(duals.solution)
        has_price = np.abs(prices) > NO_SHADOW_PRICE
        flags[*np.divmod(snapshots[has_price], flow.sizes["time"]), full[has_price]] = True
    return flow.copy(data=flags.astype(np.int8))


def _count(variable: linopy.Variable, solution: Solution) -> xr.DataArray:
    """Whole numbers, unless the variable is relaxed. Maintenance is whole because its starts are."""
    values = solution.value(variable)
    if not (variable.attrs["integer"] or str(variable.name).endswith("maintenance")):
        return values
    return values.round().astype("int8" if values.values.max(initial=0) < 127 else "int32")


def _relaxed_switching(model: GridModel, solution: Solution) -> dict[str, xr.DataArray]:
    """A unit that is on in part can start and stop at once, so its status does not tell those shares."""
    variables: dict[str, xr.DataArray] = {}
    for units in all_units(model.data):
        if units.name("start_up") in model and not model[units.name("committed")].attrs["integer"]:
            variables |= {name: solution.value(model[name]) for name in map(units.name, ("start_up", "shut_down"))}
    return variables


def _device_settings(model: GridModel, solution: Solution, flow: xr.DataArray) -> dict[str, xr.DataArray]:
    """Every setting on every line. A line without that device has the setting 0, and NaN for its limits."""
    lines = {"line": model.data.indexes["line"]}
    settings = {name: model.series(0.0, "line") for name in DEVICE_SETTINGS}
    ranges: dict[str, xr.DataArray] = {}
    for part in model.wiring.installations.values():
        for name, setting in part.settings(solution.value(part.control), flow.sel(line=part.lines)).items():
            settings[name] = settings.get(name, 0.0) + setting.reindex(lines, fill_value=0.0)
        for name, limit in part.ranges().items():
            limit, so_far = limit.reindex(lines), ranges.get(name)
            if so_far is not None:  # two kinds set the same thing, so their limits add up
                both = limit if name.endswith("_factor") else limit + so_far
                limit = both.fillna(limit).fillna(so_far)
            ranges[name] = limit
    if "own_phase_shift" in model:
        settings["own_phase_shift"] = solution.value(model["own_phase_shift"]).reindex(lines, fill_value=0.0)
        settings["phase_shift"] = settings["phase_shift"] + settings["own_phase_shift"]
    return settings | ranges


def describe_own_settings(variables: xr.Dataset, devices: Iterable[Device]) -> xr.Dataset:
    """Give the variables of users' own settings their units and meanings, which no table of ours has."""
    described: dict[str, xr.DataArray] = {}
    for device in devices:
        if isinstance(setting := getattr(device, "setting", None), Setting):
            own = own_setting_attributes(setting.name, setting.unit, setting.meaning, setting.acts_on)
            described |= {name: variables[name].assign_attrs(own[name]) for name in own if name in variables}
    return variables.assign(described)


def operation_variables(model: GridModel, operation: Operation) -> xr.Dataset:
    solution = operation.outcome.incumbent
    assert solution
    base = operation.without_devices or Outcome()
    iterations = np.arange(1, len(operation.history) + 1)
    variables = {
        **cost_variables(solution.objective, operation.outcome.bound, base.objective, base.bound),
        "extra_cost": _extra_cost(model, solution),
        "objective_history": xr.DataArray(operation.history, coords={"iteration": iterations}),
        **dispatch_variables(model, solution),
    }
    if model.wiring.installations and base.incumbent and operation.compares:
        baseline = _intact_variables(model, base.incumbent, _sensitivities(model, base.incumbent))
        variables |= as_baseline(xr.Dataset(baseline))
    elif model.wiring.installations:
        variables["flow_without_devices"] = model.series(np.nan, "line")
    needs_devices = operation.without_devices is not None and base.status is Status.INFEASIBLE
    return xr.Dataset(variables, attrs={"cut_short": int(operation.cut_short), "needs_devices": int(needs_devices)})


def _extra_cost(model: GridModel, solution: Solution) -> float:
    """What the objective holds beyond the network's own costs, however the user put it there."""
    assert solution.primal is not None
    labels, coefficients = model.linopy.objective.linear_terms()
    own = sum(float(cost.coefficients @ solution.primal[cost.labels]) for cost in model.own_costs)
    extra = float(coefficients @ solution.primal[labels]) - own
    return extra if abs(extra) > ROUND_OFF * abs(own) else 0.0
