"""One number of each point of a sweep, against the swept keys."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from gridopt.report.figures.style import (
    COLOURS,
    GREY,
    MARKERS,
    MAX_ROW_LABELS,
    finish,
    legend,
    name_ticks,
    plain,
    with_separators,
    with_unit,
)

MAX_IN_LEGEND, MAX_MARKED = 12, 40


def curves(ax: Axes, values: xr.DataArray, x: str) -> None:
    """One curve for each combination of the other keys. A point without a solution is marked at the foot."""
    is_numeric, others = values[x].dtype.kind in "fiu", [str(dim) for dim in values.dims if dim != x]
    values = (values.sortby(x) if is_numeric else values).transpose(*others, x)
    along = values[x].values if is_numeric else np.arange(values.sizes[x])
    rows, entries = values.values.reshape(-1, along.size), list[tuple[Artist, str]]()
    shades = colormaps["viridis"](np.linspace(0, 0.9, len(rows)))
    for number, (position, row) in enumerate(zip(np.ndindex(values.shape[:-1]), rows, strict=True)):
        (line,) = ax.plot(
            along,
            row,
            color=COLOURS[number] if len(rows) < len(COLOURS) else shades[number],
            marker=MARKERS[number % len(MARKERS)],
            markersize=6 if along.size <= MAX_MARKED else 2,
            linestyle="-" if is_numeric else "",
        )
        entries.append(
            (line, ", ".join(plain(values[dim].values[at]) for dim, at in zip(others, position, strict=True)))
        )
    if is_numeric:
        if np.abs(along).max() >= 1e5:  # long numbers need room
            ax.locator_params("x", nbins=4)
        with_separators(ax.xaxis)
    else:
        name_ticks(ax.xaxis, names := [plain(label) for label in values[x].values], MAX_ROW_LABELS)
        ax.tick_params("x", labelrotation=90 * (len(names) * max(map(len, names)) > 60))
        ax.set_xlim(-0.5, along.size - 0.5)
        ax.axhline(0, color=GREY, linewidth=0.5)
        ax.vlines(along, 0, values.fillna(0).max(others), color=GREY, linewidth=0.8, zorder=1)
    with_separators(ax.yaxis)
    holes = along[np.isnan(rows).any(axis=0)]
    (marks,) = ax.plot(holes, 0.03 * np.ones(holes.size), "x", color=GREY, transform=ax.get_xaxis_transform())
    ax.update_datalim(np.column_stack([along, along]), updatey=False)
    ax.autoscale_view()
    some = np.unique(np.linspace(0, len(rows) - 1, MAX_IN_LEGEND).round().astype(int)) if others else ()
    shown = [entries[number] for number in some]
    if holes.size:
        shown.append((marks, "no value"))
    legend(ax, shown, ",\n".join(map(plain, others)))
    name = str(values.name).replace("_", " ")
    finish(ax, name.capitalize(), plain(x), with_unit(name, values))
