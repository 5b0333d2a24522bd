"""Valid bounds on the flows of lines with a variable reactance, whatever the dispatch and the settings."""

import numpy as np
import xarray as xr

from gridopt.assets.flow_split import FlowRange
from gridopt.errors import InputError, listing
from gridopt.model.grid_model import GridModel
from gridopt.model.sources import Sources
from gridopt.network import quantities, topology
from gridopt.network.outages import whole_line_factors
from gridopt.network.quantities import by_snapshot
from gridopt.tolerances import FLOW_BOUND_MARGIN

TIGHTENING_ROUNDS = 5
# Entries of the (snapshot, line, injection) array that is held at one time.
FILL_CHUNK = 2_000_000


def flow_bounds(model: GridModel, capacitive: xr.DataArray, inductive: xr.DataArray) -> FlowRange:
    """The range of each flow on the lines of `capacitive`. Every other source of flow must be in `model`."""
    rating = model.max_rating.sel(line=capacitive.line)
    lines = model.data.indexes["line"].get_indexer(capacitive.indexes["line"])
    sources = Sources(model)
    lower_alone, upper_alone = _without_reactances(model, sources, lines)
    coupling = sources.grid.insertion_factors(lines, sources.grid.ptdf(lines), lines)
    cap, ind = capacitive.values, inductive.values

    max_abs = np.minimum(by_snapshot(rating), _acyclic_bound(model, sources, cap.max()))
    if np.isinf(max_abs).any():
        max_abs = _contracted_bound(
            max_abs, np.maximum(-lower_alone, upper_alone), np.abs(coupling) * np.maximum(cap, ind)
        )
    if np.isinf(max_abs).any():
        raise InputError(
            f"Line {listing(capacitive.line.values[np.isinf(max_abs).any(axis=0)])} has a variable reactance and no "
            "rating, and negative reactances or infinite capacities leave its flow without a bound. Give it a rating."
        )
    lower, upper = -max_abs, max_abs
    for _ in range(TIGHTENING_ROUNDS):
        low, high = _with_reactances((lower_alone, upper_alone), (lower, upper), coupling, cap, ind)
        lower, upper = np.clip([low - FLOW_BOUND_MARGIN, high + FLOW_BOUND_MARGIN], lower, upper)
    return FlowRange(rating.copy(data=lower.reshape(rating.shape)), rating.copy(data=upper.reshape(rating.shape)))


def max_abs_flow(model: GridModel, capacitive: float) -> xr.DataArray:
    """A bound on every |flow| that holds whatever lines are open. The generators must be in `model`."""
    rating = model.max_rating
    if np.isfinite(rating).all():
        return rating
    max_abs = np.minimum(
        by_snapshot(rating), _acyclic_bound(model, Sources(model), capacitive) * whole_line_factors(model.data)
    )
    if np.isinf(max_abs).any():
        raise InputError(
            f"Line {listing(rating.line.values[np.isinf(max_abs).any(axis=0)])} has no rating, and negative reactances "
            "or infinite capacities leave its flow without a bound. Give it a rating."
        )
    return rating.copy(data=max_abs.reshape(rating.shape))


def max_transfer(model: GridModel, capacitive: float) -> xr.DataArray:
    """Over (scenario, time): a bound on every |flow| that needs no rating. It may be infinite."""
    bound = np.broadcast_to(_acyclic_bound(model, Sources(model), capacitive), (model.weight.size, 1))
    return xr.DataArray(bound.reshape(model.weight.shape), model.coords)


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
    for chunk in np.array_split(np.arange(len(needed)), 1 + len(needed) * order.size // FILL_CHUNK):
        width = widths[chunk][:, order] * inside
        filled = np.clip(needed[chunk, :, None] - (width.cumsum(axis=2) - width), 0, width)
        best[chunk] = (filled * factors).sum(axis=2)
    return best


def _interval_product(factors: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rising, falling = factors.clip(min=0).T, factors.clip(max=0).T
    return lower @ rising + upper @ falling, upper @ rising + lower @ falling


def _acyclic_bound(model: GridModel, sources: Sources, capacitive: float) -> np.ndarray:
    """With positive reactances no flow runs in a circle, so none exceeds all that is injected or inserted."""
    data = model.data
    if (data.line_x < 0).any():
        return np.array(np.inf)
    on_lines = np.isin(sources.grid.island[sources.injections.site], sources.grid.island[topology.line_ends(data)[0]])
    highest = sources.injection_ranges(model)[1][:, on_lines]
    injected = highest.clip(min=0).sum(axis=1) - sources.demand.clip(max=0).sum(axis=1)
    shifts = np.abs(by_snapshot(model.series(quantities.flow_of_angle(data, data.line_phase_shift), "line"))).sum(
        axis=1
    )
    # What frees an open line drives no flow, and comes last among the terms.
    driving = sum(part.size for part in model.wiring.insertions) // model.weight.size
    inserted = shifts + np.abs(sources.insertions.extremes(model)).max(axis=0)[:, :driving].sum(axis=1)
    return (injected + inserted / (1 - capacitive))[:, None]


def _contracted_bound(max_abs: np.ndarray, alone: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """|f| ≤ alone + gain·|f| bounds the unrated flows if the devices on them cannot amplify each other."""
    unrated = np.isinf(max_abs).any(axis=0)
    loop = gain[unrated][:, unrated]
    if np.isinf(alone).any() or np.abs(np.linalg.eigvals(loop)).max() >= 1 - 1e-6:
        return max_abs
    driven = alone[:, unrated] + max_abs[:, ~unrated] @ gain[unrated][:, ~unrated].T
    max_abs = max_abs.copy()
    max_abs[:, unrated] = np.minimum(
        max_abs[:, unrated], np.linalg.solve(np.eye(len(loop)) - loop, driven.T).T + FLOW_BOUND_MARGIN
    )
    return max_abs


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
