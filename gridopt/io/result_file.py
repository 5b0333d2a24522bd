"""The result file: results in the root of a NetCDF file, the network in the group `network`."""

import errno
import threading
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import xarray as xr

from gridopt.errors import InputError
from gridopt.io.atomic import replacing
from gridopt.network import Network

FORMAT_VERSION = 1

# netCDF4 crashes when two threads use it at once, even on separate files.
_LIBRARY_LOCK = threading.Lock()


def write_result_file(path: Path, results: xr.Dataset, network: Network) -> None:
    with replacing(path) as draft, _LIBRARY_LOCK:
        try:
            _texts_as(results, str).to_netcdf(draft, engine="netcdf4")
            _texts_as(network.data, str).to_netcdf(draft, engine="netcdf4", mode="a", group="network")
        except RuntimeError as error:  # how netCDF4 reports a full disk
            raise OSError(errno.EIO, str(error)) from None


def read_result_file(path: Path) -> tuple[xr.Dataset, Network]:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give the path of a result.")
    with _LIBRARY_LOCK:
        results = _load(path, None)
        version = results.attrs.get("format_version")
        if "gridopt_version" not in results.attrs or not isinstance(version, int | np.integer):
            raise InputError(
                f"{path} is not a gridopt result. If it is a PyPSA network: that format is not read yet, "
                "so write it with export_to_csv_folder."
            )
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}; this gridopt reads up to {FORMAT_VERSION}. Upgrade it."
            )
        return results, Network(_load(path, "network"))


def _load(path: Path, group: str | None) -> xr.Dataset:
    try:
        return _texts_as(xr.load_dataset(path, engine="netcdf4", group=group, decode_timedelta=False), object)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} is not a whole NetCDF result ({error}). Run its study again.") from None


def _texts_as(data: xr.Dataset, dtype: type) -> xr.Dataset:
    """NetCDF takes text only as numpy strings; in memory, objects compare alike on every pandas."""
    texts: dict[Hashable, tuple] = {
        name: (variable.dims, np.asarray(variable.values, dtype=dtype), variable.attrs)
        for name, variable in data.variables.items()
        if variable.dtype.kind in "OUT"
    }
    coords = {name: texts.pop(name) for name in list(texts) if name in data.coords}
    return data.drop_encoding().assign_coords(coords).assign(texts)
