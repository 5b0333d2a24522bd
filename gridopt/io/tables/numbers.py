"""Numbers written as text. Babel reads them with a decimal point and with a decimal comma, and one way must fit."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from babel import Locale
from babel.numbers import parse_decimal

# By decimal mark: a locale that has it, and that groups thousands with the other mark.
_LOCALES = {".": Locale("en"), ",": Locale("de")}
# Spaces and apostrophes group thousands in either notation.
_SPACING = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")


@dataclass(frozen=True, eq=False)
class Notation:
    """What the file as a whole says about its numbers."""

    cells: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=object))
    delimiter: str = ","

    @cached_property
    def takes_point(self) -> bool:
        """Whether "12.500" is twelve and a half, as for PyPSA. Semicolons or a decimal comma put that in doubt."""
        return not self._shows_comma and (self.delimiter != ";" or self.decimal == ".")

    @cached_property
    def decimal(self) -> str:
        """The one decimal mark that its numbers show; or else empty."""
        shows_point = self._shows(".")
        return "" if shows_point == self._shows_comma else "." if shows_point else ","

    @cached_property
    def _shows_comma(self) -> bool:
        return self._shows(",")

    def _shows(self, mark: str) -> bool:
        """Whether some column has only numbers with that decimal mark, and not with the other."""
        (other,) = _LOCALES.keys() - {mark}
        columns = (column for column in np.atleast_2d(self.cells.T) if any(mark in str(cell) for cell in column))
        return any(_are_numbers(column, mark) and not _are_numbers(column, other) for column in columns)


@dataclass(frozen=True)
class Parsed:
    values: np.ndarray
    unreadable: np.ndarray
    ambiguous: np.ndarray  # such as "1,500" where nothing says what the comma means
    decimal: str


def parse_numbers(cells: np.ndarray, notation: Notation) -> Parsed:
    """One column, whose empty cells are NaN. The column's own numbers show its marks; or else those of its file."""
    none = np.zeros(len(cells), dtype=bool)
    if notation.takes_point:
        with suppress(TypeError, ValueError, OverflowError):
            return Parsed(cells.astype(float), none, none, ".")
    which, distinct = pd.factorize(cells, use_na_sentinel=False)
    numbers = {mark: [_number(cell, mark) for cell in distinct] for mark in _LOCALES}
    values = {mark: np.array(own, dtype=float)[which] for mark, own in numbers.items()}
    unreadable = {mark: np.array([each is None for each in own], dtype=bool)[which] for mark, own in numbers.items()}
    with_point, with_comma = values["."], values[","]
    differs = np.isfinite(with_point) & np.isfinite(with_comma) & (with_point != with_comma)
    decimal = min(_LOCALES, key=lambda mark: unreadable[mark].sum())
    if differs.any() and unreadable["."].sum() == unreadable[","].sum():
        if not notation.decimal:
            return Parsed(with_point, unreadable["."], differs, ".")
        decimal = notation.decimal
    is_grouped = differs & (np.abs(values[decimal]) >= 1000)
    others = np.abs(values[decimal][~is_grouped & np.isfinite(values[decimal])])
    # Among small fractions such as "1,5", a "1.234" may be one of them with the wrong mark.
    is_out_of_place = is_grouped & (others % 1).any() & (others < 100).all()
    return Parsed(values[decimal], unreadable[decimal], is_out_of_place, decimal)


def _are_numbers(cells: np.ndarray, decimal: str) -> bool:
    return all(_number(cell, decimal) is not None for cell in cells)


def _number(cell: object, decimal: str) -> float | None:
    """None if it is no number with that decimal mark."""
    try:
        if not isinstance(cell, str):
            return float(str(cell))
        return float(parse_decimal(_SPACING.sub("", cell).replace("−", "-"), _LOCALES[decimal], strict=True))
    except (ValueError, ArithmeticError):
        return None
