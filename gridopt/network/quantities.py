"""Physical quantities that follow from a network's attributes, in MW."""

import numpy as np
import xarray as xr

from gridopt.network.attributes import BASE_MVA
from gridopt.network.topology import attachment

SNAPSHOT = ("scenario", "time")
RAMPS = [f"generator_ramp_limit_{name}" for name in ("up", "down", "start_up", "shut_down")]


def over_snapshots(data: xr.Dataset, values: xr.DataArray | float, dim: str) -> xr.DataArray:
    """`values` spread over (scenario, time, dim), without copying."""
    dims = (*SNAPSHOT, dim)
    values = values if isinstance(values, xr.DataArray) else xr.DataArray(values)
    coords = {name: (values if name in values.dims else data).coords[name] for name in dims}
    spread = values.variable.set_dims({name: coord.size for name, coord in coords.items()}).transpose(*dims)
    return xr.DataArray(spread, coords=coords)


def weight(data: xr.Dataset) -> xr.DataArray:
    """Expected hours of each (scenario, time)."""
    return data.scenario_probability * data.time_weight


def p_min(data: xr.Dataset) -> xr.DataArray:
    return over_snapshots(data, data.generator_p_min_pu * data.generator_p_nom, "generator")


def p_max(data: xr.Dataset) -> xr.DataArray:
    return over_snapshots(data, data.generator_p_max_pu * data.generator_p_nom, "generator")


def starts_on(data: xr.Dataset) -> xr.DataArray:
    """Whether each unit runs just before the first snapshot."""
    was_on = (data.generator_down_time_before == 0) & (data.generator_up_time_before > 0)
    return was_on | ~data.generator_committable


def demand(data: xr.Dataset) -> xr.DataArray:
    """Loads and shunts, summed at each bus."""
    loads = over_snapshots(data, data.load_p_set, "load").values
    snapshots = loads.shape[0] * loads.shape[1]
    at_buses = (attachment(data, data.load_bus) @ loads.reshape(snapshots, -1).T).T
    shunts = over_snapshots(data, data.bus_shunt_g, "bus")
    return shunts + at_buses.reshape(shunts.shape)


def rating(data: xr.Dataset) -> xr.DataArray:
    usable = data.line_s_max_pu > 0  # 0 times an unlimited rating is 0
    return over_snapshots(data, data.line_s_nom.where(usable, 0.0) * data.line_s_max_pu, "line")


def susceptance(data: xr.Dataset) -> xr.DataArray:
    """MW that one radian drives through each line."""
    return BASE_MVA / (data.line_x * data.line_tap_ratio)


def flow_of_angle(data: xr.Dataset, degrees: xr.DataArray) -> xr.DataArray:
    """MW that an angle drives through each line."""
    return susceptance(data) * degrees * (np.pi / 180)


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


def without_ramps(data: xr.Dataset) -> xr.Dataset:
    return data.assign({key: data[key] * np.nan for key in RAMPS})


def always_on(data: xr.Dataset) -> xr.Dataset:
    """The network as `dispatch` sees it: no unit was off before the first snapshot."""
    return data.assign(
        generator_up_time_before=data.generator_up_time_before.clip(min=1),
        generator_down_time_before=xr.zeros_like(data.generator_down_time_before),
        generator_p_init=data.generator_p_init.where(starts_on(data)),
    )


def snapshot_name(label: object) -> str:
    """A snapshot's label as people write it."""
    if isinstance(label, np.datetime64):
        return np.datetime_as_string(label, unit="s").replace("T", " ").removesuffix(":00")
    return str(label)
