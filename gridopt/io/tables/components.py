"""Reads one of PyPSA's component tables, with its time series, into typed arrays."""

import logging
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gridopt.errors import Faults, did_you_mean, listing, nearest
from gridopt.io.tables.pypsa_columns import TABLES, TableKind
from gridopt.io.tables.series import label_columns
from gridopt.io.tables.snapshots import Moments
from gridopt.io.tables.table import MISSPELLING, Table
from gridopt.network.attributes import MORE_PORTS, SIZING, Attribute

logger = logging.getLogger(__name__)

# With "refuse", a network keeps its extendable capacities. Every problem but planning then refuses it.
EXTENDABLE = ("refuse", "given", "optimised")
_SIZING_KEYS = {attribute.key for attribute in SIZING}
_DATES = ("build_year", "lifetime")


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
    with_series: dict[str, np.ndarray] = field(default_factory=dict)  # by attribute: whether each member has one

    def has_series(self, attribute: str) -> np.ndarray:
        return self.with_series.get(attribute, np.zeros(self.names.size, dtype=bool))

    def where(self, keep: np.ndarray) -> "Components":
        """With the other members out of service."""
        values, with_series = (
            {name: array[..., keep] for name, array in arrays.items()} for arrays in (self.values, self.with_series)
        )
        inactive = np.concatenate([self.inactive, self.names[~keep]])
        return Components(self.table.where(keep), self.names[keep], values, inactive, with_series)

    def extendable(self, name: str) -> np.ndarray:
        """The members whose capacity is marked so. `name` is that of their table."""
        return self.names[_extendable(TABLES[name], self.table, Faults())]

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
    members: Components,
    series: Mapping[str, Table],
    moments: Moments,
    priced: set[str],
    reading: Reading,
    faults: Faults,
) -> None:
    """Fills in the values. `series` is keyed by column; `priced` names the members whose cost comes from a curve."""
    kind, table, names = TABLES[name], members.table, pd.Index(members.names)
    _inspect_headers(kind, table, reading, faults)
    _inspect_series(name, series, reading, faults)
    has_type = (table.texts("type") != "") & (kind.component == "line")
    excused = {"marginal_cost": names.isin(priced), "x": has_type, "s_nom": has_type & (name == "transformers")}
    if kind.capacity and name != "transformers" and reading.extendable == "refuse":
        excused[kind.capacity] = _extendable(kind, table, Faults())
    is_sized = reading.extendable == "refuse" and _extendable(kind, table, Faults()).any()
    for column, attribute in kind.columns.items():
        if attribute.rare and column not in table and column not in series:
            continue
        if attribute.key in _SIZING_KEYS and not is_sized:
            continue
        if attribute.name in _DATES and not (is_sized or moments.has_periods) and not _is_readable(table, column):
            continue
        varying = _read_series(series[column], attribute, members, moments, faults) if column in series else {}
        if varying:
            members.with_series[attribute.name] = names.isin(varying)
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


def _extendable(kind: TableKind, table: Table, faults: Faults) -> np.ndarray:
    return table.flags(f"{kind.capacity}_extendable", False, faults)


def _is_readable(table: Table, column: str) -> bool:
    """For a column that few studies use, so that a remark in it need not stop the others."""
    table.numbers(column, 0.0, faults := Faults())
    if faults.found:
        logger.warning("%s The whole column is not used.", faults.found[0])
    return not faults.found


def fix_capacities(name: str, members: Components, reading: Reading, faults: Faults) -> None:
    """Give each extendable capacity the value that the user chose for it, if any."""
    column, table = TABLES[name].capacity, members.table
    if not column or not (extendable := _extendable(TABLES[name], table, faults)).any():
        return
    if reading.extendable == "refuse":
        if reading.solved and f"{column}_opt" not in table:
            members.values[f"{column}_opt"] = np.where(extendable, 0.0, np.nan)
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
        if meant := nearest(re.sub(r"\s*[(\[].*", "", column).replace(" ", "_"), missing, MISSPELLING):
            faults.add(f'{table.source} has the unknown column "{column}". Did you mean "{meant}"? If not, remove it.')
            misspelt.append(column)
    return misspelt


def _inspect_headers(kind: TableKind, table: Table, reading: Reading, faults: Faults) -> None:
    unknown = table.cells.columns.difference(["name", "", "active", *kind.columns, *kind.passed_over])
    if kind.component == "bus":  # these are limits on capacity
        unknown = unknown[[not column.startswith(("nom_min_", "nom_max_")) for column in unknown]]
    for column in unknown:
        if kind.component == "link" and re.fullmatch(r"bus\d+", column) and not table.blank(column).all():
            faults.add(f"{table.source} has {column}, but the last port that is read is bus{MORE_PORTS[-1]}. Split it.")
    is_sized = any(column.startswith(f"{kind.capacity}_ext") for column in table.cells.columns)
    known = [
        column
        for column, attribute in kind.columns.items()
        if is_sized or not (attribute.key in _SIZING_KEYS or attribute.name in _DATES or "per_period" in column)
    ]
    misspelt = refuse_misspelt(table, [*known, "active"], faults, unknown) if reading.typed else []
    if passed_over := [column for column in unknown if column not in misspelt]:
        logger.warning("%s: column %s is no attribute, and is not used.", table.source, listing(passed_over))


def _inspect_series(name: str, series: Mapping[str, Table], reading: Reading, faults: Faults) -> None:
    """A series that PyPSA wrote, and that is no input, is a result: of a user's own variable, perhaps."""
    kind = TABLES[name]
    varying = [column for column, attribute in kind.columns.items() if attribute.varies]
    for column in sorted(series.keys() - {*varying, *kind.passed_over}):
        if column in kind.columns and kind.columns[column].by_scenario and _is_by_scenario(series[column]):
            continue
        looks_like_input = column in kind.columns or (reading.typed and nearest(column, varying, MISSPELLING))
        if looks_like_input or (reading.typed and not reading.version):
            hint = did_you_mean(column, varying, "Remove it.")
            faults.add(f'{series[column].source}: {name} have no time series "{column}".{hint}')
        else:
            logger.warning("%s is no input of %s, and is not used.", series[column].source, name)


def _is_by_scenario(series: Table) -> bool:
    return series.cells.columns[0] == "scenario" and label_columns(series) == 1


def _read_series(
    series: Table, attribute: Attribute, members: Components, moments: Moments, faults: Faults
) -> dict[str, np.ndarray]:
    may_vary = attribute.varies or (attribute.by_scenario and _is_by_scenario(series))
    if not may_vary or (rows := moments.rows_of(series, faults)) is None:
        return {}
    first = label_columns(series)
    if (leading := series.cells.columns[0]) in members.names and leading not in series.cells.columns[1:]:
        faults.add(f'{series.source} begins with the values of "{leading}". Put a column of snapshots before it.')
    headers = pd.Index(series.cells.columns[first:], dtype=object)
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
