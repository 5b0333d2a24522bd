"""Says why a study is infeasible, in terms of the grid.

The same model is solved with slack on the balances and the reserves. The slack says when and how much is missing, and
the duals say which lines and units hold it back.
"""

import logging
from dataclasses import replace

import numpy as np
import xarray as xr

from gridopt.algorithms.outcome import Outcome
from gridopt.errors import counted, listing
from gridopt.model import GridModel, add_flows
from gridopt.model.ramps import RampLimits
from gridopt.model.tangents import Tangents
from gridopt.network import quantities, topology
from gridopt.network.energy_limits import energy_limit_titles, without_energy_limits
from gridopt.network.network import derived
from gridopt.network.units import Units, all_units
from gridopt.operations.sensitivities import Sensitivities
from gridopt.operations.spec import OperationSpec, add_outages, build_without_flows
from gridopt.operations.stretches import can_be_cut, relaxed_stretch
from gridopt.operations.subproblem import Subproblem
from gridopt.solver.settings import Clock, SolverSettings
from gridopt.solver.solution import Solution, Status

logger = logging.getLogger(__name__)

# Slack below this (MW) is round-off.
NOTICEABLE = 1e-5
# The least shortfall need only be found roughly, and soon.
DIAGNOSIS_GAP, DIAGNOSIS_SECONDS = 0.01, 60.0
# Reserves give way before load does; a unit's own ramp gives way last, when nothing else can help.
RESERVE_PENALTY, RAMP_PENALTY = 0.5, 1e4
MAX_SNAPSHOTS_TOLD = 8
# A study is large from this many snapshots times buses and lines.
LARGE = 10_000
# If a large one takes longer than this as a whole, it is looked at in stretches of so many snapshots.
SECONDS_BEFORE_CUTTING, STRETCH = 15.0, 3


def explain_infeasibility(spec: OperationSpec, settings: SolverSettings, clock: Clock) -> list[str] | None:
    """The reasons, one to a line; None if the study turns out to have a solution after all."""
    logger.info("No solution: finding out why")
    is_cut = _is_large(spec) and spec.network.data.sizes["time"] > STRETCH and can_be_cut(spec) and spec.sized is None
    model, outcome = _least_slack(spec, settings, clock, SECONDS_BEFORE_CUTTING if is_cut else DIAGNOSIS_SECONDS)
    if is_cut and not outcome.incumbent and outcome.status is not Status.INFEASIBLE:
        if reasons := _in_a_stretch(spec, settings, clock):
            return reasons
        model, outcome = _least_slack(spec, settings, clock)
    if spec.extra_constraints and outcome.status is not Status.STOPPED:
        plain_model, plain = _least_slack(replace(spec, extra_constraints=None), settings, clock)
        if plain.objective <= NOTICEABLE < outcome.objective:
            under_them = (
                _reasons(model, outcome.incumbent) if outcome.incumbent else ["They cannot be met by any dispatch."]
            )
            return ["The study has a solution without its extra_constraints.", *under_them]
        if not outcome.incumbent:
            model, outcome = plain_model, plain
    data = spec.network.data
    if (titles := energy_limit_titles(data)) and outcome.status is not Status.STOPPED:
        unlimited = replace(spec, network=derived(without_energy_limits(data)))
        if _least_slack(unlimited, settings, clock)[1].objective <= NOTICEABLE < outcome.objective:
            return [f"The study has a solution without the network's {listing(titles, quote='')}. Relax that."]
    if outcome.incumbent:
        return _reasons(model, outcome.incumbent) or None
    if outcome.status is Status.INFEASIBLE:
        if spec.security and _least_slack(replace(spec, security=None), settings, clock)[1].incumbent:
            return ["No dispatch survives all the contingencies. Raise redispatch or emergency_rating, or list fewer."]
        if data.sizes["storage"] or data.sizes["link"]:
            bare = replace(spec, network=derived(data.isel(storage=[], link=[])), extra_constraints=None)
            if _least_slack(bare, settings, clock)[1].incumbent:
                return [
                    "Storage or a link cannot keep to its own limits. Look at its set points, "
                    "inflow and initial energy."
                ]
        if any(units.uses("maintainable") for units in all_units(data)):
            return ["The maintenance may not fit into the horizon. Look at its duration and its number of events."]
        shifted = data.line.values[model.series(data.line_phase_shift, "line").values.any(axis=(0, 1))]
        cause = f"the fixed phase shift on line {listing(shifted)}" if shifted.size else "the angle limits"
        return [f"No injections at all keep the lines within their limits, given {cause}."]
    return ["There was no time to find the cause."]


def _is_large(spec: OperationSpec) -> bool:
    sizes = spec.network.data.sizes
    return sizes["scenario"] * sizes["time"] * (sizes["bus"] + sizes["line"]) > LARGE


