"""The set points of a network: each generator's output and each load's demand, and how far redispatch may move them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import InputError, NoSolutionError, counted, listing
from gridopt.network import quantities, topology
from gridopt.network.quantities import SNAPSHOT

LOAD_PREFIX = "load "
# Sums of loads are not exact (MW).
_BALANCE_TOLERANCE = 1e-6


def names(data: xr.Dataset) -> pd.Index:
    """Generators, then loads. A load that shares its name with a generator gets a prefix."""
    units, loads = data.indexes["generator"], data.indexes["load"].to_numpy(dtype=object)
    while (taken := pd.Index(loads).isin(units) | pd.Index(loads).duplicated()).any():
        loads = np.where(taken, LOAD_PREFIX + loads, loads)
    return pd.Index([*units, *loads], dtype=object, name="set_point")


def injection(data: xr.Dataset) -> np.ndarray:
    """(bus, set point): what 1 MW of each set point injects."""
    return np.hstack(
        [topology.attachment(data, data.generator_bus).toarray(), -topology.attachment(data, data.load_bus).toarray()]
    )


def island_balance(data: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Each island balances if `matrix @ x` is what its shunts draw."""
    island = topology.islands(data)
    members = 1.0 * (np.unique(island)[:, None] == island)
    return members @ injection(data), members @ data.bus_shunt_g.values


def prices(data: xr.Dataset) -> np.ndarray:
    """κ: each generator's mean cost of one more MWh, between its least and its greatest output."""
    lower, upper = quantities.p_min(data).min(SNAPSHOT), quantities.p_max(data).max(SNAPSHOT)
    ample = _ample_power(data)
    lower, upper = lower.where(np.isfinite(lower), -ample), upper.where(np.isfinite(upper), ample)
    smooth = data.generator_marginal_cost + data.generator_marginal_cost_quadratic * (lower + upper)
    smooth = smooth - data.generator_curtailment_cost.where(data.generator_renewable, 0)
    price = quantities.over_snapshots(data, smooth, "generator").mean(SNAPSHOT)
    if data.sizes["segment"]:
        starts, ends = quantities.segment_starts(data), quantities.segment_ends(data)
        widths = upper.clip(starts, ends) - lower.clip(starts, ends)
        price = price + (widths * data.segment_marginal_cost).sum("segment") / (upper - lower).where(upper > lower, 1)
    return price.values


def _ample_power(data: xr.Dataset) -> float:
    """The most that the loads and the other units can take from one unit. It stands in for an infinite capacity."""
    drawn = abs(quantities.demand(data)).sum("bus").max()
    lower = quantities.p_min(data)
    return float(drawn + abs(lower.where(np.isfinite(lower), 0)).sum("generator").max())


def _output_limits(data: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Over (snapshot, generator)."""
    if not data.sizes["generator"]:
        raise InputError("The network has no generator, so there are no set points to dispatch. Add one.")
    p_set = data.generator_p_set
    low, high = (
        limit(data).where(p_set.isnull(), p_set).values.reshape(-1, data.sizes["generator"])
        for limit in (quantities.p_min, quantities.p_max)
    )
    return np.minimum(low, high), high  # the minimum gives way during an outage


@dataclass(frozen=True)
class Ranges:
    """By generator. A limit that varies is not known from the set points, so redispatch never moves towards it."""

    lower: np.ndarray
    upper: np.ndarray
    may_fall: np.ndarray
    may_rise: np.ndarray

    @staticmethod
    def of(data: xr.Dataset) -> "Ranges":
        low, high = _output_limits(data)
        steady_low, steady_high = (low == low[0]).all(axis=0), (high == high[0]).all(axis=0)
        return Ranges(low.min(axis=0), high.max(axis=0), steady_low, steady_high & ~data.generator_renewable.values)


def merit_order_samples(data: xr.Dataset) -> pd.DataFrame:
    """One row for each snapshot: its loads, and the dispatch that ignores the lines. Ties go to the earlier unit."""
    count = data.sizes["scenario"] * data.sizes["time"]
    low, high = _output_limits(data)
    if (unlimited := np.isinf(low).any(axis=0)).any():
        raise InputError(
            f"Generator {listing(data.generator.values[unlimited])} can draw without limit, so a merit order has no "
            "start. Give it a finite p_nom, or give your own samples."
        )
    high = np.where(np.isinf(high), _ample_power(data), high)
    loads = quantities.over_snapshots(data, data.load_p_set, "load").values.reshape(count, data.sizes["load"])
    cost = quantities.over_snapshots(data, data.generator_marginal_cost, "generator").values.reshape(count, -1)
    order = np.argsort((cost - cost.mean(axis=0) + prices(data)).round(9), axis=1, kind="stable")
    samples = np.hstack([low, loads])
    output = samples[:, : low.shape[1]]
    headroom = high - output
    for members, shunts in zip(*island_balance(data), strict=True):
        needed = shunts - samples @ members
        widths = np.take_along_axis(headroom * members[: low.shape[1]], order, axis=1)
        _require_balance(data, np.maximum(needed - widths.sum(axis=1), 0) + np.minimum(needed, 0))
        filled = np.clip(needed[:, None] - (widths.cumsum(axis=1) - widths), 0, widths)
        output += np.take_along_axis(filled, np.argsort(order, axis=1), axis=1)
    return pd.DataFrame(samples, pd.RangeIndex(1, count + 1, name="sample"), names(data))


def _require_balance(data: xr.Dataset, short: np.ndarray) -> None:
    if (failing := np.abs(short) > _BALANCE_TOLERANCE).any():
        worst = int(np.abs(short).argmax())
        moment = quantities.snapshot_name(data.time.values[worst % data.sizes["time"]])
        cause = "the load exceeds all capacity" if short[worst] > 0 else "the minimum outputs exceed the load"
        raise NoSolutionError(
            f"No merit order balances {counted(int(failing.sum()), 'snapshot')}. At {moment} {cause} by "
            f"{abs(short[worst]):,.1f} MW. Change load_scale, or give your own samples."
        )
