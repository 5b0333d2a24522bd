"""The outages that a study guards against, and the ratings that hold after one."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridopt.network import quantities, topology

ALL_SINGLE = "n-1"

# A line that gains less than this share of a lost line's flow does not notice its loss.
UNNOTICED = 1e-7
# An outage binds if it loads one of the others this much.
BINDING = 1 - 1e-6

# Where a plan changes ratings, this variable keeps the ratio that a table of emergency ratings gives each line.
EMERGENCY_FACTOR = "line_emergency_factor"

Rating = float | Mapping[str, float]  # a factor on every rating, or some lines' own in MW


@dataclass(frozen=True)
class Contingencies:
    lines: tuple[str, ...]
    emergency_rating: Rating
    corrective: bool


def outage_lines(data: xr.Dataset, contingencies: str | tuple[str, ...] | list[str]) -> tuple[str, ...]:
    """In the network's order. "n-1" is every line whose loss does not split an island."""
    wanted = (
        topology.series_groups(data) > 0 if contingencies == ALL_SINGLE else data.indexes["line"].isin(contingencies)
    )
    return tuple(data.line.values[wanted])


def emergency_ratings(data: xr.Dataset, given: Rating) -> xr.DataArray:
    """MW over (scenario, time, line)."""
    rating = quantities.rating(data)
    if not isinstance(given, Mapping):
        return rating * given
    own = np.array([given.get(line, np.nan) for line in data.line.values])
    tabled = rating.copy(data=np.where(np.isnan(own), rating, own))
    if EMERGENCY_FACTOR not in data:
        return tabled
    factor = quantities.over_snapshots(data, data[EMERGENCY_FACTOR], "line")
    return (rating * factor).where(factor > 0, tabled)


def emergency_factors(data: xr.Dataset, given: Rating) -> xr.DataArray:
    """Over (scenario, time, line): the MW of emergency rating that one more MW of rating brings."""
    if not isinstance(given, Mapping):
        return quantities.over_snapshots(data, float(given), "line")
    if EMERGENCY_FACTOR in data:
        factor = quantities.over_snapshots(data, data[EMERGENCY_FACTOR], "line")
        return factor.where(factor > 0, 1.0 * ~data.line.isin(list(given)))
    rating = quantities.rating(data)
    factor = emergency_ratings(data, given) / rating.where((rating > 0) & (rating < np.inf))
    return factor.fillna(1.0 * ~data.line.isin(list(given)))
