"""How markets label their hours: as intervals, as hours that end at 24:00, and across the change of the clocks."""

import numpy as np
import pandas as pd

_HOURS_AHEAD_OF_UTC = {
    "WET": 0,
    **dict.fromkeys(("CET", "MEZ", "WEST", "BST"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET"), 2),
    **{"EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}
ZONES = {name: 3600 * hours for name, hours in _HOURS_AHEAD_OF_UTC.items()}
_TIME = r"\d\d?:\d\d(?::\d\d)?(?: ?[APap][Mm])?"
_OFFSET = r"(?:Z|[+-]\d\d:\d\d)?"
_START = rf"(?P<start>.*?[ T](?P<begins>{_TIME}){_OFFSET})"
_END = rf"(?P<day>.*[ T])?(?P<ends>{_TIME}){_OFFSET}"
_INTERVAL = rf"^{_START}(?P<dash> *(?:[-–—/]|to) *){_END}(?P<zone> .*)?$"

HOUR = pd.Timedelta(hours=1)
CLOCK_CHANGE_NOTE = (
    "An hour comes twice, where the clocks go back in autumn. Every row is kept, and the labels stay on the clock of "
    "the first row, without the changes to and from summer time."
)


def plain_moments(labels: pd.Index) -> tuple[pd.Index, pd.TimedeltaIndex]:
    """Each label as one moment that a date parser reads rightly; and the day that 24:00 adds to it."""
    # "(CET/CEST)" says that the labels follow the local clock, and "02A:00" that the hour comes twice on it.
    labels = labels.str.replace(r" ?\(?[A-Z]ET/[A-Z]EST\)?|(?<=\d)[AB](?=:\d\d)|[()]", "", regex=True)
    # dateutil takes "UTC+1" for one hour behind UTC, as POSIX does.
    labels = _interval_starts(labels.str.replace(r" ?(?:UTC|GMT) ?(?=[+-]\d)", "", regex=True))
    end_of_day = r"(?<=[ T])24(?=:00)"
    days_later = pd.to_timedelta(1 * labels.str.contains(end_of_day), unit="D")
    return labels.str.replace(end_of_day, "00", regex=True), days_later


def _interval_starts(labels: pd.Index) -> pd.Index:
    parts = labels.str.extract(_INTERVAL).fillna("")
    is_interval = parts.start != ""
    may_be_offset = (parts.dash == "-") & (parts.day == "")
    if may_be_offset.any() and not _end_intervals(parts[may_be_offset]):
        return labels
    return labels.where(~is_interval.to_numpy(), (parts.start + parts.zone).to_numpy())


def _end_intervals(parts: pd.DataFrame) -> bool:
    """Whether "-01:00" ends an interval. An end moves with the start, while an offset has two values at most."""
    begins, ends = parts.begins.to_numpy(), parts.ends.to_numpy()
    meet = ends.size > 1 and (ends[:-1] == begins[1:]).all() and ends[0] != ends[1]
    first_hour = (begins == "00:00").all() and (ends <= "01:00").all()
    return bool(len(set(ends)) > 2 or max(ends) > "12:00" or meet or first_hour)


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
