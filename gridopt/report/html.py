"""Fills the HTML templates. Every name from a network is escaped."""

import re
from collections.abc import Iterable
from functools import cache
from typing import Any

import jinja2

from gridopt.report.summaries.parts import Summary


def _are_numbers(cells: Iterable[object]) -> bool:
    """Such a column is set flush right."""
    return all(re.match(r"[≤≥ +−-]*\d[\d,.]*( ?\w{0,3}%?| of \d+)$|not known|needed|$", str(cell)) for cell in cells)


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader("gridopt.report")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.tests["numbers"] = _are_numbers
    return environment


def rendered(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


def notebook_view(summary: Summary) -> str:
    return rendered("notebook.html", summary=summary)
