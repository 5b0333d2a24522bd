"""A network's CO2 limit and global constraints as PyPSA's tables `carriers` and `global_constraints`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.io.tables.global_constraints import CO2
from gridopt.network.attributes import values_of
from gridopt.network.colours import carrier_colours
from gridopt.network.dataset import ONLY_SCENARIO

_EMITTERS = ("generator", "storage")


def distinct_carriers(data: xr.Dataset) -> dict[str, xr.DataArray]:
    """CO2 goes by carrier, so members that share a carrier and differ in CO2 get carriers of their own."""
    pairs = {
        dim: list(zip(data[f"{dim}_carrier"].values, data[f"{dim}_co2_emissions"].values, strict=True))
        for dim in _EMITTERS
    }
    usual = dict(reversed([("", 0.0), *pairs["generator"], *pairs["storage"]]))
    carriers = {}
    for dim, own in pairs.items():
        names = [name if co2 == usual[name] else f"{name} ({co2:g} t/MWh)".strip() for name, co2 in own]
        carriers[f"{dim}_carrier"] = data[f"{dim}_carrier"].copy(data=np.array(names, dtype=object))
    return carriers


def constraint_frames(data: xr.Dataset) -> Iterator[tuple[str, pd.DataFrame]]:
    columns = {CO2[1]: np.concatenate([data[f"{dim}_co2_emissions"].values for dim in _EMITTERS])}
    rows = _rows(data, "co2", *CO2, data.scenario_co2_min, data.scenario_co2_max)
    for name in data.indexes.get("constraint", ()):
        kind, attribute, lower, upper = (
            values_of(data, f"constraint_{key}").sel(constraint=name)
            for key in ("type", "carrier_attribute", "min", "max")
        )
        period = values_of(data, "constraint_period").sel(constraint=name).item()
        dated = {} if np.isnan(period) else {"investment_period": period}
        rows += [row | dated for row in _rows(data, name, kind.item(), attribute.item(), lower, upper)]
        if kind == CO2[0] and attribute != CO2[1]:
            rates = [values_of(data, f"rate_of_{dim}").sel(constraint=name).values for dim in _EMITTERS]
            columns[attribute.item()] = np.concatenate(rates)
    names = pd.Index(np.concatenate([data[f"{dim}_carrier"].values for dim in _EMITTERS]), dtype=object, name="name")
    carriers = pd.DataFrame(columns, names)[~names.duplicated() & (names != "")]
    if colours := carrier_colours(data):
        carriers = carriers.reindex(carriers.index.union(list(colours), sort=False), fill_value=0.0).rename_axis("name")
        yield "carriers", carriers.assign(color=[colours.get(name, "") for name in carriers.index])
    elif carriers.any(axis=None) or len(columns) > 1:
        yield "carriers", carriers
    if rows:
        frame = pd.DataFrame(rows).set_index("name")
        has_scenarios = list(data.scenario.values) != [ONLY_SCENARIO]
        yield "global_constraints", frame if has_scenarios else frame.drop(columns="scenario")


def _rows(
    data: xr.Dataset, name: str, kind: str, attribute: str, lower: xr.DataArray, upper: xr.DataArray
) -> list[dict[str, object]]:
    """One for each scenario and each side that has a limit in any."""
    lowest, highest = (np.broadcast_to(limit.values, data.sizes["scenario"]) for limit in (lower, upper))
    sides = {"max": ("<=", highest), "min": (">=", lowest)}
    sides = {end: side for end, side in sides.items() if np.isfinite(side[1]).any()}
    if name != "co2" and np.array_equal(lowest, highest):
        sides = {"max": ("==", highest)}
    return [
        {
            "name": f"{name}_{end}" if name == "co2" or len(sides) > 1 else name,
            "type": kind,
            "carrier_attribute": attribute,
            "sense": sense,
            "constant": constant,
            "scenario": scenario,
        }
        for end, (sense, constants) in sides.items()
        for scenario, constant in zip(data.scenario.values, constants.tolist(), strict=True)
    ]
