"""What any result says of each line: how full it gets, and which devices it bears."""

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.network import quantities
from gridopt.network.blocks import time_blocks
from gridopt.network.quantities import SNAPSHOT, by_snapshot
from gridopt.policy import Policy, actions, flows


def has_before(data: xr.Dataset) -> bool:
    """Whether the result knows the flows without its devices."""
    return "phase_shift_gain" in data or any(
        name in data and bool(data[name].notnull().any()) for name in ("flow_without_devices", "loading_before")
    )


def peak_loading(data: xr.Dataset, network: xr.Dataset, before: bool = False) -> np.ndarray:
    """Each line's greatest flow over its rating, in all snapshots or samples, or else on the set; NaN if unrated."""
    rating = quantities.rating(network)
    if "loading" in data:
        loading = data["loading_before" if before else "loading"].where(np.isfinite(_usable(rating[:1, :1]).values))
        return np.asarray(np.fmax.reduce(by_snapshot(loading.transpose(*SNAPSHOT, ...))))
    if "phase_shift_gain" in data:
        points = (
            data.samples.transpose(..., "set_point").values if "samples" in data else _fullest(data, network, before)
        )
        flow = _flows(data, network, points, before)
        return np.asarray(np.abs(flow).max(axis=0) / np.fmin.reduce(by_snapshot(_usable(rating))))
    shown = data["flow_without_devices" if before else "flow"].transpose(*SNAPSHOT, ...)
    blocks = (np.abs(by_snapshot(shown[:, each])) / by_snapshot(_usable(rating[:, each])) for each in time_blocks(data))
    return np.asarray(np.fmax.reduce([np.fmax.reduce(loading) for loading in blocks]))


def _usable(rating: xr.DataArray) -> xr.DataArray:
    return rating.where(np.isfinite(rating) & (rating > 0))


def _flows(data: xr.Dataset, network: xr.Dataset, points: np.ndarray, before: bool) -> np.ndarray:
    return flows(network, points) if before else actions(data, network, points)[2]


def _fullest(data: xr.Dataset, network: xr.Dataset, before: bool) -> np.ndarray:
    """The points of the uncertainty set at which some flow is greatest or least."""
    polytope, count = Policy(data, network).uncertainty, data.sizes["set_point"]
    at_zero, *at_ones = _flows(data, network, np.eye(count + 1, count, -1), before)
    slopes = pd.DataFrame(at_ones - at_zero, polytope.matrix.columns).round(9)
    return np.array([polytope.worst_case(sign * slopes[line])[1] for line in slopes for sign in (1, -1)])


def device_sites(data: xr.Dataset) -> dict[str, np.ndarray]:
    """The lines of each kind of device that the result has."""
    if "device" in data.dims:
        sites = {str(kind).replace("_", " "): data.placed.sel(device=kind) > 0 for kind in data.device.values}
    elif "placed" in data:
        sites = {"phase shifter": data.placed > 0}
    elif "modules" in data:
        sites = {"modules": (data.modules_by_mode if "modules_by_mode" in data else data.modules) > 0}
        sites |= {"open": data.switched_off > 0} if "switched_off" in data else {}
    else:
        kinds = {
            "reactance_change": "variable reactance",
            "phase_shift": "phase shifter",
            "series_voltage": "series voltage",
            "switched_off": "line switch",
            "size": "UPFC",
        }
        if "v_mag" in data:
            sites = {kind: data[name].fillna(0) != 0 for name, kind in kinds.items() if name in data}
        else:
            sites = {kind: data[f"{name}_max"].notnull() for name, kind in kinds.items() if f"{name}_max" in data}
    return {kind: own.any(set(own.dims) - {"line"}).values for kind, own in sites.items() if own.any()}
