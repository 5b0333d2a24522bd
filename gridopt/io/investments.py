"""The tables that an investment may name: dynamic ratings, and corridors for new lines."""

import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import Faults, InputError, did_you_mean, listing
from gridopt.io.csv_table import read_table
from gridopt.io.netcdf import read_group
from gridopt.io.paths import as_path
from gridopt.io.tables.dates import interpret
from gridopt.io.tables.series import column_of, in_standard_form
from gridopt.io.tables.table import Table, label, table_of_series
from gridopt.network.hints import line_hint
from gridopt.network.quantities import snapshot_name

_NEEDED, _OPTIONAL = ("bus0", "bus1", "x", "s_nom"), ("r", "length", "overnight_cost")


def read_corridors(source: pd.DataFrame | str | os.PathLike[str], network: xr.Dataset) -> list[dict[str, Any]]:
    """One table for each row."""
    faults, known = Faults(), (*_NEEDED, *_OPTIONAL, "name", "")
    if isinstance(source, pd.DataFrame):
        table = Table("corridors", source.reset_index(drop=True), np.arange(1, len(source) + 1))
    else:
        table = read_table(as_path(source))
    table = table.with_plain_headers(faults).without_remarks(known, names=network.line.values)
    for column in table.cells.columns.difference(known):
        remedy = 'If it holds the purchase prices, call it "overnight_cost". If not, call it "remarks".'
        faults.add(f'{table.source} has the unknown column "{column}".{did_you_mean(column, known, remedy)}')
    if missing := [column for column in _NEEDED if column not in table]:
        raise InputError(*faults.found, f"{table.source} lacks the column {listing(missing)}. Add it.")
    if not len(table):
        faults.add(f"{table.source} lists no corridor. Add a row, or remove the key corridors.")
    columns: dict[str, np.ndarray] = {end: table.texts(end) for end in ("bus0", "bus1")}
    for end, names in columns.items():
        for row in np.flatnonzero(~pd.Index(names).isin(network.indexes["bus"])).tolist():
            hint = did_you_mean(names[row], network.indexes["bus"], "Give one of its buses.")
            faults.add(f'{table.place(row)}: {end} is "{names[row]}", but the network has no such bus.{hint}')
    table.refuse(columns["bus0"] == columns["bus1"], "bus1", faults, "another bus than bus0")
    for column in (column for column in (*_NEEDED[2:], *_OPTIONAL) if column in table):
        is_needed, before = column in _NEEDED, len(faults.found)
        columns[column] = values = table.numbers(column, np.nan, faults, needed=is_needed)
        is_wrong = (values < 0) | np.isinf(values) | (is_needed & ~(values > 0))
        if len(faults.found) == before:
            table.refuse(is_wrong, column, faults, "a number above 0" if is_needed else "a number from 0")
    faults.raise_if_any()
    rows = pd.DataFrame(columns).to_dict("records")
    return [{str(key): value for key, value in row.items() if not pd.isna(value)} for row in rows]


def read_ratings(source: Any, network: xr.Dataset, studied: np.ndarray) -> xr.DataArray:
    """MW over (time, line), in the `studied` snapshots. The source may hold other snapshots too."""
    faults, lines = Faults(), network.indexes["line"]
    if isinstance(source, str | os.PathLike) and as_path(source).suffix.lower() in (".nc", ".nc4", ".netcdf"):
        name, frame = as_path(source).name, _frame_of_array(read_group(as_path(source)), as_path(source).name)
    elif isinstance(source, xr.DataArray | xr.Dataset):
        name, frame = "ratings", _frame_of_array(source, "ratings")
    elif isinstance(source, pd.DataFrame | str | os.PathLike):
        table = table_of_series("ratings", source) if isinstance(source, pd.DataFrame) else read_table(as_path(source))
        name, frame = table.source, _frame_of_table(in_standard_form(table, lines), network, faults)
    else:
        raise InputError(f"ratings is {source!r}, but should be a NetCDF or CSV file, a DataArray or a DataFrame.")
    frame.columns = pd.Index([label(column) for column in frame.columns], dtype=object)
    strangers = frame.columns.difference(lines, sort=False)
    hints = (f'{name}: the network has no line "{line}" in service.{line_hint(line, network)}' for line in strangers)
    faults.add_alike(hints, strangers.size)
    for line in frame.columns[frame.columns.duplicated()]:
        faults.add(f'{name} has line "{line}" twice. Remove one.')
    faults.raise_if_any()
    time = network.indexes["time"][studied]
    values = frame.to_numpy(dtype=float)[_rows_of(frame.index, network.indexes["time"], studied, name)]
    wrong = np.argwhere(~((values >= 0) & (values < np.inf)))
    faults.add_alike(
        (
            f'{name}: the rating of line "{frame.columns[line]}" at {snapshot_name(time.values[row])} is '
            f"{values[row, line]:g}. Give MW from 0."
            for row, line in wrong
        ),
        len(wrong),
    )
    faults.raise_if_any()
    return xr.DataArray(values, coords={"time": time, "line": frame.columns})


