"""The finished parts of a long run, kept on disk until the whole result is, so that a crash loses none of them."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import InputError
from gridopt.io.netcdf import read_group, write_groups

_SUFFIX = ".part.nc"


class Checkpoints:
    """Each part is a file that is named by the fingerprint of all its inputs, so no other input ever gets it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @staticmethod
    def beside(output: Path) -> "Checkpoints":
        return Checkpoints(output.with_name(f"{output.name}.parts"))

    def get(self, key: str) -> xr.Dataset | None:
        with suppress(InputError):  # a damaged part is solved again
            return read_group(self._folder / f"{key}{_SUFFIX}")
        return None

    def put(self, key: str, part: xr.Dataset) -> None:
        try:
            self._folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot write {self._folder}: {error.strerror}. Choose another name for the result."
            ) from None
        write_groups(self._folder / f"{key}{_SUFFIX}", {None: part})

    def clear(self) -> None:
        """Files that are not parts stay, and so then does their folder."""
        with suppress(OSError):
            for path in (*self._folder.glob(f"*{_SUFFIX}"), *self._folder.glob(".*.part")):
                path.unlink()
            self._folder.rmdir()


_active: ContextVar[Checkpoints | None] = ContextVar("checkpoints", default=None)


def active_checkpoints() -> Checkpoints | None:
    return _active.get()


@contextmanager
def keeping_parts(checkpoints: Checkpoints | None) -> Iterator[None]:
    """Inside, the pieces and the windows of a long run are saved there."""
    token = _active.set(checkpoints)
    try:
        yield
    finally:
        _active.reset(token)


def fingerprint(*inputs: Any) -> str:
    digest = hashlib.sha256(version("gridopt").encode())
    for chunk in _bytes_of(inputs):
        digest.update(len(chunk).to_bytes(8, "little") + chunk)
    return digest.hexdigest()[:32]


def _bytes_of(value: Any) -> Iterator[bytes]:
    yield type(value).__name__.encode()
    if isinstance(value, xr.Dataset):
        yield from _bytes_of({name: (variable.dims, variable.values) for name, variable in value.variables.items()})
    elif isinstance(value, xr.DataArray):
        yield from _bytes_of(value.to_dataset(name="values"))
    elif isinstance(value, pd.Index):
        yield from _bytes_of(value.to_numpy())
    elif isinstance(value, pd.DataFrame):
        yield from _bytes_of([value.index.to_numpy(), value.columns.to_numpy(), value.to_numpy()])
    elif isinstance(value, np.ndarray):
        yield repr((value.shape, value.dtype.str)).encode()
        yield repr(value.tolist()).encode() if value.dtype == object else value.tobytes()
    elif isinstance(value, Mapping):
        yield from _bytes_of(sorted(((str(key), each) for key, each in value.items()), key=lambda pair: pair[0]))
    elif isinstance(value, list | tuple):
        yield str(len(value)).encode()
        for each in value:
            yield from _bytes_of(each)
    elif value is None or isinstance(value, str | bytes | int | float | np.generic):
        yield repr(value).encode()
    elif hasattr(value, "__dict__") and not callable(value):
        yield from _bytes_of(vars(value))
    else:  # what a function does cannot be known, so nothing made with one is used again
        yield os.urandom(16)
