"""The summary of a dispatch or a commitment: the cost, the saving, and what each device did."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import counted, listing
from gridopt.network import quantities
from gridopt.network.outages import ALL_SINGLE
from gridopt.report.loadings import peak_loading
from gridopt.report.settings import shown_settings
from gridopt.report.summaries.parts import Summary, condition, cost_answer, cost_rows, on_lines

MAX_OUTAGES = 12
# A setting smaller than this share of its range is idle.
_IDLE = 1e-4


def operation_summary(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> Summary:
    devices = device_table(data, network)
    rows = cost_rows(data, study, len(devices) > 0)
    in_use = devices.line[~devices["in use"].str.startswith("0 ")].unique() if len(devices) else []
    noun = "dispatch" if study["problem"] == "dispatch" else "commitment"
    advice = f"Optimal {noun}" if data.attrs["status"] == "optimal" else f"Best {noun} found"
    if len(devices):
        advice = "Leave the devices idle"
    if len(in_use) or (len(devices) and "outage_loading" in data and study["corrective"]):
        advice = f"Operate the {'device' if len(devices) == 1 else 'devices'} on {on_lines(devices.line.unique())}"
    return Summary(
        "Dispatch" if study["problem"] == "dispatch" else "Unit commitment",
        f"{horizon(data)}, {counted(len(devices), 'device')}",
        cost_answer(advice, data, rows, advice.startswith("Operate"))
        + condition(network, "on" if study["problem"] == "dispatch" else "committed"),
        rows | grid_rows(data, network, study),
        [("", devices), outage_table(data)],
    )


def horizon(data: xr.Dataset) -> str:
    snapshots = counted(data.sizes["time"], "snapshot")
    return f"{data.sizes['scenario']} scenarios, {snapshots}" if data.sizes["scenario"] > 1 else snapshots


def grid_rows(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> dict[str, str]:
    rows = {}
    if data.price.notnull().any():
        rows["prices"] = f"{float(data.price.min()):,.2f} to {float(data.price.max()):,.2f} per MWh"
    if network.generator_renewable.any():
        rows["curtailed"] = f"{float((data.curtailed * quantities.weight(network)).sum()):,.1f} MWh"
    if "energy_not_served" in data:
        rows["energy not served"] = f"{float(data.energy_not_served):,.1f} MWh"
    if "outage_studied" in data:
        left_out = data.line.values[data.outage_studied.values == 0] if study["contingencies"] == ALL_SINGLE else []
        mode = "corrective" if study["corrective"] else "preventive"
        rows["outages"] = f"{int(data.outage_studied.sum())}, {mode}"
        if len(left_out):
            rows["outages"] += f"; line {listing(left_out)} would split the grid"
    return rows


def outage_table(data: xr.Dataset) -> tuple[str, pd.DataFrame]:
    if "outage_binding" not in data:
        return "", pd.DataFrame()
    counts = data.outage_binding.to_series()
    rows = []
    for outage, count in counts[counts > 0].sort_values(ascending=False, kind="stable")[:MAX_OUTAGES].items():
        own = data.sel(outage=outage)
        full = np.unique(
            own.outage_worst_line.values[own.outage_loading.values >= own.outage_loading.values.max() - 1e-6]
        )
        rows.append({"outage": outage, "snapshots": count, "line at its limit": ", ".join(data.line.values[full])})
    return f"{counted(int((counts > 0).sum()), 'outage binds', 'outages bind')}:", pd.DataFrame(rows)


def device_table(data: xr.Dataset, network: xr.Dataset) -> pd.DataFrame:
    loading, rows = peak_loading(data, network), []
    for shown in shown_settings(data):
        for position in shown.lines:
            line, grid = data.isel(line=position), network.isel(line=position)
            setting = line[shown.name].values
            span = float(line[f"{shown.name}_max"] - line[f"{shown.name}_min"])
            rows.append(
                {
                    "line": line.line.item(),
                    "buses": f"{grid.line_bus0.item()} to {grid.line_bus1.item()}",
                    "sets": shown.word,
                    "min": shown.template.format(setting.min()),
                    "mean": shown.template.format(setting.mean()),
                    "max": shown.template.format(setting.max()),
                    "in use": f"{np.sum(np.abs(setting) > _IDLE * span)} of {setting.size}",
                    "peak loading": f"{float(loading[position]):.0%}" if loading[position] >= 0 else "unrated",
                }
            )
    return pd.DataFrame(rows)
