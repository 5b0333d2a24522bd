"""Which units run: three variables for each unit and snapshot, in the tightest compact form."""

import linopy
import numpy as np
import xarray as xr

from gridopt.errors import InputError, listing
from gridopt.model.algebra import Term, earlier, times
from gridopt.model.grid_model import GridModel
from gridopt.model.ramps import RampLimits, position_in_time
from gridopt.model.rows import add_rows
from gridopt.network import quantities
from gridopt.network.attributes import values_of
from gridopt.network.links import ports
from gridopt.network.quantities import SNAPSHOT
from gridopt.network.units import Units

# A unit may give this many times the whole load, which leaves room to explain a surplus when a study is infeasible.
OVERSIZE = 10


def add_commitment(model: GridModel, units: Units) -> None:
    committable, name = units.series(units["committable"]), units.name
    on = add_status(model, units)
    start, stop = (
        model.linopy.add_variables(0, 1.0 * committable * units.modules, name=name(event))
        for event in ("start_up", "shut_down")
    )
    transition: list[Term] = [(1, on), (-1, earlier(on, 1)), (-1, start), (1, stop)]
    add_rows(name("transition"), transition, "=", status_before(units), committable)
    # A window of at least one snapshot also keeps starts and stops whole, so they need not be integers.
    up, down = (units[time].clip(min=1) for time in ("min_up_time", "min_down_time"))
    # Of a modular unit, one module ran before the horizon; and PyPSA lets only one run if there is a down time.
    started_before = 1.0 * (_must_run(units) & (units.modules > 1))
    may_run = xr.where(units["min_down_time"] > 0, 1, units.modules)
    recent_starts, recent_stops = earlier(start, 0, through=up - 1), earlier(stop, 0, through=down - 1)
    add_rows(name("min_up_time"), [(1, recent_starts), (-1, on)], "<=", -started_before, committable)
    add_rows(name("min_down_time"), [(1, recent_stops), (1, on)], "<=", may_run, committable)
    p_min, p_max = finite_range(units)
    add_rows(name("p_min"), [(1, model[name("p")]), (-p_min, on)], ">=", 0, committable & units.is_plain)
    _add_maximum_output(model, units, p_max)
    add_switching_costs(model, units, start, stop)


def _must_run(units: Units) -> xr.DataArray:
    return units.starts_on & (position_in_time(units.data) + units["up_time_before"] < units["min_up_time"])


def add_status(model: GridModel, units: Units) -> linopy.Variable:
    """`committed`, held where a unit is not committable or has yet to serve out its initial up or down time."""
    data, name, committable = model.data, units.name("committed"), units["committable"]
    time_off = position_in_time(data) + units["down_time_before"]
    must_rest = (units["down_time_before"] > 0) & (time_off < units["min_down_time"])
    lower = units.series(1.0 * (_must_run(units) | ~committable))
    upper = units.series(1.0 * (~must_rest | ~committable) * units.modules)
    if name in model.wiring.held_commitment:
        lower = upper = lower.copy(data=1.0 * model.wiring.held_commitment[name])
    on = model.linopy.add_variables(lower, upper, name=name, integer=True)
    if model.wiring.shares_commitment and data.sizes["scenario"] > 1:
        others = committable & (data.scenario != data.scenario[0].values)
        add_rows(units.name("shared_commitment"), [(1, on), (-1, on.labels.values[:1])], "=", 0, others)
    return on


def status_before(units: Units) -> xr.DataArray:
    """The initial status in the first snapshot and 0 after it: what `earlier(committed, 1)` leaves out."""
    return units.series(1.0 * (units.starts_on & (position_in_time(units.data) == 0)))


def add_switching_costs(
    model: GridModel, units: Units, start: linopy.Variable, stop: linopy.Variable | linopy.LinearExpression
) -> None:
    """Starts and stops are events, so a snapshot's hours do not weigh them."""
    for events, cost in ((start, "start_up_cost"), (stop, "shut_down_cost")):
        if units.uses(cost):
            model.add_own_cost(times(units[cost] * model.data.scenario_probability, events))


def finite_range(units: Units) -> tuple[xr.DataArray, xr.DataArray]:
    """The limits that multiply a status. They are 0 where they are infinite, which only a unit that stays on may be."""
    p_min, p_max = units.p_min, _useful_maximum(units) if units.dim == "generator" else units.p_max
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
    return generators.p_max.clip(max=p_min.clip(min=0) + OVERSIZE * absorbed)


def _add_maximum_output(model: GridModel, units: Units, p_max: xr.DataArray) -> None:
    """p ≤ p_max·on − (p_max − SU)·start − (p_max − SD)·next stop.

    A unit that may run for a single snapshot could do both at once, and gets one row for each (Gentile and others).
    """
    limits, name = RampLimits.of(units), units.name
    applies = units.series(units["committable"] & units.is_plain)
    after_start = (p_max - limits.start).clip(min=0).where(limits.rise_is_limited, 0)
    before_stop = (p_max - limits.stop).clip(min=0).where(limits.fall_is_limited.shift(time=-1, fill_value=False), 0)
    brief = units.series(units["min_up_time"] <= 1)
    shared = after_start.clip(max=before_stop).where(brief, 0)
    start, next_stop = model[name("start_up")], earlier(model[name("shut_down")], -1)
    headroom: list[Term] = [(p_max, model[name("committed")]), (-1, model[name("p")])]
    add_rows(name("p_max"), [*headroom, (-after_start, start), (shared - before_stop, next_stop)], ">=", 0, applies)
    if (both := applies & (shared > 0)).any():
        brief_terms: list[Term] = [*headroom, (shared - after_start, start), (-before_stop, next_stop)]
        add_rows(name("p_max_brief"), brief_terms, ">=", 0, both)


def in_service(model: GridModel, units: Units) -> linopy.LinearExpression:
    """The share of each unit's capacity that is running and not in maintenance."""
    commits = units.name("committed") in model
    status = model.wiring.in_service.get(units.dim, model.status(units.dim))
    return status * units.series(1 / units.modules if commits else 1.0)


def add_output_range(model: GridModel, units: Units) -> None:
    """p_min·share ≤ p ≤ p_max·share, with the share in service, for the units that the tight rows leave out."""
    commits = units.name("committed") in model
    applies = units.series(~units.is_plain & (units["maintainable"] | (units["committable"] & commits)))
    p, share = model[units.name("p")], in_service(model, units)
    p_min, p_max = finite_range(units) if commits else (units.p_min, units.p_max)
    model.linopy.add_constraints(p - share * p_min.where(applies, 0) >= 0, name=units.name("p_lower"), mask=applies)
    model.linopy.add_constraints(p - share * p_max.where(applies, 0) <= 0, name=units.name("p_upper"), mask=applies)
