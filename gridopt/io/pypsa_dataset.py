"""PyPSA's NetCDF layout, which is also the way to and from a live `pypsa.Network`.

A column is the variable `<table>_<column>` over `<table>_i`, and a series is `<table>_t_<column>`.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import InputError, listing
from gridopt.io.netcdf import texts_as
from gridopt.io.table_sets import network_of_sources, version_of
from gridopt.network import Network
from gridopt.network.component_tables import Reading
from gridopt.network.frames import PYPSA_VERSION, frames_of
from gridopt.network.pypsa_columns import OTHER_TABLES, REFUSED_TABLES, TABLES
from gridopt.network.table import table_of_frame, table_of_series

_INDEX_AS = dict.fromkeys((*TABLES, *REFUSED_TABLES), "name") | OTHER_TABLES


def network_of_pypsa_dataset(data: xr.Dataset, source: str, reading: Reading) -> Network:
    if "buses_i" not in data.dims:
        raise InputError(f"{source} is neither a gridopt result nor a PyPSA network with buses.")
    if "snapshots_period" in data or data.sizes.get("investment_periods", 0):
        raise InputError(f"{source} has investment periods, which are not modelled. Keep one period.")
    if any(str(name).startswith(("network_risk", "risk_")) for name in (*data.attrs, *data.variables)):
        raise InputError(f"{source} has a risk preference, which is not modelled. Remove it.")
    try:
        frames = _frames(data, source)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(f"{source} is not laid out as PyPSA writes it ({error!r}). Export it again.") from None
    sources = {
        key: (
            f"{source}, {key}",
            partial(table_of_frame, f"{source}, {key}", frame, _INDEX_AS[key])
            if key in _INDEX_AS
            else partial(table_of_series, f"{source}, {key}", frame),
        )
        for key, frame in frames.items()
    }
    solved = any(str(name).endswith("_nom_opt") for name in data.variables)
    version = version_of(data.attrs.get("network_pypsa_version", ""))
    reading = replace(reading, version=version, typed=False, solved=solved)
    return network_of_sources(sources, str(data.attrs.get("network_name") or source.removesuffix(".nc")), reading)


def _frames(data: xr.Dataset, source: str) -> dict[str, pd.DataFrame]:
    variables = {str(name): variable for name, variable in data.variables.items()}
    frames = {}
    if "snapshots" in data.dims:
        columns = {
            name.removeprefix("snapshots_"): v.values for name, v in variables.items() if name.startswith("snapshots_")
        }
        frames["snapshots"] = pd.DataFrame({"snapshot": data["snapshots"].values} | columns)
    if "scenario_weight" in data:
        frames["scenarios"] = pd.DataFrame({"probability": data.scenario_weight.values}, data.scenario.values)
    for table in (table for table in _INDEX_AS if f"{table}_i" in data.dims):
        own = {name.removeprefix(f"{table}_"): v for name, v in variables.items() if name.startswith(f"{table}_")}
        series = {
            name[2:]: _series(data, v) for name, v in own.items() if name.startswith("t_") and "snapshots" in v.dims
        }
        frames |= {
            f"{table}-{name.split('_pw_')[-1].removeprefix('pw_')}-pw": pd.DataFrame()
            for name in own
            if name.startswith("pw_") and not name.endswith("_i")
        }
        static = {
            name: v for name, v in own.items() if name != "i" and f"{table}_i" in v.dims and not name.startswith("pw_")
        }
        frames[table] = _static(data, table, static, series, source)
        frames |= {f"{table}-{name}": frame for name, frame in series.items() if frame.shape[1]}
    return frames


def _moments(data: xr.Dataset) -> pd.MultiIndex:
    return pd.MultiIndex.from_product(
        [data.scenario.values, range(data.sizes["snapshots"])], names=["scenario", "snapshot"]
    )


def _series(data: xr.Dataset, variable: xr.Variable) -> pd.DataFrame:
    members = next(dim for dim in variable.dims if dim not in ("scenario", "snapshots"))
    values = variable.transpose("scenario", "snapshots", members, missing_dims="ignore").values
    index = _moments(data) if "scenario" in variable.dims else pd.RangeIndex(len(values), name="snapshot")
    return pd.DataFrame(values.reshape(index.size, values.shape[-1]), index, data[members].values)


def _static(
    data: xr.Dataset, table: str, columns: dict[str, xr.Variable], series: dict[str, pd.DataFrame], source: str
) -> pd.DataFrame:
    """A value that differs by scenario joins its attribute's series, as does one for which a scenario has no series."""
    names, kept = data[f"{table}_i"].values, {}
    if table == "global_constraints" and "scenario" in data.dims:
        whole = {
            name: v.set_dims({"scenario": data.sizes["scenario"], f"{table}_i": names.size}).transpose("scenario", ...)
            for name, v in columns.items()
        }
        stacked = {name: v.values.ravel() for name, v in whole.items()} | {
            "scenario": np.repeat(data.scenario.values, names.size)
        }
        return pd.DataFrame(stacked, np.tile(names, data.sizes["scenario"]))
    attributes = TABLES[table].columns if table in TABLES else {}
    for name, variable in columns.items():
        values = variable.transpose("scenario", ..., missing_dims="ignore").values
        kept[name] = values[0] if values.ndim > 1 else values
        if values.ndim == 1 or (
            table in TABLES
            and name in TABLES[table].passed_over - {"type"}
            and not name.endswith(("_opt", "_extendable"))
        ):
            continue
        differs = ((values != values[0]) & ~(pd.isna(values) & pd.isna(values[0]))).any(axis=0)
        if name in attributes and attributes[name].varies and (differs.any() or name in series):
            spread = pd.DataFrame(np.repeat(values, data.sizes["snapshots"], axis=0), _moments(data), names)
            own = series.get(name, spread.iloc[:, :0])
            own = own if own.index.nlevels > 1 else pd.concat([own] * len(values)).set_axis(spread.index)
            absent = own.isna().groupby(level="scenario").transform("all")
            series[name] = own.mask(absent, spread[own.columns]).join(
                spread.loc[:, differs & ~spread.columns.isin(own.columns)]
            )
        elif differs.any():
            raise InputError(
                f"{source}, {table}: {name} of {listing(names[differs])} differs by scenario, which only time-varying "
                "attributes may. Give it one value; for a capacity, vary p_max_pu or s_max_pu instead."
            )
    return pd.DataFrame(kept, names)


def pypsa_dataset_of(network: Network) -> xr.Dataset:
    frames, data = frames_of(network.data), network.data
    by_scenario = {"scenario": data.sizes["scenario"]} if "scenarios" in frames else {}
    variables: dict[str, Any] = {"snapshots": ("snapshots", np.arange(data.sizes["time"]))}
    variables |= {
        f"snapshots_{name}": ("snapshots", column.to_numpy())
        for name, column in frames.pop("snapshots").reset_index().items()
    }
    if by_scenario:
        variables |= {
            "scenario": data.scenario.values,
            "scenario_weight": ("scenario", frames.pop("scenarios").probability.to_numpy()),
        }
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
            variables[f"{key}_i"] = frame.index.to_numpy(dtype=object)[:count]
            variables |= {
                f"{key}_{name}": (("scenario", f"{key}_i"), column.to_numpy().reshape(-1, count))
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
