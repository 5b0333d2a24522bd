"""A long horizon in windows, each of which looks `overlap` snapshots ahead and hands its state to the next."""

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from gridopt.check.cost import cost_terms
from gridopt.engine import Engine
from gridopt.errors import InfeasibleError
from gridopt.io.checkpoints import active_checkpoints, fingerprint
from gridopt.network.chronology import runs_of
from gridopt.network.coupling import across_the_horizon
from gridopt.network.network import derived
from gridopt.network.quantities import kept_share
from gridopt.network.units import Units, all_units, always_on
from gridopt.operations.cycles import on_course, opened
from gridopt.operations.linked.coarse import CoarsePlan, coarse_plan
from gridopt.operations.linked.relaxation import Outlook, Relaxation
from gridopt.operations.outage_tables import joined_tables, only_tables, without_tables
from gridopt.operations.solve import require_solvable, solve_as_one_model
from gridopt.operations.spec import OperationSpec
from gridopt.operations.stretches import can_be_cut, relaxed_stretch
from gridopt.operations.totals import Budget, Totals
from gridopt.options.operation import OperationOptions
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)

# Planning the totals may take this share of a time limit.
OUTLOOK_SHARE_OF_TIME = 0.4
# It ends once its bound is within this share of its plan's cost.
OUTLOOK_GAP = 5e-4
# Beyond this many snapshots, units are committed in rolling windows of so many, each looking so many further ahead.
MAX_AT_ONCE, HORIZON, OVERLAP = 96, 24, 12


def default_windows(spec: OperationSpec) -> tuple[int | None, int]:
    """The horizon and the overlap in which a search commits units, where the study gives none."""
    data, runs = spec.network.data, runs_of(spec.network.data)
    if not spec.commitment or runs[0].size <= MAX_AT_ONCE or across_the_horizon(data):
        return None, 0
    one_run = replace(spec, network=derived(data.isel(time=runs[0])))
    return (HORIZON, OVERLAP) if can_be_cut(one_run) else (None, 0)


def rolled(spec: OperationSpec, clock: Clock, options: OperationOptions, engine: Engine) -> xr.Dataset:
    """The operation with its `objective` and its `bound`."""
    assert options.horizon
    whole = spec.network.data if spec.commitment else always_on(spec.network.data)
    relaxed, plan = replace(spec, network=derived(whole)), CoarsePlan.unknown(whole)
    if whole.storage_e_cyclic.any():
        with clock.part(OUTLOOK_SHARE_OF_TIME) as own:
            plan = coarse_plan(relaxed, options.solver_settings, own)
    cycle = plan.energy.where(whole.storage_e_cyclic)
    data, kept, acting = opened(whole, cycle), [], []
    starts = np.arange(0, data.sizes["time"], options.horizon)
    stops = (starts + options.horizon + options.overlap).clip(max=data.sizes["time"])
    marks, totals = np.union1d([0], stops), Totals(whole)

    def look_ahead(share_of_time: float) -> Outlook:
        with clock.part(share_of_time) as own:
            return Relaxation(relaxed, options, own, engine, marks).outlook(OUTLOOK_GAP)

    ahead = look_ahead(OUTLOOK_SHARE_OF_TIME) if totals else None
    budget = Budget(totals, marks, ahead.planned, ahead.stored, whole.storage_e_initial) if ahead else None
    for number, (start, stop) in enumerate(zip(starts, stops, strict=True)):
        logger.info("Rolling: window %d of %d", number + 1, len(starts), extra={"progress": (number, len(starts))})
        window = data.isel(time=slice(start, stop))
        networks = budget.allowances(window, stop) if budget else [window]
        networks = [*on_course(networks[0], cycle), *networks]
        try:
            with clock.part(2 / (len(starts) - number)) as own:
                part = _solved_within(spec, networks, options, own)
        except InfeasibleError:
            require_solvable(relaxed_stretch(spec, int(start), int(stop)), options, clock)
            logger.info("Window %d has no solution from the state that it is given", number + 1)
            # Only the integers are then chosen window by window.
            windows = options.horizon, options.overlap
            return solve_as_one_model(replace(spec, windows=windows, compares=False), options, clock)
        kept.append(without_tables(part).isel(time=slice(options.horizon)).drop_dims("iteration"))
        times = np.arange(part.sizes["time"])
        acting.append(
            (only_tables(part), np.arange(part.sizes["scenario"]), np.where(times < options.horizon, start + times, -1))
        )
        if number + 1 < len(starts):
            data = data.assign(_state_after(kept[-1], window, data.isel(time=start + options.horizon, drop=True)))
            if budget:
                budget.spend(kept[-1], window.isel(time=slice(options.horizon)))
    operation = xr.concat(kept, "time", data_vars="minimal", coords="minimal", compat="override", join="exact")
    operation = operation.assign(joined_tables(acting))
    operation.attrs = {"cut_short": int(any(part.attrs["cut_short"] for part in kept)), "needs_devices": 0}
    cost = sum(float(term.sum()) for term in cost_terms(operation, whole, spec.shedding_price))
    ahead = ahead or (look_ahead(1.0) if spec.bounds_rolling else None)
    history = xr.DataArray([cost], coords={"iteration": [1]})
    return operation.assign(objective=cost, bound=ahead.bound if ahead else -np.inf, objective_history=history)


def _solved_within(
    spec: OperationSpec, networks: list[xr.Dataset], options: OperationOptions, clock: Clock
) -> xr.Dataset:
    """The window on the first of `networks` that has a solution. They differ in the totals and energies to keep to."""
    store = active_checkpoints()
    specs = [
        replace(spec, network=derived(each), known_limits=None, compares=False, explains=False) for each in networks
    ]
    key = fingerprint(specs[0], options.model_dump()) if store else ""
    if store and (part := store.get(key)) is not None:
        return part
    for tight in specs[:-1]:
        with suppress(InfeasibleError):
            part = solve_as_one_model(tight, options, clock)
            break
        logger.info("The window has no solution that keeps to the plan, and gets more room")
    else:
        part = solve_as_one_model(specs[-1], options, clock)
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
