"""A siting: the devices are allowed and paid for, and the operation with them holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridopt.check import operation
from gridopt.check.operation import check_operation
from gridopt.check.report import COST_TOLERANCE, PROOF_SHAPES, Checker, Findings
from gridopt.network import quantities

SHAPES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("objective_without_devices", "total_saving", "device_cost", "operating_cost"), ()),
    **dict.fromkeys(
        ("placed", "site_cost", "saving", "saving_bound", "break_even_cost", "payback"), ("device", "line")
    ),
}
KEYS = ("gap", "count", "unit_status", "devices")


def _alike(stated: xr.DataArray, found: xr.DataArray, tolerance: float = 0.0) -> xr.DataArray:
    return (abs(stated - found) <= tolerance + 1e-6 * abs(found)) | (stated.isnull() & found.isnull())


def annuity_of(entry: Mapping[str, Any]) -> float:
    rate, years = entry["interest"], entry["lifetime"]
    return float(rate / (1 - (1 + rate) ** -years) if rate > 1e-8 else 1 / years)


def check_siting(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> None:
    placed, device_cost, devices = data.placed.transpose("device", "line"), 0.0, []
    horizon = quantities.years_of(network)
    for device in study["devices"]:
        own = placed.sel(device=device["kind"])
        allowed = data.line.isin(study.get("candidates", data.line.values)) & data.line.isin(
            device.get("lines", data.line.values)
        )
        findings.forbid("placement", (own != 0) & ~((own == 1) & allowed))
        price, annuity = device["overnight_cost"], annuity_of(device)
        device_cost += price * annuity * float(own.sum()) * horizon
        sites = data.sel(device=[device["kind"]])
        yearly = sites.saving / horizon
        findings.forbid("worth of a site", ~_alike(sites.break_even_cost, yearly / annuity))
        findings.forbid("worth of a site", ~_alike(sites.payback, price / yearly.where((yearly > 0) & (price > 0))))
        devices.append({**device, "lines": list(data.line.values[own.values == 1])})
    findings.require("count", placed.sum() - study["count"], "", 0)
    tolerance = COST_TOLERANCE * (abs(float(data.objective)) + device_cost) + 1e-4
    findings.require(
        "device cost",
        np.maximum(abs(data.device_cost - device_cost), abs(data.objective - data.operating_cost - device_cost)),
        "",
        tolerance,
    )
    findings.require("saving", (data.saving - data.saving_bound).fillna(0), "", tolerance)
    findings.forbid("saving", ~_alike(data.saving, data.objective_without_devices - data.site_cost, tolerance))
    if placed.sum() == 1 and "stopped_by" not in data.attrs:  # two searches found the cost with that device
        apart = abs(data.site_cost - data.operating_cost).where(placed == 1).fillna(0)
        findings.require("saving", apart, "", tolerance + study["gap"] * abs(float(data.operating_cost)))
    operation = {
        **study,
        "devices": devices,
        "problem": "dispatch" if study["unit_status"] == "on" else "unit_commitment",
    }
    check_operation(data.assign(saving=data.total_saving), network, operation, findings)


CHECKER = Checker(lambda *given: PROOF_SHAPES | operation.shapes(*given) | SHAPES, KEYS, check_siting)
