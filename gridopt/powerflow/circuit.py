"""One snapshot of a network as a circuit, in per unit."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from gridopt.errors import InputError, listing
from gridopt.network import quantities, schedules, topology
from gridopt.network.attributes import BASE_MVA
from gridopt.network.two_ports import as_pi

logger = logging.getLogger(__name__)

PQ, PV, SLACK, DEAD = range(4)
OPEN_LINE = 1e30j  # an impedance that carries nothing


@dataclass(frozen=True)
class TwoPorts:
    """Each array is over (..., port, line), and is to be applied to the voltages at bus0 and at bus1.

    Ports 0 and 1 give the currents that enter a line at its ends. Port 2 gives the current that, times the voltage at
    bus0, is the power of a UPFC's series converter; the active part of that is drawn from bus0 too.
    """

    of_start: np.ndarray
    of_end: np.ndarray

    def __getitem__(self, which: int | np.ndarray) -> "TwoPorts":
        return TwoPorts(self.of_start[which], self.of_end[which])


@dataclass(frozen=True)
class Circuit:
    start: np.ndarray
    end: np.ndarray
    series: np.ndarray
    charging: np.ndarray
    ratio0: np.ndarray  # complex, with the phase shift
    ratio1: np.ndarray
    shunt: np.ndarray
    kind: np.ndarray  # by bus
    power: np.ndarray  # injected at each bus, where the kind leaves it given
    voltage: np.ndarray  # held where the kind says so; elsewhere a guess

    @cached_property
    def _plain(self) -> tuple[np.ndarray, ...]:
        one, other = 1 / self.ratio0, 1 / self.ratio1
        return np.abs(one) ** 2, one.conj() * other, one * other, other**2, self.charging / 2

    def two_ports(self, source: np.ndarray | complex = 0j, reactance: np.ndarray | float = 0.0) -> TwoPorts:
        """With a series `source` of that share of the voltage at bus0, behind `reactance`; both over (..., line)."""
        first, across, back, second, half = self._plain
        y = 1 / (self.series + 1j * reactance)
        boosted, converter = y * (1 + source), np.conj(source)
        of_start, of_end = np.empty((2, *boosted.shape[:-1], 3, self.start.size), dtype=complex)
        of_start[..., 0, :], of_end[..., 0, :] = (boosted + half) * first, -y * across
        of_start[..., 1, :], of_end[..., 1, :] = -boosted * back, (y + half) * second
        of_start[..., 2, :], of_end[..., 2, :] = converter * boosted * first, converter * of_end[..., 0, :]
        return TwoPorts(of_start, of_end)

    def currents(self, ports: TwoPorts, voltage: np.ndarray) -> np.ndarray:
        """Over (..., port, line)."""
        return ports.of_start * voltage[..., None, self.start] + ports.of_end * voltage[..., None, self.end]

    def powers(self, currents: np.ndarray, voltage: np.ndarray) -> np.ndarray:
        """Over (..., port, line): what bus0 gives the line and its UPFC, what bus1 gives, and the converter's power."""
        powers = voltage[..., self.at_port] * currents.conj()
        powers[..., 0, :].real += powers[..., 2, :].real
        return powers

    @cached_property
    def at_port(self) -> np.ndarray:
        return np.stack([self.start, self.end, self.start])

    def drawn(self, ports: TwoPorts, voltage: np.ndarray) -> np.ndarray:
        """What lines and shunts draw from each bus, over (..., bus)."""
        powers = self.powers(self.currents(ports, voltage), voltage)
        total = voltage * (voltage * self.shunt).conj()
        offsets = np.arange(0, total.size, self.kind.size)[:, None, None]
        np.add.at(total.reshape(-1), (self.at_port[:2] + offsets).ravel(), powers[..., :2, :].ravel())
        return total

    def with_kind(self, kind: np.ndarray, power: np.ndarray) -> "Circuit":
        return replace(self, kind=kind, power=power)


