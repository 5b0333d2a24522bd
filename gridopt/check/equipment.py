"""Storage, the ports of links, set points, curves and limits on energy."""

import numpy as np
import xarray as xr

from gridopt.check.report import POWER_TOLERANCE, Findings
from gridopt.network import quantities
from gridopt.network.attributes import uses, values_of
from gridopt.network.chronology import next_in_cycle, position_in_run
from gridopt.network.curves import curves_of
from gridopt.network.energy_limits import GlobalLimit, global_limits, has_energy_sums
from gridopt.network.links import link_injections, ports
from gridopt.network.quantities import SNAPSHOT
from gridopt.network.units import Units

STORAGE = ("storage_dispatch", "storage_charge", "state_of_charge", "spill")


def shapes(network: xr.Dataset) -> dict[str, tuple[str, ...]]:
    by_dim = {"storage": STORAGE, "link": ("link_p",)}
    return {name: (*SNAPSHOT, dim) for dim, names in by_dim.items() if network.sizes[dim] for name in names}


def injections(data: xr.Dataset, network: xr.Dataset) -> list[tuple[xr.DataArray, xr.DataArray]]:
    """What each kind of equipment feeds in, with its buses."""
    parts = [(data.p, network.generator_bus)]
    if "load_shed" in data:
        parts.append((data.load_shed, network.load_bus))
    if network.sizes["storage"]:
        net_output = data.storage_dispatch - data.storage_charge
        parts.append((net_output * values_of(network, "storage_sign"), network.storage_bus))
    if network.sizes["link"]:
        parts += link_injections(network, data.link_p)
    return parts


def _priced_outputs(data: xr.Dataset, network: xr.Dataset) -> dict[str, xr.DataArray]:
    """By dimension, the output that costs and curves refer to."""
    outputs = {"generator": data.p * Units(network).direction}
    if network.sizes["link"]:
        outputs["link"] = data.link_p
    if network.sizes["storage"]:
        outputs["storage"] = data.storage_dispatch - data.storage_charge * network.storage_is_store
    return outputs


def hourly_costs(data: xr.Dataset, network: xr.Dataset) -> list[xr.DataArray]:
    """Those of storage and of the flows of links, and all piecewise curves."""
    costs = []
    for dim, output in _priced_outputs(data, network).items():
        if dim != "generator":
            costs.append(output * network[f"{dim}_marginal_cost"])
            costs.append(output**2 * values_of(network, f"{dim}_marginal_cost_quadratic"))
        if curves := curves_of(network, dim, "marginal_cost"):
            costs.append(curves.at(output[..., curves.members]))
    if network.sizes["storage"]:
        costs += [data.state_of_charge * network.storage_marginal_cost_storage, data.spill * network.storage_spill_cost]
    return costs


def check_equipment(data: xr.Dataset, network: xr.Dataset, findings: Findings) -> None:
    set_points = {"generator_p_set": data.p}
    if network.sizes["link"]:
        set_points["link_p_set"] = data.link_p
    if network.sizes["storage"]:
        _storage(data, network, findings)
        set_points |= {
            "storage_p_set": data.storage_dispatch - data.storage_charge,
            "storage_p_dispatch_set": data.storage_dispatch,
            "storage_p_store_set": data.storage_charge,
            "storage_e_set": data.state_of_charge,
        }
    for key, value in set_points.items():
        if uses(network, key):
            findings.require("set point", abs(value - network[key]).fillna(0))
    if "curve" in network.dims:
        _ranges_of_curves(data, network, findings)
    _energy_limits(data, network, findings)


def _ranges_of_curves(data: xr.Dataset, network: xr.Dataset, findings: Findings) -> None:
    outputs = _priced_outputs(data, network)
    used = [(curves_of(network, dim, "marginal_cost"), output) for dim, output in outputs.items()]
    used += [(port.curves, data.link_p[..., port.links]) for port in (ports(network) if "link" in outputs else ())]
    for curves, output in used:
        if curves:
            own = output[..., curves.members]
            findings.require("range of a curve", (own - curves.width.sum("piece")).clip(min=-own))


def require_within(
    findings: Findings, rule: str, total: xr.DataArray, lower: xr.DataArray, upper: xr.DataArray, unit: str
) -> None:
    tolerance = POWER_TOLERANCE + 1e-9 * float(abs(total).max())
    findings.require(rule, (total - upper).clip(min=lower - total), unit, tolerance)


def _energy_limits(data: xr.Dataset, network: xr.Dataset, findings: Findings) -> None:
    if has_energy_sums(network):
        lower, upper = (values_of(network, f"generator_e_sum_{end}") for end in ("min", "max"))
        energy = (data.p * network.time_weight_generators).sum("time")
        require_within(findings, "total energy", energy, lower, upper, "MWh")
    for limit in global_limits(network):
        total = limit_total(data, network, limit, network.storage_e_initial)
        require_within(findings, limit.title, total, limit.lower, limit.upper, "t" if limit.name == "co2" else "")


def limit_total(data: xr.Dataset, network: xr.Dataset, limit: GlobalLimit, before: xr.DataArray) -> xr.DataArray:
    """What counts towards a limit, by scenario. `before` is the energy that storage starts with."""
    counted = data.p / values_of(network, "generator_sign")
    if limit.on_fuel:
        counted = counted / network.generator_efficiency.where(limit.generator_rate != 0, 1)
        if curves := curves_of(network, "generator", "efficiency"):
            output = _priced_outputs(data, network)["generator"]
            counted[..., curves.members] = curves.at(output[..., curves.members])
    total = (counted * limit.generator_rate * network.time_weight_generators).sum(["time", "generator"])
    if network.sizes["storage"]:
        drawn = before - data.state_of_charge.isel(time=-1, drop=True)
        total = total + (drawn * limit.storage_rate).sum("storage")
    return total


def _storage(data: xr.Dataset, network: xr.Dataset, findings: Findings) -> None:
    limits, energy, hours = quantities.storage_limits(network), data.state_of_charge, network.time_weight_stores
    for power, upper in (
        (data.storage_dispatch, limits["dispatch"].where(~network.storage_is_store, np.inf)),
        (data.storage_charge, limits["charge"].where(~network.storage_is_store, np.inf)),
        (data.spill, network.storage_inflow.clip(min=0)),
    ):
        findings.require("storage power", np.maximum(power - upper, -power))
    findings.require("storage energy", np.maximum(energy - limits["e_max"], limits["e_min"] - energy), "MWh")
    previous = energy.copy(data=energy.isel(time=next_in_cycle(network, -1)).values)
    carried = previous * (1 - network.storage_standing_loss) ** hours
    before = carried.where(network.storage_e_cyclic | (position_in_run(network) > 0), network.storage_e_initial)
    gained = (
        data.storage_charge * network.storage_efficiency_store
        - data.storage_dispatch / network.storage_efficiency_dispatch
    )
    findings.require(
        "energy balance", abs(energy - before - hours * (gained + network.storage_inflow - data.spill)), "MWh"
    )
