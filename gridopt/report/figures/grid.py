"""The grid with its loadings and devices, and the buses' voltages."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D

from gridopt.errors import counted
from gridopt.network import topology
from gridopt.network.outages import BINDING
from gridopt.network.quantities import SNAPSHOT
from gridopt.report.figures.positions import positions
from gridopt.report.figures.style import (
    BLUE,
    GREY,
    INK,
    MARKERS,
    ORANGE,
    RED,
    SMALL,
    YELLOW,
    colour_bar,
    finish,
    legend,
    name_ticks,
    plain,
    titled,
)
from gridopt.report.loadings import device_sites, peak_loading

# A line this near its rating is at it.
AT_RATING = 1e-4
MAX_BUS_NAMES, MAX_DEVICE_NAMES = 40, 15
_LOADING = ListedColormap(colormaps["Blues"](np.linspace(0.25, 1, 64)))
# About the size of a printer's point, over the radius of the grid.
_POINT = 1 / 190


def grid(ax: Axes, data: xr.Dataset, network: xr.Dataset, before: bool) -> None:
    at, aspect = positions(network)
    ends = _side_by_side(at, np.column_stack(topology.line_ends(network)))
    width = float(np.clip(14 / np.sqrt(at.size), 0.45, 1.8))
    entries = _draw_lines(ax, ends, peak_loading(data, network, before), width)
    if network.sizes["link"]:
        links = at[np.column_stack([topology.bus_positions(network, network[f"link_bus{end}"]) for end in (0, 1)])]
        entries.append(_draw(ax, links, "link", color=INK, linewidth=width / 2, linestyle="dashed"))
    ax.scatter(at.real, at.imag, s=(1.8 * width) ** 2, color=INK, linewidths=0, zorder=3)
    for name, point in zip(network.bus.values, at, strict=True) if at.size <= MAX_BUS_NAMES else ():
        _name(ax, plain(name), point, 3 + 3j, color="#555555")
    if "outage_loading" in data and not before:
        full = np.unique(data.outage_worst_line.values[data.outage_loading.values >= BINDING])
        if full.size:
            entries.append(
                _draw(
                    ax, ends[full], "full after an outage", color=ORANGE, linewidth=3 * width + 2, alpha=0.5, zorder=0
                )
            )
    if not before:
        entries += _draw_devices(ax, ends.mean(axis=1), device_sites(data), network.line.values)
    several = data.sizes["scenario"] * data.sizes["time"] > 1 or "set_point" in data.dims
    meaning = "peak loading" if several else "loading"
    colour_bar(ax, ScalarMappable(Normalize(0, 100), _LOADING), f"{meaning} (% of the rating)")
    ax.set_aspect(aspect, adjustable="datalim")
    ax.set_axis_off()
    title = "The grid without devices" if before else "The grid"
    if "outage_loading" in data:
        title += ", before any outage"
    ax.set_title(titled(title, data), loc="left")
    if entries:
        ax.legend(
            *zip(*entries, strict=True),
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=3 if len(entries) > 4 else 4,
            frameon=False,
            fontsize=SMALL,
        )


def _side_by_side(at: np.ndarray, buses: np.ndarray) -> np.ndarray:
    """The ends of each line, with parallel ones moved apart."""
    pairs = pd.DataFrame(np.sort(buses, axis=1))
    groups, across = pairs.groupby([0, 1]), 1j * np.sign(at[pairs[1]] - at[pairs[0]])
    place = (groups.cumcount() - (groups[0].transform("size") - 1) / 2).to_numpy()
    step = min(4, 60 / np.sqrt(at.size)) * _POINT * np.abs(at - at.mean()).max()
    return at[buses] + (step * place * across)[:, None]


def _draw(ax: Axes, ends: np.ndarray, label: str, **style: Any) -> tuple[Artist, str]:
    ax.add_collection(LineCollection(_segments(ends), **style))
    return Line2D([], [], **style), f"{label}: {len(ends):,}"


def _segments(ends: np.ndarray) -> list[np.ndarray]:
    return list(np.stack([ends.real, ends.imag], axis=-1))


def _draw_lines(ax: Axes, ends: np.ndarray, loading: np.ndarray, width: float) -> list[tuple[Artist, str]]:
    """Width repeats what colour says, and fuller lines lie on top."""
    free = np.flatnonzero(loading < 1 - AT_RATING)
    free = free[np.argsort(loading[free])]
    widths = width * (0.6 + loading[free])
    ax.add_collection(LineCollection(_segments(ends[free]), colors=_LOADING(loading[free]), linewidths=widths))
    classes = {
        "unrated": (np.isnan(loading), {"color": GREY, "linewidth": 0.6 * width, "linestyle": "dotted"}),
        "at the rating": (np.abs(loading - 1) <= AT_RATING, {"color": RED, "linewidth": 1.5 * width + 1}),
        "overloaded": (loading > 1 + AT_RATING, {"color": "#7A1F00", "linewidth": 1.5 * width + 2.5}),
    }
    return [_draw(ax, ends[members], label, **style) for label, (members, style) in classes.items() if members.any()]


def _draw_devices(
    ax: Axes, middles: np.ndarray, sites: dict[str, np.ndarray], names: np.ndarray
) -> list[tuple[Artist, str]]:
    equipped = np.flatnonzero(np.any(list(sites.values()), axis=0)) if sites else np.array([], dtype=int)
    is_few, entries = equipped.size <= MAX_DEVICE_NAMES, list[tuple[Artist, str]]()
    for number, (kind, members) in enumerate(sites.items()):
        marks = ax.scatter(
            middles[members].real,
            middles[members].imag,
            s=(45 if is_few else 14) * (1 + 0.9 * (len(sites) - 1 - number)),  # kinds that share a line nest
            marker=MARKERS[(number + 2) % len(MARKERS)],
            color=YELLOW,
            edgecolors=INK,
            linewidths=0.7,
            zorder=4,
        )
        entries.append((marks, f"{plain(kind)}: {counted(int(members.sum()), 'line')}"))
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


def voltages(ax: Axes, data: xr.Dataset, network: xr.Dataset) -> None:
    lowest, highest = data.v_mag.min(SNAPSHOT).values, data.v_mag.max(SNAPSHOT).values
    order, rank = np.argsort(lowest), np.arange(lowest.size)
    entries: list[tuple[Artist, str]] = [(ax.plot(rank, lowest[order], ".", color=BLUE, markersize=4)[0], "voltage")]
    if (highest > lowest).any():
        entries = [
            (entries[0][0], "lowest"),
            (ax.plot(rank, highest[order], "+", color=RED, markersize=4)[0], "highest"),
        ]
    for limit in (network.bus_v_mag_pu_min.values[order], network.bus_v_mag_pu_max.values[order]):
        if (given := (limit > 0) & np.isfinite(limit)).any():
            line = ax.step(rank, np.where(given, limit, np.nan), "--", where="mid", color=GREY, linewidth=1)[0]
            if entries[-1][1] != "limits":
                entries.append((line, "limits"))
    if order.size <= MAX_DEVICE_NAMES:
        name_ticks(ax.xaxis, [plain(name) for name in network.bus.values[order]], order.size)
    legend(ax, entries)
    finish(ax, "Voltages", "buses, from the lowest voltage to the highest", "voltage (pu)")
