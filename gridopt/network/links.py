"""The ports of links: which bus gets how much of the flow, and when."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridopt.network import quantities
from gridopt.network.attributes import MORE_PORTS, uses, values_of
from gridopt.network.chronology import runs_of
from gridopt.network.curves import Curves, curves_of


@dataclass(frozen=True)
class Port:
    """One port of the links that have it. Its bus gets efficiency · flow, or the value of a curve of the flow."""

    links: np.ndarray  # their positions
    bus: xr.DataArray
    efficiency: xr.DataArray  # over (scenario, time, link); 0 where a curve replaces it
    attribute: str  # the name of that efficiency
    departure: np.ndarray | None  # with delays, over (time, link): when what arrives has left; −1 if nothing arrives
    curves: Curves | None


def _suffix(port: int) -> str:
    return "" if port == 1 else str(port)


def ports(data: xr.Dataset) -> list[Port]:
    """Port 0 draws the flow, with the efficiency −1 unless the link is a process."""
    found = []
    for number in (0, 1, *(number for number in MORE_PORTS if uses(data, f"link_bus{number}"))):
        links, attribute = np.flatnonzero(data[f"link_bus{number}"].values != ""), f"efficiency{_suffix(number)}"
        efficiency = values_of(data, f"link_{attribute}")
        if curves := curves_of(data.isel(link=links) if "curve" in data.dims else data, "link", attribute):
            efficiency = efficiency.where(~data.link.isin(curves.width.link), 0)
        efficiency = quantities.over_snapshots(data, efficiency, "link")[..., links]
        departure = _departures(data, number)[:, links] if uses(data, f"link_delay{_suffix(number)}") else None
        found.append(Port(links, data[f"link_bus{number}"][links], efficiency, attribute, departure, curves))
    return found


def has_delays(data: xr.Dataset) -> bool:
    return any(uses(data, str(key)) for key in data.data_vars if str(key).startswith("link_delay"))


def _departures(data: xr.Dataset, port: int) -> np.ndarray:
    """Time passes with the weights of generators. The flow left in the snapshot in which the delay began."""
    delay, is_cyclic = (values_of(data, f"link_{name}{_suffix(port)}").values for name in ("delay", "cyclic_delay"))
    departures = []
    for run in runs_of(data):
        hours = data.time_weight_generators.values[run]
        begins = hours.cumsum() - hours
        left = begins[:, None] - delay
        left = np.where(is_cyclic, left % (hours.sum() or 1.0), left)
        within_run = np.searchsorted(begins, left, side="right") - 1
        departures.append(np.where(delay > 0, np.where(within_run < 0, -1, run[within_run]), run[:, None]))
    return np.vstack(departures)


def link_injections(data: xr.Dataset, flow: xr.DataArray) -> list[tuple[xr.DataArray, xr.DataArray]]:
    """For each port, the MW that a `flow` over (scenario, time, link) feeds in, and the buses."""
    injections = []
    for port in ports(data):
        sent = flow[..., port.links]
        if port.departure is not None:
            sent = sent.copy(data=np.take_along_axis(sent.values, port.departure[None], axis=1) * (port.departure >= 0))
        power = sent * port.efficiency
        if port.curves:
            power[..., port.curves.members] += port.curves.at(sent[..., port.curves.members])
        injections.append((power, port.bus))
    return injections
