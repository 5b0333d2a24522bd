"""Snapshots and scenarios with their weights, and the rule that every series lines up with them."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gridopt.errors import Faults, InputError, counted, did_you_mean, listing
from gridopt.io.tables.dates import interpret
from gridopt.io.tables.series import DATE_HEADER, column_of, label_columns
from gridopt.io.tables.table import Table, label
from gridopt.network.periods import snapshot_labels
from gridopt.network.quantities import snapshot_name

logger = logging.getLogger(__name__)

_LABEL_COLUMNS = ("timestep", "snapshot", "name")
_WEIGHTS = {"objective": "time_weight", "stores": "time_weight_stores", "generators": "time_weight_generators"}
_ALL_WEIGHTS = "weightings"  # early PyPSA had one column for the three


def read_snapshots(table: Table, faults: Faults) -> tuple[pd.Index, dict[str, np.ndarray]]:
    """The labels and the weights."""
    table = table.with_plain_headers(faults)
    dated = [column for column in table.cells.columns if DATE_HEADER.fullmatch(column)]
    labels = next((column for column in (*_LABEL_COLUMNS, *dated, "") if column in table), None)
    if labels is None:
        raise InputError(
            *faults.found, f'{table.source} lacks the column "snapshot". Put the labels under that header.'
        )
    known = (*_LABEL_COLUMNS, *_WEIGHTS, _ALL_WEIGHTS, "period", "", labels)
    table = table.without_remarks(known)
    for column in table.cells.columns.difference(known):
        hint = did_you_mean(column, known, 'Weights go in "objective".')
        faults.add(f'{table.source} has the unknown column "{column}".{hint}')
    table.refuse(table.blank(labels), labels, faults, "a date, a number or a name")
    weights = {
        key: table.numbers(column if column in table else _ALL_WEIGHTS, 1.0, faults, needed=True)
        for column, key in _WEIGHTS.items()
    }
    if "period" not in table:
        return _time_labels(table, table.texts(labels), labels, faults), weights
    periods, time = _with_periods(table, labels, faults)
    return time, weights | {"time_period": periods}


def _years(table: Table, column: str, faults: Faults) -> np.ndarray:
    years = table.numbers(column, 0.0, faults, needed=True)
    table.refuse(~(np.abs(years - years.round()) < 1e-6), column, faults, "a year, such as 2030")
    return np.nan_to_num(years.round(), posinf=0, neginf=0)


def _with_periods(table: Table, labels: str, faults: Faults) -> tuple[np.ndarray, pd.Index]:
    """The period and the label of each row. Each period's timesteps are read by themselves, as they may repeat."""
    periods, texts = _years(table, "period", faults), table.texts(labels)
    runs = np.append(0, np.cumsum(periods[1:] != periods[:-1]))[: periods.size]
    parts = [_time_labels(table.where(runs == run), texts[runs == run], labels, faults) for run in np.unique(runs)]
    is_alike = len({part.dtype.kind for part in parts}) == 1
    return periods, snapshot_labels(periods, parts[0].append(parts[1:]) if is_alike else pd.Index(texts, dtype=str))