def _in_a_stretch(spec: OperationSpec, settings: SolverSettings, clock: Clock) -> list[str]:
    """The reasons of the first few snapshots that fail even by themselves. The most unusual loads are tried first."""
    load = quantities.demand(spec.network.data).sum("bus").max("scenario").values
    starts = np.arange(0, load.size - 1, STRETCH - 1)  # they overlap, so that each ramp lies within one
    peaks = np.array([load[start : start + STRETCH].max() for start in starts])
    falling = starts[np.argsort(-peaks, kind="stable")]
    brief = clock.until(clock.elapsed + DIAGNOSIS_SECONDS)
    for start in dict.fromkeys(np.column_stack([falling, falling[::-1]]).ravel().tolist()):
        if brief.expired:
            break
        model, outcome = _least_slack(relaxed_stretch(spec, start, min(start + STRETCH, load.size)), settings, brief)
        if outcome.incumbent and (reasons := _reasons(model, outcome.incumbent)):
            return [*reasons, "Other snapshots may fail too. The study is too large to look at them all at once."]
    return []


def _least_slack(
    spec: OperationSpec, settings: SolverSettings, clock: Clock, seconds: float = DIAGNOSIS_SECONDS
) -> tuple[GridModel, Outcome[Solution]]:
    model = build_without_flows(spec)
    model.linopy.add_objective(0 * model["unity"], overwrite=True)
    at_buses = model.series(np.inf, "bus")
    buses = model.data.bus
    # Missing power is first booked where there is load, and a surplus where there are units.
    likely = {
        "shortfall": quantities.demand(model.data) > 0,
        "surplus": model.series(buses.isin(model.data.generator_bus), "bus"),
    }
    for name, sign in (("shortfall", 1), ("surplus", -1)):
        slack = model.linopy.add_variables(0, at_buses, name=name)
        model.inject(sign * slack, buses)
        model.add_cost(slack * xr.where(likely[name], 1.0, 100.0))
    model.add_constraints(model["shortfall"] <= quantities.demand(model.data), name="load", mask=likely["shortfall"])
    penalties = {
        "reserve_up": RESERVE_PENALTY,
        "reserve_down": RESERVE_PENALTY,
        "ramp_up": RAMP_PENALTY,
        "ramp_down": RAMP_PENALTY,
    }
    for name in penalties.keys() & set(model.linopy.constraints):
        constraint = model.linopy.constraints[name]
        slack = model.linopy.add_variables(0, coords=constraint.coords, name=f"{name}_missing")
        lhs, rhs, applies = constraint.lhs.fillna(0), constraint.rhs.fillna(0), constraint.labels >= 0
        model.linopy.remove_constraints(name)
        relaxed = lhs - slack <= rhs if name == "ramp_up" else lhs + slack >= rhs
        model.add_constraints(relaxed, name=name, mask=applies)
        model.add_cost(penalties[name] * slack)
    add_flows(model)
    add_outages(model, spec)
    brief = Clock(min(seconds, max(clock.remaining, 1e-3)))
    lazy = [rows for rows in model.wiring.lazy if not isinstance(rows, Tangents)]
    search = Subproblem(model, settings, brief, DIAGNOSIS_GAP, lazy, may_cut=False).search
    if search.live.integers and _is_large(spec):  # where even the relaxation falls short, that is reason enough
        least = search.relaxation({}, exact=True)
        if not least.found or least.objective > NOTICEABLE:
            return model, Outcome[Solution](least.status).improved(least)
    outcome = search.optimise("Finding the least shortfall", {}, search.live.integers)
    if outcome.incumbent:
        with_duals = search.relaxation(
            search.decisions(outcome.incumbent, search.live.integers), finish=True, exact=True
        )
        outcome = replace(outcome, incumbent=with_duals if with_duals.found else None)
    return model, outcome


def _reasons(model: GridModel, solution: Solution) -> list[str]:
    names = ["shortfall", "surplus", *(name for name in model.linopy.variables if name.endswith("_missing"))]
    slack = xr.Dataset({name: solution.value(model[name]) for name in names})
    totals = slack.sum([dim for dim in slack.dims if dim not in quantities.SNAPSHOT]).to_dataarray().sum("variable")
    totals = totals.transpose(*quantities.SNAPSHOT).stack(moment=quantities.SNAPSHOT)
    failing = np.flatnonzero(totals.values > NOTICEABLE)
    told = np.sort(failing[np.argsort(-totals.values[failing], kind="stable")][:MAX_SNAPSHOTS_TOLD])
    state, reasons = _state(model, solution), []
    moments = [quantities.moment_name(model.data, snapshot) for snapshot in range(totals.size)]
    for snapshot in told:
        there = dict(zip(quantities.SNAPSHOT, divmod(snapshot, model.data.sizes["time"]), strict=True))
        reasons.append(f"{moments[snapshot]}: {'; '.join(_complaints(slack.isel(there), state.isel(there)))}.")
    if (untold := np.setdiff1d(failing, told)).size:
        names_left = listing([moments[t] for t in untold], most=24, quote="")
        reasons.append(f"Less is amiss in {counted(untold.size, 'more snapshot')}: {names_left}.")
    return [*reasons, *_binding_outages(model, solution)] if reasons else []


