"""MATPOWER's polynomial and piecewise costs."""

import logging

import numpy as np

from gridopt.errors import Faults, InputError
from gridopt.io.matpower.case import COST, MODEL, NCOST, PIECEWISE, POLYNOMIAL, SHUTDOWN, STARTUP
from gridopt.io.matpower.text import Matrix
from gridopt.network.dataset import Curves
from gridopt.network.reactive import curve_text

logger = logging.getLogger(__name__)

# Points printed to five digits make equal slopes differ by up to this share.
PRINTED_DIGITS = 1e-4


def cost_values(cost: Matrix, units: np.ndarray, noun: str, faults: Faults) -> tuple[dict[str, np.ndarray], Curves]:
    """Of the rows `units`."""
    polynomial = np.zeros((units.size, 3))  # constant, linear, quadratic
    curves = {}
    for position, row in enumerate(units):
        with faults.gather(f"{cost.places[row]}: the cost of {noun} {row + 1} "):
            model, entries = _entries(cost.values[row])
            if model == POLYNOMIAL:
                polynomial[position] = _quadratic(entries)
            else:
                polynomial[position, 0], curves[position] = _segments(entries[0::2], entries[1::2])
    return {
        "stand_by_cost": polynomial[:, 0],
        "marginal_cost": polynomial[:, 1],
        "marginal_cost_quadratic": polynomial[:, 2],
        "start_up_cost": cost.values[units, STARTUP],
        "shut_down_cost": cost.values[units, SHUTDOWN],
    }, curves


def reactive_cost_values(cost: Matrix, generators: int, units: np.ndarray, faults: Faults) -> dict[str, np.ndarray]:
    """Of the rows `units`. A second block of rows, one for each of the case's `generators`, prices reactive power."""
    polynomial, curves = np.zeros((units.size, 3)), np.full(units.size, "", dtype=object)
    for position, unit in enumerate(units if len(cost.values) == 2 * generators else ()):
        if unit < generators:
            with faults.gather(f"{cost.places[generators + unit]}: the reactive cost of generator {unit + 1} "):
                model, entries = _entries(cost.values[generators + unit])
                if model == POLYNOMIAL:
                    polynomial[position] = _quadratic(entries)
                else:
                    curves[position] = curve_text(entries.reshape(-1, 2))
    names = ("reactive_cost_constant", "reactive_cost", "reactive_cost_quadratic")
    return dict(zip(names, polynomial.T, strict=True)) | {"reactive_cost_curve": curves}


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
