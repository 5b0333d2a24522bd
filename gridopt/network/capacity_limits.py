"""Limits on sums of extendable capacities: PyPSA's global constraints on expansion, and its limits on growth."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.network import topology
from gridopt.network.attributes import attributes_of, values_of
from gridopt.network.capacities import assets_in_service, by_asset, extendable_kinds, whole_capital_costs
from gridopt.network.periods import REPEATED, has_periods, period_weights


def stated_limits(data: xr.Dataset) -> pd.DataFrame:
    """The network's table of them. Each `min` and `max` is an array by scenario."""
    if "capacity_limit" not in data.dims:
        return pd.DataFrame(columns=list(attributes_of("capacity_limit")))
    columns: dict[str, Any] = {
        name: values_of(data, each.key).values for name, each in attributes_of("capacity_limit").items()
    }
    for end in ("min", "max"):
        by_scenario = values_of(data, f"capacity_limit_{end}").broadcast_like(data.scenario)
        columns[end] = list(by_scenario.transpose("capacity_limit", "scenario").values)
    return pd.DataFrame(columns, data.indexes["capacity_limit"])


def capacity_limits(data: xr.Dataset) -> xr.Dataset:
    """lower ≤ Σ factor·capacity ≤ upper, with `factor` over (limit, period, asset). As in PyPSA, empty sums lapse."""
    serves, rows = assets_in_service(data), []
    if "capacity_limit" in data.dims:
        facts = _facts(data)
        for name, limit in stated_limits(data).iterrows():
            cases = [("", 0, limit["min"].max(), limit["max"].min())]
            if limit["type"] == "transmission_expansion_cost_limit" and data.sizes["scenario"] > 1:
                # Each scenario holds its own capital costs against its own limit.
                labels = [f' in scenario "{scenario}"' for scenario in data.scenario.values]
                cases = list(zip(labels, range(len(labels)), limit["min"], limit["max"], strict=True))
            for label, scenario, least, most in cases:
                found = _factors(data, facts, serves, limit, scenario)
                rows += [(f"{name}{suffix}{label}", factor, least, most) for suffix, factor in found if factor.any()]
    names, factors, lower, upper = zip(*rows, strict=True) if rows else ((), (), (), ())
    variables = {
        "factor": (("limit", *serves.dims), np.reshape(factors, (len(rows), *serves.shape))),
        "lower": ("limit", np.array(lower, dtype=float)),
        "upper": ("limit", np.array(upper, dtype=float)),
    }
    return xr.Dataset(variables, {"limit": np.array(names, dtype=object), **serves.coords})


def _facts(data: xr.Dataset) -> pd.DataFrame:
    """By asset: what decides whether it counts, and by how much."""
    found: dict[str, dict[tuple[str, str], xr.DataArray]] = {}
    for dim, nominal in extendable_kinds(data):
        is_branch = dim in ("line", "link")
        bus, carrier = data[f"{dim}_bus0" if is_branch else f"{dim}_bus"], values_of(data, f"{dim}_carrier")
        is_transmission = xr.full_like(bus, is_branch, dtype=bool)
        if is_branch:
            is_transmission = ~values_of(data, "line_is_transformer" if dim == "line" else "link_is_process")
            of_bus = data.bus_carrier.values[topology.bus_positions(data, bus)]
            carrier = carrier.where((carrier != "") | ~is_transmission, of_bus)
        own = {
            "bus": bus,
            "carrier": carrier,
            "is_branch": xr.full_like(is_transmission, is_branch),
            "is_transmission": is_transmission,
            "length": values_of(data, f"{dim}_length") if is_branch else 0.0 * is_transmission,
            "own_units": 1 / abs(values_of(data, "generator_sign"))
            if dim == "generator"
            else 1.0 + 0 * is_transmission,
        }
        for name, values in own.items():
            found.setdefault(name, {})[dim, nominal] = values
    return pd.DataFrame({name: by_asset(data, values).values[0] for name, values in found.items()})


def _factors(
    data: xr.Dataset, facts: pd.DataFrame, in_service: xr.DataArray, limit: pd.Series, scenario: int
) -> Iterator[tuple[str, np.ndarray]]:
    """The limit's rows over (period, asset), each with what its name gains."""
    serves, periods = in_service.values, in_service.period.values
    is_last = serves & ~np.vstack([serves[1:], np.zeros_like(serves[:1])])
    counted = is_last if np.isnan(limit["period"]) else serves & (periods == limit["period"])[:, None]
    if limit["type"].startswith("transmission"):
        carriers = [carrier.strip() for carrier in re.sub(r"[][()]", "", limit["carrier"]).split(",")]
        counts = (facts.is_transmission & facts.carrier.isin(carriers)).to_numpy()
        if limit["type"] == "transmission_volume_expansion_limit":
            yield "", counted * counts * facts.length.to_numpy()
            return
        if np.isnan(limit["period"]) and not data.attrs.get(REPEATED):
            counted = serves * period_weights(data).values[:, None]
        is_that_one = 1.0 * (data.scenario == data.scenario.values[scenario])
        yield "", counted * counts * whole_capital_costs(data, is_that_one, with_upkeep=False).values
        return
    counts = facts.carrier == limit["carrier"]
    if limit["type"] == "bus_capacity_limit":  # its carrier comes from a header, whose letter case is lost
        counts = (facts.carrier.str.lower() == limit["carrier"].lower()) & ~facts.is_branch
    counts &= (facts.bus == limit["bus"]) | (not limit["bus"])
    size = (counts * facts.own_units).to_numpy()
    if limit["type"] != "growth_limit":
        yield "", counted * size
    elif has_periods(data):
        added = [_added(serves, number) * size for number in range(periods.size)]
        for number, period in enumerate(periods):
            yield f" in {period}", added[number] - max(limit["relative_growth"], 0) * (number > 0) * added[number - 1]


def _added(serves: np.ndarray, number: int) -> np.ndarray:
    """The factors of the capacity that one period adds to the period before it."""
    factors = np.zeros(serves.shape)
    factors[number] = serves[number]
    if number:
        factors[number - 1] = -1.0 * (serves[number] & serves[number - 1])
    return factors
