"""Generators that move after an outage, at no cost."""

from dataclasses import dataclass

import linopy
import numpy as np
import xarray as xr
from scipy import sparse

from gridopt.model.commitment import finite_range, in_service
from gridopt.model.grid_model import GridModel
from gridopt.model.raw.rows import add_array_rows, add_matrix_rows
from gridopt.model.raw.terms import terms_of
from gridopt.model.state import AfterOutages
from gridopt.network import topology
from gridopt.network.outages import Contingencies, redispatch_limits, redispatch_shares
from gridopt.network.quantities import SNAPSHOT, by_snapshot
from gridopt.network.units import Units
from gridopt.solver.solution import Solution

SIGNS = (-1, 1)  # down and up, in the order of the first axis of margins and rooms
# A generator without room gets this weight in its pool, so that the pool's change can always be shared out.
_LEAST_WEIGHT = 1e-12


@dataclass(frozen=True)
class _Margin:
    """The MW from each output to its limit on one side, over (snapshot, generator). Without a limit they are inf."""

    coefficients: np.ndarray
    labels: np.ndarray
    constants: np.ndarray

    @classmethod
    def of(cls, margin: linopy.LinearExpression, is_finite: xr.DataArray) -> "_Margin":
        terms, is_limited = terms_of(margin), by_snapshot(is_finite)
        coefficients, labels = (part.reshape(*is_limited.shape, -1) for part in (terms.coefficients, terms.labels))
        return cls(coefficients, labels, np.where(is_limited, terms.constants.reshape(is_limited.shape), np.inf))

    def value(self, primal: np.ndarray) -> np.ndarray:
        return np.asarray(self.constants + (self.coefficients * primal[self.labels]).sum(axis=-1))


