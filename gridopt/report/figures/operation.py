"""What happens snapshot by snapshot: output, commitment, prices and device settings."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.patches import Patch, StepPatch

from gridopt.network import quantities, set_points
from gridopt.network.attributes import values_of
from gridopt.network.blocks import even_slices, time_blocks
from gridopt.network.colours import carrier_colours
from gridopt.network.links import link_injections
from gridopt.report.figures.carriers import colours_of
from gridopt.report.figures.style import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    MAX_ROW_LABELS,
    MAX_VECTORS,
    SKY,
    by_snapshot,
    colour_bar,
    finish,
    legend,
    name_ticks,
    panels,
    plain,
    snapshot_axis,
    titled,
    with_separators,
)
from gridopt.report.settings import ShownSetting, shown_settings

# A layer of the stack that stays below this (MW) is round-off.
_THINNEST_LAYER = 1e-4
MAX_STEPPED, MAX_BARS, MAX_CARRIERS = 3, 20, 12
_OUTPUT = ListedColormap(colormaps["Blues"](np.linspace(0.3, 1, 64))).with_extremes(bad="white")


def _edges(count: int) -> np.ndarray:
    return np.arange(count + 1) - 0.5


def _band(ax: Axes, start: np.ndarray, end: np.ndarray, **style: Any) -> Artist:
    """As `ax.stairs` draws it. That would take seconds to find the limits of a year's steps."""
    edges, ends = _edges(start.size), np.concatenate([start, end])
    style |= {"baseline": start.copy(), "linewidth": 0, "rasterized": start.size > MAX_VECTORS}
    band = StepPatch(end, edges, **style)
    ax.update_datalim([(edges[0], np.nanmin(ends)), (edges[-1], np.nanmax(ends))])
    ax.add_artist(band).set_in_layout(False)
    ax.autoscale_view()
    return band


def dispatch(ax: Axes, data: xr.Dataset, network: xr.Dataset) -> None:
    count, entries = data.sizes["scenario"] * data.sizes["time"], list[tuple[Artist, str]]()
    layers, title = _layers(data, network, MAX_BARS if count == 1 else len(COLOURS))
    layers = [layer for layer in layers if np.abs(layer[1]).max() > _THINNEST_LAYER]
    if count == 1:  # a stack of one snapshot hides more than it shows
        _bars(ax, np.array([power[0] for _, power, _ in layers]), [label for label, *_ in layers])
        for bar, (*_, style) in zip(ax.containers[-1], layers, strict=True) if title == "carrier" else ():
            bar.set(**style)
        finish(ax, titled("Dispatch", data), "power (MW)", title)
        return
    above, below = np.zeros((2, count))
    for label, power, style in layers:
        for part, level in ((power.clip(min=0), above), (power.clip(max=0), below)):
            if np.abs(part).max() > _THINNEST_LAYER:
                _band(ax, level, level + part, **style).sticky_edges.y.append(0)
                level += part
        entries.append((Patch(linewidth=0, **style), label))
    demand = [quantities.demand(network.isel(time=block)).sum("bus") for block in time_blocks(network)]
    load = by_snapshot(xr.concat(demand, "time"))
    if "loadability" in data:
        load = load + (float(data.loadability) - 1) * (load - float(network.bus_shunt_g.sum()))
    if count <= MAX_VECTORS:  # or it would hide the stack
        entries.append((ax.stairs(load, _edges(count), baseline=None, color=INK, linewidth=1.2), "load"))
    with_separators(ax.yaxis)
    legend(ax, reversed(entries), title)
    finish(ax, titled("Dispatch", data), snapshot_axis(ax, data), "power (MW)")


