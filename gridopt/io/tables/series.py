"""Brings a table of series into its standard form: the columns that say when, and then one for each member."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from gridopt.io.tables.dates import interpret
from gridopt.io.tables.table import Table, label

# Headers that announce dates, with or without a zone or a unit behind them.
DATE_HEADER = re.compile(r"(?i)(?:date|datum|day|time|zeit|mtu|utc)(?:[ _-]?(?:time|stamp))?(?:[ _]?(?:[(\[].*|utc))?")
_TIME_OF_DAY = re.compile(r"\d\d?[AB]?:\d\d.*")


def column_of(table: Table, position: int) -> Table:
    """One column as a table of its own, under the header ""."""
    return Table(table.source, table.cells.iloc[:, [position]].set_axis([""], axis=1), table.rows)


def label_columns(series: Table) -> int:
    """How many leading columns say when a row holds: a snapshot; "scenario"; or "scenario" and "snapshot"."""
    return 2 if list(series.cells.columns[:2]) == ["scenario", "snapshot"] else 1


def in_standard_form(series: Table, members: Collection[str]) -> Table:
    """With the labels first, each member's column under its own name, and no remarks. `members` may have a column."""
    headers = _respelt([label(header) for header in series.cells.columns], members)
    series = replace(series, cells=series.cells.set_axis(headers, axis=1))
    others = [position for position, header in enumerate(headers) if header not in members]
    scenario = next((position for position in others if headers[position].lower() == "scenario"), None)
    snapshot = _snapshot_column(series, [position for position in others if position != scenario])
    if scenario is None and snapshot is None:
        return series.without_remarks(members, first=1)
    series, joined = _with_time_of_day(series, snapshot, others)
    labels = [position for position in (scenario, snapshot) if position is not None]
    has_row_numbers = headers[0] in ("", "index") and headers[0] not in members
    dropped = {*labels, joined, 0 if has_row_numbers else None}
    kept = [position for position in range(len(headers)) if position not in dropped]
    leading = [headers[labels[0]]] if scenario is None else ["scenario", "snapshot"][: len(labels)]
    cells = series.cells.iloc[:, labels + kept].set_axis(leading + [headers[position] for position in kept], axis=1)
    return replace(series, cells=cells).without_remarks(members, first=len(labels))


def _respelt(headers: list[str], members: Collection[str]) -> list[str]:
    """A header in another letter case stands for the one member that it can mean. The first may head the labels."""
    meant: dict[str, list[str]] = {}
    for name in members:
        meant.setdefault(name.casefold(), []).append(name)
    given = set(headers)
    options = [[] if header in members else meant.get(header.casefold(), []) for header in headers]
    return [
        names[0] if len(names) == 1 and names[0] not in given else header
        for header, names in zip(headers, options, strict=True)
    ]


def _snapshot_column(series: Table, among: list[int]) -> int | None:
    """The one that is headed "snapshot"; or else the first that holds dates, or is headed like one."""
    headers = series.cells.columns
    if named := [position for position in among if headers[position].lower() == "snapshot"]:
        return named[0]
    if among in ([], [0]):
        return next(iter(among), None)
    for position in among:
        found = interpret(column_of(series, position).texts("")[:30])
        if any(dates.dtype.kind == "M" for dates in found.readings) or found.unreadable:
            return position
    return next((position for position in among if DATE_HEADER.fullmatch(headers[position])), None)


def _with_time_of_day(series: Table, dates: int | None, among: list[int]) -> tuple[Table, int | None]:
    """Joins a column of times to the column of `dates`. Gives the position of the former, if there is one."""
    for position in among if dates is not None and len(series) else ():
        if position != dates and _TIME_OF_DAY.fullmatch(label(series.cells.iloc[0, position])):
            assert dates is not None
            days = [text.removesuffix(" 00:00:00") for text in column_of(series, dates).texts("")]
            cells = series.cells.copy()
            moments = np.array(days, dtype=object) + " " + column_of(series, position).texts("")
            cells.isetitem(dates, pd.Series(moments, cells.index, dtype=object))
            return replace(series, cells=cells), position
    return series, None
