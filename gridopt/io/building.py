"""The last step of every reader: from tables, or from a dataset, to a validated Network."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from gridopt.errors import Faults, InputError, did_you_mean
from gridopt.io.tables.assembly import dataset_of_tables
from gridopt.io.tables.components import Reading
from gridopt.io.tables.pypsa_columns import OTHER_TABLES, TABLES
from gridopt.io.tables.table import Table, table_of_frame, table_of_series
from gridopt.network.jumpers import with_jumpers
from gridopt.network.network import Network, derived
from gridopt.network.oddities import warn_of_oddities
from gridopt.network.validation import Places, validate


def network_of_dataframes(
    frames: Mapping[str, pd.DataFrame | None],
    snapshots: pd.DataFrame | pd.Index | None,
    series: Mapping[str, pd.DataFrame] | None,
    name: str,
) -> Network:
    """The work of `Network.from_frames`."""
    if not isinstance(series, Mapping | None):
        raise InputError('series must map names to DataFrames, as in {"loads-p_set": frame}.')
    if pd.api.types.is_list_like(snapshots) and not isinstance(snapshots, pd.DataFrame):
        snapshots = pd.DataFrame(index=snapshots)
    given = {**frames, "snapshots": snapshots, **{str(key): frame for key, frame in (series or {}).items()}}
    index_as, tables, faults = OTHER_TABLES | dict.fromkeys(TABLES, "name"), {}, Faults()
    for key, frame in given.items():
        if key in frames and key not in index_as:
            faults.add(f'There is no table "{key}".{did_you_mean(key, index_as)}')
        elif isinstance(frame, pd.DataFrame):
            tables[key] = table_of_frame(key, frame, index_as[key]) if key in index_as else table_of_series(key, frame)
        elif frame is not None:
            faults.add(f"{key} must be a pandas.DataFrame, not {type(frame).__name__}.")
    faults.raise_if_any()
    return network_of_tables(tables, str(name), Reading(), faults)


def network_of_tables(tables: Mapping[str, Table], name: str, reading: Reading, faults: Faults) -> Network:
    return network_of_source(*dataset_of_tables(tables, name, reading, faults), faults)


def network_of_source(data: xr.Dataset, places: Places, faults: Faults) -> Network:
    """The network that a reader made of the user's files, or one error with its faults and the reader's own."""
    data = with_jumpers(data)
    validate(data, places, faults)
    faults.raise_if_any()
    warn_of_oddities(data)
    return derived(data)
