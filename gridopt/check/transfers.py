"""Flows in any case of an outage, from the bus angles. It shares no PTDF or LODF with the models."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import splu

from gridopt.check.actions import Changes
from gridopt.network import quantities, topology
from gridopt.network.links import link_injections
from gridopt.network.outages import Outage
from gridopt.network.quantities import by_snapshot

# A singular value below this shows that open lines cut the grid apart.
_SINGULAR = 1e-10
# A line surely notices an outage if its flow changes by this share of a lost line's.
NOTICED = 1e-6
# SuperLU is fastest with about so many right-hand sides at a time.
_AT_ONCE = 32


class Transfers:
    """The intact grid, with each line at its own reactance."""

    def __init__(self, network: xr.Dataset) -> None:
        self.incidence, self.susceptance = topology.incidence(network), quantities.susceptance(network).values
        self._free = np.setdiff1d(np.arange(network.sizes["bus"]), topology.references(topology.islands(network)))
        self._ends = sparse.csr_array(self.incidence[self._free].T)
        self._across = sparse.csr_array(sparse.diags_array(self.susceptance) @ self._ends)
        laplacian = sparse.csc_array(self._ends.T @ self._across)
        self._angles = splu(laplacian, "MMD_AT_PLUS_A", diag_pivot_thresh=0.1) if self._free.size else None

    def _driven(self, injection: np.ndarray) -> np.ndarray:
        flows = np.zeros((len(injection), self.susceptance.size))
        for first in range(0, len(injection) if self._angles else 0, _AT_ONCE):
            assert self._angles
            flows[first : first + _AT_ONCE] = (
                self._across @ self._angles.solve(injection[first : first + _AT_ONCE].T)
            ).T
        return flows

    def flows(self, injection: np.ndarray, inserted: np.ndarray) -> np.ndarray:
        """Over (case, line), from MW over (case, bus) and over (case, line)."""
        return np.asarray(self._driven(injection[:, self._free] - inserted @ self._ends) + inserted)

    def between_ends(self, lines: np.ndarray) -> np.ndarray:
        """(given line, line): the flows for 1 MW sent from one end of each given line to the other."""
        return self._driven(self._ends[lines].toarray())


class Cases:
    """flow = ratio·(b·(θ0 − θ1) + inserted), where the ratio is the share of a line that is left, over 1 + c.

    The angles come from one factorisation, with a small system for the lines whose ratio is not 1. The current law is
    then tested on the flows themselves, which also shows a part of the grid that does not balance.
    """

    def __init__(self, data: xr.Dataset, network: xr.Dataset, grid: Transfers, changes: Mapping[str, Changes]) -> None:
        self._data, self._network, self._grid, self._changes = data, network, grid, changes
        shift = data.phase_shift + quantities.over_snapshots(network, network.line_phase_shift, "line")
        inserted = grid.susceptance * by_snapshot(data.series_voltage - np.deg2rad(shift))
        self._injection = by_snapshot(data.flow) @ grid.incidence.T  # the intact current law is checked elsewhere
        self._plain = grid.flows(self._injection, inserted)
        is_open = by_snapshot(quantities.over_snapshots(data, data.get("switched_off", 0), "line")) != 0
        reactances = by_snapshot(data.reactance_change)
        moved = changes["reactance_change"].sites if "reactance_change" in changes else np.zeros(0, int)
        self._varying = np.union1d(np.flatnonzero(is_open.any(axis=0) | reactances.any(axis=0)), moved)
        self._is_open, self._reactances = is_open[:, self._varying], reactances[:, self._varying]
        self._of_varying = grid.between_ends(self._varying)
        self._generator_buses = topology.bus_positions(network, network.generator_bus)

    def after(
        self, number: int, outage: Outage, lost: np.ndarray, shares: np.ndarray, snapshots: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """In those snapshots: the flows; each one's greatest imbalance; and the lines that notice the loss."""
        injection, plain, reactances = self._changed(number, outage, snapshots)
        is_fixed = ~np.isin(lost, self._varying)
        lines = np.append(self._varying, lost[is_fixed])
        ratio = np.ones((len(plain) if self._varying.size else 1, lines.size))
        if self._varying.size:
            ratio[:, : self._varying.size] = ~self._is_open[snapshots] / (1 + reactances)
        for line, share in zip(lost, shares, strict=True):
            ratio[:, lines == line] *= 1 - share
        of_lost = self._grid.between_ends(lost)
        transfers = np.vstack([self._of_varying, of_lost[is_fixed]])
        extra = _least_norm(
            np.eye(lines.size) + (ratio - 1)[..., None] * transfers[:, lines].T, (ratio - 1) * plain[:, lines]
        )
        flows = plain - extra @ transfers
        flows[:, lines] *= ratio
        imbalance = np.abs(flows @ self._grid.incidence.T - injection).max(axis=1)
        return flows, imbalance, (np.abs(of_lost) > NOTICED).any(axis=0) | bool(outage.generators or outage.links)

    def _lost_injection(self, outage: Outage) -> np.ndarray:
        data, network, lost = self._data, self._network, np.zeros(self._injection.shape)
        parts = [(data.p, network.generator_bus, outage.generators)] if outage.generators else []
        parts += [(*each, outage.links) for each in (link_injections(network, data.link_p) if outage.links else ())]
        for power, buses, names in parts:
            is_lost = buses.get_index(buses.dims[0]).isin(names)
            np.add.at(lost.T, topology.bus_positions(network, buses)[is_lost], by_snapshot(power)[:, is_lost].T)
        return lost

    def _changed(self, number: int, outage: Outage, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """After the action: the injections, the flows with every ratio at 1, and the varying reactances' changes.

        Each snapshot that has an action is among those `chosen`.
        """
        moves = {name: found for name, each in self._changes.items() if (found := each.after(number))[0].size}
        injection, plain, reactances = self._injection[chosen], self._plain[chosen], self._reactances[chosen]
        if "reactance_change" in moves:
            snapshots, lines, values = moves.pop("reactance_change")
            reactances[np.searchsorted(chosen, snapshots), np.searchsorted(self._varying, lines)] += values
        loses_power = bool(outage.generators or outage.links)
        if not (moves or loses_power):
            return injection, plain, reactances
        injected = -self._lost_injection(outage)[chosen] if loses_power else np.zeros(injection.shape)
        inserted, is_changed = np.zeros(plain.shape), np.asarray(injected.any(axis=1))
        for name, (snapshots, sites, values) in moves.items():
            rows = np.searchsorted(chosen, snapshots)
            is_changed[rows] = True
            if name == "redispatch":
                np.add.at(injected, (rows, self._generator_buses[sites]), values)
            else:
                radians = -np.deg2rad(values) if name == "phase_shift" else values
                inserted[rows, sites] += self._grid.susceptance[sites] * radians
        plain[is_changed] += self._grid.flows(injected[is_changed], inserted[is_changed])
        return injection + injected, plain, reactances


def _least_norm(matrices: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Solve each system as far as it can be solved. One matrix may stand for all."""
    if not wanted.size:
        return wanted
    if (np.abs(np.linalg.det(matrices)) > 1e-6).all():
        return np.asarray((np.linalg.inv(matrices) @ wanted[..., None])[..., 0])
    left, values, right = np.linalg.svd(matrices)
    inverse = np.where(values > _SINGULAR, 1 / values.clip(min=_SINGULAR), 0)
    return np.asarray((right.swapaxes(1, 2) @ (inverse[..., None] * (left.swapaxes(1, 2) @ wanted[..., None])))[..., 0])
