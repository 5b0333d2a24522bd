"""Every contingency is worked out anew in bus angles, from the stored injections, settings and corrective actions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import splu

from gridopt.check.actions import Changes, checked_actions
from gridopt.check.grid import SETTINGS
from gridopt.check.report import Findings
from gridopt.network import quantities, topology
from gridopt.network.links import link_injections
from gridopt.network.outages import BINDING, Outage, emergency_ratings, outages_of
from gridopt.network.quantities import SNAPSHOT

# A singular value below this shows that open lines cut the grid apart.
_SINGULAR = 1e-10
# A line surely notices an outage if its flow changes by this many MW, and by this share of a lost line's.
_CHANGED, _NOTICED = 1e-2, 1e-6


def check_outages(
    data: xr.Dataset,
    network: xr.Dataset,
    study: Mapping[str, Any],
    ranges: Mapping[str, np.ndarray],
    findings: Findings,
) -> None:
    studied = {outage.name: outage for outage in outages_of(network, study["contingencies"])}
    if not studied:
        return
    if "outage_loading" not in data or sorted(data.outage.values) != sorted(studied):
        findings.fail("completeness", "the outages differ from the study's")
        return
    over = (*SNAPSHOT, "outage")
    shapes = {
        "outage_loading": over,
        "outage_worst_line": over,
        "outage_binding": over[2:],
        "outage_studied": ("line",),
    }
    shapes |= {f"outage_{name}": (*over, "device_line") for name in SETTINGS if f"outage_{name}" in data}
    if odd := [name for name, dims in shapes.items() if name not in data or data[name].dims != dims]:
        findings.fail("completeness", f"there is no variable {odd[0]}({', '.join(shapes[odd[0]])})")
        return
    outages = [studied[name] for name in data.outage.values]
    if (changes := checked_actions(data, network, study, outages, ranges, findings)) is None:
        return
    grid, limits = _Grid(data, network, changes), _flat(emergency_ratings(network, study.get("emergency_rating", 1.0)))
    stated, rows = _flat(data.outage_loading), np.arange(len(limits))
    worst = _flat(data.outage_worst_line).clip(0, limits.shape[1] - 1).astype(int)
    overload, imbalance, misstated = np.zeros((3, *stated.shape))
    inverse, intact = 1 / limits.clip(min=1e-3), _flat(data.flow)
    for number, outage in enumerate(outages):
        flows, imbalance[:, number], notices = grid.after(number, outage)
        struck, shares = outage.lost_shares(network)
        # What is left of a line has that share of its rating too.
        flows[:, struck] /= np.where(shares < 1, 1 - shares, 1)
        if flows.size:
            size, own = np.abs(flows), (rows, worst[:, number])
            overload[:, number] = (size - limits).max(axis=1)
            higher = (size * inverse).max(axis=1, where=notices & (np.abs(flows - intact) > _CHANGED), initial=0)
            apart = np.abs(size[own] * inverse[own] - stated[:, number]) * (stated[:, number] != 0)
            misstated[:, number] = np.maximum(apart, higher - stated[:, number])

    def by_case(values: np.ndarray) -> xr.DataArray:
        return data.outage_loading.copy(data=values.reshape(data.outage_loading.shape))

    findings.require("rating after an outage", by_case(overload))
    findings.require("balance after an outage", by_case(imbalance))
    findings.require("loading after an outage", by_case(misstated), "", 1e-3)
    findings.forbid("list of outages", data.outage_binding != (data.outage_loading >= BINDING).sum(SNAPSHOT))
    struck_lines = [line for outage in outages for line in outage.struck_lines]
    findings.forbid("list of outages", data.outage_studied != data.line.isin(struck_lines))


def _flat(values: xr.DataArray) -> np.ndarray:
    return values.values.reshape(values.shape[0] * values.shape[1], -1 if values.shape[2] else 0)


class _Grid:
    """flow = ratio·(b·(θ0 − θ1) + inserted), where the ratio is the share of a line that is left, over 1 + c.

    The angles come from one factorisation, with a small system for the lines whose ratio is not 1. The current law is
    then tested on the flows themselves, which also shows a part of the grid that does not balance.
    """

    def __init__(self, data: xr.Dataset, network: xr.Dataset, changes: Mapping[str, Changes]) -> None:
        self._data, self._network, self._changes = data, network, changes
        self._incidence, self._susceptance = topology.incidence(network), quantities.susceptance(network).values
        self._ends = topology.line_ends(network)
        self._free = np.setdiff1d(np.arange(network.sizes["bus"]), topology.references(topology.islands(network)))
        self._across = sparse.csr_array(sparse.diags_array(self._susceptance) @ self._incidence[self._free].T)
        self._angles = splu(sparse.csc_array(self._incidence[self._free] @ self._across)) if self._free.size else None
        shift = data.phase_shift + quantities.over_snapshots(network, network.line_phase_shift, "line")
        inserted = self._susceptance * _flat(data.series_voltage - np.deg2rad(shift))
        self._injection = _flat(data.flow) @ self._incidence.T  # the intact current law is checked elsewhere
        self._plain = self._flows(self._injection, inserted)
        is_open = _flat(quantities.over_snapshots(data, data.get("switched_off", 0), "line")) != 0
        self._is_open, self._reactances = is_open, _flat(data.reactance_change)
        moved = changes["reactance_change"].sites if "reactance_change" in changes else np.zeros(0, int)
        self._varying = np.union1d(np.flatnonzero(is_open.any(axis=0) | self._reactances.any(axis=0)), moved)
        self._of_varying = self._transfers(self._varying)
        self._generator_buses = topology.bus_positions(network, network.generator_bus)

    def _flows(self, injection: np.ndarray, inserted: np.ndarray) -> np.ndarray:
        """With every ratio at 1."""
        if self._angles is None or not inserted.size:
            return inserted
        angles = self._angles.solve((injection - inserted @ self._incidence.T).T[self._free])
        return np.asarray((self._across @ angles).T + inserted)

    def _transfers(self, lines: np.ndarray) -> np.ndarray:
        """(given line, line): the flows for 1 MW sent from one end of each given line to the other."""
        ends = np.zeros((lines.size, self._incidence.shape[0]))
        for sign, buses in zip((1, -1), self._ends, strict=True):
            ends[np.arange(lines.size), buses[lines]] += sign
        return self._flows(ends, np.zeros((lines.size, self._susceptance.size)))

    def _lost_injection(self, outage: Outage) -> np.ndarray:
        data, network, lost = self._data, self._network, np.zeros(self._injection.shape)
        parts = [(data.p, network.generator_bus, outage.generators)] if outage.generators else []
        parts += [(*each, outage.links) for each in (link_injections(network, data.link_p) if outage.links else ())]
        for power, buses, names in parts:
            is_lost = buses.get_index(buses.dims[0]).isin(names)
            np.add.at(lost.T, topology.bus_positions(network, buses)[is_lost], _flat(power)[:, is_lost].T)
        return lost

    def after(self, number: int, outage: Outage) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The flows over (snapshot, line); each snapshot's greatest imbalance; and the lines that notice the loss."""
        lost, shares = outage.lost_shares(self._network)
        injection, plain, reactances = self._changed(number, outage)
        is_fixed = ~np.isin(lost, self._varying)
        lines = np.append(self._varying, lost[is_fixed])
        ratio = np.ones((len(plain) if self._varying.size else 1, lines.size))
        if self._varying.size:
            ratio[:, : self._varying.size] = ~self._is_open[:, self._varying] / (1 + reactances)
        for line, share in zip(lost, shares, strict=True):
            ratio[:, lines == line] *= 1 - share
        of_lost = self._transfers(lost)
        transfers = np.vstack([self._of_varying, of_lost[is_fixed]])
        extra = _least_norm(
            np.eye(lines.size) + (ratio - 1)[..., None] * transfers[:, lines].T, (ratio - 1) * plain[:, lines]
        )
        flows = plain - extra @ transfers
        flows[:, lines] *= ratio
        imbalance = np.abs(flows @ self._incidence.T - injection).max(axis=1)
        return flows, imbalance, (np.abs(of_lost) > _NOTICED).any(axis=0) | bool(outage.generators or outage.links)

    def _changed(self, number: int, outage: Outage) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """After the action: the injections, the flows with every ratio at 1, and the varying reactances' changes."""
        moves = {name: found for name, each in self._changes.items() if (found := each.after(number))[0].size}
        reactances = self._reactances[:, self._varying]
        if "reactance_change" in moves:
            snapshots, lines, values = moves.pop("reactance_change")
            reactances[snapshots, np.searchsorted(self._varying, lines)] += values
        if not (moves or outage.generators or outage.links):
            return self._injection, self._plain, reactances
        injected, inserted = -self._lost_injection(outage), np.zeros(self._plain.shape)
        is_changed = np.asarray(injected.any(axis=1))
        for name, (snapshots, sites, values) in moves.items():
            is_changed[snapshots] = True
            if name == "redispatch":
                np.add.at(injected, (snapshots, self._generator_buses[sites]), values)
            else:
                radians = -np.deg2rad(values) if name == "phase_shift" else values
                inserted[snapshots, sites] += self._susceptance[sites] * radians
        plain = self._plain.copy()
        plain[is_changed] += self._flows(injected[is_changed], inserted[is_changed])
        return self._injection + injected, plain, reactances


def _least_norm(matrices: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Solve each system as far as it can be solved. One matrix may stand for all."""
    if not wanted.size:
        return wanted
    if (np.abs(np.linalg.det(matrices)) > 1e-6).all():
        return np.asarray((np.linalg.inv(matrices) @ wanted[..., None])[..., 0])
    left, values, right = np.linalg.svd(matrices)
    inverse = np.where(values > _SINGULAR, 1 / values.clip(min=_SINGULAR), 0)
    return np.asarray((right.swapaxes(1, 2) @ (inverse[..., None] * (left.swapaxes(1, 2) @ wanted[..., None])))[..., 0])
