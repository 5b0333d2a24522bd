"""Physical quantities that follow from a network's attributes, in MW."""

from typing import Any

import numpy as np
import xarray as xr

from gridopt.network.attributes import BASE_MVA, HOURS_PER_YEAR
from gridopt.network.topology import attachment, bus_positions, islands, references

SNAPSHOT = ("scenario", "time")
# The attribute of a network whose study says how many hours of each year are like its snapshots.
STATED_HOURS_PER_YEAR = "hours_per_year"


def over_snapshots(data: xr.Dataset, values: xr.DataArray | float | np.int8, dim: str) -> xr.DataArray:
    """`values` spread over (scenario, time, dim), without copying."""
    variable = values.variable if isinstance(values, xr.DataArray) else xr.Variable((), values)
    owners: dict[Any, Any] = {name: values if name in variable.dims else data for name in (*SNAPSHOT, dim)}
    coords = {name: (data if owner is data else owner.coords).variables[name] for name, owner in owners.items()}
    indexes = {name: owner.xindexes[name] for name, owner in owners.items()}
    spread = variable.set_dims({name: coord.size for name, coord in coords.items()}).copy(deep=False)
    # The labels are known to fit. Checking and copying them would take ten times as long as all the rest.
    return xr.DataArray(spread, coords, indexes=indexes, fastpath=True)


def by_snapshot(values: xr.DataArray) -> np.ndarray:
    """An array over (scenario, time, x) as (snapshot, x)."""
    return values.values.reshape(values.shape[0] * values.shape[1], values.shape[2])


def weight(data: xr.Dataset) -> xr.DataArray:
    """Expected hours of each (scenario, time)."""
    return data.scenario_probability * data.time_weight


def hours_per_year(data: xr.Dataset) -> float:
    """The hours of operation that bear one year's annuity."""
    return float(data.attrs.get(STATED_HOURS_PER_YEAR, HOURS_PER_YEAR))


def years_of(data: xr.Dataset) -> float:
    """The share of a yearly annuity that the snapshots bear."""
    return float(weight(data).sum()) / hours_per_year(data)


def share_of(share: xr.DataArray, capacity: xr.DataArray) -> xr.DataArray:
    """share · capacity, where no share of an infinite capacity is 0."""
    product = share * capacity
    return product.fillna(0) if np.isnan(product.values).any() else product


def p_min(data: xr.Dataset, dim: str = "generator") -> xr.DataArray:
    """Of generators, or of links."""
    return over_snapshots(data, share_of(data[f"{dim}_p_min_pu"], data[f"{dim}_p_nom"]), dim)


def p_max(data: xr.Dataset, dim: str = "generator") -> xr.DataArray:
    return over_snapshots(data, share_of(data[f"{dim}_p_max_pu"], data[f"{dim}_p_nom"]), dim)


def storage_limits(data: xr.Dataset) -> dict[str, xr.DataArray]:
    """The greatest `dispatch` and `charge`, and the range from `e_min` to `e_max`. A store moves what it can hold."""
    is_store, p_nom, hours = data.storage_is_store, data.storage_p_nom, data.time_weight_stores
    e_min = share_of(data.storage_e_min_pu, data.storage_e_nom).where(is_store, 0)
    e_max = share_of(data.storage_e_max_pu, data.storage_e_nom).where(is_store, share_of(data.storage_max_hours, p_nom))
    extent = over_snapshots(data, abs(e_max).clip(min=abs(e_min)), "storage").max(SNAPSHOT)
    # Where no time passes, a store's power changes nothing in it, and has no limit.
    store_power = ((2 * extent + abs(data.storage_e_initial)) / hours).where(hours > 0, np.inf)
    limits = {
        "dispatch": store_power.where(is_store, share_of(data.storage_p_max_pu, p_nom)),
        "charge": store_power.where(is_store, share_of(-data.storage_p_min_pu, p_nom)),
        "e_min": e_min,
        "e_max": e_max,
    }
    return {name: over_snapshots(data, limit, "storage") for name, limit in limits.items()}


def kept_share(data: xr.Dataset) -> xr.DataArray:
    """Of the energy that storage had before a snapshot. An initial energy suffers no such loss in a model."""
    return (1 - data.storage_standing_loss) ** data.time_weight_stores


