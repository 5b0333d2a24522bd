"""Reads a MATPOWER case (format version 2) with MATPOWER's meanings."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from gridopt.errors import Faults, InputError
from gridopt.io.matpower_code import arithmetic
from gridopt.io.matpower_text import CaseText, Matrix, case_text
from gridopt.io.text import read_text
from gridopt.network.attributes import BASE_MVA
from gridopt.network.dataset import Curves, assemble
from gridopt.network.network import Network, network_of_source
from gridopt.network.table import label

logger = logging.getLogger(__name__)

# Column positions, under MATPOWER's names.
BUS_I, BUS_TYPE, PD, QD, GS, BS, _, VM, VA, BASE_KV, _, VMAX, VMIN = range(13)
GEN_BUS, PG, QG, QMAX, QMIN, VG, _, GEN_STATUS, PMAX, PMIN = range(10)
F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, _, _, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = range(13)
MODEL, STARTUP, SHUTDOWN, NCOST, COST = 0, 1, 2, 3, 4
DC_STATUS = 2
PV, REF, ISOLATED = 2, 3, 4
PIECEWISE, POLYNOMIAL = 1, 2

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
    text = read_text(path, errors="replace")  # only comments and unused names hold anything but ASCII
    return network_of_case(case_text(path.name, text), path.stem)


def network_of_case(case: CaseText, name: str) -> Network:
    faults, sizes = Faults(), {"bus": BASE_KV + 1, "gen": PMIN + 1, "branch": BR_STATUS + 1}
    bus, gen, branch = (case.matrix(field, columns, faults) for field, columns in sizes.items())
    if case.code and not sizes.keys() <= case.fields.keys():
        case.apply_code({}, 1.0)  # what is wrong there hides the fields after it
    base_mva = _base_mva(case)
    if not faults.found:
        case.apply_code({"bus": bus.values, "gen": gen.values, "branch": branch.values}, base_mva)
    free = Matrix(np.tile([POLYNOMIAL, 0.0, 0, 0], (len(gen.values), 1)), gen.places)
    cost = case.matrix("gencost", COST, faults) if case.scalar("gencost").strip() else free
    if len(cost.values) not in (len(gen.values), 2 * len(gen.values)):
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
            faults.add(f"{case.source} has mpc.{field}, but {feature} are not modelled. Remove that field.")

    connected = bus.values[:, BUS_TYPE] != ISOLATED
    isolated = bus.values[~connected, BUS_I]
    buses = np.flatnonzero(connected)
    loads = np.flatnonzero(connected & (bus.values[:, [PD, QD]] != 0).any(axis=1))
    units = np.flatnonzero((gen.values[:, GEN_STATUS] > 0) & ~np.isin(gen.values[:, GEN_BUS], isolated))
    cut_off = np.isin(branch.values[:, [F_BUS, T_BUS]], isolated).any(axis=1)
    lines = np.flatnonzero((branch.values[:, BR_STATUS] != 0) & ~cut_off)

    costs, curves = _costs(cost, units, faults)
    values = _buses(bus.values[buses]) | _lines(branch.values[lines], base_mva) | _units(gen.values[units]) | costs
    values |= _controls(bus.values[buses], gen.values[units])
    values |= {
        "load_bus": _names(bus.values[loads, BUS_I]),
        "load_p_set": bus.values[loads, PD],
        "load_q_set": bus.values[loads, QD],
    }
    labels = {
        "bus": _names(bus.values[buses, BUS_I]),
        "load": values["load_bus"],
        "line": _names(lines + 1),
        "generator": _names(units + 1),
    }
    data = assemble(labels, values, curves, name)
    data.attrs["out_of_service"] = isolated.size + len(gen.values) - units.size + len(branch.values) - lines.size
    sources = {"bus": (bus, buses), "load": (bus, loads), "line": (branch, lines), "generator": (gen, units)}
    places = {dim: [matrix.places[row] for row in rows] for dim, (matrix, rows) in sources.items()}
    return network_of_source(data, places, faults)


def _base_mva(case: CaseText) -> float:
    if case.scalar("version") != "2":
        raise InputError(f"{case.source} lacks mpc.version = '2'. Only that version of MATPOWER's format is read.")
    try:
        if 0 < (base_mva := float(arithmetic(case.scalar("baseMVA"), {}))) < np.inf:
            return base_mva
    except ValueError:
        pass
    raise InputError(f"{case.source}: mpc.baseMVA must be a number above 0.")


def _names(numbers: np.ndarray) -> np.ndarray:
    return np.array([label(number) for number in numbers.tolist()], dtype=object)


def _buses(rows: np.ndarray) -> Values:
    values = {"bus_shunt_g": rows[:, GS], "bus_shunt_b": rows[:, BS], "bus_v_ang_set": rows[:, VA]}
    if rows.shape[1] > VMIN:
        values |= {"bus_v_mag_pu_min": rows[:, VMIN], "bus_v_mag_pu_max": rows[:, VMAX]}
    return values | {"bus_v_nom": np.where(rows[:, BASE_KV] == 0, 1.0, rows[:, BASE_KV])}


def _controls(buses: np.ndarray, units: np.ndarray) -> Values:
    """The first generator of a reference bus takes the slack, and the last at a bus sets its voltage."""
    row_of = {number: row for row, number in enumerate(buses[:, BUS_I].tolist())}
    at = np.array([row_of.get(number, -1) for number in units[:, GEN_BUS].tolist()], dtype=int)
    kind, voltage = np.append(buses[:, BUS_TYPE], 0)[at], np.append(buses[:, VM], 1)
    holds, is_first = np.isin(kind, [PV, REF]), ~pd.Index(at).duplicated()
    voltage[at[holds]] = units[holds, VG]
    control = np.where((kind == REF) & is_first, "Slack", np.where(holds, "PV", "PQ"))
    return {"generator_control": control, "bus_v_mag_pu_set": np.where(voltage <= 0, 1, voltage)[:-1]}


def _lines(rows: np.ndarray, base_mva: float) -> Values:
    least, most = rows[:, [ANGMIN, ANGMAX]].T if rows.shape[1] > ANGMAX else np.zeros((2, len(rows)))
    if ((least == 0) != (most == 0)).any():
        logger.warning("An angle limit of 0 at one end only is read as none, as in PYPOWER; MATPOWER 8 enforces it.")
    return {
        "line_bus0": _names(rows[:, F_BUS]),
        "line_bus1": _names(rows[:, T_BUS]),
        "line_x": rows[:, BR_X] * BASE_MVA / base_mva,
        "line_r": rows[:, BR_R] * BASE_MVA / base_mva,
        "line_b": rows[:, BR_B] * base_mva / BASE_MVA,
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
        "generator_p_scheduled": rows[:, PG],
        "generator_q_set": rows[:, QG],
        "generator_q_min": rows[:, QMIN],
        "generator_q_max": rows[:, QMAX],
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
