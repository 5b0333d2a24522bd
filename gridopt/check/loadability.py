"""A loadability result: the modules keep to their limits, and every mode runs at the stated factor on its loads."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridopt.check import operation
from gridopt.check.equipment import check_equipment
from gridopt.check.grid import SETTINGS, check_grid
from gridopt.check.report import PROOF_SHAPES, SETTING_TOLERANCE, Checker, Findings, Shapes
from gridopt.check.units import check_units
from gridopt.network import quantities
from gridopt.network.attributes import KM_PER_MILE
from gridopt.network.coupling import for_an_instant
from gridopt.network.quantities import SNAPSHOT
from gridopt.network.units import always_on

SHAPES = {
    **dict.fromkeys(("loadability", "weighted_modules", "weighted_modules_bound"), ()),
    "modules": ("line",),
    **dict.fromkeys(("modules_by_mode", "compensation"), (*SNAPSHOT, "line")),
}
KEYS = ("gap", "module_kva", "modules_per_mile", "placement", "weight")


def check_loadability(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> None:
    def by_line(key: str, default: Any) -> xr.DataArray:
        values = np.array([study.get(key, {}).get(line, np.nan) for line in data.line.values], dtype=float)
        return xr.DataArray(values, coords=data.line.coords).fillna(default)

    counts, rating = data.modules_by_mode, quantities.rating(network).max(SNAPSHOT)
    usable = (network.line_length > 0) & (rating > 0) & (rating < np.inf) & ~network.line_is_transformer
    usable &= data.line.isin(study.get("candidates", data.line.values))
    max_modules = by_line(
        "max_modules_per_phase", study["modules_per_mile"] * network.line_length / KM_PER_MILE + 1e-6
    ).where(usable, 0)
    findings.forbid(
        "modules", (counts != counts.round()) | (counts < by_line("min_modules_per_phase", 0)) | (counts > max_modules)
    )
    findings.require("max_modules", 3 * counts.sum("line") - study.get("max_modules", np.inf), "", 0)
    same = (counts == data.modules).all("line")
    findings.forbid("placement", ~same if study["placement"] == "shared" else ~same.any())
    cost = 3 * (counts * by_line("module_weight", 1)).sum("line")
    total = cost.max() if study["placement"] == "shared" else cost.sum()
    findings.require("module cost", abs(data.weighted_modules - total), "", SETTING_TOLERANCE * max(float(total), 1))
    max_voltage = (counts * 3 * study["module_kva"] / (1000 * rating.where(usable, np.inf))).values
    ranges = dict.fromkeys(SETTINGS, np.zeros(2)) | {"series_voltage": np.stack([-max_voltage, max_voltage])}
    loaded = for_an_instant(network.assign(load_p_set=network.load_p_set * data.loadability))
    check_grid(data, loaded, ranges, findings)
    check_units(data, always_on(loaded), study, findings)
    check_equipment(data, loaded, findings)
    wrong_way = -data.compensation * data.series_voltage * data.flow * np.sign(network.line_x)
    findings.require("compensation", wrong_way, "", SETTING_TOLERANCE)
    _claims(data, study, findings)
    if "curve_step" in study:
        _curve(data, study, findings)


def _claims(data: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> None:
    has_target = "target" in study
    findings.require("target", study.get("target", 0) - data.loadability, "", SETTING_TOLERANCE)
    stated = data.weighted_modules if has_target else data.loadability
    distance = (data.objective - data.bound) * (1 if has_target else -1)
    findings.require("objective", abs(data.objective - stated), "", SETTING_TOLERANCE)
    findings.require(
        "bound", np.maximum(-distance, data.weighted_modules_bound - data.weighted_modules), "", SETTING_TOLERANCE
    )
    findings.require("gap", abs(data.gap * data.objective - distance), "", SETTING_TOLERANCE * max(float(stated), 1))
    findings.forbid("status", ~(data.gap <= study["gap"]) & (data.attrs["status"] == "optimal"))


def _curve(data: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> None:
    known = data.loadability_curve.dropna("module_budget")
    findings.require("curve never falls", -known.diff("module_budget"), "", SETTING_TOLERANCE)
    gain, thrift = (
        (v - v.min()) / (v.max() - v.min()) if np.ptp(v.values) > 1e-9 else 0 * v + 1
        for v in (known, -known.module_budget)
    )
    score = study["weight"] * gain + (1 - study["weight"]) * thrift
    findings.require("satisfaction", abs(score - data.satisfaction), "", SETTING_TOLERANCE)
    if "target" not in study:
        chosen = known.isel(module_budget=int(score.argmax("module_budget")))
        findings.require("compromise", 3 * data.modules.sum() - chosen.module_budget.item(), "modules", 0)
        findings.require("compromise", chosen.item() / (1 + study["gap"]) - data.loadability, "", SETTING_TOLERANCE)


def _shapes(network: xr.Dataset, study: Mapping[str, Any]) -> Shapes:
    return PROOF_SHAPES | operation.shapes(network.isel(storage=[]), study) | SHAPES


CHECKER = Checker(_shapes, KEYS, check_loadability)
