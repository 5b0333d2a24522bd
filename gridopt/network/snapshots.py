"""Snapshots and scenarios with their weights, and the rule that every series lines up with them."""

from dataclasses import dataclass, replace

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
    labels = next((column for column in (*_LABEL_COLUMNS, "") if column in table), None)
    if labels is None:
        raise InputError(
            *faults.found, f'{table.source} lacks the column "snapshot". Put the labels under that header.'
        )
    known = (*_LABEL_COLUMNS, *_WEIGHT_COLUMNS, *_OTHER_COLUMNS)
    for column in table.cells.columns.difference(known):
        hint = did_you_mean(column, known, 'Weights go in "objective".')
        faults.add(f'{table.source} has the unknown column "{column}".{hint}')
    table.refuse(table.blank(labels), labels, faults, "a date, a number or a name")
    weights = next((column for column in _WEIGHT_COLUMNS if column in table), _WEIGHT_COLUMNS[0])
    return time_labels(table.texts(labels)), table.numbers(weights, 1.0, faults, needed=True)


def read_scenarios(table: Table, faults: Faults) -> tuple[pd.Index, np.ndarray]:
    """The names and the probabilities."""
    table = table.with_plain_headers(faults)
    for column in table.cells.columns.symmetric_difference(["name", "probability"]):
        problem = "has the unknown" if column in table else "lacks the"
        faults.add(f'{table.source} {problem} column "{column}". Give it "name" and "probability".')
    if "name" not in table or "probability" not in table:
        raise InputError(*faults.found)
    table.refuse(table.blank("name"), "name", faults, "a name")
    return pd.Index(table.texts("name"), dtype=object), table.numbers("probability", 1.0, faults, needed=True)


def label_columns(series: Table) -> int:
    """How many leading columns say when a row holds: a snapshot; "scenario"; or "scenario" and "snapshot"."""
    return 2 if _headers(series) == ["scenario", "snapshot"] else 1


def _headers(series: Table) -> list[str]:
    return [str(header).strip().lower() for header in series.cells.columns[:2]]


def _column(series: Table, position: int) -> Table:
    return Table(series.source, series.cells.iloc[:, [position]].set_axis([""], axis=1), series.rows)


def snapshots_named_by(series: Table) -> pd.Index | None:
    if _headers(series)[0] != "scenario":
        return time_labels(_column(series, 0).texts(""))
    return time_labels(_column(series, 1).texts("")).unique() if label_columns(series) == 2 else None


@dataclass(frozen=True)
class Moments:
    scenarios: pd.Index
    time: pd.Index

    def rows_of(self, series: Table, faults: Faults) -> np.ndarray | None:
        """The position of the row for each (time,) or (scenario, time); None if the series does not line up."""
        if _headers(series)[0] != "scenario":
            return np.arange(len(series)) if _lines_up(_column(series, 0), self.time, faults) else None
        before, named = len(faults.found), _column(series, 0).texts("")
        for stranger in pd.Index(named).difference(self.scenarios):
            hint = did_you_mean(stranger, self.scenarios, "List it in the table of scenarios.")
            faults.add(f'{series.source}: there is no scenario "{stranger}".{hint}')
        for scenario in self.scenarios if len(faults.found) == before else ():
            own = replace(series, source=f'{series.source} (scenario "{scenario}")').where(named == scenario)
            if label_columns(series) == 2:
                _lines_up(_column(own, 1), self.time, faults)
            elif len(own) != 1:
                faults.add(f'{own.source} has {counted(len(own), "row")}. Give one, or add the column "snapshot".')
        if len(faults.found) > before:
            return None
        rows = np.array([np.flatnonzero(named == scenario) for scenario in self.scenarios])
        return np.broadcast_to(rows, (self.scenarios.size, self.time.size))


def _lines_up(series: Table, time: pd.Index, faults: Faults) -> bool:
    """Whether the one column of `series` holds the snapshots, or their positions from 0."""
    if len(series) != time.size:
        faults.add(
            f"{series.source} has {counted(len(series), 'row')}, but the network has "
            f"{counted(time.size, 'snapshot')}. Give one row for each snapshot."
        )
        return False
    found = time_labels(series.texts(""))
    if found.equals(time) or found.equals(pd.RangeIndex(time.size)):
        return True
    expected = pd.RangeIndex(time.size) if found.dtype.kind == "i" != time.dtype.kind else time
    names = [[snapshot_name(label) for label in labels.to_numpy()] for labels in (found, expected)]
    row = int(np.argmax(np.array(names[0]) != names[1]))
    faults.add(
        f'{series.place(row)}: the snapshot is "{names[0][row]}" where "{names[1][row]}" is due. '
        "Give the snapshots, or their positions from 0, in order."
    )
    return False
