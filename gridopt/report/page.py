"""One HTML page that holds all it shows."""

import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.style
import xarray as xr
from matplotlib.figure import Figure

from gridopt.check import CheckReport
from gridopt.io.atomic import replacing
from gridopt.report.figures import SIZES, WIDE, Plots, SweepPlots
from gridopt.report.loadings import device_sites, has_before
from gridopt.report.summaries.parts import Summary
from gridopt.report.summaries.sweep import headline_variables, numbers_by_point

# Text stays text, which the browser sets in any script. The salt makes the same result give the same page.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "gridopt", "font.size": 9.5, "font.family": "sans-serif"}
PIXELS_PER_INCH = 170
MAX_CURVES = 3


@dataclass(frozen=True)
class Section:
    summary: Summary
    figures: list[str] = field(default_factory=list)  # as SVG


def result_figures(plots: Plots, data: xr.Dataset) -> list[str]:
    def wanted() -> Iterator[tuple[str, Callable[..., Any]]]:
        for name in plots.available:
            if name == "grid" and has_before(data) and (device_sites(data) or "phase_shift_gain" in data):
                yield name, partial(plots.grid, before=True)
            if name != "convergence" or data.sizes["iteration"] > 1:
                yield name, getattr(plots, name)

    return [_svg(draw, SIZES.get(name, WIDE)) for name, draw in wanted()]


def sweep_figures(plots: SweepPlots, data: xr.Dataset) -> list[str]:
    return [_svg(partial(plots.curves, name), WIDE) for name in headline_variables(numbers_by_point(data))[:MAX_CURVES]]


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
    """The first section is the result itself; the others are points of a sweep."""
    template = (files(__package__) / "page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = environment.from_string(template).render(sections=sections, check=check, attrs=attrs)
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")
