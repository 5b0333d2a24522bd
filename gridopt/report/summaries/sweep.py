"""The summary of a sweep: how many points were solved, and a row for each."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import counted, listing
from gridopt.io.sweep_file import SOLVED
from gridopt.report.summaries.parts import Summary, percent

MOST_ROWS, MOST_REASONS = 40, 5
_HEADLINES = ("total_saving", "saving", "loadability", "objective", "congestion", "energy_not_served")


def numbers_by_point(data: xr.Dataset) -> list[str]:
    return [str(name) for name, values in data.items() if values.dims == data.status.dims and values.dtype.kind == "f"]


def headline_variables(data: xr.Dataset) -> list[str]:
    """The telling ones, from the most."""
    return [name for name in _HEADLINES if name in numbers_by_point(data) and data[name].fillna(0).any()]


def point_name(data: xr.Dataset, dims: Mapping[str, str], position: Iterable[Any]) -> str:
    return ", ".join(f"{key} = {data[dim].values[at]}" for (key, dim), at in zip(dims.items(), position, strict=True))


def sweep_summary(data: xr.Dataset, dims: Mapping[str, str]) -> Summary:
    status = data.status.values
    solved, shown = np.isin(status, SOLVED), headline_variables(data) + ["gap"] * bool(data.gap.fillna(0).any())
    table = data[[*shown, "status"]].to_dataframe(list(dims.values())).reset_index()[[*dims.values(), *shown, "status"]]
    for name in shown:
        table[name] = table[name].map("{:.4%}".format if name == "gap" else _number, na_action="ignore").fillna("")
    reasons = [
        {"point": point_name(data, dims, row), "reason": " ".join(str(data.reason[tuple(row)].values).split("\n")[:2])}
        for row in np.argwhere(~solved)[:MOST_REASONS]
    ]
    return Summary(
        f"Sweep of {data.attrs['problem']} over {listing(dims)}",
        f"{solved.sum():,} of {counted(status.size, 'point')} solved",
        _answer(data, dims, solved),
        {},
        [
            (f"The first {MOST_ROWS} points:" * (len(table) > MOST_ROWS), table[:MOST_ROWS]),
            ("Without a solution:", pd.DataFrame(reasons)),
        ],
    )


def _number(value: float) -> str:
    return f"{value:,.6g}" if abs(value) < 100 else f"{value:,.2f}"


def _answer(data: xr.Dataset, dims: Mapping[str, str], solved: np.ndarray) -> str:
    if not solved.any():
        return "No point has a solution."
    gaps, names = data.gap.values[solved], headline_variables(data)
    proof = f"each is proven to within {percent(gaps.max())}" if np.isfinite(gaps).all() else "not all have a bound"
    count = f"{solved.sum():,} of {counted(solved.size, 'point')} solved, and {proof}."
    if not names:
        return count
    values = data[names[0]].values
    least, most = (
        f"{_number(values.flat[at])} (at {point_name(data, dims, np.unravel_index(at, values.shape))})"
        for at in (np.nanargmin(values), np.nanargmax(values))
    )
    span = f"is {least}" if least == most else f"runs from {least} to {most}"
    return f"The {names[0].replace('_', ' ')} {span}; {count}"
