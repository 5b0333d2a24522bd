"""The line limits that have bound so far, each kept once for all snapshots. The solver uses them where they bind.

A flowgate is a line, either in the intact grid or after one outage.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gridopt.model.grid_model import GridModel
from gridopt.model.sources import Sources
from gridopt.solver.solution import Solution
from gridopt.tolerances import NEGLIGIBLE_FACTOR

# These stand in for the outage: of a limit in the intact grid, and of the equation that defines a flow variable.
INTACT, DEFINITION = -1, -2


@dataclass(frozen=True)
class Limits:
    """Some flowgates: lower ≤ Σ share·flow ≤ upper, where the flows are those of the intact grid."""

    outages: np.ndarray
    lines: np.ndarray
    shares: np.ndarray  # over (flowgate, slot)
    involved: np.ndarray  # the line of each share
    lower: np.ndarray  # over (snapshot, flowgate)
    upper: np.ndarray


class Monitor(Protocol):
    """Watches the limits of the intact grid, or those after the outages."""

    def overloaded(self, snapshots: np.ndarray, flows: np.ndarray) -> Limits:
        """The flowgates that these flows, over (snapshot, line), overload the most."""

    def write_out(self, snapshots: np.ndarray, outages: np.ndarray, lines: np.ndarray, signs: np.ndarray) -> None:
        """Give rows to those of these limits that it watches. From now on it adds rows itself."""


class Flowgates:
    """The solver's `RowPool`. Its terms are the injections, the insertions, and the flows that are variables."""

    def __init__(self, model: GridModel, sources: Sources, on_growth: Callable[[int], None]) -> None:
        """`on_growth` hears how many flowgates a snapshot has overloaded, and may raise an error."""
        self._model, self._sources, self._on_growth = model, sources, on_growth
        self.monitors: list[Monitor] = []
        self.is_open = True

        tracked = model.wiring.tracked
        flow_labels = model.wiring.flow_labels[..., tracked].reshape(model.weight.size, tracked.size)
        parts = sources.injections, sources.insertions
        self.coefficients = np.hstack([*(part.coefficients for part in parts), np.ones(flow_labels.shape)])
        labels = np.hstack([*(part.labels for part in parts), flow_labels])
        self.labels = np.where(self.coefficients != 0, labels, -1)

        self.outages, self.lines = np.full(tracked.size, DEFINITION), tracked
        self.factors = _without_round_off(np.hstack([*sources.factors(tracked), -np.eye(tracked.size)]))
        self.lower = self.upper = -sources.fixed[:, tracked]

    def snapshot_of_variables(self) -> np.ndarray:
        return self._model.snapshot_of_variables()

    def is_constant(self) -> np.ndarray:
        flags = np.zeros(self._model.label_count, dtype=bool)
        flags[self._model["unity"].labels.values] = True
        return flags

    def add_violated(self, snapshots: np.ndarray, terms: np.ndarray) -> int:
        flows = self._sources.flows_of_terms(snapshots, terms)
        return sum(self.add(monitor.overloaded(snapshots, flows)) for monitor in self.monitors)

    def add(self, limits: Limits) -> int:
        """Counts those that are new."""
        line_count = self._sources.fixed.shape[1]
        is_new = ~np.isin(limits.outages * line_count + limits.lines, self.outages * line_count + self.lines)
        if not is_new.any():
            return 0
        shares, involved = limits.shares[is_new], limits.involved[is_new]
        distinct, which = np.unique(involved, return_inverse=True)
        of_lines = np.hstack(self._sources.factors(distinct))[which.reshape(involved.shape)]
        factors = _without_round_off(np.einsum("gs,gst->gt", shares, of_lines))
        fixed = (shares * self._sources.fixed[:, involved]).sum(axis=-1)

        self.factors = np.vstack([self.factors, np.pad(factors, [(0, 0), (0, self._model.wiring.tracked.size)])])
        self.lower = np.hstack([self.lower, limits.lower[:, is_new] - fixed])
        self.upper = np.hstack([self.upper, limits.upper[:, is_new] - fixed])
        self.outages = np.append(self.outages, limits.outages[is_new])
        self.lines = np.append(self.lines, limits.lines[is_new])
        self._on_growth(self.lines.size)
        return int(is_new.sum())

    def with_duals(self, solution: Solution) -> tuple[np.ndarray, ...]:
        """The snapshot, outage, line, sign and dual of each that binds, as for a row sign·flow ≤ limit."""
        duals = np.zeros((0, 0)) if solution.pool_duals is None else solution.pool_duals
        snapshots, gates = np.nonzero(duals)
        duals = duals[snapshots, gates]
        return snapshots, self.outages[gates], self.lines[gates], np.where(duals < 0, 1, -1), -np.abs(duals)

    def write_out(self, is_needed: np.ndarray) -> None:
        self.is_open = False
        snapshots, gates = (each.repeat(2) for each in np.nonzero(is_needed))
        signs = np.tile([1, -1], snapshots.size // 2)
        for monitor in self.monitors:
            monitor.write_out(snapshots, self.outages[gates], self.lines[gates], signs)


def _without_round_off(factors: np.ndarray) -> np.ndarray:
    return np.where(np.abs(factors) < NEGLIGIBLE_FACTOR, 0, factors)
