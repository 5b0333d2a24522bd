"""Assembles a network's dataset from its parts, filling in defaults and units."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.network.attributes import ATTRIBUTES, COMPONENTS, attributes_of, dimensions_of, is_default
from gridopt.network.limits import require_modest_size

ONLY_SCENARIO = "base"
ONLY_SNAPSHOT = "now"
# The dataset has these only where a network has global constraints beside a CO2 limit, or piecewise curves.
_RARE_DIMENSIONS = ("constraint", "curve", "breakpoint")

# A generator's position: its segments' (end, marginal cost[, heat rate]).
Curves = Mapping[int, Sequence[Sequence[float]]]


def assemble(labels: Mapping[str, Any], values: Mapping[str, np.ndarray], curves: Curves, name: str) -> xr.Dataset:
    """`values` maps attribute keys to arrays by component, led by time, or scenario and time, where they vary."""
    coords = {dim: np.asarray(labels.get(dim, []), dtype=object) for dim in COMPONENTS}
    coords |= {
        "scenario": np.array(labels.get("scenario", [ONLY_SCENARIO]), dtype=object),
        "pollutant": np.array(labels.get("pollutant", []), dtype=object),
        "time": pd.Index(labels.get("time", [ONLY_SNAPSHOT])).to_numpy(),
        "segment": np.arange(1, max(map(len, curves.values()), default=0) + 1),
    }
    coords |= {dim: np.asarray(labels[dim]) for dim in _RARE_DIMENSIONS if len(labels.get(dim, ()))}
    require_modest_size({dim: index.size for dim, index in coords.items()})
    segments = np.full((coords["generator"].size, coords["segment"].size, 3), np.nan)
    for generator, curve in curves.items():
        segments[generator, : len(curve), : len(curve[0])] = curve
    values = {**values, **{f"segment_{name}": segments[..., n] for n, name in enumerate(attributes_of("segment"))}}

    variables = {}
    for key, attribute in ATTRIBUTES.items():
        if attribute.rare and (key not in values or is_default(np.asarray(values[key]), attribute).all()):
            continue
        dims = dimensions_of(attribute)
        dtype = object if isinstance(attribute.default, str) else type(attribute.default)
        default = np.full([coords[dim].size for dim in dims], attribute.default, dtype=dtype)
        array = np.asarray(values.get(key, default), dtype=dtype)
        notes = {"units": attribute.unit or "1", "long_name": attribute.meaning.replace("`", "")}
        if attribute.by_scenario and array.ndim == 3:
            variables[key] = (("scenario", *dims), array[:, 0], notes)
        else:
            variables[key] = (("scenario", "time", *dims)[-array.ndim :], array, notes)
    return xr.Dataset(variables, coords, {"name": name})


def side_by_side(component: str, parts: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The values of several tables of one component, by attribute key. What a table lacks takes its default."""
    sizes, values = [next(iter(part.values())).shape[-1] for part in parts], {}
    for name, attribute in attributes_of(component).items():
        if attribute.rare and not any(name in part for part in parts):
            continue
        dtype = object if isinstance(attribute.default, str) else None
        arrays = [
            part.get(name, np.full(size, attribute.default, dtype)) for part, size in zip(parts, sizes, strict=True)
        ]
        steps = max((array.shape[:-1] for array in arrays), key=len)
        values[attribute.key] = np.concatenate([np.broadcast_to(a, (*steps, a.shape[-1])) for a in arrays], axis=-1)
    return values
