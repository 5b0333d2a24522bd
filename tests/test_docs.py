"""The manual's examples run, and its tables name what the code has."""

import re
from pathlib import Path

import pytest

from gridopt.model.devices import KINDS
from gridopt.network.pypsa_columns import TABLES
from gridopt.problems.dfacts.options import DfactsOptions
from gridopt.problems.operation.options import OperationOptions
from gridopt.result.variables import VARIABLES

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
EXAMPLES = [
    pytest.param(code, id=f"{page}-{number}")
    for page, text in PAGES.items()
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", text, re.DOTALL), start=1)
]


@pytest.mark.parametrize("code", EXAMPLES)
def test_example_runs(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(code, {})


@pytest.mark.parametrize(
    ("page", "names"),
    [
        (
            "studies.md",
            [*OperationOptions.model_fields, *(key for kind in KINDS.values() for key in kind.model_fields)],
        ),
        ("dfacts.md", [key for key in DfactsOptions.model_fields if key not in OperationOptions.model_fields]),
        ("networks.md", [column for kind in TABLES.values() for column in kind.columns]),
        ("results.md", [name for name in VARIABLES if not name.endswith(("_min", "_max"))]),
    ],
)
def test_page_names_everything(page, names):
    assert [name for name in names if f"`{name}`" not in PAGES[page]] == []
