"""The Network: a validated dataset of buses, lines, generators, loads, storage and links."""

from collections.abc import Mapping
from html import escape
from importlib import import_module

import pandas as pd
import xarray as xr

from gridopt.errors import Faults, InputError
from gridopt.network.summary import summary
from gridopt.network.validation import validate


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
        reader = import_module("gridopt.io.building")  # readers lie above this package
        return reader.network_of_dataframes(frames, snapshots, series, name)

    def __repr__(self) -> str:
        return summary(self.data)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def derived(data: xr.Dataset) -> Network:
    """A network whose dataset is known to be valid, which spares the validation."""
    network = object.__new__(Network)
    network.data = data
    return network
