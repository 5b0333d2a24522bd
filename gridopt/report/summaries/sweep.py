"""The summary of a sweep: how many points were solved, and a row for each."""

from collections.abc import Iterable, Mapping
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import counted, listing
from gridopt.io.sweep_file import SOLVED
from gridopt.network.quantities import SNAPSHOT
from gridopt.report.summaries.parts import Summary, percent

MAX_ROWS, MAX_REASONS, MAX_CHOICES = 40, 5, 4
# The variables that hold a choice, each with the words for a site and its amount.
_CHOICES = {"built": "{1:g} × {0}", "placed": "{0}", "modules": "{1:g} on {0}", "size": "{1:g} MVA on {0}"}
_HEADLINES = (
    *("total_saving", "saving", "loadability", "objective", "congestion", "energy_not_served"),
    *("peak_loading", "lowest_voltage", "peak_losses"),
)


def numbers_by_point(data: xr.Dataset) -> xr.Dataset:
    """What is known as one number for each point."""
    dims = data.status.dims
    numbers = {str(name): each for name, each in data.items() if each.dims == dims and each.dtype.kind == "f"}
    if "v_mag" in data:
        extremes = {
            "peak_loading": data.loading.max(("line", *SNAPSHOT), keep_attrs=True),
            "lowest_voltage": data.v_mag.min(("bus", *SNAPSHOT), keep_attrs=True),
            "peak_losses": data.losses.sum("line", min_count=1, keep_attrs=True).max(SNAPSHOT, keep_attrs=True),
        }
        numbers |= extremes
    return xr.Dataset({name: each for name, each in numbers.items() if each.notnull().any()})


def headline_variables(numbers: xr.Dataset) -> list[str]:
    """The variables that say the most about a point, the most telling first."""
    return [name for name in _HEADLINES if name in numbers and numbers[name].fillna(0).any()]


def swept_value(value: Any) -> Any:
    """A large number, such as a price, gets its separators."""
    return f"{value:,.12g}" if isinstance(value, Real) and abs(float(value)) >= 1e5 else value


def point_name(data: xr.Dataset, dims: Mapping[str, str], position: Iterable[Any]) -> str:
    return ", ".join(
        f"{key} = {swept_value(data[dim].values[at])}" for (key, dim), at in zip(dims.items(), position, strict=True)
    )


def sweep_summary(data: xr.Dataset, dims: Mapping[str, str]) -> Summary:
    status = data.status.values
    solved, numbers = np.isin(status, SOLVED), numbers_by_point(data)
    shown = headline_variables(numbers)
    if data.gap.fillna(0).any():
        shown.append("gap")
    table = numbers[shown].assign(status=data.status).to_dataframe(list(dims.values()))
    table = table.reset_index()
    for dim in dims.values():
        table[dim] = table[dim].map(swept_value)
    for name in shown:
        table[name] = table[name].map("{:.4%}".format if name == "gap" else _number, na_action="ignore").fillna("")
    table.columns = [*dims, *(name.replace("_", " ") for name in table.columns[len(dims) :])]
    if choices := _choices(data, list(dims.values()), solved):
        table = table[:MAX_ROWS].assign(chosen=choices)
    reasons = [
        {"point": point_name(data, dims, row), "reason": " ".join(str(data.reason[tuple(row)].values).split("\n")[:2])}
        for row in np.argwhere(~solved)[:MAX_REASONS]
    ]
    return Summary(
        f"Sweep of {data.attrs['problem']} over {listing(dims)}",
        f"{solved.sum():,} of {counted(status.size, 'point')} solved",
        _answer(data, numbers, dims, solved),
        {},
        [
            (f"The first {MAX_ROWS} points:" if status.size > MAX_ROWS else "", table[:MAX_ROWS]),
            ("Without a solution:", pd.DataFrame(reasons)),
        ],
    )


def _choices(data: xr.Dataset, dims: list[str], solved: np.ndarray) -> list[str]:
    """What each of the first points builds or places. Empty for a problem that chooses nothing."""
    names = [name for name in _CHOICES if name in data and (name != "size" or "congestion" in data)]
    choices = []
    for position in islice(np.ndindex(solved.shape), MAX_ROWS) if names else ():
        chosen = []
        for name in names:
            amounts = data[name].isel(dict(zip(dims, position, strict=True)), drop=True).to_series()
            for label, amount in amounts[amounts > 0].items():
                site = " ".join(label) if isinstance(label, tuple) else label
                chosen.append(site if amount == 1 and name == "built" else _CHOICES[name].format(site, amount))
        choices.append((listing(chosen, MAX_CHOICES, quote="") or "nothing") if solved[position] else "")
    return choices


def _number(value: float) -> str:
    return f"{round(value, 9) + 0:,.6g}" if abs(value) < 100 else f"{value:,.2f}"


def _answer(data: xr.Dataset, numbers: xr.Dataset, dims: Mapping[str, str], solved: np.ndarray) -> str:
    if not solved.any():
        return "No point has a solution."
    gaps, names = data.gap.values[solved], headline_variables(numbers)
    proof = "not all have a bound"
    if np.isfinite(gaps).all():
        proof = f"no optimality gap exceeds {percent(gaps.max())}"
    count = f"{solved.sum():,} of {counted(solved.size, 'point')} solved"
    count += "." if data.attrs["problem"] == "power_flow" else f", and {proof}."
    if not names:
        return count
    values = numbers[names[0]].values
    lowest, highest = (
        f"{_number(values.flat[at])} (at {point_name(data, dims, np.unravel_index(at, values.shape))})"
        for at in (np.nanargmin(values), np.nanargmax(values))
    )
    span = f"is {lowest}" if lowest == highest else f"runs from {lowest} to {highest}"
    if names[0].endswith("saving") and (blank := int((solved & np.isnan(values)).sum())):
        span += f", and is unknown at {counted(blank, 'point')} with no solution without devices"
    return f"The {names[0].replace('_', ' ')} {span}; {count}"
