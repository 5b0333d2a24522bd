"""The AC optimal power flow as PGLib-OPF states it, with the settings of devices as variables.

At each bus, what lines and shunts draw, less what generators, links and shedding give, is the fixed injection.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridopt.acopf import equations
from gridopt.acopf.generators import Segments
from gridopt.acopf.snapshots import Snapshots
from gridopt.network.attributes import BASE_MVA
from gridopt.network.two_ports import as_pi
from gridopt.powerflow import upfc
from gridopt.solver.nonlinear import ROW_TOLERANCE, Numbers, Point, Program

# A cost on the square of reactive power that has no limit, so that generators at one bus share it.
SHARING_COST = 1e-4


@dataclass(frozen=True)
class Choices:
    """The discrete settings of one snapshot, by line."""

    is_open: np.ndarray
    taps: np.ndarray  # the shift in degrees of each shifter that is fixed at a tap; NaN for the others


class _CostCurves:
    """curve − slope·output ≥ intercept, in units of each owner's steepest slope."""

    def __init__(self, program: Program, segments: Segments, output: np.ndarray) -> None:
        owners, curve_of = np.unique(segments.owner, return_inverse=True)
        self._curves, self._rows = program.add_variables(owners.size), program.add_rows(segments.owner.size)
        self._unit = np.ones(owners.size)
        np.maximum.at(self._unit, curve_of, np.abs(segments.slope))
        self._intercept = segments.intercept / self._unit[curve_of]
        program.add_linear(self._rows, 1, self._curves[curve_of])
        program.add_linear(self._rows, -segments.slope / self._unit[curve_of], output[segments.owner])

    def set(self, numbers: Numbers) -> None:
        numbers.lower[self._curves], numbers.upper[self._curves] = -np.inf, np.inf
        numbers.cost[self._curves] = self._unit
        numbers.row_lower[self._rows] = self._intercept


