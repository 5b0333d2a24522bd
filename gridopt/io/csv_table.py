"""Reads one CSV file into a table of text cells that remembers its row numbers."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd

from gridopt.errors import InputError
from gridopt.io.text import read_text
from gridopt.network.table import Table

_DELIMITERS = ",;\t"
_FRACTION = re.compile(r"[-+]?\d+[.,]\d+([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def read_table(path: Path) -> Table:
    text = read_text(path)
    first = next((line for line in text.split("\n") if line.strip()), "")
    delimiter = max(_DELIMITERS, key=first.count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        records = [(reader.line_num, [cell.strip() for cell in record]) for record in reader]
    except csv.Error as error:
        raise InputError(f"{path.name}, row {reader.line_num}: {error}. Check its quotation marks.") from None
    records = [(row, cells) for row, cells in records if any(cells)]
    if text.count('"') % 2 and any("\n" in cell for _, cells in records for cell in cells):
        row = next(number for number, line in enumerate(text.split("\n"), start=1) if line.count('"') % 2)
        raise InputError(f"{path.name}, row {row}: a quotation mark is never closed. Close or remove it.")
    if not records:
        raise InputError(f"{path.name} is empty. Give it a header row, or remove it.")
    (_, header), *body = records
    for row, cells in body:
        if len(cells) < len(header) - _trailing_blanks(header) or any(cells[len(header) :]):
            raise InputError(
                f"{path.name}, row {row} has {len(cells)} cells, but the header has {len(header)}. "
                "The first row must be the header, and every row needs one cell for each column."
            )
    grid = np.full((len(body), len(header)), "", dtype=object)
    for position, (_, cells) in enumerate(body):
        grid[position, : len(cells)] = cells[: len(header)]
    decimal = "." if delimiter == "," else _decimal_mark(grid, delimiter, path)
    keep = [bool(name) or position == 0 or any(grid[:, position]) for position, name in enumerate(header)]
    grid[grid == ""] = None
    frame = pd.DataFrame(grid, columns=header, dtype=object).loc[:, keep]
    return Table(path.name, frame, np.array([row for row, _ in body], dtype=int), decimal)


def _decimal_mark(grid: np.ndarray, delimiter: str, path: Path) -> str:
    """1,300 and 1.300 can each be a thousand or one; another number in the file must settle it."""
    fractions = list(filter(_FRACTION.fullmatch, grid.flat))
    marks = {"," if "," in cell else "." for cell in fractions if not _THOUSANDS.fullmatch(cell)}
    doubtful = [cell for cell in fractions if "," in cell or delimiter == ";"]
    if doubtful and not marks:
        raise InputError(
            f'{path.name}: "{doubtful[0]}" may or may not group thousands. Drop the mark, or add a final 0.'
        )
    return "," if "," in marks else "."


def _trailing_blanks(header: list[str]) -> int:
    return next(count for count, name in enumerate(reversed(header)) if name)