def read_periods(table: Table | None, of_time: np.ndarray, faults: Faults) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The periods that the snapshots name, and their weights."""
    periods = np.unique(of_time).astype(int)
    if table is None or not len(table):
        return periods, {}
    table = table.with_plain_headers(faults).without_remarks(known := ("period", "objective", "years", ""))
    labels = "period" if "period" in table else table.cells.columns[0]
    for column in table.cells.columns.difference([*known, labels]):
        hint = did_you_mean(column, known, 'Weights go in "objective" and "years".')
        faults.add(f'{table.source} has the unknown column "{column}".{hint}')
    listed = pd.Index(_years(table, labels, faults))
    table.refuse(listed.duplicated() | ~listed.isin(periods), labels, faults, "each period of the snapshots once")
    if missing := [str(period) for period in periods if period not in listed]:
        faults.add(f"{table.source} lacks the period {listing(missing)}. Add it.")
    weights = {"period_weight": "objective", "period_years": "years"}
    by_period = {key: pd.Series(table.numbers(column, 1.0, faults), listed) for key, column in weights.items()}
    return periods, {
        key: own[~listed.duplicated()].reindex(periods).fillna(1).to_numpy() for key, own in by_period.items()
    }


def with_one_label(series: Table, faults: Faults) -> Table:
    """A series whose rows have a period and a timestep, with the labels of those snapshots in their place."""
    headers = [label(header).lower() for header in series.cells.columns[:2]]
    if headers not in (["period", "timestep"], ["period", "snapshot"]):
        return series
    levels = replace(series, cells=series.cells.iloc[:, :2].set_axis(headers, axis=1))
    cells = series.cells.iloc[:, 2:].copy()
    cells.insert(0, "snapshot", _with_periods(levels, headers[1], faults)[1].to_numpy(), allow_duplicates=True)
    return replace(series, cells=cells)


def _time_labels(table: Table, texts: np.ndarray, header: str, faults: Faults) -> pd.Index:
    """The one reading of the labels, with a word on how they were read; or else their text as it stands."""
    found = interpret(texts, are_dates=bool(DATE_HEADER.fullmatch(header)))
    wrong = [row for row in found.unreadable if texts[row]]
    if wrong:
        faults.add_alike(
            (
                f'{table.place(row)}: the snapshot "{texts[row]}" is no date, unlike the others. '
                "Correct it, or remove that row."
                for row in wrong
            ),
            len(wrong),
        )
        raise InputError(*faults.found)
    for note in found.notes:
        logger.warning("%s: %s", table.source, note)
    if len(found.readings) > 1:
        logger.warning(
            '%s: "%s" may have the day or the month first, so the labels stay text. Write 2024-03-01.',
            table.place(0),
            texts[0],
        )
    return found.readings[0] if len(found.readings) == 1 else pd.Index(texts, dtype=str)


def read_scenarios(table: Table, faults: Faults) -> tuple[pd.Index, np.ndarray]:
    """The names and the probabilities."""
    table = table.with_plain_headers(faults).without_remarks(["name", "probability"])
    for column in table.cells.columns.symmetric_difference(["name", "probability"]):
        problem = "has the unknown" if column in table else "lacks the"
        faults.add(f'{table.source} {problem} column "{column}". Give it "name" and "probability".')
    if "name" not in table or "probability" not in table:
        raise InputError(*faults.found)
    table.refuse(table.blank("name"), "name", faults, "a name")
    return pd.Index(table.texts("name"), dtype=object), table.numbers("probability", 1.0, faults, needed=True)


def snapshots_named_by(series: Table, faults: Faults) -> pd.Index | None:
    """The series is in its standard form."""
    if series.cells.columns[0] != "scenario":
        return _time_labels(series, column_of(series, 0).texts(""), series.cells.columns[0], faults)
    if label_columns(series) == 1 or not len(series):
        return None
    scenarios = column_of(series, 0).texts("")
    first = series.where(scenarios == scenarios[0])
    return _time_labels(first, column_of(first, 1).texts(""), "", faults)


@dataclass(frozen=True)
class Moments:
    scenarios: pd.Index
    time: pd.Index
    has_periods: bool = False

    def rows_of(self, series: Table, faults: Faults) -> np.ndarray | None:
        """The position of the row for each (time,) or (scenario, time); None if the series does not line up."""
        if series.cells.columns[0] != "scenario":
            return np.arange(len(series)) if _lines_up(column_of(series, 0), self.time, faults) else None
        before, named = len(faults.found), column_of(series, 0).texts("")
        for stranger in pd.Index(named).difference(self.scenarios):
            hint = did_you_mean(stranger, self.scenarios, "List it in the table of scenarios.")
            faults.add(f'{series.source}: there is no scenario "{stranger}".{hint}')
        for scenario in self.scenarios if len(faults.found) == before else ():
            own = replace(series, source=f'{series.source} (scenario "{scenario}")').where(named == scenario)
            if label_columns(series) == 2:
                _lines_up(column_of(own, 1), self.time, faults)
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
    texts = series.texts("")
    if time.dtype.kind == "O" and np.array_equal(texts, time):
        return True
    own = interpret(texts, are_dates=time.dtype.kind == "M").readings
    found = own[0] if len(own) == 1 else pd.Index(texts, dtype=str)
    if found.equals(time) or found.equals(pd.RangeIndex(time.size)):
        return True
    meant = [time] if time.dtype.kind in "iM" else interpret(time.to_numpy()).readings
    if any(one.equals(other) for one in own for other in meant):
        return True
    for row in interpret(texts).unreadable[:1]:
        faults.add(f'{series.place(row)}: the snapshot "{texts[row]}" is no date, unlike the others. Correct it.')
        return False
    expected = pd.RangeIndex(time.size) if found.dtype.kind == "i" != time.dtype.kind else time
    names = [[snapshot_name(label) for label in labels.to_numpy()] for labels in (found, expected)]
    row = int(np.argmax(np.array(names[0]) != names[1]))
    faults.add(
        f'{series.place(row)}: the snapshot is "{names[0][row]}" where "{names[1][row]}" is due. '
        "Give the snapshots, or their positions from 0, in order."
    )
    return False
