"""Which units run: three variables for each unit and snapshot, in the tightest compact form."""

import linopy
import xarray as xr

from gridopt.model.algebra import Term, earlier, times
from gridopt.model.grid_model import GridModel
from gridopt.model.ramps import RampLimits, position_in_time
from gridopt.model.rows import add_rows
from gridopt.network import quantities

# A unit may give this many times the whole load, which leaves room to explain a surplus when a study is infeasible.
OVERSIZE = 10


def add_commitment(model: GridModel) -> None:
    data = model.data
    committable = model.series(data.generator_committable)
    on = add_status(model)
    start, stop = (model.linopy.add_variables(0, 1.0 * committable, name=name) for name in ("start_up", "shut_down"))
    transition: list[Term] = [(1, on), (-1, earlier(on, 1)), (-1, start), (1, stop)]
    add_rows("transition", transition, "=", status_before(model), committable)
    # A window of at least one snapshot also keeps starts and stops whole, so they need not be integers.
    up, down = (time.clip(min=1) for time in (data.generator_min_up_time, data.generator_min_down_time))
    add_rows("min_up_time", [(1, earlier(start, 0, through=up - 1)), (-1, on)], "<=", 0, committable)
    add_rows("min_down_time", [(1, earlier(stop, 0, through=down - 1)), (1, on)], "<=", 1, committable)
    add_rows("p_min", [(1, model["p"]), (-quantities.p_min(data), on)], ">=", 0, committable)
    _add_maximum_output(model)
    add_switching_costs(model, start, stop)


def add_status(model: GridModel) -> linopy.Variable:
    """`committed`, held where a unit is not committable or has yet to serve out its initial up or down time."""
    data, elapsed = model.data, position_in_time(model.data)
    must_run = quantities.starts_on(data) & (elapsed + data.generator_up_time_before < data.generator_min_up_time)
    must_rest = (data.generator_down_time_before > 0) & (
        elapsed + data.generator_down_time_before < data.generator_min_down_time
    )
    lower = model.series(must_run | ~data.generator_committable)
    upper = model.series(~must_rest | ~data.generator_committable)
    if model.wiring.held_commitment is not None:
        lower = upper = lower.copy(data=model.wiring.held_commitment)
    on = model.linopy.add_variables(1.0 * lower, 1.0 * upper, name="committed", integer=True)
    if model.wiring.shares_commitment and data.sizes["scenario"] > 1:
        others = data.generator_committable & (data.scenario != data.scenario[0].values)
        add_rows("shared_commitment", [(1, on), (-1, on.labels.values[:1])], "=", 0, others)
    return on


def status_before(model: GridModel) -> xr.DataArray:
    """The initial status in the first snapshot and 0 after it: what `earlier(committed, 1)` leaves out."""
    return model.series(1.0 * (quantities.starts_on(model.data) & (position_in_time(model.data) == 0)))


def add_switching_costs(
    model: GridModel, start: linopy.Variable, stop: linopy.Variable | linopy.LinearExpression
) -> None:
    """Starts and stops are events, so a snapshot's hours do not weigh them."""
    data = model.data
    for events, cost in ((start, data.generator_start_up_cost), (stop, data.generator_shut_down_cost)):
        if cost.any():
            model.add_own_cost(times(cost * data.scenario_probability, events))


def _useful_maximum(data: xr.Dataset) -> xr.DataArray:
    """p_max, cut to what the grid could ever take: times a huge one, a status of 1e-7 is off yet yields MW."""
    p_min = quantities.p_min(data)
    absorbed = quantities.demand(data).clip(min=0).sum("bus") - p_min.clip(max=0).sum("generator")
    if data.sizes["storage"]:
        absorbed = absorbed + quantities.storage_limits(data)["charge"].sum("storage")
    if data.sizes["link"]:
        least, most = quantities.link_limits(data)
        absorbed = absorbed + (most.clip(min=-least) * (1 + abs(data.link_efficiency))).sum("link")
    return quantities.p_max(data).clip(max=p_min.clip(min=0) + OVERSIZE * absorbed)


def _add_maximum_output(model: GridModel) -> None:
    """p ≤ p_max·on − (p_max − SU)·start − (p_max − SD)·next stop.

    A unit that may run for a single snapshot could do both at once, and gets one row for each (Gentile and others).
    """
    data, limits = model.data, RampLimits.of(model.data)
    p_max, committable = _useful_maximum(data), model.series(data.generator_committable)
    after_start = (p_max - limits.start).clip(min=0).where(limits.rise_is_limited, 0)
    before_stop = (p_max - limits.stop).clip(min=0).where(limits.fall_is_limited.shift(time=-1, fill_value=False), 0)
    brief = model.series(data.generator_min_up_time <= 1)
    shared = after_start.clip(max=before_stop).where(brief, 0)
    start, next_stop = model["start_up"], earlier(model["shut_down"], -1)
    headroom = [(p_max, model["committed"]), (-1, model["p"])]
    add_rows("p_max", [*headroom, (-after_start, start), (shared - before_stop, next_stop)], ">=", 0, committable)
    if (both := committable & (shared > 0)).any():
        add_rows("p_max_brief", [*headroom, (shared - after_start, start), (-before_stop, next_stop)], ">=", 0, both)
