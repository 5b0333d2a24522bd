"""Snapshots and their weights, and the rule that every series lines up with them."""

import numpy as np
import pandas as pd

from gridopt.errors import Faults, InputError, counted, did_you_mean
from gridopt.network.quantities import snapshot_name
from gridopt.network.table import Table

_LABEL_COLUMNS = ("snapshot", "name")
_WEIGHT_COLUMNS = ("objective", "weightings")
_OTHER_COLUMNS = ("", "stores", "generators")


def time_labels(texts: np.ndarray) -> pd.Index:
    """Whole numbers, ISO dates (in UTC if they bear a zone), or else the text as it stands."""
    labels = pd.Index(texts, dtype=str)
    if labels.str.fullmatch(r"0|-?[1-9]\d{0,17}").all():
        return labels.astype(int)
    if labels.str.match(r"\d{4}-\d\d-\d\d").all():
        dates = pd.to_datetime(labels, format="ISO8601", utc=True, errors="coerce")
        if dates.notna().all():
            return dates.tz_localize(None)
    return labels


def read_snapshots(table: Table, faults: Faults) -> tuple[pd.Index, np.ndarray]:
    """The labels and the weights."""
    table = table.with_plain_headers(faults)
    if "period" in table or "timestep" in table:
        raise InputError(*faults.found, f"{table.source}: investment periods are not modelled yet. Keep one period.")
    labels = next((column for column in _LABEL_COLUMNS if column in table), table.cells.columns[0])
    known = (labels, *_LABEL_COLUMNS, *_WEIGHT_COLUMNS, *_OTHER_COLUMNS)
    for column in table.cells.columns.difference(known):
        hint = did_you_mean(column, known, 'Weights go in "objective".')
        faults.add(f'{table.source} has the unknown column "{column}".{hint}')
    table.refuse(table.blank(labels), labels, faults, "a date, a number or a name")
    weights = next((column for column in _WEIGHT_COLUMNS if column in table), _WEIGHT_COLUMNS[0])
    return time_labels(table.texts(labels)), table.numbers(weights, 1.0, faults, needed=True)


def series_labels(series: Table) -> pd.Index:
    return time_labels(Table(series.source, series.cells.iloc[:, :1].set_axis([""], axis=1), series.rows).texts(""))


def lines_up(series: Table, time: pd.Index, faults: Faults) -> bool:
    """Whether the first column of `series` holds the snapshots, or their positions from 0."""
    if len(series) != time.size:
        faults.add(
            f"{series.source} has {counted(len(series), 'row')}, but the network has "
            f"{counted(time.size, 'snapshot')}. Give one row for each snapshot."
        )
        return False
    found = series_labels(series)
    if found.equals(time) or found.equals(pd.RangeIndex(time.size)):
        return True
    expected = pd.RangeIndex(time.size) if found.dtype.kind == "i" != time.dtype.kind else time
    names = [[snapshot_name(label) for label in labels.to_numpy()] for labels in (found, expected)]
    row = int(np.argmax(np.array(names[0]) != names[1]))
    faults.add(
        f'{series.place(row)}: the first column is "{names[0][row]}" where "{names[1][row]}" is due. '
        "It must hold the snapshots, or their positions from 0, in order."
    )
    return False
