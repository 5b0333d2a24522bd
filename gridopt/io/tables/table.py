"""A table as the user gave it, turned into typed columns with a fault for each cell that will not turn."""

import logging
import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gridopt.errors import Faults, InputError, listing, nearest
from gridopt.io.tables.numbers import Notation, parse_numbers
from gridopt.names import LIST_SEPARATOR, plain_name

logger = logging.getLogger(__name__)

REMARKS = re.compile(r"(?i)(?:remark|note|comment|description|source|bemerkung|kommentar|anmerkung)(?:s|en|e)?")
# A number, perhaps with its currency or its unit: "€ 1,200", "EUR 40", "12.5 MW" or "3 Mio €".
_AMOUNT = re.compile(
    r"(?:[A-Z]{0,2}[$€£¥] ?|[A-Z]{3} )?"  # the currency
    r"[-+−]?\.?\d[\d.,'’ ]*(?:[eE][-+]?\d+)?"
    r"(?:[^\d\s]{1,8}(?: \S{1,3})?)?"  # the unit
)
_ABOUT_MONEY = re.compile(r"(?i)cost|price|capex|opex|invest|kosten|preis")
# An unknown column this like a known one is a misspelling, not the user's own note.
MISSPELLING = 0.85

_TRUTH = {
    **dict.fromkeys(("true", "yes", "y", "1", "1.0", "1,0", "wahr", "vrai"), True),
    **dict.fromkeys(("false", "no", "n", "0", "0.0", "0,0", "falsch", "faux"), False),
}


@dataclass(frozen=True)
class Table:
    """Cells are text from a file, or any values from a DataFrame. An empty cell is NA."""

    source: str
    cells: pd.DataFrame
    rows: np.ndarray  # the number by which the user finds each row
    notation: Notation = field(default_factory=Notation)

    def __len__(self) -> int:
        return len(self.cells)

    def __contains__(self, column: str) -> bool:
        return column in self.cells.columns

    def place(self, position: int) -> str:
        return f"{self.source}, row {self.rows[position]}"

    def where(self, keep: np.ndarray) -> "Table":
        return replace(self, cells=self.cells[keep], rows=self.rows[keep])

    def with_plain_headers(self, faults: Faults) -> "Table":
        """The table with lower-case headers, each one once."""
        headers = pd.Index([label(header).lower() for header in self.cells.columns])
        for header in headers[headers.duplicated() & (headers != "")].unique():
            faults.add(f'{self.source} has the column "{header}" twice. Remove one.')
        return replace(self, cells=self.cells.set_axis(headers, axis=1).loc[:, ~headers.duplicated()])

    def without_remarks(self, known: Collection[str], first: int = 0, names: Collection[str] = ()) -> "Table":
        """Without the columns, from position `first`, that are not `known` and hold remarks.

        A column with numbers, prices or any of the `names` of elements is data, unless it is headed as remarks.
        """
        known, names = set(known), set(names)
        is_remark = np.zeros(self.cells.shape[1], dtype=bool)
        for position, header in list(enumerate(map(label, self.cells.columns)))[first:]:
            if header not in known:
                texts = set(map(label, self.cells.iloc[:, position].tolist()))
                listed = {name for text in texts for name in (text, *LIST_SEPARATOR.split(text), *text.split())}
                holds_data = any(map(_AMOUNT.fullmatch, texts)) or not names.isdisjoint(listed)
                may_be_data = holds_data or _ABOUT_MONEY.search(header) or nearest(header, known, MISSPELLING)
                is_remark[position] = bool(REMARKS.fullmatch(header)) or not may_be_data
        if named := [header for header in self.cells.columns[is_remark] if header != ""]:
            logger.warning("%s: column %s is taken for remarks, and is not used.", self.source, listing(named))
        return replace(self, cells=self.cells.loc[:, ~is_remark]) if is_remark.any() else self

    def blank(self, column: str) -> np.ndarray:
        return self.cells[column].isna().to_numpy() if column in self else np.ones(len(self), dtype=bool)

    def texts(self, column: str) -> np.ndarray:
        if column not in self:
            return np.full(len(self), "", dtype=object)
        return np.array([label(cell) for cell in self.cells[column].tolist()], dtype=object)

    def flags(self, column: str, default: bool | np.ndarray, faults: Faults) -> np.ndarray:
        if column not in self:
            return np.full(len(self), default)
        words = [text.lower() for text in self.texts(column)]
        self.refuse(np.array([word not in ("", *_TRUTH) for word in words]), column, faults, "True or False")
        return np.where(self.blank(column), default, [_TRUTH.get(word, False) for word in words]).astype(bool)

    def numbers(self, column: str, default: float, faults: Faults, needed: np.ndarray | bool = False) -> np.ndarray:
        """Empty cells take `default`, except where a value is `needed`."""
        if column not in self:
            return np.full(len(self), default)
        blank, cells = self.blank(column), self.cells[column]
        if cells.dtype.kind in "fiu":
            values, wrong, mark = cells.to_numpy(dtype=float, na_value=np.nan), blank & needed, ""
            ambiguous = np.zeros(len(self), dtype=bool)
        else:
            parsed = parse_numbers(cells.to_numpy(dtype=object, na_value=np.nan), self.notation)
            values, ambiguous = parsed.values, parsed.ambiguous
            is_nan = ~blank & ~ambiguous & np.isnan(values) & (not np.isnan(default))
            wrong = parsed.unreadable | (blank & needed) | is_nan
            mark = " with a decimal comma" if parsed.decimal == "," else ""
        self.refuse(wrong, column, faults, f"a number{mark}")
        for position in np.flatnonzero(ambiguous)[:1].tolist():
            faults.add(
                f'{self.place(position)}: {column} is "{cells.iloc[position]}", which may or may not group thousands. '
                "Drop the mark if it does, and add a final 0 if it is the decimal mark."
            )
        # A stand-in that passes the range checks keeps one bad cell from being reported twice.
        stand_in = 1e-9 if np.any(needed) and not default else default
        return np.where(wrong | ambiguous, stand_in, np.where(blank, default, values))

    def refuse(self, wrong: np.ndarray, column: str, faults: Faults, wanted: str) -> None:
        def fault(position: int) -> str:
            text = label(self.cells[column].iloc[position])
            found = f'"{text}"' if text else "empty or NaN"
            return f"{self.place(position)}: {column} is {found}. Write {wanted}."

        faults.add_alike(map(fault, np.flatnonzero(wrong).tolist()), int(np.sum(wrong)))


def label(cell: object) -> str:
    """A name as text. pandas turns a column of whole numbers into floats, so 7.0 is "7"."""
    if isinstance(cell, str):
        return plain_name(cell)
    if pd.isna(cell) is True:
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def table_of_frame(source: str, frame: pd.DataFrame, index_as: str) -> Table:
    """A DataFrame as a table. Its index becomes the column `index_as`, unless it has that column."""
    if frame.index.nlevels == 2 and index_as == "snapshot":
        frame, index_as = frame.rename_axis(["period", "timestep"]).reset_index(), "period"
    if frame.index.nlevels > 1:
        raise InputError(f"{source} has an index of several levels. Give each row one name.")
    cells = frame.reset_index(drop=True)
    if not {index_as, "timestep"} & {str(header).strip().lower() for header in frame.columns}:
        cells.insert(0, index_as, frame.index)
    return Table(source, cells, np.arange(1, len(frame) + 1))


def table_of_series(source: str, frame: pd.DataFrame) -> Table:
    """A DataFrame of series as a table whose leading columns are its index."""
    return Table(source, frame.reset_index(allow_duplicates=True), np.arange(1, len(frame) + 1))
