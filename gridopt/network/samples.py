"""The part of the horizon that the key `snapshots` selects, and the share of the whole that it bears."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import InputError, counted
from gridopt.network.attributes import values_of
from gridopt.network.periods import (
    has_periods,
    period_positions,
    period_weights,
    reduced_by_period,
    without_empty_periods,
)
from gridopt.network.quantities import snapshot_name

# The attribute of a sample that is spread evenly. It holds the hours of the range that the sample was drawn from.
SAMPLED_HOURS = "sampled_hours"
# An even sample has at least one run for each season, and misses no longer stretch of the day than so many hours.
MIN_RUNS, MAX_UNSEEN_HOURS = 4, 6
# Weekends are two sevenths of the year. An even sample has from one to three sevenths.
SATURDAY, WEEKEND_SHARES = 5, (1 / 7, 3 / 7)


def selected_positions(data: xr.Dataset, keys: Mapping[str, Any]) -> np.ndarray:
    """The first `run` snapshots of every `step`, from `start` to `stop`."""
    within = _range(data, keys)
    return within[np.arange(within.size) % (keys.get("step") or 1) < (keys.get("run") or 1)]


def with_selected_snapshots(data: xr.Dataset, keys: Mapping[str, Any]) -> xr.Dataset:
    within = _range(data, keys)
    positions = selected_positions(data, keys)
    # A slice selects without copying.
    part = data.isel(time=positions if keys.get("run") else slice(within[0], within[-1] + 1, keys.get("step")))
    if keys.get("run"):
        part = _in_runs(part, (positions - within[0]) // keys["step"])
    if keys.get("prorate", True) and positions.size < data.sizes["time"]:
        part = _prorated(part, data)
    if positions.size < within.size and _is_even(part, runs=-(-within.size // keys["step"])):
        periods = np.unique(data.time_period.values[within]).size if has_periods(data) else 1
        part = part.assign_attrs({SAMPLED_HOURS: float(data.time_weight.values[within].sum()) / periods})
    return without_empty_periods(part)


def _in_runs(part: xr.Dataset, run: np.ndarray) -> xr.Dataset:
    """Storage is cyclic within each run. Nothing is known of the energy that it has between the runs."""
    is_cyclic = xr.ones_like(part.storage_e_cyclic)
    part = part.assign(time_run=("time", 1.0 * run), storage_e_cyclic=is_cyclic)
    return part.assign(storage_e_cyclic_per_period=is_cyclic) if has_periods(part) else part


def _prorated(part: xr.Dataset, whole: xr.Dataset) -> xr.Dataset:
    """Capital costs and limits on totals are stated for the whole horizon, so a part bears its share of the weight."""
    hours, selected = (reduced_by_period(each, each.time_weight, "sum").to_series() for each in (whole, part))
    years = period_weights(whole, "years").values

    def share(factors: np.ndarray) -> float:
        """Of a sum over the periods, each with its factor."""
        total = float(factors @ hours)
        return float(factors @ selected) / total if total else part.sizes["time"] / whole.sizes["time"]

    shares = {
        "scenario_co2": share(years),
        "generator_e_sum": share(np.ones(years.size)),
    }
    changes = {}
    for end in ("min", "max"):
        for stem, factor in shares.items():
            if f"{stem}_{end}" in part:
                changes[f"{stem}_{end}"] = _share_of_limit(part[f"{stem}_{end}"], factor)
        if f"constraint_{end}" in part:
            periods = values_of(part, "constraint_period")
            factors = [share(years if np.isnan(period) else hours.index == period) for period in periods.values]
            changes[f"constraint_{end}"] = _share_of_limit(part[f"constraint_{end}"], periods.copy(data=factors))
    of_period = np.array([share(hours.index == period) for period in hours.index])
    changes["time_share"] = values_of(part, "time_share") * of_period[period_positions(part)]
    return part.assign(changes)


def _share_of_limit(limit: xr.DataArray, share: xr.DataArray | float) -> xr.DataArray:
    return (limit * share).where(np.isfinite(limit), limit).assign_attrs(limit.attrs)


def _is_even(part: xr.Dataset, runs: int) -> bool:
    """A step of whole days sees the same hours of every day, and one of whole weeks the same days of every week."""
    time = part.indexes["time"]
    if runs < MIN_RUNS or time.dtype.kind != "M":
        return runs >= MIN_RUNS
    seen = np.unique(time.hour)
    unseen = np.diff(seen, append=seen[0] + 24) - part.time_weight.values.mean()
    return bool(unseen.max() <= MAX_UNSEEN_HOURS and _has_weekends_in_proportion(time))


def _has_weekends_in_proportion(time: pd.DatetimeIndex) -> bool:
    share = (time.day_of_week >= SATURDAY).mean()
    return bool(WEEKEND_SHARES[0] <= share <= WEEKEND_SHARES[1])


def _range(data: xr.Dataset, keys: Mapping[str, Any]) -> np.ndarray:
    """Integers are a Python slice of positions. Dates and other labels are inclusive, as in pandas."""
    start, stop = keys.get("start"), keys.get("stop")
    if isinstance(start, str):
        start = int(_positions_within(data, "start", start)[0])
    if isinstance(stop, str):
        stop = int(_positions_within(data, "stop", stop)[-1]) + 1
    within = np.arange(data.sizes["time"])[start:stop]
    if not within.size:
        raise InputError(f"snapshots selects nothing. {_horizon(data)} Give a start that comes before the stop.")
    return within


def _positions_within(data: xr.Dataset, end: str, label: str) -> np.ndarray:
    """The positions of the snapshots that this `end` of a range admits. A day or a month counts as a whole."""
    time = data.indexes["time"]
    if time.dtype.kind != "M":
        admitted = np.asarray(time.astype(str) == label)
    else:
        first, last = _span_of(label, end)
        admitted = time >= first if end == "start" else time <= last
    if not admitted.any():
        raise InputError(f'snapshots: no snapshot fits {end} = "{label}". {_horizon(data)} Give one of those.')
    return np.flatnonzero(admitted)


def _span_of(date: str, end: str) -> tuple[pd.Timestamp, pd.Timestamp]:
    try:
        if not re.match(r"\d{4}(-\d\d?|$)", date):  # in other forms, day and month could be swapped
            raise ValueError(date)
        if (moment := pd.Timestamp(date)).tzinfo:
            return moment.tz_convert(None), moment.tz_convert(None)
        period = pd.Period(date)
        return period.start_time, period.end_time
    except ValueError:
        raise InputError(
            f'snapshots: {end} is "{date}", which is no date. Write it like "2030-03-13" or "2030-03-13 08:00", or '
            "give a position without quotes."
        ) from None


def _horizon(data: xr.Dataset) -> str:
    first, last = (snapshot_name(label) for label in data.time.values[[0, -1]])
    return f'The network has {counted(data.sizes["time"], "snapshot")}, from "{first}" to "{last}".'
