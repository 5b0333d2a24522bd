"""Flows stay within the emergency ratings after each single outage. A row is added only once it is violated."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from linopy.constraints import ConstraintBase

from gridopt.model.grid_model import GridModel
from gridopt.model.outage_state import OutageState
from gridopt.model.raw.rows import add_array_rows
from gridopt.model.raw.terms import Coords, Terms
from gridopt.model.sources import Sources, flat
from gridopt.network.outages import UNNOTICED, Contingencies, emergency_factors, emergency_ratings
from gridopt.solver.solution import Solution
from gridopt.tolerances import NEGLIGIBLE_FACTOR, OVERLOAD_TOLERANCE

# Entries of the LODF matrix that are computed at one time, and that are kept from round to round.
LODF_CHUNK, MAX_KEPT_LODF = 2_000_000, 20_000_000
# Before a MILP, limits that are loaded this much after an outage get rows too.
ANTICIPATED_OUTAGE_LOADING = 0.97
MAX_ROWS_PER_ROUND = 40  # in each snapshot
# From this many snapshots it is faster to go through the critical lines than through the snapshots.
MANY_SNAPSHOTS = 24


@dataclass(frozen=True)
class _OutageRows:
    """Rows on sign·flow after an outage, with the snapshot, the outage and the line of each."""

    constraint: ConstraintBase
    snapshots: np.ndarray
    outages: np.ndarray
    lines: np.ndarray
    signs: np.ndarray
    are_limits: bool  # the others define the flow of a device


@dataclass(frozen=True)
class _AfterOutages:
    """One snapshot after some of the outages. Arrays are over (outage, line)."""

    snapshot: int
    outages: np.ndarray
    lodf: np.ndarray
    flows: np.ndarray
    limits: np.ndarray  # by line
    acts: np.ndarray  # by outage: whether the devices take new settings


class Security:
    """After outage o, flow = g + LODF·g(o), where g is the flow of the intact grid with the devices' new settings."""

    def __init__(self, model: GridModel, contingencies: Contingencies) -> None:
        self._model = model
        self._sources = Sources(model)
        self._names = pd.Index(contingencies.lines, dtype=object, name="outage")
        self._lost_lines = model.data.indexes["line"].get_indexer(contingencies.lines)
        rating = emergency_ratings(model.data, contingencies.emergency_rating)
        self._limits = flat(rating)
        factor = emergency_factors(model.data, contingencies.emergency_rating)
        self._increase_factor = flat(factor)
        max_rating = rating + factor * model.max_rating_increase
        self.state = OutageState(model, self._names, max_rating, contingencies.corrective)
        self._device_factors = self._sources.grid.line_factors(self.state.lines)
        self._rows: list[_OutageRows] = []
        self._uses_flow_variables = False
        self._kept_lodf: dict[int, np.ndarray] = {}
        self._limited: set[tuple[int, ...]] = set()  # the (snapshot, outage, line, sign) that have a row
        model.wiring.lazy.append(self)
        model.wiring.security = self

    def _lodf_chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Numbers of outages, and their LODFs over (outage, line)."""
        size = self._names.size * self._limits.shape[1]
        for number, outages in enumerate(np.array_split(np.arange(self._names.size), 1 + size // LODF_CHUNK)):
            lodf = self._kept_lodf.get(number)
            if lodf is None:
                lodf = self._sources.grid.lodf(self._lost_lines[outages])
            if size <= MAX_KEPT_LODF:
                self._kept_lodf[number] = lodf
            yield outages, lodf

    def _before_outages(self, solution: Solution) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(snapshot, line): the intact flows; those with the devices at rest; and the emergency ratings."""
        assert solution.primal is not None
        intact = self._sources.flows(solution.primal)
        limits = self._limits + self._increase_factor * self._sources.rating_increase(solution.primal)
        return intact, intact + self.state.changes(solution)[0] @ self._device_factors, limits

    def _critical_lines(self, solution: Solution) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
        """Where no device acts: each line that some outages may load highly, with those outages.

        The overloads and the flows follow, over (snapshot, outage).
        """
        _, resting, limits = self._before_outages(solution)
        peak = np.abs(resting).max(axis=0)
        room = (ANTICIPATED_OUTAGE_LOADING * limits - np.abs(resting)).min(axis=0)
        for outages, lodf in self._lodf_chunks():
            lost = self._lost_lines[outages]
            is_critical = np.abs(lodf) * peak[lost, None] >= room
            for line in np.flatnonzero(is_critical.any(axis=0)).tolist():
                own = is_critical[:, line]
                flows = resting[:, line, None] + resting[:, lost[own]] * lodf[own, line]
                yield line, outages[own], np.abs(flows) - limits[:, line, None], flows

    def _after_outages(self, solution: Solution) -> Iterator[_AfterOutages]:
        """Devices act only where they must, so what this says of a solution does not change as rows are added."""
        intact, resting, limits = self._before_outages(solution)
        corrected = self.state.changes(solution)[1]
        for outages, lodf in self._lodf_chunks():
            lost = self._lost_lines[outages]
            for snapshot, flow in enumerate(resting):
                flows = flow + lodf * flow[lost, None]
                acts = self.state.active[snapshot, outages]
                if acts.any():
                    acts = acts & (np.abs(flows) > limits[snapshot] + OVERLOAD_TOLERANCE).any(axis=1)
                    steered = intact[snapshot] + corrected[snapshot, outages[acts]] @ self._device_factors
                    flows[acts] = steered + lodf[acts] * steered[np.arange(len(steered)), lost[acts], None]
                yield _AfterOutages(snapshot, outages, lodf, flows, limits[snapshot], acts)

    def add_violated(self, solution: Solution, cost_tolerance: float, anticipate: bool) -> int:
        """For each line its worst outage, and of those the worst few of each snapshot."""
        excess, outage, sign = self._worst_outages(solution)
        violated = excess > OVERLOAD_TOLERANCE
        finite_limits = np.where(np.isfinite(self._limits), self._limits, 0)
        anticipates = anticipate and not violated.any() and not self.state.lines.size
        wanted = excess > (ANTICIPATED_OUTAGE_LOADING - 1) * finite_limits if anticipates else violated
        severity = np.where(wanted, excess / (1 + finite_limits), -np.inf)
        rank = np.argsort(np.argsort(-severity, axis=1), axis=1)
        chosen = wanted & (rank < MAX_ROWS_PER_ROUND)
        snapshots, lines = np.nonzero(chosen)
        entries = set(map(tuple, np.column_stack([snapshots, outage[chosen], lines, sign[chosen]]).tolist()))
        count = self._add_missing(entries)  # one that has its row is off by the solver's tolerance alone
        return 0 if anticipates else count

    def _add_missing(self, entries: set[tuple[int, ...]]) -> int:
        if new := sorted(entries - self._limited):
            self._limited |= entries
            self._add_limits(*np.array(new).T)
        return len(new)

    def expect_limits(self, snapshots: np.ndarray, outages: np.ndarray, lines: np.ndarray, signs: np.ndarray) -> None:
        """Add these limits now, as they are likely to bind."""
        self._add_missing(set(map(tuple, np.column_stack([snapshots, outages, lines, signs]).tolist())))

    def binding_limits(self, solution: Solution) -> np.ndarray:
        """The snapshot, the outage, the line and the sign of each limit that has a dual, side by side."""
        found = [np.zeros((0, 4), dtype=int)]
        for rows in (rows for rows in self._rows if rows.are_limits):
            binds = solution.flat_dual(rows.constraint) != 0
            found.append(np.column_stack([rows.snapshots, rows.outages, rows.lines, rows.signs])[binds])
        return np.vstack(found)

    def _worst_outages(self, solution: Solution) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(snapshot, line): the greatest overload in MW, the outage that causes it, and the sign of that flow.

        A line that stays well within its limit may be left at −inf.
        """
        excess = np.full(self._limits.shape, -np.inf)
        outage, sign = np.zeros(excess.shape, dtype=int), np.zeros(excess.shape, dtype=int)
        if len(excess) >= MANY_SNAPSHOTS and not self.state.active.any():
            for line, outages, overloads, flows in self._critical_lines(solution):
                worst = np.arange(len(flows)), overloads.argmax(axis=1)
                is_worse = overloads[worst] > excess[:, line]
                excess[is_worse, line] = overloads[worst][is_worse]
                outage[is_worse, line] = outages[worst[1][is_worse]]
                sign[is_worse, line] = np.sign(flows[worst][is_worse])
            return excess, outage, sign
        every_line = np.arange(self._model.data.sizes["line"])
        for after in self._after_outages(solution):
            worst = np.abs(after.flows).argmax(axis=0)
            flow = after.flows[worst, every_line]
            overload = np.abs(flow) - after.limits
            is_worse = overload > excess[after.snapshot]
            excess[after.snapshot, is_worse] = overload[is_worse]
            outage[after.snapshot, is_worse] = after.outages[worst[is_worse]]
            sign[after.snapshot, is_worse] = np.sign(flow[is_worse])
        return excess, outage, sign

    def add_all(self) -> None:
        """Write out the limit of every line after every outage, for a solver that adds no rows itself.

        Every flow must be a variable. The rows are then short, and the duals of the buses' balances are the prices.
        """
        self._uses_flow_variables = True
        rated = np.flatnonzero(np.isfinite(self._limits).any(axis=0))
        sizes = (len(self._limits), self._names.size, rated.size)
        snapshots, outages, positions = np.indices(sizes).reshape(3, -1)
        coords = self.state.coords | {"line": self._model.data.indexes["line"][rated]}
        for sign in (1, -1) if rated.size else ():
            self._add_limits(snapshots, outages, rated[positions], np.full(snapshots.size, sign), coords)

    def _add_limits(
        self,
        snapshots: np.ndarray,
        outages: np.ndarray,
        lines: np.ndarray,
        signs: np.ndarray,
        coords: Coords | None = None,
    ) -> None:
        """sign·flow − increase ≤ emergency rating"""
        coefficients, labels, fixed = self._flow_terms(snapshots, outages, lines)
        coefficients *= signs[:, None]
        factor = self._increase_factor[snapshots, lines, None]
        terms = self._sources.less_rating_increase(coefficients, labels, snapshots, lines, factor)
        rhs = self._limits[snapshots, lines] - signs * fixed
        name = self._model.fresh_name("outage_limit")
        constraint = add_array_rows(self._model.linopy, name, *terms, "<=", rhs, np.isfinite(rhs), coords)
        self._rows.append(_OutageRows(constraint, snapshots, outages, lines, signs, are_limits=True))
        for needed in self.state.activate(snapshots, outages):
            self._define_flows(*needed)

    def _define_flows(self, snapshots: np.ndarray, outages: np.ndarray, defined: Terms) -> None:
        """flow − defined = 0, where `defined` is over (case, line), and each case has a snapshot and an outage."""
        own_lines = self._model.data.indexes["line"].get_indexer(defined.coords["line"])
        lines = np.tile(own_lines, snapshots.size)
        snapshots, outages = snapshots.repeat(own_lines.size), outages.repeat(own_lines.size)
        coefficients, labels, fixed = self._flow_terms(snapshots, outages, lines)
        own_coefficients, own_labels = (part.reshape(lines.size, -1) for part in defined.arrays())
        terms = np.hstack([coefficients, -own_coefficients]), np.hstack([labels, own_labels])
        rhs = defined.constants().ravel() - fixed
        constraint = add_array_rows(self._model.linopy, self._model.fresh_name("outage_flow"), *terms, "=", rhs)
        self._rows.append(_OutageRows(constraint, snapshots, outages, lines, np.ones(lines.size), are_limits=False))

    def _flow_terms(
        self, snapshots: np.ndarray, outages: np.ndarray, lines: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coefficients, labels and constants of the flow on each line after its outage."""
        lodf, lost = self._lodf(outages, lines), self._lost_lines[outages]
        device_factors = (self._device_factors[:, lines] + lodf * self._device_factors[:, lost]).T
        device_factors[np.abs(device_factors) < NEGLIGIBLE_FACTOR] = 0
        change_coefficients, change_labels = self.state.change_terms(snapshots, outages, device_factors)
        if self._uses_flow_variables:
            flows = self._model.wiring.flow_labels.reshape(self._limits.shape)
            coefficients = np.column_stack([np.ones(lines.size), np.where(np.abs(lodf) < NEGLIGIBLE_FACTOR, 0, lodf)])
            labels = np.column_stack([flows[snapshots, lines], flows[snapshots, lost]])
            fixed = np.zeros(lines.size)
        else:
            distinct, which = np.unique(np.concatenate([lines, lost]), return_inverse=True)
            intact = np.hstack(self._sources.factors(distinct))
            factors = intact[which[: lines.size]] + lodf[:, None] * intact[which[lines.size :]]
            coefficients, labels = self._sources.flow_terms(snapshots, factors)
            fixed = self._sources.fixed[snapshots, lines] + lodf * self._sources.fixed[snapshots, lost]
        return np.hstack([coefficients, change_coefficients]), np.hstack([labels, change_labels]), fixed

    def _lodf(self, outages: np.ndarray, lines: np.ndarray) -> np.ndarray:
        distinct, which = np.unique(outages, return_inverse=True)
        return self._sources.grid.lodf(self._lost_lines[distinct])[which, lines]

    def missing_cost(self, solution: Solution) -> float:
        return 0.0

    def duals(self, solution: Solution) -> xr.Dataset:
        """The rise of the objective per MW, in each (snapshot, outage) that binds.

        `limit` is for a higher emergency rating and `insertion` for power inserted after that outage alone. Both are
        over (case, line). `load`, over (case, bus), is for more load after that outage alone. The coordinates
        `scenario`, `time` and `outage` name each case, and `snapshot` is its flat position.
        """
        cases, on_limits, on_flows = self._binding(solution)
        snapshots, outages = cases.T
        scenarios, times = np.divmod(snapshots, self._model.data.sizes["time"])
        positions = {"scenario": scenarios, "time": times, "outage": outages}
        coords = {dim: ("case", index[positions[dim]]) for dim, index in self.state.coords.items()}
        grid, data = self._sources.grid, self._model.data
        load = grid.weighted_sum(on_flows) if len(cases) else np.zeros((0, data.sizes["bus"]))
        insertion = -grid.insertion_sum(on_flows) if len(cases) else on_flows
        return xr.Dataset(
            {
                "limit": (("case", "line"), on_limits),
                "insertion": (("case", "line"), insertion),
                "load": (("case", "bus"), load),
            },
            {**coords, "snapshot": ("case", snapshots), "line": data.indexes["line"], "bus": data.indexes["bus"]},
        )

    def load_duals(self, solution: Solution) -> xr.DataArray:
        """What the outages add to the rise of the objective with each bus's load, over (scenario, time, bus)."""
        cases, _, on_flows = self._binding(solution)
        total = np.zeros(self._limits.shape)
        np.add.at(total, cases[:, 0], on_flows)
        return self._model.labelled(self._sources.grid.weighted_sum(total), "bus")

    def _binding(self, solution: Solution) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The (snapshot, outage) pairs with a dual; and over (pair, line), those on the limits and on intact flows."""
        found = [np.zeros((0, 5))]
        for rows in self._rows:
            duals = solution.flat_dual(rows.constraint)
            columns = rows.snapshots, rows.outages, rows.lines, rows.signs * duals, rows.are_limits * duals
            found.append(np.column_stack(columns)[duals != 0])
        table = np.vstack(found)
        snapshots, outages, lines = table[:, :3].T.astype(int)
        signed, of_limits = table[:, 3], table[:, 4]
        cases, case = np.unique(np.column_stack([snapshots, outages]), axis=0, return_inverse=True)
        on_limits, on_flows = np.zeros((2, len(cases), self._limits.shape[1]))
        if len(cases):
            np.add.at(on_limits, (case.ravel(), lines), of_limits)
            np.add.at(on_flows, (case.ravel(), lines), signed)
            np.add.at(on_flows, (case.ravel(), self._lost_lines[outages]), self._lodf(outages, lines) * signed)
        return cases, on_limits, on_flows

    def directions(self, solution: Solution) -> dict[str, np.ndarray]:
        """Those of corrective reactances, as the flows show them. An outage that had no rows left its own at random."""
        if all(part.holds_through_outages for part in self.state.installations.values()):
            return {}
        flows = np.zeros((*self.state.active.shape, self.state.lines.size))
        for after in self._after_outages(solution):
            flows[after.snapshot, after.outages] = after.flows[:, self.state.lines]
        return self.state.directions(solution, flows)

    def variables(self, solution: Solution) -> dict[str, xr.DataArray]:
        """The result variables: the worst loading after each outage, its line, and the corrective settings."""
        shape = self.state.active.shape
        worst_loading, worst_line = np.zeros(shape), np.zeros(shape, dtype="int32")
        acts, device_flows = np.zeros(shape, dtype=bool), np.zeros((*shape, self.state.lines.size))
        for after in self._after_outages(solution):
            entries = after.snapshot, after.outages
            loading = np.abs(after.flows) / after.limits.clip(min=1e-3) * (np.abs(after.lodf) > UNNOTICED)
            worst_loading[entries] = loading.max(axis=1)
            worst_line[entries] = loading.argmax(axis=1)
            acts[entries] = after.acts
            device_flows[entries] = after.flows[:, self.state.lines]
        sizes = (*self._model.weight.shape, self._names.size)
        return {
            "outage_loading": xr.DataArray(worst_loading.reshape(sizes), self.state.coords),
            "outage_worst_line": xr.DataArray(worst_line.reshape(sizes), self.state.coords),
            **self.state.settings(solution, acts, device_flows),
        }
