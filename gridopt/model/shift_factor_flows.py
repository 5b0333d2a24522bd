"""Kirchhoff's laws by shift factors, with each line limit added only in the snapshots where it matters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from linopy.constraints import ConstraintBase
from scipy import sparse

from gridopt.model.algebra import padded
from gridopt.model.angle_flows import add_angle_limits
from gridopt.model.grid_model import GridModel
from gridopt.model.rows import add_array_rows
from gridopt.model.sources import Sources, flat
from gridopt.network import quantities
from gridopt.solver.solution import Solution

# A flow may pass its limit by this much (MW) before the limit gets a row.
OVERLOAD_TOLERANCE = 1e-6
# Overloads come in families that one row cures, so a round takes only each snapshot's worst: this many, or half as
# many as it has already.
ROWS_PER_ROUND = 10
# Before a MILP, limits this nearly reached get rows too: that is cheaper than solving it twice.
NEARLY_BINDING = 0.9
# Shift factors below this are round-off, and HiGHS would drop them.
NEGLIGIBLE_FACTOR = 1e-9


@dataclass(frozen=True)
class _Rows:
    """Rows `sign·flow ≤ or = …`, one for each (snapshot, line) pair."""

    constraint: ConstraintBase
    snapshots: np.ndarray
    lines: np.ndarray
    signs: np.ndarray | float


class TooDenseError(Exception):
    """The rows have passed the number of entries that was allowed."""


class ShiftFactorFlows:
    def __init__(self, model: GridModel, most_entries: float = np.inf) -> None:
        self._model, self._sources, self._entries_left = model, Sources(model), most_entries
        self._rows: list[_Rows] = []
        self._balance = self._add_balance()
        self._define_tracked_flows()
        add_angle_limits(model, model.wiring.tracked)
        rating, (least, most) = flat(quantities.rating(model.data)), map(flat, quantities.angle_window(model.data))
        # The limits on +flow and on −flow that have no row yet.
        self._open_limits = np.stack([np.minimum(rating, most), np.minimum(rating, -least)])
        self._open_limits[..., model.wiring.tracked] = np.inf
        model.wiring.flows = self
        model.wiring.lazy.append(self)

    def _add_balance(self) -> ConstraintBase:
        """Σ injections = Σ demand, in each island."""
        terms, island = self._sources.injections, self._sources.grid.island
        self._supplied = np.unique(island[terms.site])
        members = np.searchsorted(self._supplied, island[terms.site]), np.arange(terms.site.size)
        coords = self._model.snapshot_coords | {"island": pd.Index(self._supplied, name="island")}
        shape = [index.size for index in coords.values()]
        columns, weights = padded(sparse.csr_array((np.ones(terms.site.size), members)))
        coefficients, labels = (
            terms.coefficients[:, columns] * weights,
            np.where(weights != 0, terms.labels[:, columns], -1),
        )
        supply = coefficients.reshape(*shape, -1), labels.reshape(*shape, -1)
        demand = self._sources.island_demand()[:, self._supplied].reshape(shape)
        return add_array_rows(
            self._model.linopy, self._model.fresh_name("balance"), *supply, "=", demand, coords=coords
        )

    def _define_tracked_flows(self) -> None:
        """factors·terms − flow = −fixed, for the lines whose flow is a variable."""
        tracked, labels = self._model.wiring.tracked, self._model.wiring.flow_labels
        if not tracked.size:
            return
        snapshots, lines = (
            grid.ravel() for grid in np.meshgrid(np.arange(len(self._sources.fixed)), tracked, indexing="ij")
        )
        coords = self._model.snapshot_coords | {"line": self._model.data.indexes["line"][tracked]}
        coefficients, variables = self._terms(snapshots, lines)
        self._spend(coefficients)
        terms = (
            np.column_stack([coefficients, -np.ones(lines.size)]),
            np.column_stack([variables, labels[..., tracked].ravel()]),
        )
        name, fixed = self._model.fresh_name("flow_definition"), self._sources.fixed[snapshots, lines]
        constraint = add_array_rows(self._model.linopy, name, *terms, "=", -fixed, coords=coords)
        self._rows.append(_Rows(constraint, snapshots, lines, 1.0))

    def _spend(self, coefficients: np.ndarray) -> None:
        self._entries_left -= np.count_nonzero(coefficients)
        if self._entries_left < 0:
            raise TooDenseError

    @cached_property
    def _can_act(self) -> np.ndarray:
        """(snapshot, term): false for what is held at 0, like the sun at night."""
        parts = (self._sources.injections, self._sources.insertions)
        return np.hstack([np.any(part.extremes(self._model), axis=0) for part in parts])

    def _terms(self, snapshots: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients and labels of factors·terms, one row for each (snapshot, line) pair."""
        distinct, which = np.unique(lines, return_inverse=True)
        factors = np.hstack(self._sources.factors(distinct))
        factors[np.abs(factors) < NEGLIGIBLE_FACTOR] = 0
        parts = (self._sources.injections, self._sources.insertions)
        coefficients = factors[which] * np.hstack([part.coefficients[snapshots] for part in parts])
        return coefficients, np.hstack([part.labels[snapshots] for part in parts])

    def add_violated(self, solution: Solution, cost_tolerance: float, anticipate: bool) -> int:
        assert solution.primal is not None
        flows = self._sources.flows(solution.primal)
        sided = np.stack([flows, -flows])
        excess = sided - self._open_limits
        violated = excess > OVERLOAD_TOLERANCE
        if violated.any():
            count = max(
                ROWS_PER_ROUND, sum(rows.lines.size for rows in self._rows if np.ndim(rows.signs)) // (2 * len(flows))
            )
            self._add_limits(violated & _among_worst(np.where(violated, excess / (1 + np.abs(sided)), 0), count))
        else:
            if anticipate:
                self._add_limits(sided >= NEARLY_BINDING * self._open_limits)
            self._entries_left = np.inf  # solutions may follow, and giving up would lose them
        return int(violated.sum())

    def _add_limits(self, chosen: np.ndarray) -> None:
        sides, snapshots, lines = np.nonzero(chosen)
        if not sides.size:
            return
        signs, name = 1.0 - 2 * sides, self._model.fresh_name("line_limit")
        coefficients, labels = self._terms(snapshots, lines)
        coefficients *= self._can_act[snapshots]
        self._spend(coefficients)
        room = self._open_limits[chosen] - signs * self._sources.fixed[snapshots, lines]
        constraint = add_array_rows(self._model.linopy, name, signs[:, None] * coefficients, labels, "<=", room)
        self._rows.append(_Rows(constraint, snapshots, lines, signs))
        self._open_limits[chosen] = np.inf

    def missing_cost(self, solution: Solution) -> float:
        return 0.0

    def flows(self, solution: Solution) -> xr.DataArray:
        assert solution.primal is not None
        return self._labelled(self._sources.flows(solution.primal), "line")

    def weights(self, solution: Solution) -> np.ndarray:
        """(snapshot, line): the duals of the lines' rows."""
        weights = np.zeros(self._sources.fixed.shape)
        for rows in self._rows:
            np.add.at(weights, (rows.snapshots, rows.lines), rows.signs * solution.dual(rows.constraint).values.ravel())
        return weights

    def marginal_costs(self, solution: Solution) -> xr.DataArray:
        """A load enters its island's balance, and the right-hand side of each line's row by its shift factor."""
        weights = self.weights(solution)
        energy = np.full(self._sources.island_demand().shape, np.nan)
        energy[:, self._supplied] = flat(solution.dual(self._balance))
        return self._labelled(energy[:, self._sources.grid.island] + self._sources.grid.weighted_sum(weights), "bus")

    def _labelled(self, values: np.ndarray, dim: str) -> xr.DataArray:
        template = self._model.series(0.0, dim)
        return template.copy(data=values.reshape(template.shape))


def _among_worst(severity: np.ndarray, count: int) -> np.ndarray:
    """Over (side, snapshot, line): whether an entry is one of the `count` worst of its snapshot."""
    by_line = severity.max(axis=0)
    if by_line.shape[1] <= count:
        return np.ones(severity.shape, dtype=bool)
    return severity >= np.partition(by_line, -count, axis=1)[:, -count, None]
