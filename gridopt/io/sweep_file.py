"""Joins the points of a sweep into one file, one point at a time, and takes a point out again.

Each variable gains the swept dimensions in front, and NaN where a point lacks it. `point_details` holds what else it
takes to have a point back as the result that it was.
"""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from gridopt.io.checkpoints import fingerprint
from gridopt.io.netcdf import appending, writing_groups
from gridopt.network import Network
from gridopt.network.quantities import snapshot_name

SOLVED = ("optimal", "feasible")
_TEXTS = {
    "status": "optimal or feasible; or, without a solution: no solution, bad input or crashed",
    "reason": "why the point has no solution",
    "point_details": "the point's study and layout, as JSON",
}


def network_group(number: int) -> str:
    return f"network_{number + 1}" if number else "network"


class Layouts:
    """The first point of each shape, so that the file can be laid out without reading every point twice."""

    def __init__(self) -> None:
        self._first: dict[str, int] = {}

    def add(self, number: int, point: xr.Dataset) -> None:
        labels = {dim: index.to_numpy() for dim, index in point.indexes.items()}
        shape = fingerprint(labels, {name: values.dims for name, values in point.data_vars.items()})
        self._first[shape] = min(number, self._first.get(shape, number))

    @property
    def numbers(self) -> list[int]:
        return sorted(self._first.values())


def write_sweep_file(
    path: Path,
    axes: Mapping[str, np.ndarray],
    point: Callable[[int], xr.Dataset],
    layouts: Layouts,
    networks: Sequence[Network],
    attrs: dict[str, Any],
) -> None:
    """`point` gives each point in turn, with `status`, `reason` and `network_number` among its attributes."""
    shape = tuple(values.size for values in axes.values())
    labels, variables = _layout(map(point, layouts.numbers))
    taken = {*labels, *variables, *_TEXTS, *map(network_group, range(len(networks)))}
    dims = tuple(f"{key}_swept" if key in taken else key.replace("/", "_") for key in axes)
    coords = {dim: index.to_numpy() for dim, index in labels.items()} | dict(zip(dims, axes.values(), strict=True))
    root = xr.Dataset(coords=coords, attrs=attrs | {"swept": json.dumps(dict(zip(axes, dims, strict=True)))})
    groups: dict[Any, xr.Dataset] = {
        None: root,
        **{network_group(number): network.data for number, network in enumerate(networks)},
    }
    with writing_groups(path, groups) as draft, appending(draft) as file:
        for name, (own, notes) in variables.items():
            sizes = [labels[dim].size for dim in own]
            chunks = (*[1] * len(dims), *sizes) if np.prod(sizes) > 1000 else None
            file.createVariable(name, "f8", (*dims, *own), fill_value=np.nan, chunksizes=chunks).setncatts(notes)
            if chunks:  # each is written once, and a cache would grow with the points
                file[name].set_var_chunk_cache(0, 1, 1.0)
        for name, meaning in _TEXTS.items():
            file.createVariable(name, str, dims).setncatts({"units": "1", "long_name": meaning})
        for number, position in enumerate(np.ndindex(shape)):
            _write_point(file, position, point(number), labels, variables)


def _as_text(index: pd.Index) -> pd.Index:
    return pd.Index([snapshot_name(label) for label in index.to_numpy()], dtype=object)


def _layout(points: Iterable[xr.Dataset]) -> tuple[dict[str, pd.Index], dict[str, tuple[tuple, dict]]]:
    """All labels of each dimension, and each variable's dimensions and attributes."""
    labels: dict[str, pd.Index] = {}
    variables: dict[str, tuple[tuple, dict]] = {
        name: ((), {"units": "1", "long_name": name}) for name in ("objective", "bound", "gap")
    }
    seen: set[str] = set()
    for data in points:
        for dim, index in data.indexes.items():
            known = labels.setdefault(str(dim), index)
            if known.dtype.kind != index.dtype.kind:
                known, index = _as_text(known), _as_text(index)
            labels[str(dim)] = known.append(index.difference(known, sort=False))
        for name, values in data.data_vars.items():
            if name not in seen:
                variables[str(name)] = values.dims, dict(values.attrs)
            extra = tuple(dim for dim in values.dims if dim not in variables[str(name)][0])
            variables[str(name)] = (*extra, *variables[str(name)][0]), variables[str(name)][1]
        seen |= set(map(str, data.data_vars))
    return {
        dim: index.sort_values() if index.dtype.kind == "i" and dim != "time" else index
        for dim, index in labels.items()
    }, variables


def _write_point(
    file: netCDF4.Dataset, position: tuple[int, ...], data: xr.Dataset, labels: dict[str, pd.Index], variables: dict
) -> None:
    where = {
        str(dim): labels[str(dim)].get_indexer(
            index if index.dtype.kind == labels[str(dim)].dtype.kind else _as_text(index)
        )
        for dim, index in data.indexes.items()
    }
    details = {
        "attrs": {key: value.item() if isinstance(value, np.generic) else value for key, value in data.attrs.items()},
        "labels": {
            dim: None if np.array_equal(rows, np.arange(labels[dim].size)) else rows.tolist()
            for dim, rows in where.items()
        },
        "variables": {name: [values.dtype.name, *values.dims] for name, values in data.data_vars.items()},
    }
    for name, values in data.data_vars.items():
        own = variables[name][0]
        block = np.full([labels[dim].size for dim in own], np.nan)
        rows = [where[dim] if dim in values.dims else np.arange(labels[dim].size) for dim in own]
        block[np.ix_(*rows)] = values.variable.set_dims(own).values
        if block.size:
            file[str(name)][position] = block
    texts = (data.attrs["status"], data.attrs.get("reason", ""), json.dumps(details))
    for name, text in zip(_TEXTS, texts, strict=True):
        file[name][position] = text


def point_of(point: xr.Dataset, network: Callable[[int], Network]) -> tuple[xr.Dataset, Network]:
    """`point` is the sweep's dataset without its swept dimensions."""
    details = json.loads(str(point.point_details.values.item()))
    own = point.isel({dim: rows for dim, rows in details["labels"].items() if rows is not None})
    variables = {
        name: own[name]
        .isel(dict.fromkeys(set(own[name].dims) - set(dims), 0), drop=True)
        .transpose(*dims)
        .load()
        .astype(dtype)
        for name, (dtype, *dims) in details["variables"].items()
    }
    given = network(details["attrs"].pop("network_number"))
    data = xr.Dataset(variables, {dim: own[dim] for dim in details["labels"]}, details["attrs"])
    if data.time.dtype.kind != given.data.time.dtype.kind:
        data = data.assign_coords(
            time=given.data.time.values[_as_text(given.data.indexes["time"]).get_indexer(data.time.values)]
        )
    return data, given
