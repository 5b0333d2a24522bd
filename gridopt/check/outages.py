"""Every outage is worked out anew, from the stored injections and settings."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridopt.check.grid import SETTINGS
from gridopt.check.report import SETTING_TOLERANCE, Findings
from gridopt.network import quantities, topology
from gridopt.network.outages import BINDING, UNNOTICED, emergency_ratings, outage_lines
from gridopt.network.quantities import SNAPSHOT
from gridopt.powerflow.shift_factors import ShiftFactors


def check_outages(
    data: xr.Dataset,
    network: xr.Dataset,
    study: Mapping[str, Any],
    ranges: Mapping[str, np.ndarray],
    findings: Findings,
) -> None:
    outages, lines = outage_lines(network, study["contingencies"]), network.indexes["line"]
    if not outages:
        return
    if "outage_loading" not in data or tuple(data.outage.values) != outages:
        findings.fail("completeness", "the outages differ from the study's")
        return
    over = (*SNAPSHOT, "outage")
    shapes = {
        "outage_loading": over,
        "outage_worst_line": over,
        "outage_binding": over[2:],
        "outage_studied": ("line",),
    }
    shapes |= {f"outage_{name}": (*over, "device_line") for name in SETTINGS if f"outage_{name}" in data}
    if odd := [name for name, dims in shapes.items() if name not in data or data[name].dims != dims]:
        findings.fail("completeness", f"there is no variable {odd[0]}({', '.join(shapes[odd[0]])})")
        return
    count, grid, susceptance = (
        data.sizes["scenario"] * data.sizes["time"],
        ShiftFactors(network),
        quantities.susceptance(network).values,
    )
    equipped = lines.get_indexer(data.device_line.values) if "device_line" in data.dims else np.zeros(0, dtype=int)
    intact = {name: data[name].values.reshape(count, -1) for name in SETTINGS}
    moves = {
        name: data[f"outage_{name}"].values.reshape(count, len(outages), -1)
        for name in SETTINGS
        if study.get("corrective") and f"outage_{name}" in data
    }
    for name in moves:
        lower, upper = ranges[name][:, equipped]
        findings.require(
            "device range",
            np.maximum(data[f"outage_{name}"] - upper, lower - data[f"outage_{name}"]),
            SETTINGS[name],
            SETTING_TOLERANCE,
        )
    if "phase_shift" in moves:  # an optimised shift of the network's own stays as it was
        own = data["own_phase_shift"].values.reshape(count, -1)[:, equipped] if "own_phase_shift" in data else 0
        moves["phase_shift"] = moves["phase_shift"] + np.expand_dims(own + np.zeros((count, 1)), 1)
    # Without any device's insertion, the flows that the same injections drive.
    fixed = np.deg2rad(quantities.over_snapshots(network, network.line_phase_shift, "line").values.reshape(count, -1))
    inserted = susceptance * (intact["series_voltage"] - np.deg2rad(intact["phase_shift"]) - fixed)
    flows = grid.flows(data.flow.values.reshape(count, -1) @ topology.incidence(network).T, inserted)
    varying = np.union1d(equipped, np.flatnonzero(intact["reactance_change"].any(axis=0)))
    of_varying, where = grid.line_factors(varying), np.searchsorted(varying, equipped)
    worst = data.outage_worst_line.values.reshape(count, -1).clip(0, lines.size - 1).astype(int)
    limits, loading, on_worst, excess = (
        emergency_ratings(network, study.get("emergency_rating", 1.0)).values.reshape(count, -1),
        *np.zeros((3, count, len(outages))),
    )
    for number, line in enumerate(lines.get_indexer(outages)):
        now = {name: values[:, varying] for name, values in intact.items()}
        for name, values in moves.items():
            now[name][:, where] = values[:, number]
        turned = (
            now["series_voltage"]
            - intact["series_voltage"][:, varying]
            - np.deg2rad(now["phase_shift"] - intact["phase_shift"][:, varying])
        )
        before = flows + (turned * susceptance[varying]) @ of_varying
        after = _with_line_open(
            before,
            now["reactance_change"] * (varying != line),
            np.append(varying, line),
            np.vstack([of_varying, of_lost := grid.line_factors(np.array([line]))]),
        )
        shares = np.abs(after) / limits.clip(min=1e-3) * (np.abs(of_lost / of_lost[0, line]) > UNNOTICED)
        excess[:, number], loading[:, number] = (np.abs(after) - limits).max(axis=1), shares.max(axis=1)
        on_worst[:, number] = shares[np.arange(count), worst[:, number]]
    findings.require("rating after an outage", data.outage_loading.copy(data=excess.reshape(data.outage_loading.shape)))
    for found in (loading, on_worst):
        findings.require(
            "loading after an outage", abs(data.outage_loading - found.reshape(data.outage_loading.shape)), "", 1e-3
        )
    findings.forbid("list of outages", data.outage_binding != (data.outage_loading >= BINDING).sum(SNAPSHOT))
    findings.forbid("list of outages", data.outage_studied != data.line.isin(outages))


def _with_line_open(flows: np.ndarray, changes: np.ndarray, lines: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The insertions on `lines` are −change·flow; that on the last is whatever makes its flow 0."""
    weights = np.column_stack([changes, np.ones(len(flows))])
    matrix = np.diag(np.append(np.ones(lines.size - 1), 0)) + weights[:, :, None] * factors[:, lines].T
    return flows + np.linalg.solve(matrix, -(weights * flows[:, lines])[..., None])[..., 0] @ factors
