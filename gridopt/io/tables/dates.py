"""Snapshot labels as people and spreadsheets write them. pandas reads ISO dates, and dateutil all the others."""

import re
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import lru_cache

import numpy as np
import pandas as pd
from dateutil.parser import parse, parserinfo

from gridopt.io.tables.clocks import CLOCK_CHANGE_NOTE, ZONES, on_one_clock, plain_moments

_ISO = r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d)?)?"
# A label is meant as a date if it has a day, a month and a year. "Jan", "week 3" and "08:00" are names.
_DATE = r"\w+[-./, ]+\w+[-./, ]+\d\d|\d{4}[-./]\d\d?[-./]\d|\d{8}[ T]\d"
# Spreadsheets count days from here. Numbers in this range are the years 1954 to 2118.
_SERIAL_ORIGIN, _SERIAL = "1899-12-30", r"[2-7]\d{4}(?:[.,]\d+)?"
# The first number of a date that has only numbers, and its year last.
_DAY_OR_MONTH = re.compile(r"(?<![\d./:-])(\d\d?)([-./]) ?\d\d?\2 ?\d")
_NO_YEAR = datetime(1, 1, 1)


class _Words(parserinfo):
    """The English words in a date, and the German ones that differ."""

    JUMP = (*parserinfo.JUMP, "Uhr")
    MONTHS = tuple(
        (*english, *german.split())
        for english, german in zip(
            parserinfo.MONTHS,
            ["Januar", "Februar", "Mär Mrz März", "", "Mai", "Juni", "Juli", "", "", "Okt Oktober", "", "Dez Dezember"],
            strict=True,
        )
    )


_WORDS = _Words()


@dataclass(frozen=True)
class Labels:
    """What a column of labels can mean."""

    # Whole numbers or dates. There are two if day and month could be swapped, and none if the labels are plain text.
    readings: list[pd.Index] = field(default_factory=list)
    # The positions of the labels that are no date, in a column of dates.
    unreadable: list[int] = field(default_factory=list)
    # What the user should know about how the dates were read.
    notes: list[str] = field(default_factory=list)


def interpret(texts: np.ndarray, are_dates: bool = False) -> Labels:
    """With `are_dates`, whole numbers may be a spreadsheet's serial days, as numbers with a fraction always may."""
    labels = pd.Index(texts, dtype=str)
    are_serials = labels.size and labels.str.fullmatch(_SERIAL).all()
    if labels.str.fullmatch(r"0|-?[1-9]\d{0,17}").all() and not (are_dates and are_serials):
        return Labels([labels.astype(int)])
    if are_serials:
        dates = pd.to_datetime(labels.str.replace(",", ".").astype(float), unit="D", origin=_SERIAL_ORIGIN)
        found = Labels([dates.round("min")], notes=["The labels are read as a spreadsheet's serial dates."])
    else:
        found = _of_texts(labels)
    if len(found.readings) == 1 and (unwound := on_one_clock(found.readings[0])) is not None:
        return replace(found, readings=[unwound], notes=[*found.notes, CLOCK_CHANGE_NOTE])
    return found


def _of_texts(labels: pd.Index) -> Labels:
    is_date = labels.str.contains(_DATE)
    if is_date.mean() <= 0.5:
        return Labels()
    moments, days_later = plain_moments(labels.where(is_date, ""))
    # A date with points has the day first. With slashes or dashes it may have either.
    orders = [True] if moments.str.contains(r"(?<![\d.])\d\d?\. ?\d\d?\. ?\d").any() else [True, False]
    candidates = [_dates(moments, day_first) + days_later for day_first in orders]
    valid = [dates for dates in candidates if dates.notna().all()]
    if not valid:
        nearest = min(candidates, key=lambda dates: dates.isna().sum())
        return Labels(unreadable=np.flatnonzero(nearest.isna()).tolist() if nearest.notna().any() else [])
    if valid[0].equals(valid[-1]):
        valid = valid[:1]
    evenly_spaced = [dates for dates in valid if _is_evenly_spaced(dates)]
    first = _moment(moments[0], True)
    notes = []
    if first and first.utcoffset():
        notes.append(f'The labels bear a time zone, and are moved to UTC: "{labels[0]}" is {valid[0][0]}.')
    if moments.str.match(r"\d\d?-\d\d?-\d\d\b").all():  # with dashes, the year could as well come first
        notes.append(f'The two last digits of the date are read as the year, as in "{labels[0]}".')
    return Labels(evenly_spaced or valid, notes=notes)


def _is_evenly_spaced(dates: pd.DatetimeIndex) -> bool:
    """Months differ in length, so they are counted."""
    is_monthly = (dates.day == dates.day[0]).all() and (dates.time == dates.time[0]).all()
    steps = np.diff(12 * dates.year + dates.month if is_monthly else dates.to_numpy())
    return np.unique(steps).size == 1


def _dates(moments: pd.Index, day_first: bool) -> pd.DatetimeIndex:
    """In UTC. It is NaT where a label is no date, or is none with its day and month in that order."""
    if moments.str.fullmatch(_ISO).all():
        return pd.to_datetime(moments, format="ISO8601", errors="coerce")
    return pd.to_datetime([_moment(text, day_first) for text in moments], utc=True, errors="coerce").tz_localize(None)


@lru_cache(maxsize=20_000)  # every series of a network has the same labels
def _moment(text: str, day_first: bool) -> datetime | None:
    leading = _DAY_OR_MONTH.search(text)
    try:
        moment: datetime = parse(text, _WORDS, default=_NO_YEAR, dayfirst=day_first and bool(leading), tzinfos=ZONES)
    except (ValueError, OverflowError):
        return None
    # dateutil swaps the day and the month of a date that would not exist.
    is_swapped = leading and int(leading[1]) != (moment.day if day_first else moment.month)
    return None if is_swapped or moment.year == _NO_YEAR.year else moment
