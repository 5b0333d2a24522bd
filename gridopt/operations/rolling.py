"""A long horizon in windows, each of which looks `overlap` snapshots ahead and hands its state to the next."""

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from gridopt.check.cost import cost_terms
from gridopt.errors import InfeasibleError, NoSolutionError
from gridopt.io.checkpoints import active_checkpoints, fingerprint
from gridopt.network import quantities
from gridopt.network.chronology import runs_of
from gridopt.network.coupling import across_the_horizon, is_coupled
from gridopt.network.network import derived
from gridopt.network.units import Units, all_units, always_on, has_commitment
from gridopt.operations.actions import joined_actions, without_actions
from gridopt.operations.baseline import as_baseline
from gridopt.operations.outlook import Outlook, outlook
from gridopt.operations.solve import solve_as_one_model
from gridopt.operations.spec import OperationSpec
from gridopt.operations.stretches import can_be_cut
from gridopt.operations.totals import Budget, Totals
from gridopt.operations.variables import cost_variables
from gridopt.options.operation import OperationOptions
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)

# Planning the totals may take this share of a time limit.
OUTLOOK_SHARE_OF_TIME = 0.4


class _DeadEndError(NoSolutionError):
    """Earlier windows left a state from which there is no way on. Another might have one."""


def can_roll(spec: OperationSpec) -> bool:
    """Whether windows suit the study so well that they may be used without being asked for."""
    data = spec.network.data
    one_run = replace(spec, network=derived(data.isel(time=runs_of(data)[0])))
    return can_be_cut(one_run) and not across_the_horizon(data)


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
            elif isinstance(error, _DeadEndError):
                logger.warning("Without devices there is no cost to compare with. %s", str(error).partition("\n")[0])
            else:
                operation.attrs["cut_short"] = 1
    return operation.assign(cost_variables(cost, bound, without, bound_without) | {"extra_cost": 0.0}).assign(
        objective_history=xr.DataArray([cost], coords={"iteration": [1]})
    )


def _roll(spec: OperationSpec, options: OperationOptions, own: Clock, clock: Clock) -> tuple[xr.Dataset, float, float]:
    """The operation, its cost, and a lower bound."""
    assert options.horizon
    whole = spec.network.data if spec.commitment else always_on(spec.network.data)
    data, kept, acting = _opened(whole), [], []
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
        part = _solved_within(spec, networks, options, own.share(2 / (len(starts) - number)), clock, number)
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


def _solved_within(
    spec: OperationSpec, networks: list[xr.Dataset], options: OperationOptions, own: Clock, clock: Clock, number: int
) -> xr.Dataset:
    """The window on the first of `networks` that has a solution. They differ only in their limits on totals."""
    store = active_checkpoints()
    specs = [replace(spec, network=derived(each), known_limits=None, compares=False) for each in networks]
    key = fingerprint(specs[0], options.model_dump()) if store else ""
    if store and (part := store.get(key)) is not None:
        return part
    try:
        for tight in specs[:-1]:
            with suppress(InfeasibleError):
                part = solve_as_one_model(replace(tight, explains=False), options, own)
                break
            logger.info("Window %d has no solution within its share of the totals, and gets more room", number + 1)
        else:
            part = solve_as_one_model(specs[-1], options, own)
    except InfeasibleError as error:
        if not number:
            raise
        reasons = str(error).partition("\n")[2].replace("The study", "The window")  # the study itself may be feasible
        raise _DeadEndError(
            f"Window {number + 1} has no solution from the state that the earlier ones left. "
            f"A longer overlap or horizon may have one.\n{reasons}"
        ) from None
    finally:
        clock.in_solver += own.in_solver
    assert part is not None
    if store and not part.attrs["cut_short"]:
        store.put(key, part)
    return part


def _kept_share(there: xr.Dataset) -> xr.DataArray:
    """Of the energy that storage had before that snapshot. An initial energy suffers no such loss in a model."""
    return (1 - there.storage_standing_loss) ** there.time_weight_stores


def _opened(data: xr.Dataset) -> xr.Dataset:
    """Cyclic storage starts from its initial energy, as far as its limits allow, and must end with that."""
    if not data.storage_e_cyclic.any():
        return data
    limits, cyclic = quantities.storage_limits(data), data.storage_e_cyclic
    wanted = quantities.over_snapshots(data, data.storage_e_set, "storage").copy()
    last = {"time": -1}
    level = data.storage_e_initial.clip(limits["e_min"].isel(last, drop=True), limits["e_max"].isel(last, drop=True))
    level = wanted.isel(last, drop=True).fillna(level)
    wanted[last] = level.where(cyclic, wanted.isel(last, drop=True))
    initial = (level * _kept_share(data.isel(time=0, drop=True))).where(cyclic, data.storage_e_initial)
    # It ends as it began, so it still adds nothing to any total.
    rates = {key: data[key].where(~cyclic, 0) for key in ("storage_co2_emissions", "rate_of_storage") if key in data}
    return data.assign(rates).assign(
        storage_e_set=wanted, storage_e_initial=initial, storage_e_cyclic=xr.zeros_like(cyclic)
    )


def _state_after(kept: xr.Dataset, window: xr.Dataset, following: xr.Dataset) -> dict[str, xr.DataArray]:
    """Scenarios that roll together share their commitment, and each has its own output and energy."""
    state = {}
    for units in all_units(window):
        state[f"{units.dim}_p_init"] = kept[units.name("p")].isel(time=-1, drop=True)
        if units.name("committed") in kept:
            state |= _times_after(kept[units.name("committed")].isel(scenario=0, drop=True), units)
    if "state_of_charge" in kept:
        state["storage_e_initial"] = kept.state_of_charge.isel(time=-1, drop=True) * _kept_share(following)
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
