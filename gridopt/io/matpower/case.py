"""A MATPOWER case as its matrices, with the names of their columns."""

import logging
import re
from dataclasses import dataclass

import numpy as np

from gridopt.errors import Faults, InputError, listing
from gridopt.io.matpower.code import arithmetic
from gridopt.io.matpower.text import CaseText, Matrix
from gridopt.io.tables.table import label

logger = logging.getLogger(__name__)

BUS_I, BUS_TYPE, PD, QD, GS, BS, _, VM, VA, BASE_KV, _, VMAX, VMIN = range(13)
GEN_BUS, PG, QG, QMAX, QMIN, VG, _, GEN_STATUS, PMAX, PMIN = range(10)
PC1, PC2, QC1MIN, QC1MAX, QC2MIN, QC2MAX = range(10, 16)
F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, _, _, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = range(13)
MODEL, STARTUP, SHUTDOWN, NCOST, COST = 0, 1, 2, 3, 4
PQ, PV, REF, ISOLATED = 1, 2, 3, 4
PIECEWISE, POLYNOMIAL = 1, 2

_NOT_MODELLED = {
    "A": "user constraints",
    "N": "user costs",
    "if.map": "interface limits",
    "reserves.zones": "reserve zones",
    "storage": "storage units",
    "switch": "switches",
    **dict.fromkeys(("bus3p", "buslink", "line3p", "xfmr3p", "shunt3p", "load3p", "gen3p"), "three-phase elements"),
}
# The tables that are read, and those that only describe or repeat the others.
_KNOWN_TABLES = re.compile(
    r"bus|gen|branch|gencost|dcline|dclinecost|dc(bus|branch|conv)|(bus|branch|conv)dc|areas|lc|gentype|genfuel|.*name.*"
)


@dataclass(frozen=True)
class Case:
    text: CaseText
    base_mva: float
    bus: Matrix
    gen: Matrix
    branch: Matrix
    gencost: Matrix


def case_of(text: CaseText) -> Case:
    """With its code applied."""
    faults, sizes = Faults(), {"bus": BASE_KV + 1, "gen": PMIN + 1, "branch": BR_STATUS + 1}
    bus, gen, branch = (text.matrix(field, columns, faults) for field, columns in sizes.items())
    if text.code and not sizes.keys() <= text.fields.keys():
        text.apply_code({}, 1.0)  # what is wrong there hides the fields after it
    base_mva = _base_mva(text)
    if not faults.found:
        text.apply_code({"bus": bus.values, "gen": gen.values, "branch": branch.values}, base_mva)
    gencost = costs_of(text, "gencost", gen, faults)
    for matrix, column in ((bus, BUS_TYPE), (gen, GEN_STATUS), (branch, BR_STATUS)):
        for row in np.flatnonzero(np.isnan(matrix.values[:, column])) if not faults.found else ():
            faults.add(f"{matrix.places[row]}: the status or type is NaN. Write a number.")
    for field, feature in _NOT_MODELLED.items():
        if text.scalar(field).strip():
            faults.add(f"{text.source} has mpc.{field}, but {feature} are not modelled. Remove that field.")
    faults.raise_if_any()
    tables = (field for field, (_, content) in text.fields.items() if len(content.split()) > 1 and "." not in field)
    if unread := [f"mpc.{field}" for field in tables if not _KNOWN_TABLES.fullmatch(field)]:
        logger.warning(
            "%s: %s is no part of MATPOWER's model, and is not used.", text.source, listing(unread, quote="")
        )
    if text.scalar("version") == "1":  # it has no angle limits, and keeps results in those columns
        branch = Matrix(branch.values[:, :ANGMIN], branch.places)
        gen = Matrix(gen.values[:, :PC1], gen.places)
    return Case(text, base_mva, bus, gen, branch, gencost)


def costs_of(text: CaseText, field: str, owners: Matrix, faults: Faults) -> Matrix:
    """One row for each of `owners`, and perhaps as many more for reactive power. Without that field, all is free."""
    if not text.scalar(field).strip():
        return Matrix(np.tile([POLYNOMIAL, 0.0, 0, 0], (len(owners.values), 1)), owners.places)
    costs, count = text.matrix(field, COST, faults), len(owners.values)
    if len(costs.values) not in (count, 2 * count):
        noun = "generators" if field == "gencost" else "DC lines"
        faults.add(f"{text.source}: mpc.{field} has {len(costs.values)} rows for {count} {noun}. Give one each.")
    return costs


def _base_mva(text: CaseText) -> float:
    if text.scalar("version") not in ("1", "2"):
        raise InputError(f"{text.source} lacks mpc.version = '2'. Save the case with MATPOWER's savecase.")
    try:
        if 0 < (base_mva := float(arithmetic(text.scalar("baseMVA"), {}))) < np.inf:
            return base_mva
    except ValueError:
        pass
    raise InputError(f"{text.source}: mpc.baseMVA must be a number above 0.")


def names_of(numbers: np.ndarray, prefix: str = "") -> np.ndarray:
    return np.array([prefix + label(number) for number in numbers.tolist()], dtype=object)
