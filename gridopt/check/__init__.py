"""Recomputes a result's physics, limits and cost. It shares no code with the models or the solver."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridopt.check import allocation
from gridopt.check.cost import check_cost
from gridopt.check.grid import SETTINGS, check_grid, device_ranges
from gridopt.check.report import CheckReport, Findings
from gridopt.check.units import check_units
from gridopt.network import quantities
from gridopt.network.quantities import SNAPSHOT

__all__ = ["CheckReport", "check"]

_MAY_BE_UNKNOWN = ("bound", "gap", "objective_without_devices", "saving", "emissions", "front")


def check(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> CheckReport:
    findings = Findings()
    _check_completeness(data, network, study, findings)
    if findings.report():
        data = data.transpose(*SNAPSHOT, ...)
        network = quantities.scaled(network, study.get("load_scale", 1.0), study.get("line_limit_scale", 1.0))
        network = network if study["problem"] == "unit_commitment" else quantities.always_on(network)
        ranges = device_ranges(data, study)
        if study["problem"] == "dfacts_allocation":
            network = quantities.per_hour(network)
            allocation.check_allocation(data, network, study, findings)
            ranges["reactance_change"] = np.outer([-1, 1], allocation.reactance_range(data, network, study))
            closed = (data.switched_off == 0).values
            data, network = data.isel(line=closed), network.isel(line=closed)
            ranges = {name: ends[:, closed] for name, ends in ranges.items()}
        check_grid(data, network, ranges, findings)
        check_units(data, network, study, findings)
        check_cost(data, network, study, findings)
    return findings.report()


def _check_completeness(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> None:
    reserves = [name for name in ("reserve_up", "reserve_down") if study.get(name, 0) > 0]
    allocates = study.get("problem") == "dfacts_allocation"
    shapes = {
        **dict.fromkeys(("objective", "bound", "gap", "objective_without_devices", "saving"), ()),
        **({"extra_cost": ()} if study.get("extra_constraints") else {}),
        **(allocation.SHAPES if allocates else {}),
        **dict.fromkeys(("p", "committed", "curtailed", *reserves), (*SNAPSHOT, "generator")),
        **dict.fromkeys(("flow", *SETTINGS), (*SNAPSHOT, "line")),
    }
    for dim in (*SNAPSHOT, "generator", "line"):
        if dim not in data.indexes or list(data.indexes[dim]) != list(network.indexes[dim]):
            findings.fail("completeness", f"the labels of {dim} differ from the network's")
    for key in {"problem", "gap", *(allocation.KEYS if allocates else ())} - study.keys() | {
        "status"
    } - data.attrs.keys():
        findings.fail("completeness", f"{key} is not stated")
    for name, dims in shapes.items():
        if name not in data or set(data[name].dims) != set(dims):
            findings.fail("completeness", f"there is no variable {name}({', '.join(dims)})")
        elif name not in _MAY_BE_UNKNOWN and not np.isfinite(data[name]).all():
            findings.forbid(f"{name} is not a number", ~(abs(data[name]) < np.inf))
