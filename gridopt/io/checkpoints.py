"""The finished parts of a long run, kept on disk until the whole result is, so that a crash loses none of them."""

import logging
import pickle
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import filelock
import joblib
import xarray as xr

from gridopt.errors import InputError, counted
from gridopt.io.netcdf import read_group, write_groups

logger = logging.getLogger(__name__)

_SUFFIX = ".part.nc"


class Checkpoints:
    """Each part is a file that is named by the fingerprint of all its inputs, so no other input ever gets it.

    The name also says which study saved it. Any study may read a part, but only that one deletes it.
    """

    def __init__(self, folder: Path, study: str) -> None:
        self._folder, self._own_ending = folder, f".{study}{_SUFFIX}"
        self._paths = {path.name.partition(".")[0]: path for path in folder.glob(f"*{_SUFFIX}")}

    def get(self, key: str) -> xr.Dataset | None:
        with suppress(InputError):  # a damaged part is solved again
            return read_group(self._paths[key]) if key in self._paths else None
        return None

    def put(self, key: str, part: xr.Dataset) -> None:
        self._paths[key] = self._folder / f"{key}{self._own_ending}"
        write_groups(self._paths[key], {None: part})

    def clear(self) -> None:
        """Delete this study's parts, and the drafts that a killed run has left."""
        for path in (*self._folder.glob(f"*{self._own_ending}"), *self._folder.glob(".*.part")):
            path.unlink(missing_ok=True)
        if others := list(self._folder.glob(f"*{_SUFFIX}")):
            logger.warning(
                "%s still holds %s of another study, from which that can resume. Delete it if it is not needed.",
                self._folder,
                counted(len(others), "saved part"),
            )


@contextmanager
def parts_beside(output: Path, study: str) -> Iterator[Checkpoints]:
    """One run at a time works towards an output. If the block ends well, the parts of that `study` are deleted."""
    folder = output.with_name(f"{output.name}.parts")
    lock = filelock.FileLock(folder / "lock", timeout=0)
    try:
        folder.mkdir(exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"Another run is working on {output}. Wait for it, or give this one another output.") from None
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror}. Choose another name for the result.") from None
    try:
        parts = Checkpoints(folder, study)
        yield parts
        parts.clear()
    finally:
        lock.release()
        with suppress(OSError):  # the folder stays if it holds anything else
            Path(lock.lock_file).unlink(missing_ok=True)
            folder.rmdir()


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


@cache
def _release() -> str:
    return version("gridopt")


def fingerprint(*inputs: Any) -> str:
    """A hash of the contents. What has no contents to hash gets one of its own, so its parts are never used again."""
    try:
        return str(joblib.hash((_release(), inputs), hash_name="sha1"))
    except pickle.PicklingError:
        return uuid.uuid4().hex
