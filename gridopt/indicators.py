"""What a DC operation costs, emits, curtails and congests, snapshot by snapshot.

A result keeps these indicators for the grid without its devices or its plan, so that a report can compare the two.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.check.cost import cost_terms, in_segments
from gridopt.network import quantities, topology
from gridopt.network.attributes import values_of
from gridopt.network.curves import curves_of
from gridopt.network.links import link_injections
from gridopt.network.outages import BINDING
from gridopt.network.periods import DATED_DIMS
from gridopt.network.quantities import SNAPSHOT
from gridopt.network.units import always_on

# A stored indicator of the grid without devices or investments has this after its name.
BEFORE = "_before"
INDICATORS = ("cost", "rent", "curtailment", "unserved", "co2", "output", "congested", "price", "flow")
NO_CARRIER = "not stated"


def indicators(
    operation: xr.Dataset, periods: Sequence[xr.Dataset], commits: bool, shedding_price: float | None
) -> xr.Dataset:
    """`periods` has the network of each period. Sums have their snapshot's hours and probability in them."""
    parts = []
    for network in periods:
        own = operation.transpose(*SNAPSHOT, ...)
        if len(periods) > 1:
            own = own.sel({dim: network.indexes[dim] for dim in ("time", *DATED_DIMS) if dim in own.dims})
        parts.append(_of_one_network(own, network if commits else always_on(network), shedding_price))
    if len(parts) == 1:
        return parts[0]
    if any("output" in part for part in parts):
        nothing = {"carrier": np.zeros(0, dtype=object)}
        parts = [part if "output" in part else part.assign(output=part.cost.expand_dims(nothing, -1)) for part in parts]
    fill = {"congested": np.int8(0), "flow": 0.0, "output": 0.0}
    return xr.concat(parts, "time", data_vars="all", join="outer", fill_value=fill).sel(line=operation.line)


def as_before(found: xr.Dataset, lines: pd.Index) -> dict[str, xr.DataArray]:
    """The variables that a result stores. Of its `lines`, those that the plan builds carry nothing."""
    found = found.reindex(line=lines, fill_value={"congested": np.int8(0), "flow": 0.0})
    return {f"{name}{BEFORE}": found[name] for name in INDICATORS if name in found}


def _of_one_network(data: xr.Dataset, network: xr.Dataset, shedding_price: float | None) -> xr.Dataset:
    hours = quantities.weight(network)
    rating = quantities.rating(network).values
    is_congested = np.abs(data.flow.values) >= BINDING * np.where(rating > 0, rating, np.inf)
    if "outage_congested" in data:
        is_congested |= data.outage_congested.values > 0
    terms = cost_terms(data, network, shedding_price)
    found = {
        "cost": sum((term.sum(set(term.dims) - set(SNAPSHOT)) for term in terms), 0.0 * hours),
        "rent": hours * _hourly_rent(data, network),
        "curtailment": hours * data.curtailed.values.sum(axis=-1),
        "unserved": hours * (data.load_shed.values.sum(axis=-1) if "load_shed" in data else 0.0),
        "co2": hours * _hourly_co2(data.p, network),
        "congested": data.flow.copy(data=is_congested.astype(np.int8)),
        "price": data.price,
        "flow": data.flow,
    }
    if (network.generator_carrier.values != "").any():
        found["output"] = hours * _output_by_carrier(data.p, network)
    return xr.Dataset(found).transpose(*SNAPSHOT, ...)


def _hourly_rent(data: xr.Dataset, network: xr.Dataset) -> np.ndarray:
    """What lines, and links between AC buses, earn at the nodal prices. NaN if those are not known."""
    price = np.nan_to_num(data.price.values)  # nothing flows in an island that has no price
    start, end = topology.line_ends(network)
    rent = (data.flow.values * (price[..., end] - price[..., start])).sum(axis=-1)
    if network.sizes["link"]:
        is_ac = network.bus_carrier.values == "AC"
        ends = [topology.bus_positions(network, network[f"link_bus{number}"]) for number in (0, 1)]
        transmits = is_ac[ends[0]] & is_ac[ends[1]]
        for (power, _), buses in zip(link_injections(network, data.link_p), ends, strict=False):
            rent = rent + (power.values * price[..., buses])[..., transmits].sum(axis=-1)
    return np.where(np.isnan(data.price.values).all(axis=-1), np.nan, rent)


def _hourly_co2(p: xr.DataArray, network: xr.Dataset) -> np.ndarray | float:
    """Tonnes from the generators, by their carriers or else by their emission rates. NaN if the network has neither."""
    per_fuel = network.generator_co2_emissions
    if per_fuel.any():
        output = p / values_of(network, "generator_sign")
        fuel = output / network.generator_efficiency.where(per_fuel != 0, 1)
        if curves := curves_of(network, "generator", "efficiency"):
            fuel[..., curves.members] = curves.at(output[..., curves.members])
        return (fuel * per_fuel).values.sum(axis=-1)
    if "CO2" not in network.pollutant.values:
        return np.nan
    alone = network.sel(pollutant=["CO2"])
    rates = quantities.emission_curves(alone.assign(pollutant_impact_factor=("pollutant", [1.0])))
    return (in_segments(p, rates.start, rates.end) * rates.rate).sum(("generator", "segment"), skipna=False).values


def _output_by_carrier(p: xr.DataArray, network: xr.Dataset) -> xr.DataArray:
    numbers, carriers = pd.factorize(network.generator_carrier.values, sort=True)
    names = np.array([carrier or NO_CARRIER for carrier in carriers], dtype=object)
    coords = {dim: p.indexes[dim] for dim in SNAPSHOT} | {"carrier": names}
    return xr.DataArray(p.values @ np.eye(names.size)[numbers], coords)
