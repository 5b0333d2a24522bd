"""Reads a MATPOWER case (format version 2) with the meanings of MATPOWER's DC model."""

import logging
from pathlib import Path

import numpy as np

from gridopt.errors import Faults, InputError
from gridopt.io.matpower_text import CaseText, Matrix, read_case_text
from gridopt.network.attributes import BASE_MVA
from gridopt.network.dataset import Curves, assemble
from gridopt.network.network import Network, network_of_source
from gridopt.network.table import label

logger = logging.getLogger(__name__)

# Column positions, under MATPOWER's names.
BUS_I, BUS_TYPE, PD, GS, BASE_KV = 0, 1, 2, 4, 9
GEN_BUS, GEN_STATUS, PMAX, PMIN = 0, 7, 8, 9
F_BUS, T_BUS, BR_X, RATE_A, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = 0, 1, 3, 5, 8, 9, 10, 11, 12
MODEL, STARTUP, SHUTDOWN, NCOST, COST = 0, 1, 2, 3, 4
DC_STATUS = 2
ISOLATED, PIECEWISE, POLYNOMIAL = 4, 1, 2

# Points printed to five digits make equal slopes differ by up to this share.
PRINTED_DIGITS = 1e-4

_NOT_MODELLED = {
    "dcline": "DC lines",
    "A": "user constraints",
    "N": "user costs",
    "if.map": "interface limits",
    "reserves.zones": "reserve zones",
    "branchdc": "DC grids",
    "dcbranch": "DC grids",
    "storage": "storage units",
}

Values = dict[str, np.ndarray]


def read_matpower(path: Path) -> Network:
    case, faults = read_case_text(path), Faults()
    base_mva = _base_mva(case)
    sizes = {"bus": BASE_KV + 1, "gen": PMIN + 1, "branch": BR_STATUS + 1, "gencost": COST}
    bus, gen, branch, cost = (case.matrix(field, columns, faults) for field, columns in sizes.items())
    if "gencost" in case.fields and len(cost.values) not in (len(gen.values), 2 * len(gen.values)):
        faults.add(
            f"{case.source}: mpc.gencost has {len(cost.values)} rows for {len(gen.values)} generators. Give one each."
        )
    for matrix, column in ((bus, BUS_TYPE), (gen, GEN_STATUS), (branch, BR_STATUS)):
        for row in np.flatnonzero(np.isnan(matrix.values[:, column])) if not faults.found else ():
            faults.add(f"{matrix.places[row]}: the status or type is NaN. Write a number.")
    faults.raise_if_any()
    for field, feature in _NOT_MODELLED.items():
        all_off = (
            field == "dcline" and field in case.fields and not case.matrix(field, 3, faults).values[:, DC_STATUS].any()
        )
        if case.scalar(field).strip() and not all_off:
            faults.add(f"{case.source} has mpc.{field}, but {feature} are not modelled yet. Remove that field.")

    connected = bus.values[:, BUS_TYPE] != ISOLATED
    isolated = bus.values[~connected, BUS_I]
    buses = np.flatnonzero(connected)
    loads = np.flatnonzero(connected & (bus.values[:, PD] != 0))
    units = np.flatnonzero((gen.values[:, GEN_STATUS] > 0) & ~np.isin(gen.values[:, GEN_BUS], isolated))
    cut_off = np.isin(branch.values[:, [F_BUS, T_BUS]], isolated).any(axis=1)
    lines = np.flatnonzero((branch.values[:, BR_STATUS] != 0) & ~cut_off)

    costs, curves = _costs(cost, units, faults)
    values = _buses(bus.values[buses]) | _lines(branch.values[lines], base_mva) | _units(gen.values[units]) | costs
    values |= {"load_bus": _names(bus.values[loads, BUS_I]), "load_p_set": bus.values[loads, PD]}
    labels = {
        "bus": _names(bus.values[buses, BUS_I]),
        "load": values["load_bus"],
        "line": _names(lines + 1),
        "generator": _names(units + 1),
    }
    data = assemble(labels, values, curves, path.stem)
    data.attrs["out_of_service"] = isolated.size + len(gen.values) - units.size + len(branch.values) - lines.size
    sources = {"bus": (bus, buses), "load": (bus, loads), "line": (branch, lines), "generator": (gen, units)}
    places = {dim: [matrix.places[row] for row in rows] for dim, (matrix, rows) in sources.items()}
    return network_of_source(data, places, faults)


def _base_mva(case: CaseText) -> float:
    if case.scalar("version") != "2":
        raise InputError(f"{case.source} lacks mpc.version = '2'. Only that version of MATPOWER's format is read.")
    try:
        if 0 < (base_mva := float(case.scalar("baseMVA"))) < np.inf:
            return base_mva
    except ValueError:
        pass
    raise InputError(f"{case.source}: mpc.baseMVA must be a number above 0.")


