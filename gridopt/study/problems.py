"""The problems by name, and the keys of theirs that name files."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from gridopt.catalogue import require_problem
from gridopt.io.atomic import require_apart
from gridopt.io.paths import as_path
from gridopt.results import Result
from gridopt.validated import Validated

FILE_KEYS = ("samples", "uncertainty", "costs", "start", "contingencies")
FILE_KEYS_OF_INVESTMENTS = ("ratings", "corridors")


def problem_named(name: object) -> Callable[..., Result]:
    return require_problem(name).load("function")


def options_of(problem: str) -> type[Validated]:
    return require_problem(problem).load("options")


def require_no_input(output: Path, keys: Mapping[str, Any], *others: Path) -> None:
    """`output` may not be a file that the keys name, a table in their network's folder, or one of `others`."""
    swept = keys["sweep"] if isinstance(keys.get("sweep"), dict) else {}
    values = [keys.get(key) for key in ("network", *FILE_KEYS)]
    values += [value for key in ("network", *FILE_KEYS) if isinstance(swept.get(key), list) for value in swept[key]]
    values += [entry.get(key) for entry in investment_tables(keys) for key in FILE_KEYS_OF_INVESTMENTS]
    named = [as_path(value) for value in values if isinstance(value, str | os.PathLike)]
    require_apart(output, *others, *named, *(table for folder in named for table in folder.glob("*.csv")))


def investment_tables(keys: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Those of the study, and of its sweep."""
    swept = keys["sweep"].get("investments") if isinstance(keys.get("sweep"), dict) else None
    lists = [keys.get("investments"), *(swept if isinstance(swept, list) else ())]
    entries = [entry for given in lists for entry in (given if isinstance(given, list) else [given])]
    return [entry for entry in entries if isinstance(entry, dict)]


def names_a_file(key: str, value: Any) -> bool:
    if key.rpartition(".")[2] in FILE_KEYS_OF_INVESTMENTS:
        return isinstance(value, str | os.PathLike)
    return (
        key in FILE_KEYS and isinstance(value, str | os.PathLike) and os.fspath(value).lower().endswith((".csv", ".nc"))
    )
