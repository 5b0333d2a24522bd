"""PyPSA's CSV folder."""

from functools import partial
from pathlib import Path

import pandas as pd

from gridopt.errors import InputError
from gridopt.io.atomic import replacing_folder
from gridopt.io.csv_table import read_table, write_table
from gridopt.io.table_sets import network_of_sources
from gridopt.io.tables.components import Reading
from gridopt.io.tables.frames import PYPSA_VERSION, frames_of
from gridopt.network.network import Network


def read_csv_folder(folder: Path, reading: Reading) -> Network:
    paths = [path for path in sorted(folder.iterdir()) if path.suffix.lower() == ".csv"]
    sources = {path.stem.strip().lower(): (path.name, partial(read_table, path)) for path in paths}
    if len(sources) < len(paths):
        twin = next(path for path in paths if sources[path.stem.strip().lower()][0] != path.name)
        raise InputError(f"{folder} has {twin.name} twice, in different letter case. Remove one.")
    if "buses" not in sources:
        raise InputError(f"{folder} has no buses.csv. Give the folder that holds the network's tables.")
    return network_of_sources(sources, folder.resolve().name, reading)


def write_csv_folder(network: Network, folder: Path) -> None:
    with replacing_folder(folder) as draft:
        write_tables(network, draft)


def write_tables(network: Network, folder: Path, digits: int = 15) -> None:
    """Into a folder that exists. As in PyPSA's own, series are indexed by position."""
    about = pd.DataFrame({"pypsa_version": PYPSA_VERSION}, pd.Index([network.data.attrs.get("name", "")], name="name"))
    for key, frame in {"network": about, **frames_of(network.data)}.items():
        if key == "snapshots" or ("-" in key and frame.index.names[0] != "scenario"):
            frame = frame.reset_index(drop=key != "snapshots")
        write_table(frame, folder / f"{key}.csv", digits)