def _names(numbers: np.ndarray) -> np.ndarray:
    return np.array([label(number) for number in numbers.tolist()], dtype=object)


def _buses(rows: np.ndarray) -> Values:
    return {"bus_v_nom": np.where(rows[:, BASE_KV] == 0, 1.0, rows[:, BASE_KV]), "bus_shunt_g": rows[:, GS]}


def _lines(rows: np.ndarray, base_mva: float) -> Values:
    least, most = rows[:, [ANGMIN, ANGMAX]].T if rows.shape[1] > ANGMAX else np.zeros((2, len(rows)))
    if ((least == 0) != (most == 0)).any():
        logger.warning("An angle limit of 0 at one end only is read as none, as in PYPOWER; MATPOWER 8 enforces it.")
    return {
        "line_bus0": _names(rows[:, F_BUS]),
        "line_bus1": _names(rows[:, T_BUS]),
        "line_x": rows[:, BR_X] * BASE_MVA / base_mva,
        "line_s_nom": np.where(rows[:, RATE_A] == 0, np.inf, rows[:, RATE_A]),
        "line_tap_ratio": np.where(rows[:, TAP] == 0, 1.0, rows[:, TAP]),
        "line_phase_shift": rows[:, SHIFT],
        "line_v_ang_min": np.where((least == 0) | (least <= -360), -np.inf, least),
        "line_v_ang_max": np.where((most == 0) | (most >= 360), np.inf, most),
        "line_is_transformer": (rows[:, TAP] != 0) | (rows[:, SHIFT] != 0),
    }


def _units(rows: np.ndarray) -> Values:
    p_nom = np.abs(rows[:, [PMIN, PMAX]]).max(axis=1)
    base = np.where(np.isfinite(p_nom) & (p_nom > 0), p_nom, np.inf)
    limits = np.nan_to_num(rows[:, [PMIN, PMAX]], posinf=0, neginf=0)  # p_nom carries the fault
    return {
        "generator_bus": _names(rows[:, GEN_BUS]),
        "generator_p_nom": p_nom,
        "generator_p_min_pu": limits[:, 0] / base,
        "generator_p_max_pu": limits[:, 1] / base,
        "generator_committable": np.ones(len(rows), dtype=bool),
    }


def _costs(cost: Matrix, units: np.ndarray, faults: Faults) -> tuple[Values, Curves]:
    polynomial = np.zeros((units.size, 3))  # constant, linear, quadratic
    curves = {}
    for position, row in enumerate(units):
        with faults.gather(f"{cost.places[row]}: the cost of generator {row + 1} "):
            model, entries = _entries(cost.values[row])
            if model == POLYNOMIAL:
                polynomial[position] = _quadratic(entries)
            else:
                polynomial[position, 0], curves[position] = _segments(entries[0::2], entries[1::2])
    return {
        "generator_stand_by_cost": polynomial[:, 0],
        "generator_marginal_cost": polynomial[:, 1],
        "generator_marginal_cost_quadratic": polynomial[:, 2],
        "generator_start_up_cost": cost.values[units, STARTUP],
        "generator_shut_down_cost": cost.values[units, SHUTDOWN],
    }, curves


def _entries(row: np.ndarray) -> tuple[int, np.ndarray]:
    if row[MODEL] not in (PIECEWISE, POLYNOMIAL):
        raise InputError(f"has model {row[MODEL]:g}. Write 1 (piecewise) or 2 (polynomial).")
    count = row[NCOST] * (2 if row[MODEL] == PIECEWISE else 1)
    if count not in range(row.size - COST + 1) or not np.isfinite(row[COST : COST + int(count)]).all():
        raise InputError(f"lacks some of the numbers that NCOST = {row[NCOST]:g} announces. Complete the row.")
    return int(row[MODEL]), row[COST : COST + int(count)]


def _quadratic(coefficients: np.ndarray) -> np.ndarray:
    rising = np.pad(coefficients[::-1], (0, 3))
    if rising[3:].any():
        raise InputError("has a term above the quadratic, which is not modelled. Give it as a piecewise curve.")
    return rising[:3]


def _segments(p: np.ndarray, cost: np.ndarray) -> tuple[float, list[tuple[float, float]]]:
    """The cost at 0 MW, and the segments. As in MATPOWER, the first and the last go on beyond their points."""
    if p.size < 2 or (np.diff(p) <= 0).any():
        raise InputError("needs two or more points with rising outputs. Correct the points.")
    slopes = np.diff(cost) / np.diff(p)
    rising = np.maximum.accumulate(slopes)
    if not np.allclose(slopes, rising, rtol=1e-9) and np.allclose(slopes, rising, rtol=PRINTED_DIGITS):
        logger.warning("A cost curve bends down within its printed digits, and is read as straight there.")
        slopes = rising
    return float(np.max(cost[1:] - slopes * p[1:])), list(zip(p[1:], slopes, strict=True))
