"""Why the devices or the plan help: where congestion and prices fall, when the saving comes, and what pays."""

import calendar
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from gridopt.network import quantities
from gridopt.network.attributes import HOURS_PER_YEAR
from gridopt.network.periods import has_periods
from gridopt.report.comparison import Comparison
from gridopt.report.figures.maps import Entries, Map, segments
from gridopt.report.figures.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    SMALL,
    colour_bar,
    finish,
    legend,
    name_ticks,
    panels,
    plain,
    with_separators,
)
from gridopt.report.span import Span

MAX_RELIEVED, POINTS_OF_A_CURVE = 4, 400
# A horizon of more days is shown by the month, and one of more snapshots by the day or in parts.
MAX_DAYS, MAX_SNAPSHOTS, PARTS = 62, 60, 12
_CONGESTION = ListedColormap(colormaps["YlOrRd"](np.linspace(0.3, 1, 64)))
# A line takes over flow if its mean rises by this many MW.
_LEAST_GAIN = 0.1
_FREE = "#C8C8C8"

Sites = tuple[dict[str, np.ndarray], dict[str, np.ndarray]]  # by kind: the lines, and the buses, that bear it


def _cases(comparison: Comparison) -> list[xr.Dataset]:
    """The operation before, if it is known, and that after."""
    return [case for case in (comparison.before, comparison.after) if case is not None]


def _stage(comparison: Comparison, before: bool) -> str:
    return "" if comparison.before is comparison.after else " before" if before else " after"


def congestion(ax: Axes, comparison: Comparison, network: xr.Dataset, sites: Sites, before: bool) -> None:
    """The maps before and after share their scale."""
    hours = [comparison.congested_hours(case).values for case in _cases(comparison)]
    scale, own = Normalize(0, np.max(hours, initial=0) or 1.0), hours[0 if before else -1]
    layout = Map(ax, network)
    exists = network.indexes["line"].isin(comparison.studied.line.values) | (not before)
    ax.add_collection(LineCollection(segments(layout.ends[exists]), colors=_FREE, linewidths=0.7 * layout.width))
    congested = np.argsort(own)[np.sort(own) > 0]
    shares = np.asarray(scale(own[congested]))
    widths = 1 + layout.width * (0.6 + 2.5 * shares)
    ax.add_collection(LineCollection(segments(layout.ends[congested]), colors=_CONGESTION(shares), linewidths=widths))
    layout.draw_buses()
    entries = layout.draw_links() + ([] if before else layout.mark(*sites))
    colour_bar(ax, ScalarMappable(scale, _CONGESTION), f"congested hours, of {comparison.span.in_hours}")
    rent = comparison.totals(_cases(comparison)[0 if before else -1])["congestion rent"][0]
    layout.finish(
        f"Congestion{_stage(comparison, before)}" + f", with a rent of {rent:z,.0f}" * (not np.isnan(rent)), entries
    )


def price_map(ax: Axes, comparison: Comparison, network: xr.Dataset, sites: Sites, before: bool) -> None:
    prices = [comparison.mean_price(case).values for case in _cases(comparison)]
    lowest, highest, own = np.nanmin(prices), np.nanmax(prices), prices[0 if before else -1]
    margin = 0.5 * (highest - lowest < 0.01)  # or round-off would fill the scale
    colours, layout = ScalarMappable(Normalize(lowest - margin, highest + margin), "viridis"), Map(ax, network)
    exists = network.indexes["line"].isin(comparison.studied.line.values) | (not before)
    ax.add_collection(LineCollection(segments(layout.ends[exists]), colors=_FREE, linewidths=0.7 * layout.width))
    layout.draw_buses(s=(5.5 * layout.width) ** 2, color=colours.to_rgba(own), edgecolors=GREY, linewidths=0.3)
    entries = layout.draw_links() + ([] if before else layout.mark(*sites, colour="white"))
    colour_bar(ax, colours, "mean nodal price (currency/MWh)")
    layout.finish(f"Prices{_stage(comparison, before)}", entries)


