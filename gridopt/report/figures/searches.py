"""How a search converged, and what it had to choose from: a front, a curve or a ranking."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from gridopt.front import CRITERIA, Front
from gridopt.network.attributes import PHASES
from gridopt.report.figures.style import (
    BLUE,
    COLOURS,
    GREY,
    HATCHES,
    INK,
    MAX_VECTORS,
    ORANGE,
    RED,
    SMALL,
    finish,
    legend,
    plain,
    with_separators,
    with_unit,
)

Entries = list[tuple[Artist, str]]

_STEPS = {"dfacts_allocation": "generation", "upfc_placement": "sweep"}
MAX_SITES, MAX_MARKED = 15, 40
_CRITERIA = dict(
    zip(CRITERIA, ("cost\n(currency/h)", "emissions\n(t/h)", "curtailment\n(%)", "line\nutilisation"), strict=True)
)
_CHOSEN: dict[str, Any] = {"marker": "*", "s": 170, "color": RED, "edgecolors": INK, "linewidths": 0.6, "zorder": 4}


def _level(ax: Axes, data: xr.Dataset, name: str, label: str, style: str) -> Entries:
    known = name in data and bool(data[name].notnull())
    return [(ax.axhline(float(data[name]), color=GREY, linestyle=style, linewidth=1.2), label)] if known else []


def convergence(ax: Axes, data: xr.Dataset) -> None:
    history = data.objective_history
    step, runs = _STEPS.get(data.attrs["problem"], "iteration"), np.atleast_2d(history.values)
    best = int(np.nan_to_num(runs, nan=np.inf).min(axis=1).argmin())
    marker, entries = "o" if runs.shape[1] <= MAX_MARKED else "", Entries()
    if len(runs) > 1:
        others = np.delete(runs, best, axis=0).T
        lines = ax.plot(
            history.iteration, others, color="#BBBBBB", linewidth=0.7, rasterized=others.size > 20 * MAX_VECTORS
        )
        entries.append((lines[0], "other restarts"))
    line = ax.plot(history.iteration, runs[best], color=BLUE, marker=marker, markersize=4, zorder=3)[0]
    entries.insert(0, (line, "each iterate" if step == "iteration" else "best so far"))
    entries += _level(ax, data, "objective_without_devices", "without devices", "dotted")
    entries += _level(ax, data, "bound", "proven bound", "dashed")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    with_separators(ax.yaxis)
    legend(ax, entries)
    finish(ax, "Convergence", step, with_unit("objective", data.objective))


def front(ax: Axes, data: xr.Dataset, study: Mapping[str, Any]) -> None:
    """Each pair of objectives has a panel inside `ax`."""
    designs = Front(data, study)
    table, names = designs.table.assign(curtailment=lambda table: 100 * table.curtailment), designs.objectives
    names = names if len(names) > 1 else list(CRITERIA[:2])
    chosen, side = table.loc[designs.compromise()], len(names) - 1
    for row, column in zip(*np.tril_indices(side), strict=True):
        x, y = names[column], names[row + 1]
        box = (column / side, 1 - (row + 1) / side, 0.92 / side, 0.92 / side)
        panel = ax.inset_axes(box) if side > 1 else ax
        dots = panel.scatter(table[x], table[y], s=12 if len(table) > MAX_MARKED else 36, color=BLUE, linewidths=0)
        star = panel.scatter(chosen[x], chosen[y], **_CHOSEN)
        finish(panel, "", _CRITERIA[x].replace("\n", " ") * int(row == side - 1), _CRITERIA[y] * int(column == 0))
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator(3 if side > 1 else 6))
            with_separators(axis)
        panel.tick_params(labelsize=SMALL, labelbottom=bool(row == side - 1), labelleft=bool(column == 0))
    entries = (dots, star), (f"{len(table):,} designs", "compromise")
    ax.legend(*entries, loc="upper right", fontsize=SMALL)
    ax.set_title("Pareto front", loc="left")
    if side > 1:
        ax.set_axis_off()


def loadability(ax: Axes, data: xr.Dataset, has_target: bool) -> None:
    budgets, entries = data.module_budget.values, Entries()
    for name, label, colour, style in (
        ("loadability_curve", "modules", BLUE, "o-"),
        ("sssc_curve", "one SSSC", ORANGE, "s--"),
    ):
        if name in data:
            size = 3.5 * (budgets.size <= MAX_MARKED)
            entries.append((ax.plot(budgets, 100 * data[name], style, color=colour, markersize=size)[0], label))
    modules, label = PHASES * int(data.modules.sum()), "target" if has_target else "compromise"
    entries.append((ax.scatter(modules, 100 * float(data.loadability), **_CHOSEN), f"{label}: {modules:,} modules"))
    with_separators(ax.xaxis)
    legend(ax, entries)
    finish(ax, "Loadability", "budget (modules over all phases)", "loadability (% of the load)")


def ranking(ax: Axes, data: xr.Dataset, annuities: Mapping[str, float]) -> None:
    """If the grid cannot run without a device there is no saving, and the cost with each is shown."""
    name = "saving" if data.saving.notnull().any() else "site_cost"
    sites = data[[name, "site_cost", "placed"] if name == "saving" else [name, "placed"]].to_dataframe(
        ["device", "line"]
    )
    sites = sites.dropna().sort_values("site_cost", kind="stable").reset_index()
    sites = sites[(sites[name] != 0) | (sites.index == 0)]
    shown = sites.groupby("device").head(max(MAX_SITES // sites.device.nunique(), 1)).reset_index(drop=True)
    entries = Entries()
    for number, kind in enumerate(data.device.values):
        style: dict[str, Any] = {"facecolor": COLOURS[number % len(COLOURS)], "hatch": HATCHES[number % len(HATCHES)]}
        if len(own := shown[shown.device == kind]):
            bars = ax.barh(own.index, own[name], edgecolor="white", **style)
            labels = ["installed" if is_placed else "" for is_placed in own.placed]
            ax.bar_label(bars, labels, padding=3, fontsize=SMALL, color=INK)
            entries.append((Patch(edgecolor="white", **style), plain(kind.replace("_", " "))))
    if name == "saving" and any(annuities.values()):
        marks = ax.scatter(shown.device.map(annuities), shown.index, marker="|", s=170, color=INK, zorder=3)
        entries.append((marks, "annuity"))
    ax.set_yticks(shown.index, [plain(line) for line in shown.line], fontsize=SMALL)
    ax.set_ylim(len(shown) - 0.5, -0.5)
    ax.margins(x=0.15)
    ax.xaxis.set_major_locator(MaxNLocator(6))
    with_separators(ax.xaxis)
    legend(ax, entries)
    finish(
        ax,
        "Each kind alone, at its best sites",
        with_unit("saving" if name == "saving" else "operating cost", data[name]),
        "line",
    )
