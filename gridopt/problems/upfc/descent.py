"""Linearise the AC flow, take the best step within a trust region, confirm it on AC, and repeat."""

from dataclasses import dataclass, replace

import linopy
import numpy as np

from gridopt.algorithms.trust_region import descend
from gridopt.network.attributes import BASE_MVA
from gridopt.powerflow import newton, upfc
from gridopt.powerflow.ac_flows import loading
from gridopt.powerflow.circuit import PQ, Circuit
from gridopt.powerflow.newton import Jacobian, State
from gridopt.problems.upfc.designs import AcGrid, Designs
from gridopt.problems.upfc.step_model import Step, add_step
from gridopt.solver.live import LiveModel
from gridopt.solver.settings import PLAIN_BRANCHING, Clock, SolverSettings
from gridopt.solver.solution import Effort

# Lines loaded above this, and voltages this near the edge of their band, get rows.
WATCHED_LOADING, WATCHED_VOLTAGE = 0.6, 0.03
# A current's size is held by its projections at these angles (radians) from its present one.
PROJECTIONS = np.array([0, -0.3, 0.3, np.pi])
# Steps aim this far inside each limit, so that what the linearisation misses does not cross it.
STEP_MARGIN = 1e-6
# The trust region, as the current (per unit) that one device may change.
FIRST_RADIUS = 1.5
MAX_NEW_DEVICES = 24
# A step is only a guess, so its MILP need not be solved finely.
STEP_GAP = 5e-3


@dataclass(frozen=True)
class Task:
    """What may change, and what it costs."""

    allowed: np.ndarray  # lines whose device may change; where sizes are fixed, those that have one
    is_full: bool = True
    sizes_are_fixed: bool = False
    congestion_price: float = upfc.CONGESTION_WEIGHT
    bus: np.ndarray | None = None  # of each generator that may be curtailed, at a price of 1 per MW
    available: np.ndarray | None = None


@dataclass(frozen=True)
class Iterate:
    design: Designs
    curtailed: np.ndarray
    circuit: Circuit
    state: State
    merit: float
    congestion: float
    is_feasible: bool  # whether the converters are within their ratings