class Circuits:
    """The circuits of a network's snapshots, which are numbered through all scenarios.

    `operation` may hold `committed`, `switched_off`, `reactance_change`, `phase_shift` and `series_voltage`.
    """

    def __init__(self, data: xr.Dataset, operation: xr.Dataset | None = None) -> None:
        def flat(values: xr.DataArray | float, dim: str) -> np.ndarray:
            return quantities.over_snapshots(data, values, dim).values.reshape(self.count, data.sizes[dim])

        if (is_dc := quantities.on_dc_grid(data)).any():
            raise InputError(
                f"Line {listing(data.line.values[is_dc])} joins buses whose carrier is not AC, and an AC power flow "
                'has no equations for it. If they are AC buses, set their carrier to "AC"; or else use a link.'
            )
        self.data, self.count = data, data.sizes["scenario"] * data.sizes["time"]
        given = xr.Dataset() if operation is None else operation
        self._running = flat(given.get("committed", 1), "generator") > 0
        self._change = flat(given.get("reactance_change", 0.0), "line")
        # A series voltage in quadrature turns the bus voltage, as a phase shift the other way does.
        self._shift = np.deg2rad(flat(data.line_phase_shift + given.get("phase_shift", 0.0), "line"))
        self._shift = self._shift - flat(given.get("series_voltage", 0.0), "line")
        self._open = flat(given.get("switched_off", 0), "line") > 0
        self._output = schedules.generator_set_points(data).reshape(self.count, -1) * self._running
        self._fixed = schedules.fixed_injections(data).reshape(self.count, -1)
        self._voltage = flat(data.bus_v_mag_pu_set, "bus") * np.exp(1j * np.deg2rad(data.bus_v_ang_set.values))
        self.rating = flat(quantities.rating(data), "line") / BASE_MVA
        self.at_bus, self._island = topology.bus_positions(data, data.generator_bus), topology.islands(data)
        (start, end), (series, charging) = topology.line_ends(data), as_pi(data)
        ratio, side = data.line_tap_ratio.values, data.line_tap_side.values
        shunt = schedules.shunt_admittance(data) / BASE_MVA
        self._lines = Circuit(start, end, series, charging, ratio ** (1 - side), ratio**side, shunt, *[np.zeros(0)] * 3)
        self._roles: dict[bytes, np.ndarray] = {}
        self._unbalanced: set[int] = set()

    def roles(self, snapshot: int) -> np.ndarray:
        """PQ, PV or SLACK for each generator. One that is off holds nothing, unless its island has no other."""
        running = self._running[snapshot]
        if running.tobytes() not in self._roles:
            holds = np.where(running & (self.data.generator_control.values != "PQ"), PV, PQ)
            self._roles[running.tobytes()] = np.where(quantities.slack_generators(self.data, running), SLACK, holds)
        return self._roles[running.tobytes()]

    def output(self, snapshot: int) -> np.ndarray:
        """The generators' set points in MVA, with no reactive power where that is to be found."""
        return np.where(self.roles(snapshot) == PQ, self._output[snapshot], self._output[snapshot].real)

    def __getitem__(self, snapshot: int) -> Circuit:
        kind, power, lines = np.full(self._island.size, PQ), self._fixed[snapshot].copy(), self._lines
        np.maximum.at(kind, self.at_bus, self.roles(snapshot))
        np.add.at(power, self.at_bus, self.output(snapshot))
        unfed = ~np.isin(self._island, self._island[self.at_bus])
        kind[unfed] = DEAD
        for island in np.unique(self._island[unfed & (power != 0)]):
            members = np.flatnonzero(self._island == island)
            if members.size > 1:
                raise InputError(
                    f"The island of bus {listing(self.data.bus.values[members])} has no generator to hold its voltage. "
                    'Add one with control = "Slack".'
                )
            if abs(power[members[0]].real) > 1e-3 and island not in self._unbalanced:
                self._unbalanced.add(island)
                logger.warning(
                    'Bus "%s" has no line and no generator, so its balance of %.4g MW is left out.',
                    self.data.bus.values[members[0]],
                    power[members[0]].real,
                )
        return replace(
            lines,
            series=np.where(
                self._open[snapshot], OPEN_LINE, lines.series + 1j * lines.series.imag * self._change[snapshot]
            ),
            charging=lines.charging * ~self._open[snapshot],
            ratio0=lines.ratio0 * np.exp(1j * self._shift[snapshot]),
            kind=kind,
            power=power / BASE_MVA,
            voltage=self._voltage[snapshot],
        )
