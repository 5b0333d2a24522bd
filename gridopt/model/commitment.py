"""Which units run: three variables for each unit and snapshot, in the tightest compact form."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import linopy
import numpy as np
import xarray as xr

from gridopt.errors import InputError, listing
from gridopt.model.algebra import Expression, earlier
from gridopt.model.grid_model import GridModel
from gridopt.model.maintenance import out_for_maintenance
from gridopt.model.ramps import RampLimits
from gridopt.network import quantities
from gridopt.network.attributes import values_of
from gridopt.network.chronology import position_in_run
from gridopt.network.links import ports
from gridopt.network.quantities import SNAPSHOT
from gridopt.network.units import Units

# A unit may give this many times the whole load, which leaves room to explain a surplus when a study is infeasible.
OVERSIZE = 10


@dataclass(frozen=True)
class CommitmentRules:
    shared: bool = True  # whether all scenarios have one commitment
    fixed: Mapping[str, np.ndarray] = field(default_factory=dict)  # a given status, by the name of its variable
    relaxed: bool = False  # whether a unit may be on in part


def add_commitment(model: GridModel, units: Units, rules: CommitmentRules) -> None:
    """on − on₋₁ = start − stop; Σ recent starts ≤ on; Σ recent stops ≤ 1 − on; p ≥ p_min·on."""
    name, committable = units.name, units["committable"]
    p, on = model[name("p")], add_status(model, units, rules)
    max_events = units.series(1.0 * committable * units.modules)
    start = model.linopy.add_variables(0, max_events, name=name("start_up"))
    stop = model.linopy.add_variables(0, max_events, name=name("shut_down"))

    was_on = earlier(model.data, on, 1) + status_before(units)
    is_known = committable & (position_in_run(model.data) > 0) if model.continues_commitment else committable
    model.add_constraints(on - was_on == start - stop, name=name("transition"), mask=is_known)

    # A window of at least one snapshot also keeps starts and stops integer, so they need not be declared so.
    recent_starts = earlier(model.data, start, 0, through=units["min_up_time"].clip(min=1) - 1)
    recent_stops = earlier(model.data, stop, 0, through=units["min_down_time"].clip(min=1) - 1)
    # Of a modular unit, one module ran before the horizon; and PyPSA lets only one run if there is a down time.
    started_before = 1.0 * (_must_run(units) & (units.modules > 1))
    max_on = xr.where(units["min_down_time"] > 0, 1, units.modules)
    model.add_constraints(recent_starts + started_before <= on, name=name("min_up_time"), mask=committable)
    model.add_constraints(recent_stops <= max_on - on, name=name("min_down_time"), mask=committable)

    p_min, p_max = finite_range(units)
    model.add_constraints(p >= p_min * on, name=name("p_min"), mask=committable & units.is_plain)
    _add_maximum_output(model, units, p_max)
    add_switching_costs(model, units, start, stop)


def _must_run(units: Units) -> xr.DataArray:
    time_on = position_in_run(units.data) + units["up_time_before"]
    return units.starts_on & (time_on < units["min_up_time"])


def add_status(model: GridModel, units: Units, rules: CommitmentRules) -> linopy.Variable:
    """`committed`, fixed where a unit is not committable or has yet to serve out its initial up or down time."""
    data, name, committable = model.data, units.name("committed"), units["committable"]
    time_off = position_in_run(data) + units["down_time_before"]
    must_rest = (units["down_time_before"] > 0) & (time_off < units["min_down_time"])
    lower = units.series(1.0 * (_must_run(units) | ~committable))
    upper = units.series(1.0 * (~must_rest | ~committable) * units.modules)
    if name in rules.fixed:
        lower = upper = lower.copy(data=1.0 * rules.fixed[name])
    on = model.linopy.add_variables(lower, upper, name=name, integer=not rules.relaxed)
    if rules.shared and data.sizes["scenario"] > 1:
        on_in_first = on.isel(scenario=0, drop=True)
        is_later = data.scenario != data.scenario.values[0]
        model.add_constraints(on == on_in_first, name=units.name("shared_commitment"), mask=committable & is_later)
    return on


def status_before(units: Units) -> xr.DataArray:
    """The initial status in the first snapshot and 0 after it: what `earlier(committed, 1)` leaves out."""
    return units.series(1.0 * (units.starts_on & (position_in_run(units.data) == 0)))


def add_switching_costs(model: GridModel, units: Units, start: Expression, stop: Expression) -> None:
    """Starts and stops are events, so a snapshot's hours do not weigh them."""
    for events, cost in ((start, "start_up_cost"), (stop, "shut_down_cost")):
        if units.uses(cost):
            model.add_own_cost(units[cost] * model.data.scenario_probability * events)


