"""Builds the manual as a site: `make docs`. The site loads nothing from elsewhere, so it works offline."""

from importlib.metadata import version as installed
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

project, copyright, release = "gridopt", "the gridopt authors", installed("gridopt")
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "**.ipynb_checkpoints"]
html_theme, html_title, html_math_renderer = "furo", "gridopt", "mathml"
default_role = "code"

myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_heading_anchors = 4
nb_execution_mode, nb_execution_timeout, nb_execution_in_temp = "force", 900, True
nb_execution_raise_on_error, nb_output_stderr = True, "remove"

autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_google_docstring, napoleon_use_rtype, napoleon_use_ivar = False, False, True


def _inline_equation(writer: Any, node: nodes.math) -> None:
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _displayed_equation(writer: Any, node: nodes.math_block) -> None:
    mathml = convert(node.astext().strip(), display="block")
    writer.body.append(f'<div style="overflow: auto hidden; margin: 1em 0; padding: 0.2em">{mathml}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Browsers set MathML themselves, where MathJax would have to be fetched."""
    app.add_html_math_renderer("mathml", (_inline_equation, None), (_displayed_equation, None))
