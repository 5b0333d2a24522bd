"""A list of contingencies as a table. Rows with the same name are one contingency."""

import logging
import os
import unicodedata
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridopt.errors import Faults, InputError, did_you_mean
from gridopt.io.csv_table import read_table
from gridopt.io.paths import as_path
from gridopt.io.tables.table import Table

logger = logging.getLogger(__name__)

_NAMES = ("name", "contingency", "outage")
# The words for a kind of element, in the singular, and the key of a contingency's table that holds it.
_KINDS = {"line": "lines", "transformer": "lines", "branch": "lines", "generator": "generators", "link": "links"}
_KIND_COLUMNS = ("kind", "type", "component")


def _key_of(word: str) -> str | None:
    word = word.lower()
    return _KINDS.get(word.removesuffix("s")) or _KINDS.get(word.removesuffix("es"))


def read_contingencies(
    source: pd.DataFrame | str | os.PathLike[str], elements_known: Collection[str] = ()
) -> list[dict[str, Any]]:
    """Either each kind of element has a column, or the column `element` has them all, with their `kind` beside."""
    faults = Faults()
    if isinstance(source, pd.DataFrame):
        cells = source.reset_index(drop=str(source.index.name).lower() not in _NAMES)
        table = Table("contingencies", cells, np.arange(1, len(source) + 1))
    else:
        table = read_table(as_path(source))
    table = table.with_plain_headers(faults)
    known = [*_NAMES, *_KIND_COLUMNS, "element", "", *_KINDS.values()]
    table = table.without_remarks([*known, *filter(_key_of, table.cells.columns)], names=elements_known)
    for column in (column for column in table.cells.columns if column not in known and not _key_of(column)):
        remedy = 'If it lists elements that are lost, move them to the column of their kind. If not, call it "remarks".'
        faults.add(f'{table.source} has the unknown column "{column}".{did_you_mean(column, known, remedy)}')
    table = _with_merged_cells_filled(table)
    elements = [(np.full(len(table), key), table.texts(name)) for name in table.cells if (key := _key_of(str(name)))]
    if "element" in table:
        elements.append((_kinds(table, faults), table.texts("element")))
    if not elements:
        raise InputError(*faults.found, f'{table.source} needs a column "lines", "generators" or "links". Add one.')
    names = table.texts(next((column for column in _NAMES if column in table), "name"))
    _require_one_spelling(table, names, faults)
    contingencies: dict[str | int, dict[str, Any]] = {}
    for row, name in enumerate(names):
        lost = [(str(keys[row]), cells[row]) for keys, cells in elements if cells[row]]
        if name and not lost:
            faults.add(f'{table.place(row)}: the contingency "{name}" names no element. Give one, or remove the row.')
        for key, element in lost:
            contingencies.setdefault(name or row, {"name": name} if name else {}).setdefault(key, []).append(element)
    if not (contingencies or faults.found):
        faults.add(f"{table.source} lists no contingency. Add a row, or remove the key contingencies.")
    faults.raise_if_any()
    return list(contingencies.values())


def _with_merged_cells_filled(table: Table) -> Table:
    """A spreadsheet saves a merged cell in its first row alone. So a row without a name continues the one above."""
    name = next((column for column in _NAMES if column in table), None)
    if name is None:
        return table
    cells = table.cells.copy()
    is_named = table.texts(name) != ""
    continues = ~is_named & (is_named.cumsum() > 0)
    for column in (column for column in (name, *_KIND_COLUMNS) if column in table):
        texts = table.texts(column)
        for row in np.flatnonzero(continues & (texts == "")):
            texts[row] = texts[row - 1]
        cells[column] = texts
    if continues.any():
        logger.warning(
            "%s has no name, and so belongs to the contingency above it. If it is one of its own, give it a name.",
            table.place(int(continues.argmax())),
        )
    return replace(table, cells=cells)


def _kinds(table: Table, faults: Faults) -> np.ndarray:
    """An element without a kind is a line."""
    column = next((column for column in _KIND_COLUMNS if column in table), "kind")
    keys = np.array([_key_of(word or "line") or "" for word in table.texts(column)])
    table.refuse(keys == "", column, faults, '"line", "transformer", "generator" or "link"')
    return keys


def _require_one_spelling(table: Table, names: np.ndarray, faults: Faults) -> None:
    """A slip in one row's name would quietly turn a double outage into two single ones."""
    spellings: dict[str, str] = {}
    for row, name in enumerate(names):
        if (first := spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)) != name:
            faults.add(
                f'{table.place(row)}: the name "{name}" is nearly the same as "{first}". '
                "Write them alike if they are one contingency, or else clearly apart."
            )
