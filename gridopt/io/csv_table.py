"""One CSV file as a table that remembers its row numbers, and back."""

import csv
import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridopt.errors import InputError
from gridopt.io.tables.numbers import Notation
from gridopt.io.tables.table import REMARKS, Table
from gridopt.io.text import read_text
from gridopt.network.limits import MAX_MEMBERS, require_modest_size

_DELIMITERS = ",;\t|"
# A spreadsheet takes such text for a formula, unless an apostrophe leads it.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])")
_FIRST_HEADERS = ("name", "snapshot", "scenario", "generator", "pollutant")
# The headers of columns with names. A name such as "1,2" says nothing of how the file writes its numbers.
_NAMING = re.compile(r"(?i)name|bus\d*|generators?|lines?|links?|element|scenario|carrier|type")
_SAMPLED_LINES = 20  # from which the separator is found
# Below this many characters, the fast reader is not worth its start.
_LONG = 100_000
# Before 3.1, pandas rounds a number's last digit unless told otherwise; from then on being told is deprecated.
_EXACT_NUMBERS = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}

Records = list[tuple[int, list[Any]]]  # the rows that are not blank, each with its number


def read_table(path: Path) -> Table:
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path.name} is empty. Give it a header row, or remove it.")
    if (rows := text.count("\n")) > MAX_MEMBERS:
        require_modest_size({f"rows of {path.name}": rows})
    if len(text) > _LONG and (table := _plain_numbers(path.name, text)):
        return table
    delimiter = _delimiter(path.name, text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        records = [(reader.line_num, [cell.strip() for cell in record]) for record in reader]
    except csv.Error as error:
        raise InputError(f"{path.name}, row {reader.line_num}: {error}. Check its quotation marks.") from None
    records = [(row, cells) for row, cells in records if any(cells)]
    if text.count('"') % 2 and any("\n" in cell for _, cells in records for cell in cells):
        row = next(number for number, line in enumerate(text.split("\n"), start=1) if line.count('"') % 2)
        raise InputError(f"{path.name}, row {row}: a quotation mark is never closed. Close or remove it.")
    if "'" in text:
        records = [(row, [_unguarded(cell) for cell in cells]) for row, cells in records]
    table = table_of_records(path.name, records)
    has_figures = [not (_NAMING.fullmatch(header) or REMARKS.fullmatch(header)) for header in table.cells.columns]
    return Table(table.source, table.cells, table.rows, Notation(table.cells.to_numpy()[:, has_figures], delimiter))


def _delimiter(source: str, text: str) -> str:
    import clevercsv  # it takes a tenth of a second to load, and many runs read no CSV file

    sample = "".join(text[:_LONG].splitlines(keepends=True)[:_SAMPLED_LINES])
    dialect = clevercsv.Detector().detect(sample, delimiters=_DELIMITERS)
    if dialect is None:
        raise InputError(f"{source}: it is not clear what separates its cells. Save it with commas between them.")
    return dialect.delimiter or ","  # a single column has none


def table_of_records(source: str, records: Records) -> Table:
    """An empty cell is ""."""
    if not records:
        raise InputError(f"{source} is empty. Give it a header row, or remove it.")
    (_, header), *body = records[_title_rows(records) :]
    # A row may end before the columns that are empty or hold remarks.
    named = max((n for n, name in enumerate(header, 1) if name != "" and not REMARKS.fullmatch(str(name))), default=0)
    grid = np.full((len(body), len(header)), "", dtype=object)
    for position, (row, cells) in enumerate(body):
        if len(cells) < named or any(cell != "" for cell in cells[len(header) :]):
            raise InputError(
                f"{source}, row {row} has {len(cells)} cells, but the header has {len(header)}. "
                "The first row must be the header, and every row needs one cell for each column."
            )
        grid[position, : len(cells)] = cells[: len(header)]
    blank = grid == ""
    keep = [name != "" or position == 0 or not blank[:, position].all() for position, name in enumerate(header)]
    if len(header) > 1 and header[0] == "" and len(body) and blank[:, 0].all():
        keep[0] = False  # a margin, not a column of labels
    grid[blank] = None
    frame = pd.DataFrame(grid, columns=header, dtype=object).loc[:, keep]
    return Table(source, frame, np.array([row for row, _ in body], dtype=int))


def _title_rows(records: Records) -> int:
    """How many rows stand above the header: comments, single cells, or any rows above a header that is plain."""
    rows = [[str(cell) for cell in cells] for _, cells in records[:10]]
    filled = [sum(map(bool, cells)) for cells in rows]
    for count, cells in enumerate(rows):
        is_widest = max(filled[:count], default=0) < max(filled[count], 2)
        is_words = filled[count] > 1 and not any(re.match(r"[-+]?\.?\d", cell) for cell in cells)
        if next(filter(None, cells)).lower() in _FIRST_HEADERS and (is_widest or is_words):
            return count
    titles = (
        cells[0].startswith("#") or (size == 1 and cells[0] != "") for cells, size in zip(rows, filled, strict=True)
    )
    return next((count for count, is_title in enumerate(titles) if not is_title), 0)


def _plain_numbers(source: str, text: str) -> Table | None:
    """A long series of plain numbers, at ten times the speed and a tenth of the memory; None for anything else."""
    header = text.partition("\n")[0].split(",")
    if len(header) < 2 or any(mark in text for mark in "\"';\t") or not header[1].strip():
        return None
    labels = 2 if header[0].strip().lower() == "scenario" and header[1].strip().lower() == "snapshot" else 1
    types = dict.fromkeys(range(labels), object) | dict.fromkeys(range(labels, len(header)), float)
    try:
        frame = pd.read_csv(
            io.StringIO(text),
            header=None,
            skiprows=1,
            dtype=types,
            na_filter=False,
            skip_blank_lines=False,
            **_EXACT_NUMBERS,
        )
    except ValueError:
        return None
    if frame.shape[1] != len(header) or header[0].strip().lower() == "name" or (frame[0] == "").any():
        return None
    return Table(source, frame.set_axis([name.strip() for name in header], axis=1), np.arange(2, len(frame) + 2))


def _unguarded(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell


def _guarded(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def write_table(frame: pd.DataFrame, path: Path, digits: int = 15) -> None:
    """With its index. Text that a spreadsheet would run as a formula gets an apostrophe, which `read_table` drops."""
    frame = frame.reset_index(allow_duplicates=True, names=[name or "" for name in frame.index.names])
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "iubM":
            column = frame.iloc[:, position]
            frame.isetitem(position, column + 0.0 if dtype.kind == "f" else column.map(_guarded))  # no "-0"
    headers = [_guarded(str(header)) for header in frame.columns]
    # A cell is quoted if it holds a character of the line's end. Unquoted, a carriage return would start a new row.
    frame.to_csv(
        path, index=False, header=headers, float_format=f"%.{digits}g", lineterminator="\r\n", encoding="utf-8"
    )