def duration(ax: Axes, comparison: Comparison, network: xr.Dataset, has_outages: bool) -> None:
    """The lines whose congested hours fall most, or else those that were congested most.

    Panels that are left show the lines that take over the most flow.
    """
    before, after = _cases(comparison)
    hours = pd.DataFrame({"before": comparison.congested_hours(before), "after": comparison.congested_hours(after)})
    hours = hours.set_index(after.indexes["line"]).assign(relief=lambda table: table.before - table.after)
    is_relieved = hours.relief > 0
    shown = hours[is_relieved if is_relieved.any() else hours.before > 0].nlargest(MAX_RELIEVED, ["relief", "before"])
    added_energy = comparison.summed(after.flow, np.abs) - comparison.summed(before.flow, np.abs)
    gain = added_energy.to_series().drop(shown.index)
    takers = gain[gain > _LEAST_GAIN * comparison.span.hours].nlargest(MAX_RELIEVED - len(shown)).index
    shown = pd.concat([shown, hours.loc[takers]])
    columns, entries = min(len(shown), 2), Entries()
    own = panels(ax, -(-len(shown) // columns), columns, gap=0.22)
    for number, (panel, (line, row)) in enumerate(zip(own, shown.iterrows(), strict=False)):
        for label, case, grid, colour in (
            ("before", before, comparison.studied, ORANGE),
            ("after", after, network, BLUE),
        ):
            curve = _duration_curve(np.abs(case.flow.sel(line=line).values), comparison.hours.values)
            entries.append(
                (
                    panel.plot(*curve, color=colour, drawstyle="steps-pre", linewidth=3 if case is before else 1.3)[0],
                    label,
                )
            )
            if line not in grid.indexes["line"]:  # a circuit, before it is built
                continue
            rating = quantities.rating(grid.sel(line=[line])).values
            curve = _duration_curve(rating, comparison.hours.values)
            limit = panel.plot(*curve, color=colour, drawstyle="steps-pre", linestyle="dashed", linewidth=0.8)[0]
            entries.append((limit, f"rating {label}"))
        panel.set_ylim(0, 1.15 * panel.get_ylim()[1])
        panel.tick_params(labelsize=SMALL)
        with_separators(panel.xaxis)
        is_lowest = number >= len(shown) - columns
        finish(panel, "", "hours with at least that flow" * is_lowest, "flow (MW)" * (number % columns == 0))
        change = (
            "takes over flow"
            if line in takers and not row.after
            else f"congested {row.before:,.0f} h, then {row.after:,.0f} h"
        )
        words = f"line {plain(line)}: {change}"
        panel.text(0.01, 0.98, words, transform=panel.transAxes, fontsize=SMALL, color=INK, va="top")
    for unused in own[len(shown) :]:
        unused.remove()
    legend(ax, entries[:4])  # those of the first panel
    title = f"Flows on the {'relieved' if is_relieved.any() else 'congested'} lines"
    ax.set_title(title + " before any outage; a limit can also bind after one" * has_outages, loc="left")


def _duration_curve(values: np.ndarray, hours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(-values.ravel(), kind="stable")
    kept = np.unique(np.linspace(0, order.size - 1, POINTS_OF_A_CURVE).round().astype(int))
    return np.append(0, hours.ravel()[order].cumsum()[kept]), values.ravel()[order][np.append(0, kept)]


def savings(ax: Axes, comparison: Comparison) -> None:
    before, after = _cases(comparison)
    labels, name = _intervals(comparison.studied, comparison.span)
    saved = pd.Series((before.cost - after.cost).sum("scenario").values).groupby(labels, sort=False).sum()
    ax.bar(np.arange(saved.size), saved, color=BLUE)
    ax.axhline(0, color=GREY, linewidth=0.5)
    names = [plain(label) for label in saved.index]
    name_ticks(ax.xaxis, names, max(100 // (max(map(len, names)) + 3), 2))
    with_separators(ax.yaxis)
    finish(ax, "Operating cost saved, before any annuities", name, "saving (currency)")


def _intervals(network: xr.Dataset, span: Span) -> tuple[np.ndarray, str]:
    """The label of each snapshot's interval, and what those are."""
    time = network.indexes["time"]
    if has_periods(network):
        return network.time_period.values.astype(int), f"period, each for {span.in_hours} and before its weight"
    if time.dtype.kind == "M" and (time.max() - time.min()).days > MAX_DAYS:
        return time.strftime("%b" if time.year.nunique() == 1 else "%b %Y").to_numpy(), "month"
    if time.size <= MAX_SNAPSHOTS:
        return np.array([plain(label) for label in time.to_numpy()]), "snapshot"
    if time.dtype.kind == "M":
        return time.strftime("%b %d").to_numpy(), "day"
    start = (network.time_weight.cumsum() - network.time_weight).values
    if span.is_a_year:
        months = (pd.Timestamp("2001") + pd.to_timedelta(start.clip(max=HOURS_PER_YEAR - 1), "h")).month
        return np.array(calendar.month_abbr)[months], "month, if the snapshots run from 1 January"
    return 1 + np.arange(time.size) * PARTS // time.size, "twelfth of the snapshots"


def candidates(ax: Axes, table: pd.DataFrame, span: Span) -> None:
    """`table` has the appraised candidates that are shown. One that the grid cannot do without has no bar."""
    rows, worth = np.arange(len(table)), table.worth.where(np.isfinite(table.worth), 0).to_numpy()
    looks: dict[str, tuple[pd.Series, dict[str, Any]]] = {
        "built: what is lost without it": ((table.units > 0) & table.is_solved, {"facecolor": BLUE}),
        "built: at least": (
            (table.units > 0) & ~table.is_solved,
            {"facecolor": "white", "edgecolor": BLUE, "hatch": "///"},
        ),
        "left out: what it would add": ((table.units == 0) & table.is_solved, {"facecolor": ORANGE}),
        "left out: at most": (
            (table.units == 0) & ~table.is_solved,
            {"facecolor": "white", "edgecolor": ORANGE, "hatch": "///"},
        ),
    }
    entries = Entries()
    for label, (members, style) in looks.items():
        if members.any():
            ax.barh(rows[members], worth[members], height=0.7, **style)
            entries.append((Patch(**style), label))
    entries.append((ax.scatter(table.annuity, rows, marker="|", s=170, color=INK, linewidths=2, zorder=3), "annuity"))
    names = [plain(label) + " (needed)" * (value == np.inf) for label, value in table.worth.items()]
    ax.set_yticks(rows, names, fontsize=SMALL)
    ax.set_ylim(max(rows.size, 4) - 0.5, -0.5)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    with_separators(ax.xaxis)
    legend(ax, entries)
    finish(ax, "Each candidate's saving against its annuity", f"saving over {span} (currency)", "candidate")
