"""Snapshot labels as people and spreadsheets write them."""

import numpy as np
import pandas as pd

_ZONE = r" ?(?:Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<ahead>\d\d):?(?P<more>\d\d))?"
_CLOCK = (
    rf"(?:[ T,]+(?P<hour>[01]?\d|2[0-4]):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d))? ?(?P<half>[APap][Mm])?{_ZONE})?"
)
_NUMBERED = rf"^(?P<a>\d{{4}}|\d\d?)(?P<mark>[./-]) ?(?P<b>\d\d?)[./-] ?(?P<c>\d{{4}}|\d\d?){_CLOCK}$"
_WITH_MONTH_NAME = r"(?i).*\b(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\b.*"


def readings(texts: np.ndarray) -> list[pd.Index]:
    """What the labels can mean: whole numbers, dates (in UTC if they bear a zone), or nothing but their text.

    There are two if day and month could be swapped.
    """
    labels = pd.Index(texts, dtype=str)
    if labels.str.fullmatch(r"0|-?[1-9]\d{0,17}").all():
        return [labels.astype(int)]
    if labels.str.match(r"\d{4}-\d\d-\d\d").all():
        dates = pd.to_datetime(
            labels.str.replace(r" ?(UTC|GMT)$", "Z", regex=True), format="ISO8601", utc=True, errors="coerce"
        )
        if dates.notna().all():
            return [dates.tz_localize(None)]
    parts = labels.str.extract(_NUMBERED)
    if parts.a.notna().all():
        return _by_numbers(parts)
    if labels.str.fullmatch(_WITH_MONTH_NAME).all() and labels.str.contains(r"\d{4}.*\d|\d.*\d{4}").all():
        dates = pd.to_datetime(labels, format="mixed", utc=True, errors="coerce")
        return [dates.tz_localize(None)] if dates.notna().all() else []
    return []


def _by_numbers(parts: pd.DataFrame) -> list[pd.Index]:
    clock = parts[["hour", "minute", "second"]].fillna("0").astype(int)
    clock["hour"] = clock.hour.where(
        parts.half.isna(), clock.hour % 12 + 12 * (parts.half.fillna("").str.upper() == "PM")
    )
    ahead = 60 * parts.ahead.fillna("0").astype(int) + parts.more.fillna("0").astype(int)
    clock["minute"] -= ahead.where(parts.sign != "-", -ahead)
    orders = ["abc"] if (parts.a.str.len() == 4).all() else ["cba"] if (parts.mark == ".").all() else ["cba", "cab"]
    found: list[pd.Index] = []
    for order in orders:
        year, month, day = (parts[key].astype(int) for key in order)
        fields = clock.assign(year=year.where(year >= 100, year + 2000), month=month, day=day)
        dates = pd.DatetimeIndex(pd.to_datetime(fields, errors="coerce"))
        if dates.notna().all() and not any(dates.equals(other) for other in found):
            found.append(dates)
    even = [dates for dates in found if np.unique(np.diff(dates.to_numpy())).size == 1]
    return even or found


def time_labels(texts: np.ndarray) -> pd.Index:
    """The one reading of the labels; else their text as it stands."""
    found = readings(texts)
    return found[0] if len(found) == 1 else pd.Index(texts, dtype=str)