def _layers(data: xr.Dataset, network: xr.Dataset, count: int) -> tuple[list[tuple[str, np.ndarray, dict]], str]:
    """Each with its name, power and style; and what they are. The smallest are taken together."""
    groups, title = _groups(network, 3 * count)
    output = pd.DataFrame(by_snapshot(data.p).T).groupby(groups, observed=True).sum()
    names = output.index
    if not isinstance(groups, pd.Categorical):
        output = output.iloc[np.argsort(-output.abs().sum(axis=1).to_numpy(), kind="stable")]
    # A colour goes with the name, so that two results of one network can be compared.
    colours = dict(zip(names[names.isin(output.index[:count])], cycle(COLOURS)))
    if title == "carrier":
        count = max(count, MAX_CARRIERS)
        colours = colours_of(names[names.isin(output.index[:count])], carrier_colours(network))
    largest, rest = output[:count], output[count:]
    layers = [
        (plain(name or "not stated"), power.to_numpy(), {"facecolor": colours[name]})
        for name, power in largest.iterrows()
    ]
    layers.append((f"{len(rest):,} more", rest.sum().to_numpy(), {"facecolor": "#CCCCCC"}))
    if "storage_dispatch" in data:
        net_output = (data.storage_dispatch - data.storage_charge) * values_of(network, "storage_sign")
        net = by_snapshot(net_output.sum("storage"))
        carrier, *others = np.unique(network.storage_carrier.values)
        name = carrier if carrier and not others else "storage"
        colour = colours_of([name], carrier_colours(network))[name]
        layers.append((plain(name), net, {"facecolor": colour, "edgecolor": INK, "hatch": ".."}))
    if "link_p" in data:
        lost = sum(by_snapshot(power.sum("link")) for power, _ in link_injections(network, data.link_p))
        layers.append(("lost in links", lost, {"facecolor": "white", "edgecolor": GREY, "hatch": "xxx"}))
    if "load_shed" in data:
        shed = by_snapshot(data.load_shed.sum("load", skipna=False))
        layers.append(("not served", shed, {"facecolor": "white", "edgecolor": INK, "hatch": "////"}))
    return layers, title


def _groups(network: xr.Dataset, max_generators: int) -> tuple[np.ndarray | pd.Categorical, str]:
    """By carrier if there are several; else by generator, or by bands of cost if those are too many."""
    if np.unique(network.generator_carrier.values).size > 1:
        return network.generator_carrier.values, "carrier"
    if network.sizes["generator"] > max_generators and np.ptp(costs := set_points.prices(network)):
        bands = pd.qcut(costs, len(COLOURS), duplicates="drop")
        return bands.rename_categories(lambda band: f"up to {band.right:,.6g}"), "cost (currency/MWh)"
    return network.generator.values, "generator"


def _heat_map(
    ax: Axes, values: np.ndarray, rows: list[str], colours: Colormap | str, ends: tuple[float, float], meaning: str
) -> None:
    image = ax.imshow(values, colours, aspect="auto", interpolation="nearest", vmin=ends[0], vmax=ends[1])
    name_ticks(ax.yaxis, rows, MAX_ROW_LABELS)
    colour_bar(ax, image, meaning)


def commitment(ax: Axes, data: xr.Dataset, network: xr.Dataset) -> None:
    on, capacity = by_snapshot(data.committed).T > 0, np.atleast_2d(network.generator_p_nom).max(axis=0)[:, None]
    share = np.where(on, 100 * by_snapshot(data.p).T / np.where(capacity > 0, capacity, np.inf), np.nan)
    order = np.lexsort([-np.nansum(share, axis=1), -on.sum(axis=1)])
    order = order[network.generator_committable.values[order]]
    idle = int((~on[order].any(axis=1)).sum()) if on[order].any() else 0
    order = order[: order.size - idle]
    names = [plain(name) for name in data.generator.values[order]]
    _heat_map(ax, share[order], names, _OUTPUT, (0, 100), "output (% of p_nom); white is off")
    finish(
        ax, titled("Commitment", data), snapshot_axis(ax, data), f"unit ({idle:,} more stay off)" if idle else "unit"
    )


