"""Reads one of PyPSA's component tables, with its time series, into typed arrays."""

import logging
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gridopt.errors import Faults, did_you_mean, listing, nearest
from gridopt.network.attributes import Attribute
from gridopt.network.pypsa_columns import TABLES, TableKind
from gridopt.network.snapshots import Moments, label_columns
from gridopt.network.table import Table, label

logger = logging.getLogger(__name__)

# An unknown column this like a missing known one is a misspelling, not the user's own note.
_MISSPELLING = 0.85

EXTENDABLE = ("refuse", "given", "optimised")


@dataclass(frozen=True)
class Reading:
    """How to take the tables."""

    extendable: str = "refuse"
    version: tuple[int, ...] = ()  # of the PyPSA that wrote them, if one did
    typed: bool = True  # by a person, who may misspell
    solved: bool = False  # by PyPSA, which then leaves out a column of optimised capacities that are all 0


@dataclass
class Components:
    """The members of one table that are in service."""

    table: Table
    names: np.ndarray
    values: dict[str, np.ndarray]  # by attribute: ([[scenario,] time,] member)
    inactive: np.ndarray

    @property
    def places(self) -> list[str]:
        return [self.table.place(position) for position in range(len(self.table))]


def named_rows(table: Table, faults: Faults) -> Components:
    """The rows that are in service, with no values read yet."""
    table = table.with_plain_headers(faults)
    if "name" not in table:
        table = replace(table, cells=table.cells.rename(columns={table.cells.columns[0]: "name"}))
    table.refuse(table.blank("name"), "name", faults, "a name")
    table = table.where(~table.blank("name"))
    active, names = table.flags("active", True, faults), table.texts("name")
    return Components(table.where(active), names[active], {}, names[~active])


def read_components(
    name: str,
    table: Table,
    series: Mapping[str, Table],
    moments: Moments,
    priced: set[str],
    reading: Reading,
    faults: Faults,
) -> Components:
    """`series` is keyed by column; `priced` names the members whose marginal cost comes from a curve."""
    members, kind = named_rows(table, faults), TABLES[name]
    table, names = members.table, pd.Index(members.names)
    _inspect_headers(kind, table, reading, faults)
    _refuse_what_is_not_modelled(name, members, series, faults)
    has_type = (table.texts("type") != "") & (kind.component == "line")
    excused = {"marginal_cost": names.isin(priced), "x": has_type, "s_nom": has_type & (name == "transformers")}
    for column, attribute in kind.columns.items():
        varying = _read_series(series[column], attribute, members, moments, faults) if column in series else {}
        if isinstance(attribute.default, str):
            if column not in table and len(table) and attribute.essential:
                faults.add(f'{table.source} lacks the column "{column}". Add it.')
            spelling = {"": attribute.default, **{choice.lower(): choice for choice in attribute.choices}}
            values = np.array([spelling.get(text.lower(), text) for text in table.texts(column)], dtype=object)
        elif isinstance(attribute.default, bool):
            values = table.flags(column, attribute.default, faults)
        else:
            needed = attribute.essential and ~(names.isin(varying) | excused.get(column, False))
            values = _overlay(table.numbers(column, attribute.default, faults, needed), varying, members)
        members.values[attribute.name] = values
    return members


def fix_capacities(name: str, members: Components, reading: Reading, faults: Faults) -> None:
    """Give each extendable capacity the value that the user chose for it, or refuse it."""
    column, table = TABLES[name].capacity, members.table
    if not column or not (extendable := table.flags(f"{column}_extendable", False, faults)).any():
        return
    if reading.extendable == "refuse":
        faults.add(
            f"{table.source}: {column} is extendable for {listing(members.names[extendable])}, but capacities are not "
            'optimised. Fix them with extendable = "given" or "optimised".'
        )
    elif reading.extendable == "optimised" and f"{column}_opt" not in table and not reading.solved:
        faults.add(f'{table.source} has no {column}_opt. Optimise the network first, or use extendable = "given".')
    elif reading.extendable == "optimised":
        optimised = table.numbers(f"{column}_opt", 0.0, faults, needed=extendable & (not reading.solved)).clip(min=0)
        members.values[column] = np.where(extendable, optimised, members.values[column])


