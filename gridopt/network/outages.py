"""The outages that a study guards against, and the ratings that hold after one."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.names import LIST_SEPARATOR
from gridopt.network import quantities, topology
from gridopt.network.attributes import values_of

ALL_SINGLE = "n-1"

# A line that gains less than this share of a lost line's flow does not notice its loss.
UNNOTICED = 1e-7
# An outage binds if it loads one of the others this much.
BINDING = 1 - 1e-6

# Where a plan changes ratings, this variable keeps the ratio that a table of emergency ratings gives each line.
EMERGENCY_FACTOR = "line_emergency_factor"

Rating = float | Mapping[str, float]  # a factor on every rating, or some lines' own in MW
Shares = float | Mapping[str, float]  # one for all generators, or some by carrier
ELEMENTS = {"lines": "line", "generators": "generator", "links": "link"}  # each key of a table, and its dimension


@dataclass(frozen=True)
class Outage:
    """Elements that are lost together."""

    name: str
    lines: tuple[str, ...] = ()
    generators: tuple[str, ...] = ()
    links: tuple[str, ...] = ()
    circuits: tuple[str, ...] = ()  # the lines that lose one of their `num_parallel` circuits, and keep the others

    @classmethod
    def of_line(cls, line: str) -> Self:
        return cls(line, (line,))

    def joined(self, other: "Outage") -> "Outage":
        """With the elements of both."""
        elements = (dict.fromkeys([*getattr(self, key), *getattr(other, key)]) for key in (*ELEMENTS, "circuits"))
        return Outage(self.name, *map(tuple, elements))

    @classmethod
    def of_table(cls, data: xr.Dataset, table: Mapping[str, Any]) -> Self:
        """Without a name of its own, it is named after its elements."""
        elements = {key: _apart(table.get(key, ()), data.indexes[dim]) for key, dim in ELEMENTS.items()}
        names = [f"{ELEMENTS[key]} {name}" if key != "lines" else name for key in ELEMENTS for name in elements[key]]
        return cls(table.get("name") or " + ".join(names), **elements, circuits=tuple(table.get("circuits", ())))

    @property
    def struck_lines(self) -> tuple[str, ...]:
        """Those that it takes whole, and then those that lose one circuit."""
        return (*self.lines, *self.circuits)


def lost_shares(data: xr.Dataset, outages: Sequence[Outage]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How many lines each outage strikes; their positions; and the share of its circuits that each of them loses."""
    counts = np.array([len(outage.lines) + len(outage.circuits) for outage in outages], dtype=int)
    positions = data.indexes["line"].get_indexer([line for outage in outages for line in outage.struck_lines])
    is_whole = [
        slot < len(outage.lines) for outage, count in zip(outages, counts, strict=True) for slot in range(count)
    ]
    circuits = np.where(is_whole, 1.0, values_of(data, "line_num_parallel").values[positions])
    return counts, positions.astype(int), 1 / circuits


def _apart(cells: Iterable[str], known: pd.Index) -> tuple[str, ...]:
    """One cell of a file may list several elements."""
    lists = ([cell] if cell in known else LIST_SEPARATOR.split(cell) for cell in cells)
    return tuple(dict.fromkeys(name for names in lists for name in names if name))


@dataclass(frozen=True)
class Contingencies:
    outages: tuple[Outage, ...]
    emergency_rating: Rating
    corrective: bool
    redispatch: Shares = 0.0
    keeps_all_cases: bool = True  # whether a result states the loading of every case, and not only of those that bind

    @property
    def names(self) -> pd.Index:
        return pd.Index([outage.name for outage in self.outages], dtype=object, name="outage")

    @property
    def lines(self) -> list[str]:
        """All that any outage takes, in whole or in part."""
        return list(dict.fromkeys(line for outage in self.outages for line in outage.struck_lines))

    @property
    def redispatches(self) -> bool:
        return any(self.redispatch.values()) if isinstance(self.redispatch, Mapping) else self.redispatch > 0


def names_all_lines(contingencies: str | Sequence[Any]) -> bool:
    """Whether the key is "n-1", or has that among its entries."""
    return ALL_SINGLE in ([contingencies] if isinstance(contingencies, str) else contingencies)


def outages_of(data: xr.Dataset, contingencies: str | Sequence[str | Mapping[str, Any]]) -> tuple[Outage, ...]:
    """Single lines come first, in the network's order. A line that is named is lost whole.

    "n-1" takes one circuit of each line that has several, and each other line whose loss does not split an island.
    """
    entries = [contingencies] if isinstance(contingencies, str) else contingencies
    lines = data.indexes["line"]
    is_lost = lines.isin([entry for entry in entries if isinstance(entry, str)])
    loses_a_circuit = np.zeros(lines.size, dtype=bool)
    if names_all_lines(contingencies):
        loses_a_circuit = values_of(data, "line_num_parallel").values > 1
        is_lost |= (topology.series_groups(data) > 0) & ~loses_a_circuit
    singles = []
    for line, whole, in_part in zip(lines, is_lost, loses_a_circuit, strict=True):
        if whole:
            singles.append(Outage.of_line(line))
        if in_part:
            singles.append(Outage(f"{line} (one circuit)" if whole else line, circuits=(line,)))
    tables = (Outage.of_table(data, entry) for entry in entries if not isinstance(entry, str))
    return tuple(dict.fromkeys([*singles, *tables]))


def outages_within(part: xr.Dataset, whole: xr.Dataset, contingencies: Any) -> tuple[Outage, ...]:
    """For a network that lacks some members of the `whole`. An outage takes those of its elements that are there."""
    entries = [contingencies] if isinstance(contingencies, str) else contingencies
    singles = [entry for entry in entries if isinstance(entry, str)]
    trimmed = []
    for outage in outages_of(whole, [entry for entry in entries if not isinstance(entry, str)]):
        there = {
            key: tuple(filter(part.indexes[dim].__contains__, getattr(outage, key))) for key, dim in ELEMENTS.items()
        }
        trimmed += [Outage(outage.name, **there)] if any(there.values()) else []
    return (*outages_of(part, singles), *trimmed)


def circuit_outages(data: xr.Dataset, lines: Iterable[str]) -> list[Outage]:
    """For each of those lines, the loss of one of its circuits."""
    has_several = values_of(data, "line_num_parallel").to_series() > 1
    return [Outage(line, circuits=(line,)) if has_several[line] else Outage.of_line(line) for line in lines]


def whole_line_factors(data: xr.Dataset) -> np.ndarray:
    """By line: the flow that all its circuits would carry, for 1 MW on those that are left after the loss of one."""
    circuits = values_of(data, "line_num_parallel").values
    return np.asarray(np.divide(circuits, circuits - 1, out=np.ones(circuits.size), where=circuits > 1))


def redispatch_shares(data: xr.Dataset, given: Shares) -> xr.DataArray:
    carriers = data.generator_carrier
    shares = [given.get(carrier, 0.0) if isinstance(given, Mapping) else given for carrier in carriers.values]
    return carriers.copy(data=np.array(shares, dtype=float))


def redispatch_limits(data: xr.Dataset, given: Shares) -> xr.DataArray:
    """Over (scenario, time, generator): the MW by which each may move after an outage. A set point holds it still."""
    limit = quantities.share_of(redispatch_shares(data, given), data.generator_p_nom)
    return quantities.over_snapshots(data, limit.where(values_of(data, "generator_p_set").isnull(), 0), "generator")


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
