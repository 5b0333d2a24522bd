"""One HTML page that holds all it shows."""

import io
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.style
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from gridopt.check import CheckReport
from gridopt.io.atomic import replacing
from gridopt.report.figures import SIZES, WIDE, Plots, SweepPlots
from gridopt.report.html import rendered
from gridopt.report.loadings import device_sites, has_before
from gridopt.report.summaries.parts import Summary
from gridopt.report.summaries.sweep import headline_variables, numbers_by_point

# Text stays text, which the browser sets in any script. The salt makes the same result give the same page.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "gridopt", "font.size": 9.5, "font.family": "sans-serif"}
PIXELS_PER_INCH = 170
MAX_CURVES = 3


# The figures that say why the devices or the plan help.
_REASONS = ("congestion", "price_map", "duration", "savings", "candidates", "ranking")
_HALF = (5.4, 4.6)  # inches, of a map that stands beside another


@dataclass(frozen=True)
class Section:
    """Figures are SVG. Those of one row stand side by side."""

    summary: Summary
    figures: list[list[str]] = field(default_factory=list)
    reasons: list[list[str]] = field(default_factory=list)
    comparison: list[tuple[str, pd.DataFrame]] = field(default_factory=list)


def result_section(summary: Summary, plots: Plots, data: xr.Dataset, tables: list[tuple[str, pd.DataFrame]]) -> Section:
    rows, paired = {}, ["congestion", "price_map"] if "cost_before" in data else ["grid"] * _compares(data)
    for name in plots.available:
        draw = getattr(plots, name)
        if name in paired:
            rows[name] = [_svg(partial(draw, before=before), _HALF) for before in (True, False)]
        elif name != "convergence" or data.sizes["iteration"] > 1:
            rows[name] = [_svg(draw, SIZES.get(name, WIDE))]
    reasons = [rows.pop(name) for name in _REASONS if name in rows]
    return Section(summary, list(rows.values()), reasons, tables)


def _compares(data: xr.Dataset) -> bool:
    """Whether the result has devices, and the loadings without them."""
    return has_before(data) and (bool(device_sites(data)) or "phase_shift_gain" in data)


def sweep_figures(plots: SweepPlots, data: xr.Dataset) -> list[list[str]]:
    names = headline_variables(numbers_by_point(data))[:MAX_CURVES]
    return [[_svg(partial(plots.curves, name), WIDE)] for name in names]


def _svg(draw: Callable[..., Any], size: tuple[float, float]) -> str:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, text = Figure(size, layout="constrained"), io.StringIO()
        draw(ax=figure.add_subplot())
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(text, format="svg", dpi=PIXELS_PER_INCH, metadata=metadata)
    svg = text.getvalue()
    return re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])  # every figure numbers its groups alike


def write_page(path: Path, sections: Sequence[Section], check: CheckReport, attrs: dict[Any, Any]) -> None:
    """The first section is the result itself; the others are the same on AC, or points of a sweep."""
    page = rendered("page.html", sections=sections, check=check, attrs=attrs)
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")
