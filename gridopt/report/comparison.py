"""A DC result beside the same grid without its devices or its plan."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.built import built_of
from gridopt.catalogue import DC_OPERATIONS
from gridopt.errors import InputError, listing
from gridopt.indicators import BEFORE, INDICATORS, indicators
from gridopt.network import quantities
from gridopt.network.blocks import time_blocks
from gridopt.network.quantities import SNAPSHOT
from gridopt.report.loadings import device_sites
from gridopt.report.span import Span
from gridopt.studied import as_studied, commits_units

Losses = tuple[float, float]  # MWh, without and with the devices or the plan


def changes_the_grid(data: xr.Dataset) -> bool:
    """Whether the result has devices, or a plan that builds something."""
    return bool(data.built.any()) if "built" in data else bool(device_sites(data))


@dataclass(frozen=True)
class Comparison:
    """`before` and `after` hold the indicators. `before` is None if the result does not know that operation."""

    before: xr.Dataset | None
    after: xr.Dataset
    studied: xr.Dataset  # the network before anything is built
    span: Span
    shedding_price: float

    @classmethod
    def of(cls, data: xr.Dataset, given: xr.Dataset, study: Mapping[str, Any]) -> Self:
        studied, price = as_studied(given, study), study.get("shedding_price")
        periods = built_of(data, studied, study).periods() if study["problem"] == "planning" else [studied]
        after = indicators(data, periods, commits_units(study), price)
        span = Span.of(studied)
        after.attrs = {"capital_cost": float(data.capital_cost) / span.weight} if "capacity" in data else {}
        before = None if changes_the_grid(data) else after
        if f"cost{BEFORE}" in data:
            stored = {name: data[f"{name}{BEFORE}"] for name in INDICATORS if f"{name}{BEFORE}" in data}
            before = xr.Dataset(stored if "flow" in stored else stored | {"flow": data.flow_without_devices})
            if "capital_cost_before" in data:
                before.attrs["capital_cost"] = float(data.capital_cost_before) / span.weight
        return cls(before, after, studied, span, price or 0.0)

    @property
    def hours(self) -> xr.DataArray:
        """Over (scenario, time): what each snapshot adds to the hours of the horizon, or of a mean period."""
        return quantities.weight(self.studied) * self.span.shares

    def summed(self, values: xr.DataArray, each: Callable[[np.ndarray], np.ndarray] = np.asarray) -> xr.DataArray:
        """Σ hours·each(value) over the snapshots. It works in blocks, so that a large result is not copied."""
        values, hours = values.transpose(*SNAPSHOT, ...), self.hours.values
        blocks = time_blocks(self.after)
        total = sum(np.tensordot(hours[:, block], each(values.values[:, block])) for block in blocks)
        return values.isel(dict.fromkeys(SNAPSHOT, 0), drop=True).copy(data=total)

    def congested_hours(self, case: xr.Dataset) -> xr.DataArray:
        """By line."""
        return self.summed(case.congested)

    def mean_price(self, case: xr.Dataset) -> xr.DataArray:
        """By bus, over the hours in which it has one."""
        hours = self.summed(case.price, np.isfinite)
        return self.summed(case.price, np.nan_to_num) / hours.where(hours > 0)

    def totals(self, case: xr.Dataset) -> dict[str, tuple[float, str]]:
        """By name, each total with its unit."""

        def total(values: xr.DataArray) -> float:
            return float((values * self.span.shares).where(self.hours > 0, 0).sum(skipna=False))

        unserved = total(case.unserved)
        rows = {"production cost": (total(case.cost) - self.shedding_price * unserved, "currency")}
        if self.shedding_price:
            rows["cost of unserved energy"] = self.shedding_price * unserved, "currency"
        if "capital_cost" in case.attrs:
            rows["capital cost"] = case.attrs["capital_cost"], "currency"
        rows |= {
            "congested hours": (float((case.congested.any("line") * self.hours).sum()), "h"),
            "congestion rent": (total(case.rent), "currency"),
            "curtailment": (total(case.curtailment), "MWh"),
            "unserved energy": (unserved, "MWh"),
            "CO2": (total(case.co2), "t"),
        }
        for carrier in case.carrier.values:
            rows[f"output: {carrier}"] = total(case.output.sel(carrier=carrier)), "MWh"
        return rows


def statistics(data: xr.Dataset, given: xr.Dataset, study: Mapping[str, Any], losses: Losses | None) -> pd.DataFrame:
    """The table of `Result.statistics`. `losses` are those of the same result on AC."""
    if study["problem"] == "optimal_power_flow":
        studied = as_studied(given, study)
        return _table(_on_ac(data, studied), f"{int(data.get('snapshots_in_horizon', data.time.size)):,} snapshots")
    if study["problem"] not in DC_OPERATIONS:
        problems = listing([*DC_OPERATIONS, "optimal_power_flow"], 9)
        raise InputError(
            f"A result of {study['problem']} has no statistics, which are for {problems}. Use to_frames()."
        )
    return comparison_table(Comparison.of(data, given, study), losses)


def comparison_table(comparison: Comparison, losses: Losses | None) -> pd.DataFrame:
    span, after = comparison.span, comparison.totals(comparison.after)
    before = {} if comparison.before is None else comparison.totals(comparison.before)
    rows = {name: (before.get(name, (np.nan,))[0], value, unit) for name, (value, unit) in after.items()}
    if losses:
        rows["losses on AC"] = losses[0] / span.weight, losses[1] / span.weight, "MWh"
    return _table(rows, f"a mean period of {span.in_hours}" if span.periods else span.in_hours)


def losses_of(data: xr.Dataset, network: xr.Dataset) -> Losses:
    """Those of an AC optimal power flow."""
    if "losses_with" in data:
        return float(data.losses_with - data.losses_change), float(data.losses_with)
    is_whole = int(data.get("snapshots_in_horizon", data.time.size)) == data.time.size
    return np.nan, float((data.losses * quantities.weight(network)).sum(skipna=False)) if is_whole else np.nan


def _on_ac(data: xr.Dataset, network: xr.Dataset) -> dict[str, tuple[float, float, str]]:
    rows = {"losses on AC": (*losses_of(data, network), "MWh")}
    if "snapshots_in_horizon" in data:  # which may be a sample, whose cost is not the horizon's
        return rows
    return {"operating cost": (float(data.objective_without_devices), float(data.objective), "currency"), **rows}


def _table(rows: Mapping[str, tuple[float, float, str]], period: str) -> pd.DataFrame:
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="statistic"), ["before", "after", "unit"])
    table.insert(2, "change", table.after - table.before)
    return table.assign(period=period)
