"""Solves a network's snapshots, with reactive limits if asked, and reads their quantities off."""

import logging
from collections.abc import Callable

import numpy as np
import xarray as xr

from gridopt.errors import NoSolutionError, listing
from gridopt.network import topology
from gridopt.network.attributes import BASE_MVA
from gridopt.network.quantities import SNAPSHOT, moment_name, over_snapshots
from gridopt.powerflow.circuit import DEAD, PQ, PV, SLACK, Circuit, Circuits, TwoPorts
from gridopt.powerflow.newton import State, solve

logger = logging.getLogger(__name__)

# A reactive limit may be passed by this much (MVAr).
REACTIVE_TOLERANCE = 1e-6
# A bus that has gone back to holding its voltage this often stays at its limit, or it could swing for ever.
MAX_RELEASES = 3
# No tap changer reaches this ratio, and only a vector group turns by this many degrees.
ODD_RATIO, ODD_SHIFT = 1.5, 30
_DIMS = dict.fromkeys(("v_mag", "v_ang"), "bus") | dict.fromkeys(("p", "q"), "generator")

Readings = dict[str, np.ndarray]


def require_convergence(circuits: Circuits, snapshot: int, state: State) -> State:
    if state.converged:
        return state
    data, moment = circuits.data, moment_name(circuits.data, snapshot)
    if state.has_collapsed:
        lowest = np.abs(state.voltage).argmin()
        raise NoSolutionError(
            f'The AC power flow has no solution at {moment}: it ends at bus "{data.bus.values[lowest]}" with '
            f"{abs(state.voltage[lowest]):.2g} pu, which is a collapse of the voltage. {_likely_cause(data)}"
        )
    worst = np.abs(state.mismatch).argmax()
    short = state.mismatch[worst] * BASE_MVA
    raise NoSolutionError(
        f"The AC power flow does not converge at {moment}. At best it is {short.real:,.3g} MW and "
        f'{short.imag:,.3g} MVAr short at bus "{data.bus.values[worst]}", whose voltage is '
        f"{abs(state.voltage[worst]):.2f} pu. {_likely_cause(data)}"
    )


def _likely_cause(data: xr.Dataset) -> str:
    ratio = data.line_tap_ratio.values
    if (odd := np.flatnonzero((ratio > ODD_RATIO) | (ratio < 1 / ODD_RATIO))).size:
        return (
            f"The likely cause is transformer {listing(data.line.values[odd])}, with a ratio of {ratio[odd[0]]:.3g} "
            "times that of its buses' voltages. Check whether its two sides are swapped, and its rated voltages."
        )
    turned = np.abs(over_snapshots(data, data.line_phase_shift, "line").values).max(axis=(0, 1)) >= ODD_SHIFT
    if (turned := turned & (topology.series_groups(data) > 0)).any():
        return (
            f"One likely cause is the phase shift of transformer {listing(data.line.values[turned])}, which lies in a "
            "loop: the shifts around each loop must nearly cancel. Another is more load than the grid can carry."
        )
    return (
        "The grid may be unable to carry that. Check the set points (MW, not kW), the impedances and the voltage "
        "control near that bus."
    )


def solved(circuits: Circuits, snapshot: int, ports: TwoPorts, near: State | None, reactive_limits: bool) -> State:
    """A PV bus whose generators pass their limits gives what they can, until its voltage passes the set point."""
    circuit, data = circuits[snapshot], circuits.data
    state = require_convergence(circuits, snapshot, solve(circuit, ports, near))
    if not reactive_limits:
        return state
    holds = circuits.roles(snapshot) == PV
    q_min, q_max = (
        np.bincount(circuits.at_bus[holds], data[f"generator_q_{end}"].values[holds], circuit.kind.size)
        for end in ("min", "max")
    )
    side, releases = np.zeros((2, circuit.kind.size))  # the side is 1 at q_max, and −1 at q_min
    while True:
        given = (circuit.drawn(ports, state.voltage) - circuit.power).imag * BASE_MVA
        excess = given - given.clip(q_min, q_max)
        beyond = (circuit.kind == PV) & (side == 0) & (np.abs(excess) > REACTIVE_TOLERANCE)
        released = (side * (np.abs(state.voltage) - np.abs(circuit.voltage)) > 1e-9) & (releases < MAX_RELEASES)
        if not (beyond | released).any():
            return state
        side, releases = np.where(beyond, np.sign(excess), side * ~released), releases + released
        power = circuit.power + 1j * (np.select([side > 0, side < 0], [q_max, q_min]) / BASE_MVA)
        limited = circuit.with_kind(np.where(side != 0, PQ, circuit.kind), power)
        state = require_convergence(circuits, snapshot, solve(limited, ports, state))


