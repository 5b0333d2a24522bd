"""pandapower's buses as its switches leave them: merged where one is closed, and with a new one at each open end."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridopt.io.pandapower.branches import Values
from gridopt.io.pandapower.elements import Elements, names_of
from gridopt.io.tables.table import label
from gridopt.network import topology

# What pandapower writes for a generator that has no max_vm_pu, in per unit.
NO_VOLTAGE_LIMIT = 2.0


class Buses:
    def __init__(self, bus: Elements, switch: Elements, net: Mapping[str, Any]) -> None:
        self._bus, self._index, self._switch = bus, pd.Index(bus.index), switch
        everyone = net.get("bus", pd.DataFrame())
        self._kilovolts = dict(
            zip(
                map(label, everyone.index),
                pd.to_numeric(everyone.get("vn_kv", pd.Series(1.0, everyone.index)), errors="coerce"),
                strict=True,
            )
        )
        self._positions = _positions(bus, net.get("bus_geodata"))
        between = switch.where((switch.table.texts("et") == "b") & switch.flags("closed", True))
        between = between.where((self._row(between, "bus") >= 0) & (self._row(between, "element") >= 0))
        resists = between("z_ohm", 0) > 0
        self.impedances, solid = replace(between.where(resists), inactive=0), between.where(~resists)
        group = topology.components(len(bus), self._row(solid, "bus"), self._row(solid, "element"))[1]
        _, self._first, self._group = np.unique(group, return_index=True, return_inverse=True)
        self._names = names_of(bus)[self._first]
        self._open_ends: dict[str, tuple[float, int]] = {}  # its voltage, and the row of a bus nearby

    def _row(self, part: Elements, column: str) -> np.ndarray:
        """−1 for a bus that is out of service."""
        named = part.table.texts(column)
        if column in part.table:
            part.table.refuse(~pd.Index(named).isin(self._kilovolts), column, part.faults, "the index of a bus")
        else:
            part(column)  # reports that it is missing
        return self._index.get_indexer(named)

    @property
    def names(self) -> np.ndarray:
        return np.array([*self._names, *self._open_ends], dtype=object)

    def kilovolts(self, part: Elements, column: str) -> np.ndarray:
        return np.array([self._kilovolts.get(name, 1.0) for name in part.table.texts(column)], dtype=float)

    def attached(self, part: Elements, column: str = "bus") -> Elements:
        return part.where(self._row(part, column) >= 0)

    def _merged(self, part: Elements, column: str = "bus") -> np.ndarray:
        return self._group[self._index.get_indexer(part.table.texts(column))]

    def of(self, part: Elements, column: str = "bus") -> np.ndarray:
        return self._names[self._merged(part, column)]

    def connect(self, branch: Elements, *ends: str) -> tuple[Elements, np.ndarray, np.ndarray]:
        """The branches that are live, and their two buses. One that is open at one end still draws its charging."""
        switch = self._switch.where(
            (self._switch.table.texts("et") == branch.kind[0]) & ~self._switch.flags("closed", True)
        )
        opened = set(zip(switch.table.texts("element"), switch.table.texts("bus"), strict=True))
        rows = np.array([self._row(branch, end) for end in ends])
        is_open = (rows < 0) | np.array(
            [[pair in opened for pair in zip(branch.index, branch.table.texts(end), strict=True)] for end in ends],
            dtype=bool,
        )
        live = ~is_open.all(axis=0) & ((rows >= 0).all(axis=0) | (branch.kind == "line"))
        buses = np.append(self._names, "")[np.append(self._group, -1)[rows]]
        # A branch between merged buses is shorted; gridopt cannot hold one whose ends are the same bus.
        branch.refuse(
            live & ~is_open.any(axis=0) & (buses[0] == buses[1]) & (branch.kind != "switch"),
            "a branch that closed switches short is",
            "Take it out of service.",
        )
        live &= is_open.any(axis=0) | (buses[0] != buses[1])
        for side, position in np.argwhere(is_open & live):
            buses[side, position] = f"open end of {branch.kind} {branch.index[position]}"
            self._open_ends[buses[side, position]] = (
                self.kilovolts(branch, ends[side])[position],
                rows[:, position].max(),
            )
        return branch.where(live), buses[0, live], buses[1, live]

    def values(self, grid: Elements, gen: Elements, shunt: Elements) -> Values:
        bus, count = self._bus, self._first.size + len(self._open_ends)
        rows = np.array([*self._first, *(row for _, row in self._open_ends.values())], dtype=int)
        magnitude, angle, admittance = np.ones(count), np.zeros(count), np.zeros(count, dtype=complex)
        for part in (gen, grid):
            magnitude[self._merged(part)] = part("vm_pu", 1)
        angle[self._merged(grid)] = grid("va_degree", 0)
        shunt.refuse(
            shunt.flags("step_dependency_table"), "steps from a table are", "Write that step's power into the shunt."
        )
        at_bus = self.kilovolts(shunt, "bus")
        power = (shunt("p_mw", 0) - 1j * shunt("q_mvar")) * shunt("step", 1) * (at_bus / shunt("vn_kv", at_bus)) ** 2
        np.add.at(admittance, self._merged(shunt), power)
        return {
            "v_nom": np.append(bus("vn_kv")[self._first], [kilovolts for kilovolts, _ in self._open_ends.values()]),
            "shunt_g": admittance.real,
            "shunt_b": admittance.imag,
            "v_mag_pu_set": magnitude,
            "v_ang_set": angle,
            **self._voltage_limits(rows, grid, gen),
            "x": self._positions[rows, 0],
            "y": self._positions[rows, 1],
        }

    def _voltage_limits(self, rows: np.ndarray, grid: Elements, gen: Elements) -> Values:
        """As in pandapower's OPF, a generator may narrow the limits. A source that is not controllable holds vm_pu."""
        lower, upper = self._bus("min_vm_pu", 0)[rows], self._bus("max_vm_pu", np.inf)[rows]
        of_generators = gen("max_vm_pu", np.inf)
        np.maximum.at(lower, self._merged(gen), gen("min_vm_pu", 0))
        np.minimum.at(upper, self._merged(gen), np.where(of_generators < NO_VOLTAGE_LIMIT, of_generators, np.inf))
        is_free = gen.flags("controllable", True) | gen.flags("is_equivalent")  # as at the ends of a DC line
        for held in (grid.where(~grid.flags("controllable")), gen.where(~is_free)):
            lower[self._merged(held)] = upper[self._merged(held)] = held("vm_pu", 1)
        return {"v_mag_pu_min": lower, "v_mag_pu_max": upper}


def _positions(bus: Elements, geodata: Any) -> np.ndarray:
    """They only serve figures, so one that cannot be read is 0."""
    positions = np.zeros((len(bus), 2))
    for row, (index, geo) in enumerate(zip(bus.table.rows, bus.table.texts("geo"), strict=True)):
        try:
            positions[row] = json.loads(geo)["coordinates"][:2] if geo else geodata.loc[index, ["x", "y"]]
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            continue
    return np.nan_to_num(positions, posinf=0, neginf=0)
