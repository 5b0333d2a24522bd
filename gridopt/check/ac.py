"""An AC result: every bus balances at the stored voltages, and the stated quantities follow from them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gridopt.check.report import (
    POWER_TOLERANCE,
    PROOF_SHAPES,
    SETTING_TOLERANCE,
    Checker,
    Findings,
)
from gridopt.network import quantities, schedules, topology
from gridopt.network.attributes import BASE_MVA
from gridopt.network.quantities import SNAPSHOT, moment_name
from gridopt.network.two_ports import as_pi
from gridopt.powerflow import newton, upfc
from gridopt.powerflow.ac_flows import loading
from gridopt.powerflow.circuit import DEAD, Circuits

FLOW_SHAPES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("v_mag", "v_ang"), (*SNAPSHOT, "bus")),
    **dict.fromkeys(("p", "q"), (*SNAPSHOT, "generator")),
    **dict.fromkeys(("flow", "reactive_flow", "losses", "loading"), (*SNAPSHOT, "line")),
}
DESIGN_SHAPES = {
    **dict.fromkeys(("investment", "congestion", "congestion_before"), ()),
    **dict.fromkeys(("size", "upfc_r", "upfc_gamma", "upfc_r_max"), ("line",)),
}
DESIGN_KEYS = ("count_cost", "variant", "snapshot")


def check_power_flow(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> None:
    currents, _, converter = check_flows(data, network, findings)
    check_loading(data, network, currents * BASE_MVA, findings)
    _controls(data, network, study, findings)
    if study["problem"] == "upfc_placement":
        findings.require("converter rating", data.flow.copy(data=converter) - data["size"] * (1 + 1e-5), "MVA")


def check_flows(
    data: xr.Dataset, network: xr.Dataset, findings: Findings, needs_supply: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The stated flows follow from the voltages, and the buses balance. Gives what `_lines` does.

    A bus that no generator feeds must balance its active power only if every load `needs_supply`.
    """
    voltage = (data.v_mag * np.exp(1j * np.deg2rad(data.v_ang))).fillna(0).values
    currents, powers, converter = _lines(data, network, voltage)
    stated = {"flow": powers[0].real, "reactive_flow": powers[0].imag, "losses": powers.real.sum(axis=0)}
    for name, expected in stated.items():
        findings.require(name.replace("_", " "), abs(data[name] - expected))
    surplus = schedules.fixed_injections(network) - np.abs(voltage) ** 2 * schedules.shunt_admittance(network).conj()
    for power, key in (
        ((data.p + 1j * data.q).values, "generator_bus"),
        (-powers[0], "line_bus0"),
        (-powers[1], "line_bus1"),
    ):
        np.add.at(surplus.T, topology.bus_positions(network, network[key]), power.T)
    fed = np.isin(island := topology.islands(network), island[topology.bus_positions(network, network.generator_bus)])
    has_voltage = voltage != 0 if needs_supply else fed
    missed = np.where(has_voltage, np.abs(surplus), np.abs(surplus.real) * needs_supply)
    findings.require("current law", data.v_mag.copy(data=missed), "MVA")
    return currents, powers, converter


def check_loading(data: xr.Dataset, network: xr.Dataset, carried: np.ndarray, findings: Findings) -> None:
    """`carried` is what counts against the rating at each end, in MVA."""
    rated = quantities.rating(network).values.clip(min=1e-3)
    misstated = abs(data.loading - np.abs(carried).max(axis=0) / rated)
    findings.require("loading", misstated / data.loading.clip(min=1), "", 1e-5)


