"""A long horizon in windows, each of which looks `overlap` snapshots ahead and hands its state to the next."""

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from gridopt.check.cost import cost_terms
from gridopt.errors import InfeasibleError, NoSolutionError
from gridopt.io.checkpoints import active_checkpoints, fingerprint
from gridopt.network.chronology import runs_of
from gridopt.network.coupling import across_the_horizon, is_coupled
from gridopt.network.network import derived
from gridopt.network.units import Units, all_units, always_on, has_commitment
from gridopt.operations.actions import joined_actions, without_actions
from gridopt.operations.baseline import as_baseline
from gridopt.operations.cycles import kept_share, on_course, opened, planned_energy
from gridopt.operations.outlook import Outlook, outlook
from gridopt.operations.solve import solve_as_one_model
from gridopt.operations.spec import OperationSpec
from gridopt.operations.stretches import can_be_cut, relaxed_stretch
from gridopt.operations.totals import Budget, Totals
from gridopt.operations.variables import cost_variables
from gridopt.options.operation import OperationOptions
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)

# Planning the totals may take this share of a time limit.
OUTLOOK_SHARE_OF_TIME = 0.4
# Beyond this many snapshots, units are committed in rolling windows of so many, each looking so many further ahead.
MAX_AT_ONCE, HORIZON, OVERLAP = 96, 24, 12


def default_windows(spec: OperationSpec) -> tuple[int | None, int]:
    """The horizon and the overlap in which a search commits units, where the study gives none."""
    data, runs = spec.network.data, runs_of(spec.network.data)
    if not spec.commitment or runs[0].size <= MAX_AT_ONCE or across_the_horizon(data):
        return None, 0
    one_run = replace(spec, network=derived(data.isel(time=runs[0])))
    return (HORIZON, OVERLAP) if can_be_cut(one_run) else (None, 0)


def rolled(spec: OperationSpec, options: OperationOptions, clock: Clock) -> xr.Dataset:
    """The run without devices rolls in the same way."""
    data = spec.network.data
    commits = spec.commitment and has_commitment(data)
    if not options.horizon or options.horizon >= data.sizes["time"]:
        return solve_as_one_model(spec, options, clock)
    has_several_states = commits and not spec.shares_commitment and data.sizes["scenario"] > 1
    if has_several_states or not can_be_cut(spec):
        return solve_as_one_model(replace(spec, windows=(options.horizon, options.overlap)), options, clock)
    if not (commits or is_coupled(data)):
        return solve_as_one_model(spec, options, clock)
    compares = spec.compares and bool(spec.devices)
    operation, cost, bound = _roll(spec, options, clock.share(0.7 if compares else 1.0), clock)
    without, bound_without = (np.nan, np.nan) if spec.devices else (cost, bound)
    if compares:
        try:
            bare, without, bound_without = _roll(replace(spec, devices=()), options, clock.share(1.0), clock)
            operation = operation.assign(as_baseline(bare))
        except NoSolutionError as error:
            operation["flow_without_devices"] = operation.flow * np.nan
            if isinstance(error, InfeasibleError):
                operation.attrs["needs_devices"] = 1
            else:
                operation.attrs["cut_short"] = 1
    return operation.assign(cost_variables(cost, bound, without, bound_without) | {"extra_cost": 0.0}).assign(
        objective_history=xr.DataArray([cost], coords={"iteration": [1]})
    )


