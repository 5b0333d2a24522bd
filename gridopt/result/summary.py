"""A result in a screenful of text: the cost, the saving, how sure they are, and what each device did."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import counted
from gridopt.front import Front
from gridopt.network import quantities
from gridopt.result.allocation_summary import design_rows, front_lines
from gridopt.result.variables import DEVICE_SETTINGS

_TITLES = {"dispatch": "Dispatch", "unit_commitment": "Unit commitment", "dfacts_allocation": "D-FACTS allocation"}
_SHOWN_AS = {
    "reactance_change": ("reactance", "{:+.0%}"),
    "phase_shift": ("shift", "{:+.1f} deg"),
    "series_voltage": ("voltage", "{:+.3f} pu"),
}
# A setting smaller than this share of its range is idle.
_IDLE = 1e-4


def summary(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> str:
    devices = _device_table(data, quantities.scaled(network, 1.0, study.get("line_limit_scale", 1.0)))
    front = Front(data, study) if "front" in data else None
    title = f"{_TITLES[data.attrs['problem']]} of {network.attrs.get('name', 'a network')}"
    scope = f"{data.sizes['scenario']} scenarios, " * (data.sizes["scenario"] > 1) + counted(
        data.sizes["time"], "snapshot"
    )
    scope += ", costs per hour" if front else f", {counted(len(devices), 'device')}"
    rows = _cost_rows(data, study, bool(front) or len(devices) > 0)
    rows |= design_rows(data, front) if front else _grid_rows(data, network)
    text = [
        f"{title}: {scope}, method {data.attrs['method']}",
        *(f"  {name:<22}{value}" for name, value in rows.items()),
    ]
    if len(devices):
        text += ["", *(f"  {line}" for line in devices.to_string(index=False).split("\n"))]
    if front:
        text += [f"  {line}".rstrip() for line in front_lines(front)]
    return "\n".join(text)


def _cost_rows(data: xr.Dataset, study: Mapping[str, Any], with_devices: bool) -> dict[str, str]:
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
        if without - float(data.bound_without_devices.fillna(-np.inf)) > 1.001 * study["gap"] * abs(without) + 0.01:
            rows["cost without devices"] += ", from a search that was cut short"
            rows["saving"] = f"at least {np.nan_to_num(least):,.2f}"
        elif most - least > 0.01 and study["method"] != "evaluate":
            rows["saving"] += f"; the true saving lies between {least:,.2f} and {most:,.2f}"
    rows["proven gap"] = "none" if data.gap.isnull() else f"{float(data.gap):.4%} (bound {float(data.bound):,.2f})"
    rows["status"] = data.attrs["status"] + _why_not_optimal(data, study)
    rows["runtime"] = f"{float(data.runtime):.1f} s, {float(data.solver_time):.1f} s of it in the solver"
    return rows


def _why_not_optimal(data: xr.Dataset, study: Mapping[str, Any]) -> str:
    asked = f"the gap of {100 * study['gap']:g}%"
    if data.attrs["status"] == "optimal":
        return f" within {asked}"
    if "stopped_by" in data.attrs:
        cause = "interrupted" if data.attrs["stopped_by"] == "interrupt" else "a limit was reached"
        return f": {cause} before {asked} was proven"
    return f": {asked} is not proven" + '; method "exact" would prove it' * (
        study["method"] in ("sfde", "two_stage", "evolutionary")
    )


def _grid_rows(data: xr.Dataset, network: xr.Dataset) -> dict[str, str]:
    rows = {}
    if data.price.notnull().any():
        rows["prices"] = f"{float(data.price.min()):,.2f} to {float(data.price.max()):,.2f} per MWh"
    if network.generator_renewable.any():
        rows["curtailed"] = f"{float((data.curtailed * quantities.weight(network)).sum()):,.1f} MWh"
    return rows


def _device_table(data: xr.Dataset, network: xr.Dataset) -> pd.DataFrame:
    rating = quantities.rating(network)
    loading = (abs(data.flow) / rating.where(np.isfinite(rating) & (rating > 0))).fillna(-1).max(quantities.SNAPSHOT)
    rows = []
    for name in (name for name in DEVICE_SETTINGS if f"{name}_max" in data):
        word, shown = _SHOWN_AS[name]
        for position in np.flatnonzero(data[f"{name}_max"].notnull()):
            line, grid = data.isel(line=position), network.isel(line=position)
            setting, span = line[name].values, float(line[f"{name}_max"] - line[f"{name}_min"])
            rows.append(
                {
                    "line": line.line.item(),
                    "buses": f"{grid.line_bus0.item()} to {grid.line_bus1.item()}",
                    "sets": word,
                    **{
                        end: shown.format(value)
                        for end, value in (("least", setting.min()), ("mean", setting.mean()), ("most", setting.max()))
                    },
                    "in use": f"{np.sum(np.abs(setting) > _IDLE * span)} of {setting.size}",
                    "peak loading": f"{float(loading[position]):.0%}" if loading[position] >= 0 else "unrated",
                }
            )
    return pd.DataFrame(rows)
