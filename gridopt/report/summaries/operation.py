"""The summary of a dispatch or a commitment: the cost, the saving, and what each device did."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.check.equipment import limit_total
from gridopt.errors import counted, listing
from gridopt.network import quantities
from gridopt.network.energy_limits import global_limits
from gridopt.network.outages import BINDING, names_all_lines
from gridopt.report.loadings import peak_loading
from gridopt.report.settings import shown_settings
from gridopt.report.span import Span
from gridopt.report.summaries.decision import yearly_rows
from gridopt.report.summaries.parts import Summary, condition, cost_answer, cost_rows, on_lines
from gridopt.report.summaries.savings import sampling_error, saving_range, shedding_share

MAX_OUTAGES = 12
# A setting smaller than this share of its range is idle.
_IDLE = 1e-4
# A smaller cost of an outage in one snapshot is round-off.
_FREE = 1e-4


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
    span, saves = Span.of(network), advice.startswith("Operate")
    is_known = saves and "saving" in rows and not rows["saving"].startswith("at least")
    answer = cost_answer(advice, data, rows, saves, span=span)
    if is_known:
        answer += saving_range(data, "devices", min_saving=0.0)
        answer += shedding_share(data, network, study, float(data.saving))
    return Summary(
        "Dispatch" if study["problem"] == "dispatch" else "Unit commitment",
        f"{horizon(data)}, {counted(len(devices), 'device')}",
        answer + condition(network, "on" if study["problem"] == "dispatch" else "committed"),
        sums_row(span) | rows | grid_rows(data, network, study) | _limit_rows(data, network),
        [("", devices), outage_table(data)],
        yearly_rows(float(data.saving), sampling_error(data, network, study), span) if is_known else {},
    )


def _limit_rows(data: xr.Dataset, network: xr.Dataset) -> dict[str, str]:
    """Each global constraint's total beside its limits, in the scenario that has the least room."""
    rows = {}
    for limit in global_limits(network):
        counted = limit_total(data, network, limit, network.storage_e_initial)
        total, lower, upper = (each.values for each in xr.broadcast(counted, limit.lower, limit.upper))
        tightest = np.argmin(np.minimum(total - lower, upper - total))
        ends = {"at least": lower[tightest], "at most": upper[tightest]}
        allowed = " and ".join(f"{words} {end:,.1f}" for words, end in ends.items() if np.isfinite(end))
        unit = " t" * (limit.constraint is None)
        scenario = f', in scenario "{data.scenario.values[tightest]}"' * (total.size > 1)
        rows[limit.title] = f"{total[tightest]:,.1f}{unit}, of {allowed or 'any amount'}{scenario}"
    return rows


def sums_row(span: Span) -> dict[str, str]:
    return {"the sums below are": f"over {span}"}


def horizon(data: xr.Dataset) -> str:
    snapshots = counted(data.sizes["time"], "snapshot")
    return f"{data.sizes['scenario']} scenarios, {snapshots}" if data.sizes["scenario"] > 1 else snapshots


def grid_rows(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> dict[str, str]:
    rows, unit = {}, "MWh" + ", over all periods without their weights" * ("period" in data.dims)
    if data.price.notnull().any():
        rows["prices"] = f"{float(data.price.min()):z,.2f} to {float(data.price.max()):z,.2f} per MWh"
    if network.generator_renewable.any():
        rows["curtailed"] = (
            f"{float((data.curtailed.sum('generator', skipna=False) * quantities.weight(network)).sum()):,.1f} {unit}"
        )
    if "energy_not_served" in data:
        rows["energy not served"] = f"{float(data.energy_not_served):,.1f} {unit}"
    if "outage_studied" in data:
        left_out = data.line.values[data.outage_studied.values == 0] if names_all_lines(study["contingencies"]) else []
        mode = "corrective" if study["corrective"] else "preventive"
        if "action_redispatch" in data:
            mode = "with redispatch" + " and corrective devices" * study["corrective"]
        rows["outages"] = f"{int(data.get('outage_count', data.sizes.get('outage', 0))):,}, {mode}"
        if len(left_out):
            rows["outages"] += f"; line {listing(left_out)} would split the grid"
    return rows


def outage_table(data: xr.Dataset) -> tuple[str, pd.DataFrame]:
    """The outages that load a line to its limit or have a cost, the dearest first."""
    if "outage_binding" not in data:
        return "", pd.DataFrame()
    is_full = data.outage_loading >= BINDING
    costs = data.outage_cost.fillna(0) if "outage_cost" in data else 0.0 * is_full
    counts = (is_full | (costs > _FREE)).sum(quantities.SNAPSHOT).values
    totals, binding = costs.sum(quantities.SNAPSHOT).values, np.flatnonzero(counts)
    rows = []
    for number in binding[np.lexsort((-counts[binding], -totals[binding].round(2)))][:MAX_OUTAGES]:
        full = np.unique(data.outage_worst_line.values[..., number][is_full.values[..., number]])
        row = {"outage": data.outage.values[number], "snapshots": counts[number]}
        if "outage_cost" in data:
            row["congestion cost"] = f"{totals[number]:,.2f}"
        row["line at its limit"] = ", ".join(data.line.values[full])
        if "action" in data.dims:
            row["corrective action"] = _usual_action(data, number)
        rows.append(row)
    shown = f" (the first {MAX_OUTAGES} are shown)" if binding.size > MAX_OUTAGES else ""
    return f"{counted(binding.size, 'outage binds', 'outages bind')}{shown}:", pd.DataFrame(rows)


def _usual_action(data: xr.Dataset, outage: int) -> str:
    """The most MW that are raised after that outage, and the lines whose devices move."""
    is_own, words = data.action_outage.values == outage, []
    if "action_redispatch" in data:
        snapshots = (data.action_scenario * data.sizes["time"] + data.action_time).values[is_own]
        raised = np.bincount(snapshots, np.nan_to_num(data.action_redispatch.values[is_own]).clip(min=0))
        words += [f"up to {raised.max():,.0f} MW"] if raised.any() else []
    if (lines := np.setdiff1d(data.action_line.values[is_own], -1)).size:
        words.append(f"device on {listing(data.line.values[lines], 3, quote='')}")
    return "; ".join(words)


def device_table(data: xr.Dataset, network: xr.Dataset) -> pd.DataFrame:
    loading, rows = peak_loading(data, network), []
    names, starts, ends = data.line.values, network.line_bus0.values, network.line_bus1.values
    for shown in shown_settings(data):
        settings = data[shown.name].transpose("line", ...).values
        spans = (data[f"{shown.name}_max"] - data[f"{shown.name}_min"]).values
        for position in shown.lines:
            setting, span = settings[position], spans[position]
            rows.append(
                {
                    "line": str(names[position]),
                    "buses": f"{starts[position]} to {ends[position]}",
                    "sets": shown.word,
                    "min": shown.template.format(setting.min()),
                    "mean": shown.template.format(setting.mean()),
                    "max": shown.template.format(setting.max()),
                    "in use": f"{np.sum(np.abs(setting) > _IDLE * span)} of {setting.size}",
                    "peak loading": f"{loading[position]:.0%}" if loading[position] >= 0 else "unrated",
                }
            )
    return pd.DataFrame(rows)
