"""A network with the set points that a DC result gives it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridopt.built import ABSENT_LINES, as_planned
from gridopt.errors import InputError
from gridopt.network import quantities
from gridopt.network.coupling import for_an_instant
from gridopt.network.links import has_delays
from gridopt.network.outages import EMERGENCY_FACTOR
from gridopt.network.periods import without_periods
from gridopt.network.units import Units, all_units

SETTINGS = ("reactance_change", "phase_shift", "series_voltage", "switched_off")
_OVER_THE_HORIZON = ("generator_e_sum_min", "generator_e_sum_max", "generator_maintainable", "link_maintainable")


def as_operated(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> tuple[xr.Dataset, xr.Dataset]:
    """The network with every `p_set` filled in; and the commitment and the devices' settings.

    A robust result is operated at its worst-case point.
    """
    network = as_planned(data, network, study).drop_vars(EMERGENCY_FACTOR, errors="ignore")
    if ABSENT_LINES in network:
        is_open = quantities.over_snapshots(network, network[ABSENT_LINES] | (data.get("switched_off", 0) != 0), "line")
        data = data.assign(switched_off=1.0 * is_open) if is_open.any() else data
        network = without_periods(network.drop_vars([ABSENT_LINES, "constraint_period"], errors="ignore"))
    if study["problem"] == "robust_pst":
        network, data = _at_the_worst_case(data, for_an_instant(network))
    if study["problem"] == "loadability":
        network = for_an_instant(network).assign(
            {key: network[key] * data.loadability for key in ("load_p_set", "load_q_set")}
        )
    set_points = {"generator_p_set": data.p}
    if "storage_dispatch" in data:
        set_points["storage_p_set"] = data.storage_dispatch - data.storage_charge
    if "link_p" in data:
        set_points["link_p_set"] = data.link_p
    if "load_shed" in data:
        served = 1 - (data.load_shed / network.load_p_set.where(network.load_p_set > 0)).fillna(0)
        set_points |= {key: served * network[key] for key in ("load_p_set", "load_q_set")}
    set_points = {key: values.assign_attrs(network[key].attrs) for key, values in set_points.items()}
    return network.assign(set_points), data[[name for name in ("committed", *SETTINGS) if name in data]]


def _at_the_worst_case(data: xr.Dataset, network: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    point, units = data.worst_case_point, network.sizes["generator"]
    rating, loads = quantities.rating(network).min(quantities.SNAPSHOT), ("load", point.values[units:])
    active, reactive = (
        quantities.over_snapshots(network, network[key], "load").mean(quantities.SNAPSHOT)
        for key in ("load_p_set", "load_q_set")
    )
    changes = {
        "load_p_set": loads,
        "load_q_set": reactive * (loads[1] / active.where(active != 0)).fillna(1),
        "line_s_nom": rating,
        "line_s_max_pu": xr.ones_like(rating),
    }
    network = (
        network.isel(scenario=[0], time=[0]).assign_coords(time=np.array(["worst case"], dtype=object)).assign(changes)
    )
    operation = {
        "p": quantities.over_snapshots(
            network, data.redispatch_gain @ point + data.redispatch_offset + point.values[:units], "generator"
        ),
        "phase_shift": quantities.over_snapshots(
            network, data.phase_shift_gain @ point + data.phase_shift_offset, "line"
        ),
    }
    return network, xr.Dataset(operation)


def with_settings(network: xr.Dataset, operation: xr.Dataset) -> xr.Dataset:
    """One snapshot, in which devices have become part of their lines and units that are off hold nothing."""
    if has_delays(network):
        raise InputError("A link has a delay, so one snapshot alone does not balance. Use the whole result.")
    setting = operation.isel(scenario=0, time=0, drop=True)
    # These bear on all snapshots together, and the solved one has met them.
    network = network.drop_vars(_OVER_THE_HORIZON, errors="ignore").drop_dims("constraint", errors="ignore")
    shift = setting.get("phase_shift", 0) - np.rad2deg(setting.get("series_voltage", 0))
    running, fixed = setting.get("committed", 1) > 0, 0 * network.line_x
    changes = {
        "line_x": network.line_x * (1 + setting.get("reactance_change", 0)),
        "line_phase_shift": network.line_phase_shift + shift,
        "line_phase_shift_min": fixed,
        "line_phase_shift_max": fixed,
        "generator_control": network.generator_control.where(running, "PQ"),
        "generator_q_set": network.generator_q_set * running,
        "scenario_probability": xr.ones_like(network.scenario_probability),
    }
    for units in all_units(network):
        changes |= _limits_that_allow_the_set_point(units)
    network = network.assign({key: values.assign_attrs(network[key].attrs) for key, values in changes.items()})
    return network.isel(line=setting.switched_off.values == 0) if "switched_off" in setting else network


def _limits_that_allow_the_set_point(units: Units) -> dict[str, xr.DataArray]:
    """A unit that is off, in part or in whole, gives less than its minimum output."""
    per_unit = (units["p_set"] / units["p_nom"].where(units["p_nom"] > 0)).fillna(0).isel(scenario=0, time=0, drop=True)
    lower, upper = units["p_min_pu"], units["p_max_pu"]
    return {
        f"{units.dim}_p_min_pu": lower.where((lower <= 0) | (lower <= per_unit), per_unit.clip(min=0)),
        f"{units.dim}_p_max_pu": upper.where((upper >= 0) | (upper >= per_unit), per_unit.clip(max=0)),
    }