def prices(ax: Axes, data: xr.Dataset) -> None:
    price = by_snapshot(data.price)
    with_separators(ax.yaxis)
    if len(price) == 1:
        ordered = np.sort(price[0, ~np.isnan(price[0])])
        ax.stairs(ordered, np.arange(ordered.size + 1), baseline=None, color=BLUE, linewidth=1.5)
        with_separators(ax.xaxis)
        finish(ax, titled("Prices", data), "number of buses at or below the price", "price (currency/MWh)")
        return
    edges, entries = _edges(len(price)), list[tuple[Artist, str]]()
    blocks = (pd.DataFrame(price[block].T) for block in even_slices(*price.shape))
    lowest, low, middle, high, highest = np.hstack([each.quantile([0, 0.25, 0.5, 0.75, 1]) for each in blocks])
    entries.append((_band(ax, lowest, highest, facecolor="#D5EAF7"), "all buses"))
    entries.append((_band(ax, low, high, facecolor=SKY), "the middle half"))
    width = 1.2 if len(price) <= MAX_VECTORS else 0.3
    outline: dict[str, Any] = {"baseline": None, "fill": False, "edgecolor": INK, "linewidth": width}
    median = StepPatch(middle, edges, **outline)
    entries.append((ax.add_artist(median), "median"))
    legend(ax, entries)
    finish(ax, titled("Prices", data), snapshot_axis(ax, data), "price (currency/MWh)")


def settings(ax: Axes, data: xr.Dataset) -> None:
    """Each kind of setting has its own unit, and so its own panel."""
    kinds = [each for each in shown_settings(data) if each.lines.size]
    title = "Device settings, before any outage" if "outage_loading" in data else "Device settings"
    own = panels(ax, len(kinds), 1)
    for panel, kind in zip(own, kinds, strict=True):
        _settings_of_a_kind(panel, data.isel(line=kind.lines), kind)
        if panel is not own[-1] and data.sizes["scenario"] * data.sizes["time"] > 1:
            panel.set_xlabel("")
            panel.tick_params(labelbottom=False)
    ax.set_title(titled(title, data), loc="left")


def _settings_of_a_kind(ax: Axes, data: xr.Dataset, kind: ShownSetting) -> None:
    setting = data[kind.name] - (data.own_phase_shift if _has_own(kind.name, data) else 0)
    values, names = kind.factor * by_snapshot(setting).T, [plain(line) for line in data.line.values]
    lower, upper = (
        kind.factor * float(data[f"{kind.name}_min"].min()),
        kind.factor * float(data[f"{kind.name}_max"].max()),
    )
    reach, meaning = max(-lower, upper) or 1.0, plain(f"{kind.word} ({kind.unit})" if kind.unit else kind.word)
    if values.shape[1] == 1:
        _bars(ax, values[:, 0], names)
        ax.set_xlim(-1.05 * reach, 1.05 * reach)
        finish(ax, "", meaning, "line")
    elif len(values) <= MAX_STEPPED and values.shape[1] <= MAX_VECTORS:
        looks = zip(values, COLOURS, ("solid", "dashed", "dotted"), strict=False)
        steps = [
            ax.stairs(row, _edges(row.size), baseline=None, color=colour, linestyle=style, linewidth=1.8)
            for row, colour, style in looks
        ]
        ax.axhline(0, color=GREY, linewidth=0.5)
        ax.set_ylim(lower - 0.05 * reach, upper + 0.05 * reach)
        legend(ax, zip(steps, names, strict=True), "line")
        finish(ax, "", snapshot_axis(ax, data), meaning)
    else:
        _heat_map(ax, values, names, "PuOr_r", (-reach, reach), meaning)
        for border in range(1, len(values)) if len(values) <= MAX_ROW_LABELS else ():
            ax.axhline(border - 0.5, color=GREY, linewidth=0.5)
        finish(ax, "", snapshot_axis(ax, data), "line")


def _bars(ax: Axes, values: np.ndarray, names: list[str]) -> None:
    """One row for each name, from the top. A few rows do not fill the whole height."""
    ax.barh(np.arange(values.size), values, color=BLUE)
    ax.axvline(0, color=GREY, linewidth=0.5)
    spare = max(6 - values.size, 0) / 2
    ax.set_ylim(values.size - 0.5 + spare, -0.5 - spare)
    name_ticks(ax.yaxis, names, MAX_ROW_LABELS)
    with_separators(ax.xaxis)


def _has_own(name: str, data: xr.Dataset) -> bool:
    return name == "phase_shift" and "own_phase_shift" in data
