"""The manual's examples run, and its tables name what the code has."""

import re
from pathlib import Path

import pytest

from gridopt.model.devices import KINDS
from gridopt.network.pypsa_columns import TABLES
from gridopt.problems.dfacts.options import DfactsOptions
from gridopt.problems.loadability.options import LoadabilityOptions
from gridopt.problems.operation.options import OperationOptions
from gridopt.problems.power_flow import FixedDevice, PowerFlowOptions
from gridopt.problems.robust.options import RobustOptions
from gridopt.problems.scenarios import Scenario
from gridopt.problems.siting.options import SitingOptions
from gridopt.problems.upfc.options import UpfcOptions
from gridopt.variables import VARIABLES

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
    kinds = set(KINDS)
    exec(code, {"__name__": "__main__"})
    for name in KINDS.keys() - kinds:
        del KINDS[name]


@pytest.mark.parametrize(
    ("page", "records"),
    [
        ("studies.md", [OperationOptions, Scenario, *KINDS.values()]),
        ("dfacts.md", [DfactsOptions]),
        ("robust.md", [RobustOptions]),
        ("loadability.md", [LoadabilityOptions]),
        ("ac.md", [PowerFlowOptions, FixedDevice]),
        ("upfc.md", [UpfcOptions]),
        ("siting.md", [SitingOptions]),
    ],
)
def test_page_names_every_key(page, records):
    text = PAGES[page] + PAGES["studies.md"]
    assert [key for record in records for key in record.model_fields if f"`{key}`" not in text] == []


def test_manual_names_every_column_and_variable():
    assert [name for kind in TABLES.values() for name in kind.columns if f"`{name}`" not in PAGES["networks.md"]] == []
    text = "".join(PAGES.values())
    assert [name for name in VARIABLES if f"`{name}`" not in text and not name.endswith(("_min", "_max"))] == []
