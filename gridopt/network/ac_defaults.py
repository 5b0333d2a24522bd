"""What an AC optimal power flow assumes where a network lacks AC data."""

import numpy as np
import xarray as xr

from gridopt.errors import counted
from gridopt.network import topology

VOLTAGE_BAND = (0.9, 1.1)  # per unit


def voltage_limits(data: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """By bus. An end that is missing is the usual one, unless that would pass the other end."""
    lower, upper = data.bus_v_mag_pu_min.values, data.bus_v_mag_pu_max.values
    return (
        np.where(lower > 0, lower, np.minimum(VOLTAGE_BAND[0], upper)),
        np.where(upper < np.inf, upper, np.maximum(VOLTAGE_BAND[1], lower)),
    )


def defaults_used(data: xr.Dataset) -> list[str]:
    """Each as a sentence."""
    has_line = np.isin(np.arange(data.sizes["bus"]), topology.line_ends(data))
    lacks_band = has_line & ((data.bus_v_mag_pu_min.values <= 0) | np.isinf(data.bus_v_mag_pu_max.values))
    lacks_range = np.isinf(data.generator_q_min.values) | np.isinf(data.generator_q_max.values)
    band = f"the voltage is held from {VOLTAGE_BAND[0]} to {VOLTAGE_BAND[1]} pu"
    buses, generators = counted(int(lacks_band.sum()), "bus", "buses"), counted(int(lacks_range.sum()), "generator")
    notes = {
        f"At {buses} without v_mag_pu_min or v_mag_pu_max, {band}.": lacks_band,
        f"Reactive power has no limit at {generators} without q_min or q_max.": lacks_range,
        "No line has a resistance r, so there are no losses.": has_line.any() and not data.line_r.values.any(),
        "No load has a q_set, so all draw active power alone.": has_line.any() and not data.load_q_set.values.any(),
    }
    return [note for note, applies in notes.items() if np.any(applies)]
