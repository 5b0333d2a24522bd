"""Shows a problem's study keys in its signature and its docstring, so that shells and editors can complete them.

Each record of options has a `TypedDict` with the same keys, for the editors that read the source and do not run it.
"""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypedDict, TypeVar, get_args, get_origin

import pandas as pd

from gridopt.options.common import Options

Function = TypeVar("Function", bound=Callable[..., Any])
LineNames = Sequence[str | int] | str

_READING = {
    "extendable": (
        "refuse",
        'way to fix extendable capacities, which only planning sizes: at their "given" or "optimised" values',
    ),
    "costs": (None, "table of the generators' costs, or its file"),
}


class SolveKeys(TypedDict, total=False):
    gap: float | None
    time_limit: float | None
    solver: str
    solver_options: dict[str, Any]
    branch_and_cut: bool | None
    threads: int | None
    workers: int | None
    seed: int


class ScaleKeys(TypedDict, total=False):
    extendable: Literal["refuse", "given", "optimised"]
    costs: pd.DataFrame | str | os.PathLike[str] | None
    load_scale: float
    line_limit_scale: float
    snapshots: Mapping[str, Any] | slice | None


class GridKeys(ScaleKeys, total=False):
    reserve_up: float
    reserve_down: float
    scenarios: Sequence[Mapping[str, Any]]


def with_study_keys(record: type[Options]) -> Callable[[Function], Function]:
    """List the keys of `record` as keyword parameters, and under "Other Parameters". The function is not wrapped."""

    def describe(function: Function) -> Function:
        keys = _keys(record)
        signature = inspect.signature(function)
        *named, rest = signature.parameters.values()
        keywords = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=keys[name][0]) for name in keys]
        function.__signature__ = signature.replace(parameters=[*named, *keywords, rest])  # type: ignore[attr-defined]
        if function.__doc__:
            entries = [f"{name} : default {default!r}\n    The {meaning}." for name, (default, meaning) in keys.items()]
            section = "\n".join(["Other Parameters", "----------------", *entries])
            function.__doc__ = inspect.cleandoc(function.__doc__).replace("Raises\n---", f"{section}\n\nRaises\n---")
        return function

    return describe


def _keys(record: type[Options]) -> dict[str, tuple[Any, str]]:
    """The default and the meaning of each key."""
    keys: dict[str, tuple[Any, str]] = {}
    defaults = record()
    for name, field in record.model_fields.items():
        meaning = str(field.description)
        if get_origin(field.annotation) is Literal:
            meaning += ": " + ", ".join(f'"{choice}"' for choice in get_args(field.annotation))
        keys[name] = (getattr(defaults, name), meaning)
    return keys | {name: entry for name, entry in _READING.items() if name in record.other_keys}
