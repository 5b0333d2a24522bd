"""The problems by name, and the keys of theirs that name files."""

import os
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from gridopt.errors import InputError, did_you_mean, listing
from gridopt.io.atomic import require_apart
from gridopt.io.paths import as_path
from gridopt.result import Result
from gridopt.validated import Validated

# Each problem, with the record of its keys under `gridopt.problems`.
PROBLEMS = {
    "dispatch": "operation.options.OperationOptions",
    "unit_commitment": "operation.options.OperationOptions",
    "dfacts_allocation": "dfacts.options.DfactsOptions",
    "robust_pst": "robust.options.RobustOptions",
    "loadability": "loadability.options.LoadabilityOptions",
    "power_flow": "power_flow.PowerFlowOptions",
    "upfc_placement": "upfc.options.UpfcOptions",
    "device_siting": "siting.options.SitingOptions",
}
FILE_KEYS = ("samples", "uncertainty", "costs", "start")


def require_problem(name: object) -> None:
    if not isinstance(name, str) or name not in PROBLEMS:
        hint = did_you_mean(str(name), PROBLEMS, f"The problems are {listing(PROBLEMS)}.")
        raise InputError(f'The problem "{name}" is unknown.{hint}')


def problem_named(name: object) -> Callable[..., Result]:
    """Only that problem is loaded."""
    require_problem(name)
    return getattr(import_module("gridopt"), str(name))


def options_of(problem: str) -> type[Validated]:
    module, _, record = PROBLEMS[problem].rpartition(".")
    return getattr(import_module(f"gridopt.problems.{module}"), record)


def require_no_input(output: Path, keys: Mapping[str, Any], *others: Path) -> None:
    """`output` may not be a file that the keys name, a table in their network's folder, or one of `others`."""
    swept = keys["sweep"] if isinstance(keys.get("sweep"), dict) else {}
    values = [keys.get(key) for key in ("network", *FILE_KEYS)]
    values += [value for key in ("network", *FILE_KEYS) if isinstance(swept.get(key), list) for value in swept[key]]
    named = [as_path(value) for value in values if isinstance(value, str | os.PathLike)]
    require_apart(output, *others, *named, *(table for folder in named for table in folder.glob("*.csv")))


def names_a_file(key: str, value: Any) -> bool:
    return (
        key in FILE_KEYS and isinstance(value, str | os.PathLike) and os.fspath(value).lower().endswith((".csv", ".nc"))
    )
