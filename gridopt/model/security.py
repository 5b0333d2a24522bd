"""Flows stay within the emergency ratings after each single outage. A row is added only once it is violated."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from linopy.constraints import ConstraintBase

from gridopt.assets.variable_reactance import ZERO_FLOW
from gridopt.model.corrections import Corrections
from gridopt.model.grid_model import GridModel
from gridopt.model.rows import add_array_rows
from gridopt.model.shift_factor_flows import NEGLIGIBLE_FACTOR, OVERLOAD_TOLERANCE
from gridopt.model.sources import Sources, flat
from gridopt.network.outages import UNNOTICED, Contingencies, emergency_ratings
from gridopt.solver.solution import Solution

# Entries of the line-by-outage factors that are held at one time, and that are kept from round to round.
CHUNK, MOST_KEPT = 2_000_000, 20_000_000
# Before a MILP, limits this nearly reached get rows too.
NEARLY_BINDING = 0.97
MOST_ROWS_PER_ROUND = 40  # in each snapshot


@dataclass(frozen=True)
class _Rows:
    constraint: ConstraintBase
    snapshots: np.ndarray
    outages: np.ndarray
    lines: np.ndarray
    signs: np.ndarray


class Security:
    """After outage o, flow = g + LODF·g(o), where g is the flow of the whole grid with the devices' new settings."""

    def __init__(self, model: GridModel, contingencies: Contingencies) -> None:
        self._model, self._sources = model, Sources(model)
        self._outages = model.data.indexes["line"].get_indexer(contingencies.lines)
        self._labels = pd.Index(contingencies.lines, dtype=object, name="outage")
        self._limits = flat(emergency_ratings(model.data, contingencies.emergency_rating))
        self.corrections = Corrections(model, self._labels, self._limits, contingencies.corrective)
        self._of_devices = self._sources.grid.line_factors(self.corrections.lines)
        self._rows: list[_Rows] = []
        self._kept: dict[int, np.ndarray] = {}
        self._laid: set[tuple[int, ...]] = set()
        model.wiring.lazy.append(self)
        model.wiring.security = self

    def _chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Numbers of outages, and their factors over (outage, line)."""
        size = self._outages.size * self._limits.shape[1]
        for number, chunk in enumerate(np.array_split(np.arange(self._outages.size), 1 + size // CHUNK)):
            factors = self._kept[number] if number in self._kept else self._sources.grid.lodf(self._outages[chunk])
            if size <= MOST_KEPT:
                self._kept[number] = factors
            yield chunk, factors

    def _states(self, solution: Solution) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """A snapshot, numbers of outages, their factors, the flows after each, and whether devices take a new setting.

        They do only where they must, so what this says of a solution does not change as rows are added.
        """
        assert solution.primal is not None
        flows, (resting, corrected) = self._sources.flows(solution.primal), self.corrections.changes(solution)
        for chunk, factors in self._chunks():

            def after(
                whole: np.ndarray, rows: np.ndarray, factors: np.ndarray = factors, chunk: np.ndarray = chunk
            ) -> np.ndarray:
                whole = np.broadcast_to(whole, (rows.size, factors.shape[1]))
                return whole + factors[rows] * whole[np.arange(rows.size), self._outages[chunk[rows]], None]

            for snapshot, flow in enumerate(flows):
                post = after(flow + resting[snapshot] @ self._of_devices, np.arange(chunk.size))
                acts = self.corrections.active[snapshot, chunk] & (
                    np.abs(post) > self._limits[snapshot] + OVERLOAD_TOLERANCE
                ).any(axis=1)
                if (rows := np.flatnonzero(acts)).size:
                    post[rows] = after(flow + corrected[snapshot, chunk[rows]] @ self._of_devices, rows)
                yield snapshot, chunk, factors, post, acts

    def directions(self, solution: Solution) -> dict[str, np.ndarray]:
        """Those of corrective reactances, as the flows show them. An outage that had no rows left its own at random."""
        if "outage_direction" not in self._model:
            return {}
        chosen = solution.value(self._model["outage_direction"]).values.round()
        by_pair = chosen.reshape(*self.corrections.active.shape, -1)
        for snapshot, chunk, _, post, _ in self._states(solution):
            flows = post[:, self.corrections.reactance_lines]
            by_pair[snapshot, chunk] = np.where(np.abs(flows) > ZERO_FLOW, flows > 0, by_pair[snapshot, chunk])
        return {"outage_direction": by_pair.reshape(chosen.shape)}

    def add_violated(self, solution: Solution, cost_tolerance: float, anticipate: bool) -> int:
        """For each line its worst outage, and of those the worst few of each snapshot."""
        worst = np.full((*self._limits.shape, 3), -np.inf)  # the excess, the outage and the sign
        for snapshot, chunk, _, post, _ in self._states(solution):
            excess = np.abs(post) - self._limits[snapshot]
            row, every = excess.argmax(axis=0), np.arange(post.shape[1])
            found = np.column_stack([excess[row, every], chunk[row], np.sign(post[row, every])])
            worst[snapshot] = np.where(found[:, :1] > worst[snapshot, :, :1], found, worst[snapshot])
        violated = worst[..., 0] > OVERLOAD_TOLERANCE
        finite = np.where(np.isfinite(self._limits), self._limits, 0)
        near = anticipate and not violated.any() and not self.corrections.lines.size
        wanted = worst[..., 0] > (NEARLY_BINDING - 1) * finite if near else violated
        severity = np.where(wanted, worst[..., 0] / (1 + finite), -np.inf)
        chosen = wanted & (np.argsort(np.argsort(-severity, axis=1), axis=1) < MOST_ROWS_PER_ROUND)
        snapshots, lines = np.nonzero(chosen)
        entries = {
            tuple(row)
            for row in np.column_stack([snapshots, worst[chosen][:, 1], lines, worst[chosen][:, 2]])
            .astype(int)
            .tolist()
        }
        if new := sorted(entries - self._laid):  # one that has its row is off by the solver's tolerance alone
            self._laid |= entries
            self._add_limits(*np.array(new).T)
        return 0 if near else len(new)

    def _flow_terms(
        self, snapshots: np.ndarray, outages: np.ndarray, lines: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coefficients, labels and constants of the flow on each line after its outage."""
        share, opened = self._shares(outages, lines), self._outages[outages]
        distinct, which = np.unique(np.concatenate([lines, opened]), return_inverse=True)
        factors = np.hstack([*self._sources.factors(distinct), self._of_devices[:, distinct].T])
        factors = factors[which[: lines.size]] + share[:, None] * factors[which[lines.size :]]
        factors[np.abs(factors) < NEGLIGIBLE_FACTOR] = 0
        parts, devices = (
            (self._sources.injections, self._sources.insertions),
            factors.shape[1] - self.corrections.lines.size,
        )
        coefficients, labels = self.corrections.change_terms(snapshots, outages, factors[:, devices:])
        return (
            np.hstack(
                [factors[:, :devices] * np.hstack([part.coefficients[snapshots] for part in parts]), coefficients]
            ),
            np.hstack([*(part.labels[snapshots] for part in parts), labels]),
            self._sources.fixed[snapshots, lines] + share * self._sources.fixed[snapshots, opened],
        )

    def _shares(self, outages: np.ndarray, lines: np.ndarray) -> np.ndarray:
        distinct, which = np.unique(outages, return_inverse=True)
        return self._sources.grid.lodf(self._outages[distinct])[which, lines]

    def _add_limits(self, snapshots: np.ndarray, outages: np.ndarray, lines: np.ndarray, signs: np.ndarray) -> None:
        coefficients, labels, fixed = self._flow_terms(snapshots, outages, lines)
        name = self._model.fresh_name("outage_limit")
        room = self._limits[snapshots, lines] - signs * fixed
        constraint = add_array_rows(self._model.linopy, name, signs[:, None] * coefficients, labels, "<=", room)
        self._rows.append(_Rows(constraint, snapshots, outages, lines, signs))
        if needed := self.corrections.activate(snapshots, outages):
            self._define_flows(*needed)

    def _define_flows(self, snapshots: np.ndarray, outages: np.ndarray, lines: np.ndarray, parts: np.ndarray) -> None:
        """flow = ahead − back, whose labels are the columns of `parts`."""
        coefficients, labels, fixed = self._flow_terms(snapshots, outages, lines)
        terms = np.hstack([coefficients, np.broadcast_to([-1.0, 1.0], parts.shape)]), np.hstack([labels, parts])
        constraint = add_array_rows(self._model.linopy, self._model.fresh_name("outage_flow"), *terms, "=", -fixed)
        self._rows.append(_Rows(constraint, snapshots, outages, lines, np.ones(lines.size)))

    def missing_cost(self, solution: Solution) -> float:
        return 0.0

    def weights(self, solution: Solution) -> dict[tuple[int, int], np.ndarray]:
        """For each (snapshot, outage) that binds: the duals of its rows, as weights on the flows of the whole grid."""
        weights: dict[tuple[int, int], np.ndarray] = {}
        for rows in self._rows:
            duals = rows.signs * solution.dual(rows.constraint).values
            if (binding := np.flatnonzero(duals)).size:
                for row, share in zip(binding, self._shares(rows.outages[binding], rows.lines[binding]), strict=True):
                    own = weights.setdefault(
                        (int(rows.snapshots[row]), int(rows.outages[row])), np.zeros(self._limits.shape[1])
                    )
                    own[rows.lines[row]] += duals[row]
                    own[self._outages[rows.outages[row]]] += share * duals[row]
        return weights

    def marginal_costs(self, solution: Solution) -> np.ndarray:
        """What the outages add to the rise of the objective with each bus's load, over (snapshot, bus)."""
        total = np.zeros(self._limits.shape)
        for (snapshot, _), weights in self.weights(solution).items():
            total[snapshot] += weights
        return self._sources.grid.weighted_sum(total)

    def variables(self, solution: Solution) -> dict[str, xr.DataArray]:
        shape = (len(self._limits), self._outages.size)
        loading, line, acting = np.zeros(shape), np.zeros(shape, dtype="int32"), np.zeros(shape, dtype=bool)
        flows = np.zeros((*shape, self.corrections.lines.size))
        for snapshot, chunk, factors, post, acts in self._states(solution):
            shares = np.abs(post) / self._limits[snapshot].clip(min=1e-3) * (np.abs(factors) > UNNOTICED)
            loading[snapshot, chunk], line[snapshot, chunk] = shares.max(axis=1), shares.argmax(axis=1)
            acting[snapshot, chunk], flows[snapshot, chunk] = acts, post[:, self.corrections.lines]
        coords = self._model.snapshot_coords | {"outage": self._labels}
        sizes = [index.size for index in coords.values()]
        own = {"outage_loading": loading, "outage_worst_line": line}
        return {
            name: xr.DataArray(values.reshape(sizes), coords) for name, values in own.items()
        } | self.corrections.settings(solution, acting, flows)
