"""Which of a folder's files, or a workbook's sheets, are tables of a network."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace

from gridopt.errors import Faults, InputError, nearest
from gridopt.io.building import network_of_tables
from gridopt.io.tables.components import Reading
from gridopt.io.tables.curves import PIECEWISE
from gridopt.io.tables.pypsa_columns import DESCRIPTIVE_TABLES, OTHER_TABLES, TABLES
from gridopt.io.tables.table import Table
from gridopt.network.network import Network

logger = logging.getLogger(__name__)

_READ = (*TABLES, *OTHER_TABLES)
# An unknown table this like a known one is misnamed, not a stray.
_MISNAMED = 0.8

# By lower-case key: the table's name for the user, and its reader.
Sources = Mapping[str, tuple[str, Callable[[], Table]]]


def version_of(text: object) -> tuple[int, ...]:
    return tuple(int(part) for part in str(text).split(".")[:2] if part.isdecimal())


def network_of_sources(sources: Sources, name: str, reading: Reading) -> Network:
    refused, unreadable = Faults(), Faults()
    tables: dict[str, Table] = {}
    for key, (source, read) in sources.items():
        with unreadable.gather():
            if key == "network":
                with Faults().gather():  # it only describes
                    versions = read().with_plain_headers(Faults()).texts("pypsa_version")
                    reading = replace(reading, version=version_of(next(iter(versions), "")))
            elif _is_read(key, source, refused):
                tables[key] = read()
    if unreadable.found:  # without that table, the others would seem full of faults
        raise InputError(*refused.found, *unreadable.found)
    return network_of_tables(tables, name, reading, refused)


def _is_read(key: str, source: str, faults: Faults) -> bool:
    owner, _, attribute = key.partition("-")
    if owner in _READ:
        return not attribute or (owner in TABLES and attribute.removesuffix(PIECEWISE) not in TABLES[owner].passed_over)
    if owner not in DESCRIPTIVE_TABLES and not key.startswith((".", "~$")):
        stem = next((f"{name}-{key[len(name) + 1 :]}" for name in TABLES if key.startswith(f"{name}_")), None)
        if meant := stem or nearest(owner, _READ, _MISNAMED):
            meant += f"-{attribute}" if attribute and not stem else ""
            suffix = ".csv" if source.lower().endswith(".csv") else ""
            faults.add(f'{source} is no table of a network. Did you mean "{meant}{suffix}"? If not, move it away.')
        else:
            logger.warning("%s is no table of a network, and is not used.", source)
    return False
