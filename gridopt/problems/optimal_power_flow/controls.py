"""From a study's devices to the ranges of their settings on each line."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gridopt.assets import LineSwitch, PhaseShifter, VariableReactance, parse_devices
from gridopt.assets.bounded import BoundedDevice, Effect
from gridopt.assets.device import Device
from gridopt.errors import Faults, InputError, listing
from gridopt.network import topology
from gridopt.network.hints import require_lines
from gridopt.powerflow import upfc
from gridopt.problems.optimal_power_flow.options import Upfc


def parse_ac_devices(entries: Any, network: xr.Dataset | None, faults: Faults) -> tuple[list[Device], list[Upfc]]:
    """Those that the DC problems know too, and the UPFCs."""
    entries = [entries] if isinstance(entries, Device | Mapping) else entries
    if isinstance(entries, str) or not isinstance(entries, Iterable):
        return parse_devices(entries, network, faults), []
    others, upfcs, taken = [], [], set[str]()
    for number, entry in enumerate(entries, start=1):
        is_upfc = isinstance(entry, Mapping) and entry.get("kind") == "upfc"
        others.append(LineSwitch(lines=()) if is_upfc else entry)  # so that the others keep their numbers
        with faults.gather(f"Device {number}: "):
            if is_upfc:
                upfcs.append(device := Upfc(**{str(key): value for key, value in entry.items()}))
                _inspect(device, taken, network)
    return [device for device in parse_devices(others, network, faults) if device.lines or device.place], upfcs


def _inspect(device: Upfc, taken: set[str], network: xr.Dataset | None) -> None:
    if twice := [line for number, line in enumerate(device.lines) if line in {*taken, *device.lines[:number]}]:
        raise InputError(f"Line {listing(twice)} is given a upfc twice. Name it once.")
    taken.update(device.lines)
    if network is not None:
        require_lines(network, "lines", device.lines, faults := Faults())
        faults.raise_if_any()
        if barred := [line for line in device.lines if network.line_is_transformer.sel(line=line)]:
            raise InputError(f"Line {listing(barred)} is a transformer, and takes no UPFC. Remove it.")


def controls_of(devices: Sequence[Device], network: xr.Dataset) -> xr.Dataset:
    """Ranges on one line add up."""
    controls: dict[str, np.ndarray] = {}
    for device in devices:
        own: dict[str, Any] = {"has_switch": True}
        if isinstance(device, VariableReactance):
            own = {"reactance_change_min": -device.capacitive, "reactance_change_max": device.inductive}
        elif isinstance(device, BoundedDevice):
            effect = Effect.of(device.setting, network)
            limit = abs(device._limit_by_line(network) * effect.factor).values
            own = {f"{effect.acts_on}_min": -limit, f"{effect.acts_on}_max": limit}
            if isinstance(device, PhaseShifter) and device.steps:
                own["tap"] = device.max_angle / device.steps
        is_there = network.indexes["line"].isin(device.lines)
        controls |= {name: controls.get(name, 0) + np.where(is_there, values, 0) for name, values in own.items()}
    if "has_switch" in controls:
        controls["has_switch"] = controls["has_switch"] > 0
    return xr.Dataset({name: ("line", values) for name, values in controls.items()}, {"line": network.indexes["line"]})


def upfc_controls(upfcs: Sequence[Upfc], network: xr.Dataset, bare: xr.Dataset) -> dict[str, tuple[str, np.ndarray]]:
    """As in a power flow, each transformer is built for the r that all snapshots of the `bare` grid allow."""
    size = sum(network.indexes["line"].isin(device.lines) * device.size for device in upfcs)
    voltage = (bare.v_mag.fillna(1) * np.exp(1j * np.deg2rad(bare.v_ang.fillna(0)))).values
    start, end = topology.line_ends(network)
    max_r = upfc.r_max(np.asarray(size), voltage[..., start], voltage[..., end], network.line_x.values).min(axis=(0, 1))
    return {"size": ("line", np.asarray(size, dtype=float)), "upfc_r_max": ("line", max_r)}
