"""Investment periods, with PyPSA's meanings. Each snapshot belongs to one, and each period has its own grid."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.network.attributes import NOMINALS, values_of
from gridopt.network.chronology import has_runs
from gridopt.network.quantities import snapshot_name

DATED_DIMS = tuple(dict.fromkeys(dim for dim, _ in NOMINALS))
# Stands between the period and the timestep in the label of a snapshot, where timesteps repeat.
SEPARATOR = " | "
# The attribute of a dataset whose periods are copies of one horizon. Each then has the limits on totals to itself,
# and a capacity may grow from one to the next.
REPEATED = "periods_repeat"
# In place of a predecessor: the storage starts with its initial energy, or is not in that network.
FROM_INITIAL, ABSENT = -1, -2


def has_periods(data: xr.Dataset) -> bool:
    return "period" in data.dims


def periods_of(data: xr.Dataset) -> pd.Index:
    """A network without periods counts as one, with the label 0."""
    return data.indexes["period"] if has_periods(data) else pd.Index([0], name="period")


def period_positions(data: xr.Dataset) -> np.ndarray:
    """By snapshot: the position of its period among `periods_of`."""
    if not has_periods(data):
        return np.zeros(data.sizes["time"], dtype=int)
    return np.searchsorted(data.period.values, data.time_period.values)


def reduced_by_period(data: xr.Dataset, by_snapshot: xr.DataArray, reduction: str) -> xr.DataArray:
    """Such as the "sum" of each period's snapshots. It is 0 for a period that has none."""
    periods = periods_of(data)
    reduced = pd.Series(by_snapshot.values).groupby(period_positions(data)).agg(reduction)
    return xr.DataArray(reduced.reindex(range(periods.size), fill_value=0.0).to_numpy(), coords=[periods])


def period_weights(data: xr.Dataset, name: str = "weight") -> xr.DataArray:
    """The factor on each period's costs; or, given "years", that on its totals."""
    values = values_of(data, f"period_{name}").values if has_periods(data) else [1.0]
    return xr.DataArray(values, coords=[periods_of(data)])


def in_service(data: xr.Dataset, dim: str) -> xr.DataArray:
    """Over (period, member): build_year ≤ period < build_year + lifetime."""
    periods = periods_of(data)
    first, life = (values_of(data, f"{dim}_{name}").values for name in ("build_year", "lifetime"))
    year = periods.to_numpy()[:, None]
    # In a network that was not written for periods, a lifetime without a build_year only serves an annuity.
    is_undated = ((first == 0) & bool(data.attrs.get(REPEATED))) | (not has_periods(data))
    serves = ((first <= year) & (year < first + life)) | is_undated
    return xr.DataArray(serves, coords=[periods, data.indexes[dim]])


def period_networks(data: xr.Dataset) -> list[xr.Dataset]:
    """Each period's snapshots, with the members that are in service then. No ramp reaches back into another period."""
    if not has_periods(data):
        return [data]
    serving = {dim: in_service(data, dim).values for dim in DATED_DIMS}
    networks = []
    for number, period in enumerate(data.period.values):
        members = {dim: serves[number] for dim, serves in serving.items() if not serves[number].all()}
        network = data.isel(time=data.time_period.values == period, period=[number], **members)
        if number and not data.attrs.get(REPEATED):
            initial = [key for key in ("generator_p_init", "link_p_init") if key in network]
            network = network.assign({key: network[key] * np.nan for key in initial})
        networks.append(network)
    return networks


def with_repeated_periods(data: xr.Dataset, years: Sequence[int], end: int, growth: float, rate: float) -> xr.Dataset:
    """The network's horizon, once for each period. A period lasts until the next begins, and the last until `end`.

    Loads grow by the share `growth` each year, and costs are discounted to the first year at `rate`.
    """
    periods, count = np.array(years), data.sizes["time"]
    lengths, of_time = np.diff([*years, end]), periods.repeat(count)
    discounted = (1 + rate) ** -np.arange(float(end - years[0]))
    data = data.isel(time=np.tile(np.arange(count), periods.size))
    data = data.assign_coords(time=snapshot_labels(of_time, data.indexes["time"]).to_numpy(), period=periods)
    factor = xr.DataArray((1 + growth) ** (of_time - years[0]), dims="time")
    loads = {key: (data[key] * factor).transpose(..., "time", "load") for key in ("load_p_set", "load_q_set")}
    return (
        data.assign(loads)
        .assign(
            time_period=("time", 1.0 * of_time),
            period_weight=("period", np.add.reduceat(discounted, periods - years[0])),
            period_years=("period", 1.0 * lengths),
            storage_e_cyclic_per_period=data.storage_e_cyclic,
            storage_e_initial_per_period=xr.ones_like(data.storage_e_cyclic),
        )
        .assign_attrs({REPEATED: 1})
    )


def without_empty_periods(data: xr.Dataset) -> xr.Dataset:
    return data.isel(period=np.isin(data.period.values, data.time_period.values)) if has_periods(data) else data


def without_periods(data: xr.Dataset) -> xr.Dataset:
    return data.drop_dims("period", errors="ignore").drop_vars("time_period", errors="ignore")


def snapshot_labels(periods: np.ndarray, timesteps: pd.Index) -> pd.Index:
    """The timesteps themselves; or, where periods share them, labels such as "2030 | 2020-01-01 00:00"."""
    if timesteps.is_unique:
        return timesteps
    pairs = zip(periods, timesteps.to_numpy(), strict=True)
    return pd.Index([f"{period:.0f}{SEPARATOR}{snapshot_name(step)}" for period, step in pairs], dtype=object)


def storage_predecessors(networks: Sequence[xr.Dataset]) -> pd.DataFrame:
    """Over (network, storage): the position of the network whose last energy the storage starts from.

    The networks are the consecutive parts of one horizon, each within one period. Runs hand no energy on.
    """
    chains: dict[tuple[str, int | None], list[int]] = {}
    is_cyclic: dict[str, bool] = {}
    for number, network in enumerate(networks):
        cycles, restarts = (
            values_of(network, f"storage_e_{name}_per_period").values & has_periods(network)
            for name in ("cyclic", "initial")
        )
        is_apart = cycles | restarts
        is_cyclic |= zip(network.storage.values, np.where(is_apart, cycles, network.storage_e_cyclic), strict=True)
        for name, stands_alone in zip(network.storage.values, is_apart, strict=True):
            chain_key = periods_of(network)[0] if stands_alone else None
            chains.setdefault((name, number if has_runs(network) else chain_key), []).append(number)
    names = pd.Index(list(is_cyclic), dtype=object, name="storage")
    predecessors = np.full((len(networks), names.size), ABSENT)
    for (name, _), chain in chains.items():
        predecessors[chain, names.get_loc(name)] = [chain[-1] if is_cyclic[name] else FROM_INITIAL, *chain[:-1]]
    return pd.DataFrame(predecessors, columns=names)


def limit_spans(data: xr.Dataset, period: float = np.nan, counts_years: bool = True) -> xr.DataArray:
    """Over (span, period): the factor on each period's total, in each sum that a limit holds for.

    `period` is the one that the limit names, if any.
    """
    periods = periods_of(data)
    applies = (periods.to_numpy() == period) | np.isnan(period)
    if data.attrs.get(REPEATED):
        factors = np.eye(periods.size)[applies]
    else:
        factors = (applies * (period_weights(data, "years").values if counts_years else 1.0))[None]
    return xr.DataArray(factors, coords=[pd.RangeIndex(len(factors), name="span"), periods])
