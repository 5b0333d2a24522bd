"""What follows the time of day in a label, a zone or the end of an interval; and the change of the clocks."""

import numpy as np
import pandas as pd

# Hours ahead of UTC.
_ZONES = {
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **dict.fromkeys(("CET", "MEZ", "WEST", "BST"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET"), 2),
    **{"EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}
# A label that names both the winter and the summer zone follows that region's clocks.
_REGIONS = {"CET/CEST": "Europe/Brussels", "EET/EEST": "Europe/Helsinki", "WET/WEST": "Europe/Lisbon"}
_ZONE = rf" ?(?<![A-Za-z])[(\[]?(?P<zone>{'|'.join([*_REGIONS, *_ZONES])})[)\]]?"
_OFFSET = r"(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?"
_TIME = r"\d\d?[AB]?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[APap][Mm])?"
_AFTER_TIME = rf"^(?P<start>.*?[ T,]{_TIME})(?P<rest>.*)$"
_DASH = r" *(?:-|–|—|to|/) *"

HOUR = pd.Timedelta(hours=1)
CLOCK_CHANGE_NOTE = (
    "An hour comes twice, where the clocks go back in autumn. Every row is kept, and the labels stay on the clock of "
    "the first row, without the changes to and from summer time."
)


def without_zones(labels: pd.Index) -> tuple[pd.Index, pd.Index]:
    """The labels without the name of a zone, and that name or ""."""
    zones = labels.str.extract(_ZONE + r"(?![A-Za-z])", expand=False).fillna("")
    return labels.str.replace(_ZONE + r"(?![A-Za-z])", "", regex=True).str.strip(), zones


def interval_starts(labels: pd.Index) -> pd.Index:
    """Each label up to its time of day: without an offset from UTC, and without the end of an interval."""
    parts = labels.str.extract(_AFTER_TIME)
    is_understood = parts.rest.str.fullmatch(rf" ?{_OFFSET}|{_DASH}(?:.*[ T])?{_TIME}(?: ?[+-][\d:]+)?", na=False)
    return pd.Index(parts.start.where(is_understood, labels.to_numpy()), dtype=str)


def in_utc(dates: pd.DatetimeIndex, zones: pd.Index, labels: pd.Index) -> pd.DatetimeIndex:
    """`labels` are without the names of their `zones`, and may end in an offset."""
    if zones[0] in _REGIONS:
        try:
            return dates.tz_localize(_REGIONS[zones[0]], ambiguous="infer").tz_convert(None)
        except Exception:  # the labels do not follow those clocks; each version of pandas has its own error for that
            return dates
    hours_ahead = _offsets(dates, labels).fillna(pd.Series(zones.map(_ZONES), dtype=float)).fillna(0)
    return dates - pd.to_timedelta(hours_ahead.to_numpy(), unit="h")


def _offsets(dates: pd.DatetimeIndex, labels: pd.Index) -> pd.Series:
    """Hours ahead of UTC; NaN where a label has no offset."""
    parts = labels.str.extract(_AFTER_TIME)
    suffix = parts.rest.fillna("").str.extract(rf"^ ?{_OFFSET}(?:$|/| )")
    hours = suffix.hours.astype(float) + suffix.minutes.mask(suffix.minutes == "").astype(float).fillna(0) / 60
    if (suffix.sign == "-").all() and _are_interval_ends(dates, hours.to_numpy(), parts.start):
        return hours * np.nan
    return hours.where(suffix.sign == "+", -hours)


def _are_interval_ends(dates: pd.DatetimeIndex, hours: np.ndarray, starts: pd.Series) -> bool:
    """Whether "-01:00" ends an interval. An end moves with the start, while an offset changes twice a year at most."""
    start = ((dates - dates.normalize()) / HOUR).to_numpy()
    length = (hours - start) % 24
    if hours.max() > 12:
        return True
    if start.size > 1 and (np.diff(hours) != 0).all() and np.isclose(hours[:-1] % 24, start[1:]).all():
        return True  # each ends where the next starts
    if np.ptp(start) == 0:  # the same time on every day, as one snapshot also is
        return bool((length <= 1).all()) and not starts.str.contains(r"T|:\d\d:").any()
    return bool((np.diff(hours) != 0).mean() > 0.5 and np.isclose(length, np.median(length)).mean() > 0.5)


def on_one_clock(dates: pd.Index) -> pd.DatetimeIndex | None:
    """Local times with the repeated hour of autumn, on the clock of the first; None if there is no such hour."""
    if not isinstance(dates, pd.DatetimeIndex) or dates.is_unique:
        return None
    steps, later = dates[1:] - dates[:-1], dates[1:]
    rising = steps[steps > pd.Timedelta(0)]
    usual = min(rising.min(), HOUR) if rising.size else HOUR
    # Clocks change in the small hours of a weekend, near an equinox.
    may_change = later.month.isin([3, 4, 9, 10, 11]) & (later.day_of_week >= 5) & later.hour.isin([23, 0, 1, 2, 3, 4])
    back, forward = may_change & (steps == usual - HOUR), may_change & (steps == usual + HOUR)
    if not later[back].normalize().is_unique:
        return None
    unwound = dates + pd.to_timedelta(np.append(0, np.cumsum(1 * back - 1 * forward)), unit="h")
    return unwound if back.any() and unwound.is_unique else None
