"""What all figures share: colours that colour-blind readers tell apart, and users' names as plain text."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gridopt.network.quantities import snapshot_name

# Okabe and Ito's palette.
BLUE, ORANGE, GREEN, PURPLE, SKY, RED, YELLOW = COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#F0E442",
)
GREY, INK = "#999999", "#222222"
MARKERS, HATCHES = "osD^vPX", ("", "//", "..", "xx", "\\\\", "oo")
LONGEST_NAME, MAX_ROW_LABELS = 28, 30
# More marks than this are drawn as pixels, which keeps a vector file small.
MAX_VECTORS = 1500
SMALL = 8


def plain(name: object) -> str:
    """A name that matplotlib shows as it is, on one line, and not as mathematics."""
    text = "".join(character if character.isprintable() else " " for character in snapshot_name(name))
    if len(text) > LONGEST_NAME:  # names tend to differ at their end
        text = f"{text[: LONGEST_NAME // 2]}…{text[1 - LONGEST_NAME // 2 :]}"
    return text.replace("$", r"\$")


def with_unit(name: str, variable: xr.DataArray) -> str:
    unit = variable.attrs.get("units", "1")
    return name if unit == "1" else f"{name} ({unit})"


def finish(ax: Axes, title: str, x: str, y: str) -> None:
    ax.set_title(title, loc="left")
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)


def panels(ax: Axes, rows: int, columns: int, gap: float = 0.2) -> list[Axes]:
    """Axes inside `ax`, row by row, with the share `gap` of each left free. A single one is `ax` itself."""
    if rows * columns == 1:
        return [ax]
    ax.set_axis_off()
    width, height = 1 / (columns - gap), 1 / (rows - gap)
    corners = [(column * width, (rows - 1 - row) * height) for row in range(rows) for column in range(columns)]
    return [ax.inset_axes((*corner, (1 - gap) * width, (1 - gap) * height)) for corner in corners]


def makes_room(ax: Axes) -> bool:
    """Whether the figure shrinks its axes for what stands beside them."""
    figure = ax.get_figure(root=True)
    return figure is not None and figure.get_constrained_layout()


def titled(title: str, data: xr.Dataset) -> str:
    """With the snapshot or the scenario that was picked."""
    return ", ".join([title, *map(plain, data.attrs.get("shown", ()))])


def legend(ax: Axes, entries: Iterable[tuple[Artist, str]], title: str | None = None) -> None:
    """Beside the axes, where it hides nothing, unless it would be cut off there."""
    if pairs := list(entries):
        handles, labels = zip(*pairs, strict=True)
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
        ax.legend(
            handles,
            labels,
            title=title,
            **beside if makes_room(ax) else {},
            fontsize=SMALL,
            title_fontsize=SMALL,
            alignment="left",
        )


def colour_bar(ax: Axes, colours: ScalarMappable, label: str) -> Colorbar:
    if ax.get_subplotspec() is None:  # a panel, beside which the layout makes no room
        return ax.figure.colorbar(colours, cax=ax.inset_axes((1.02, 0, 0.02, 1)), label=label)
    return ax.figure.colorbar(colours, ax=ax, label=label, shrink=0.8, aspect=25, pad=0.02)


def with_separators(axis: Axis) -> None:
    """Whole values such as 1,900,000, in place of an offset in the corner."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 9) + 0:,.10g}".replace("-", "−")))


def name_ticks(axis: Axis, names: Sequence[str], most: int) -> None:
    """Position `n` bears `names[n]`; of many, only some."""
    axis.set_major_locator(MaxNLocator(most, integer=True, min_n_ticks=1, steps=[1, 2, 3, 4, 6, 10]))
    axis.set_major_formatter(FuncFormatter(lambda at, _: names[int(at)] if 0 <= at < len(names) else ""))
    axis.set_tick_params(labelsize=SMALL)


def snapshot_axis(ax: Axes, data: xr.Dataset) -> str:
    """Lays all snapshots along x, one scenario after another. Gives the axis its name."""
    scenarios, hours = data.sizes["scenario"], data.sizes["time"]
    ax.set_xlim(-0.5, scenarios * hours - 0.5)
    names = [plain(label) for label in data["scenario" if scenarios > 1 else "time"].values]
    if scenarios == 1 and data.time.dtype.kind == "M":
        names = [name.replace(" ", "\n") for name in names]
    max_labels = int(np.clip(70 // (max(len(line) for name in names for line in name.split("\n")) + 2), 2, 16))
    if scenarios == 1 or scenarios > MAX_ROW_LABELS:
        name_ticks(ax.xaxis, np.repeat(names, hours if scenarios > 1 else 1).tolist(), max_labels)
    else:
        slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if scenarios > max_labels else {}
        ax.set_xticks((np.arange(scenarios) + 0.5) * hours - 0.5, names, fontsize=SMALL, **slant)
        for start in range(hours, scenarios * hours, hours) if hours > 1 else ():
            ax.axvline(start - 0.5, color=INK, linewidth=0.5)
    if scenarios == 1:
        return "snapshot"
    return f"scenario, each of {hours:,} snapshots" if hours > 1 else "scenario"


def by_snapshot(values: xr.DataArray) -> np.ndarray:
    """(snapshot, …), in the order of `snapshot_axis`."""
    array = values.transpose("scenario", "time", ...).values
    return array.reshape(array.shape[0] * array.shape[1], *array.shape[2:])
