"""A dispatch or a commitment: the grid, the units and the cost."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridopt.check import equipment, units
from gridopt.check.actions import Changes
from gridopt.check.cost import check_cost
from gridopt.check.grid import SETTINGS, check_grid, check_own_settings, device_ranges, off_the_taps
from gridopt.check.outages import Studied, check_cases, studied_outages
from gridopt.check.report import COST_SHAPES, SETTING_TOLERANCE, Checker, CheckReport, Findings, Shapes
from gridopt.check.units import check_units
from gridopt.network import quantities, topology
from gridopt.network.blocks import time_blocks
from gridopt.network.quantities import SNAPSHOT
from gridopt.network.units import always_on


def shapes(network: xr.Dataset, study: Mapping[str, Any]) -> Shapes:
    reserves = [name for name in ("reserve_up", "reserve_down") if study.get(name, 0) > 0]
    return {
        **equipment.shapes(network),
        **units.shapes(network, study),
        **({"extra_cost": ()} if study.get("extra_constraints") else {}),
        **dict.fromkeys(("p", "committed", "curtailed", *reserves), (*SNAPSHOT, "generator")),
        **dict.fromkeys(("flow", *SETTINGS), (*SNAPSHOT, "line")),
    }


def check_operation(
    data: xr.Dataset,
    network: xr.Dataset,
    study: Mapping[str, Any],
    findings: Findings,
    ranges: Mapping[str, np.ndarray] | None = None,
) -> None:
    """`ranges` replace those of the study's devices."""
    check_cost(data, check_physics(data, network, study, findings, ranges), study, findings)


def check_physics(
    data: xr.Dataset,
    network: xr.Dataset,
    study: Mapping[str, Any],
    findings: Findings,
    ranges: Mapping[str, np.ndarray] | None = None,
) -> xr.Dataset:
    """Everything but the cost. Gives the network with its units as the problem treats them."""
    network = network if study["problem"] == "unit_commitment" else always_on(network)
    ranges = device_ranges(data, study) | dict(ranges or {})
    outages, changes = studied_outages(data, network, study, ranges, findings) or (None, {})

    def check_block(times: slice) -> CheckReport:
        own_changes = {name: each.within(times, data.sizes["time"]) for name, each in changes.items()}
        return _check_block(data.isel(time=times), network.isel(time=times), study, ranges, outages, own_changes)

    findings.in_blocks(check_block, time_blocks(data))
    check_units(data, network, study, findings)
    equipment.check_equipment(data, network, findings)
    if "load_shed" in data:
        unserved = (data.load_shed.sum("load", skipna=False) * quantities.weight(network)).sum()
        findings.require("load shed", abs(data.energy_not_served - unserved), "MWh")
    if study.get("commitment", "shared") == "shared" and data.sizes["scenario"] > 1:
        for name in data.keys() & {"committed", "link_committed"}:
            findings.forbid("shared commitment", ~(abs(data[name] - data[name].isel(scenario=0, drop=True)) < 1e-6))
    return network


def _check_block(
    data: xr.Dataset,
    network: xr.Dataset,
    study: Mapping[str, Any],
    ranges: Mapping[str, np.ndarray],
    outages: Studied | None,
    changes: dict[str, Changes],
) -> CheckReport:
    """The rules of the grid, each of which holds in every snapshot alone."""
    findings = Findings()
    _check_each_topology(data, network, dict(ranges), findings)
    check_own_settings(data, findings)
    if any(device.get("steps") for device in study.get("devices", ())):
        shifts = data.phase_shift - data.get("own_phase_shift", 0)
        missed = off_the_taps(data, study, shifts.values, np.arange(data.sizes["line"]))
        findings.require("taps", shifts.copy(data=missed), "degrees", SETTING_TOLERANCE)
    if "load_shed" in data:
        sheddable = network.load_p_set.clip(min=0) * ("shedding_price" in study)
        findings.require("load shed", np.maximum(data.load_shed - sheddable, -data.load_shed))
    if outages:
        check_cases(data, network, outages, changes, findings)
    return findings.report()


def _check_each_topology(
    data: xr.Dataset, network: xr.Dataset, ranges: dict[str, np.ndarray], findings: Findings
) -> None:
    """Kirchhoff's laws hold on the lines that are closed. Snapshots in which the same are open are checked together."""
    switches = ranges.pop("switched_off")
    if "switched_off" not in data:
        check_grid(data, network, ranges, findings)
        return
    off, splits = quantities.over_snapshots(data, data.switched_off, "line"), topology.splits(network)
    findings.forbid("open line", (off != 0) & ((off != 1) | (switches[1] == 0)))
    findings.require("open line", abs(data.flow).where(off != 0, 0))
    alike = bool((off == off[0]).all())
    for scenarios in [slice(None)] if alike else [[number] for number in range(data.sizes["scenario"])]:
        patterns, which = np.unique(off.values[scenarios][0] != 0, axis=0, return_inverse=True)
        for number, opened in enumerate(patterns):
            there: dict[str, Any] = {"scenario": scenarios, "time": which == number, "line": ~opened}
            findings.forbid(
                "connectivity", data.time[which == number].copy(data=np.full((which == number).sum(), splits(opened)))
            )
            check_grid(
                data.isel(there),
                network.isel(there),
                {name: ends[:, ~opened] for name, ends in ranges.items()},
                findings,
            )


CHECKER = Checker(lambda *given: COST_SHAPES | shapes(*given), ["gap"], check_operation)
