"""The summary of a plan: what to build, what each part adds, and what came closest."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import counted, listing
from gridopt.network import quantities
from gridopt.report.summaries.expansion import build_periods, capacity_table, deferrals, is_sized, period_table
from gridopt.report.summaries.operation import grid_rows, horizon, outage_table
from gridopt.report.summaries.parts import Summary, certainty, condition, proof_rows

NAMED_IN_THE_HEADLINE, BUILT_SHOWN, LEFT_OUT_SHOWN = 6, 30, 5


def planning_summary(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> Summary:
    hours = counted(round(float(quantities.weight(network).sum())), "hour")
    if "period" in data.dims:
        hours = counted(data.sizes["period"], "weighted period")
    table = _candidates(data)
    built, left_out = table[table.units > 0], table[(table.units == 0) & (table.worth > 0.005)]
    left_out = left_out.sort_values("ratio", ascending=False, kind="stable")[
        : study.get("ranked_candidates", LEFT_OUT_SHOWN)
    ]
    built = built.sort_values("worth", ascending=False, kind="stable")
    shown = f" (the first {BUILT_SHOWN} of {len(built)})" if len(built) > BUILT_SHOWN else ""
    tables = [
        (f"Built{shown}, with the saving that is lost without each:", _shown(built[:BUILT_SHOWN], "≥")),
        ("The best that is left out, with what one unit would save:", _shown(left_out, "≤").drop(columns="units")),
        capacity_table(data),
        period_table(data),
        outage_table(data),
    ]
    answer = _answer(data, built, hours) + deferrals(data) + condition(network, study["unit_status"])
    rows = _cost_rows(data) | proof_rows(data, study) | grid_rows(data, network, study)
    return Summary("Planning", f"{horizon(data)}, {counted(len(table), 'candidate')}", answer, rows, tables)


def _answer(data: xr.Dataset, built: pd.DataFrame, hours: str) -> str:
    names = [label if units == 1 else f"{units} × {label}" for label, units in built.units.items()]
    if "period" in data.dims:
        names = [f"{name} in {build_periods(data, label)}" for name, label in zip(names, built.index, strict=True)]
    advice = f"Build {listing(names, NAMED_IN_THE_HEADLINE, quote='') or 'nothing'}"
    if is_sized(data):
        advice = f"{advice}, beside the capacities below" if names else "Build the capacities below"
        advice += ", and no candidate" * (data.sizes["candidate"] > 0 and not names)
    cost = f"the cost is {float(data.objective):,.2f} in {hours}, {certainty(data)}"
    if data.total_saving.isnull():
        return f"{advice}: {'the grid is infeasible without that; ' * ('without_investments' in data.attrs)}{cost}."
    if names:
        saving = f"{float(data.total_saving):,.2f} in {hours}"
        return f"{advice}: that saves {saving} after annuities, {certainty(data)} on that saving."
    if data.gap == 0:
        return f"{advice}: no plan saves more than its annuities in {hours}."
    most = float(data.objective_without_investments - data.bound)
    return f"{advice}: no plan was found that pays" + (f", and none saves over {most:,.2f}." if most >= 0 else ".")


def _cost_rows(data: xr.Dataset) -> dict[str, str]:
    without = float(data.objective_without_investments)
    rows = {
        "cost without the plan": f"{without:,.2f}"
        if np.isfinite(without)
        else data.attrs.get("without_investments", "not found"),
        "operating cost": f"{float(data.operating_cost):,.2f}",
        "annuities": f"{float(data.investment_cost):,.2f}, for a purchase price of {float(data.investment):,.2f}",
    }
    if is_sized(data):
        rows["capital cost"] = f"{float(data.capital_cost):,.2f}, for the extendable capacities"
        if not data.sizes["candidate"]:
            del rows["cost without the plan"], rows["annuities"]
    if data.total_saving.notnull():
        most = without - float(data.bound)
        rows["net saving"] = f"{float(data.total_saving):,.2f}" + (
            f"; no plan saves over {most:,.2f}" if most >= 0 else ""
        )
    return rows


def _candidates(data: xr.Dataset) -> pd.DataFrame:
    """Where the plan with or without a candidate was not solved, its worth is the bound."""
    table = pd.DataFrame(
        {
            "units": data.built.values,
            "price": data.unit_price.values,
            "annuity": (data.unit_annuity * data.built.clip(min=1)).values,
            "worth": data.candidate_saving.fillna(data.candidate_saving_bound).values,
            "is_solved": data.candidate_saving.notnull().values,
            "break_even": data.break_even_cost.values,
        },
        index=data.candidate.values,
    )
    ratio = table.worth / table.annuity.clip(lower=1e-9)
    return table.assign(ratio=ratio, break_even=table.break_even.fillna((ratio * table.price).where(table.price > 0)))


def _shown(table: pd.DataFrame, sign: str) -> pd.DataFrame:
    def amount(value: float, is_solved: bool) -> str:
        if not np.isfinite(value):
            return "needed" if is_solved and value > 0 else ""
        return f"{value:,.0f}" if is_solved else f"{sign} {value:,.0f}"

    def amounts(values: pd.Series) -> list[str]:
        return [amount(value, is_solved) for value, is_solved in zip(values, table.is_solved, strict=True)]

    columns = {
        "candidate": table.index,
        "units": table.units.to_numpy(),
        "unit price": [f"{price:,.0f}" for price in table.price],
        "annuity": [f"{annuity:,.0f}" for annuity in table.annuity],
        "saving": amounts(table.worth),
        "break-even price": amounts(table.break_even),
    }
    return pd.DataFrame(columns)
