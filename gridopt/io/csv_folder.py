"""Reads PyPSA's CSV folder."""

import logging
from pathlib import Path

from gridopt.errors import Faults, InputError, counted, nearest
from gridopt.io.csv_table import read_table
from gridopt.network.component_tables import COMPONENT_OF
from gridopt.network.network import Network, network_of_tables
from gridopt.network.pypsa_columns import WITHOUT_EFFECT
from gridopt.network.table import Table
from gridopt.network.tables import OTHER_TABLES

logger = logging.getLogger(__name__)

_READ = (*COMPONENT_OF, *OTHER_TABLES)
_DESCRIPTIVE = ("network", "carriers", "shapes", "sub_networks", "line_types", "transformer_types")
_NOT_MODELLED = (
    "storage_units",
    "stores",
    "links",
    "processes",
    "shunt_impedances",
    "global_constraints",
    "investment_periods",
)

# An unknown file this like a known one is misnamed, not a stray.
_MISNAMED = 0.8


def read_csv_folder(folder: Path) -> Network:
    files = {path.stem.lower(): path for path in sorted(folder.iterdir()) if path.suffix.lower() == ".csv"}
    if "buses" not in files:
        raise InputError(f"{folder} has no buses.csv. Give the folder that holds the network's tables.")
    refused, unreadable = Faults(), Faults()
    tables: dict[str, Table] = {}
    for key, path in files.items():
        with unreadable.gather():
            if _is_read(key, path, refused):
                tables[key] = read_table(path)
    if unreadable.found:  # without that table, the others would seem full of faults
        raise InputError(*refused.found, *unreadable.found)
    return network_of_tables(tables, folder.resolve().name, refused)


def _is_read(key: str, path: Path, faults: Faults) -> bool:
    owner, _, attribute = key.partition("-")
    if owner in _NOT_MODELLED:
        if not attribute and (count := read_table(path).with_plain_headers(faults).flags("active", True, faults).sum()):
            faults.add(f"{path.name} has {counted(count, 'row')}, but {key} are not modelled yet. Remove the file.")
        return False
    if key == "generators-marginal_cost-pw":
        faults.add(f"{path.name}: this form of cost curve is not read yet. Give the curves in cost_segments.csv.")
        return False
    if owner in _READ:
        return attribute.removesuffix("-pw") not in WITHOUT_EFFECT.get(owner, ())
    if owner not in _DESCRIPTIVE and not key.startswith("."):
        stem = next((f"{name}-{key[len(name) + 1 :]}" for name in COMPONENT_OF if key.startswith(f"{name}_")), None)
        if meant := stem or nearest(owner, [*_READ, *_NOT_MODELLED], _MISNAMED):
            meant += f"-{attribute}" if attribute and not stem else ""
            faults.add(f'{path.name} is no table of a network. Did you mean "{meant}.csv"? If not, move it away.')
        else:
            logger.warning("%s is no table of a network, and is not used.", path.name)
    return False