def _binding_outages(model: GridModel, solution: Solution) -> list[str]:
    security, cases = model.wiring.security, Sensitivities(model, solution).after_outages
    if security is None or cases is None or not cases.sizes["case"]:
        return []
    limits = security.binding_limits(solution)
    limits = limits[~security.grid.factors.is_lost(limits[:, 1], limits[:, 2])]
    pairs = sorted(set(zip(security.names[limits[:, 1]], model.data.line.values[limits[:, 2]], strict=True)))
    named = [f'line "{line}" after the outage of "{lost}"' for lost, line in pairs]
    others = sorted(set(cases.outage.values) - {lost for lost, _ in pairs})
    named += [f'too little redispatch after the outage of "{lost}"' for lost in others]
    return [f"Held back by {listing(named, quote='')}."]


def _state(model: GridModel, solution: Solution) -> xr.Dataset:
    assert model.wiring.flows is not None
    data, p = model.data, solution.value(model["p"])
    flow, prices = model.wiring.flows.flows(solution), model.wiring.flows.load_duals(solution)
    start, end = (_at_buses(prices, data, ends) for ends in (data.line_bus0, data.line_bus1))
    lower, upper = quantities.angle_window(data)
    at_limit = (
        (abs(flow) >= quantities.rating(data) - NOTICEABLE)
        | (abs(flow - lower) < NOTICEABLE)
        | (abs(flow - upper) < NOTICEABLE)
    )
    worth = _at_buses(prices, data, data.generator_bus)
    on = solution.value(model["committed"]) > 0.5 if "committed" in model else model.series(1.0) > 0
    ramps = RampLimits.of(Units(data))
    return xr.Dataset(
        {
            "binding": at_limit & (abs(start - end) > NOTICEABLE),
            "held_down": (p < quantities.p_max(data) - NOTICEABLE) & (worth > NOTICEABLE),
            "held_up": (p > NOTICEABLE) & (worth < -NOTICEABLE),
            "exhausted": (p >= quantities.p_max(data) - NOTICEABLE) & (p > 0) & (worth > NOTICEABLE),
            "on": on,
            "has_ramps": ramps.rise_is_limited | ramps.fall_is_limited,
            "demand": quantities.demand(data).sum("bus"),
            "capacity": quantities.p_max(data).sum("generator"),
        }
    )


def _at_buses(prices: xr.DataArray, data: xr.Dataset, buses: xr.DataArray) -> xr.DataArray:
    template = quantities.over_snapshots(data, 0.0, str(buses.dims[0]))
    return template.copy(data=prices.values[..., topology.bus_positions(data, buses)])


def _complaints(slack: xr.Dataset, state: xr.Dataset) -> list[str]:
    def members(flags: xr.DataArray) -> str:
        return listing(flags[flags.dims[0]].values[flags.values])

    def largest(values: xr.DataArray) -> str:
        ranked = values.to_series().sort_values(ascending=False, kind="stable")
        return listing(ranked.index[ranked > NOTICEABLE], 5)

    found = []
    if (short := float(slack.shortfall.sum())) > NOTICEABLE:
        found.append(f"{megawatts(short)} short at bus {largest(slack.shortfall)}")
        if state.demand > state.capacity:
            found.append(f"the load of {megawatts(state.demand)} exceeds all capacity, {megawatts(state.capacity)}")
        elif state.exhausted.any():
            found.append(f"unit {members(state.exhausted)} can give no more")
        if (slow := state.held_down & state.on & state.has_ramps).any():
            found.append(f"ramp limits hold back unit {members(slow)}")
        if (off := state.held_down & ~state.on).any():
            found.append(f"unit {members(off)} cannot run, for its minimum output or its up and down times")
    if (surplus := float(slack.surplus.sum())) > NOTICEABLE:
        found.append(f"{megawatts(surplus)} too much at bus {largest(slack.surplus)}")
        if state.held_up.any():
            found.append(
                f"unit {members(state.held_up)} cannot go lower, for its minimum output, ramp limit or up time"
            )
    if state.binding.any():
        found.append(f"behind line {members(state.binding)}, at the limit")
    for side in ("up", "down"):
        if (missing := float(slack.get(f"reserve_{side}_missing", 0))) > NOTICEABLE:
            found.append(f"{megawatts(missing)} of reserve_{side} missing")
        if f"ramp_{side}_missing" in slack and (ramp := slack[f"ramp_{side}_missing"]).sum() > NOTICEABLE:
            found.append(f"unit {largest(ramp)} would have to ramp {side} {megawatts(ramp.sum())} past its limit")
    return found


def megawatts(power: float | xr.DataArray) -> str:
    return f"{float(power):,.1f} MW" if power >= 1 else f"{float(power):.2g} MW"
