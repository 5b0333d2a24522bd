"""Kirchhoff's two laws, the line limits and the device limits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import splu

from gridopt.check.equipment import injections
from gridopt.check.report import SETTING_TOLERANCE, Findings
from gridopt.network import quantities, topology
from gridopt.network.attributes import BASE_MVA
from gridopt.variables import own_settings

SETTINGS = {"reactance_change": "", "phase_shift": "degrees", "series_voltage": "pu"}

# The range of a setting, from the device's entry in the study.
_RANGES = {
    "variable_reactance": lambda device: ("reactance_change", -device["capacitive"], device["inductive"]),
    "phase_shifter": lambda device: ("phase_shift", -device["max_angle"], device["max_angle"]),
    "series_voltage": lambda device: ("series_voltage", -device["max_voltage"], device["max_voltage"]),
    "line_switch": lambda _: ("switched_off", 0, 1),
}


def check_grid(data: xr.Dataset, network: xr.Dataset, ranges: Mapping[str, np.ndarray], findings: Findings) -> None:
    _current_law(data, network, findings)
    for name, (lower, upper) in ranges.items():
        if name == "phase_shift" and (network.line_phase_shift_min < network.line_phase_shift_max).any():
            lower, upper = (
                end + own.values for end, own in zip((lower, upper), quantities.shift_window(network), strict=True)
            )
        beyond_range = np.maximum(data[name] - upper, lower - data[name])
        findings.require("device range", beyond_range, SETTINGS[name], SETTING_TOLERANCE)
    findings.require("line rating", abs(data.flow) - quantities.rating(network))
    reactance = network.line_x * network.line_tap_ratio
    drop = data.flow * reactance * (1 + data.reactance_change) / BASE_MVA - data.series_voltage
    radians = drop + np.deg2rad(data.phase_shift + network.line_phase_shift)
    megawatts_per_radian = BASE_MVA / abs(reactance)
    findings.require("voltage law", abs(radians - _around_the_tree(radians, network)) * megawatts_per_radian)
    beyond = np.maximum(radians - np.deg2rad(network.line_v_ang_max), np.deg2rad(network.line_v_ang_min) - radians)
    findings.require("angle limit", beyond * megawatts_per_radian)


def _current_law(data: xr.Dataset, network: xr.Dataset, findings: Findings) -> None:
    """At each bus, what is generated is consumed or leaves."""
    demand = quantities.demand(network)
    surplus = -quantities.by_snapshot(demand)
    for power, bus in (*injections(data, network), (-data.flow, network.line_bus0), (data.flow, network.line_bus1)):
        surplus += quantities.by_snapshot(power) @ topology.attachment(network, bus).T
    findings.require("current law", demand.copy(data=np.abs(surplus).reshape(demand.shape)))


def _around_the_tree(radians: xr.DataArray, network: xr.Dataset) -> xr.DataArray:
    """The angle across each line, as the lines of a spanning tree add it up.

    The tree takes the lowest reactances, so that round-off is not magnified when angles turn back into MW.
    """
    if not radians.size:
        return radians
    start, end = topology.line_ends(network)
    order = np.argsort(np.abs((network.line_x * network.line_tap_ratio).values), kind="stable")
    pairs, rank = np.unique(np.sort([start[order], end[order]], axis=0), axis=1, return_index=True)
    graph = sparse.csr_matrix((rank + 1.0, tuple(pairs)), shape=(network.sizes["bus"],) * 2)
    tree = order[minimum_spanning_tree(graph).data.astype(int) - 1]
    free = np.setdiff1d(np.arange(network.sizes["bus"]), topology.references(topology.islands(network)))
    across = sparse.csr_array(topology.incidence(network)[free].T)
    angles = splu(across[tree].tocsc()).solve(radians.values.reshape(-1, start.size)[:, tree].T)
    return radians.copy(data=(across @ angles).T.reshape(radians.shape))


KNOWN_KINDS = tuple(_RANGES)


def device_ranges(data: xr.Dataset, study: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The least and the greatest of each setting, by line; both 0 on a line without that device."""
    lines = data.indexes["line"]
    ranges = {name: np.zeros((2, lines.size)) for name in (*SETTINGS, "switched_off")}
    devices = [device for device in study.get("devices", ()) if device.get("lines")]
    for device in (device for device in devices if device["kind"] in _RANGES):
        name, lower, upper = _RANGES[device["kind"]](device)
        ranges[name][:, lines.isin(device["lines"])] += [[lower], [upper]]
    # The range of a kind that a user added is known only as the result states it.
    added = lines.isin([line for device in devices if device["kind"] not in _RANGES for line in device["lines"]])
    for name in (name for name in SETTINGS if f"{name}_max" in data):
        ranges[name][:, added] = np.nan_to_num([data[f"{name}_min"].values[added], data[f"{name}_max"].values[added]])
    return ranges


def off_the_taps(data: xr.Dataset, study: Mapping[str, Any], shifts: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """The degrees by which the devices' shifts miss the nearest tap. `lines` has the position of each one's line."""
    step, span = np.zeros((2, data.sizes["line"]))
    for device in (each for each in study.get("devices", ()) if each["kind"] == "phase_shifter" and each.get("steps")):
        is_there = data.indexes["line"].isin(device.get("lines", ()))
        step[is_there], span[is_there] = device["max_angle"] / device["steps"], device["max_angle"]
    if not step.any():
        return np.zeros(shifts.shape)
    of_others = (device_ranges(data, study)["phase_shift"][1] - span)[
        lines
    ]  # a user's own kind may shift that line too
    nearest = (shifts / np.where(step > 0, step, 1)[lines]).round() * step[lines]
    return np.where(step[lines] > 0, np.abs(shifts - nearest) - of_others, 0)


def check_own_settings(data: xr.Dataset, findings: Findings) -> None:
    """A user's own setting keeps to its stated range, and accounts for its share of the shift or the voltage."""
    for prefix, dim in (("", "line"), ("outage_", "device_line")):
        names = [name for name in own_settings(data) if prefix + name in data]
        if not names:
            continue
        by_line = (
            data.drop_dims(["scenario", "device_line"]).sel(line=data[dim].values).rename(line=dim) if prefix else data
        )
        for physical in {data[name].attrs["acts_on"] for name in names}:
            unexplained, range_of_others = data[prefix + physical], by_line[f"{physical}_max"].fillna(0)
            if physical == "phase_shift" and not prefix:
                unexplained = unexplained - data.get("own_phase_shift", 0)
            for name in (name for name in names if data[name].attrs["acts_on"] == physical):
                setting, limit, factor = data[prefix + name], by_line[f"{name}_max"], by_line[f"{name}_factor"]
                unit = setting.attrs["units"]
                findings.require("device range", abs(setting) - limit.fillna(0), unit, SETTING_TOLERANCE)
                unexplained = unexplained - factor.fillna(0) * setting
                range_of_others = range_of_others - (abs(factor) * limit).fillna(0)
            excess = abs(unexplained) - range_of_others
            findings.require("effect of a setting", excess, SETTINGS[physical], SETTING_TOLERANCE)
