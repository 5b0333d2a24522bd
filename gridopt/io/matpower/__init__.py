"""Reads a MATPOWER case with MATPOWER's meanings."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from gridopt.errors import Faults
from gridopt.io.building import network_of_source
from gridopt.io.matpower import case as column
from gridopt.io.matpower.case import Case, case_of, names_of
from gridopt.io.matpower.costs import cost_values, reactive_cost_values
from gridopt.io.matpower.hvdc import dc_grid, dc_lines
from gridopt.io.matpower.text import case_text
from gridopt.io.text import read_text
from gridopt.network.attributes import BASE_MVA
from gridopt.network.dataset import Part, as_capacity, assemble_parts
from gridopt.network.network import Network

logger = logging.getLogger(__name__)

Values = dict[str, np.ndarray]


def read_matpower(path: Path) -> Network:
    text = read_text(path, errors="replace")  # only comments and unused names hold anything but ASCII
    return network_of_case(case_of(case_text(path.name, text)), path.stem)


def network_of_case(case: Case, name: str) -> Network:
    faults, connected = Faults(), case.bus.values[:, column.BUS_TYPE] != column.ISOLATED
    isolated, own_units = case.bus.values[~connected, column.BUS_I], len(case.gen.values)
    own_costs = case.gencost
    case, links, converters = dc_lines(case, isolated, faults)
    bus, gen, branch = case.bus.values, case.gen.values, case.branch.values

    buses = np.flatnonzero(connected)
    loads = np.flatnonzero(connected & (bus[:, [column.PD, column.QD]] != 0).any(axis=1))
    units = np.flatnonzero((gen[:, column.GEN_STATUS] > 0) & ~np.isin(gen[:, column.GEN_BUS], isolated))
    cut_off = np.isin(branch[:, [column.F_BUS, column.T_BUS]], isolated).any(axis=1)
    lines = np.flatnonzero((branch[:, column.BR_STATUS] != 0) & ~cut_off)

    costs, curves = cost_values(case.gencost, units, "generator", faults)
    costs |= reactive_cost_values(own_costs, own_units, units, faults)
    control, voltage = _controls(bus[buses], gen[units])
    unit_values = _units(gen[units]) | costs | {"control": control, "committable": units < own_units}
    unit_names = np.concatenate([names_of(np.arange(own_units) + 1), np.array(converters, dtype=object)])
    load_names = names_of(bus[loads, column.BUS_I])
    load_values = {"bus": load_names, "p_set": bus[loads, column.PD], "q_set": bus[loads, column.QD]}
    bus_values = _buses(bus[buses]) | {"v_mag_pu_set": voltage}
    parts = [
        Part("bus", names_of(bus[buses, column.BUS_I]), case.bus.places_of(buses), bus_values),
        Part("load", load_names, case.bus.places_of(loads), load_values),
        Part("line", names_of(lines + 1), case.branch.places_of(lines), _lines(branch[lines], case.base_mva)),
        Part("generator", unit_names[units], case.gen.places_of(units), unit_values),
    ]
    data, places = assemble_parts([*parts, *links, *dc_grid(case, faults)], curves, name)
    data.attrs["out_of_service"] = isolated.size + len(gen) - units.size + len(branch) - lines.size
    return network_of_source(data, places, faults)


def _buses(rows: np.ndarray) -> Values:
    values = {"shunt_g": rows[:, column.GS], "shunt_b": rows[:, column.BS], "v_ang_set": rows[:, column.VA]}
    if rows.shape[1] > column.VMIN:
        values |= {"v_mag_pu_min": rows[:, column.VMIN], "v_mag_pu_max": rows[:, column.VMAX]}
    return values | {"v_nom": np.where(rows[:, column.BASE_KV] == 0, 1.0, rows[:, column.BASE_KV])}


def _controls(buses: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each generator's control, and each bus's voltage.

    The first generator of a reference bus takes the slack, and the last at a bus sets its voltage.
    """
    row_of = {number: row for row, number in enumerate(buses[:, column.BUS_I].tolist())}
    at = np.array([row_of.get(number, -1) for number in units[:, column.GEN_BUS].tolist()], dtype=int)
    kind, voltage = np.append(buses[:, column.BUS_TYPE], 0)[at], np.append(buses[:, column.VM], 1)
    holds, is_first = np.isin(kind, [column.PV, column.REF]), ~pd.Index(at).duplicated()
    voltage[at[holds]] = units[holds, column.VG]
    control = np.where((kind == column.REF) & is_first, "Slack", np.where(holds, "PV", "PQ"))
    return control, np.where(voltage <= 0, 1, voltage)[:-1]


