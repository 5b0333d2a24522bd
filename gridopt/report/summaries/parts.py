"""The parts of a summary, and the rows that all optimisations share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from textwrap import wrap
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import listing
from gridopt.network.units import has_commitment, units_kept_on
from gridopt.report.span import Span

WIDTH, _NAME_WIDTH = 110, 22


@dataclass(frozen=True)
class Summary:
    title: str
    scope: str
    answer: str  # one sentence: what to install or do, what it gains, and how sure that is
    rows: dict[str, str]
    tables: list[tuple[str, pd.DataFrame]] = field(default_factory=list)  # each under its caption
    decision: dict[str, str] = field(default_factory=dict)  # the figures on which to decide, which come first
    purchases: pd.DataFrame = field(default_factory=pd.DataFrame)  # for the page; in text, `tables` say the same

    def __str__(self) -> str:
        lines = _wrapped(self.answer, WIDTH)
        for rows in (self.decision, self.rows):
            lines += [""] if lines[-1] else []
            for name, value in rows.items():
                first, *others = _wrapped(value, WIDTH - _NAME_WIDTH) if rows is self.decision else [value]
                lines += [f"{name:<{_NAME_WIDTH}}{first}", *(" " * _NAME_WIDTH + line for line in others)]
        for caption, table in self.tables:
            if len(table):
                if lines[-1]:
                    lines.append("")
                if caption:
                    lines.append(caption)
                lines += table.to_string(index=False).split("\n")
        return "\n".join([f"{self.title}: {self.scope}", *(f"  {line}".rstrip() for line in lines)])


def _wrapped(text: str, width: int) -> list[str]:
    return wrap(text, width, break_long_words=False, break_on_hyphens=False) or [""]


def percent(share: float) -> str:
    """Of a gap: rounded up, so that no more is claimed than is proven."""
    share = max(share, 1e-6)
    step = 10.0 ** (np.floor(np.log10(share)) - 1)
    return np.format_float_positional(100 * np.ceil(share / step - 1e-9) * step, 8, trim="-") + "%"


def on_lines(names: Any) -> str:
    return f"{'line' if len(names) == 1 else 'lines'} {listing(names)}"


def certainty(data: xr.Dataset) -> str:
    """The end of a headline."""
    if data.gap.isnull():
        return "with no bound to prove how good that is"
    return f"with an optimality gap of {percent(float(data.gap)) if data.gap else '0%'}"


def cost_answer(
    advice: str, data: xr.Dataset, rows: Mapping[str, str], installs: bool, proof: str = "", span: Span | None = None
) -> str:
    """`rows` are from `cost_rows`. `proof` replaces the words on the gap. Without a `span`, costs are per hour."""
    period = f" in {span}" if span else " per hour"
    gain = f"cost {float(data.objective):,.2f}{period}"
    if installs and "saving" in rows:
        amount = rows["saving"].partition(";")[0].partition(", between")[0]
        amount, bracket, share = amount.partition(" (")
        gain = f"that saves {amount}{period}{bracket}{share}"
    elif installs and "without_devices" in data.attrs:
        gain = f"the grid is infeasible without that; {gain}"
    return f"{advice}: {gain}, {proof or certainty(data)}."


def condition(network: xr.Dataset, unit_status: str) -> str:
    """What a headline's proof takes for granted, as a sentence that follows it."""
    if unit_status == "held" and has_commitment(network):
        return " That holds with the units committed as they are before anything is built."
    if unit_status == "relaxed" and has_commitment(network):
        return " That holds with commitment relaxed, so that a unit may be on in part."
    if unit_status == "on" and units_kept_on(network):
        return " That holds with every committable unit kept on."
    return ""


def cost_rows(data: xr.Dataset, study: Mapping[str, Any], with_devices: bool) -> dict[str, str]:
    cost, without, saving = (float(data[name]) for name in ("objective", "objective_without_devices", "saving"))
    if not with_devices:
        return {"cost": f"{cost:,.2f}"} | proof_rows(data, study)
    rows = {
        "cost without devices": _why_unknown(data, study) if np.isnan(without) else f"{without:,.2f}",
        "cost with devices": f"{cost:,.2f}",
    }
    if np.isfinite(saving):
        min_saving = max(float(data.bound_without_devices) - cost, 0)
        max_saving = without - float(data.bound)
        unproven_without = without - float(data.bound_without_devices.fillna(-np.inf))
        rows["saving"] = f"{saving:,.2f} ({saving / abs(without):.2%})" if without else f"{saving:,.2f}"
        is_unproven = unproven_without > 1.001 * study["gap"] * abs(without) + 0.01
        if study.get("horizon") and is_unproven:
            rows["saving"] += ", between two rolling runs"
        elif is_unproven:
            rows["cost without devices"] += ", which is not proven within the gap"
            rows["saving"] = f"at least {np.nan_to_num(min_saving):,.2f}"
        elif max_saving - min_saving > 0.01 and study["method"] != "evaluate":
            rows["saving"] += f"; the true saving lies between {min_saving:,.2f} and {max_saving:,.2f}"
    return rows | proof_rows(data, study)


def _why_unknown(data: xr.Dataset, study: Mapping[str, Any]) -> str:
    """Of the cost without devices."""
    if "without_devices" in data.attrs:
        return data.attrs["without_devices"]
    if data.attrs["method"] == "big_m":
        return "not computed by big_m"
    return "not found" if study.get("horizon") and "stopped_by" not in data.attrs else "not found in time"


def proof_rows(data: xr.Dataset, study: Mapping[str, Any], digits: int = 2) -> dict[str, str]:
    gap = f"{float(data.gap):.4%} (bound {float(data.bound):,.{digits}f})"
    return {
        "optimality gap": "not known" if data.gap.isnull() else gap,
        "status": data.attrs["status"] + _why_not_optimal(data, study),
        "runtime": f"{float(data.runtime):.1f} s, {float(data.solver_time):.1f} s of it in the solver",
    }


def _why_not_optimal(data: xr.Dataset, study: Mapping[str, Any]) -> str:
    asked = f"the gap of {100 * study['gap']:g}%"
    if data.attrs["status"] == "optimal":
        return f" within {asked}"
    if data.attrs.get("stopped_by") == "stall":
        return f": the search over the blocks of time stalled before {asked} was proven"
    if "stopped_by" in data.attrs:
        cause = "interrupted" if data.attrs["stopped_by"] == "interrupt" else "a limit was reached"
        return f": {cause} before {asked} was proven"
    if study.get("horizon"):
        return f": {asked} is not proven, as no window sees the whole horizon"
    has_reactances = "reactance_change_max" in data and data.reactance_change_max.notnull().any()
    if has_reactances and study.get("contingencies") and not study.get("corrective"):
        return f": {asked} is not proven, as the bound lets the reactances move after an outage"
    if study["method"] in ("sfde", "two_stage", "evolutionary", "greedy"):
        return f': {asked} is not proven; method "exact" would prove it'
    return f": {asked} is not proven"