def shift_window(data: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """What an optimised phase shift can add to each line's `phase_shift`, in degrees; 0 for the other lines."""
    optimised = data.line_phase_shift_min < data.line_phase_shift_max
    lower, upper = (
        over_snapshots(data, (data[f"line_phase_shift_{end}"] - data.line_phase_shift).where(optimised, 0), "line")
        for end in ("min", "max")
    )
    return lower, upper


def on_dc_grid(data: xr.Dataset) -> np.ndarray:
    """Whether each line joins buses whose carrier is not AC."""
    if (data.bus_carrier.values == "AC").all():
        return np.zeros(data.sizes["line"], dtype=bool)
    return dc_buses(data.bus_carrier.values, islands(data))[bus_positions(data, data.line_bus0)]


def dc_buses(carriers: np.ndarray, island: np.ndarray) -> np.ndarray:
    """As in PyPSA, an island has the carrier of its first bus."""
    return carriers[references(island)][island] != "AC"


def demand(data: xr.Dataset) -> xr.DataArray:
    """Loads and shunts, summed at each bus."""
    loads = over_snapshots(data, data.load_p_set, "load").values
    snapshots = loads.shape[0] * loads.shape[1]
    at_buses = (attachment(data, data.load_bus) @ loads.reshape(snapshots, -1).T).T
    shunts = over_snapshots(data, data.bus_shunt_g, "bus")
    return shunts + at_buses.reshape(shunts.shape)


def slack_generators(data: xr.Dataset, running: np.ndarray | bool = True) -> np.ndarray:
    """Those marked as such; in an island without one, its first PV generator, or else its first."""
    control, island = data.generator_control.values, islands(data)[bus_positions(data, data.generator_bus)]
    rank = np.where(running, (control != "Slack").astype(int) + (control == "PQ"), 3)
    order, slack = np.argsort(rank, kind="stable"), rank == 0
    slack[order[np.unique(island[order], return_index=True)[1]]] = True
    return slack


def rating(data: xr.Dataset) -> xr.DataArray:
    usable = data.line_s_max_pu > 0  # 0 times an unlimited rating is 0
    return over_snapshots(data, data.line_s_nom.where(usable, 0.0) * data.line_s_max_pu, "line")


def susceptance(data: xr.Dataset) -> xr.DataArray:
    """MW that one radian drives through each line."""
    return BASE_MVA / (data.line_x * data.line_tap_ratio)


def flow_of_angle(data: xr.Dataset, degrees: xr.DataArray) -> xr.DataArray:
    """MW that an angle drives through each line."""
    return susceptance(data) * degrees * (np.pi / 180)


def insertion_per_unit(data: xr.Dataset, setting: str) -> xr.DataArray:
    """MW that each line carries in addition for one degree of "phase_shift", or one per unit of "series_voltage"."""
    radians = {"phase_shift": -np.pi / 180, "series_voltage": 1.0}[setting]
    return susceptance(data) * radians


def has_angle_limit(data: xr.Dataset) -> np.ndarray:
    return np.isfinite(data.line_v_ang_min.values) | np.isfinite(data.line_v_ang_max.values)


def angle_window(data: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The angle limits of each line, as the least and the greatest flow that its bus angles may drive."""
    one, other = (
        flow_of_angle(data, end - data.line_phase_shift) for end in (data.line_v_ang_min, data.line_v_ang_max)
    )
    ascending = one <= other  # a negative reactance swaps the ends
    lower, upper = one.where(ascending, other), other.where(ascending, one)
    return over_snapshots(data, lower, "line"), over_snapshots(data, upper, "line")


def segment_starts(data: xr.Dataset) -> xr.DataArray:
    """Output at which each cost segment begins. A curve costs nothing at 0 MW; its end segments go on for ever."""
    return data.segment_p_max.shift(segment=1, fill_value=-np.inf)


def segment_ends(data: xr.Dataset) -> xr.DataArray:
    return data.segment_p_max.where(data.segment_p_max.shift(segment=-1).notnull(), np.inf)


def emission_curves(data: xr.Dataset) -> xr.Dataset:
    """The `start`, `end` and `rate` (t/MWh, weighted by impact) of each (generator, segment). NaN is not known.

    A generator without segments gets a single one. Segments that a generator lacks have no width.
    """
    data = data if data.sizes["segment"] else data.reindex(segment=[1])
    per_heat = (data.emission_rate * data.pollutant_impact_factor).sum("pollutant", skipna=False) / 1000
    if not data.sizes["pollutant"]:
        per_heat = per_heat * np.nan
    per_heat = per_heat.where(per_heat.notnull() | ~data.generator_renewable, 0)
    rate = (data.segment_heat_rate.fillna(data.generator_heat_rate) * per_heat).where(per_heat != 0, 0)
    exists = data.segment_p_max.notnull() | (data.segment == data.segment[0])
    curves = xr.Dataset({"start": segment_starts(data), "end": segment_ends(data), "rate": rate})
    return curves.where(exists, 0).transpose("generator", "segment")


def per_hour(data: xr.Dataset) -> xr.Dataset:
    """The network with weights that add up to one hour."""
    return data.assign(time_weight=data.time_weight / data.time_weight.sum())


def snapshot_name(label: object) -> str:
    """A snapshot's label as people write it."""
    if isinstance(label, np.datetime64):
        return np.datetime_as_string(label, unit="s").replace("T", " ").removesuffix(":00")
    return str(label)


def moment_name(data: xr.Dataset, snapshot: int) -> str:
    """Of a position among all scenarios' snapshots."""
    scenario, time = divmod(snapshot, data.sizes["time"])
    within = f' in scenario "{data.scenario.values[scenario]}"' if data.sizes["scenario"] > 1 else ""
    return snapshot_name(data.time.values[time]) + within
