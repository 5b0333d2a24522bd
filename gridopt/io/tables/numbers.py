"""Numbers written as text, with a decimal point or a decimal comma, and with or without marks between thousands."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

_OTHER_MARK = {".": ",", ",": "."}
# Spaces and apostrophes can only group thousands.
_SPACED = re.compile(r"[-+]?\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?")
# A thousand and a half, or one and a half.
_DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_FRACTION = re.compile(r"[-+]?\d*([.,])\d+(?:[eE][-+]?\d+)?")
_GROUPED = {
    decimal: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{thousands}\d{{3}})+(?:\{decimal}\d+)?")
    for decimal, thousands in _OTHER_MARK.items()
}
_HUNDREDS = re.compile(r"[-+]?[1-9]\d\d")


@dataclass(frozen=True)
class Notation:
    """What the file as a whole says about its numbers."""

    decimal: str = ""  # the decimal mark, if some number shows it
    has_semicolons: bool = False  # between its cells, as is usual where a point groups thousands
    has_tabs: bool = False  # between its cells, as spreadsheets write in every country


@dataclass(frozen=True)
class Parsed:
    values: np.ndarray
    unreadable: np.ndarray
    ambiguous: np.ndarray  # such as "1,500" where nothing says what the comma means
    decimal: str


def notation_of(cells: Iterable[object], delimiter: str) -> Notation:
    """Where commas part the cells, each column with a decimal comma must show that itself."""
    marks = _decimal_marks(cells) - {delimiter}
    return Notation(marks.pop() if len(marks) == 1 else "", has_semicolons=delimiter == ";", has_tabs=delimiter == "\t")


def _decimal_marks(cells: Iterable[object]) -> set[str]:
    return {_decimal_shown(cell) for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell)} - {""}


def _decimal_shown(text: str) -> str:
    text = _unspaced(text)
    if _DOUBTFUL.fullmatch(text):
        return ""
    if fraction := _FRACTION.fullmatch(text):
        return fraction[1]
    return next((decimal for decimal, grouped in _GROUPED.items() if grouped.fullmatch(text)), "")


def _unspaced(text: str) -> str:
    text = " ".join(text.replace("−", "-").split())
    return re.sub("[ '’]", "", text) if _SPACED.fullmatch(text) else text


def parse_numbers(cells: np.ndarray, notation: Notation) -> Parsed:
    """One column, whose empty cells are NaN. The column's own numbers show its marks; or else those of its file."""
    none = np.zeros(len(cells), dtype=bool)
    may_be_grouped = notation.has_semicolons or (notation.has_tabs and not notation.decimal)
    if notation.decimal != "," and not may_be_grouped:
        try:
            return Parsed(cells.astype(float), none, none, ".")
        except (TypeError, ValueError, OverflowError):
            pass
    cells = np.array([_unspaced(cell) if isinstance(cell, str) else cell for cell in cells], dtype=object)
    texts = [cell for cell in cells if isinstance(cell, str)]
    doubtful = [found for text in texts if (found := _DOUBTFUL.fullmatch(text))]
    shown = _decimal_marks(texts)
    decimal = min(shown, default="") or notation.decimal or _decimal_by_format(texts, doubtful)
    if not decimal and (notation.has_semicolons or any(found[1] == "," for found in doubtful)) and doubtful:
        ambiguous = np.array([isinstance(cell, str) and bool(_DOUBTFUL.fullmatch(cell)) for cell in cells])
    else:
        ambiguous = none
    decimal = decimal or "."
    may_group = _may_group_thousands(texts, decimal)
    numbers = [_number(cell, decimal, may_group) for cell in cells]
    unreadable = np.array([number is None for number in numbers], dtype=bool) & ~ambiguous
    return Parsed(np.array(numbers, dtype=float), unreadable, ambiguous, decimal)


def _decimal_by_format(texts: list[str], doubtful: list[re.Match[str]]) -> str:
    """Beside "900", the "1,500" groups thousands: a format that keeps final zeros would have written "900,000"."""
    marks = {found[1] for found in doubtful}
    keeps_zeros = any(found[0].endswith("0") for found in doubtful)
    return _OTHER_MARK[marks.pop()] if len(marks) == 1 and keeps_zeros and any(map(_HUNDREDS.fullmatch, texts)) else ""


def _may_group_thousands(texts: list[str], decimal: str) -> bool:
    """Among small fractions such as "1,5", a "1.234" is more likely one of them with the wrong mark."""
    if any(_GROUPED[decimal].fullmatch(text) and not _DOUBTFUL.fullmatch(text) for text in texts):
        return True
    sizes = [abs(number) for text in texts if (number := _number(text, decimal, may_group=False)) is not None]
    return not any(size % 1 for size in sizes if np.isfinite(size)) or max(sizes) >= 100


def _number(cell: object, decimal: str, may_group: bool) -> float | None:
    text = str(cell)
    if isinstance(cell, str):
        if may_group and _GROUPED[decimal].fullmatch(text):
            text = text.replace(_OTHER_MARK[decimal], "")
        text = text.translate(str.maketrans(",.", ".,")) if decimal == "," else text
    try:
        return float(text)
    except ValueError:
        return None
