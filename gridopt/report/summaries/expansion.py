"""The parts of a plan's summary that tell of sized capacities and of investment periods."""

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import counted, listing

CAPACITIES_SHOWN = 30
# A smaller capacity, in MW or MWh, counts as none.
_NONE = 0.005


def is_sized(data: xr.Dataset) -> bool:
    return "capacity" in data


def capacity_table(data: xr.Dataset) -> tuple[str, pd.DataFrame]:
    """The extendable capacities that are above 0, the greatest first."""
    if not is_sized(data):
        return "", pd.DataFrame()
    capacity = data.capacity
    columns = list(map(str, capacity.period.values)) if "period" in capacity.dims else ["capacity"]
    table = pd.DataFrame(np.atleast_2d(capacity.transpose(..., "asset").values).T, capacity.asset.values, columns)
    if "capacity_before" in data and "period" not in capacity.dims:
        table["without the plan"] = data.capacity_before.values
    greatest = table.abs().max(axis=1).sort_values(ascending=False, kind="stable")
    chosen = greatest.index[greatest > _NONE]
    shown = table.loc[chosen[:CAPACITIES_SHOWN]].map("{:,.1f}".format).rename_axis("asset").reset_index()
    count = f"{len(chosen):,} of {len(table):,} are above 0" + f"; the first {CAPACITIES_SHOWN}" * (
        len(chosen) > len(shown)
    )
    return f"Extendable capacities, in MW, or in MWh for a store ({count}):", shown


def build_periods(data: xr.Dataset, candidate: str) -> str:
    return " and ".join(map(str, data.period.values[data.built_by_period.sel(candidate=candidate).values > 0]))


def deferrals(data: xr.Dataset) -> str:
    """What the controllers put off, as a sentence that follows the headline."""
    if "deferral" not in data or not (deferred := data.candidate.values[data.deferral.values > 0]).size:
        return ""

    def delay(label: str) -> str:
        own = data.sel(candidate=label)
        if own.build_period.isnull():
            return f"{label} beyond the last period"
        return f"{label} by {counted(round(float(own.deferral)), 'year')}"

    put_off = listing(map(delay, deferred), quote="")
    saving = float(data.controller_saving)
    return f" The controllers defer {put_off}, and save {saving:,.2f} over the best plan without them."


def period_table(data: xr.Dataset) -> tuple[str, pd.DataFrame]:
    if "period" not in data.dims:
        return "", pd.DataFrame()
    bought = data.built_by_period.transpose("period", ...).values > 0
    columns = {
        "period": data.period.values,
        "weight": [f"{weight:.4g}" for weight in data.period_weight.values],
        "operating cost": [f"{cost:,.0f}" for cost in data.operating_cost_by_period.values],
    }
    if bought.any():
        columns["built"] = [listing(data.candidate.values[own], quote="") for own in bought]
    return "Periods, each with its cost before its weight:", pd.DataFrame(columns)
