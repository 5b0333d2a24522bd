"""A dispatch or a commitment: the grid, the units and the cost."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridopt.check import equipment
from gridopt.check.cost import check_cost
from gridopt.check.grid import SETTINGS, check_grid, device_ranges
from gridopt.check.report import Findings
from gridopt.check.units import check_units
from gridopt.network import quantities
from gridopt.network.quantities import SNAPSHOT

Shapes = dict[str, tuple[str, ...]]


def shapes(network: xr.Dataset, study: Mapping[str, Any]) -> Shapes:
    reserves = [name for name in ("reserve_up", "reserve_down") if study.get(name, 0) > 0]
    return {
        **equipment.shapes(network),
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
    network = network if study["problem"] == "unit_commitment" else quantities.always_on(network)
    closed = (data.switched_off == 0).values if "switched_off" in data else slice(None)
    ranges = {name: ends[:, closed] for name, ends in (device_ranges(data, study) | dict(ranges or {})).items()}
    check_grid(data.isel(line=closed), network.isel(line=closed), ranges, findings)
    check_units(data, network, study, findings)
    equipment.check_equipment(data, network, findings)
    check_cost(data, network, study, findings)