def _roll(spec: OperationSpec, options: OperationOptions, own: Clock, clock: Clock) -> tuple[xr.Dataset, float, float]:
    """The operation, its cost, and a lower bound."""
    assert options.horizon
    whole = spec.network.data if spec.commitment else always_on(spec.network.data)
    planning = own.share(OUTLOOK_SHARE_OF_TIME)
    cycle = planned_energy(replace(spec, network=derived(whole)), options.solver_settings, planning)
    clock.in_solver += planning.in_solver
    data, kept, acting = opened(whole, cycle), [], []
    starts = np.arange(0, data.sizes["time"], options.horizon)
    stops = (starts + options.horizon + options.overlap).clip(max=data.sizes["time"])
    marks, totals = np.union1d([0], stops), Totals(whole)

    def look_ahead(share_of_time: float) -> Outlook:
        part = own.share(share_of_time)
        try:
            return outlook(replace(spec, network=derived(whole)), marks, options.solver_settings, part)
        finally:
            clock.in_solver += part.in_solver

    ahead = look_ahead(OUTLOOK_SHARE_OF_TIME) if totals else None
    budget = Budget(totals, marks, ahead.planned, ahead.stored, whole.storage_e_initial) if ahead else None
    for number, (start, stop) in enumerate(zip(starts, stops, strict=True)):
        logger.info("Rolling: window %d of %d", number + 1, len(starts), extra={"progress": (number, len(starts))})
        window = data.isel(time=slice(start, stop))
        networks = budget.allowances(window, stop) if budget else [window]
        networks = [*on_course(networks[0], cycle), *networks]
        try:
            part = _solved_within(spec, networks, options, own.share(2 / (len(starts) - number)), clock)
        except InfeasibleError:
            _require_solvable(relaxed_stretch(spec, int(start), int(stop)), options, own)
            logger.info("Window %d has no solution from the state that it is given", number + 1)
            return _as_one_model(spec, options, own, clock)
        kept.append(without_actions(part).isel(time=slice(options.horizon)).drop_dims("iteration"))
        times = np.arange(part.sizes["time"])
        acting.append((part, np.arange(part.sizes["scenario"]), np.where(times < options.horizon, start + times, -1)))
        if number + 1 < len(starts):
            data = data.assign(_state_after(kept[-1], window, data.isel(time=start + options.horizon, drop=True)))
            if budget:
                budget.spend(kept[-1], window.isel(time=slice(options.horizon)))
    operation = xr.concat(kept, "time", data_vars="minimal", coords="minimal", compat="override", join="exact")
    operation = operation.assign(joined_actions(acting))
    operation.attrs = {"cut_short": int(any(part.attrs["cut_short"] for part in kept)), "needs_devices": 0}
    cost = sum(float(term.sum()) for term in cost_terms(operation, whole, spec.shedding_price))
    ahead = ahead or (look_ahead(1.0) if spec.bounds_rolling else None)
    return operation, cost, ahead.bound if ahead else -np.inf


def _require_solvable(stretch: OperationSpec, options: OperationOptions, clock: Clock) -> None:
    """Snapshots that have no solution from any state show that the whole study has none. That error says why."""
    any_solution = options.model_copy(update={"gap": 0.99})
    solve_as_one_model(replace(stretch, compares=False), any_solution, clock)


def _as_one_model(
    spec: OperationSpec, options: OperationOptions, own: Clock, clock: Clock
) -> tuple[xr.Dataset, float, float]:
    """Where the windows have led to a dead end. Only the integers are then chosen window by window."""
    assert options.horizon
    try:
        whole = replace(spec, windows=(options.horizon, options.overlap), compares=False)
        operation = solve_as_one_model(whole, options, own)
    finally:
        clock.in_solver += own.in_solver
    return operation.drop_dims("iteration"), float(operation.objective), float(operation.bound.fillna(-np.inf))


def _solved_within(
    spec: OperationSpec, networks: list[xr.Dataset], options: OperationOptions, own: Clock, clock: Clock
) -> xr.Dataset:
    """The window on the first of `networks` that has a solution. They differ in the totals and energies to keep to."""
    store = active_checkpoints()
    specs = [
        replace(spec, network=derived(each), known_limits=None, compares=False, explains=False) for each in networks
    ]
    key = fingerprint(specs[0], options.model_dump()) if store else ""
    if store and (part := store.get(key)) is not None:
        return part
    try:
        for tight in specs[:-1]:
            with suppress(InfeasibleError):
                part = solve_as_one_model(tight, options, own)
                break
            logger.info("The window has no solution that keeps to the plan, and gets more room")
        else:
            part = solve_as_one_model(specs[-1], options, own)
    finally:
        clock.in_solver += own.in_solver
    assert part is not None
    if store and not part.attrs["cut_short"]:
        store.put(key, part)
    return part


def _state_after(kept: xr.Dataset, window: xr.Dataset, following: xr.Dataset) -> dict[str, xr.DataArray]:
    """Scenarios that roll together share their commitment, and each has its own output and energy."""
    state = {}
    for units in all_units(window):
        state[f"{units.dim}_p_init"] = kept[units.name("p")].isel(time=-1, drop=True)
        if units.name("committed") in kept:
            state |= _times_after(kept[units.name("committed")].isel(scenario=0, drop=True), units)
    if "state_of_charge" in kept:
        state["storage_e_initial"] = kept.state_of_charge.isel(time=-1, drop=True) * kept_share(following)
    return state


def _times_after(on: xr.DataArray, units: Units) -> dict[str, xr.DataArray]:
    """For how long each unit has been on, or off."""
    is_on = on.isel(time=-1, drop=True) > 0
    unchanged = ((on > 0) == is_on).isel(time=slice(None, None, -1)).cumprod("time").sum("time")
    down_before = units["down_time_before"]
    # A unit that began off with no time given has been off for as long as it needs.
    earlier = units["up_time_before"].where(is_on, down_before.where(down_before > 0, units["min_down_time"]))
    length = unchanged + earlier.where((unchanged == on.sizes["time"]) & (units.starts_on == is_on), 0)
    return {
        f"{units.dim}_up_time_before": length.where(is_on, 0),
        f"{units.dim}_down_time_before": length.where(~is_on, 0),
    }
