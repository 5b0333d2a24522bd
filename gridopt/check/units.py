"""What generators and links must keep to: output limits, ramps, up and down times, maintenance, reserves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridopt.check.report import SETTING_TOLERANCE, Findings
from gridopt.network.blocks import even_slices
from gridopt.network.chronology import position_in_run, runs_of
from gridopt.network.quantities import SNAPSHOT, share_of
from gridopt.network.units import Units, all_units

RESERVES = ("reserve_up", "reserve_down")


def shapes(network: xr.Dataset, study: Mapping[str, Any]) -> dict[str, tuple[str, ...]]:
    found: dict[str, tuple[str, ...]] = {}
    for units in all_units(network):
        commits = study["problem"] == "unit_commitment" or study.get("unit_status", "on") != "on"
        if commits and units.uses("committable"):
            found[units.name("committed")] = (*SNAPSHOT, units.dim)
        if units.uses("maintainable"):
            found[units.name("maintenance")] = (*SNAPSHOT, units.dim)
    return found


def status(data: xr.Dataset, units: Units) -> xr.DataArray:
    """1 for each unit that is on, or the number of its modules that are."""
    return units.series(data.get(units.name("committed"), 1)).astype(float)


def switches(data: xr.Dataset, units: Units) -> tuple[xr.DataArray, xr.DataArray]:
    """The starts and the stops. Where commitment is relaxed they are stated, as a unit can then do both at once."""
    if units.name("start_up") in data:
        return data[units.name("start_up")], data[units.name("shut_down")]
    on = status(data, units)
    change = on - one_earlier(on, units.starts_on, units)
    return change.clip(min=0), (-change).clip(min=0)


def _relaxed_switching(data: xr.Dataset, units: Units, findings: Findings) -> None:
    """The stated starts and stops account for each change of the status."""
    on, (starts, stops) = status(data, units), switches(data, units)
    unexplained = abs(on - one_earlier(on, units.starts_on, units) - starts + stops).where(units["committable"], 0)
    findings.require("starts and stops", unexplained.clip(min=-starts).clip(min=-stops), "", SETTING_TOLERANCE)


def margins(data: xr.Dataset, units: Units) -> tuple[xr.DataArray, xr.DataArray]:
    """The MW by which each unit is above its minimum, and below its maximum."""
    p, in_service = data[units.name("p")], status(data, units) / units.modules
    if units.uses("maintainable"):
        in_service = in_service * (1 - data[units.name("maintenance")] * units["maintenance_pu"])
    return p - share_of(in_service, units.p_min), share_of(in_service, units.p_max) - p


def check_units(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> None:
    """Each rule but the reserve requirement holds for one unit alone, so a few are checked at a time."""
    for dim in (units.dim for units in all_units(network)):
        for some in even_slices(network.sizes[dim], network.sizes["scenario"] * network.sizes["time"]):
            _check_some(
                data.isel({dim: some}, missing_dims="ignore"), Units(network.isel({dim: some}), dim), study, findings
            )
    for name in (name for name in RESERVES if study.get(name, 0) > 0):
        findings.require(f"{name} requirement", study[name] - data[name].sum("generator"))


def _check_some(data: xr.Dataset, units: Units, study: Mapping[str, Any], findings: Findings) -> None:
    network = units.data
    p, on = data[units.name("p")], status(data, units)
    may_stop = units["committable"] & (study["problem"] == "unit_commitment")
    is_relaxed = study.get("unit_status") == "relaxed" and units.uses("committable")
    is_count = (on == on.round()) & (on >= 0) & (on <= units.modules)
    if is_relaxed:
        is_count = (on >= -SETTING_TOLERANCE) & (on <= units.modules + SETTING_TOLERANCE)
    findings.forbid("commitment", (on != 1) & ~(is_count & may_stop))
    running = on / units.modules
    if units.uses("maintainable") and not study.get("maintained_over_periods"):
        check_maintenance(data[units.name("maintenance")], units, findings)
    footroom, headroom = margins(data, units)
    findings.require("maximum output" if units.dim == "generator" else "link limit", -headroom)
    findings.require("minimum output" if units.dim == "generator" else "link limit", -footroom)
    if units.dim == "generator":
        unused = (share_of(running, units.p_max) - p).clip(min=0).where(network.generator_renewable, 0)
        findings.require("curtailment", abs(data.curtailed - unused))
    if units.has_ramps:
        is_sized = network[units.dim].isin(study.get("sized_whole", {}).get(units.dim, []))
        _ramps(p, on, units, findings, switches(data, units) if is_relaxed else None, is_sized)
    if is_relaxed:
        _relaxed_switching(data, units, findings)
    elif units.uses("committable"):
        _up_and_down_times(on, units, findings)
    if units.dim == "generator":
        _reserves(data, network, study, {"reserve_up": headroom, "reserve_down": footroom}, findings)


def _reserves(
    data: xr.Dataset,
    network: xr.Dataset,
    study: Mapping[str, Any],
    rooms: dict[str, xr.DataArray],
    findings: Findings,
) -> None:
    for name, headroom in rooms.items():
        if study.get(name, 0) > 0:
            available = headroom.clip(min=0).where(~network.generator_renewable, 0)
            findings.require(f"{name} headroom", (data[name] - available).clip(min=-data[name]))


def one_earlier(values: xr.DataArray, initial: xr.DataArray, units: Units) -> xr.DataArray:
    return values.astype(float).shift(time=1).where(position_in_run(units.data) > 0, initial)


def _ramps(
    p: xr.DataArray,
    on: xr.DataArray,
    units: Units,
    findings: Findings,
    stated: tuple[xr.DataArray, xr.DataArray] | None,
    is_sized: xr.DataArray,
) -> None:
    """PyPSA's rule: p − p₋₁ ≤ RU·on₋₁ + SU·(on − on₋₁) and p₋₁ − p ≤ RD·on + SD·(on₋₁ − on).

    With `stated` starts and stops, the share that does both may switch in each direction as well.
    Where a capacity `is_sized` as a whole, a start does not limit the fall, nor a stop the rise.
    """
    was_on = one_earlier(on, units.starts_on, units)
    rise = (p - one_earlier(p, units["p_init"].where(units.starts_on, 0), units)) * units.direction
    for side, switch, step, low, high in (
        ("up", "start_up", rise, was_on, on),
        ("down", "shut_down", -rise, on, was_on),
    ):
        running, switching = units[f"ramp_limit_{side}"], units[f"ramp_limit_{switch}"]
        switched = (high - low).where(~is_sized, (high - low).clip(min=0))
        share = share_of(low, running.fillna(1)) + share_of(switched, switching.fillna(1))
        if stated:
            share = share + share_of(stated[0].clip(max=stated[1]), switching.fillna(1))
        applies = step.notnull() & (running.notnull() | switching.notnull()) & (abs(share) < np.inf)
        findings.require(f"ramp {side}", (step - share_of(share, units["p_nom"])).where(applies, 0))


def _up_and_down_times(on: xr.DataArray, units: Units, findings: Findings) -> None:
    """At each switch, the run or pause that it ends must have been long enough."""
    was_on = one_earlier(on, units.starts_on, units)
    down_before = units["down_time_before"]
    before = units["up_time_before"].where(units.starts_on, down_before.where(down_before > 0, np.inf))
    now = position_in_run(units.data)
    switched_at = (0 * on + now).where(on != was_on, -before)
    latest = [np.maximum.accumulate(switched_at.values[:, run], axis=1) for run in runs_of(units.data)]
    last_switch = one_earlier(switched_at.copy(data=np.concatenate(latest, axis=1)), -before, units)
    for state, ended in (("up", on < was_on), ("down", on > was_on)):
        too_short = last_switch - now + units[f"min_{state}_time"]
        if state == "up" and units.uses("p_nom_mod"):
            too_short = too_short.where(units.modules == 1, _modules_missing(on, was_on, now, units))
        findings.require(f"minimum {state} time", too_short.where(ended, 0), "snapshots", 0)


def _modules_missing(on: xr.DataArray, was_on: xr.DataArray, now: xr.DataArray, units: Units) -> xr.DataArray:
    """Every module that started within the minimum up time must still run."""
    starts, up_time = (on - was_on).clip(min=0), units["min_up_time"]
    recent = 1.0 * (units.starts_on & (now + units["up_time_before"] < up_time))
    for lag in range(int(up_time.max())):
        recent = starts.shift(time=lag, fill_value=0).where((lag < up_time) & (lag <= now), 0) + recent
    return recent - on


def check_maintenance(maintenance: xr.DataArray, units: Units, findings: Findings) -> None:
    """The snapshots in maintenance are exactly those of the unit's events, each of its full duration."""
    ends = units.maintenance_ends().transpose(units.dim, "time").values
    events = units.maintenance_events.values
    wrong = xr.zeros_like(maintenance.isel(time=0, drop=True), dtype=bool)
    for scenario, unit in np.ndindex(wrong.shape):
        stated = maintenance.values[scenario, :, unit]
        expected, count = np.zeros(stated.size + 1), 0
        for position in np.flatnonzero(stated):
            if not expected[position]:
                expected[position : ends[unit, position] + 1], count = 1, count + 1
        wrong[scenario, unit] = count != events[unit] or not np.array_equal(expected, np.append(stated, 0))
    findings.forbid("maintenance", wrong)
