"""Reads PyPSA's shunts, which end up in the buses."""

import logging

import numpy as np

from gridopt.errors import Faults, did_you_mean, listing
from gridopt.io.tables.components import Components, named_rows
from gridopt.io.tables.table import Table

logger = logging.getLogger(__name__)

# The type of a load that stands for a bus's `shunt_g`, which PyPSA's optimisation would not see otherwise.
SHUNT_LOAD = "gridopt shunt"


def _at_buses(buses: Components, table: Table, values: np.ndarray, faults: Faults) -> np.ndarray:
    position, total = {bus: position for position, bus in enumerate(buses.names)}, np.zeros(buses.names.size)
    for row, bus in enumerate(table.texts("bus")):
        if bus in position:
            total[position[bus]] += values[row]
        else:
            faults.add(f'{table.place(row)}: there is no bus "{bus}".{did_you_mean(bus, position)}')
    return total


def add_shunts(table: Table, buses: Components, faults: Faults) -> None:
    shunts, squared_kv = named_rows(table, faults), buses.values["v_nom"] ** 2
    conductance, susceptance = (shunts.table.numbers(column, 0.0, faults) for column in "gb")
    buses.values["shunt_b"] = buses.values["shunt_b"] + squared_kv * _at_buses(buses, shunts.table, susceptance, faults)
    if conductance.any():
        buses.values["shunt_g_ac"] = squared_kv * _at_buses(buses, shunts.table, conductance, Faults())
        logger.warning(
            "%s: as in PyPSA, the g of %s counts in an AC power flow, and not in an optimisation. For both, give its "
            'MW in the column "shunt_g" of the buses.',
            table.source,
            listing(shunts.names[conductance != 0]),
        )


def without_shunt_loads(loads: Components, buses: Components, faults: Faults) -> Components:
    if not (is_shunt := loads.table.texts("type") == SHUNT_LOAD).any():
        return loads
    table = loads.table.where(is_shunt)
    drawn = _at_buses(buses, table, table.numbers("p_set", 0.0, Faults()), faults)
    buses.values["shunt_g"] = buses.values["shunt_g"] + drawn
    others = loads.where(~is_shunt)
    others.inactive = loads.inactive
    return others
