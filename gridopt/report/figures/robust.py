"""The uncertainty set of a robust result, and what its policy costs."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from gridopt.errors import InputError, did_you_mean
from gridopt.policy import Policy
from gridopt.report.figures.style import (
    BLUE,
    GREY,
    INK,
    MAX_VECTORS,
    ORANGE,
    RED,
    SKY,
    finish,
    legend,
    plain,
    with_separators,
)
from gridopt.uncertainty import UncertaintySet

# Each corner of the outline costs two LPs.
MAX_CORNERS = 40


def uncertainty(ax: Axes, data: xr.Dataset, network: xr.Dataset, x: str | None, y: str | None) -> None:
    polytope = Policy(data, network).uncertainty
    x, y = _pair(data, polytope, x, y)
    outline = _outline(polytope, x, y)
    entries: list[tuple[Artist, str]] = [
        (ax.fill(outline.real, outline.imag, facecolor="#D5EAF7", edgecolor=SKY, linewidth=1.2)[0], "the set")
    ]
    if "samples" in data:
        many = data.sizes["sample"] > MAX_VECTORS
        across, up = data.samples.sel(set_point=[x, y]).transpose("set_point", "sample").values
        dots = ax.scatter(across, up, s=7 if many else 16, color=INK, linewidths=0, rasterized=many, zorder=2)
        entries.append((dots, f"{data.sizes['sample']:,} samples"))
    worst = data.worst_case_point.sel(set_point=[x, y]).values
    entries.append(
        (ax.scatter(worst[0], worst[1], marker="X", s=70, color=RED, edgecolors=INK, zorder=3), "worst case")
    )
    for axis in (ax.xaxis, ax.yaxis):
        with_separators(axis)
    legend(ax, entries)
    finish(ax, "The uncertainty set, seen in two set points", f'"{plain(x)}" (MW)', f'"{plain(y)}" (MW)')


def _pair(data: xr.Dataset, polytope: UncertaintySet, x: str | None, y: str | None) -> tuple[str, str]:
    """Unless they are named: the set point that varies most, and the one that varies most apart from it."""
    names = polytope.matrix.columns
    for name in (x, y):
        if name is not None and name not in names:
            raise InputError(f'There is no set point "{name}".{did_you_mean(str(name), names)}')
    if x is not None and x == y:
        raise InputError(f'x and y are both "{x}". Name two set points.')
    if "samples" in data:
        points = data.samples.transpose("sample", "set_point").values
    else:
        weights = np.random.default_rng(0).normal(size=(MAX_CORNERS, names.size))
        points = np.array([polytope.worst_case(dict(zip(names, row, strict=True)))[1] for row in weights])
    points = points - points.mean(axis=0)
    first = x or y or names[points.std(axis=0).argmax()]
    along = points[:, names.get_loc(first)]
    apart = (points - np.outer(along, along @ points) / (along @ along or 1)).std(axis=0) + 1e-6 * points.std(axis=0)
    other = names[np.where(names == first, -1, apart).argmax()]
    return (x or other, y) if y else (first, other)


def _outline(polytope: UncertaintySet, x: str, y: str) -> np.ndarray:
    """The corners of the set's shadow as x + iy, found by pushing each edge outwards until it holds."""

    def farthest(direction: complex) -> complex:
        point = polytope.worst_case({x: direction.real, y: direction.imag})[1]
        return complex(point[x], point[y])

    corners = [farthest(direction) for direction in (1, 1j, -1, -1j)]
    size, edges = np.abs(np.diff(corners)).max(), list(zip(corners, np.roll(corners, -1), strict=True))
    while edges and len(corners) < MAX_CORNERS:
        start, end = edges.pop(0)
        if abs(end - start) > 1e-6 * size:
            corner = farthest(outwards := -1j * np.sign(end - start))
            if ((corner - start) / outwards).real > 1e-3 * size:
                corners.append(corner)
                edges += [(start, corner), (corner, end)]
    found = np.array(corners)
    return found[np.argsort(np.angle(found - found.mean()))]


def policy(ax: Axes, data: xr.Dataset) -> None:
    compared = "optimised_cost" in data and bool(data.optimised_cost.notnull().any())
    order = np.argsort(data["optimised_cost" if compared else "redispatch_cost"].values, kind="stable")
    rank, many = np.arange(1, order.size + 1), order.size > MAX_VECTORS
    series = [("redispatch_cost", "the policy", BLUE, "o")]
    if compared:
        series.append(("optimised_cost", "each sample alone", ORANGE, "x"))
    entries: list[tuple[Artist, str]] = [
        (
            ax.plot(rank, data[name].values[order], mark, color=colour, markersize=2 if many else 5, rasterized=many)[
                0
            ],
            label,
        )
        for name, label, colour, mark in series
    ]
    entries.append((ax.axhline(float(data.worst_case_cost), color=GREY, linestyle="dashed", zorder=1), "worst case"))
    low, high = min(ax.dataLim.ymin, 0), max(ax.dataLim.ymax, 1)  # or round-off would fill the figure
    ax.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    for axis in (ax.xaxis, ax.yaxis):
        with_separators(axis)
    legend(ax, entries)
    finish(ax, "Redispatch at the samples", "samples, from the cheapest to the dearest", "cost (currency/h)")