def _overlay(static: np.ndarray, varying: dict[str, np.ndarray], members: Components) -> np.ndarray:
    if not varying:
        return static
    columns = [varying.get(name, value) for name, value in zip(members.names, static, strict=True)]
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def refuse_misspelt(
    table: Table, known: Collection[str], faults: Faults, among: Iterable[str] | None = None
) -> list[str]:
    """The columns that look like a known one that is missing, with or without a unit behind them."""
    missing, misspelt = set(known).difference(table.cells.columns), []
    for column in table.cells.columns.difference(list(known)) if among is None else among:
        if meant := nearest(re.sub(r"\s*[(\[].*", "", column).replace(" ", "_"), missing, _MISSPELLING):
            faults.add(f'{table.source} has the unknown column "{column}". Did you mean "{meant}"? If not, remove it.')
            misspelt.append(column)
    return misspelt


def _inspect_headers(kind: TableKind, table: Table, reading: Reading, faults: Faults) -> None:
    modelled = {*kind.columns, "active"}
    unknown = table.cells.columns.difference(["name", "", *modelled, *kind.passed_over, *kind.refused])
    misspelt = refuse_misspelt(table, modelled, faults, unknown) if reading.typed else []
    if passed_over := [column for column in unknown if column not in misspelt]:
        logger.warning("%s: column %s is no attribute, and is not used.", table.source, listing(passed_over))


def _refuse_what_is_not_modelled(name: str, members: Components, series: Mapping[str, Table], faults: Faults) -> None:
    table, kind = members.table, TABLES[name]
    for column, (harmless, feature, remedy) in kind.refused.items():
        if column not in table:
            continue
        if isinstance(harmless, str):
            asks = table.texts(column) != harmless
        elif isinstance(harmless, bool):
            asks = table.flags(column, harmless, faults) != harmless
        else:
            asks = ~np.isclose(table.numbers(column, harmless, faults), harmless, equal_nan=True)
        if asks.any():
            who = listing(members.names[asks])
            faults.add(f"{table.source}: {column} is set for {who}, but {feature} are not modelled. {remedy}")
    varying = [column for column, attribute in kind.columns.items() if attribute.varies]
    for column in sorted(series.keys() - {*varying, *kind.passed_over}):
        if column in kind.refused:
            _, feature, remedy = kind.refused[column]
            faults.add(f"{series[column].source}: {feature} are not modelled. {remedy}")
        else:
            hint = did_you_mean(column, varying, "Remove it.")
            faults.add(f'{series[column].source}: {name} have no time series "{column}".{hint}')


def _read_series(
    series: Table, attribute: Attribute, members: Components, moments: Moments, faults: Faults
) -> dict[str, np.ndarray]:
    if not attribute.varies or (rows := moments.rows_of(series, faults)) is None:
        return {}
    first = label_columns(series)
    if (leading := label(series.cells.columns[0])) in members.names and leading not in series.cells.columns[1:]:
        faults.add(f'{series.source} begins with the values of "{leading}". Put a column of snapshots before it.')
    headers = pd.Index([label(header) for header in series.cells.columns[first:]], dtype=object)
    for header in headers[headers.duplicated()].unique():
        faults.add(f'{series.source} has the column "{header}" twice. Remove one.')
    strangers = headers.difference([*members.names, *members.inactive])
    faults.add_alike(
        (
            f'{series.source} has a column "{header}", which {members.table.source} lacks.'
            + did_you_mean(header, members.names, "Remove the column.")
            for header in strangers
        ),
        strangers.size,
    )
    keep = ~headers.duplicated() & headers.isin(members.names)
    columns = replace(series, cells=series.cells.iloc[:, first:].set_axis(headers, axis=1).loc[:, keep])
    default = float(attribute.default)
    if set(columns.cells.dtypes) == {np.dtype(float)} and not np.isnan(block := columns.cells.to_numpy()).any():
        return dict(zip(headers[keep], np.moveaxis(block[rows], -1, 0), strict=True))
    return {name: columns.numbers(name, default, faults, needed=not np.isnan(default))[rows] for name in headers[keep]}
