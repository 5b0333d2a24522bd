"""PyPSA's NetCDF layout, which is also the way to a live `pypsa.Network`.

A column is the variable `<table>_<column>` over `<table>_i`, a series is `<table>_t_<column>`, and a piecewise curve
is `<table>_pw_<column>`.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import InputError
from gridopt.io.netcdf import texts_as
from gridopt.io.pypsa_frames import INDEX_AS, ComponentFrames, NetworkFrames, network_of_frames
from gridopt.io.tables.components import Reading
from gridopt.io.tables.frames import PYPSA_VERSION, frames_of
from gridopt.io.tables.pypsa_columns import TABLES
from gridopt.network import Network


def network_of_pypsa_dataset(data: xr.Dataset, source: str, reading: Reading) -> Network:
    if "buses_i" not in data.dims:
        raise InputError(f"{source} is neither a gridopt result nor a PyPSA network with buses.")
    if any(str(name).startswith(("network_risk", "risk_")) for name in (*data.attrs, *data.variables)):
        raise InputError(f"{source} has a risk preference, which is not modelled. Remove it.")
    try:
        components = {table: _component(data, table) for table in INDEX_AS if f"{table}_i" in data.dims}
        snapshots, periods = _snapshots(data), _periods(data)
        weights = data.get("scenario_weight")
        probabilities = None if weights is None else pd.Series(weights.values, data.scenario.values)
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(f"{source} is not laid out as PyPSA writes it ({error!r}). Export it again.") from None
    name = str(data.attrs.get("network_name") or source.removesuffix(".nc"))
    version = str(data.attrs.get("network_pypsa_version", ""))
    frames = NetworkFrames(source, name, version, snapshots, periods, probabilities, components)
    return network_of_frames(frames, reading)


def _with_prefix(data: xr.Dataset, prefix: str) -> dict[str, xr.Variable]:
    return {str(name)[len(prefix) :]: each for name, each in data.variables.items() if str(name).startswith(prefix)}


def _snapshots(data: xr.Dataset) -> pd.DataFrame | None:
    if "snapshots" not in data.dims:
        return None
    columns = {name: variable.values for name, variable in _with_prefix(data, "snapshots_").items()}
    return pd.DataFrame(columns if "timestep" in columns else {"snapshot": data["snapshots"].values} | columns)


def _periods(data: xr.Dataset) -> pd.DataFrame | None:
    if not data.sizes.get("investment_periods"):
        return None
    columns = {name: variable.values for name, variable in _with_prefix(data, "investment_periods_").items()}
    return pd.DataFrame(columns, data["investment_periods"].values)


def _component(data: xr.Dataset, table: str) -> ComponentFrames:
    dims = ["scenario", f"{table}_i"] if "scenario_weight" in data else [f"{table}_i"]
    sizes, static, dynamic, piecewise = {dim: data.sizes[dim] for dim in dims}, {}, {}, {}
    for name, variable in _with_prefix(data, f"{table}_").items():
        if name.startswith("t_") and "snapshots" in variable.dims:
            dynamic[name.removeprefix("t_")] = _series(data, variable)
        elif name.startswith("pw_") and "breakpoint" in variable.dims:
            piecewise[name.removeprefix("pw_")] = _frame(data, variable, "breakpoint")
        elif name != "i" and f"{table}_i" in variable.dims:
            static[name] = variable.set_dims(sizes).values.ravel()
    return ComponentFrames(pd.DataFrame(static, _index(data, dims)), dynamic, piecewise)


def _index(data: xr.Dataset, dims: list[str]) -> pd.Index:
    labels = [data[dim].values for dim in dims]
    return pd.MultiIndex.from_product(labels) if len(dims) > 1 else pd.Index(labels[0])


def _frame(data: xr.Dataset, variable: xr.Variable, rows: str) -> pd.DataFrame:
    others = sorted((str(dim) for dim in variable.dims if dim != rows), key=lambda dim: dim != "scenario")
    values = variable.transpose(rows, *others).values
    return pd.DataFrame(values.reshape(len(values), -1), columns=_index(data, others))


def _series(data: xr.Dataset, variable: xr.Variable) -> pd.DataFrame:
    """Where only some scenarios have a series for a member, the file holds NaN for the others."""
    frame = _frame(data, variable, "snapshots")
    return frame.dropna(axis=1, how="all") if "scenario" in variable.dims else frame


def pypsa_dataset_of(network: Network) -> xr.Dataset:
    frames, data = frames_of(network.data), network.data
    by_scenario = {"scenario": data.sizes["scenario"]} if "scenarios" in frames else {}
    variables: dict[str, Any] = {"snapshots": ("snapshots", np.arange(data.sizes["time"]))}
    variables |= {
        f"snapshots_{name}": ("snapshots", column.to_numpy())
        for name, column in frames.pop("snapshots").reset_index().items()
    }
    if (periods := frames.pop("investment_periods", None)) is not None:
        variables["investment_periods"] = periods.index.to_numpy()
        variables |= {
            f"investment_periods_{name}": ("investment_periods", periods[name].to_numpy()) for name in periods
        }
    if by_scenario:
        variables |= {
            "scenario": data.scenario.values,
            "scenario_weight": ("scenario", frames.pop("scenarios").probability.to_numpy()),
        }
    for key in [key for key, frame in frames.items() if frame.index.names == ["scenario"]]:
        table, _, column = key.partition("-")
        differing, static = frames.pop(key), frames[table]
        usual = static.pop(column) if column in static else TABLES[table].columns[column].default
        whole = pd.DataFrame(dict(pd.Series(usual, static.index)), differing.index)
        variables[f"{table}_{column}"] = (("scenario", f"{table}_i"), whole.assign(**differing).to_numpy(dtype=float))
    for key, frame in frames.items():
        if "-" in key:
            name = key.replace("-", "_t_")
            values = frame.to_numpy().reshape(-1, data.sizes["time"], frame.shape[1])
            series = xr.Variable(
                ("scenario", "snapshots", f"{name}_i"),
                np.broadcast_to(values, (data.sizes["scenario"], *values.shape[1:])),
            )
            variables |= {
                f"{name}_i": frame.columns.to_numpy(dtype=object),
                name: series.transpose("snapshots", ...) if by_scenario else series[0],
            }
        elif "scenario" in frame:
            count = len(frame) // data.sizes["scenario"]
            variables[f"{key}_i"] = frame.index.to_numpy(dtype=object)[:: data.sizes["scenario"]]
            variables |= {
                f"{key}_{name}": (("scenario", f"{key}_i"), column.to_numpy().reshape(count, -1).T)
                for name, column in frame.drop(columns="scenario").items()
            }
        else:
            variables[f"{key}_i"] = frame.index.to_numpy(dtype=object)
            for name, column in frame.items():
                variables[f"{key}_{name}"] = (
                    xr.Variable(f"{key}_i", column.to_numpy()).set_dims(by_scenario | {f"{key}_i": len(frame)}).copy()
                )
    about = {"network_name": data.attrs.get("name", ""), "network_pypsa_version": PYPSA_VERSION}
    return texts_as(xr.Dataset(variables, attrs=about), object)
