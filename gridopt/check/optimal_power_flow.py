"""An AC optimal power flow: the AC equations hold at the stored voltages, and so do all limits and the cost."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridopt.check.ac import FLOW_SHAPES, check_flows, check_loading
from gridopt.check.cost import piecewise_cost
from gridopt.check.grid import SETTINGS, device_ranges, off_the_taps
from gridopt.check.report import COST_TOLERANCE, SETTING_TOLERANCE, Checker, Findings, Shapes
from gridopt.network import quantities, topology
from gridopt.network.ac_defaults import voltage_limits
from gridopt.network.attributes import values_of
from gridopt.network.coupling import untied
from gridopt.network.quantities import SNAPSHOT, share_of
from gridopt.network.reactive import curve_points
from gridopt.network.units import Units, always_on

# The solver keeps to the square of an apparent power, so a small rating can be passed by this many MVA.
APPARENT_TOLERANCE = 0.02


def _shapes(network: xr.Dataset, study: Mapping[str, Any]) -> Shapes:
    """A result that comes from a DC one may lack some snapshots, and so has its own test of completeness."""
    own: Shapes = {"objective": (), "hourly_cost": SNAPSHOT, **dict.fromkeys(SETTINGS, (*SNAPSHOT, "line"))}
    return {} if "from_dc" in study else FLOW_SHAPES | own


def hourly_cost(data: xr.Dataset, network: xr.Dataset, shedding_price: float | None) -> xr.DataArray:
    """Of the generators and of shedding, over (scenario, time). It serves a DC result too."""
    p, generators = data.p, Units(network)
    on = generators.series(data.get("committed", 1.0))
    unused = (share_of(on / generators.modules, generators.p_max) - p).where(network.generator_renewable, 0)
    cost = (network.generator_marginal_cost + network.generator_marginal_cost_quadratic * p) * p
    cost = cost + piecewise_cost(p, network) + network.generator_curtailment_cost * unused
    cost = (cost + network.generator_stand_by_cost * network.generator_committable * on).sum("generator", skipna=False)
    return (cost + (shedding_price or 0.0) * data.load_shed.sum("load") if "load_shed" in data else cost).transpose(
        *SNAPSHOT
    )


def check_optimal_power_flow(
    data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], findings: Findings
) -> None:
    findings.forbid("status", xr.DataArray(data.attrs["status"] == "optimal") | data.bound.notnull())
    if "from_dc" not in study:
        network = always_on(untied(network))
    total = 0.0
    is_solved = data.hourly_cost.notnull().values
    for scenarios in (
        [slice(None)] if is_solved.all() else [[number] for number in np.flatnonzero(is_solved.any(axis=1))]
    ):
        there: dict[str, Any] = {"scenario": scenarios, "time": is_solved[scenarios][0]}
        own, grid = (data, network) if is_solved.all() else (data.isel(there), network.isel(there))
        total += _check_snapshots(own, grid, study, findings)
    if is_solved.any():
        findings.require("cost", abs(data.objective - total), "", COST_TOLERANCE * abs(total) + 1e-4)
    if "from_dc" in study:
        _check_faults(data, findings)
    else:
        saved = data.objective_without_devices - data.objective
        findings.require("saving", abs(data.saving - saved).where(data.saving.notnull(), 0), "", 1e-4)


def _check_snapshots(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> float:
    """Gives their cost."""
    _, powers, converter = check_flows(data, _as_operated(data, network), findings, needs_supply=True)
    check_loading(data, network, powers, findings)
    beyond_rating = np.abs(powers).max(axis=0) - quantities.rating(network)
    findings.require("line rating", beyond_rating, "MVA", APPARENT_TOLERANCE)
    _check_voltages(data, network, findings)
    _check_units(data, network, study, findings)
    _check_devices(data, network, study, converter, findings)
    cost = hourly_cost(data, network, study.get("shedding_price")) + _reactive_cost(data, network)
    if "link_p" in data:
        price = network.link_marginal_cost + values_of(network, "link_marginal_cost_quadratic") * data.link_p
        cost = cost + (price * data.link_p).sum("link")
    findings.require("cost", abs(data.hourly_cost - cost) - COST_TOLERANCE * abs(cost), "", 1e-3)
    return float((data.hourly_cost * quantities.weight(network)).sum())


def _reactive_cost(data: xr.Dataset, network: xr.Dataset) -> xr.DataArray:
    generators, q = Units(network), data.q
    cost = (generators["reactive_cost"] + generators["reactive_cost_quadratic"] * q) * q
    cost = (cost + generators["reactive_cost_constant"]).transpose(*SNAPSHOT, "generator")
    for position, (outputs, costs) in curve_points(network).items():
        on_segments = costs[:-1] + np.diff(costs) / np.diff(outputs) * (q.values[..., position, None] - outputs[:-1])
        cost[..., position] += on_segments.max(axis=-1)
    return cost.where(generators.series(data.get("committed", 1.0)) > 0, 0).sum("generator")


def _as_operated(data: xr.Dataset, network: xr.Dataset) -> xr.Dataset:
    """With the links at their flows, and the loads less what is shed."""
    if "load_shed" in data:
        served = 1 - (data.load_shed / network.load_p_set.where(network.load_p_set > 0)).fillna(0)
        network = network.assign({key: served * network[key] for key in ("load_p_set", "load_q_set")})
    return network.assign(link_p_set=data.link_p) if "link_p" in data else network


def _beyond(values: xr.DataArray, lower: Any, upper: Any) -> xr.DataArray:
    return values.copy(data=np.maximum(np.asarray(lower) - values.values, values.values - np.asarray(upper)))


def _check_voltages(data: xr.Dataset, network: xr.Dataset, findings: Findings) -> None:
    findings.require("voltage limit", _beyond(data.v_mag, *voltage_limits(network)).fillna(0), "pu", SETTING_TOLERANCE)
    start, end = topology.line_ends(network)
    across = data.flow.copy(data=data.v_ang.values[..., start] - data.v_ang.values[..., end])
    beyond = _beyond(across, network.line_v_ang_min, network.line_v_ang_max).fillna(0)
    findings.require("angle limit", beyond.where(data.get("switched_off", 0) == 0, 0), "degrees", 1e-4)


def _check_units(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> None:
    generators = Units(network)
    running = generators.series(data.get("committed", 1.0) / generators.modules)
    ends = (share_of(running, end) for end in (generators.p_min, generators.p_max))
    findings.require("active limit", _beyond(data.p, *ends))
    ends = (share_of(running, end) for end in (network.generator_q_min, network.generator_q_max))
    findings.require("reactive limit", _beyond(data.q, *ends), "MVAr")
    findings.require("power factor", abs(data.q - generators["q_per_p"] * data.p).fillna(0), "MVAr")
    lower, upper = (
        share_of(running, generators[f"q_{end}_at_zero"]) + generators[f"q_{end}_slope"] * data.p
        for end in ("min", "max")
    )
    findings.require("capability curve", _beyond(data.q, lower, upper), "MVAr")
    findings.require("set point", abs(data.p - network.generator_p_set).fillna(0))
    if "link_p" in data:
        links = Units(network, "link")
        findings.require("link limit", _beyond(data.link_p, links.p_min, links.p_max))
        findings.require("set point", abs(data.link_p - network.link_p_set).fillna(0))
    if "load_shed" in data:
        sheddable = quantities.over_snapshots(network, network.load_p_set.clip(min=0), "load") * (
            "shedding_price" in study
        )
        findings.require("load shed", _beyond(data.load_shed, 0, sheddable))


def _check_devices(
    data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], converter: np.ndarray, findings: Findings
) -> None:
    entries = study.get("devices", ())
    ranges = device_ranges(data, {"devices": [entry for entry in entries if entry["kind"] != "upfc"]})
    own = data.get("own_phase_shift", 0 * data.phase_shift)
    settings = {name: data[name] - (own if name == "phase_shift" else 0) for name in SETTINGS}
    for name, setting in settings.items():
        findings.require("device range", _beyond(setting, *ranges[name]), SETTINGS[name], SETTING_TOLERANCE)
    if "own_phase_shift" in data:
        findings.require("device range", _beyond(own, *quantities.shift_window(network)), "degrees", SETTING_TOLERANCE)
    if any(entry.get("steps") for entry in entries):
        missed = off_the_taps(data, study, settings["phase_shift"].values, np.arange(data.sizes["line"]))
        findings.require("taps", data.phase_shift.copy(data=missed), "degrees", SETTING_TOLERANCE)
    if "switched_off" in data and "from_dc" not in study:
        findings.forbid("open line", (data.switched_off != 0) & (ranges["switched_off"][1] == 0))
    if "size" in data:
        sizes = sum(data.line.isin(entry["lines"]) * entry["size"] for entry in entries if entry["kind"] == "upfc")
        findings.require("converter rating", data.flow.copy(data=converter) - sizes, "MVA", APPARENT_TOLERANCE)
        findings.require("device range", data.upfc_r**2 - data.upfc_r_max**2, "pu", SETTING_TOLERANCE)


def _check_faults(data: xr.Dataset, findings: Findings) -> None:
    """The snapshots without a solution are exactly those that the result lists."""
    for case, name in (("with", "hourly_cost"), ("without", "hourly_cost_before")):
        if name in data:
            is_listed, own = np.zeros(data[name].shape, dtype=bool), data.fault_case.values == case
            is_listed[data.fault_scenario.values[own], data.fault_time.values[own]] = True
            findings.forbid("list of snapshots without a solution", data[name].isnull() != is_listed)


CHECKER = Checker(_shapes, (), check_optimal_power_flow)