def loading(currents: np.ndarray, rating: np.ndarray) -> np.ndarray:
    """By the current at the worse end. A line without capacity counts as one of 1 kVA."""
    return np.abs(currents[..., :2, :]).max(axis=-2) / rating.clip(min=1e-5)


def readings(circuits: Circuits, snapshot: int, circuit: Circuit, ports: TwoPorts, state: State) -> Readings:
    voltage, live = state.voltage * (circuit.kind != DEAD), np.where(circuit.kind == DEAD, np.nan, 1)
    currents = circuit.currents(ports, voltage)
    powers = circuit.powers(currents, voltage) * BASE_MVA
    output = _outputs(circuits, snapshot, (circuit.drawn(ports, voltage) - circuit.power) * BASE_MVA)
    return {
        "v_mag": np.abs(voltage) * live,
        "v_ang": np.angle(voltage, deg=True) * live,
        "p": output.real,
        "q": output.imag,
        "flow": powers[0].real,
        "reactive_flow": powers[0].imag,
        "losses": powers[0].real + powers[1].real,
        "loading": loading(currents, circuits.rating[snapshot]),
        "converter_power": np.abs(powers[2]),
    }


def _outputs(circuits: Circuits, snapshot: int, missing: np.ndarray) -> np.ndarray:
    """Generators that hold one bus share what it lacks: alike, or at the same point of their reactive ranges."""
    roles, at, data = circuits.roles(snapshot), circuits.at_bus, circuits.data

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(at, values, missing.size)[at]

    holds, q_min, q_max = roles != PQ, data.generator_q_min.values, data.generator_q_max.values
    ranged = holds & (total(holds & ~(np.isfinite(q_min) & np.isfinite(q_max))) == 0)
    floor = np.where(ranged, q_min, 0)
    span = np.where(ranged, q_max, 0) - floor
    span = np.where(total(span) > 0, span, holds)
    reactive = floor + (missing.imag[at] - total(floor)) * span / total(span).clip(min=1e-300)
    # Where a range has no end, the others stop at their limits and leave it the rest.
    while (outside := holds & ~ranged & (reactive != reactive.clip(q_min, q_max))).any():
        rest = total(np.where(outside, reactive - reactive.clip(q_min, q_max), 0))
        takes = holds & ~outside & np.where(rest > 0, reactive < q_max, reactive > q_min)
        if not (outside := outside & (total(takes) > 0)).any():
            break
        reactive = np.where(outside, reactive.clip(q_min, q_max), reactive + takes * rest / total(takes).clip(min=1))
    return (
        circuits.output(snapshot)
        + missing.real[at] * (roles == SLACK) / total(roles == SLACK).clip(min=1)
        + 1j * reactive
    )


def as_dataset(data: xr.Dataset, rows: list[Readings]) -> xr.Dataset:
    shape = (data.sizes["scenario"], data.sizes["time"], -1)
    variables = {
        name: (
            (*SNAPSHOT, _DIMS.get(name, "line")),
            np.array([row[name] for row in rows]).reshape(*shape[:2], rows[0][name].size),
        )
        for name in rows[0]
    }
    return xr.Dataset(variables, {dim: data[dim] for dim in (*SNAPSHOT, "bus", "generator", "line")})


def power_flows(
    circuits: Circuits, reactive_limits: bool = False, ports_of: Callable[[Circuit], TwoPorts] = Circuit.two_ports
) -> xr.Dataset:
    """Every snapshot, each from the one before."""
    rows, state = [], None
    for snapshot in range(circuits.count):
        if snapshot % 100 == 0:
            logger.info(
                "AC power flow: snapshot %d of %d",
                snapshot + 1,
                circuits.count,
                extra={"progress": (snapshot, circuits.count)},
            )
        ports = ports_of(circuit := circuits[snapshot])
        state = solved(circuits, snapshot, ports, state, reactive_limits)
        rows.append(readings(circuits, snapshot, circuit, ports, state))
    return as_dataset(circuits.data, rows)
