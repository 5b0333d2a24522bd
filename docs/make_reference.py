"""Writes reference.md from the code's signatures and docstrings. A test fails if the two differ."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gridopt
from gridopt.check import CheckReport
from gridopt.front import Front
from gridopt.policy import Policy
from gridopt.report.figures import Plots, SweepPlots

HEAD = """# Python reference

`python docs/make_reference.py` writes this page from the code. What it lists is the public interface, and keeps working
in later versions; every other name is internal. A problem's `**options` are [its study keys](studies.md#keys).
`help(gridopt.dispatch)` and the like give each parameter with its unit, and an example.
"""
# Of these classes only some members are public. Devices have the fields that the page on studies lists.
MEMBERS = {"GridModel": ["flow", "add_cost"], "BoundedDevice": ["limit"]}
MADE_BY_GRIDOPT = ("Result", "Sweep", "InputError", "NoSolutionError")
RETURNED = {
    "result.plot": Plots,
    "sweep.plot": SweepPlots,
    "result.front": Front,
    "result.policy": Policy,
    "result.check()": CheckReport,
}


def call(name: str, function: Any) -> str:
    """The signature as it is written, without the study keys that `**options` stands for."""
    parameters = list(inspect.signature(function).parameters.values())
    if hasattr(function, "__signature__"):
        parameters = [each for each in parameters if each.name in function.__code__.co_varnames[: _count(function)]]
    bare = [each.replace(annotation=inspect.Parameter.empty) for each in parameters if each.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def _count(function: Any) -> int:
    return function.__code__.co_argcount + function.__code__.co_kwonlyargcount + 1


def row(name: str, thing: Any) -> str:
    before_sections = re.split(r"\n[\w ]+\n---", inspect.getdoc(thing) or "")[0]
    text = " ".join(before_sections.split()).replace("|", r"\|")
    assert text, f"{name} has no docstring"
    return f"| `{call(name, thing) if inspect.isroutine(thing) else name}` | {text} |"


def members(prefix: str, kind: type) -> Iterator[str]:
    is_record = hasattr(kind, "model_fields")
    own = [name for name in dir(kind) if name[0] != "_" and not is_record and not issubclass(kind, Exception)]
    for name in MEMBERS.get(kind.__name__, own):
        if inspect.isroutine(member := getattr(kind, name)) or isinstance(member, property):
            yield row(f"{prefix}.{name}", member)


def entries(module: Any) -> Iterator[str]:
    for name in sorted(module.__all__, key=lambda name: name[0].isupper()):
        thing = getattr(module, name)
        is_built = inspect.isclass(thing) and name not in MADE_BY_GRIDOPT and not hasattr(thing, "model_fields")
        yield row(call(name, thing) if is_built else name, thing)
        yield from members(name, thing) if inspect.isclass(thing) else ()


def reference() -> str:
    sections = {"`gridopt`": list(entries(gridopt)), "`gridopt.model`": list(entries(gridopt.model))}
    sections["What results give"] = [
        line for name, kind in RETURNED.items() for line in (row(name, kind), *members(name, kind))
    ]
    tables = (
        "\n".join([f"## {title}\n", "| name | meaning |", "|---|---|", *rows]) for title, rows in sections.items()
    )
    return "\n".join([HEAD, "\n\n".join(tables), ""])


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), encoding="utf-8")
