"""What generators, loads, storage and links inject at their set points, as an AC power flow takes it."""

import numpy as np
import xarray as xr

from gridopt.network.attributes import values_of
from gridopt.network.links import link_injections
from gridopt.network.quantities import over_snapshots
from gridopt.network.topology import attachment


def generator_set_points(data: xr.Dataset) -> np.ndarray:
    """P + jQ over (scenario, time, generator)."""
    return _complex(data, "generator", data.generator_p_set.fillna(data.generator_p_scheduled), data.generator_q_set)


def fixed_injections(data: xr.Dataset) -> np.ndarray:
    """P + jQ over (scenario, time, bus) from loads, storage and links."""
    storage = _complex(data, "storage", data.storage_p_set.fillna(data.storage_p_scheduled), data.storage_q_set)
    parts = [
        (-_complex(data, "load", data.load_p_set, data.load_q_set), data.load_bus),
        (storage * values_of(data, "storage_sign").values, data.storage_bus),
    ]
    if data.sizes["link"]:
        flow = over_snapshots(data, data.link_p_set.fillna(values_of(data, "link_p_scheduled")), "link")
        parts += [(power.values, bus) for power, bus in link_injections(data, flow)]
    snapshots = data.sizes["scenario"] * data.sizes["time"]
    total = sum(attachment(data, bus) @ power.reshape(snapshots, bus.size).T for power, bus in parts)
    return np.asarray(total, dtype=complex).T.reshape(data.sizes["scenario"], data.sizes["time"], -1)


def shunt_admittance(data: xr.Dataset) -> np.ndarray:
    """G + jB at each bus, in MVA at nominal voltage."""
    return data.bus_shunt_g.values + values_of(data, "bus_shunt_g_ac").values + 1j * data.bus_shunt_b.values


def _complex(data: xr.Dataset, dim: str, active: xr.DataArray, reactive: xr.DataArray) -> np.ndarray:
    return over_snapshots(data, active, dim).values + 1j * over_snapshots(data, reactive, dim).values
