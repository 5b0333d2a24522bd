"""The manual's examples run, its links lead somewhere, and its tables say what the code does."""

import doctest
import inspect
import json
import re
import shlex
import typing
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from typer.testing import CliRunner

import gridopt
from gridopt.assets import KINDS
from gridopt.cli import app
from gridopt.io.tables.pypsa_columns import TABLES
from gridopt.options.scenarios import Scenario
from gridopt.problems.power_flow import FixedDevice
from gridopt.study.problems import options_of
from gridopt.variables import VARIABLES

ROOT = Path(__file__).parents[1]
PATHS = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = {path.name: path.read_text(encoding="utf-8") for path in PATHS}
BLOCK = re.compile(r"```(\w*)\n(.*?)```", re.DOTALL)


def command(*arguments):
    done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.mark.release
@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if BLOCK.search(text)])
def test_examples_run_in_their_order(page, tmp_path, monkeypatch):
    """A `toml` block is saved under the name in its first line, or else run. A `text` block quotes the last output."""
    if "import pypsa" in PAGES[page]:
        pytest.importorskip("pypsa")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    kinds, printed = set(KINDS), ""
    for language, code in BLOCK.findall(PAGES[page]):
        if language == "python":
            exec(code, {"__name__": "__main__"})
        elif language == "toml":
            named = re.match(r"# (\S+\.toml)\n", code)
            Path(named[1] if named else "study.toml").write_text(code, encoding="utf-8")
            printed = printed if named else command("run", "study.toml")
        elif language == "sh":
            for line in re.findall(r"(?m)^gridopt (.*)", code):
                printed = command(*shlex.split(line, comments=True))
        else:
            assert (language, code.strip() in printed) == ("text", True), printed
    plt.close("all")
    for name in KINDS.keys() - kinds:
        del KINDS[name]


def test_links_lead_to_files_and_headings():
    broken = []
    for path in PATHS:
        for file, heading in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", BLOCK.sub("", PAGES[path.name])):
            target = path.parent / file if file else path
            headings = re.findall(r"(?m)^#+ (.*)", PAGES.get(target.name, "").lower())
            if not target.exists() or heading not in [
                "",
                *(re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings),
            ]:
                broken.append(f"{path.name}: {file}#{heading}")
    assert broken == []


def stated_defaults(text):
    """From the rows `| `a`, `b` | 1, 2 |` of the tables that have a column of defaults."""
    defaults = {}
    for table in re.findall(r"\| key \| default \|.*?\n\n", text + "\n", re.DOTALL):
        for keys, values in re.findall(r"(?m)^\| (`.*?`) \| ([^|]+?) \|", table):
            keys, values = re.findall(r"`(\w+)`", keys), values.replace("`", "").split(", ")
            defaults |= dict(zip(keys, values * len(keys), strict=False))
    return defaults


@pytest.mark.parametrize(
    ("problem", "page"),
    [
        ("dispatch", "studies.md"),
        ("dfacts_allocation", "dfacts.md"),
        ("robust_pst", "robust.md"),
        ("loadability", "loadability.md"),
        ("power_flow", "ac.md"),
        ("optimal_power_flow", "ac-opf.md"),
        ("upfc_placement", "upfc.md"),
        ("device_siting", "siting.md"),
        ("planning", "planning.md"),
    ],
)
def test_page_names_every_key_with_its_default(problem, page):
    text, fields = PAGES[page], options_of(problem).model_fields
    assert [key for key in fields if f"`{key}`" not in text + PAGES["studies.md"]] == []
    stated = stated_defaults(text + (PAGES["scenarios.md"] + PAGES["outages.md"]) * (problem == "dispatch"))
    plain = {key: value for key, value in options_of(problem)() if isinstance(value, str | int | float)}
    actual = {key: f"{value:g}" if type(value) is float else str(value).lower() for key, value in plain.items()}
    shared = stated.keys() & actual.keys()
    assert shared
    assert {key: re.split(r";| for ", stated[key])[0] for key in shared} == {key: actual[key] for key in shared}


def test_manual_names_every_column_variable_and_key_of_a_table():
    # Port 2 of a link stands for the further ones, and port 0 of a process for its delays.
    columns = {re.sub(r"(?<=delay)1$", "0", name) for kind in TABLES.values() for name in kind.columns}
    columns = {re.sub(r"([3-9]|\d\d)$", "2", name) for name in columns}
    assert sorted(name for name in columns if f"`{name}`" not in PAGES["networks.md"]) == []
    text = "".join(PAGES.values())
    assert [name for name in VARIABLES if f"`{name}`" not in text and not name.endswith(("_min", "_max"))] == []
    assert [
        key for each in (Scenario, FixedDevice, *KINDS.values()) for key in each.model_fields if f"`{key}`" not in text
    ] == []


@pytest.mark.release
@pytest.mark.parametrize("notebook", sorted(ROOT.glob("docs/notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook_runs_and_its_assertions_hold(notebook, tmp_path, monkeypatch):
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    if "import pypsa" in code:
        pytest.importorskip("pypsa")
    assert "\nassert " in code
    assert not any(cell.get("outputs") for cell in cells)  # which would go stale
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    kinds = set(KINDS)
    exec(code, {"__name__": "__main__"})
    plt.close("all")
    for name in KINDS.keys() - kinds:
        del KINDS[name]


PUBLIC = {name: getattr(module, name) for module in (gridopt, gridopt.model) for name in module.__all__}


@pytest.mark.parametrize("name", [name for name, thing in PUBLIC.items() if "options" in thing.__annotations__])
def test_editors_see_the_keys_that_a_problem_takes(name):
    function = PUBLIC[name]
    (typed,) = typing.get_args(function.__annotations__["options"])
    keywords = inspect.signature(function).parameters.keys() - function.__annotations__.keys()
    assert keywords == typed.__optional_keys__
    assert [key for key in keywords if f"\n{key} : default" not in function.__doc__] == []


@pytest.mark.release
@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestFinder().find(PUBLIC[name], name, globs={"gridopt": gridopt})
    assert examples[0].examples
    kinds = set(KINDS)
    assert [doctest.DocTestRunner().run(example).failed for example in examples] == [0] * len(examples)
    for kind in KINDS.keys() - kinds:
        del KINDS[kind]
