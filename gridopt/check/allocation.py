"""A D-FACTS design and its front: the limits, connectivity, the criteria, and that no member dominates another."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridopt.check import operation
from gridopt.check.cost import in_segments
from gridopt.check.operation import check_operation
from gridopt.check.report import COST_SHAPES, SETTING_TOLERANCE, Checker, Findings
from gridopt.front import CRITERIA, Front, dominance
from gridopt.network import quantities, topology

SHAPES = {
    **dict.fromkeys(("device_cost", *CRITERIA[1:]), ()),
    **dict.fromkeys(("modules", "switched_off"), ("line",)),
    **dict.fromkeys(("front_modules", "front_switched_off"), ("solution", "line")),
    "front": ("solution", "criterion"),
}
KEYS = {
    "gap",
    "budget",
    "max_lines",
    "max_switched",
    "max_reactance_change",
    "reactance_per_module",
    "module_cost",
    "lifetime",
    "interest",
}


def _reactance_range(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> np.ndarray:
    miles = network.line_length.where(network.line_length > 0, np.inf) / 1.609344
    return (study["reactance_per_module"] * data.modules / miles).clip(max=study["max_reactance_change"]).values


def check_allocation(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> None:
    network = quantities.per_hour(network)
    rate, years = study["interest"], study["lifetime"]
    annuity = rate / (1 - (1 + rate) ** -years) if rate > 1e-8 else 1 / years
    per_count = 3 * study["module_cost"] * annuity / 8760
    findings.require("device cost", abs(data.device_cost - per_count * data.modules.sum()), "", SETTING_TOLERANCE)
    for counts, opened in ((data.modules, data.switched_off), (data.front_modules, data.front_switched_off)):
        takes_none = network.line_is_transformer | (network.line_length == 0) | (opened != 0)
        findings.forbid("modules", (counts < 0) | (counts != counts.round()) | (takes_none & (counts != 0)))
        findings.require("budget", per_count * counts.sum("line") - study["budget"], "", SETTING_TOLERANCE)
        findings.require("max_lines", (counts > 0).sum("line") - study["max_lines"], "", 0)
        findings.require("max_switched", (opened != 0).sum("line") - study["max_switched"], "", 0)
        split = xr.apply_ufunc(topology.splits(network), opened != 0, input_core_dims=[["line"]], vectorize=True)
        findings.forbid("connectivity", split)
    _criteria(data, network, study, findings)
    _front(data, study, findings)
    change_range = np.outer([-1, 1], _reactance_range(data, network, study))
    check_operation(
        data,
        network,
        study,
        findings,
        {"reactance_change": change_range, "switched_off": np.outer([0, 1], np.ones(data.sizes["line"]))},
    )


def _criteria(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> None:
    curves, rating = quantities.emission_curves(network), quantities.rating(network)
    available = quantities.p_max(network).where(network.generator_renewable, 0).sum("generator")
    hourly = {
        "emissions": (in_segments(data.p, curves.start, curves.end) * curves.rate).sum(
            ["generator", "segment"], skipna=False
        ),
        "curtailment": (data.curtailed.sum("generator") / available.where(available > 0)).fillna(0),
        "line_utilisation": ((abs(data.flow) / rating.where(rating > 0)).fillna(0).clip(max=1) ** 100).mean("line"),
    }
    for name, values in hourly.items():
        expected = (values * quantities.weight(network)).sum(skipna=False)
        findings.require(name, _mismatch(data[name], expected), "", SETTING_TOLERANCE)
    if caps := study.get("emission_cap"):
        limit = data.front_emission_cap.clip(max=max(caps)) if "front_emission_cap" in data else max(caps)
        findings.require("emission_cap", data.front.sel(criterion="emissions", drop=True) - limit, "t/h")


def _mismatch(stated: xr.DataArray, expected: xr.DataArray) -> xr.DataArray:
    """Relative for large values; 0 where both are unknown."""
    return (abs(stated - expected) / abs(expected).clip(min=1)).where(stated.notnull() | expected.notnull(), 0)


def _front(data: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> None:
    first = data.isel(solution=0, drop=True)
    stated = first.front.copy(data=[data.objective, *(data[name] for name in CRITERIA[1:])])
    findings.require("cheapest of the front", _mismatch(first.front, stated), "", SETTING_TOLERANCE)
    differs = (first.front_modules != data.modules) | (first.front_switched_off != data.switched_off)
    findings.forbid("cheapest of the front", differs)
    findings.forbid(
        "cheapest of the front",
        data.front.sel(criterion="cost", drop=True) < first.front.sel(criterion="cost", drop=True),
    )
    values = data.front.sel(criterion=Front(data, study).objectives).values
    findings.forbid("dominance", data.solution.copy(data=dominance(values).any(axis=0)))


CHECKER = Checker(lambda *given: COST_SHAPES | operation.shapes(*given) | SHAPES, KEYS, check_allocation)
