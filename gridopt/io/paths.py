"""Paths as users give them."""

import os
from pathlib import Path

from gridopt.errors import InputError


def as_path(given: object) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{given!r} is no path. Give the name of a file.")
    path = Path(os.path.expanduser(given))  # noqa: PTH111  (pathlib's raises for "~name" if there is no such user)
    if "\\" in path.name and not os.path.lexists(path):
        raise InputError(
            f"The path {path} has a backslash, which parts folders on Windows alone. Write / in its place."
        )
    return path