def _lines(data: xr.Dataset, network: xr.Dataset, voltage: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The currents and the powers (MVA) that enter each line at its two ends, and each series converter's MVA."""

    def setting(name: str) -> np.ndarray:
        return quantities.over_snapshots(network, data.get(name, 0.0), "line").values

    (series, charging), (start, end), ratio = as_pi(network), topology.line_ends(network), network.line_tap_ratio.values
    turn = np.deg2rad(
        setting("phase_shift") + quantities.over_snapshots(network, network.line_phase_shift, "line").values
    ) - setting("series_voltage")
    ratios = (
        np.where(network.line_tap_side == 0, ratio, 1) * np.exp(1j * turn),
        np.where(network.line_tap_side == 1, ratio, 1),
    )
    near, far, closed = voltage[..., start] / ratios[0], voltage[..., end] / ratios[1], 1 - setting("switched_off")
    source = near * setting("upfc_r") * np.exp(1j * np.deg2rad(setting("upfc_gamma")))
    transformer = 0.1 * setting("upfc_r_max") ** 2 * BASE_MVA / setting("size").clip(min=1e-9)
    reactance = series.imag * setting("reactance_change") + transformer
    through = (near + source - far) / (series + 1j * reactance) * closed
    entering = np.array([through + near * charging / 2 * closed, far * charging / 2 * closed - through])
    powers, converter = np.array([near, far]) * entering.conj(), source * through.conj()
    powers[0] += converter.real
    return np.array([entering[0] / ratios[0], entering[1] / ratios[1]]), powers * BASE_MVA, np.abs(converter) * BASE_MVA


def _controls(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> None:
    """Each generator holds what its control says: P unless it is a slack, Q or else the voltage."""
    slack, wanted = quantities.slack_generators(network), schedules.generator_set_points(network)
    holds, at = (
        slack | (network.generator_control.values != "PQ"),
        {"bus": topology.bus_positions(network, network.generator_bus)},
    )
    findings.require("set point", abs(data.p - wanted.real) * ~slack)
    findings.require("set point", abs(data.q - wanted.imag) * ~holds, "MVAr")
    if study.get("reactive_limits"):
        limited = holds & ~np.isin(at["bus"], at["bus"][slack])
        headroom = np.minimum(network.generator_q_max - data.q, data.q - network.generator_q_min).transpose(
            *data.q.dims
        )
        findings.require("reactive limit", -headroom.where(limited, 0), "MVAr")
        holds = holds & ~(limited & (headroom.values < POWER_TOLERANCE))
    off_voltage = abs(data.v_mag - network.bus_v_mag_pu_set).isel(at).values * holds
    off_angle = abs((data.v_ang - network.bus_v_ang_set + 180) % 360 - 180).isel(at).values * slack
    findings.require(
        "voltage set point", data.p.copy(data=np.maximum(off_voltage, np.deg2rad(off_angle))), "pu", SETTING_TOLERANCE
    )


def design_snapshot(network: xr.Dataset, study: Mapping[str, Any]) -> xr.Dataset:
    names = [moment_name(network, n) for n in range(network.sizes["scenario"] * network.sizes["time"])]
    scenario, time = divmod(
        names.index(study["snapshot"]) if study.get("snapshot") in names else 0, network.sizes["time"]
    )
    return network.isel(scenario=[scenario], time=[time])


def check_design(data: xr.Dataset, complete: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> None:
    network, size = design_snapshot(complete, study), data["size"]
    check_power_flow(data, network, study, findings)
    circuit, is_line = Circuits(network)[0], ~network.line_is_transformer
    bare = newton.solve(circuit, circuit.two_ports()).voltage
    before = loading(circuit.currents(circuit.two_ports(), bare), quantities.rating(network).values[0, 0] / BASE_MVA)
    allowed = (
        is_line
        & data.line.isin(study.get("candidates", data.line.values))
        & ((before > 1) | (study["variant"] == "full"))
    )
    findings.forbid("size", (size != size.round()) | (size < 0) | (size > upfc.MAX_SIZE * allowed))
    max_r = upfc.r_max(size.values, bare[circuit.start], bare[circuit.end], circuit.series.imag)
    beyond = np.maximum(abs(data.upfc_r_max - max_r), np.maximum(data.upfc_r - max_r, -data.upfc_r))
    findings.require("device range", beyond, "pu", SETTING_TOLERANCE)
    expected = {
        "investment": upfc.investment(size.values).sum(),
        "congestion": upfc.congestion(data.loading.values[0, 0, is_line], data.v_mag.values[0, 0]),
        "congestion_before": upfc.congestion(before[is_line], np.where(data.v_mag.values[0, 0] > 0, np.abs(bare), 1)),
        "objective": study["count_cost"] * data.investment / 1e6 + upfc.CONGESTION_WEIGHT * data.congestion,
    }
    for name, value in expected.items():
        findings.require(
            name.replace("_", " "), abs(data[name] - value) / max(abs(float(value)), 1), "", SETTING_TOLERANCE
        )
    findings.forbid("status", xr.DataArray(data.attrs["status"] == "optimal"))
    if "state" in data.dims:
        _check_curtailment(data, complete, study, findings)


def _check_curtailment(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> None:
    """Each state is solved again, curtailed and retuned as stated."""
    circuits, is_line, state = Circuits(network), ~network.line_is_transformer.values, None
    in_use = data.retuned_r.notnull().values
    source = np.nan_to_num((data.retuned_r * np.exp(1j * np.deg2rad(data.retuned_gamma))).values)
    leakage = upfc.leakage(data["size"].values, data.upfc_r_max.values) * in_use
    findings.require("device range", (data.retuned_r - data.upfc_r_max).fillna(0), "pu", SETTING_TOLERANCE)
    available = (
        schedules.generator_set_points(network).real.reshape(circuits.count, -1).clip(min=0)
        * network.generator_renewable.values
    )
    for when, active in (("before", 0), ("after", 1)):
        curtailed, left = data[f"curtailed_{when}"], data[f"uncleared_{when}"].copy()
        findings.require("curtailment", np.maximum(curtailed - available, -curtailed).fillna(0))
        for snapshot in np.flatnonzero(left.notnull()).tolist():
            circuit = circuits[snapshot]
            circuit = replace(
                circuit,
                power=circuit.power
                - np.bincount(circuits.at_bus, curtailed.values[snapshot], circuit.kind.size) / BASE_MVA,
            )
            state = newton.solve(
                circuit, ports := circuit.two_ports(active * source[snapshot], active * leakage[snapshot]), state
            )
            loaded = loading(circuit.currents(ports, state.voltage), circuits.rating[snapshot])[is_line]
            magnitude = np.where(circuit.kind != DEAD, np.abs(state.voltage), 1)
            left[snapshot] = upfc.congestion(loaded, magnitude) if state.converged else np.inf
        findings.require("uncleared congestion", abs(left - data[f"uncleared_{when}"]).fillna(0), "", 1e-5)
        annual = (
            (curtailed.sum("generator", skipna=False) * data.state_hours)
            .where(data.state_hours != 0, 0)
            .sum(skipna=False)
        )
        findings.require("annual curtailment", abs(annual - data[f"annual_curtailment_{when}"]).fillna(0), "MWh")
    saved = (data.annual_curtailment_before - data.annual_curtailment_after) * study["curtailment_price"]
    findings.require("annual saving", abs(saved - data.annual_saving).fillna(0), "", 0.01)


POWER_FLOW_CHECKER = Checker(lambda *_: FLOW_SHAPES, (), check_power_flow)
DESIGN_CHECKER = Checker(lambda *_: PROOF_SHAPES | FLOW_SHAPES | DESIGN_SHAPES, DESIGN_KEYS, check_design)
