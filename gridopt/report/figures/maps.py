"""What all maps share: where the buses and lines lie, and the marks on them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from gridopt.errors import counted
from gridopt.network import topology
from gridopt.report.figures.positions import positions
from gridopt.report.figures.style import INK, MARKERS, SMALL, YELLOW, plain

MAX_BUS_NAMES, MAX_DEVICE_NAMES = 40, 15
# About the size of a printer's point, over the radius of the grid.
_POINT = 1 / 190

Entries = list[tuple[Artist, str]]  # of a legend


class Map:
    """Places are complex numbers: `at` has each bus's, and `ends` those of each line's two ends."""

    def __init__(self, ax: Axes, network: xr.Dataset) -> None:
        self._ax, self._network = ax, network
        self.at, self._aspect = positions(network)
        self.ends = _side_by_side(self.at, np.column_stack(topology.line_ends(network)))
        self.width = float(np.clip(14 / np.sqrt(self.at.size), 0.45, 1.8))

    def draw_links(self) -> Entries:
        network = self._network
        if not network.sizes["link"]:
            return []
        buses = np.column_stack([topology.bus_positions(network, network[f"link_bus{end}"]) for end in (0, 1)])
        return [draw_lines(self._ax, self.at[buses], "link", color=INK, linewidth=self.width / 2, linestyle="dashed")]

    def draw_buses(self, **style: Any) -> None:
        style = style or {"s": (1.8 * self.width) ** 2, "color": INK, "linewidths": 0}
        self._ax.scatter(self.at.real, self.at.imag, zorder=3, **style)
        if self.at.size <= MAX_BUS_NAMES:
            for name, point in zip(self._network.bus.values, self.at, strict=True):
                _name(self._ax, plain(name), point, 4 + 4j, color="#555555")

    def mark(
        self, on_lines: dict[str, np.ndarray], at_buses: dict[str, np.ndarray] | None = None, colour: str = YELLOW
    ) -> Entries:
        """Each kind has a truth value for each line, or for each bus."""
        entries = _draw_marks(self._ax, self.ends.mean(axis=1), on_lines, self._network.line.values, "line", 0, colour)
        return entries + _draw_marks(
            self._ax, self.at, at_buses or {}, self._network.bus.values, "site", len(on_lines), colour
        )

    def finish(self, title: str, entries: Entries) -> None:
        self._ax.set_aspect(self._aspect, adjustable="datalim")
        self._ax.set_axis_off()
        self._ax.set_title(title, loc="left")
        if entries:
            below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "frameon": False}
            self._ax.legend(*zip(*entries, strict=True), ncols=3, fontsize=SMALL, **below)


def _side_by_side(at: np.ndarray, buses: np.ndarray) -> np.ndarray:
    """The ends of each line, with parallel ones moved apart."""
    pairs = pd.DataFrame(np.sort(buses, axis=1))
    groups, across = pairs.groupby([0, 1]), 1j * np.sign(at[pairs[1]] - at[pairs[0]])
    place = (groups.cumcount() - (groups[0].transform("size") - 1) / 2).to_numpy()
    step = min(4, 60 / np.sqrt(at.size)) * _POINT * np.abs(at - at.mean()).max()
    return at[buses] + (step * place * across)[:, None]


def draw_lines(ax: Axes, ends: np.ndarray, label: str, **style: Any) -> tuple[Artist, str]:
    ax.add_collection(LineCollection(segments(ends), **style))
    return Line2D([], [], **style), f"{label}: {len(ends):,}"


def segments(ends: np.ndarray) -> list[np.ndarray]:
    return list(np.stack([ends.real, ends.imag], axis=-1))


def _draw_marks(
    ax: Axes, middles: np.ndarray, sites: dict[str, np.ndarray], names: np.ndarray, noun: str, first: int, colour: str
) -> list[tuple[Artist, str]]:
    equipped = np.flatnonzero(np.any(list(sites.values()), axis=0)) if sites else np.array([], dtype=int)
    is_few, entries = equipped.size <= MAX_DEVICE_NAMES, list[tuple[Artist, str]]()
    for number, (kind, members) in enumerate(sites.items()):
        marks = ax.scatter(
            middles[members].real,
            middles[members].imag,
            s=(45 if is_few else 14) * (1 + 0.9 * (len(sites) - 1 - number)),  # kinds that share a line nest
            marker=MARKERS[(first + number + 2) % len(MARKERS)],
            color=colour,
            edgecolors=INK,
            linewidths=0.7,
            zorder=4,
        )
        entries.append((marks, f"{plain(kind)}: {counted(int(members.sum()), noun)}"))
    taken, unit = list(middles[equipped]), _POINT * np.abs(middles - middles.mean()).max() if equipped.size else 0
    for line in equipped if is_few else ():
        # Each name goes into the corner that is farthest from the other marks and names.
        half = 2.5 * len(name := plain(names[line]))
        corners = np.array([across * (half + 6) + up * 9j for up in (-1, 1, -2.2, 2.2) for across in (1, -1)])
        apart = (middles[line] + unit * corners)[:, None] - np.array(taken)
        clearance = np.maximum(np.abs(apart.real) / (half + 6), np.abs(apart.imag) / 9).min(axis=1)
        corner = corners[np.minimum(clearance, unit).argmax()]
        _name(ax, name, middles[line], corner, fontweight="bold", ha="center", va="center")
        taken += [middles[line] + unit * (corner + share * half) for share in (-1, 0, 1)]
    return entries


def _name(ax: Axes, name: str, point: complex, offset: complex, **style: Any) -> None:
    backing = {"boxstyle": "round,pad=0.1", "facecolor": "white", "alpha": 0.7, "linewidth": 0}
    place = (point.real, point.imag), (offset.real, offset.imag)
    ax.annotate(name, *place, textcoords="offset points", fontsize=SMALL, zorder=3.5, bbox=backing, **style)
