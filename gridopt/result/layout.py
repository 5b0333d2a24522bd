"""The parts of a summary, and the rows that all optimisations share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


@dataclass(frozen=True)
class Summary:
    title: str
    scope: str
    advice: str  # what to install or do, without a full stop
    rows: dict[str, str]
    tables: list[tuple[str, pd.DataFrame]] = field(default_factory=list)  # each under its caption


def cost_rows(data: xr.Dataset, study: Mapping[str, Any], with_devices: bool) -> dict[str, str]:
    cost, without, saving = (float(data[name]) for name in ("objective", "objective_without_devices", "saving"))
    rows = {}
    if with_devices:
        unknown = "not computed by big_m" if data.attrs["method"] == "big_m" else "not found in time"
        rows["cost without devices"] = (
            data.attrs.get("without_devices", unknown) if np.isnan(without) else f"{without:,.2f}"
        )
    rows["cost with devices" if with_devices else "cost"] = f"{cost:,.2f}"
    if with_devices and np.isfinite(saving):
        least, most = max(float(data.bound_without_devices) - cost, 0), without - float(data.bound)
        rows["saving"] = f"{saving:,.2f}" + (f" ({saving / abs(without):.2%})" if without else "")
        if study.get("horizon") and data.bound.isnull():
            rows["saving"] += ", between two rolling runs"
        elif without - float(data.bound_without_devices.fillna(-np.inf)) > 1.001 * study["gap"] * abs(without) + 0.01:
            rows["cost without devices"] += ", from a search that was cut short"
            rows["saving"] = f"at least {np.nan_to_num(least):,.2f}"
        elif most - least > 0.01 and study["method"] != "evaluate":
            rows["saving"] += f"; the true saving lies between {least:,.2f} and {most:,.2f}"
    return rows | proof_rows(data, study)


def proof_rows(data: xr.Dataset, study: Mapping[str, Any], digits: int = 2) -> dict[str, str]:
    rows = {}
    rows["proven gap"] = (
        "none" if data.gap.isnull() else f"{float(data.gap):.4%} (bound {float(data.bound):,.{digits}f})"
    )
    rows["status"] = data.attrs["status"] + _why_not_optimal(data, study)
    rows["runtime"] = f"{float(data.runtime):.1f} s, {float(data.solver_time):.1f} s of it in the solver"
    return rows


def _why_not_optimal(data: xr.Dataset, study: Mapping[str, Any]) -> str:
    asked = f"the gap of {100 * study['gap']:g}%"
    if data.attrs["status"] == "optimal":
        return f" within {asked}"
    if study.get("horizon") and data.bound.isnull():
        return ": a rolling horizon proves no bound"
    if "stopped_by" in data.attrs:
        cause = "interrupted" if data.attrs["stopped_by"] == "interrupt" else "a limit was reached"
        return f": {cause} before {asked} was proven"
    return f": {asked} is not proven" + '; method "exact" would prove it' * (
        study["method"] in ("sfde", "two_stage", "evolutionary", "greedy")
    )
