"""Paths as users give them."""

import os
from pathlib import Path

from gridopt.errors import InputError


def as_path(given: object) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{given!r} is no path. Give the name of a file.")
    return Path(os.path.expanduser(given))  # noqa: PTH111  (pathlib's raises for "~name" if there is no such user)
