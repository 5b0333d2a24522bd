"""Results, and reading them from their files."""

import os
from typing import Any

from gridopt.io.netcdf import read_attributes
from gridopt.io.networks import read_network
from gridopt.io.paths import as_path
from gridopt.io.result_file import is_result, read_result_file, require_known_format
from gridopt.network import Network
from gridopt.results.result import Result
from gridopt.results.sweep import Sweep


def read_result(path: str | os.PathLike[str]) -> Any:
    """Read a file that `to_netcdf` or `gridopt run` wrote.

    Parameters
    ----------
    path : str or path
        The NetCDF file.

    Returns
    -------
    Result or Sweep
        The data of a sweep loads as it is used.

    Examples
    --------
    >>> gridopt.dispatch("rts79-dpfc").to_netcdf("peak.nc")
    >>> gridopt.read_result("peak.nc").check().ok
    True
    """
    require_known_format(as_path(path), attributes := read_attributes(as_path(path)))
    return Sweep(as_path(path)) if "swept" in attributes else Result(*read_result_file(as_path(path)))


def read_network_or_result(source: str, **reading: Any) -> tuple[Network, Result | Sweep | None]:
    path = as_path(source)
    result = read_result(path) if path.suffix.lower() == ".nc" and is_result(read_attributes(path)) else None
    return read_network(result.network if isinstance(result, Sweep) else source, **reading), result
