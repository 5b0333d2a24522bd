"""The Network: a validated dataset of buses, lines, generators, loads, storage and links."""

from collections.abc import Mapping
from importlib import import_module

import pandas as pd
import xarray as xr

from gridopt.errors import Faults, InputError
from gridopt.network.summary import summary, summary_as_html
from gridopt.network.validation import validate


class Network:
    """A validated power grid. To change one, make a new one from its dataset.

    Parameters
    ----------
    data : xarray.Dataset
        Its variables are named `<component>_<attribute>`, such as `line_s_nom`. Power is in MW, angles are in
        degrees, and reactances in per unit on 100 MVA. It is kept as the attribute `data`.

    Examples
    --------
    >>> data = gridopt.read_network("ieee118").data
    >>> stronger = gridopt.Network(data.assign(line_s_nom=1.2 * data.line_s_nom))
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
        """Build a network from DataFrames with the names, columns and units of the CSV files.

        Parameters
        ----------
        snapshots : pandas.Index or pandas.DataFrame, optional
            The labels, or a frame on them with hours in `objective`. Without it, the first series gives the labels.
        series : mapping of str to pandas.DataFrame, optional
            Keyed like the files, such as "loads-p_set". Each has a row for each snapshot, or an index that is named
            "scenario" or ("scenario", "snapshot").
        name : str, default "network"
            The name of the network.
        **frames : pandas.DataFrame
            The tables, such as `buses=` and `lines=`. Names come from the column `name`, or else from the index.

        Returns
        -------
        Network

        Examples
        --------
        >>> import pandas as pd
        >>> network = gridopt.Network.from_frames(
        ...     buses=pd.DataFrame({"name": ["A"]}),
        ...     generators=pd.DataFrame({"name": ["gas"], "bus": "A", "p_nom": 100, "marginal_cost": 40}),
        ...     loads=pd.DataFrame({"name": ["town"], "bus": "A", "p_set": 60}),
        ... )
        >>> float(gridopt.dispatch(network).data.objective)
        2400.0
        """
        reader = import_module("gridopt.io.building")  # readers lie above this package
        return reader.network_of_dataframes(frames, snapshots, series, name)

    def __repr__(self) -> str:
        return summary(self.data)

    def _repr_html_(self) -> str:
        return summary_as_html(self.data)


def derived(data: xr.Dataset) -> Network:
    """A network whose dataset is known to be valid, which spares the validation."""
    network = object.__new__(Network)
    network.data = data
    return network
