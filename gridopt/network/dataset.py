"""Assembles a network's dataset from its parts, filling in defaults and units."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.network.attributes import ATTRIBUTES, COMPONENTS, dimensions_of

ONLY_SCENARIO = "base"
ONLY_SNAPSHOT = "now"

Curves = Mapping[int, Sequence[tuple[float, float]]]  # a generator's position: the (end, marginal cost) of each segment


def assemble(labels: Mapping[str, Any], values: Mapping[str, np.ndarray], curves: Curves, name: str) -> xr.Dataset:
    """`values` maps attribute keys to arrays by component, or by (time, component) where they vary."""
    coords = {dim: np.asarray(labels[dim], dtype=object) for dim in COMPONENTS}
    coords |= {
        "scenario": np.array([ONLY_SCENARIO], dtype=object),
        "time": pd.Index(labels.get("time", [ONLY_SNAPSHOT])).to_numpy(),
        "segment": np.arange(1, max(map(len, curves.values()), default=0) + 1),
    }
    segments = np.full((coords["generator"].size, coords["segment"].size, 2), np.nan)
    for generator, curve in curves.items():
        segments[generator, : len(curve)] = curve
    values = {**values, "segment_p_max": segments[..., 0], "segment_marginal_cost": segments[..., 1]}

    variables = {}
    for key, attribute in ATTRIBUTES.items():
        dims = dimensions_of(attribute)
        dtype = object if isinstance(attribute.default, str) else type(attribute.default)
        array = np.asarray(values.get(key, np.full(coords[dims[0]].size, attribute.default)), dtype=dtype)
        notes = {"units": attribute.unit or "1", "long_name": attribute.meaning.replace("`", "")}
        variables[key] = (("time", *dims) if array.ndim > len(dims) else dims, array, notes)
    return xr.Dataset(variables, coords, {"name": name})
