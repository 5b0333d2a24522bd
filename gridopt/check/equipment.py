"""Storage, links, set points and the CO2 limit."""

import numpy as np
import xarray as xr

from gridopt.check.report import POWER_TOLERANCE, Findings
from gridopt.network import quantities
from gridopt.network.quantities import SNAPSHOT

STORAGE = ("storage_dispatch", "storage_charge", "state_of_charge", "spill")


def shapes(network: xr.Dataset) -> dict[str, tuple[str, ...]]:
    by_dim = {"storage": STORAGE, "link": ("link_p",)}
    return {name: (*SNAPSHOT, dim) for dim, names in by_dim.items() if network.sizes[dim] for name in names}


def injections(data: xr.Dataset, network: xr.Dataset) -> list[tuple[xr.DataArray, str]]:
    """What each kind of equipment feeds in, with the attribute that names its bus."""
    parts = [(data.p, "generator_bus")]
    if "load_shed" in data:
        parts.append((data.load_shed, "load_bus"))
    if network.sizes["storage"]:
        parts.append((data.storage_dispatch - data.storage_charge, "storage_bus"))
    if network.sizes["link"]:
        parts += [(-data.link_p, "link_bus0"), (data.link_p * network.link_efficiency, "link_bus1")]
    return parts


def hourly_costs(data: xr.Dataset, network: xr.Dataset) -> list[xr.DataArray]:
    costs = [data.link_p * network.link_marginal_cost] if network.sizes["link"] else []
    if network.sizes["storage"]:
        costs += [
            (data.storage_dispatch - data.storage_charge * network.storage_is_store) * network.storage_marginal_cost,
            data.state_of_charge * network.storage_marginal_cost_storage,
            data.spill * network.storage_spill_cost,
        ]
    return costs


def check_equipment(data: xr.Dataset, network: xr.Dataset, findings: Findings) -> None:
    held = [(data.p, network.generator_p_set)]
    if network.sizes["link"]:
        least, most = quantities.link_limits(network)
        findings.require("link limit", np.maximum(data.link_p - most, least - data.link_p))
        held.append((data.link_p, network.link_p_set))
    if network.sizes["storage"]:
        _storage(data, network, findings)
        held += [
            (data.storage_dispatch - data.storage_charge, network.storage_p_set),
            (data.state_of_charge, network.storage_e_set),
        ]
    for value, wanted in held:
        if wanted.notnull().any():
            findings.require("set point", abs(value - wanted).fillna(0))
    if quantities.has_co2_limit(network):
        fuel = data.p / network.generator_efficiency.where(network.generator_co2_emissions != 0, 1)
        total = (fuel * network.generator_co2_emissions * network.time_weight_generators).sum(["time", "generator"])
        if network.sizes["storage"]:
            drawn = (
                network.storage_e_initial - data.state_of_charge.isel(time=-1, drop=True)
            ) * ~network.storage_e_cyclic
            total = total + (drawn * network.storage_co2_emissions).sum("storage")
        beyond = np.maximum(total - network.scenario_co2_max, network.scenario_co2_min - total)
        findings.require("CO2 limit", beyond, "t", POWER_TOLERANCE + 1e-9 * float(abs(total).max()))


def _storage(data: xr.Dataset, network: xr.Dataset, findings: Findings) -> None:
    limits, energy, hours = quantities.storage_limits(network), data.state_of_charge, network.time_weight_stores
    for power, most in (
        (data.storage_dispatch, limits["dispatch"]),
        (data.storage_charge, limits["charge"]),
        (data.spill, network.storage_inflow.clip(min=0)),
    ):
        findings.require("storage power", np.maximum(power - most, -power))
    findings.require("storage energy", np.maximum(energy - limits["most"], limits["least"] - energy), "MWh")
    carried = energy.roll(time=1) * (1 - network.storage_standing_loss) ** hours
    before = carried.where(
        network.storage_e_cyclic | (network.time != network.time[0].values), network.storage_e_initial
    )
    gained = (
        data.storage_charge * network.storage_efficiency_store
        - data.storage_dispatch / network.storage_efficiency_dispatch
    )
    findings.require(
        "energy balance", abs(energy - before - hours * (gained + network.storage_inflow - data.spill)), "MWh"
    )
