"""The problems by name, and the keys of theirs that name files."""

import os
from collections.abc import Callable
from importlib import import_module
from typing import Any

from gridopt.errors import InputError, did_you_mean, listing
from gridopt.result import Result

PROBLEMS = (
    "dispatch",
    "unit_commitment",
    "dfacts_allocation",
    "robust_pst",
    "loadability",
    "power_flow",
    "upfc_placement",
    "device_siting",
)
FILE_KEYS = ("samples", "uncertainty", "costs", "start")


def problem_named(name: object) -> Callable[..., Result]:
    """Only that problem is loaded."""
    if name not in PROBLEMS:
        hint = did_you_mean(str(name), PROBLEMS, f"The problems are {listing(PROBLEMS)}.")
        raise InputError(f'The problem "{name}" is unknown.{hint}')
    return getattr(import_module("gridopt"), str(name))


def names_a_file(key: str, value: Any) -> bool:
    return (
        key in FILE_KEYS and isinstance(value, str | os.PathLike) and os.fspath(value).lower().endswith((".csv", ".nc"))
    )
