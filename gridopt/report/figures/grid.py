"""The grid with its loadings and devices, and the buses' voltages."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize

from gridopt.network.outages import BINDING
from gridopt.network.quantities import SNAPSHOT
from gridopt.report.figures.maps import Map, draw_lines, segments
from gridopt.report.figures.style import (
    BLUE,
    GREY,
    ORANGE,
    RED,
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
MAX_NAMED_BUSES = 15
_LOADING = ListedColormap(colormaps["Blues"](np.linspace(0.25, 1, 64)))


def grid(ax: Axes, data: xr.Dataset, network: xr.Dataset, before: bool) -> None:
    layout = Map(ax, network)
    ends, width = layout.ends, layout.width
    entries = _draw_loadings(ax, ends, peak_loading(data, network, before), width) + layout.draw_links()
    layout.draw_buses()
    if "outage_loading" in data and not before:
        full = np.unique(data.outage_worst_line.values[data.outage_loading.values >= BINDING])
        if full.size:
            entries.append(
                draw_lines(
                    ax, ends[full], "full after an outage", color=ORANGE, linewidth=3 * width + 2, alpha=0.5, zorder=0
                )
            )
    if not before:
        entries += layout.mark(device_sites(data))
    several = data.sizes["scenario"] * data.sizes["time"] > 1 or "set_point" in data.dims
    meaning = "peak loading" if several else "loading"
    colour_bar(ax, ScalarMappable(Normalize(0, 100), _LOADING), f"{meaning} (% of the rating)")
    title = "The grid without devices" if before else "The grid"
    if "outage_loading" in data:
        title += ", before any outage"
    layout.finish(titled(title, data), entries)


def _draw_loadings(ax: Axes, ends: np.ndarray, loading: np.ndarray, width: float) -> list[tuple[Artist, str]]:
    """Width repeats what colour says, and fuller lines lie on top."""
    free = np.flatnonzero(loading < 1 - AT_RATING)
    free = free[np.argsort(loading[free])]
    widths = width * (0.6 + loading[free])
    ax.add_collection(LineCollection(segments(ends[free]), colors=_LOADING(loading[free]), linewidths=widths))
    classes = {
        "unrated": (np.isnan(loading), {"color": GREY, "linewidth": 0.6 * width, "linestyle": "dotted"}),
        "at the rating": (np.abs(loading - 1) <= AT_RATING, {"color": RED, "linewidth": 1.5 * width + 1}),
        "overloaded": (loading > 1 + AT_RATING, {"color": "#7A1F00", "linewidth": 1.5 * width + 2.5}),
    }
    return [
        draw_lines(ax, ends[members], label, **style) for label, (members, style) in classes.items() if members.any()
    ]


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
    if order.size <= MAX_NAMED_BUSES:
        name_ticks(ax.xaxis, [plain(name) for name in network.bus.values[order]], order.size)
    legend(ax, entries)
    finish(ax, "Voltages", "buses, from the lowest voltage to the highest", "voltage (pu)")
