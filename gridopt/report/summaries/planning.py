"""The summary of a plan: what to build, what each part adds, and what came closest."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import counted, listing
from gridopt.planned import Candidate
from gridopt.report.candidates import appraised, best_left_out, built_first, has_worth, named_candidates
from gridopt.report.span import Span
from gridopt.report.summaries.decision import Purchase, line_place, purchase_rows, purchase_table
from gridopt.report.summaries.expansion import build_periods, capacity_table, deferrals, is_sized, period_table
from gridopt.report.summaries.operation import device_table, grid_rows, horizon, outage_table, sums_row
from gridopt.report.summaries.parts import Summary, certainty, condition, proof_rows
from gridopt.report.summaries.savings import sampling_error, saving_range, shedding_share

NAMED_IN_THE_HEADLINE, BUILT_SHOWN, LEFT_OUT_SHOWN = 6, 30, 5
# A gain below this share of the objective is round-off.
_ROUND_OFF = 1e-7


def planning_summary(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> Summary:
    span, table, candidates = Span.of(network), appraised(data, study), named_candidates(data, network, study)
    kinds = {label: candidate.kind for label, candidate in candidates.items()}
    built = built_first(table)
    left_out = best_left_out(table, kinds, study.get("ranked_candidates", LEFT_OUT_SHOWN))
    shown = f" (the first {BUILT_SHOWN} of {len(built)})" if len(built) > BUILT_SHOWN else ""
    reasons = [_why_left_out(row, data, study) for _, row in left_out.iterrows()]
    tables = [
        (f"Built{shown}, with the saving that is lost without each, over {span}:", _shown(built[:BUILT_SHOWN], "≥")),
        (
            f"Left out, in the order of saving over annuity, with what one more unit would save over {span}:",
            _shown(left_out, "≤").drop(columns="units").assign(**{"why not": reasons}),
        ),
        _kind_table(data, kinds, span, study["gap"]),
        capacity_table(data),
        period_table(data),
        ("", device_table(data, network)),
        outage_table(data),
    ]
    saving, annuities = float(data.total_saving), float(data.investment_cost)
    answer = _answer(data, built, str(span))
    if len(built):
        answer += saving_range(data, "investments") + shedding_share(data, network, study, saving + annuities)
    elif data.attrs["status"] == "optimal":
        answer += _why_nothing(table, data, study)
    answer += deferrals(data) + condition(network, study["unit_status"])
    rows = sums_row(span) | _cost_rows(data) | proof_rows(data, study) | grid_rows(data, network, study)
    purchases = [_purchase(data, network, label, candidates[label]) for label in built.index]
    decision = {}
    if purchases:
        decision = purchase_rows(purchases, saving, annuities, sampling_error(data, network, study), span)
    if "capital_cost_before" in data:
        change = float(data.capital_cost - data.capital_cost_before)
        amount = f"{span.per_year(abs(change)):,.0f} per year" if span.has_yearly_sums else f"{abs(change):,.0f}"
        decision["other capacities"] = (
            f"The plan changes the extendable capacities too. The saving allows for {amount} "
            f"{'more' if change > 0 else 'less'} in their capital cost."
        )
    if purchases and (periods := study.get("periods")):
        rate = periods["discount_rate"]
        terms = f"discounted at {100 * rate:g}% to the first year" if rate else "not discounted"
        decision["period"] = f"From {periods['years'][0]} to {periods['end']}, {terms}. {span.extrapolation}"
    scope = f"{horizon(data)}, {counted(len(table), 'candidate')}"
    return Summary("Planning", scope, answer, rows, tables, decision, purchase_table(purchases))


def _purchase(data: xr.Dataset, network: xr.Dataset, label: str, candidate: Candidate) -> Purchase:
    where = f'bus "{candidate.site}"'
    if candidate.line:
        where = line_place(network, candidate.line)
    elif candidate.corridor:
        where = f"from bus {candidate.corridor['bus0']} to {candidate.corridor['bus1']}"
    own = data[["built", "unit_price"]].sel(candidate=label)
    when = build_periods(data, label) if "period" in data.dims else ""
    return Purchase(candidate.entry, where, int(own.built), float(own.unit_price), when)


def _why_left_out(row: pd.Series, data: xr.Dataset, study: Mapping[str, Any]) -> str:
    if row.worth <= row.annuity + _ROUND_OFF * abs(float(data.objective)):
        return "does not pay"
    if data.attrs["status"] != "optimal":
        return "not ruled out"
    if data.built.sum() >= study.get("count", np.inf):
        return "count is reached"
    if data.investment + row.price > study.get("budget", np.inf):
        return "over the budget"
    return "could gain only the gap"


def _why_nothing(table: pd.DataFrame, data: xr.Dataset, study: Mapping[str, Any]) -> str:
    """A sentence that follows the headline."""
    if not (known := table.dropna(subset="worth")).size:
        return ""
    if not has_worth(known).any():
        return " No candidate saves anything by itself."
    best = known.loc[known.ratio.idxmax()]
    reason = {"count is reached": ", but count allows none", "over the budget": ", but it is over the budget"}
    saving = "" if best.is_solved else "at most "
    return (
        f" The closest is {best.name}, which would save {saving}{best.worth:,.2f} against an annuity of "
        f"{best.annuity:,.2f}{reason.get(_why_left_out(best, data, study), '')}."
    )


def _kind_table(data: xr.Dataset, kinds: Mapping[str, str], span: Span, gap: float) -> tuple[str, pd.DataFrame]:
    if "kind_objective" not in data:
        return "", pd.DataFrame()
    of_kind, without = data.candidate.copy(data=list(kinds.values())), float(data.objective_without_investments)
    plans = {"the mix": (data.built, data.objective, data.bound)} | {
        f"{kind.replace('_', ' ')} alone": (data.kind_built * (of_kind == kind), objective, bound)
        for kind, objective, bound in zip(data.kind.values, data.kind_objective, data.kind_bound, strict=True)
    }
    rows = []
    for name, (units, objective, bound) in plans.items():
        row = {"plan": name, "builds": "no plan was found"}
        if objective.notnull():
            row["builds"] = listing(data.candidate.values[units.values > 0], 3, quote="") or "nothing"
            row["price"] = f"{float(units @ data.unit_price):,.0f}"
            if np.isfinite(without):
                row["net saving"] = f"{without - float(objective):z,.0f}"
                row["at most"] = f"{without - float(bound):z,.0f}" if bound.notnull() else ""
            else:
                row["cost"] = f"{float(objective):,.0f}"
            at_stake = without - bound if np.isfinite(without) else abs(objective)
            row["search"] = "proven" if objective - bound <= 1.001 * gap * at_stake + 0.01 else "ended unproven"
        rows.append(row)
    return f"The best plan of each kind alone, over {span}:", pd.DataFrame(rows).fillna("")


def _answer(data: xr.Dataset, built: pd.DataFrame, hours: str) -> str:
    names = [label if units == 1 else f"{units} × {label}" for label, units in built.units.items()]
    if "period" in data.dims:
        names = [f"{name} in {build_periods(data, label)}" for name, label in zip(names, built.index, strict=True)]
    advice = f"Build {listing(names, NAMED_IN_THE_HEADLINE, quote='') or 'nothing'}"
    if is_sized(data):
        advice = f"{advice}, beside the capacities below" if names else "Build the capacities below"
        advice += ", and no candidate" * (data.sizes["candidate"] > 0 and not names)
    if not names and data.sizes["candidate"] and data.attrs["status"] != "optimal":
        return _undecided(data, hours)
    cost = f"the cost is {float(data.objective):,.2f} in {hours}, {certainty(data)}"
    if data.total_saving.isnull():
        return f"{advice}: {'the grid is infeasible without that; ' * ('without_investments' in data.attrs)}{cost}."
    if names:
        saving = f"{float(data.total_saving):,.2f} in {hours}"
        return f"{advice}: that saves {saving} after annuities, {certainty(data)} on that saving."
    return f"{advice}: no plan saves more than its annuities in {hours}."


def _undecided(data: xr.Dataset, hours: str) -> str:
    """A search that has found no plan, and has not proven that there is none, advises nothing."""
    most = float(data.objective_without_investments - data.bound)
    at_stake = f"one may save up to {most:,.2f} in {hours}" if most >= 0 else "none is ruled out"
    if "stopped_by" in data.attrs:
        return f"Undecided: the search was stopped before it found a plan that pays, and {at_stake}. Give it more time."
    return f"Undecided: the search found no plan that pays, but {at_stake}."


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


def _shown(table: pd.DataFrame, sign: str) -> pd.DataFrame:
    def amount(value: float, is_solved: bool) -> str:
        if not np.isfinite(value):
            return "needed" if is_solved and value > 0 else ""
        return f"{value:z,.0f}" if is_solved else f"{sign} {value:z,.0f}"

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