class Descent:
    def __init__(self, grid: AcGrid, task: Task, settings: SolverSettings, clock: Clock) -> None:
        self._grid, self._task, self._clock = grid, task, clock
        self._settings = settings.with_defaults(PLAIN_BRANCHING)
        self._bus = np.zeros(0, dtype=int) if task.bus is None else task.bus
        self._available = np.zeros(0) if task.available is None else task.available
        self._watched = np.zeros(grid.rating.size, dtype=bool)
        self.history: list[float] = []

    def confirmed(self, design: Designs, curtailed: np.ndarray, near: State) -> Iterate | None:
        grid = self._grid
        circuit = replace(
            grid.circuit, power=grid.circuit.power - np.bincount(self._bus, curtailed, grid.live.size) / BASE_MVA
        )
        if not (state := newton.solve(circuit, ports := grid.ports(design), near)).converged:
            return None
        scores = grid.scored(design, ports, state.logarithm)
        investment = grid.price[design.size].sum()
        merit = self._task.congestion_price * (scores.objective - investment) / upfc.CONGESTION_WEIGHT + curtailed.sum()
        merit += investment * (not self._task.sizes_are_fixed)
        return Iterate(
            design, curtailed, circuit, state, float(merit), float(scores.congestion), bool(scores.within_ratings)
        )

    def run(self, start: Iterate, steps: int, gap: float, label: str = "") -> Iterate:
        """The best point of at most `steps`. `history` then has its merit after each."""
        best, self.history = descend(
            self._step, start, FIRST_RADIUS, max_steps=steps, gap=gap, clock=self._clock, label=label
        )
        return best

    def _step(self, now: Iterate, radius: float) -> tuple[float, Iterate | None] | None:
        """The merit that the linearisation promises, and what comes of its step."""
        try:
            lines, step = self._linearised(now, radius)
        except RuntimeError:  # the state is at the edge of collapse
            return None
        if not (step.now.size and step.value.size):
            return None
        model = linopy.Model()
        add_step(model, step)
        live = LiveModel(model, self._settings, self._clock)
        if not (solution := live.solve({}, live.integers, gap=STEP_GAP, effort=Effort.SOLUTION)).found:
            return None
        controls = live.within_bounds("controls", solution)
        in_phase, quadrature, sizes = controls[: 3 * lines.size].reshape(3, -1)
        size, source = now.design.size.copy(), now.design.source
        size[lines], source[lines] = sizes.round(), in_phase + 1j * quadrature
        design = Designs(
            size, np.minimum(np.abs(source), self._grid.r_max(size)), np.angle(source, deg=True) % 360 * (size > 0)
        )
        constant = (
            0
            if self._task.sizes_are_fixed
            else self._grid.price[now.design.size].sum() - step.price[: 3 * lines.size] @ step.now[: 3 * lines.size]
        )
        design = design if self._task.is_full else self._grid.of_sizes(size)
        return solution.objective + constant, self.confirmed(design, controls[3 * lines.size :], now.state)

    def _own_effects(self, now: Iterate) -> np.ndarray:
        """(control, port, line): how each line's currents follow its own device, at fixed voltages."""
        grid, design, voltage = self._grid, now.design, now.state.voltage
        at_top = design.size == upfc.MAX_SIZE
        resized = design.size + np.where(at_top, -1, 1)
        tiny, leakage = 1e-6, grid.leakage[np.arange(resized.size), design.size]
        other = grid.ports(replace(design, size=resized) if self._task.is_full else grid.of_sizes(resized))
        changed = [*(now.circuit.two_ports(design.source + tiny * way, leakage) for way in (1, 1j)), other]
        currents = np.array([now.circuit.currents(ports, voltage) for ports in changed])
        steps = np.array([np.full(resized.size, tiny)] * 2 + [resized - design.size])
        return (currents - now.circuit.currents(grid.ports(design), voltage)) / steps[:, None]

    def _linearised(self, now: Iterate, radius: float) -> tuple[np.ndarray, Step]:
        grid, task, circuit, voltage = self._grid, self._task, now.circuit, now.state.voltage
        lines, ports = np.flatnonzero(task.allowed), grid.ports(now.design)
        own, currents = self._own_effects(now), circuit.currents(ports, voltage)
        drawn = np.zeros((3, lines.size, voltage.size), dtype=complex)
        for port in (0, 1):
            drawn[:, np.arange(lines.size), circuit.at_port[port, lines]] = circuit.powers(own, voltage)[:, port, lines]
        curtailed = (np.arange(voltage.size) == self._bus[:, None]) / BASE_MVA
        moved = -Jacobian(circuit, ports, voltage).step(np.vstack([drawn.reshape(-1, voltage.size), curtailed]))

        self._watched |= (loading(currents, grid.rating) > WATCHED_LOADING) | (now.design.size > 0)
        seen, shifted = np.flatnonzero(self._watched), moved * voltage
        slopes = (
            ports.of_start[:, seen] * shifted[:, None, circuit.start[seen]]
            + ports.of_end[:, seen] * shifted[:, None, circuit.end[seen]]
        )
        slopes[: 3 * lines.size] += (own[:, None][..., seen] * (lines[:, None, None] == seen)).reshape(
            3 * lines.size, 3, seen.size
        )
        blocks = [
            self._current_rows(currents[:, seen], slopes, seen),
            self._voltage_rows(now, moved),
            self._converter_rows(now, currents[:, seen], slopes, seen, lines),
        ]
        value, slope, owner, price = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
        _, first, group = np.unique(owner, return_index=True, return_inverse=True)

        worst = np.lexsort((value, group))[np.cumsum(np.bincount(group)) - 1]
        pull = -(price[worst] * (value[worst] > -1e-3)) @ slope[worst]
        pull = pull[: 3 * lines.size].reshape(3, -1)
        kept = self._promising(now, lines, pull)
        columns = np.concatenate([np.tile(kept, 3), np.ones(self._bus.size, dtype=bool)])
        lines, design = lines[kept], now.design
        source, size = design.source[lines], design.size[lines]
        present = np.concatenate([source.real, source.imag, size, now.curtailed])
        lower, upper = self._trust_region(now, lines, radius)
        marginal = np.gradient(grid.price)[size] * (not task.sizes_are_fixed) + 1e-7  # where sizes are free, the least
        angle = np.where(design.r[lines] > 0, np.angle(source), np.arctan2(pull[1, kept], pull[0, kept]))
        prices = np.concatenate([np.zeros(2 * lines.size), marginal, np.ones(self._bus.size)])
        slope = np.where(np.abs(slope) > 1e-9, slope, 0)[:, columns]
        return lines, Step(
            present,
            lower,
            upper,
            prices,
            value + STEP_MARGIN,
            slope,
            group,
            price[first],
            grid.max_r[lines],
            angle if task.is_full else None,
        )

    def _current_rows(self, currents: np.ndarray, slopes: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, ...]:
        """Values, slopes, owners and prices: a watched line's worse end from several sides, its other from one."""
        rated, worse = np.flatnonzero(np.isfinite(self._grid.rating[seen])), np.abs(currents[:2]).argmax(axis=0)
        line = np.tile(rated, PROJECTIONS.size + 1)
        port = np.where(np.arange(line.size) < rated.size, 1 - worse[line], worse[line])
        turn = np.exp(-1j * (np.angle(currents[port, line]) + np.repeat(np.append(0, PROJECTIONS), rated.size)))
        turn /= self._grid.rating[seen[line]].clip(min=1e-5)
        return (
            (currents[port, line] * turn).real - 1,
            (slopes[:, port, line] * turn).real.T,
            seen[line],
            np.full(line.size, self._task.congestion_price),
        )

    def _voltage_rows(self, now: Iterate, moved: np.ndarray) -> tuple[np.ndarray, ...]:
        magnitude = np.abs(now.state.voltage)
        beyond = np.abs(magnitude - 1) - upfc.VOLTAGE_BAND
        bus = np.flatnonzero(self._grid.live & (beyond > np.where(now.circuit.kind == PQ, -WATCHED_VOLTAGE, 0)))
        slope = (moved.real * magnitude * np.sign(magnitude - 1))[:, bus].T
        return beyond[bus], slope, -1 - bus, np.full(bus.size, self._task.congestion_price * upfc.VOLTAGE_WEIGHT)

    def _converter_rows(
        self, now: Iterate, currents: np.ndarray, slopes: np.ndarray, seen: np.ndarray, lines: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """(converter's power − size) / present size, for the devices that are in use."""
        used = np.flatnonzero(now.design.r[seen] > 0)
        size, current = now.design.size[seen[used]], currents[2, used]
        scale = np.abs(now.state.voltage[now.circuit.start[seen[used]]]) * BASE_MVA / size
        slope = (slopes[:, 2, used] * np.exp(-1j * np.angle(current)) * scale).real.T
        slope[np.arange(used.size), 2 * lines.size + np.searchsorted(lines, seen[used])] -= 1 / size
        return (
            np.abs(current) * scale - 1,
            slope,
            self._watched.size + seen[used],
            np.full(used.size, self._task.congestion_price),
        )

    def _promising(self, now: Iterate, lines: np.ndarray, pull: np.ndarray) -> np.ndarray:
        """The lines with a device, and those where a new one gains the most over its price, to first order."""
        grid, has_one = self._grid, now.design.size[lines] > 0
        max_change = grid.max_r[lines]
        per_r = np.hypot(pull[0], pull[1]) if self._task.is_full else pull[2] / max_change[:, 1].clip(min=1e-12)
        gain = np.where(has_one, 0, (per_r[:, None] * max_change - grid.price).max(axis=1))
        return has_one | ((gain > 1e-9) & (np.argsort(np.argsort(-gain, kind="stable")) < MAX_NEW_DEVICES))

    def _trust_region(self, now: Iterate, lines: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
        grid, task, source, size = self._grid, self._task, now.design.source[lines], now.design.size[lines]
        max_change = radius * np.abs(now.circuit.series[lines])
        if task.sizes_are_fixed:
            sizes = size, size
        elif task.is_full:
            sizes = 0 * size, 0 * size + upfc.MAX_SIZE
        else:
            near = np.abs(grid.max_r[lines] - now.design.r[lines, None]) <= max_change[:, None]
            sizes = (
                np.minimum(near.argmax(axis=1), size - 1).clip(min=0),
                np.maximum(upfc.MAX_SIZE - near[:, ::-1].argmax(axis=1), size + 1).clip(max=upfc.MAX_SIZE),
            )
        ends = []
        for sign, limit in zip((-1, 1), sizes, strict=True):
            parts = (part + sign * max_change * task.is_full for part in (source.real, source.imag))
            ends.append(
                np.concatenate([*parts, limit, (now.curtailed + sign * radius * BASE_MVA).clip(0, self._available)])
            )
        return ends[0], ends[1]
