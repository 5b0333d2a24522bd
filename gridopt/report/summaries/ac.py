"""The summaries of a power flow and of a UPFC placement."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import counted, listing
from gridopt.network import quantities
from gridopt.network.quantities import SNAPSHOT
from gridopt.powerflow import upfc
from gridopt.report.span import Span
from gridopt.report.summaries.operation import horizon
from gridopt.report.summaries.parts import Summary, certainty, on_lines

# The classes of loading in the paper's Table 5.
_CLASSES = {"over 100 %": (1.0, np.inf), "80 to 100 %": (0.8, 1.0), "70 to 80 %": (0.7, 0.8), "up to 70 %": (-1.0, 0.7)}
# Congestion below this is round-off.
_CLEARED = 1e-4


def power_flow_summary(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> Summary:
    losses = data.losses.sum("line")
    rows = {"voltages": voltage_range(data), **_overloads(data.loading, network)}
    rows["losses"] = f"{float(losses.max()):,.3f} MW"
    if losses.size > 1:
        rows["losses"] += f" at most, {float((losses * quantities.weight(network)).sum()):,.1f} MWh"
    rows["slack"] = f"generator {listing(network.generator.values[quantities.slack_generators(network)])}"
    if "converter_power" in data:
        beyond = (data.converter_power > data["size"] * (1 + upfc.CONVERTER_TOLERANCE)).any(SNAPSHOT)
        if beyond.any():
            rows["overloaded UPFCs"] = f"on line {listing(data.line.values[beyond])}"
    rows["runtime"] = f"{float(data.runtime):.1f} s"
    overloaded = counted(int((data.loading > 1).any(SNAPSHOT).sum()), "branch", "branches")
    answer = f"The power flow converges, with {overloaded} overloaded and voltages of {rows['voltages']}."
    return Summary("AC power flow", horizon(data), answer, rows)


def voltage_range(data: xr.Dataset) -> str:
    return f"{float(data.v_mag.min()):.4f} to {float(data.v_mag.max()):.4f} pu"


def _overloads(loading: xr.DataArray, network: xr.Dataset) -> dict[str, str]:
    peak, rows = loading.max(SNAPSHOT).to_series(), {}
    for kind, members in (
        ("lines", ~network.line_is_transformer.values),
        ("transformers", network.line_is_transformer.values),
    ):
        if members.any():
            own = peak[members]
            rows[kind] = (
                f"{(own > 1).sum()} of {own.size} overloaded; the highest loading is {own.max():.1%}, "
                f'on "{own.idxmax()}"'
            )
    return rows


def upfc_summary(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> Summary:
    state, placed = data.isel(scenario=0, time=0), np.flatnonzero(data["size"].values)
    before, after, stuck = float(data.congestion_before), float(data.congestion), data.unrelievable.values > 0
    rows = {
        "objective": f"{float(data.objective):,.2f}, from {upfc.CONGESTION_WEIGHT * before:,.2f} without devices",
        "congestion": f"{after:.4f}, from {before:.4f}" + (f" ({1 - after / before:.1%} less)" if before else ""),
        "investment": f"{float(data.investment):,.0f} dollars, for {int(data['size'].sum())} MVA",
        "cannot be rerouted": counted(int(stuck.sum()), "overload"),
        "voltages": voltage_range(data),
        **_overloads(data.loading, network),
        **(_economics(data, study, Span.of(network)) if "state" in data.dims else {}),
        "status": "feasible: the search proves no bound",
        "search": _search(data),
        "runtime": f"{float(data.runtime):.1f} s",
    }
    if stuck.any():
        rows["cannot be rerouted"] += f": line {listing(data.line.values[stuck])}"
    if "stopped_by" in data.attrs:
        rows["status"] += ", and was cut short"
    devices = {
        "line": data.line.values[placed],
        "MVA": data["size"].values[placed],
        "r": data.upfc_r.values[placed].round(4),
        "gamma": data.upfc_gamma.values[placed].round(1),
        "loading before": [f"{value:.0%}" for value in state.loading_before.values[placed]],
        "after": [f"{value:.0%}" for value in state.loading.values[placed]],
    }
    lines = state.isel(line=~network.line_is_transformer.values)
    classes = [
        {
            "loading": name,
            **{
                when: int(((lines[key] > low) & (lines[key] <= high)).sum())
                for when, key in (("lines before", "loading_before"), ("after", "loading"))
            },
        }
        for name, (low, high) in _CLASSES.items()
    ]
    answer = f"Install no UPFC: the search finds none that pays, and leaves a congestion of {after:.4f}"
    if placed.size:
        answer = (
            f"Install {counted(placed.size, 'UPFC')} on {on_lines(data.line.values[placed])}, for "
            f"{float(data.investment):,.0f} dollars: that takes the congestion from {before:.4f} to {after:.4f}"
        )
    if "annual saving" in rows:
        verdict = "more" if data.annual_saving > data.annual_cost else "less"
        answer += f" and spares curtailment worth {float(data.annual_saving):,.0f} dollars a year, "
        answer += f"{verdict} than their annuity of {float(data.annual_cost):,.0f}"
    return Summary(
        "UPFC placement",
        f"snapshot {study['snapshot']}, variant {study['variant']}",
        f"{answer}, {certainty(data)}.",
        rows,
        [("", pd.DataFrame(devices)), ("", pd.DataFrame(classes))],
    )


def _search(data: xr.Dataset) -> str:
    text = f"{counted(data.sizes['restart'], 'run')}, {counted(int(data.evaluations), 'power flow')}"
    if "acceptance" in data and data.acceptance.notnull().any():
        text += f"; {float(data.acceptance.mean()):.1%} of moves taken"
    if "round_trips" in data and data.move_acceptance.notnull().any():
        moves, swaps = (
            f"{float(data[name].min()):.0%} to {float(data[name].max()):.0%}"
            for name in ("move_acceptance", "swap_acceptance")
        )
        text += f"; {moves} of moves and {swaps} of swaps taken, {counted(int(data.round_trips.sum()), 'round trip')}"
    return text


def _economics(data: xr.Dataset, study: Mapping[str, Any], span: Span) -> dict[str, str]:
    there = data.sel(state=study["snapshot"])
    before, after = (float(there[f"curtailed_{when}"].sum(skipna=False)) for when in ("before", "after"))
    rows = {"curtailment": "not known" if np.isnan(before) else f"{after:,.1f} MW, from {before:,.1f} MW"}
    if (uncleared := int((np.fmax(data.uncleared_before, data.uncleared_after) > _CLEARED).sum())) > 0:
        rows["not cleared"] = (
            f"in {counted(uncleared, 'state')} curtailment leaves some congestion, which the saving ignores"
        )
    if data.annual_saving.notnull() and data.investment > 0 and not span.has_yearly_sums:
        rows["period"] = span.extrapolation
    elif data.annual_saving.notnull() and data.investment > 0:
        saved = float(data.annual_curtailment_before - data.annual_curtailment_after)
        basis = "this state lasts" if data.sizes["state"] == 1 else f"its {data.sizes['state']:,} states stand for"
        rows["annual saving"] = (
            f"{float(data.annual_saving):,.0f} dollars ({saved:,.0f} MWh), "
            f"if {basis} {float(data.state_hours.sum()):,g} h a year"
        )
        rows["break-even"] = (
            f"{float(data.break_even_curtailment):,.0f} MWh a year repay {float(data.annual_cost):,.0f} dollars a year"
        )
        rows["payback"] = "never" if data.payback.isnull() else f"{float(data.payback):,.2f} years"
    return rows
