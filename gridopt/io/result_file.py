"""The result file: results in the root of a NetCDF file, the network in the group `network`."""

import tomllib
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gridopt.errors import InputError
from gridopt.io.netcdf import read_group, write_groups
from gridopt.network import Network

# Versions 2 and 3 add variables, to the network and to the results. `saved_study` knows what else has changed.
FORMAT_VERSION = 3


def version_attributes() -> dict[str, Any]:
    return {"gridopt_version": version("gridopt"), "format_version": FORMAT_VERSION}


def write_result_file(path: Path, results: xr.Dataset, network: Network) -> None:
    write_groups(path, {None: results, "network": network.data})


def is_result(attributes: Mapping[Any, Any]) -> bool:
    return "gridopt_version" in attributes and isinstance(attributes.get("format_version"), int | np.integer)


def saved_study(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """The keys that made a result, with the meanings that they have today."""
    try:
        study = tomllib.loads(attributes["study"])
    except (KeyError, TypeError, tomllib.TOMLDecodeError, RecursionError):
        raise InputError('The result\'s attribute "study" is missing or damaged. Run the study again.') from None
    if attributes.get("format_version", FORMAT_VERSION) < 3 and isinstance(study.get("snapshots"), dict):
        study["snapshots"]["prorate"] = False  # a part of the horizon bore the whole of every cost and limit
    return study


def require_known_format(path: Path, attributes: Mapping[Any, Any]) -> None:
    if not is_result(attributes):
        raise InputError(f"{path} is not a gridopt result. Give a file that a run wrote.")
    if (version := attributes["format_version"]) > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}; this gridopt reads up to {FORMAT_VERSION}. Upgrade it.")


def read_result_file(path: Path) -> tuple[xr.Dataset, Network]:
    return read_group(path), Network(read_group(path, "network"))
