"""The numbers of each snapshot, as arrays over (snapshot, member). Power is in per unit, and angles are in radians."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridopt.acopf.generators import Generators
from gridopt.acopf.study import AcStudy
from gridopt.network import quantities, schedules, topology
from gridopt.network.ac_defaults import voltage_limits
from gridopt.network.attributes import BASE_MVA
from gridopt.network.links import ports
from gridopt.network.units import Units

# A line without capacity gets this rating, as no line with a voltage on it carries nothing at all.
LEAST_RATING = 1e-5


class Links:
    """Those that move. Each port gives its bus active power alone."""

    def __init__(self, study: AcStudy) -> None:
        network = study.network if study.links_move else study.network.isel(link=[])
        units, self.count = Units(network, "link"), network.sizes["link"]
        snapshots = study.network.sizes["scenario"] * study.network.sizes["time"]
        self.p_min, self.p_max, self.linear, self.quadratic = np.zeros((4, snapshots, self.count))
        self.of_port, self.bus, self.efficiency = np.zeros(0, int), np.zeros(0, int), np.zeros((snapshots, 0))
        if not self.count:
            return
        wanted = study.flat(units["p_set"], "link")
        ends = (study.flat(end, "link") for end in (units.p_min, units.p_max))
        self.p_min, self.p_max = (np.where(np.isnan(wanted), end, wanted) / BASE_MVA for end in ends)
        self.linear = study.flat(units["marginal_cost"], "link") * BASE_MVA
        self.quadratic = study.flat(units["marginal_cost_quadratic"], "link") * BASE_MVA**2
        found = ports(network)
        self.of_port = np.concatenate([port.links for port in found])
        self.bus = np.concatenate([topology.bus_positions(network, port.bus) for port in found])
        self.efficiency = np.hstack([port.efficiency.values.reshape(snapshots, -1) for port in found])


class Buses:
    def __init__(self, study: AcStudy) -> None:
        network = study.network
        self.v_min, self.v_max = voltage_limits(network)
        self.shunt = schedules.shunt_admittance(network) / BASE_MVA
        held = network.isel(link=[]) if study.links_move else network
        self.injected = schedules.fixed_injections(held).reshape(-1, network.sizes["bus"]) / BASE_MVA
        self.angle = np.deg2rad(network.bus_v_ang_set.values)
        loads = network if study.shedding_price is not None else network.isel(load=[])
        self.of_load = topology.bus_positions(network, loads.load_bus)
        active, reactive = (study.flat(loads[key], "load") / BASE_MVA for key in ("load_p_set", "load_q_set"))
        self.sheddable = (active + 1j * reactive) * (active > 0)
        at_generators = topology.bus_positions(network, network.generator_bus)
        # The bus whose rank is lowest is its island's reference.
        self.rank = np.full(network.sizes["bus"], 2)
        self.rank[at_generators] = 1
        self.rank[at_generators[quantities.slack_generators(network)]] = 0


class Lines:
    def __init__(self, study: AcStudy) -> None:
        network, control = study.network, study.control
        self.start, self.end = topology.line_ends(network)
        self.rating = (study.flat(quantities.rating(network), "line") / BASE_MVA).clip(min=LEAST_RATING)
        self.shift = np.deg2rad(study.flat(network.line_phase_shift, "line"))
        self.window = np.deg2rad([network.line_v_ang_min.values, network.line_v_ang_max.values])
        self.is_open, self.has_switch, self.tap = control("switched_off") != 0, control("has_switch"), control("tap")
        # Each range is over (side, snapshot, line), in the unit of its setting.
        self.ranges = {
            name: np.array([control(f"{name}_{end}") for end in ("min", "max")])
            for name in ("phase_shift", "series_voltage", "reactance_change")
        }
        self.ranges["own_phase_shift"] = np.zeros(self.ranges["phase_shift"].shape)
        if (network.line_phase_shift_min.values < network.line_phase_shift_max.values).any():
            self.ranges["own_phase_shift"] = np.array(
                [study.flat(end, "line") for end in quantities.shift_window(network)]
            )
        self.size, self.max_boost = control("size")[0] / BASE_MVA, control("upfc_r_max")[0]
        self.is_steered = np.any([ends.any(axis=(0, 1)) for ends in self.ranges.values()], axis=0) | (self.size > 0)

    def added_shift(self, snapshot: int) -> np.ndarray:
        """(side, line): the range of all that turns the voltage. A series voltage does so, against a shift."""
        degrees = self.ranges["phase_shift"][:, snapshot] + self.ranges["own_phase_shift"][:, snapshot]
        return np.asarray(np.deg2rad(degrees) - self.ranges["series_voltage"][::-1, snapshot])

    def shared_out(self, snapshot: int, added_shift: np.ndarray, taps: np.ndarray) -> dict[str, np.ndarray]:
        """The settings that add up to that angle. `taps` has the shifters that are fixed, and NaN for the others."""
        left, settings = np.rad2deg(added_shift), {}
        ranges = {name: self.ranges[name][:, snapshot] for name in ("own_phase_shift", "phase_shift", "series_voltage")}
        ranges["phase_shift"] = np.where(np.isnan(taps), ranges["phase_shift"], taps)
        ranges["series_voltage"] = -np.rad2deg(ranges["series_voltage"][::-1])
        nearest_zero = {name: np.clip(0, *ends) for name, ends in ranges.items()}
        left = left - sum(nearest_zero.values())
        for name, ends in ranges.items():
            settings[name] = (nearest_zero[name] + left).clip(*ends)
            left = left - (settings[name] - nearest_zero[name])
        return settings | {"series_voltage": -np.deg2rad(settings["series_voltage"]) + 0.0}


@dataclass(frozen=True)
class Snapshots:
    network: xr.Dataset
    buses: Buses
    lines: Lines
    generators: Generators
    links: Links
    shedding_price: float

    @classmethod
    def of(cls, study: AcStudy) -> "Snapshots":
        return cls(
            study.network, Buses(study), Lines(study), Generators(study), Links(study), study.shedding_price or 0.0
        )

    def islands(self, is_open: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The reference bus of each island; and whether each bus has a generator in its island, and so a voltage."""
        lines, rank = self.lines, self.buses.rank
        island = topology.components(rank.size, lines.start[~is_open], lines.end[~is_open])[1]
        order = np.argsort(rank, kind="stable")
        return order[topology.references(island[order])], np.isin(island, island[self.generators.bus])