def _frame_of_array(given: xr.DataArray | xr.Dataset, name: str) -> pd.DataFrame:
    """One dimension must be `time`, or PyPSA's `snapshot`. The other names the lines."""
    arrays = [each for each in given.values() if each.ndim == 2] if isinstance(given, xr.Dataset) else [given]
    arrays = [each for each in arrays if each.name in ("rating", "ratings")] or arrays
    if len(arrays) != 1 or arrays[0].ndim != 2:
        raise InputError(f'{name} must hold one array over time and line. If it holds several, call one "rating".')
    (array,) = arrays
    times = [dim for dim in array.dims if str(dim).lower() in ("time", "snapshot", "snapshots")]
    if len(times) != 1 or array.dtype.kind not in "fiu":
        raise InputError(f'{name} is over {listing(array.dims)}. Give numbers over "time" and "line".')
    array = array.transpose(times[0], ...)
    if array.dims[1] not in array.coords:
        raise InputError(f'{name} does not name its lines. Give "{array.dims[1]}" their names as its coordinate.')
    return pd.DataFrame(array.values, array.get_index(times[0]), array.get_index(array.dims[1]))


def _frame_of_table(table: Table, network: xr.Dataset, faults: Faults) -> pd.DataFrame:
    """An empty cell is NaN, which is a fault only in a snapshot that is studied."""
    if table.cells.columns[0] == "scenario":
        raise InputError(f'{table.source}: the ratings hold in every scenario. Remove the column "scenario".')
    time, texts = network.indexes["time"], column_of(table, 0).texts("")
    found = interpret(texts, are_dates=time.dtype.kind == "M")
    for row in found.unreadable[:1]:
        faults.add(f'{table.place(row)}: the snapshot "{texts[row]}" is no date, unlike the others. Correct it.')
    # Day and month may be read either way round. The reading that has the most of the network's snapshots is meant.
    index = max([*found.readings, pd.Index(texts, dtype=object)], key=lambda labels: time.isin(labels).sum())
    values = np.zeros((len(table), table.cells.shape[1] - 1))
    for position, header in enumerate(table.cells.columns[1:]):
        own = Table(table.source, table.cells.iloc[:, [position + 1]], table.rows, table.notation)
        values[:, position] = own.numbers(header, np.nan, faults)
    return pd.DataFrame(values, index, table.cells.columns[1:])


def _rows_of(labels: pd.Index, time: pd.Index, studied: np.ndarray, name: str) -> np.ndarray:
    """The row of each studied snapshot. Rows are labelled by the snapshots, or by their positions from 0."""
    if isinstance(labels, pd.DatetimeIndex) and labels.tz is not None:
        labels = labels.tz_convert(None)
    wanted = time[studied]
    if labels.equals(time) or (labels.equals(pd.RangeIndex(time.size)) and not wanted.isin(labels).all()):
        return np.arange(time.size)[studied]
    if labels.has_duplicates:
        repeated = snapshot_name(labels.values[labels.duplicated()][0])
        raise InputError(f'{name} has the snapshot "{repeated}" twice. Remove one.')
    if (rows := labels.get_indexer(wanted)).min() < 0:
        own = f'Its first is "{snapshot_name(labels.values[0])}". ' if labels.size else ""
        first = snapshot_name(wanted.values[rows.argmin()])
        raise InputError(
            f'{name} lacks {(rows < 0).sum():,} of the studied snapshots, first "{first}". '
            f"{own}Give one row for each snapshot, with the network's labels or with positions from 0."
        )
    return rows
