"""The line limits that have bound so far, each kept once for all snapshots. The solver uses them where they bind.

A flowgate is a line, either in the intact grid or after one outage.
"""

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
    deviations: np.ndarray | None = None  # over (snapshot, flowgate): what is added to the share in the last slot


class Monitor(Protocol):
    """Watches the limits of the intact grid, or those after the outages."""

    def overloaded(self, snapshots: np.ndarray, flows: np.ndarray) -> Limits:
        """The flowgates that these flows, over (snapshot, line), overload the most."""

    def write_out(self, snapshots: np.ndarray, outages: np.ndarray, lines: np.ndarray, signs: np.ndarray) -> None:
        """Give rows to those of these limits that it watches. From now on it adds rows itself."""


class Flowgates:
    """The solver's `RowPool`. Its terms are the injections, the insertions, and the flows that are variables."""

    def __init__(self, model: GridModel, sources: Sources) -> None:
        self._model, self._sources = model, sources
        self.monitors: list[Monitor] = []
        self.is_open, self.revision = True, 0

        tracked = model.wiring.tracked
        flow_labels = model.wiring.flow_labels[..., tracked].reshape(model.weight.size, tracked.size)
        parts = sources.injections, sources.insertions
        self.coefficients = np.hstack([*(part.coefficients for part in parts), np.ones(flow_labels.shape)])
        labels = np.hstack([*(part.labels for part in parts), flow_labels])
        self.labels = np.where(self.coefficients != 0, labels, -1)

        self.outages, self.lines = np.full(tracked.size, DEFINITION), tracked
        self._factors = _without_round_off(np.hstack([*sources.factors(tracked), -np.eye(tracked.size)]))
        self.lower = self.upper = -sources.fixed[:, tracked]
        # Where LODFs vary, a row has its factors plus those of its lost line, times the deviation in that snapshot.
        self._lost_factors, self._deviations = np.zeros(self._factors.shape), np.zeros(self.lower.shape)
        self._varies = False

    def activity(self, snapshots: np.ndarray, terms: np.ndarray) -> np.ndarray:
        activity = terms @ self._factors.T
        return np.asarray(
            activity + self._deviations[snapshots] * (terms @ self._lost_factors.T) if self._varies else activity
        )

    def priced(self, snapshots: np.ndarray, duals: np.ndarray) -> np.ndarray:
        binding = np.flatnonzero(duals.any(axis=0))
        priced = duals[:, binding] @ self._factors[binding]
        if self._varies:
            priced += (duals * self._deviations[snapshots])[:, binding] @ self._lost_factors[binding]
        return np.asarray(priced)

    def factors(self, snapshots: np.ndarray, rows: np.ndarray, counts: np.ndarray, terms: np.ndarray) -> np.ndarray:
        entries = (rows * self._factors.shape[1]).repeat(counts) + terms
        factors = self._factors.take(entries)
        if self._varies:
            factors += self._deviations[snapshots, rows].repeat(counts) * self._lost_factors.take(entries)
        return factors

    def snapshot_of_variables(self) -> np.ndarray:
        return self._model.snapshot_of_variables()

    def is_constant(self) -> np.ndarray:
        flags = np.zeros(self._model.label_count, dtype=bool)
        flags[self._model["unity"].labels.values] = True
        return flags

    def add_violated(self, snapshots: np.ndarray, terms: np.ndarray) -> None:
        flows = self._sources.flows_of_terms(snapshots, terms)
        for monitor in self.monitors:
            self.add(monitor.overloaded(snapshots, flows))

    def add(self, limits: Limits) -> None:
        """Those of them that are new."""
        line_count = self._sources.fixed.shape[1]
        is_new = ~np.isin(limits.outages * line_count + limits.lines, self.outages * line_count + self.lines)
        if not is_new.any():
            return
        shares, involved = limits.shares[is_new], limits.involved[is_new]
        distinct, which = np.unique(involved, return_inverse=True)
        no_flow_variables = np.zeros((distinct.size, self._model.wiring.tracked.size))
        of_lines = np.hstack([*self._sources.factors(distinct), no_flow_variables])[which.reshape(involved.shape)]
        self._factors = np.vstack([self._factors, _without_round_off(np.einsum("gs,gst->gt", shares, of_lines))])
        self._lost_factors = np.vstack([self._lost_factors, _without_round_off(of_lines[:, -1])])
        self.outages = np.append(self.outages, limits.outages[is_new])
        self.lines = np.append(self.lines, limits.lines[is_new])
        lower, upper, deviations = (values[:, is_new] for values in self._by_snapshot(limits))
        self.lower, self.upper = np.hstack([self.lower, lower]), np.hstack([self.upper, upper])
        self._deviations = np.hstack([self._deviations, deviations])
        self._varies |= bool(deviations.any())

    def revise(self, chosen: np.ndarray, limits: Limits) -> None:
        """Give the `chosen` flowgates other limits and deviations."""
        self.lower, self.upper = self.lower.copy(), self.upper.copy()
        self.lower[:, chosen], self.upper[:, chosen], self._deviations[:, chosen] = self._by_snapshot(limits)
        self._varies = bool(self._deviations.any())
        self.revision += 1

    def _by_snapshot(self, limits: Limits) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The bounds on what the terms add to each flow; and the deviations."""
        fixed = self._sources.fixed[:, limits.involved]
        deviations = np.zeros(limits.lower.shape) if limits.deviations is None else limits.deviations
        without_terms = (limits.shares * fixed).sum(axis=-1) + deviations * fixed[..., -1]
        return limits.lower - without_terms, limits.upper - without_terms, deviations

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
