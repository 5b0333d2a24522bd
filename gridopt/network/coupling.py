"""What ties the snapshots of a network together."""

import numpy as np
import xarray as xr

from gridopt.network.attributes import values_of
from gridopt.network.chronology import runs_of
from gridopt.network.energy_limits import energy_limit_titles, without_energy_limits
from gridopt.network.links import has_delays
from gridopt.network.units import all_units, without_ramps


def is_coupled(data: xr.Dataset) -> bool:
    """Whether the snapshots of a dispatch bear on each other."""
    has_ramps = any(units.has_ramps for units in all_units(data))
    return data.sizes["time"] > 1 and bool(has_ramps or data.sizes["storage"] or across_the_horizon(data))


def across_the_horizon(data: xr.Dataset) -> list[str]:
    """What no state between two snapshots can stand for, so that the horizon cannot be cut into windows."""
    has_maintenance = any(units.uses("maintainable") for units in all_units(data))
    return [
        *energy_limit_titles(data),
        *(["maintenance"] if has_maintenance else []),
        *(["delay of links"] if has_delays(data) else []),
    ]


def independent_runs(data: xr.Dataset) -> list[np.ndarray]:
    """The positions of the stretches of time that nothing ties together. A limit on a total ties all runs."""
    return [np.arange(data.sizes["time"])] if energy_limit_titles(data) else runs_of(data)


def for_an_instant(data: xr.Dataset) -> xr.Dataset:
    """Without what needs a stretch of time: storage, ramps and limits on energy.

    The power of storage that has a `p_set` stays, as a fixed demand at its bus.
    """
    held = data.storage_p_set.fillna(0) * values_of(data, "storage_sign")
    if held.any():
        at_buses = held.groupby(data.storage_bus.rename("bus")).sum().reindex(bus=data.bus, fill_value=0.0)
        demand = data.bus_shunt_g - at_buses
        data = data.assign(bus_shunt_g=demand.transpose(..., "bus").assign_attrs(data.bus_shunt_g.attrs))
    return untied(data).isel(storage=[])


def untied(data: xr.Dataset) -> xr.Dataset:
    """Without ramps and limits on energy. On AC, storage keeps to its set points and so ties nothing together."""
    return without_energy_limits(without_ramps(data))
