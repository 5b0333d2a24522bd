"""The Network: a validated dataset of buses, lines, generators, loads, storage and links."""

from collections.abc import Mapping
from html import escape

import pandas as pd
import xarray as xr

from gridopt.errors import Faults, InputError, did_you_mean
from gridopt.network.component_tables import Reading
from gridopt.network.jumpers import with_jumpers
from gridopt.network.pypsa_columns import OTHER_TABLES, TABLES
from gridopt.network.summary import summary
from gridopt.network.table import Table, table_of_frame, table_of_series
from gridopt.network.tables import dataset_of_tables
from gridopt.network.validation import Places, validate, warn_of_oddities


class Network:
    """A power grid. `data` is an `xarray.Dataset` whose variables are named `<component>_<attribute>`.

    To change a network, make a new one: `Network(network.data.assign(line_s_nom=...))`.
    """

    def __init__(self, data: xr.Dataset) -> None:
        if not isinstance(data, xr.Dataset):
            raise InputError(f"Network() takes an xarray.Dataset, not {type(data).__name__}. Use gridopt.read_network.")
        faults = Faults()
        validate(data, {}, faults)
        faults.raise_if_any()
        self.data = data

    @staticmethod
    def from_frames(
        *,
        snapshots: pd.DataFrame | pd.Index | None = None,
        series: Mapping[str, pd.DataFrame] | None = None,
        name: str = "network",
        **frames: pd.DataFrame | None,
    ) -> "Network":
        """Build a network from DataFrames with the names, columns and units of the CSV files: `buses=`, `lines=`...

        Names come from the column `name`, or else from the index. `series` is keyed like the files
        (`"loads-p_set"`), with one row for each snapshot, or an index named "scenario" or ("scenario", "snapshot").
        `snapshots` is an index of labels, or a frame on that index with weights in `objective`; without it, the first
        series gives the labels.
        """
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
                tables[key] = (
                    table_of_frame(key, frame, index_as[key]) if key in index_as else table_of_series(key, frame)
                )
            elif frame is not None:
                faults.add(f"{key} must be a pandas.DataFrame, not {type(frame).__name__}.")
        faults.raise_if_any()
        return network_of_tables(tables, str(name), Reading(), faults)

    def __repr__(self) -> str:
        return summary(self.data)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def network_of_tables(tables: Mapping[str, Table], name: str, reading: Reading, faults: Faults) -> Network:
    return network_of_source(*dataset_of_tables(tables, name, reading, faults), faults)


def network_of_source(data: xr.Dataset, places: Places, faults: Faults) -> Network:
    """The network that a reader made of the user's files, or one error with its faults and the reader's own."""
    data = with_jumpers(data)
    validate(data, places, faults)
    faults.raise_if_any()
    warn_of_oddities(data)
    return derived(data)


def derived(data: xr.Dataset) -> Network:
    """A network whose dataset is known to be valid, which spares the validation."""
    network = object.__new__(Network)
    network.data = data
    return network
