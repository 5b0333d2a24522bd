"""Snapshot labels as people and spreadsheets write them."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gridopt.io.tables.clocks import CLOCK_CHANGE_NOTE, in_utc, interval_starts, on_one_clock, without_zones

_CLOCK = (
    r"(?:[ T,]+(?P<hour>\d\d?)[AB]?:(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[APap][Mm])?"
    r"|[ T](?P<bare_hour>\d\d?) ?(?P<bare_half>[APap][Mm])?)?"
)
_NUMBERED = rf"^(?P<a>\d{{4}}|\d\d?)(?P<mark>[./-]) ?(?P<b>\d\d?)[./-] ?(?P<c>\d{{4}}|\d\d?){_CLOCK}$"
_MONTHS = ("jan", "feb", "mar|mär|mrz", "apr", "may|mai", "jun", "jul", "aug", "sep", "oct|okt", "nov", "dec|dez")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[^\W\d]*\.?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)\b"
# Other ways to write a label, and the plain one for each.
_SPELLINGS = {
    r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* +": "",
    r"^(\d{4})(\d\d)(\d\d)(?=[ T]\d\d?:)": r"\1-\2-\3",
    r"(?i) ?\(?(?:UTC|GMT) ?([+-]\d\d?(?::?\d\d)?)\)?$": r"\1",
    r"(?i)(?<=\d) ?([ap])\. ?m\.": r" \1m",
    r"(?<=\d) ?Uhr\b": "",
}
_WITH_MONTH_NAME = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?P<year>\d{{4}})[ ./-]+{_MONTH}[ ./-]+{_DAY}",
        rf"{_DAY}[ ./-]*{_MONTH}[ ,./-]*{_YEAR}",
        rf"{_MONTH}[ ./-]+{_DAY}[ ,./-]+{_YEAR}",
    )
]

# Spreadsheets count days from here. Numbers in this range are the years 1954 to 2118.
_SERIAL_ORIGIN, _SERIALS = pd.Timestamp("1899-12-30"), (20_000, 80_000)
_SERIAL_STEPS = (3600, 900, 300, 60, 1)  # seconds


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
    are_integers = labels.str.fullmatch(r"0|-?[1-9]\d{0,17}").all()
    if are_integers and not (are_dates and labels.size and _are_serials(labels)):
        return Labels([labels.astype(int)])
    if _are_serials(labels):
        found = Labels([_of_serials(labels)], notes=["The labels are read as a spreadsheet's serial dates."])
    elif labels.str.fullmatch(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d)?)?").all() and _iso(labels).notna().all():
        found = Labels([_iso(labels)])
    else:
        found = _of_texts(labels)
    if len(found.readings) == 1 and (unwound := on_one_clock(found.readings[0])) is not None:
        return replace(found, readings=[unwound], notes=[*found.notes, CLOCK_CHANGE_NOTE])
    return found


def _iso(labels: pd.Index) -> pd.DatetimeIndex:
    return pd.to_datetime(labels, format="ISO8601", errors="coerce")


def _are_serials(labels: pd.Index) -> bool:
    if not labels.str.fullmatch(r"\d{5}(?:[.,]\d+)?").all():
        return False
    days = labels.str[:5].astype(int)
    return bool(_SERIALS[0] <= days.min() and days.max() < _SERIALS[1])


def _of_serials(labels: pd.Index) -> pd.DatetimeIndex:
    """A serial date is printed to a few digits, so it is rounded to the coarsest step that those digits allow."""
    seconds = labels.str.replace(",", ".").astype(float).to_numpy() * 86400
    decimals = max(labels.str.len().max() - 6, 0)
    round_off = max(0.501 * 86400 * 10.0**-decimals, 1.0)
    for step in _SERIAL_STEPS:
        rounded = (seconds / step).round() * step
        if np.abs(rounded - seconds).max() <= round_off:
            break
    return _SERIAL_ORIGIN + pd.to_timedelta(rounded.astype("int64"), unit="s")


def _of_texts(labels: pd.Index) -> Labels:
    plain = labels
    for pattern, replacement in _SPELLINGS.items():
        plain = plain.str.replace(pattern, replacement, regex=True)
    local, zones = without_zones(plain)
    parts = pd.Index([_with_month_number(text) for text in interval_starts(local)], dtype=str).str.extract(_NUMBERED)
    parts = parts.mask(parts == "")
    if parts.a.notna().mean() <= 0.5:
        return Labels()
    candidates = [_dates(parts, order) for order in _orders(parts.dropna(subset="a"))]
    valid = [dates for dates in candidates if dates.notna().all()]
    if not valid:
        nearest = min(candidates, key=lambda dates: dates.isna().sum())
        has_year = (parts.a.str.len() == 4).any() or (parts.c.str.len() == 4).any()
        return Labels(unreadable=np.flatnonzero(nearest.isna()).tolist() if has_year or nearest.notna().any() else [])
    if len(valid) == 2 and valid[0].equals(valid[1]):
        del valid[1]
    in_zone, valid = valid, [in_utc(dates, zones, local) for dates in valid]
    moved = not valid[0].equals(in_zone[0])
    notes = [f'The labels bear a time zone, and are moved to UTC: "{labels[0]}" is {valid[0][0]}.'] if moved else []
    if not (parts.a.str.len() == 4).any() and not (parts.c.str.len() == 4).any() and (parts.mark == "-").all():
        notes.append(f'The two last digits of the date are read as the year, as in "{labels[0]}".')
    evenly_spaced = [dates for dates in valid if np.unique(np.diff(dates.to_numpy())).size == 1]
    return Labels(evenly_spaced or valid, notes=notes)


def _with_month_number(text: str) -> str:
    """ "13-Mar-30 08:00" as "2030-3-13 08:00"."""
    for pattern in _WITH_MONTH_NAME:
        if found := pattern.match(text):
            month = next(number for number, names in enumerate(_MONTHS, 1) if found["month"].lower() in names)
            year = _full_years(pd.Series([int(found["year"])]))[0] if len(found["year"]) == 2 else found["year"]
            return f"{year}-{month}-{found['day']}{text[found.end() :]}"
    return text


def _full_years(years: pd.Series) -> pd.Series:
    """Two digits mean 1979 to 2078: weather records start in 1979, and plans seldom look beyond 2070."""
    return years.where(years >= 100, years + np.where(years >= 79, 1900, 2000))


def _orders(parts: pd.DataFrame) -> list[str]:
    """Which of the three numbers may be the year, the month and the day."""
    if (parts.a.str.len() == 4).any():
        return ["abc"]
    return ["cba"] if (parts.mark == ".").all() else ["cba", "cab"]


def _dates(parts: pd.DataFrame, order: str) -> pd.DatetimeIndex:
    """NaT where the day or the time of day does not exist."""
    year, month, day = (parts[key].fillna("0").astype(int) for key in order)
    calendar = pd.DataFrame({"year": _full_years(year), "month": month, "day": day})
    hour, minute, second = (
        column.fillna("0").astype(float) for column in (parts.hour.fillna(parts.bare_hour), parts.minute, parts.second)
    )
    half = parts.half.fillna(parts.bare_half).fillna("").str.upper()
    hour = hour.where(half == "", hour % 12 + 12 * (half == "PM"))
    exists = (hour * 60 + minute <= 24 * 60) & (minute < 60) & (second < 60)
    time_of_day = pd.to_timedelta((hour * 3600 + minute * 60 + second).where(exists), unit="s")
    return pd.DatetimeIndex(pd.to_datetime(calendar, errors="coerce") + time_of_day)
