"""Reads one of PyPSA's component tables, with its time series, into typed arrays."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridopt.errors import Faults, did_you_mean, listing, nearest
from gridopt.network.attributes import Attribute, attributes_of
from gridopt.network.pypsa_columns import NOT_MODELLED, WITHOUT_EFFECT
from gridopt.network.snapshots import Moments, label_columns
from gridopt.network.table import Table, label

logger = logging.getLogger(__name__)

COMPONENT_OF = {"buses": "bus", "lines": "line", "transformers": "line", "generators": "generator", "loads": "load"}

# Attributes that the reader derives, or that PyPSA has for transformers alone.
_DERIVED = {
    "lines": {"is_transformer", "v_ang_min", "tap_ratio", "phase_shift"},
    "transformers": {"is_transformer", "v_ang_min"},
}

# An unknown column this like a missing known one is a misspelling, not the user's own note.
_MISSPELLING = 0.85


def columns_of(table_name: str) -> dict[str, Attribute]:
    attributes = attributes_of(COMPONENT_OF[table_name])
    return {name: attribute for name, attribute in attributes.items() if name not in _DERIVED.get(table_name, ())}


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


def read_components(
    name: str, table: Table, series: Mapping[str, Table], moments: Moments, priced: set[str], faults: Faults
) -> Components:
    """`series` is keyed by attribute; `priced` names the members whose marginal cost comes from a curve."""
    table = table.with_plain_headers(faults)
    name_column = "name" if "name" in table else table.cells.columns[0]
    table.refuse(table.blank(name_column), name_column, faults, "a name")
    table = table.where(~table.blank(name_column))
    _inspect_headers(name, table, name_column, faults)

    active = table.flags("active", True, faults)
    inactive = table.texts(name_column)[~active]
    table = table.where(active)
    members = Components(table, table.texts(name_column), {}, inactive)
    _refuse_what_is_not_modelled(name, members, series, faults)

    for column, attribute in columns_of(name).items():
        varying = _read_series(series[column], attribute, members, moments, faults) if column in series else {}
        if isinstance(attribute.default, str):
            if column not in table and len(table):
                faults.add(f'{table.source} lacks the column "{column}". Add it.')
            members.values[column] = table.texts(column)
        elif isinstance(attribute.default, bool):
            members.values[column] = table.flags(column, attribute.default, faults)
        else:
            given_elsewhere = [*varying, *(priced if column == "marginal_cost" else ())]
            needed = attribute.essential & ~pd.Index(members.names).isin(given_elsewhere)
            members.values[column] = _overlay(
                table.numbers(column, attribute.default, faults, needed), varying, members
            )
    return members


def _overlay(static: np.ndarray, varying: dict[str, np.ndarray], members: Components) -> np.ndarray:
    if not varying:
        return static
    columns = [varying.get(name, value) for name, value in zip(members.names, static, strict=True)]
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def _inspect_headers(name: str, table: Table, name_column: str, faults: Faults) -> None:
    modelled = {*columns_of(name), "active"}
    unknown = table.cells.columns.difference([name_column, "", *modelled, *WITHOUT_EFFECT[name], *NOT_MODELLED[name]])
    passed_over = []
    for column in unknown:
        meant = nearest(column, modelled.difference(table.cells.columns), _MISSPELLING)
        if meant:
            faults.add(f'{table.source} has the unknown column "{column}". Did you mean "{meant}"? If not, remove it.')
        else:
            passed_over.append(column)
    if passed_over:
        logger.warning("%s: column %s is no attribute, and is not used.", table.source, listing(passed_over))


def _refuse_what_is_not_modelled(name: str, members: Components, series: Mapping[str, Table], faults: Faults) -> None:
    table = members.table
    for column, (harmless, feature, remedy) in NOT_MODELLED[name].items():
        if isinstance(harmless, str):
            asks = table.texts(column) != harmless
        elif isinstance(harmless, bool):
            asks = table.flags(column, harmless, faults) != harmless
        else:
            asks = ~np.isclose(table.numbers(column, harmless, faults), harmless, equal_nan=True)
        if asks.any():
            who = listing(members.names[asks])
            faults.add(f"{table.source}: {column} is set for {who}, but {feature} are not modelled yet. {remedy}")
    varying = [column for column, attribute in columns_of(name).items() if attribute.varies]
    for column in sorted(series.keys() - {*varying, *WITHOUT_EFFECT[name]}):
        if column in NOT_MODELLED[name]:
            _, feature, remedy = NOT_MODELLED[name][column]
            faults.add(f"{series[column].source}: {feature} are not modelled yet. {remedy}")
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
    columns = Table(
        series.source, series.cells.iloc[:, first:].set_axis(headers, axis=1).loc[:, keep], series.rows, series.decimal
    )
    default = float(attribute.default)
    return {name: columns.numbers(name, default, faults, needed=not np.isnan(default))[rows] for name in headers[keep]}
