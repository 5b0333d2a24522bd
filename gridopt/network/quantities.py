"""Physical quantities that follow from a network's attributes, in MW."""

import numpy as np
import xarray as xr

from gridopt.network.attributes import BASE_MVA
from gridopt.network.topology import attachment, bus_positions, islands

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


def storage_limits(data: xr.Dataset) -> dict[str, xr.DataArray]:
    """The most `dispatch` and `charge`, and the `least` and `most` energy. A store moves no more than it holds."""
    is_store, size = data.storage_is_store, data.storage_p_nom
    least = (data.storage_e_min_pu * data.storage_e_nom).where(is_store, 0)
    most = (data.storage_e_max_pu * data.storage_e_nom).where(is_store, data.storage_max_hours * size)
    extent = over_snapshots(data, np.maximum(abs(least), abs(most)), "storage").max(SNAPSHOT)
    reach = (2 * extent + abs(data.storage_e_initial)) / data.time_weight_stores.where(data.time_weight_stores > 0, 1)
    limits = {
        "dispatch": reach.where(is_store, data.storage_p_max_pu * size),
        "charge": reach.where(is_store, -data.storage_p_min_pu * size),
    }
    return {
        name: over_snapshots(data, limit, "storage")
        for name, limit in (limits | {"least": least, "most": most}).items()
    }


def link_limits(data: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    least, most = (over_snapshots(data, data[f"link_p_{end}_pu"] * data.link_p_nom, "link") for end in ("min", "max"))
    return least, most


def shift_window(data: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """What an optimised phase shift can add to each line's `phase_shift`, in degrees; 0 for the other lines."""
    optimised = data.line_phase_shift_min < data.line_phase_shift_max
    least, most = (
        over_snapshots(data, (data[f"line_phase_shift_{end}"] - data.line_phase_shift).where(optimised, 0), "line")
        for end in ("min", "max")
    )
    return least, most


def has_co2_limit(data: xr.Dataset) -> bool:
    """As in PyPSA, a limit lapses if nothing emits."""
    emits = (
        data.generator_co2_emissions.values.any()
        or data.storage_co2_emissions.values[~data.storage_e_cyclic.values].any()
    )
    return bool(
        emits and (np.isfinite(data.scenario_co2_min.values).any() or np.isfinite(data.scenario_co2_max.values).any())
    )


def has_ramps(data: xr.Dataset) -> bool:
    return any(not np.isnan(data.variables[key].values).all() for key in RAMPS)


def is_coupled(data: xr.Dataset) -> bool:
    """Whether ramps, storage or a CO2 limit tie the snapshots of a dispatch together."""
    return data.sizes["time"] > 1 and bool(has_ramps(data) or data.sizes["storage"] or has_co2_limit(data))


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


def generator_set_points(data: xr.Dataset) -> np.ndarray:
    """P + jQ over (scenario, time, generator), as a power flow takes them."""
    return _complex(data, "generator", data.generator_p_set.fillna(data.generator_p_scheduled), data.generator_q_set)


def fixed_injections(data: xr.Dataset) -> np.ndarray:
    """P + jQ over (scenario, time, bus) from loads, and from storage and links at their set points."""
    link = over_snapshots(data, data.link_p_set.fillna(0), "link").values
    parts = {
        "load_bus": -_complex(data, "load", data.load_p_set, data.load_q_set),
        "storage_bus": _complex(
            data, "storage", data.storage_p_set.fillna(data.storage_p_scheduled), data.storage_q_set
        ),
        "link_bus0": -link,
        "link_bus1": link * over_snapshots(data, data.link_efficiency, "link").values,
    }
    moments = data.sizes["scenario"] * data.sizes["time"]
    total = sum(attachment(data, data[key]) @ power.reshape(moments, power.shape[-1]).T for key, power in parts.items())
    return np.asarray(total, dtype=complex).T.reshape(data.sizes["scenario"], data.sizes["time"], -1)


def _complex(data: xr.Dataset, dim: str, active: xr.DataArray, reactive: xr.DataArray) -> np.ndarray:
    return over_snapshots(data, active, dim).values + 1j * over_snapshots(data, reactive, dim).values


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


def moment_name(data: xr.Dataset, snapshot: int) -> str:
    """Of a position among all scenarios' snapshots."""
    scenario, time = divmod(snapshot, data.sizes["time"])
    within = f' in scenario "{data.scenario.values[scenario]}"' if data.sizes["scenario"] > 1 else ""
    return snapshot_name(data.time.values[time]) + within
