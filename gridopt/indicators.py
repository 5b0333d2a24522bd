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
from gridopt.network.blocks import time_blocks
from gridopt.network.curves import curves_of
from gridopt.network.links import link_injections
from gridopt.network.outages import BINDING
from gridopt.network.periods import DATED_DIMS
from gridopt.network.quantities import SNAPSHOT
from gridopt.network.units import always_on

# A stored indicator of the grid without devices or investments has this after its name.
BEFORE = "_before"
INDICATORS = ("cost", "rent", "curtailment", "unserved", "co2", "output", "congested", "price", "flow")
# Up to so many generators without a carrier are listed under their own names. More are listed together.
MAX_WITHOUT_CARRIER, NO_CARRIER = 20, "no carrier"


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
    fill = {"congested": np.int8(0), "flow": 0.0, "output": 0.0}
    return xr.concat(parts, "time", data_vars="all", join="outer", fill_value=fill).sel(line=operation.line)


def as_before(found: xr.Dataset, lines: pd.Index) -> dict[str, xr.DataArray]:
    """The variables that a result stores. Of its `lines`, those that the plan builds carry nothing."""
    found = found.reindex(line=lines, fill_value={"congested": np.int8(0), "flow": 0.0})
    return {f"{name}{BEFORE}": found[name] for name in INDICATORS if name in found}


def at_rating(flow: xr.DataArray, network: xr.Dataset) -> xr.DataArray:
    """1 for a line at its rating. That stands in for congestion where there are no shadow prices."""
    rating = quantities.rating(network).values
    return flow.copy(data=(np.abs(flow.values) >= BINDING * np.where(rating > 0, rating, np.inf)).astype(np.int8))


def _of_one_network(data: xr.Dataset, network: xr.Dataset, shedding_price: float | None) -> xr.Dataset:
    hours = quantities.weight(network)
    terms = cost_terms(data, network, shedding_price)
    found = {
        "cost": sum(terms, 0.0 * hours),
        "rent": hours * _hourly_rent(data, network),
        "curtailment": hours * data.curtailed.values.sum(axis=-1),
        "unserved": hours * (data.load_shed.values.sum(axis=-1) if "load_shed" in data else 0.0),
        "co2": hours * _hourly_co2(data.p, network),
        "congested": data.congested if "congested" in data else at_rating(data.flow, network),
        "price": data.price,
        "flow": data.flow,
        "output": hours * _output_by_carrier(data.p, network),
    }
    return xr.Dataset(found).transpose(*SNAPSHOT, ...)


def _hourly_rent(data: xr.Dataset, network: xr.Dataset) -> np.ndarray:
    """What lines, and links between AC buses, earn at the nodal prices. NaN if those are not known."""
    return np.concatenate([_rent_in_block(data, network, block) for block in time_blocks(network)], axis=1)


def _rent_in_block(data: xr.Dataset, network: xr.Dataset, block: slice) -> np.ndarray:
    price = np.nan_to_num(data.price.values[:, block])  # nothing flows in an island that has no price
    start, end = topology.line_ends(network)
    rent = (data.flow.values[:, block] * (price.take(end, axis=-1) - price.take(start, axis=-1))).sum(axis=-1)
    if network.sizes["link"]:
        is_ac = network.bus_carrier.values == "AC"
        ends = [topology.bus_positions(network, network[f"link_bus{number}"]) for number in (0, 1)]
        transmits = is_ac[ends[0]] & is_ac[ends[1]]
        for (power, _), buses in zip(link_injections(network, data.link_p), ends, strict=False):
            rent = rent + (power.values[:, block] * price[..., buses])[..., transmits].sum(axis=-1)
    return np.where(np.isnan(data.price.values[:, block]).all(axis=-1), np.nan, rent)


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
    carriers = network.generator_carrier.values.astype(object)
    stand_in = network.generator.values if np.sum(carriers == "") <= MAX_WITHOUT_CARRIER else NO_CARRIER
    numbers, names = pd.factorize(np.where(carriers == "", stand_in, carriers))
    coords = {dim: p.indexes[dim] for dim in SNAPSHOT} | {"carrier": names}
    return xr.DataArray(p.values @ np.eye(names.size)[numbers], coords)
