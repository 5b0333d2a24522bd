"""The AC study of a DC result. Commitment, storage, links and switches are held, and generators and devices move."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridopt.acopf.study import AcStudy
from gridopt.built import ABSENT_LINES, as_planned, built_of
from gridopt.check.grid import device_ranges
from gridopt.network import quantities
from gridopt.network.capacities import is_extendable
from gridopt.network.curves import curves_of
from gridopt.network.energy_limits import without_energy_limits
from gridopt.network.outages import EMERGENCY_FACTOR
from gridopt.network.periods import has_periods, in_service, period_positions, period_weights, without_periods
from gridopt.network.units import Units, always_on
from gridopt.studied import as_studied, commits_units
from gridopt.variables import DEVICE_SETTINGS

# An extendable generator below this many MW is not built, and so gives no reactive power either.
NOT_BUILT = 1e-3

Entries = list[dict[str, Any]]


def held_study(data: xr.Dataset, given: xr.Dataset, keys: Mapping[str, Any]) -> tuple[AcStudy, Entries]:
    """With the entries of the devices that it ever has."""
    data, studied, network = (
        data.transpose(*quantities.SNAPSHOT, ...),
        as_studied(given, keys),
        as_planned(data, given, keys),
    )
    network = network if commits_units(keys) else always_on(network)
    period = period_positions(studied) if has_periods(studied) else None
    by_period, ever = _devices(data, studied, keys)
    controls = xr.concat([_ranges(data, entries) for entries in by_period], "period", data_vars="all")
    controls = controls.isel(period=0 if period is None else xr.DataArray(period, dims="time"), drop=True)
    controls["committed"] = data.committed * _exists(data, studied)
    is_open = (data.get("switched_off", 0) != 0) | network.get(ABSENT_LINES, False)
    if np.any(is_open):
        controls["switched_off"] = is_open
    if period is not None:
        network = network.assign(time_weight=network.time_weight * period_weights(studied).values[period])
    network = without_periods(network.drop_vars([ABSENT_LINES, EMERGENCY_FACTOR], errors="ignore"))
    return AcStudy(_held(data, without_energy_limits(network)), controls, False, keys.get("shedding_price"), {}), ever


def steering_entries(data: xr.Dataset, given: xr.Dataset, keys: Mapping[str, Any]) -> tuple[list[Entries], np.ndarray]:
    """By period, the entries of the devices that move on AC; and the position of each snapshot's period."""
    studied = as_studied(given, keys)
    by_period = [[each for each in own if each["kind"] != "line_switch"] for own in _devices(data, studied, keys)[0]]
    return by_period, period_positions(studied)


def _devices(data: xr.Dataset, studied: xr.Dataset, keys: Mapping[str, Any]) -> tuple[list[Entries], Entries]:
    """The entries of the devices in each period; and those of all periods together."""
    there = list(keys.get("devices", ()))
    if keys["problem"] == "device_siting":
        there = [each | {"lines": list(data.line.values[data.placed.sel(device=each["kind"]) > 0])} for each in there]
    if keys["problem"] != "planning":
        return [there], there
    built = built_of(data, studied, keys)

    def entries(units: np.ndarray) -> Entries:
        pairs = zip(built.candidates, units, strict=True)
        return there + [{**each.entry, "lines": [each.site]} for each, count in pairs if count and each.is_device]

    return [entries(units) for units in built.units], entries(built.units.max(axis=0))


def _ranges(data: xr.Dataset, entries: Entries) -> xr.Dataset:
    ranges, tap = device_ranges(data, {"devices": entries}), np.zeros(data.sizes["line"])
    for entry in (entry for entry in entries if entry["kind"] == "phase_shifter" and entry.get("steps")):
        tap[data.indexes["line"].isin(entry.get("lines", ()))] = entry["max_angle"] / entry["steps"]
    ends = {f"{name}_{end}": ranges[name][side] for name in DEVICE_SETTINGS for side, end in enumerate(("min", "max"))}
    return xr.Dataset({name: ("line", values) for name, values in (ends | {"tap": tap}).items()}, {"line": data.line})


def _exists(data: xr.Dataset, studied: xr.Dataset) -> xr.DataArray:
    """Over (time, generator): whether it is built and in service."""
    exists = in_service(studied, "generator")
    if "p_nom_opt" in data:
        exists = exists & ~(is_extendable(studied, "generator") & (data.p_nom_opt < NOT_BUILT))
    in_time = exists.values[period_positions(studied)]
    return xr.DataArray(in_time, coords=[studied.indexes["time"], studied.indexes["generator"]])


def _held(data: xr.Dataset, network: xr.Dataset) -> xr.Dataset:
    """Maintenance becomes a lower capacity. A generator whose cost is not convex keeps its output."""
    generators, changes = Units(network), {}
    if "storage_dispatch" in data:
        changes["storage_p_set"] = data.storage_dispatch - data.storage_charge
    if "link_p" in data:
        changes["link_p_set"] = data.link_p
    if "maintenance" in data:
        left = 1 - data.maintenance * generators["maintenance_pu"]
        changes |= {f"generator_{key}": left * generators[key] for key in ("p_min_pu", "p_max_pu")}
    if curves := curves_of(network, "generator", "marginal_cost"):
        changes["generator_p_set"] = data.p.where(
            network.generator.isin(curves.width.generator), network.generator_p_set
        )
    return network.assign({key: values.assign_attrs(network[key].attrs) for key, values in changes.items()})
