"""Valid bounds on the flows of lines with a variable reactance, whatever the dispatch and the settings."""

import numpy as np
import xarray as xr

from gridopt.errors import InputError, listing
from gridopt.model.grid_model import GridModel
from gridopt.model.sources import Sources, flat
from gridopt.network import quantities, topology

# Bounds are widened by this (MW), so that round-off cuts off nothing.
MARGIN = 1e-3
TIGHTENING_ROUNDS = 5
# Entries of the (snapshot, line, injection) array that is held at one time.
CHUNK = 2_000_000


def flow_bounds(
    model: GridModel, capacitive: xr.DataArray, inductive: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """The least and the greatest flow over (scenario, time, line). Every other source of flow must be in `model`."""
    rating = quantities.rating(model.data).sel(line=capacitive.line)
    lines = model.data.indexes["line"].get_indexer(capacitive.indexes["line"])
    sources = Sources(model)
    least_alone, most_alone = _without_reactances(model, sources, lines)
    coupling = sources.grid.insertion_factors(lines, sources.grid.ptdf(lines), lines)
    cap, ind = capacitive.values, inductive.values

    reach = np.minimum(flat(rating), acyclic_reach(model, sources, cap.max()))
    if np.isinf(reach).any():
        reach = _contracted_reach(reach, np.maximum(-least_alone, most_alone), np.abs(coupling) * np.maximum(cap, ind))
    if np.isinf(reach).any():
        raise InputError(
            f"Line {listing(capacitive.line.values[np.isinf(reach).any(axis=0)])} has a variable reactance and no "
            "rating, and negative reactances or infinite capacities leave its flow without a bound. Give it a rating."
        )
    least, most = -reach, reach
    for _ in range(TIGHTENING_ROUNDS):
        low, high = _with_reactances((least_alone, most_alone), (least, most), coupling, cap, ind)
        least, most = np.clip(low - MARGIN, least, most), np.clip(high + MARGIN, least, most)
    return rating.copy(data=least.reshape(rating.shape)), rating.copy(data=most.reshape(rating.shape))


def flow_reach(model: GridModel, most_change: float) -> xr.DataArray:
    """A bound on every |flow| that holds whatever lines are open. The generators must be in `model`."""
    rating = quantities.rating(model.data)
    if np.isfinite(rating).all():
        return rating
    reach = np.minimum(flat(rating), acyclic_reach(model, Sources(model), most_change))
    if np.isinf(reach).any():
        raise InputError(
            f"Line {listing(rating.line.values[np.isinf(reach).any(axis=0)])} has no rating, and negative reactances "
            "or infinite capacities leave its flow without a bound. Give it a rating."
        )
    return rating.copy(data=reach.reshape(rating.shape))


def _without_reactances(model: GridModel, sources: Sources, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(snapshot, line): the flow's range over all balanced dispatches and all settings of the other devices."""
    ptdf, insertion_factors = sources.factors(lines)
    island = sources.grid.island[model.data.indexes["bus"].get_indexer(model.data.line_bus0.values[lines])]
    inside = island[:, None] == sources.grid.island[sources.injections.site]
    lower, upper = sources.injection_ranges(model)
    is_finite = np.isfinite(lower) & np.isfinite(upper)
    beyond = np.where(~is_finite @ inside.T, np.inf, 0)  # power can cross that line's island without limit
    lower, upper = np.where(is_finite, lower, 0), np.where(is_finite, upper, 0)
    needed = sources.island_demand()[:, island] - lower @ inside.T
    fixed = sources.fixed[:, lines] + lower @ ptdf.T
    low, high = _interval_product(insertion_factors, *sources.insertions.extremes(model))
    return (
        fixed + low - _best_fill(-ptdf, inside, upper - lower, needed) - beyond,
        fixed + high + _best_fill(ptdf, inside, upper - lower, needed) + beyond,
    )


def _best_fill(factors: np.ndarray, inside: np.ndarray, widths: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """max Σ factor·p with Σ p = needed and 0 ≤ p ≤ width: fill the highest factors first."""
    order = np.argsort(-factors, axis=1)
    factors, inside = (np.take_along_axis(values, order, axis=1) for values in (factors, inside))
    best = np.empty(needed.shape)
    for chunk in np.array_split(np.arange(len(needed)), 1 + len(needed) * order.size // CHUNK):
        width = widths[chunk][:, order] * inside
        filled = np.clip(needed[chunk, :, None] - (width.cumsum(axis=2) - width), 0, width)
        best[chunk] = (filled * factors).sum(axis=2)
    return best


def _interval_product(factors: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rising, falling = factors.clip(min=0).T, factors.clip(max=0).T
    return lower @ rising + upper @ falling, upper @ rising + lower @ falling


def acyclic_reach(model: GridModel, sources: Sources, capacitive: float) -> np.ndarray:
    """With positive reactances no flow runs in a circle, so none exceeds all that is injected or inserted."""
    data = model.data
    if (data.line_x < 0).any():
        return np.array(np.inf)
    on_lines = np.isin(sources.grid.island[sources.injections.site], sources.grid.island[topology.line_ends(data)[0]])
    highest = sources.injection_ranges(model)[1][:, on_lines]
    injected = highest.clip(min=0).sum(axis=1) - sources.demand.clip(max=0).sum(axis=1)
    shifts = np.abs(flat(model.series(quantities.flow_of_angle(data, data.line_phase_shift), "line"))).sum(axis=1)
    # What frees an open line drives no flow, and comes last among the terms.
    driving = sum(part.vars[0, 0].size for part in model.wiring.insertions)
    inserted = shifts + np.abs(sources.insertions.extremes(model)).max(axis=0)[:, :driving].sum(axis=1)
    return (injected + inserted / (1 - capacitive))[:, None]


def _contracted_reach(reach: np.ndarray, alone: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """|f| ≤ alone + gain·|f| bounds the unrated flows if the devices on them cannot amplify each other."""
    unrated = np.isinf(reach).any(axis=0)
    loop = gain[unrated][:, unrated]
    if np.isinf(alone).any() or np.abs(np.linalg.eigvals(loop)).max() >= 1 - 1e-6:
        return reach
    driven = alone[:, unrated] + reach[:, ~unrated] @ gain[unrated][:, ~unrated].T
    reach = reach.copy()
    reach[:, unrated] = np.minimum(reach[:, unrated], np.linalg.solve(np.eye(len(loop)) - loop, driven.T).T + MARGIN)
    return reach


def _with_reactances(
    alone: tuple[np.ndarray, np.ndarray],
    known: tuple[np.ndarray, np.ndarray],
    coupling: np.ndarray,
    cap: np.ndarray,
    ind: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """f·(1 + own·c) = alone + Σ coupling·insertion over the other devices, whose flows lie in `known` ranges."""
    own = np.diag(coupling)
    insertions = np.stack([-change * flow for change in (-cap, ind) for flow in known])
    low, high = _interval_product(coupling - np.diag(own), insertions.min(axis=0), insertions.max(axis=0))
    divisors = np.stack([1 - own * cap, 1 + own * ind])
    sound = divisors.min(axis=0) > 1e-6  # beside a series capacitor, a device can reach resonance
    ends = np.stack(
        [flow / np.where(sound, divisor, 1) for flow in (alone[0] + low, alone[1] + high) for divisor in divisors]
    )
    return np.where(sound, ends.min(axis=0), -np.inf), np.where(sound, ends.max(axis=0), np.inf)
