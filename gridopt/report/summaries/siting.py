"""The summary of a siting: what to install, and each kind's best sites."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import counted, listing
from gridopt.network.attributes import HOURS_PER_YEAR
from gridopt.report.span import Span
from gridopt.report.summaries.decision import Purchase, line_place, purchase_rows, purchase_table
from gridopt.report.summaries.operation import device_table, grid_rows, horizon, outage_table, sums_row
from gridopt.report.summaries.parts import Summary, condition, cost_answer, cost_rows
from gridopt.report.summaries.savings import sampling_error, saving_range, shedding_share

SITES_SHOWN = 5
# A smaller saving is round-off.
_NO_SAVING = 1e-6
_UNITS = {"on": "all on", "held": "held as they are committed without devices", "committed": "committed anew"}


def siting_summary(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> Summary:
    span, entries = Span.of(network), {entry["kind"]: entry for entry in study["devices"]}
    sites = [(data.device.values[kind], data.line.values[line]) for kind, line in np.argwhere(data.placed.values)]
    placed = [f'a {kind.replace("_", " ")} on line "{line}"' for kind, line in sites]
    purchases = [
        Purchase(entries[kind], line_place(network, line), 1, entries[kind].get("overnight_cost", 0.0))
        for kind, line in sites
    ]
    annuities = annuities_by_kind(study, span)
    rows = {"install": listing(placed, 20, quote="") or "nothing"} | cost_rows(
        data.assign(saving=data.total_saving), study, True
    )
    if data.device_cost > 0:
        rows["cost with devices"] += f", of which the devices {float(data.device_cost):,.2f}"
    if network.generator_committable.any():
        rows["units"] = _UNITS[study["unit_status"]]
    tables = [
        ("", device_table(data, network)),
        (_caption(span), _best_sites(data if span.has_yearly_sums else data.drop_vars("payback"), annuities)),
        outage_table(data),
    ]
    scope = f"{horizon(data)}, up to {counted(study['count'], 'device')}"
    is_undecided = not placed and data.attrs["status"] != "optimal"
    if is_undecided:
        rows["install"] = "not decided"
    advice = "Undecided, as no device that pays is found or ruled out" if is_undecided else f"Install {rows['install']}"
    answer = cost_answer(advice, data, rows, bool(placed), span=span)
    decision = {}
    if data.device_cost > 0 and data.total_saving.notnull():
        answer += " That saving is after the annuities."
    if placed:
        saving, charged = float(data.total_saving), float(data.device_cost)
        answer += saving_range(data, "devices") + shedding_share(data, network, study, saving + charged)
        decision = purchase_rows(purchases, saving, charged, sampling_error(data, network, study), span)
    else:
        answer += _why_nothing(data, annuities, study)
    return Summary(
        "Device siting",
        scope,
        answer + condition(network, study["unit_status"]),
        sums_row(span) | rows | grid_rows(data, network, study),
        tables,
        decision,
        purchase_table(purchases),
    )


def annuities_by_kind(study: Mapping[str, Any], span: Span) -> dict[str, float]:
    """What one device costs in the studied hours."""
    offers = {entry["kind"]: Purchase(entry, "", 1, entry.get("overnight_cost", 0.0)) for entry in study["devices"]}
    return {kind: offer.annuity * span.hours / (span.stated_hours or HOURS_PER_YEAR) for kind, offer in offers.items()}


def _caption(span: Span) -> str:
    caption = f"Each kind alone, at its best sites, over {span}"
    return f"{caption}. At its break-even cost, a device's annuity for that time equals its saving:"


def _why_nothing(data: xr.Dataset, annuities: Mapping[str, float], study: Mapping[str, Any]) -> str:
    """A sentence that follows the headline."""
    if not study["count"]:
        return " The study's count is 0."
    savings = data.saving.to_series().dropna()
    if not (savings := savings[savings > _NO_SAVING]).size:
        is_proven = bool((data.saving_bound.fillna(0) <= _NO_SAVING).all())
        return " No device saves anything at any site." if is_proven else " No site that was tried saves anything."
    ratios = savings / savings.index.get_level_values("device").map(annuities).to_numpy().clip(min=_NO_SAVING)
    kind, line = ratios.idxmax()
    return (
        f' The closest is a {kind.replace("_", " ")} on line "{line}", which would save {savings[kind, line]:,.2f} '
        f"against an annuity of {annuities[kind]:,.2f}."
    )


def _best_sites(data: xr.Dataset, annuities: Mapping[str, float]) -> pd.DataFrame:
    columns = {
        "site_cost": "operating cost",
        "saving": "saving",
        "break_even_cost": "break-even cost",
        "payback": "payback (years)",
    }
    sites = data[[name for name in columns if name in data]].to_dataframe(["device", "line"]).dropna(subset="site_cost")
    sites.insert(2, "annuity", [annuities[kind] or np.nan for kind, _ in sites.index])
    best = (
        sites[~(sites.saving <= _NO_SAVING)]
        .sort_values("site_cost", kind="stable")
        .groupby("device")
        .head(SITES_SHOWN)
        .dropna(axis=1, how="all")
    )
    return best.map("{:,.2f}".format, na_action="ignore").fillna("").rename(columns=columns).reset_index()
