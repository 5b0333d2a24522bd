"""Kirchhoff's laws by PTDFs, with each line limit added only in the snapshots where it matters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from linopy.constraints import ConstraintBase

from gridopt.model.algebra import sum_all_by
from gridopt.model.flowgates import DEFINITION, INTACT, Flowgates, Limits
from gridopt.model.grid_model import GridModel
from gridopt.model.line_limits import LineLimits, covered
from gridopt.model.raw.rows import add_array_rows
from gridopt.model.sources import Sources
from gridopt.network import quantities, topology
from gridopt.network.quantities import by_snapshot
from gridopt.solver.selection import among_lowest
from gridopt.solver.solution import Solution
from gridopt.tolerances import OVERLOAD_TOLERANCE

# Overloads come in families that one row cures, so a round takes only each snapshot's worst: this many, or half as
# many as it has already.
ROWS_PER_ROUND = 10
# Before a MILP, limits that are loaded this much get rows too: that is cheaper than solving it twice.
ANTICIPATED_LOADING = 0.9


@dataclass(frozen=True)
class _LimitRows:
    """Rows sign·flow ≤ limit, with the snapshot and the line of each."""

    constraint: ConstraintBase
    snapshots: np.ndarray
    lines: np.ndarray
    signs: np.ndarray


class TooDenseError(Exception):
    """The rows have passed the number of entries that was allowed."""


class ShiftFactorFlows:
    """Σ injections = Σ demand in each island; flow = PTDF·(injections − demand) + factors·insertions on each line."""

    def __init__(self, model: GridModel, max_entries: float = np.inf) -> None:
        self._model = model
        self._sources = model.wiring.sources = Sources(model)
        self._entries_left = max_entries
        self._limit_rows: list[_LimitRows] = []
        data, wiring = model.data, model.wiring
        lines = data.indexes["line"]
        # A lazy row stands for the tighter of a line's two limits. If the rating varies, that is not known.
        if (has_both := covered(lines, wiring.rating_increases) & quantities.has_angle_limit(data)).any():
            model.flow(lines[has_both])
        self._balance = self._add_balance()
        self._definition: ConstraintBase | None = None
        if model.pools_limits and not wiring.rating_increases:
            wiring.flowgates = Flowgates(model, self._sources)
            wiring.flowgates.monitors.append(self)
        else:
            self._define_tracked_flows()
        self._limits = LineLimits(model)

        rating = by_snapshot(quantities.rating(data))
        lower, upper = map(by_snapshot, quantities.angle_window(data))
        # Over (side, snapshot, line): the limits on +flow and on −flow that have no row yet.
        self._open_limits = np.stack([np.minimum(rating, upper), np.minimum(rating, -lower)])
        self._is_angle_limit = self._open_limits < rating
        self._open_limits[..., wiring.tracked] = np.inf
        wiring.flows = self
        wiring.lazy.append(self)

    def _add_balance(self) -> ConstraintBase:
        model, island = self._model, self._sources.grid.island
        self._supplied = pd.Index(np.unique(island[self._sources.injections.site]), name="island")
        coords = model.coords | {"island": self._supplied}
        islands = [
            each.bus.copy(data=island[topology.bus_positions(model.data, each.bus)]) for each in model.wiring.injections
        ]
        supply = sum_all_by(
            [(each.power, own) for each, own in zip(model.wiring.injections, islands, strict=True)], self._supplied
        )
        demand = self._sources.island_demand()[:, self._supplied].reshape(*model.weight.shape, -1)
        return model.add_constraints(supply == xr.DataArray(demand, coords), name="balance")

    def _define_tracked_flows(self) -> None:
        """factors·terms − flow = −fixed, for the lines whose flow is a variable."""
        model, tracked = self._model, self._model.wiring.tracked
        if not tracked.size:
            return
        snapshots = np.arange(model.weight.size).repeat(tracked.size)
        lines = np.tile(tracked, model.weight.size)
        coefficients, labels = self._flow_terms(snapshots, lines)
        self._spend(int(np.count_nonzero(coefficients)))
        coefficients = np.column_stack([coefficients, -np.ones(lines.size)])
        labels = np.column_stack([labels, model.wiring.flow_labels[..., tracked].ravel()])
        rhs = -self._sources.fixed[snapshots, lines]
        coords = model.coords | {"line": model.data.indexes["line"][tracked]}
        name = model.fresh_name("flow_definition")
        self._definition = add_array_rows(model.linopy, name, coefficients, labels, "=", rhs, coords=coords)

    def _spend(self, entries: int) -> None:
        self._entries_left -= entries
        if self._entries_left < 0:
            raise TooDenseError

    def overloaded(self, snapshots: np.ndarray, flows: np.ndarray) -> Limits:
        upper, lower = self._open_limits[0, snapshots], -self._open_limits[1, snapshots]
        excess = np.maximum(flows - upper, lower - flows)
        lines = np.flatnonzero((excess > OVERLOAD_TOLERANCE).any(axis=0))
        excess = excess[:, lines]
        severity = np.where(excess > OVERLOAD_TOLERANCE, excess / (1 + np.abs(flows[:, lines])), 0)
        assert self._model.wiring.flowgates
        count = max(ROWS_PER_ROUND, self._model.wiring.flowgates.lines.size // 2)
        lines = lines[(among_lowest(-severity, count) & (severity > 0)).any(axis=0)]
        self._spend(lines.size * self._sources.injections.site.size)
        return self._as_flowgates(lines)

    def _as_flowgates(self, lines: np.ndarray) -> Limits:
        upper, lower = self._open_limits[..., lines]
        return Limits(np.full(lines.size, INTACT), lines, np.ones((lines.size, 1)), lines[:, None], -lower, upper)

    def write_out(self, snapshots: np.ndarray, outages: np.ndarray, lines: np.ndarray, signs: np.ndarray) -> None:
        self._entries_left = np.inf
        self._define_tracked_flows()
        self.expect_limits(*(each[outages == INTACT] for each in (snapshots, lines, signs)))

    @cached_property
    def _can_act(self) -> np.ndarray:
        """(snapshot, term): false for what is fixed at 0, like the sun at night."""
        parts = (self._sources.injections, self._sources.insertions)
        return np.hstack([np.any(part.extremes(self._model), axis=0) for part in parts])

    def _flow_terms(self, snapshots: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients and labels of the flow, one row for each (snapshot, line) pair."""
        distinct, which = np.unique(lines, return_inverse=True)
        return self._sources.flow_terms(snapshots, np.hstack(self._sources.factors(distinct))[which])

    def add_violated(self, solution: Solution, cost_tolerance: float, anticipate: bool) -> int:
        assert solution.primal is not None
        if self._model.wiring.open_flowgates:
            self._entries_left = np.inf
            return 0
        flows = self._sources.flows(solution.primal)
        by_side = np.stack([flows, -flows])
        if self._model.wiring.rating_increases:
            by_side -= self._sources.rating_increase(solution.primal)
        excess = by_side - self._open_limits
        violated = excess > OVERLOAD_TOLERANCE
        if violated.any():
            rows_so_far = sum(rows.lines.size for rows in self._limit_rows)
            count = max(ROWS_PER_ROUND, rows_so_far // (2 * len(flows)))
            severity = np.where(violated, excess / (1 + np.abs(by_side)), 0)
            self._add_limits(violated & among_lowest(-severity.max(axis=0), count))
        else:
            if anticipate:
                self._add_limits(by_side >= ANTICIPATED_LOADING * self._open_limits)
            self._entries_left = np.inf  # solutions may follow, and giving up would lose them
        return int(violated.sum())

    def _add_limits(self, chosen: np.ndarray) -> None:
        """sign·flow − increase ≤ limit, for each (side, snapshot, line) that is `chosen`."""
        sides, snapshots, lines = np.nonzero(chosen)
        if not sides.size:
            return
        signs = 1.0 - 2 * sides
        coefficients, labels = self._flow_terms(snapshots, lines)
        coefficients *= self._can_act[snapshots]
        coefficients *= signs[:, None]
        self._spend(int(np.count_nonzero(coefficients)))
        terms = self._sources.less_rating_increase(coefficients, labels, snapshots, lines)
        rhs = self._open_limits[chosen] - signs * self._sources.fixed[snapshots, lines]
        constraint = add_array_rows(self._model.linopy, self._model.fresh_name("line_limit"), *terms, "<=", rhs)
        self._limit_rows.append(_LimitRows(constraint, snapshots, lines, signs))
        self._open_limits[chosen] = np.inf

    def missing_cost(self, solution: Solution) -> float:
        return 0.0

    def flows(self, solution: Solution) -> xr.DataArray:
        assert solution.primal is not None
        return self._model.labelled(self._sources.flows(solution.primal), "line")

    def expect_limits(self, snapshots: np.ndarray, lines: np.ndarray, signs: np.ndarray) -> None:
        if flowgates := self._model.wiring.open_flowgates:
            flowgates.add(self._as_flowgates(np.setdiff1d(lines, self._model.wiring.tracked)))
            return
        chosen = np.zeros(self._open_limits.shape, dtype=bool)
        chosen[(1 - signs) // 2, snapshots, lines] = True
        self._add_limits(chosen & (self._open_limits < np.inf))

    def _with_duals(self, solution: Solution, kind: int = INTACT) -> tuple[np.ndarray, ...]:
        """The snapshots, lines, signs and duals of the limits that have a dual; or those of the pooled definitions."""
        assert solution.duals is not None
        found = [np.zeros((0, 4))]
        for rows in self._limit_rows if kind == INTACT else ():
            duals = solution.flat_dual(rows.constraint)
            found.append(np.column_stack([rows.snapshots, rows.lines, rows.signs, duals])[duals != 0])
        if flowgates := self._model.wiring.flowgates:
            snapshots, outages, *others = flowgates.with_duals(solution)
            found.append(np.column_stack([snapshots, *others])[outages == kind])
        *positions, duals = np.vstack(found).T
        return (*(each.astype(int) for each in positions), duals)

    def binding_limits(self, solution: Solution) -> np.ndarray:
        return np.column_stack(self._with_duals(solution)[:3])

    def _on_lines(self, snapshots: np.ndarray, lines: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Summed over (snapshot, line)."""
        total = np.zeros(self._sources.fixed.shape)
        np.add.at(total, (snapshots, lines), values)
        return total

    def _flow_duals(self, solution: Solution) -> np.ndarray:
        """(snapshot, line): the fall of the objective if that flow alone were 1 MW higher."""
        both = zip(self._with_duals(solution), self._with_duals(solution, DEFINITION), strict=True)
        snapshots, lines, signs, duals = map(np.concatenate, both)
        total = self._on_lines(snapshots, lines, signs * duals)
        if self._definition is not None:
            total[:, self._model.wiring.tracked] += by_snapshot(solution.dual(self._definition))
        return total

    def load_duals(self, solution: Solution) -> xr.DataArray:
        """A load enters its island's balance, and the right-hand side of each line's row by its PTDF."""
        grid = self._sources.grid
        energy = np.full(self._sources.island_demand().shape, np.nan)
        energy[:, self._supplied] = by_snapshot(solution.dual(self._balance))
        congestion = grid.weighted_sum(self._flow_duals(solution))
        return self._model.labelled(energy[:, grid.island] + congestion, "bus")

    def insertion_duals(self, solution: Solution) -> xr.DataArray:
        return self._model.labelled(-self._sources.grid.insertion_sum(self._flow_duals(solution)), "line")

    def limit_duals(self, solution: Solution) -> xr.DataArray:
        snapshots, lines, signs, duals = self._with_duals(solution)
        lazy = self._on_lines(snapshots, lines, duals * ~self._is_angle_limit[(1 - signs) // 2, snapshots, lines])
        return self._model.labelled(lazy, "line") + self._limits.rating_duals(solution)

    def angle_duals(self, solution: Solution) -> xr.DataArray:
        snapshots, lines, signs, duals = self._with_duals(solution)
        lazy = self._on_lines(
            snapshots, lines, signs * duals * self._is_angle_limit[(1 - signs) // 2, snapshots, lines]
        )
        return self._model.labelled(lazy, "line") + self._limits.angle_duals(solution)