class AcModel:
    """It is built once, and takes the numbers of any of the snapshots."""

    def __init__(self, snapshots: Snapshots, options: Mapping[str, Any]) -> None:
        self.snapshots, self.program = snapshots, Program(options)
        buses = snapshots.network.sizes["bus"]
        self.magnitude, self.angle = self.program.add_variables(2, buses)
        self.active, self.reactive = self.program.add_rows(2, buses)
        self._constants: list[tuple[np.ndarray, np.ndarray]] = []  # parameters, with the values that they always have
        self._add_generators()
        self._add_lines()
        self._add_injections()

    def _add_generators(self) -> None:
        program, generators = self.program, self.snapshots.generators
        self.p, self.q = program.add_variables(2, generators.bus.size)
        program.add_linear(self.active[generators.bus], -1, self.p)
        program.add_linear(self.reactive[generators.bus], -1, self.q)
        reactive = generators.reactive
        self._curves = [
            _CostCurves(program, generators.segments, self.p),
            _CostCurves(program, reactive.segments, self.q),
        ]
        self._capabilities = program.add_rows(reactive.tied.size)
        program.add_linear(self._capabilities, 1, self.q[reactive.tied])
        program.add_linear(self._capabilities, -reactive.slope, self.p[reactive.tied])

    def _add_lines(self) -> None:
        program, lines, network = self.program, self.snapshots.lines, self.snapshots.network
        start, end, steered = lines.start, lines.end, lines.is_steered
        self._line = dict(zip(equations.LINE_PARAMETERS, program.add_parameters(9, start.size), strict=True))
        (series, charging), ratio, side = as_pi(network), network.line_tap_ratio.values, network.line_tap_side.values
        constants = {"r": series.real, "x": series.imag, "g": charging.real, "b": charging.imag}
        constants |= {"ratio0": ratio ** (1 - side), "ratio1": ratio**side}
        constants["leakage"] = upfc.leakage(lines.size * BASE_MVA, lines.max_boost)
        self._constants += [(self._line[name], values) for name, values in constants.items()]

        def rows_where(applies: np.ndarray) -> np.ndarray:
            rows = np.full((2, start.size), -1)
            rows[:, applies] = program.add_rows(2, applies.sum())
            return rows

        self.is_rated = (lines.rating < np.inf).any(axis=0)
        self.ratings, self._upfcs = rows_where(self.is_rated), rows_where(lines.size > 0)
        balances = [self.active[start], self.reactive[start], self.active[end], self.reactive[end]]
        rows = np.array([*balances, *self.ratings, *self._upfcs])
        voltages = np.array([self.magnitude[start], self.magnitude[end], self.angle[start], self.angle[end]])
        parameters, self.settings = np.array(list(self._line.values())), program.add_variables(4, steered.sum())
        self._plain = program.add_elements(
            equations.plain_line, voltages[:, ~steered], parameters[:, ~steered], rows[:6, ~steered]
        )
        variables = np.vstack([voltages[:, steered], self.settings])
        self._steered = program.add_elements(
            equations.steered_line, variables, parameters[:, steered], rows[:, steered]
        )

        self.has_window = np.isfinite(lines.window).any(axis=0)
        self.windows = program.add_rows(self.has_window.sum())
        program.add_linear(self.windows, np.array([[1], [-1]]), voltages[2:, self.has_window])

    def _add_injections(self) -> None:
        """Of shunts, links and shedding."""
        program, buses, links = self.program, self.snapshots.buses, self.snapshots.links
        at = np.flatnonzero(buses.shunt)
        admittance = program.add_parameters(2, at.size)
        self._constants.append((admittance, np.array([buses.shunt.real[at], buses.shunt.imag[at]])))
        program.add_elements(equations.shunt, [self.magnitude[at]], admittance, [self.active[at], self.reactive[at]])
        self.link_p, self._drawn = program.add_variables(links.count), program.add_parameters(1, links.bus.size)
        program.add_elements(equations.scaled, [self.link_p[links.of_port]], self._drawn, [self.active[links.bus]])
        self.shed, self._spared = (
            program.add_variables(buses.of_load.size),
            program.add_parameters(2, buses.of_load.size),
        )
        program.add_elements(
            equations.scaled, [self.shed], self._spared, [self.active[buses.of_load], self.reactive[buses.of_load]]
        )

    def numbers(self, snapshot: int, choices: Choices) -> Numbers:
        numbers = self.program.numbers()
        for parameters, values in self._constants:
            numbers.parameters[parameters] = values
        references, is_live = self.snapshots.islands(choices.is_open)
        is_closed = ~choices.is_open & is_live[self.snapshots.lines.start]
        self._set_units(numbers, snapshot)
        self._set_lines(numbers, snapshot, is_closed, choices.taps)
        self._set_buses(numbers, snapshot, references, is_live, is_closed)
        return numbers

    def _set_units(self, numbers: Numbers, snapshot: int) -> None:
        generators, links, sheddable = (
            self.snapshots.generators,
            self.snapshots.links,
            self.snapshots.buses.sheddable[snapshot],
        )
        for variables, units in ((self.p, generators), (self.link_p, links)):
            numbers.lower[variables], numbers.upper[variables] = units.p_min[snapshot], units.p_max[snapshot]
            numbers.cost[variables], numbers.quadratic[variables] = units.linear[snapshot], units.quadratic[snapshot]
        numbers.lower[self.q], numbers.upper[self.q] = generators.q_min[snapshot], generators.q_max[snapshot]
        reactive = generators.reactive
        is_free = np.isinf(generators.q_max[snapshot] - generators.q_min[snapshot]) & ~reactive.is_priced
        numbers.cost[self.q], numbers.quadratic[self.q] = reactive.linear, reactive.quadratic + SHARING_COST * is_free
        numbers.row_lower[self._capabilities] = reactive.lower[snapshot]
        numbers.row_upper[self._capabilities] = reactive.upper[snapshot]
        for curves in self._curves:
            curves.set(numbers)
        numbers.parameters[self._drawn] = -links.efficiency[snapshot]
        numbers.parameters[self._spared] = -sheddable.real, -sheddable.imag
        numbers.upper[self.shed] = sheddable.real > 0
        numbers.cost[self.shed] = self.snapshots.shedding_price * BASE_MVA * sheddable.real

    def _set_lines(self, numbers: Numbers, snapshot: int, is_closed: np.ndarray, taps: np.ndarray) -> None:
        lines, has_upfc = self.snapshots.lines, self.snapshots.lines.size > 0
        numbers.parameters[self._line["shift"]], numbers.parameters[self._line["closed"]] = (
            lines.shift[snapshot],
            is_closed,
        )
        numbers.row_upper[self.ratings[:, self.is_rated]] = lines.rating[snapshot, self.is_rated] ** 2
        numbers.row_upper[self._upfcs[:, has_upfc]] = lines.size[has_upfc] ** 2, lines.max_boost[has_upfc] ** 2
        window = np.where(is_closed, lines.window, [[-np.inf], [np.inf]])[:, self.has_window]
        numbers.row_lower[self.windows], numbers.row_upper[self.windows] = window
        shift = lines.added_shift(snapshot) + np.deg2rad(np.nan_to_num(taps - lines.ranges["phase_shift"][:, snapshot]))
        boost = np.array([-lines.max_boost, lines.max_boost])
        ranges = np.array([shift, lines.ranges["reactance_change"][:, snapshot], boost, boost])[..., lines.is_steered]
        numbers.lower[self.settings], numbers.upper[self.settings] = ranges[:, 0], ranges[:, 1]

    def _set_buses(
        self, numbers: Numbers, snapshot: int, references: np.ndarray, is_live: np.ndarray, is_closed: np.ndarray
    ) -> None:
        """A balance in which nothing can move, and which holds as it stands, is left out. Ipopt could not use it."""
        buses, lines, snapshots = self.snapshots.buses, self.snapshots.lines, self.snapshots
        is_joined = np.isin(np.arange(is_live.size), [lines.start[is_closed], lines.end[is_closed]])
        nominal = np.where(is_live, np.clip(1, buses.v_min, buses.v_max), 0)
        for end, limit, angle in ((numbers.lower, buses.v_min, -np.inf), (numbers.upper, buses.v_max, np.inf)):
            end[self.magnitude], end[self.angle] = np.where(is_joined, limit, nominal), np.where(is_joined, angle, 0)
            end[self.angle[references]] = buses.angle[references]
        moving = {
            "p": [(snapshots.generators.bus, self.p), (snapshots.links.bus, self.link_p[snapshots.links.of_port])],
            "q": [(snapshots.generators.bus, self.q)],
        }
        injected = buses.injected[snapshot]
        for name, rows, fixed in (("p", self.active, injected.real), ("q", self.reactive, injected.imag * is_live)):
            has_variable = is_joined | (is_live & (buses.shunt != 0))
            for at, variables in (*moving[name], *([(buses.of_load, self.shed)] if name == "p" else [])):
                has_variable[at[(numbers.lower[variables] != 0) | (numbers.upper[variables] != 0)]] = True
            applies = has_variable | (np.abs(fixed) > ROW_TOLERANCE)
            numbers.row_lower[rows[applies]] = numbers.row_upper[rows[applies]] = fixed[applies]

    def flat_start(self, numbers: Numbers) -> Point:
        """Nominal voltages, and every output in the middle of its range."""
        values, lower, upper = np.zeros(numbers.lower.size), numbers.lower, numbers.upper
        is_ranged = np.isfinite(lower) & np.isfinite(upper)
        values[is_ranged] = (lower[is_ranged] + upper[is_ranged]) / 2
        values[self.magnitude], values[self.shed] = 1, 0
        values[self.settings] = 0
        return Point(values.clip(lower, upper))

    def line_powers(self, numbers: Numbers, point: Point) -> np.ndarray:
        """Over (row, line): the rows of `equations.steered_line`."""
        steered = self.snapshots.lines.is_steered
        powers = np.zeros((8, steered.size))
        powers[:6, ~steered] = self._plain.values(point.values, numbers.parameters)
        powers[:, steered] = self._steered.values(point.values, numbers.parameters)
        return powers
