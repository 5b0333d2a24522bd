"""Chooses the reader or the writer for a network."""

import logging
import os
from pathlib import Path
from typing import Any

import pandas as pd

from gridopt import bundled
from gridopt.errors import Faults, InputError, did_you_mean, listing
from gridopt.io import exchange
from gridopt.io.costs import with_costs
from gridopt.io.csv_folder import read_csv_folder, write_csv_folder
from gridopt.io.matpower import read_matpower
from gridopt.io.matpower.writer import lost_on_matpower, write_matpower
from gridopt.io.netcdf import read_attributes, read_group, write_groups
from gridopt.io.pandapower import network_of_pandapower, read_pandapower_json
from gridopt.io.paths import as_path
from gridopt.io.pypsa_dataset import network_of_pypsa_dataset, pypsa_dataset_of
from gridopt.io.pypsa_object import network_of_pypsa
from gridopt.io.result_file import is_result, require_known_format
from gridopt.io.tables.components import EXTENDABLE, Reading
from gridopt.io.tables.frames import lost_on_pypsa
from gridopt.io.workbook import read_workbook
from gridopt.network import Network
from gridopt.network.capacities import fixed_capacities, has_extendables, with_optimised

logger = logging.getLogger(__name__)

NetworkSource = Any  # a Network, a bundled name, a path, or a network of PyPSA or pandapower
# The study keys that say how to read the network. A result holds the network as it was then read.
READING_KEYS = ("extendable", "costs")


def read_network(
    source: NetworkSource, *, extendable: str = "refuse", costs: pd.DataFrame | str | os.PathLike[str] | None = None
) -> Network:
    """Read a network from a bundled case, a file, a folder, or an object of PyPSA or pandapower.

    Parameters
    ----------
    source : str, path, Network, or a network of PyPSA or pandapower
        A bundled name wins over a folder of that name; write "./name" for the folder.
    extendable : {"refuse", "given", "optimised"}, default "refuse"
        "given" and "optimised" fix PyPSA's extendable capacities at those values. Otherwise they stay extendable:
        `planning` sizes them, and every other problem refuses them.
    costs : pandas.DataFrame or path, optional
        A table of the generators' costs, with `marginal_cost` per MWh.

    Returns
    -------
    Network
        Power is in MW, angles are in degrees, and lengths in km.

    Raises
    ------
    InputError
        With every fault that is found, and its place.

    Examples
    --------
    >>> network = gridopt.read_network("ieee118")
    >>> network.data.sizes["bus"]
    118
    """
    if not isinstance(extendable, str) or extendable not in EXTENDABLE:
        raise InputError(f"extendable is {extendable!r}. Choose from {listing(EXTENDABLE)}.")
    network = _read(source, Reading(extendable))
    if extendable != "refuse" and has_extendables(network.data):
        data = fixed_capacities(network.data, extendable, faults := Faults())
        faults.raise_if_any()
        network = Network(data)
    return network if costs is None else with_costs(network, costs)


def _read(source: NetworkSource, reading: Reading) -> Network:
    if isinstance(source, Network):
        return Network(source.data)  # its dataset may have been edited since it was validated
    packages = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if "pandapower" in packages and isinstance(source, dict):
        return network_of_pandapower(source, "the pandapower network")
    if "pypsa" in packages and hasattr(source, "export_to_netcdf"):
        return network_of_pypsa(source, reading)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A {type(source).__name__} is not read as a network. Give a bundled name, a path, "
            "or a PyPSA or pandapower "
            "network; or use Network.from_frames."
        )
    cases = bundled.cases()
    path = cases[source] if source in cases else as_path(source)
    try:
        if not path.exists():
            hint = did_you_mean(path.name, cases, f"The bundled ones are {listing(cases)}.")
            raise InputError(f'The network "{source}" is neither a path nor a bundled case.{hint}')
        return _read_path(path, reading)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _read_path(path: Path, reading: Reading) -> Network:
    suffix = path.suffix.lower()
    if path.is_dir():
        is_cgmes = not (path / "buses.csv").exists() and exchange.is_cgmes_folder(path)
        return exchange.read_exchange_format(path) if is_cgmes else read_csv_folder(path, reading)
    if suffix == ".nc":
        if not is_result(attributes := read_attributes(path)):
            return network_of_pypsa_dataset(read_group(path), path.name, reading)
        require_known_format(path, attributes)
        network = read_group(path, "network")
        if reading.extendable == "optimised" and "swept" not in attributes:
            network = with_optimised(network, read_group(path))
        return Network(network)
    if suffix == ".xlsx":
        return read_workbook(path, reading)
    readers = {
        ".m": read_matpower,
        ".json": read_pandapower_json,
        **dict.fromkeys(exchange.FORMATS, exchange.read_exchange_format),
    }
    if suffix in readers:
        return readers[suffix](path)
    raise InputError(
        f"{path} is in no format that is read. Give a folder of CSV tables, or a file that ends in "
        f"{listing(['.nc', '.xlsx', *readers], quote='')}."
    )


def write_network(network: NetworkSource, path: str | os.PathLike[str]) -> None:
    """Write a network, and warn of anything that the format's own tool cannot hold.

    Parameters
    ----------
    network : Network, str, path, or a network of PyPSA or pandapower
        The grid, in any form that `read_network` takes.
    path : str or path
        A name that ends in .m for a MATPOWER case or .nc for PyPSA's NetCDF, or else that of a new CSV folder.

    Examples
    --------
    >>> gridopt.write_network("ieee118", "ieee118.nc")
    """
    given, target = read_network(network), as_path(path)
    suffix, notes = target.suffix.lower(), lost_on_pypsa(given.data)
    if suffix == ".m":
        write_matpower(given, target)
        notes = lost_on_matpower(given.data)
    elif suffix == ".nc":
        write_groups(target, {None: pypsa_dataset_of(given)})
    elif suffix in (".csv", ".xlsx", ".json", ".h5", ".mat", ".txt", *exchange.FORMATS):
        raise InputError(f"{suffix} is not written. Give a name that ends in .nc or .m, or that of a new folder.")
    else:
        write_csv_folder(given, target)
        if given.data.sizes["scenario"] > 1:
            notes.append("PyPSA reads no scenarios from a folder. Write .nc for it.")
    for note in notes:
        logger.warning(note)


def to_pypsa(network: NetworkSource) -> Any:
    """Convert a network for PyPSA, and warn of anything that PyPSA passes over.

    Parameters
    ----------
    network : Network, str, path, or a network of PyPSA or pandapower
        The grid, in any form that `read_network` takes.

    Returns
    -------
    pypsa.Network

    Examples
    --------
    >>> converted = gridopt.to_pypsa("ieee118")  # doctest: +SKIP
    """
    try:
        import pypsa
    except ImportError:
        raise InputError("to_pypsa needs the package pypsa. Install it, or write a file with write_network.") from None
    given, converted = read_network(network), pypsa.Network()
    converted.import_from_netcdf(pypsa_dataset_of(given))
    for note in lost_on_pypsa(given.data):
        logger.warning(note)
    return converted
