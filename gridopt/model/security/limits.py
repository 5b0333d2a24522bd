"""The rows of the cases that are in the model, and their duals."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from linopy.constraints import ConstraintBase
from scipy import sparse

from gridopt.model.flowgates import Limits
from gridopt.model.grid_model import GridModel
from gridopt.model.raw.rows import add_array_rows
from gridopt.model.raw.terms import Coords, Terms
from gridopt.model.security.analysis import Analysis, SecuredGrid
from gridopt.model.security.decisions import LateDecisions
from gridopt.model.security.held import HeldSettings
from gridopt.model.security.screening import Screening, worst_overloads
from gridopt.network.outages import Contingencies
from gridopt.network.quantities import by_snapshot
from gridopt.solver.solution import Solution
from gridopt.tolerances import NEGLIGIBLE_FACTOR


@dataclass(frozen=True)
class _Rows:
    """Rows with the snapshot and the outage of each, and its line or its island."""

    constraint: ConstraintBase
    snapshots: np.ndarray
    outages: np.ndarray
    sites: np.ndarray
    signs: np.ndarray


class Security:
    """After an outage, flow = g + LODF·g(lost lines), where g is the flow of the intact grid with the case's changes.

    A lost line has the limit 0. That binds only if the outage splits the grid, and then makes each part balance.
    """

    def __init__(self, model: GridModel, contingencies: Contingencies, held: HeldSettings | None = None) -> None:
        self._model, self.contingencies, self.names = model, contingencies, contingencies.names
        self.grid = SecuredGrid(model, contingencies, held)
        self._held = held
        self.cases, self._sources, self._factors = self.grid.cases, self.grid.sources, self.grid.factors
        self._screening = Screening(self.grid, self._sources.injections.site.size, has_quick_rounds=model.pools_limits)
        self._decisions = LateDecisions(self.grid)
        self._limits: list[_Rows] = []
        self._definitions: list[_Rows] = []  # of the flows through devices
        self._balances: list[_Rows] = []
        self._uses_flow_variables = False
        self._limited: set[tuple[int, ...]] = set()  # the (snapshot, outage, line, sign) that have a row
        model.wiring.lazy.append(self)
        model.wiring.security = self
        model.wiring.late = self._decisions if self.cases.can_act else None
        # By outage: whether its limits are the same rows in every snapshot, and so are kept as flowgates.
        self._is_pooled = np.zeros(self.names.size, dtype=bool)
        if model.wiring.flowgates and not self.cases.can_act:
            self._is_pooled = ~self.grid.upsets_balance
            model.wiring.flowgates.monitors.append(self)

    @property
    def coords(self) -> Coords:
        return self._model.coords | {"outage": self.names}

    def add_violated(self, solution: Solution, cost_tolerance: float, anticipate: bool) -> int:
        """A limit that has its row already is off by the solver's tolerance alone."""
        if self._is_pooled.all():
            return 0
        analysis = Analysis(self.grid, solution)
        limits, unbalanced, are_anticipated = self._screening.wanted(analysis, anticipate, ~self._is_pooled)
        failing = np.unique(np.vstack([limits[:, :2], unbalanced]), axis=0)
        count = self._add_cases(failing) + self._add_missing(limits)
        if self.cases.changes.size:
            snapshots, outages = failing.T
            changes = self.cases.changes[self.cases.number[snapshots, outages]]
            count += self.cases.redispatch.tighten(snapshots, outages, changes, analysis.room)
        self._decisions.guess(analysis)
        return 0 if are_anticipated else count

    def missing_cost(self, solution: Solution) -> float:
        return 0.0

    def expect_limits(self, snapshots: np.ndarray, outages: np.ndarray, lines: np.ndarray, signs: np.ndarray) -> None:
        """Add these limits now, as they are likely to bind."""
        is_pooled = self._is_pooled[outages]
        if (flowgates := self._model.wiring.flowgates) and is_pooled.any():
            flowgates.add(self._as_flowgates(*np.unique([outages[is_pooled], lines[is_pooled]], axis=1)))
        limits = np.column_stack([snapshots, outages, lines, signs])[~is_pooled]
        self._add_cases(limits[:, :2])
        self._add_missing(limits)

    def overloaded(self, snapshots: np.ndarray, flows: np.ndarray) -> Limits:
        return self._as_flowgates(*np.unique(worst_overloads(self.grid, snapshots, flows, self._is_pooled), axis=1))

    def assume(self, held: HeldSettings) -> None:
        """Take other settings for the held reactances. All limits must still be flowgates."""
        flowgates = self._model.wiring.open_flowgates
        assert flowgates
        self._held, self.grid.varying = held, held.lodfs(self._factors)
        own = flowgates.outages >= 0
        flowgates.revise(own, self._as_flowgates(flowgates.outages[own], flowgates.lines[own]))

    def _as_flowgates(self, outages: np.ndarray, lines: np.ndarray) -> Limits:
        limits, deviations = self.grid.limits[:, lines] + self._widening(outages, lines), None
        if self.grid.varying:
            pairs = self._factors.pairs(outages, lines)
            deviations = self.grid.varying.lodf(slice(None), pairs) - pairs.lodf[:, 0]
        return Limits(outages, lines, *self._shares(None, outages, lines), -limits, limits, deviations)

    def _widening(self, outages: np.ndarray, lines: np.ndarray) -> np.ndarray | float:
        if self._held is None or self._held.ranges is None or not outages.size:
            return 0.0
        max_flow = np.maximum(self.grid.limits, by_snapshot(self._model.max_rating)).max(axis=0)
        return self._held.widening(self._factors, self._factors.pairs(outages, lines), max_flow)

    def write_out(self, snapshots: np.ndarray, outages: np.ndarray, lines: np.ndarray, signs: np.ndarray) -> None:
        self._is_pooled[:] = False
        self.expect_limits(*(each[outages >= 0] for each in (snapshots, outages, lines, signs)))

    def add_all(self) -> None:
        """Write out every case with the limit of every line, for a solver that adds no rows itself.

        Every flow must be a variable. The rows are then short, and the duals of the buses' balances are the prices.
        """
        self._uses_flow_variables = True
        self.cases.redispatch.starts_from_tangents = False
        self._add_cases(np.argwhere(self.cases.number < 0))
        is_limited = np.isfinite(self.grid.limits).any(axis=0)
        is_limited[self._factors.lost[self._factors.splits]] = True
        lines = np.flatnonzero(is_limited)
        snapshots, outages, positions = np.indices((*self.cases.number.shape, lines.size)).reshape(3, -1)
        coords = self.coords | {"line": self._model.data.indexes["line"][lines]}
        for sign in (1, -1) if lines.size else ():
            self._add_limits(snapshots, outages, lines[positions], np.full(snapshots.size, sign), coords)

    def _add_missing(self, limits: np.ndarray) -> int:
        if new := sorted(set(map(tuple, limits.tolist())) - self._limited):
            self._limited.update(new)
            self._add_limits(*np.array(new).T)
        return len(new)

    def _add_cases(self, pairs: np.ndarray) -> int:
        """Those of the (snapshot, outage) pairs that need variables, and have none yet."""
        snapshots, outages = np.unique(pairs[self.cases.number[*pairs.T] < 0], axis=0).T
        if not (self.cases.can_act and snapshots.size):
            return 0
        for flow in self.cases.add(snapshots, outages).flows:
            self._define_flows(snapshots, outages, flow)
        self._add_balances(snapshots, outages)
        return int(snapshots.size)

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
        is_lost = self._factors.is_lost(outages, lines)
        factor = (self.grid.increase_factor[snapshots, lines] * ~is_lost)[:, None]
        terms = self._sources.less_rating_increase(coefficients, labels, snapshots, lines, factor)
        rhs = np.where(is_lost, 0, self.grid.limits[snapshots, lines] + self._widening(outages, lines)) - signs * fixed
        name = self._model.fresh_name("outage_limit")
        constraint = add_array_rows(self._model.linopy, name, *terms, "<=", rhs, np.isfinite(rhs), coords)
        self._limits.append(_Rows(constraint, snapshots, outages, lines, signs))

    def _define_flows(self, snapshots: np.ndarray, outages: np.ndarray, defined: Terms) -> None:
        """flow − defined = 0, where `defined` is over (case, line)."""
        own_lines = self._model.data.indexes["line"].get_indexer(defined.coords["line"])
        lines = np.tile(own_lines, snapshots.size)
        snapshots, outages = snapshots.repeat(own_lines.size), outages.repeat(own_lines.size)
        coefficients, labels, fixed = self._flow_terms(snapshots, outages, lines)
        own_coefficients, own_labels = (part.reshape(lines.size, -1) for part in (defined.coefficients, defined.labels))
        terms = np.hstack([coefficients, -own_coefficients]), np.hstack([labels, own_labels])
        rhs = defined.constants.ravel() - fixed
        constraint = add_array_rows(self._model.linopy, self._model.fresh_name("outage_flow"), *terms, "=", rhs)
        self._definitions.append(_Rows(constraint, snapshots, outages, lines, np.ones(lines.size)))

    def _add_balances(self, snapshots: np.ndarray, outages: np.ndarray) -> None:
        """Σ redispatch = Σ lost injections, in each island of the intact grid that has a generator that can move."""
        island = self._sources.grid.island
        if not (islands := np.unique(island[self.cases.redispatch.pool_buses])).size:
            return
        sites = np.tile(islands, snapshots.size)
        snapshots, outages = snapshots.repeat(islands.size), outages.repeat(islands.size)
        terms = self._changed_injections(snapshots, outages, 1.0 * (island == sites[:, None]))
        constraint = add_array_rows(self._model.linopy, self._model.fresh_name("outage_balance"), *terms, "=")
        self._balances.append(_Rows(constraint, snapshots, outages, sites, np.ones(sites.size)))

    def _changed_injections(
        self, snapshots: np.ndarray, outages: np.ndarray, by_bus: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The terms of Σ factor·(redispatch − lost injection), with factors over (row, bus)."""
        injections, terms = self._sources.injections, np.unique(self.grid.lost_terms[np.unique(outages)].indices)
        is_lost = self.grid.lost_terms[:, terms].toarray()[outages]
        coefficients = -is_lost * by_bus[:, injections.site[terms]] * injections.coefficients[:, terms][snapshots]
        labels = injections.labels[:, terms][snapshots]
        if self.cases.redispatch.pool_buses.size:
            coefficients = np.hstack([coefficients, by_bus[:, self.cases.redispatch.pool_buses]])
            labels = np.hstack([labels, self.cases.changes[self.cases.number[snapshots, outages]]])
        return coefficients, labels

    def _shares(
        self, snapshots: np.ndarray | None, outages: np.ndarray, lines: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """(row, slot): the flow on each line after its outage, as a sum of shares of the flows on some lines.

        Without `snapshots`, they are those of the plain grid.
        """
        lost, shares = self._factors.lost[outages], self._factors.lodf_of_pairs(outages, lines)
        if snapshots is not None and self.grid.varying and lines.size:
            pairs, which = np.unique([outages, lines], axis=1, return_inverse=True)
            shares = self.grid.varying.lodf(slice(None), self._factors.pairs(*pairs))[snapshots, which, None]
        is_itself = (lost == lines[:, None]) & self._factors.is_used[outages]
        shares = np.column_stack([~is_itself.any(axis=1), shares + is_itself])
        return np.where(np.abs(shares) < NEGLIGIBLE_FACTOR, 0, shares), np.column_stack([lines, lost])

    def _flow_terms(
        self, snapshots: np.ndarray, outages: np.ndarray, lines: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coefficients, labels and constants of the flow on each line after its outage."""
        shares, involved = self._shares(snapshots, outages, lines)
        distinct, which = np.unique(involved, return_inverse=True)
        starts = np.arange(lines.size + 1) * shares.shape[1]
        combined = sparse.csr_array((shares.ravel(), which.ravel(), starts), shape=(lines.size, distinct.size))
        if self._uses_flow_variables:
            labels = self._model.wiring.flow_labels.reshape(self.grid.limits.shape)[snapshots[:, None], involved]
            parts, fixed = [(shares, labels)], np.zeros(lines.size)
        else:
            parts = [self._sources.flow_terms(snapshots, combined @ np.hstack(self._sources.factors(distinct)))]
            fixed = (shares * self._sources.fixed[snapshots[:, None], involved]).sum(axis=1)
        if self.cases.redispatch.pool_buses.size or self.grid.lost_terms.nnz:
            ptdf = _without_round_off(combined @ self._sources.grid.ptdf(distinct))
            parts.append(self._changed_injections(snapshots, outages, ptdf))
        if self.cases.lines.size:
            factors = _without_round_off(combined @ self.grid.device_factors[:, distinct].T) * self.cases.megawatts
            parts.append((factors, self.cases.after[self.cases.number[snapshots, outages]]))
            parts.append((-factors, self.cases.before[snapshots]))
        return np.hstack([each for each, _ in parts]), np.hstack([each for _, each in parts]), fixed

    def _with_duals(self, families: list[_Rows], solution: Solution, pooled: bool = True) -> Iterator[np.ndarray]:
        """The snapshots, outages, sites, signs and duals of the rows that have a dual, and of the `pooled` limits."""
        found = [np.zeros((0, 5))]
        if pooled and self._model.wiring.flowgates:
            limits = np.column_stack(self._model.wiring.flowgates.with_duals(solution))
            found.append(limits[limits[:, 1] >= 0])
        for rows in families:
            duals = solution.flat_dual(rows.constraint)
            found.append(np.column_stack([rows.snapshots, rows.outages, rows.sites, rows.signs, duals])[duals != 0])
        *positions, duals = np.vstack(found).T
        yield from (*(each.astype(int) for each in positions), duals)

    def binding_limits(self, solution: Solution) -> np.ndarray:
        """The snapshot, the outage, the line and the sign of each limit that has a dual, side by side."""
        return np.column_stack(list(self._with_duals(self._limits, solution))[:4])

    def _on_intact_flows(self, solution: Solution) -> tuple[np.ndarray, ...]:
        """The duals of all rows on flows, as weights on flows before the outage: snapshots, outages, lines, weights."""
        snapshots, outages, lines, signs, duals = self._with_duals([*self._limits, *self._definitions], solution)
        shares, involved = self._shares(snapshots, outages, lines)
        return snapshots, outages, involved, shares * (signs * duals)[:, None]

    def load_duals(self, solution: Solution) -> xr.DataArray:
        """What the outages add to the rise of the objective with each bus's load, over (scenario, time, bus)."""
        snapshots, _, lines, weights = self._on_intact_flows(solution)
        total = np.zeros(self.grid.limits.shape)
        np.add.at(total, (snapshots[:, None], lines), weights)
        return self._model.labelled(self._sources.grid.weighted_sum(total), "bus")

    def limit_duals(self, solution: Solution) -> tuple[np.ndarray, ...]:
        """The snapshots, outages, lines and duals of the emergency ratings that bind."""
        snapshots, outages, lines, _, duals = self._with_duals(self._limits, solution)
        is_rating = ~self._factors.is_lost(outages, lines)
        return snapshots[is_rating], outages[is_rating], lines[is_rating], duals[is_rating]

    def costs(self, solution: Solution) -> np.ndarray:
        """(snapshot, outage): shadow price times MW, over the limits that bind and the redispatch that is used up."""
        assert solution.primal is not None
        cases = self.cases
        if solution.duals is None:
            return np.full(cases.number.shape, np.nan)
        costs, (snapshots, outages, lines, duals) = np.zeros(cases.number.shape), self.limit_duals(solution)
        np.subtract.at(costs, (snapshots, outages), duals * np.nan_to_num(self.grid.limits[snapshots, lines], posinf=0))
        if cases.changes.size:
            by_case = self.duals(solution)
            where = by_case.snapshot.values, self.names.get_indexer(by_case.outage.values)
            changes = solution.primal[cases.changes[cases.number[where]]]
            costs[where] += (by_case["load"].values[:, cases.redispatch.pool_buses] * changes).sum(axis=1)
        return costs.clip(min=0)

    def duals(self, solution: Solution) -> xr.Dataset:
        """The rise of the objective per MW, in each case that binds.

        `limit` is for a higher emergency rating and `insertion` for power inserted after that outage alone. Both are
        over (case, line). `load`, over (case, bus), is for more load after that outage alone; `balance` is the part of
        it that is the same in a whole island. The coordinates `scenario`, `time` and `outage` name each case, and
        `snapshot` is its flat position.
        """
        grid, data, count = self._sources.grid, self._model.data, self.names.size
        snapshots, outages, lines, weights = self._on_intact_flows(solution)
        balanced, lost, islands, _, prices = self._with_duals(self._balances, solution, pooled=False)
        keys = np.union1d(snapshots * count + outages, balanced * count + lost)
        on_flows, on_limits = np.zeros((2, keys.size, data.sizes["line"]))
        np.add.at(on_flows, (np.searchsorted(keys, snapshots * count + outages)[:, None], lines), weights)
        snapshots, outages, lines, duals = self.limit_duals(solution)
        np.add.at(on_limits, (np.searchsorted(keys, snapshots * count + outages), lines), duals)
        by_island = np.zeros((keys.size, grid.island.max() + 1))
        by_island[np.searchsorted(keys, balanced * count + lost), islands] = prices
        balance = by_island[:, grid.island]
        snapshots, outages = np.divmod(keys, count)
        scenarios, times = np.divmod(snapshots, data.sizes["time"])
        positions = {"scenario": scenarios, "time": times, "outage": outages}
        coords = {dim: ("case", index[positions[dim]]) for dim, index in self.coords.items()}
        return xr.Dataset(
            {
                "limit": (("case", "line"), on_limits),
                "insertion": (("case", "line"), -grid.insertion_sum(on_flows) if keys.size else on_flows),
                "load": (("case", "bus"), balance + grid.weighted_sum(on_flows) if keys.size else balance),
                "balance": (("case", "bus"), balance),
            },
            {**coords, "snapshot": ("case", snapshots), "line": data.indexes["line"], "bus": data.indexes["bus"]},
        )


def _without_round_off(factors: np.ndarray) -> np.ndarray:
    return np.where(np.abs(factors) < NEGLIGIBLE_FACTOR, 0, factors)
