"""Opens and writes NetCDF files, for results and for PyPSA's networks alike."""

import errno
import mmap
import threading
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends import CachingFileManager, NetCDF4DataStore

from gridopt.errors import InputError
from gridopt.io.atomic import replacing
from gridopt.network.limits import MAX_VALUES

# Ends the name of a network's dimension in a file whose results have other labels on it.
_AS_GIVEN = "_given"
_LARGE = 5_000_000  # values of one variable
# netCDF4 crashes when two threads use it at once, even on separate files.
_LIBRARY_LOCK = threading.RLock()


@contextmanager
def _writing() -> Iterator[None]:
    with _LIBRARY_LOCK:
        try:
            yield
        except RuntimeError as error:  # how netCDF4 reports a full disk
            raise OSError(errno.EIO, str(error)) from None


class _PendingValues:
    """Holds values back until every variable is defined. Each turn from defining to writing costs time."""

    def __init__(self) -> None:
        self._pending: list[tuple[Any, Any]] = []

    def add(self, values: Any, variable: Any) -> None:
        self._pending.append((values, variable))

    def write(self) -> None:
        for values, variable in self._pending:
            variable[...] = values


@contextmanager
def writing_groups(path: Path, groups: Mapping[str | None, xr.Dataset]) -> Iterator[Path]:
    """A draft that holds the groups. It takes the place of `path` only if the block ends well."""
    with replacing(path) as draft:
        # `to_netcdf` would open the file for each group, and import dask's scheduler to lock it.
        with _writing(), netCDF4.Dataset(draft, "w") as file:
            values = _PendingValues()
            for group, data in groups.items():
                store = NetCDF4DataStore(file, group=group, mode="a")
                data = _beside(groups[None], data) if group else data
                data = texts_as(data, str).compute()
                data.dump_to_store(store, writer=values, encoding=_compression(data))
            values.write()
        yield draft


def _compression(data: xr.Dataset) -> dict[Hashable, dict[str, Any]]:
    """For the large variables that are mostly 0, such as the settings of the lines without a device."""
    large = {name: each.values for name, each in data.items() if each.size > _LARGE and each.dtype.kind in "fi"}
    sparse = [name for name, values in large.items() if np.mean(values.flat[::997] != 0) < 0.1]
    return {name: {"zlib": True, "complevel": 1, "shuffle": False} for name in sparse}


def _beside(root: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """In a tree of groups, a dimension has the same labels throughout. One that differs from the root's is renamed."""
    differing = [dim for dim in data.dims if dim in root.dims and not root.get_index(dim).equals(data.get_index(dim))]
    return data.rename({dim: f"{dim}{_AS_GIVEN}" for dim in differing})


def write_groups(path: Path, groups: Mapping[str | None, xr.Dataset]) -> None:
    with writing_groups(path, groups):
        pass


@contextmanager
def appending(draft: Path) -> Iterator[netCDF4.Dataset]:
    with _writing(), netCDF4.Dataset(draft, "a") as file:
        yield file


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Correct the path.")
    with _LIBRARY_LOCK:
        try:
            yield
        except InputError:
            raise
        except (OSError, ValueError, RuntimeError, LookupError, AttributeError, OverflowError) as error:
            raise InputError(f"{path} is not a whole NetCDF file ({error}). Write it again.") from None


def _mapped(path: Path) -> netCDF4.Dataset:
    """The file through a memory map, which HDF5 takes for a file of its own.

    Handles to one file on disk share their state, and once one has read text and closed, the next to open crashes.
    """
    with path.open("rb") as file:
        if file.read(4) != b"\x89HDF":
            return netCDF4.Dataset(path)
        return netCDF4.Dataset("mapped", memory=mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))


def read_attributes(path: Path) -> dict[str, Any]:
    with _reading(path), _mapped(path) as file:
        return {name: file.getncattr(name) for name in file.ncattrs()}


def read_group(path: Path, group: str | None = None) -> xr.Dataset:
    """A small file can announce huge arrays, so their sizes are looked at before any is loaded."""
    with _reading(path), _mapped(path) as file:
        variables = (file[group] if group else file).variables.values()
        if (size := sum(np.prod(variable.shape, dtype=float) for variable in variables)) > MAX_VALUES:
            raise InputError(f"{path} holds {size:,.0f} values, and the limit is {MAX_VALUES:,}. Split the study.")
        data = xr.open_dataset(NetCDF4DataStore(file, group=group), decode_timedelta=False).load()
        data.set_close(None)
        if renamed := [str(dim) for dim in data.dims if group and str(dim).endswith(_AS_GIVEN)]:
            data = data.rename({dim: dim.removesuffix(_AS_GIVEN) for dim in renamed})
        return texts_as(data, object)


def open_lazily(path: Path) -> xr.Dataset:
    with _reading(path):
        store = NetCDF4DataStore(CachingFileManager(_mapped, path.absolute()), mode="r")
        return xr.open_dataset(store, decode_timedelta=False, cache=False)


def texts_as(data: xr.Dataset, dtype: type) -> xr.Dataset:
    """NetCDF takes text only as numpy strings; in memory, objects compare alike on every pandas."""
    texts: dict[Hashable, tuple] = {
        name: (variable.dims, np.asarray(variable.values, dtype=dtype), variable.attrs)
        for name, variable in data.variables.items()
        if variable.dtype.kind in "OUT"
    }
    coords = {name: texts.pop(name) for name in list(texts) if name in data.coords}
    return data.drop_encoding().assign_coords(coords).assign(texts)