def _lines(rows: np.ndarray, base_mva: float) -> Values:
    has_angles = rows.shape[1] > column.ANGMAX
    lower, upper = rows[:, [column.ANGMIN, column.ANGMAX]].T if has_angles else np.zeros((2, len(rows)))
    if ((lower == 0) != (upper == 0)).any():
        logger.warning("An angle limit of 0 at one end only is read as none, as in PYPOWER; MATPOWER 8 enforces it.")
    rating, tap, shift = rows[:, [column.RATE_A, column.TAP, column.SHIFT]].T
    return {
        "bus0": names_of(rows[:, column.F_BUS]),
        "bus1": names_of(rows[:, column.T_BUS]),
        "x": rows[:, column.BR_X] * BASE_MVA / base_mva,
        "r": rows[:, column.BR_R] * BASE_MVA / base_mva,
        "b": rows[:, column.BR_B] * base_mva / BASE_MVA,
        "s_nom": np.where(rating == 0, np.inf, rating),
        "tap_ratio": np.where(tap == 0, 1.0, tap),
        "phase_shift": shift,
        "v_ang_min": np.where((lower == 0) | (lower <= -360), -np.inf, lower),
        "v_ang_max": np.where((upper == 0) | (upper >= 360), np.inf, upper),
        "is_transformer": (tap != 0) | (shift != 0),
    }


def _units(rows: np.ndarray) -> Values:
    return {
        "bus": names_of(rows[:, column.GEN_BUS]),
        **as_capacity(rows[:, column.PMIN], rows[:, column.PMAX]),
        "p_scheduled": rows[:, column.PG],
        "q_set": rows[:, column.QG],
        "q_min": rows[:, column.QMIN],
        "q_max": rows[:, column.QMAX],
        "q_per_p": _power_factor_ratios(rows),
        **(_capability_lines(rows) if rows.shape[1] > column.QC2MAX else {}),
    }


def _power_factor_ratios(rows: np.ndarray) -> np.ndarray:
    """A dispatchable load draws reactive power in the ratio of its one reactive limit to its greatest demand."""
    p_min, p_max, q_min, q_max = rows[:, [column.PMIN, column.PMAX, column.QMIN, column.QMAX]].T
    limit = np.where(q_min == 0, q_max, q_min)
    is_load = (p_min < 0) & (p_max == 0) & ((q_min == 0) != (q_max == 0)) & np.isfinite(limit) & np.isfinite(p_min)
    return np.divide(limit, p_min, out=np.full(len(rows), np.nan), where=is_load)


def _capability_lines(rows: np.ndarray) -> Values:
    """Each side of a capability curve is the line through its reactive limits at PC1 and PC2."""
    first, width = rows[:, column.PC1], rows[:, column.PC2] - rows[:, column.PC1]
    has_curve, values = np.nan_to_num(width) != 0, {}
    sides = (("min", column.QC1MIN, column.QC2MIN, -np.inf), ("max", column.QC1MAX, column.QC2MAX, np.inf))
    for end, at_first, at_second, unlimited in sides:
        applies = has_curve & np.isfinite(rows[:, [at_first, at_second]]).all(axis=1)
        limits = np.where(applies[:, None], rows[:, [at_first, at_second]], 0)
        slope = np.divide(limits[:, 1] - limits[:, 0], width, out=np.zeros(len(rows)), where=applies)
        values[f"q_{end}_slope"] = slope
        values[f"q_{end}_at_zero"] = np.where(applies, limits[:, 0] - slope * first, unlimited)
    return values