def finite_range(units: Units) -> tuple[xr.DataArray, xr.DataArray]:
    """The limits that multiply a status. They are 0 where they are infinite, which only a unit that stays on may be."""
    p_min = units.p_min
    p_max = _useful_maximum(units) if units.dim == "generator" else units.p_max
    is_finite = (p_min > -np.inf) & (p_max < np.inf)
    if is_finite.all():
        return p_min, p_max
    if (unbounded := (~is_finite & units["committable"]).any(SNAPSHOT).values).any():
        raise InputError(
            f"The {units.dim} {listing(units.data[units.dim].values[unbounded])} is committable, and nothing limits "
            "its output. Give it a finite capacity, or use dispatch."
        )
    return p_min.where(is_finite, 0), p_max.where(is_finite, 0)


def _useful_maximum(generators: Units) -> xr.DataArray:
    """p_max, cut to what the grid could ever take: times a huge one, a status of 1e-7 is off yet yields MW."""
    data, p_min = generators.data, generators.p_min
    absorbed = quantities.demand(data).clip(min=0).sum("bus") - p_min.clip(max=0).sum("generator")
    if data.sizes["storage"]:
        limits, sign = quantities.storage_limits(data), values_of(data, "storage_sign")
        drawn = limits["charge"].where(sign > 0, limits["dispatch"])
        absorbed = absorbed + quantities.share_of(abs(sign), drawn).sum("storage")
    if data.sizes["link"]:
        flow = quantities.p_max(data, "link").clip(min=-quantities.p_min(data, "link")).max("time")
        for port in ports(data):
            absorbed = absorbed + quantities.share_of(abs(port.efficiency), flow[..., port.links]).sum("link")
            if port.curves:
                absorbed = absorbed + (abs(port.curves.slope) * port.curves.width).sum()
    # One module must be able to give that alone, and so must what is left of a unit in maintenance.
    left = 1 - generators["maintenance_pu"]
    least_share = left.where(left > 0, 1) / generators.modules
    return generators.p_max.clip(max=p_min.clip(min=0) + OVERSIZE * absorbed / least_share)


def _add_maximum_output(model: GridModel, units: Units, p_max: xr.DataArray) -> None:
    """p ≤ p_max·on − (p_max − SU)·start − (p_max − SD)·next stop.

    A unit that may run for a single snapshot could do both at once, and gets one row for each (Gentile and others).
    """
    ramps, name = RampLimits.of(units), units.name
    p, on, start = model[name("p")], model[name("committed")], model[name("start_up")]
    next_stop = earlier(model.data, model[name("shut_down")], -1)
    next_fall_is_limited = ramps.fall_is_limited.shift(time=-1, fill_value=False)
    lost_at_start = (p_max - ramps.start).clip(min=0).where(ramps.rise_is_limited, 0)
    lost_at_stop = (p_max - ramps.stop).clip(min=0).where(next_fall_is_limited, 0)
    lost_to_both = lost_at_start.clip(max=lost_at_stop).where(units["min_up_time"] <= 1, 0)

    applies = units["committable"] & units.is_plain
    available = p_max * on - lost_at_start * start - (lost_at_stop - lost_to_both) * next_stop
    model.add_constraints(available >= p, name=name("p_max"), mask=applies)
    if (may_do_both := applies & (lost_to_both > 0)).any():
        available = p_max * on - (lost_at_start - lost_to_both) * start - lost_at_stop * next_stop
        model.add_constraints(available >= p, name=name("p_max_brief"), mask=may_do_both)


def in_service(model: GridModel, units: Units) -> linopy.LinearExpression:
    """The share of each unit's capacity that is running and not in maintenance."""
    modules = units.modules if units.name("committed") in model else 1
    return (model.status(units.dim) - out_for_maintenance(model, units)) / modules


def add_output_range(model: GridModel, units: Units) -> None:
    """p_min·share ≤ p ≤ p_max·share, with the share in service, for the units that the tight rows leave out."""
    commits = units.name("committed") in model
    applies = ~units.is_plain & (units["maintainable"] | (units["committable"] & commits))
    p, share = model[units.name("p")], in_service(model, units)
    p_min, p_max = finite_range(units) if commits else (units.p_min, units.p_max)
    model.add_constraints(p >= p_min.where(applies, 0) * share, name=units.name("p_lower"), mask=applies)
    model.add_constraints(p <= p_max.where(applies, 0) * share, name=units.name("p_upper"), mask=applies)
