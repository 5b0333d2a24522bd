"""Reads PyPSA's tables that end up in other components: shunts, carriers and the CO2 limit."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from gridopt.errors import Faults, did_you_mean, listing
from gridopt.network.component_tables import Components, named_rows, refuse_misspelt
from gridopt.network.table import Table

logger = logging.getLogger(__name__)

# The type of a load that stands for a bus's `shunt_g`, which PyPSA's optimisation would not see otherwise.
SHUNT_LOAD = "gridopt shunt"
# Global constraints on what may be built, which say nothing once every capacity is fixed.
_ON_CAPACITIES = (
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
    "tech_capacity_expansion_limit",
)
_SENSES = {"<=": (False, True), ">=": (True, False), "==": (True, True), "": (True, True)}


def _add_at_buses(buses: Components, name: str, table: Table, values: np.ndarray, faults: Faults) -> None:
    position = {bus: position for position, bus in enumerate(buses.names)}
    for row, bus in enumerate(table.texts("bus")):
        if bus in position:
            buses.values[name][position[bus]] += values[row] * (
                buses.values["v_nom"][position[bus]] ** 2 if name == "shunt_b" else 1
            )
        else:
            faults.add(f'{table.place(row)}: there is no bus "{bus}".{did_you_mean(bus, position)}')


def add_shunts(table: Table, buses: Components, faults: Faults) -> None:
    shunts = named_rows(table, faults)
    odd = (shunts.table.numbers("g", 0.0, faults) != 0) | (shunts.table.numbers("sign", -1.0, faults) != -1)
    if odd.any():
        faults.add(
            f"{table.source}: {listing(shunts.names[odd])} has a g or a sign, which PyPSA's power flows count and its "
            'optimisation does not. Remove it, or give the MW in the column "shunt_g" of the buses.'
        )
    _add_at_buses(buses, "shunt_b", shunts.table, shunts.table.numbers("b", 0.0, faults), faults)


def without_shunt_loads(loads: Components, buses: Components, faults: Faults) -> Components:
    if not (shunt := loads.table.texts("type") == SHUNT_LOAD).any():
        return loads
    table = loads.table.where(shunt)
    _add_at_buses(buses, "shunt_g", table, table.numbers("p_set", 0.0, Faults()), faults)
    values = {name: array[..., ~shunt] for name, array in loads.values.items()}
    return Components(loads.table.where(~shunt), loads.names[~shunt], values, loads.inactive)


def read_co2_limit(
    tables: Mapping[str, Table], scenarios: pd.Index, emitters: Sequence[Components], faults: Faults
) -> dict[str, np.ndarray]:
    """The limits by scenario. Each of `emitters` gets the `co2_emissions` of its carrier."""
    least, most, attributes = np.full(scenarios.size, -np.inf), np.full(scenarios.size, np.inf), set()
    if "global_constraints" in tables:
        table = named_rows(tables["global_constraints"], faults).table
        refuse_misspelt(table, ("type", "sense", "constant", "carrier_attribute"), faults)
        constants, periods = table.numbers("constant", 0.0, faults), table.blank("investment_period")
        columns = (table.texts(column) for column in ("name", "type", "sense", "carrier_attribute", "scenario"))
        for row, (name, kind, sense, attribute, scenario) in enumerate(zip(*columns, strict=True)):
            if kind in _ON_CAPACITIES:
                continue
            if (
                kind not in ("", "primary_energy")
                or sense not in _SENSES
                or not periods[row]
                or (scenario and scenario not in scenarios)
            ):
                faults.add(
                    f'{table.place(row)}: the constraint "{name}" is not modelled. Only the type "primary_energy" is, '
                    'with the sense "<=", ">=" or "==". Remove it, or use extra_constraints.'
                )
                continue
            attributes.add(attribute or "co2_emissions")
            applies = (scenarios == scenario) | (not scenario)
            least = np.where(applies & _SENSES[sense][0], np.maximum(least, constants[row]), least)
            most = np.where(applies & _SENSES[sense][1], np.minimum(most, constants[row]), most)
        if len(attributes) > 1:
            faults.add(
                f"{table.source} limits {listing(sorted(attributes))}, but only one such attribute is modelled. "
                "Keep one."
            )
    factors: dict[str, float] = {}
    if "carriers" in tables:
        carriers = named_rows(tables["carriers"], faults)
        column = min(attributes, default="co2_emissions").lower()
        refuse_misspelt(carriers.table, [column] * len(attributes), faults)
        factors = dict(zip(carriers.names, carriers.table.numbers(column, 0.0, faults), strict=True))
    for members in emitters:
        members.values["co2_emissions"] = np.array([factors.get(name, 0.0) for name in members.values["carrier"]])
    unlisted = sorted({name for members in emitters for name in members.values["carrier"]} - {"", *factors})
    if attributes and unlisted:
        logger.warning(
            "The carrier %s is not in the table of carriers, so the CO2 limit counts it as clean.", listing(unlisted)
        )
    elif attributes and not any(members.values["co2_emissions"].any() for members in emitters):
        logger.warning("No carrier in use has %s, so the CO2 limit holds nothing back.", min(attributes))
    return {"scenario_co2_min": least, "scenario_co2_max": most}
