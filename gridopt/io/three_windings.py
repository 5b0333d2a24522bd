"""Three-winding transformers as stars: one new bus, and a two-winding transformer from each terminal to it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridopt.io.matpower import case as column
from gridopt.io.matpower.case import Case
from gridopt.io.matpower.text import Matrix


def star_impedances(between: np.ndarray) -> np.ndarray:
    """Of windings 1, 2 and 3, from those between 1 and 2, 2 and 3, and 3 and 1 along the first axis."""
    return between.sum(axis=0) / 2 - np.roll(between, -1, axis=0)


def with_three_winding_transformers(case: Case, transformers: Sequence[Mapping[str, Any]]) -> Case:
    """`transformers` are as powerio gives them, in per unit. Stars are numbered on from the highest bus."""
    if not transformers:
        return case
    bus, places = case.bus.values.copy(), []
    row_of = {number: row for row, number in enumerate(bus[:, column.BUS_I].tolist())}
    stars = np.zeros((len(transformers), bus.shape[1]))
    windings = np.zeros((len(transformers), 3, case.branch.values.shape[1]))
    for position, transformer in enumerate(transformers):
        terminals = [row_of[winding["bus"]] for winding in transformer["windings"]]
        is_closed = np.array(transformer["extras"].get("winding_in_service", [True] * 3)) & transformer["in_service"]
        is_closed &= bus[terminals, column.BUS_TYPE] != column.ISOLATED
        number = max(row_of) + position + 1
        stars[position] = _star(transformer, number, bus[terminals[0]], is_closed.any())
        windings[position, :, : column.ANGMIN] = _windings(transformer, number, is_closed)
        if is_closed[0]:  # the magnetising branch is at the first winding's bus
            bus[terminals[0], column.GS] += transformer["mag_g"] * case.base_mva
            bus[terminals[0], column.BS] += transformer["mag_b"] * case.base_mva
        places.append(f"{case.text.source}, three-winding transformer {transformer['uid']}")
    return replace(
        case,
        bus=Matrix(bus, case.bus.places).extended(stars, places),
        branch=case.branch.extended(np.concatenate(windings), [place for place in places for _ in range(3)]),
    )


def _star(transformer: Mapping[str, Any], number: float, first_terminal: np.ndarray, is_live: bool) -> np.ndarray:
    star = first_terminal.copy()
    star[[column.PD, column.QD, column.GS, column.BS]] = 0
    star[[column.BUS_I, column.BUS_TYPE]] = number, column.PQ if is_live else column.ISOLATED
    star[[column.VM, column.VA]] = transformer["star_vm"], transformer["star_va"]
    star[[column.VMIN, column.VMAX]] = 0, np.inf  # it is no real place
    return star


def _windings(transformer: Mapping[str, Any], star: float, is_closed: np.ndarray) -> np.ndarray:
    rows = np.zeros((3, column.ANGMIN))
    for key, position in {
        "bus": column.F_BUS,
        "rate_a": column.RATE_A,
        "tap": column.TAP,
        "shift": column.SHIFT,
    }.items():
        rows[:, position] = [winding[key] for winding in transformer["windings"]]
    between = np.array([[pair["r"], pair["x"]] for pair in transformer["z"]])
    rows[:, [column.BR_R, column.BR_X]] = star_impedances(between).round(14)  # a difference of 0 is exactly that
    rows[:, column.T_BUS], rows[:, column.BR_STATUS] = star, is_closed
    return rows
