"""The result file: results in the root of a NetCDF file, the network in the group `network`."""

from pathlib import Path

import numpy as np
import xarray as xr

from gridopt.errors import InputError
from gridopt.io.netcdf import read_group, write_groups
from gridopt.network import Network

FORMAT_VERSION = 1


def write_result_file(path: Path, results: xr.Dataset, network: Network) -> None:
    write_groups(path, {None: results, "network": network.data})


def is_result(root: xr.Dataset) -> bool:
    return "gridopt_version" in root.attrs and isinstance(root.attrs.get("format_version"), int | np.integer)


def read_result_file(path: Path, root: xr.Dataset | None = None) -> tuple[xr.Dataset, Network]:
    """`root` is the file's root group, if that has been read."""
    results = read_group(path) if root is None else root
    if not is_result(results):
        raise InputError(f"{path} is not a gridopt result. Give a file that a run wrote.")
    if (version := results.attrs["format_version"]) > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}; this gridopt reads up to {FORMAT_VERSION}. Upgrade it.")
    return results, Network(read_group(path, "network"))
