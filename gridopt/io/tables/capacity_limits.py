"""Reads and writes PyPSA's limits on sums of capacity. They stand in its global constraints, carriers and buses."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import Faults, did_you_mean
from gridopt.io.tables.components import Components, named_rows
from gridopt.io.tables.global_constraints import ON_CAPACITIES, SENSES
from gridopt.io.tables.table import Table
from gridopt.network.attributes import attributes_of
from gridopt.network.capacity_limits import stated_limits

Limit = tuple[str, dict[str, Any]]  # its name, and its attributes


def read_capacity_limits(
    tables: Mapping[str, Table], parts: Mapping[str, Components], scenarios: pd.Index, faults: Faults
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Their names and their values. Rows of one name are one limit, each for its own scenario or for all."""
    limits: dict[str, dict[str, Any]] = {}
    if any(name.endswith("_extendable") for part in parts.values() for name in part.values):
        defaults = {name: attribute.default for name, attribute in attributes_of("capacity_limit").items()}
        for name, own in (
            *(
                _of_constraints(tables["global_constraints"], parts["buses"], faults)
                if "global_constraints" in tables
                else ()
            ),
            *(_of_carriers(tables["carriers"], faults) if "carriers" in tables else ()),
            *_of_buses(parts["buses"], faults),
        ):
            known, own = limits.get(name, defaults), defaults | own
            applies = (scenarios == own["scenario"]) if own.get("scenario") else np.ones(scenarios.size, dtype=bool)
            limits[name] = own | {
                "min": np.maximum(np.where(applies, own["min"], -np.inf), known["min"]),
                "max": np.minimum(np.where(applies, own["max"], np.inf), known["max"]),
            }
    values = {
        attribute.key: np.array([limit[name] for limit in limits.values()], dtype=object)
        for name, attribute in attributes_of("capacity_limit").items()
        if limits
    }
    numbers = {key: own.astype(float) for key, own in values.items() if not isinstance(own[0], str)}
    for key in numbers.keys() & {"capacity_limit_min", "capacity_limit_max"}:
        by_scenario = numbers[key].T
        numbers[key] = by_scenario[0] if (by_scenario == by_scenario[0]).all() else by_scenario[:, None]
    return np.array(list(limits), dtype=object), values | numbers


def _of_constraints(table: Table, buses: Components, faults: Faults) -> Iterator[Limit]:
    table = named_rows(table, Faults()).table  # its faults are reported with the constraints on operation
    constants, periods = table.numbers("constant", 0.0, Faults()), table.numbers("investment_period", np.nan, Faults())
    columns = (table.texts(column) for column in ("name", "type", "sense", "carrier_attribute", "bus", "scenario"))
    for row, (name, kind, sense, carrier, bus, scenario) in enumerate(zip(*columns, strict=True)):
        place = f'{table.place(row)}: the constraint "{name}"'
        if kind not in ON_CAPACITIES:
            continue
        if sense not in SENSES:
            faults.add(f'{place} has the sense "{sense}". Write "<=", ">=" or "==".')
        elif bus and bus not in buses.names:
            faults.add(f'{place} is for the unknown bus "{bus}".{did_you_mean(bus, buses.names)}')
        else:
            ends = {end: constants[row] for end, holds in zip(("min", "max"), SENSES[sense], strict=True) if holds}
            yield (
                name,
                {"type": kind, "carrier": carrier, "bus": bus, "period": periods[row], "scenario": scenario, **ends},
            )


def _of_carriers(table: Table, faults: Faults) -> Iterator[Limit]:
    carriers = named_rows(table, Faults())
    most = carriers.table.numbers("max_growth", np.inf, faults)
    relative = carriers.table.numbers("max_relative_growth", 0.0, faults)
    for carrier, limit, share in zip(carriers.names, most, relative, strict=True):
        if limit < np.inf:
            own = {"type": "growth_limit", "carrier": carrier, "max": limit, "relative_growth": share}
            yield f"max_growth of {carrier}", own


def _of_buses(buses: Components, faults: Faults) -> Iterator[Limit]:
    """Columns such as nom_max_wind or nom_min_solar_2040."""
    for column in buses.table.cells.columns:
        if found := re.fullmatch(r"nom_(min|max)_(.+?)(?:_(\d{4}))?", column):
            end, carrier, period = found.groups()
            for bus, limit in zip(buses.names, buses.table.numbers(column, np.nan, faults), strict=True):
                if np.isfinite(limit):
                    own = {"carrier": carrier, "bus": bus, "period": float(period or "nan"), end: limit}
                    yield f"{column} at {bus}", {"type": "bus_capacity_limit", **own}


def with_capacity_limits(frames: dict[str, pd.DataFrame], data: xr.Dataset) -> dict[str, pd.DataFrame]:
    """PyPSA's tables, with the network's limits written into them."""
    rows, scenarios = [], data.scenario.values if "scenarios" in frames else [None]
    for name, limit in stated_limits(data).iterrows():
        ends = {end: limit[end] for end in ("min", "max") if np.isfinite(limit[end]).any()}
        if limit["type"] == "growth_limit":
            carriers = frames.setdefault("carriers", pd.DataFrame(index=pd.Index([], dtype=object, name="name")))
            carriers.loc[limit["carrier"], ["max_growth", "max_relative_growth"]] = (
                limit["max"].min(),
                limit["relative_growth"],
            )
            frames["carriers"] = carriers.fillna({"max_growth": np.inf, "color": ""}).fillna(0.0)
        elif limit["type"] == "bus_capacity_limit":
            period = "" if np.isnan(limit["period"]) else f"_{limit['period']:.0f}"
            for end, constant in ends.items():
                frames["buses"].loc[limit["bus"], f"nom_{end}_{limit['carrier']}{period}"] = constant[0]
        else:
            senses = {"min": ">=", "max": "<="}
            if np.array_equal(limit["min"], limit["max"]):
                ends, senses = {"max": limit["max"]}, {"max": "=="}
            shared = {"type": limit["type"], "carrier_attribute": limit["carrier"], "bus": limit["bus"]}
            rows += [
                {"name": f"{name}_{end}" if len(ends) > 1 else name, "sense": senses[end], "constant": constant}
                | shared
                | {"investment_period": limit["period"]}
                | ({"scenario": scenario} if scenario else {})
                for end, constants in ends.items()
                for scenario, constant in zip(scenarios, constants, strict=True)
            ]
    if rows:
        joined = pd.concat([frames.get("global_constraints"), pd.DataFrame(rows).set_index("name")])
        frames["global_constraints"] = joined.fillna({"bus": ""})
    return frames
