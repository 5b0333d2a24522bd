"""MATPOWER's DC lines, and the DC grids of PGLib's HVDC cases, as links, lines and buses."""

import logging
from dataclasses import replace

import numpy as np

from gridopt.errors import Faults
from gridopt.io.matpower import case as columns
from gridopt.io.matpower.case import Case, costs_of, names_of
from gridopt.io.matpower.costs import cost_values
from gridopt.io.matpower.text import Matrix
from gridopt.network.attributes import BASE_MVA
from gridopt.network.dataset import Part, as_capacity

logger = logging.getLogger(__name__)

# The columns of mpc.dcline. Those of the two ends stand side by side.
ENDS, STATUS, PF, REACTIVE, VOLTAGE = slice(0, 2), 2, 3, slice(5, 7), slice(7, 9)
PMIN, PMAX, QMIN, QMAX, LOSS0, LOSS1 = 9, 10, slice(11, 15, 2), slice(12, 16, 2), 15, 16
# The columns of a DC grid's buses, branches and converters.
DC_BUS, DC_LOAD, DC_KV = 0, 2, 4
DC_R, DC_RATING, DC_STATUS = 2, 5, 8
AT_DC_BUS, AT_AC_BUS, P_SET, CONVERTER_STATUS, PAC_MAX, PAC_MIN = 0, 1, 4, 21, 30, 31


def dc_lines(case: Case, isolated: np.ndarray, faults: Faults) -> tuple[Case, list[Part], list[str]]:
    """Each DC line as a link. Its converters follow the case's generators, and their names are given too.

    They hold the voltages at its ends, and the receiving one draws the fixed loss.
    """
    if not case.text.scalar("dcline").strip():
        return case, [], []
    matrix = case.text.matrix("dcline", LOSS1 + 1, faults)
    costs = costs_of(case.text, "dclinecost", matrix, faults)
    faults.raise_if_any()
    live = np.flatnonzero((matrix.values[:, STATUS] > 0) & ~np.isin(matrix.values[:, ENDS], isolated).any(axis=1))
    rows, places = matrix.values[live], [matrix.places[row] for row in live]
    prices, curves = cost_values(costs, live, "DC line", faults)
    for position, segments in curves.items():
        prices["marginal_cost"][position] = segments[0][1]
        if len({slope for _, slope in segments}) > 1:
            faults.add(f"{costs.places[live[position]]}: the cost of a DC line is piecewise. Give a polynomial.")
    efficiency = 1 - rows[:, LOSS1]
    # A negative limit holds at the "to" end, which then sends.
    lower, upper = (
        np.where(rows[:, limit] < 0, (rows[:, limit] + rows[:, LOSS0]) / efficiency, rows[:, limit])
        for limit in (PMIN, PMAX)
    )
    values = {"bus0": names_of(rows[:, 0]), "bus1": names_of(rows[:, 1]), "efficiency": efficiency}
    values |= {"p_scheduled": rows[:, PF], "committable": prices["stand_by_cost"] != 0, **as_capacity(lower, upper)}
    names = names_of(live + 1)
    converters = [f"DC line {name} {end}" for name in names for end in ("from", "to")]
    return _with_converters(case, rows, places), [Part("link", names, places, values | prices)], converters


def _with_converters(case: Case, rows: np.ndarray, places: list[str]) -> Case:
    gen, bus = np.zeros((2 * len(rows), case.gen.values.shape[1])), case.bus.values.copy()
    gen[:, columns.GEN_STATUS] = 1
    sources = {columns.GEN_BUS: ENDS, columns.QG: REACTIVE, columns.VG: VOLTAGE, columns.QMIN: QMIN, columns.QMAX: QMAX}
    for column, of_both_ends in sources.items():
        gen[:, column] = rows[:, of_both_ends].ravel()
    gen[1::2, [columns.PG, columns.PMIN, columns.PMAX]] = -rows[:, [LOSS0]]
    has_converter = np.isin(bus[:, columns.BUS_I], rows[:, ENDS])
    bus[has_converter & (bus[:, columns.BUS_TYPE] == columns.PQ), columns.BUS_TYPE] = columns.PV
    free = np.zeros((len(gen), case.gencost.values.shape[1]))
    free[:, columns.MODEL] = columns.POLYNOMIAL
    both, count = [place for place in places for _ in range(2)], len(case.gen.values)
    return replace(
        case,
        bus=Matrix(bus, case.bus.places),
        gen=case.gen.extended(gen, both),
        gencost=Matrix(case.gencost.values[:count], case.gencost.places[:count]).extended(free, both),
    )


def dc_grid(case: Case, faults: Faults) -> list[Part]:
    """The DC buses and lines, with each converter as a link without losses from its AC bus."""
    bus = _matrix(case, ("dcbus", "busdc"), DC_KV + 1, faults)
    branch = _matrix(case, ("dcbranch", "branchdc"), DC_STATUS + 1, faults)
    converter = _matrix(case, ("dcconv", "convdc"), PAC_MIN + 1, faults)
    faults.raise_if_any()
    if not any(matrix.places for matrix in (bus, branch, converter)):
        return []
    logger.warning("%s has a DC grid. Like all other losses, those of its converters are left out.", case.text.source)
    buses = names_of(bus.values[:, DC_BUS], "DC ")
    loaded = np.flatnonzero(bus.values[:, DC_LOAD])
    live, working = np.flatnonzero(branch.values[:, DC_STATUS]), np.flatnonzero(converter.values[:, CONVERTER_STATUS])
    lines, links = branch.values[live], converter.values[working]
    resistance = lines[:, DC_R] * BASE_MVA / case.base_mva
    line_values = {
        "bus0": names_of(lines[:, 0], "DC "),
        "bus1": names_of(lines[:, 1], "DC "),
        "r": resistance,
        "x": resistance,
        "s_nom": np.where(lines[:, DC_RATING] == 0, np.inf, lines[:, DC_RATING]),
    }
    link_values = {
        "bus0": names_of(links[:, AT_AC_BUS]),
        "bus1": names_of(links[:, AT_DC_BUS], "DC "),
        "p_scheduled": -links[:, P_SET],
        **as_capacity(links[:, PAC_MIN], links[:, PAC_MAX]),
    }
    bus_values = {"v_nom": bus.values[:, DC_KV], "carrier": np.full(buses.size, "DC", dtype=object)}
    load_values = {"bus": buses[loaded], "p_set": bus.values[loaded, DC_LOAD]}
    return [
        Part("bus", buses, bus.places, bus_values),
        Part("load", buses[loaded], bus.places_of(loaded), load_values),
        Part("line", names_of(live + 1, "DC "), branch.places_of(live), line_values),
        Part("link", names_of(working + 1, "converter "), converter.places_of(working), link_values),
    ]


def _matrix(case: Case, spellings: tuple[str, str], width: int, faults: Faults) -> Matrix:
    field = next((field for field in spellings if field in case.text.fields), None)
    return case.text.matrix(field, width, faults) if field else Matrix(np.zeros((0, width)), [])
