"""The key `contingencies`, and what can be wrong with it on a given network."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, model_validator

from gridopt.errors import Faults, did_you_mean, listing
from gridopt.io.contingencies import read_contingencies
from gridopt.network import topology
from gridopt.network.hints import require_lines
from gridopt.network.links import ports
from gridopt.network.outages import ALL_SINGLE, ELEMENTS, Outage, Shares, outages_of, redispatch_limits
from gridopt.network.quantities import SNAPSHOT
from gridopt.options.common import Lines
from gridopt.validated import Validated, line_names

Entries = str | Sequence[str | Mapping[str, Any]]
_REMEDY = "Set redispatch, the share of p_nom by which each generator may move after an outage, or remove that outage."


class _Table(Validated):
    name: str | None = Field(None, description="name of the contingency")
    lines: Lines | None = Field(None, description="list of lines that are lost")
    generators: Lines | None = Field(None, description="list of generators that are lost")
    links: Lines | None = Field(None, description="list of links that are lost")

    @model_validator(mode="after")
    def _loses_something(self) -> Self:
        if not (self.lines or self.generators or self.links):
            raise ValueError('Nothing is lost in it. Give "lines", "generators" or "links".')
        return self


def from_file(given: Any, data: xr.Dataset | None) -> Any:
    """A table is read at once, so that a result holds its whole study. Anything else stays as it is."""
    if isinstance(given, os.PathLike | pd.DataFrame) or (isinstance(given, str) and given.lower().endswith(".csv")):
        elements = [name for dim in ELEMENTS.values() for name in data.indexes[dim]] if data is not None else []
        return read_contingencies(given, elements)
    return given


def parse_contingencies(given: Any) -> Entries | None:
    """Lines and tables."""
    if given is None or (isinstance(given, str) and given.lower() == ALL_SINGLE):
        return given and ALL_SINGLE
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping) and getattr(given, "ndim", 1) > 0
    faults, entries = Faults(), list[Any]()
    for number, entry in enumerate(given if is_list else [given], start=1):
        if isinstance(entry, list | tuple):
            entry = {"lines": entry}
        if isinstance(entry, Mapping):
            with faults.gather(f"Contingency {number}: "):
                table = _Table(**{str(key): value for key, value in entry.items()})
                entries.append(table.model_dump(mode="json", exclude_none=True))
        else:
            entries += [ALL_SINGLE if name.lower() == ALL_SINGLE else name for name in line_names([entry])]
    faults.raise_if_any()
    return tuple(entries)


def inspect_contingencies(data: xr.Dataset, entries: Entries, redispatch: Shares, faults: Faults) -> None:
    before = len(faults.found)
    lines = () if isinstance(entries, str) else [each for each in entries if isinstance(each, str)]
    require_lines(data, "contingencies", [line for line in lines if line != ALL_SINGLE], faults)
    outages = outages_of(data, entries)
    for outage in outages:
        _require_elements(data, outage, faults)
    for name, count in Counter(outage.name for outage in outages).items():
        if count > 1:
            faults.add(f'contingencies: {count} different ones are named "{name}". Give each a name of its own.')
    carriers = sorted(set(data.generator_carrier.values))
    for carrier in redispatch.keys() - carriers if isinstance(redispatch, Mapping) else ():
        hint = did_you_mean(carrier, carriers, f"The carriers are {listing(carriers)}.")
        faults.add(f'redispatch: no generator has the carrier "{carrier}".{hint}')
    if len(faults.found) == before:
        _require_balance(data, outages, redispatch, faults)


def _require_elements(data: xr.Dataset, outage: Outage, faults: Faults) -> None:
    place = f'contingencies, "{outage.name}"'
    require_lines(data, place, outage.lines, faults)
    for dim, names in (("generator", outage.generators), ("link", outage.links)):
        for name in (name for name in names if name not in data.indexes[dim]):
            faults.add(f'{place}: the network has no {dim} "{name}" in service.{did_you_mean(name, data.indexes[dim])}')


def _require_balance(data: xr.Dataset, outages: Sequence[Outage], redispatch: Shares, faults: Faults) -> None:
    """An outage that upsets the balance of an island needs a generator there that can move."""
    island, moves = topology.islands(data), redispatch_limits(data, redispatch).any(SNAPSHOT).values
    generators, of_generator = data.indexes["generator"], island[topology.bus_positions(data, data.generator_bus)]
    upset_by_link = _upset_islands(data, island) if any(outage.links for outage in outages) else {}
    for outage in (outage for outage in outages if outage.generators or outage.links):
        is_lost = generators.isin(outage.generators)
        upset = {*of_generator[is_lost], *(each for link in outage.links for each in upset_by_link[link])}
        if upset - set(of_generator[moves & ~is_lost]):
            faults.add(f'contingencies: no generator may make up for the loss of "{outage.name}". {_REMEDY}')
    if not moves.any() and (cuts := topology.splitting(data, [outage.lines for outage in outages])):
        lost = (f"line {listing(outages[number].lines)}" for number in cuts)
        faults.add(f"contingencies: the loss of {listing(lost, quote='')} splits the grid. {_REMEDY}")


def _upset_islands(data: xr.Dataset, island: np.ndarray) -> dict[str, np.ndarray]:
    """By link: the islands into which it feeds, or from which it draws, on balance."""
    net = np.zeros((data.sizes["link"], island.max() + 1, data.sizes["scenario"] * data.sizes["time"]))
    for port in ports(data):
        is_plain = port.departure is None and not port.curves
        efficiency = port.efficiency.values.reshape(-1, port.links.size).T if is_plain else np.nan
        net[port.links, island[topology.bus_positions(data, port.bus)]] += efficiency
    return {link: np.flatnonzero(own.any(axis=1)) for link, own in zip(data.link.values, net, strict=True)}
