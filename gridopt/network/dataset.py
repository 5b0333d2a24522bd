"""Assembles a network's dataset from its parts, filling in defaults and units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.network.attributes import ATTRIBUTES, COMPONENTS, attributes_of, dimensions_of, is_default
from gridopt.network.limits import require_modest_size

ONLY_SCENARIO = "base"
ONLY_SNAPSHOT = "now"
# The dataset has these only where a network has any: a CO2 limit is no `constraint`.
_RARE_DIMENSIONS = ("constraint", "curve", "breakpoint", "period", "capacity_limit")

# A generator's position: its segments' (end, marginal cost[, heat rate]).
Curves = Mapping[int, Sequence[Sequence[float]]]


@dataclass(frozen=True)
class Part:
    """Some members of one component, with where each stands in the user's file and their values by attribute."""

    component: str
    names: np.ndarray
    places: Sequence[str]
    values: dict[str, np.ndarray]


def assemble_parts(parts: Sequence[Part], curves: Curves, name: str) -> tuple[xr.Dataset, dict[str, list[str]]]:
    """The dataset of one snapshot, and the places of each component's members."""
    by_component: dict[str, list[Part]] = {}
    for part in parts:
        by_component.setdefault(part.component, []).append(part)
    labels, values, places = {}, dict[str, np.ndarray](), {}
    for component, own in by_component.items():
        labels[component] = np.concatenate([part.names for part in own])
        places[component] = [place for part in own for place in part.places]
        values |= side_by_side(component, [part.values for part in own])
    return assemble(labels, values, curves, name), places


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


def as_capacity(lower: np.ndarray, upper: np.ndarray) -> dict[str, np.ndarray]:
    """Limits in MW as `p_nom` and its shares. Beside a finite limit, an infinite one is an infinite share."""
    limits = np.stack([lower, upper])
    largest = np.abs(np.where(np.isinf(limits), 0, limits)).max(axis=0)
    is_unlimited = np.isinf(limits).any(axis=0) & (largest == 0)
    shares = np.where(is_unlimited, np.sign(limits), limits / np.where(largest > 0, largest, 1))
    return {"p_nom": np.where(is_unlimited, np.inf, largest), "p_min_pu": shares[0], "p_max_pu": shares[1]}
