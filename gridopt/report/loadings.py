"""What any result says of each line: how full it gets, and which devices it bears."""

import numpy as np
import xarray as xr

from gridopt.network import quantities
from gridopt.network.quantities import SNAPSHOT
from gridopt.policy import actions, flows


def has_before(data: xr.Dataset) -> bool:
    """Whether the result knows the flows without its devices."""
    return "shift_gain" in data or any(
        name in data and bool(data[name].notnull().any()) for name in ("flow_without_devices", "loading_before")
    )


def peak_loading(data: xr.Dataset, network: xr.Dataset, before: bool = False) -> np.ndarray:
    """Each line's greatest flow over its rating, in all snapshots or samples; NaN if it has no rating."""
    rating = quantities.rating(network)
    rating = rating.where(np.isfinite(rating) & (rating > 0))
    if "loading" in data:
        loading = data["loading_before" if before else "loading"].where(np.isfinite(rating.values[:1, :1]))
    elif "shift_gain" in data:
        points = data["samples" if "samples" in data else "worst_case_point"].transpose(..., "set_point").values
        points = np.atleast_2d(points)
        flow = flows(network, points) if before else actions(data, network, points)[2]
        return np.abs(flow).max(axis=0) / rating.fillna(np.inf).min(SNAPSHOT).where(np.isfinite).values
    else:
        loading = abs(data["flow_without_devices" if before else "flow"]) / rating
    return loading.fillna(-1).max(SNAPSHOT).where(lambda peak: peak >= 0).values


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