class Redispatch:
    """|change| ≤ share·p_nom and p_min·on ≤ p + change ≤ p_max·on, for each generator that can move and is not lost.

    A case in the model has one change for each pool, which is all those generators at one bus. Its limit is
    Σ min(share·p_nom, margin). At first a pool has only the tangent of that sum at the solution that brought it in.
    """

    def __init__(self, model: GridModel, contingencies: Contingencies) -> None:
        self._model, data, units = model, model.data, Units(model.data)
        limit = redispatch_limits(data, contingencies.redispatch) if contingencies.redispatches else model.series(0.0)
        limit = limit.where(units.p_max > units.p_min, 0)
        self.generators = np.flatnonzero(limit.any(SNAPSHOT))
        self.buses = topology.bus_positions(data, data.generator_bus)[self.generators]
        own = {"generator": self.generators}
        self._limit, names = by_snapshot(limit.isel(own)), data.indexes["generator"][self.generators]
        self.is_lost = np.zeros((len(contingencies.outages), names.size), dtype=bool)  # over (outage, generator)
        for is_lost, outage in zip(self.is_lost, contingencies.outages, strict=True):
            if outage.generators:
                is_lost[:] = names.isin(outage.generators)
        self._margins: list[_Margin] = []
        self.pool_buses, self._pool = np.unique(self.buses, return_inverse=True)
        entries = np.ones(names.size), (np.arange(names.size), self._pool)
        self._members = sparse.csr_array(entries, shape=(names.size, self.pool_buses.size))
        self.starts_from_tangents = "committed" not in model  # each round of rows would cost a commitment another MILP
        self._near: dict[tuple[int, int], np.ndarray] = {}  # by snapshot and outage: whose margins its tangents hold
        self._is_exact: dict[tuple[int, int], np.ndarray] = {}  # and the sides of its pools that have their exact limit
        if not names.size:
            return
        ends = units.p_min, units.p_max
        running = finite_range(units) if "committed" in model else ends
        for sign, end, useful in zip(SIGNS, ends, running, strict=True):
            is_finite = abs(end) < np.inf
            output = useful.where(units["committable"], end).where(is_finite, 0) * in_service(model, units)
            margin = sign * (output - model["p"])
            if model.capacities:
                share = redispatch_shares(data, contingencies.redispatch)
                margin, is_finite = model.capacities.with_margins(sign, margin, is_finite, share)
            self._margins.append(_Margin.of(margin.isel(own), is_finite.isel(own)))

    def room(self, solution: Solution) -> np.ndarray:
        """The MW that each can go down and up, over (side, snapshot, generator)."""
        assert solution.primal is not None
        rooms = [margin.value(solution.primal).clip(0, self._limit) for margin in self._margins]
        return np.array(rooms or [self._limit, self._limit])

    def _limits(self, snapshots: np.ndarray, outages: np.ndarray) -> np.ndarray:
        return np.where(self.is_lost[outages], 0, self._limit[snapshots])

    def add_to(self, state: AfterOutages, snapshots: np.ndarray, outages: np.ndarray) -> np.ndarray:
        """The labels of each pool's change, in the cases of `state`."""
        limit = self._limits(snapshots, outages) @ self._members
        limit = xr.DataArray(limit, state.coords | {"pool": np.arange(self.pool_buses.size)})
        changes = state.add_setting(-limit, limit, name="redispatch").labels.values
        if not self.starts_from_tangents:
            self._add_exact(snapshots, outages, changes, np.ones((2, *changes.shape), dtype=bool))
        return changes

    def tighten(self, snapshots: np.ndarray, outages: np.ndarray, changes: np.ndarray, room: np.ndarray) -> int:
        """Limit the pools of these cases, which the solution with this `room` violates. Counts those that gain rows."""
        if not (self.starts_from_tangents and changes.size):
            return 0
        is_near = room[:, snapshots] < self._limits(snapshots, outages)
        is_first, has_changed = np.zeros(snapshots.size, dtype=bool), np.zeros((2, *changes.shape), dtype=bool)
        for row, case in enumerate(zip(snapshots.tolist(), outages.tolist(), strict=True)):
            is_first[row] = case not in self._near
            sides, members = np.nonzero(self._near.setdefault(case, is_near[:, row]) != is_near[:, row])
            has_changed[sides, row, self._pool[members]] = True
            is_exact = self._is_exact.setdefault(case, np.zeros((2, self.pool_buses.size), dtype=bool))
            has_changed[:, row] = has_changed[:, row].any(axis=0) & ~is_exact
            is_exact |= has_changed[:, row]
        self._add_tangents(snapshots[is_first], outages[is_first], changes[is_first], is_near[:, is_first])
        self._add_exact(snapshots, outages, changes, has_changed)
        return int(is_first.sum() + has_changed.any(axis=(0, 2)).sum())

    def _add_tangents(self, snapshots: np.ndarray, outages: np.ndarray, changes: np.ndarray, near: np.ndarray) -> None:
        """±change ≤ Σ margin of the generators that are near their limit + Σ share·p_nom of the others"""
        for sign, margin, is_near in zip(SIGNS, self._margins, near, strict=True):
            cases, members = np.nonzero(is_near)
            most = np.where(is_near, margin.constants[snapshots], self._limits(snapshots, outages)) @ self._members
            terms = (part[snapshots[cases], members] for part in (margin.coefficients, margin.labels))
            self._add_pool_rows(sign, changes, np.where(is_near @ self._members, most, np.inf), cases, members, *terms)

    def _add_exact(self, snapshots: np.ndarray, outages: np.ndarray, changes: np.ndarray, chosen: np.ndarray) -> None:
        """±change ≤ Σ room, where room ≤ share·p_nom and room ≤ margin. `chosen` is over (side, case, pool)."""
        model, limit = self._model, self._limits(snapshots, outages)
        for sign, margin, is_chosen in zip(SIGNS, self._margins, chosen, strict=True):
            cases, members = np.nonzero(is_chosen[:, self._pool] & (limit > 0))
            if cases.size:
                upper = xr.DataArray(limit[cases, members], {"member": np.arange(cases.size)})
                room = model.linopy.add_variables(0, upper, name=model.fresh_name("outage_room")).labels.values[:, None]
                own, ones = (snapshots[cases], members), np.ones(room.shape)
                terms = np.hstack([ones, -margin.coefficients[own]]), np.hstack([room, margin.labels[own]])
                rhs = margin.constants[own]
                add_array_rows(model.linopy, model.fresh_name("outage_margin"), *terms, "<=", rhs, rhs < np.inf)
                self._add_pool_rows(sign, changes, np.where(is_chosen, 0, np.inf), cases, members, ones, room)

    def _add_pool_rows(
        self,
        sign: int,
        changes: np.ndarray,
        rhs: np.ndarray,
        cases: np.ndarray,
        members: np.ndarray,
        coefficients: np.ndarray,
        labels: np.ndarray,
    ) -> None:
        """sign·change − Σ terms ≤ rhs, over (case, pool). Each row of terms belongs to one member in one case."""
        if not cases.size:
            return
        is_used = coefficients != 0
        rows = (cases * self.pool_buses.size + self._pool[members]).repeat(is_used.sum(axis=1))
        places = np.append(np.arange(changes.size), rows), np.append(changes, labels[is_used])
        matrix = sparse.csr_array((np.append(np.full(changes.size, sign), -coefficients[is_used]), places))
        name = self._model.fresh_name("outage_pool")
        add_matrix_rows(self._model.linopy, name, matrix, "<=", rhs.ravel(), rhs.ravel() < np.inf)

    def shared_out(self, changes: np.ndarray, room: np.ndarray, outages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each generator's part of its pool's change, by its room; and the most MW by which a pool passes its room."""
        is_there = ~self.is_lost[outages]
        weights = (np.where(changes[:, self._pool] < 0, *room) + _LEAST_WEIGHT) * is_there
        totals = weights @ self._members
        parts = weights * (changes / totals.clip(min=_LEAST_WEIGHT))[:, self._pool]
        return parts, (np.abs(changes) - totals).max(axis=1, initial=0)
