"""Rounds of working LPs, until no variable that is left out would lower the cost and no pooled row is violated."""

from dataclasses import replace
from math import inf

import linopy
import numpy as np
from linopy.constraints import ConstraintBase
from scipy import sparse

from gridopt.solver.settings import SolverSettings
from gridopt.solver.sifting.components import Components, components_of, rows_across_snapshots
from gridopt.solver.sifting.pool import RowPool
from gridopt.solver.sifting.simplex import LinearProgram, Optimum, Simplex
from gridopt.solver.sifting.state import AT_LOWER, BASIC, LEFT_OUT, State
from gridopt.solver.sifting.working_lp import WorkingLP, add_violated_rows
from gridopt.solver.solution import Request, Solution, Status
from gridopt.tolerances import OVERLOAD_TOLERANCE

# Components share a working LP up to about so many rows, and so many variables with those that are left out.
ROWS_AT_ONCE, VARIABLES_AT_ONCE = 1000, 200_000
# A slack costs this many times the dearest variable at first. Where that proves too low, it rises by the next factor.
PENALTY, PENALTY_FACTOR, MAX_PENALTY = 10.0, 100.0, 1e9
# The first solve begins with every so-manieth snapshot, and then fills in those halfway between.
FIRST_STRIDE = 64


class Sifting:
    """A backend of `LiveModel` for LPs. A run solves again only the components that have changed since the last."""

    def __init__(self, model: linopy.Model, pool: RowPool, settings: SolverSettings) -> None:
        self._state, self._settings = State(pool), settings
        self._row_labels = np.zeros(0, dtype=int)
        self._new_rows: list[tuple[sparse.csr_array, np.ndarray, np.ndarray]] = []
        self._is_stale = np.zeros(0, dtype=bool)  # by variable: whether its component must be solved again
        self._parts: Components | None = None
        self._revision = pool.revision
        self._has_started = self._has_false_row = False
        self.add_columns(model)

    def add_columns(self, model: linopy.Model) -> None:
        """Those that the model has gained. The next run gives them their bounds."""
        self._index = model.variables.label_index
        count = max(variable.range[1] for variable in model.variables.data.values()) - self._is_stale.size
        self._state.add_variables(count)
        self._is_stale = np.append(self._is_stale, np.ones(count, dtype=bool))
        self._parts = None

    def add_rows(self, constraint: ConstraintBase) -> None:
        matrix, labels, rhs, sense = constraint.to_matrix_with_rhs(self._index)
        matrix = sparse.csr_array(matrix)
        entries = matrix.data, self._index.vlabels[matrix.indices], matrix.indptr
        by_label = sparse.csr_array(entries, shape=(labels.size, self._is_stale.size))
        self._new_rows.append((by_label, np.where(sense == "<", -inf, rhs), np.where(sense == ">", inf, rhs)))
        self._row_labels = np.append(self._row_labels, labels)
        self._parts = None

    @property
    def working_rows(self) -> np.ndarray:
        """Over (snapshot, pooled row): whether it is in the working LP."""
        self._state.follow_pool()
        return np.asarray(self._state.pool_status != LEFT_OUT)

    def run(self, request: Request) -> Solution:
        """FAILED says that the LP is to be solved whole."""
        state = self._state
        moved = self._take(request)
        if self._has_false_row:
            return Solution(Status.INFEASIBLE)
        self._simplex, self._place = Simplex(self._settings, request), np.zeros(state.cost.size + 1, np.int32)
        status = self._start() if not self._has_started or self._is_far_off(moved) else Status.SOLVED
        if status is Status.SOLVED:
            assert self._parts
            stale = np.bincount(self._parts.variables.component[self._is_stale], minlength=self._parts.count)
            status = self._solve(self._parts, np.flatnonzero(stale))
        if status is not Status.SOLVED:
            return Solution(status)

        cost = float(state.cost @ state.values)
        solution = Solution(status, cost, cost, state.values.copy())
        if not request.duals:
            return solution
        duals = np.zeros(self._row_labels.max(initial=-1) + 1)
        duals[self._row_labels] = state.row_duals
        return replace(
            solution, duals=duals, reduced_costs=state.reduced_costs.copy(), pool_duals=state.pool_duals.copy()
        )

    def _is_far_off(self, moved: np.ndarray) -> bool:
        """Whether most snapshots have changed so much that a neighbour's new basis is a better start than their own.

        That needs independent snapshots with the same rows and variables.
        """
        assert self._parts
        parts, own = self._parts, self._parts.snapshots.component
        are_alike = parts.snapshots.counts.max() == 1 and not np.ptp(parts.rows.counts[own])
        has_moved = np.bincount(parts.variables.component[moved], minlength=parts.count)[own] > 0
        return bool(are_alike and own.size > FIRST_STRIDE and has_moved.mean() > 0.5)

    def _take(self, request: Request) -> np.ndarray:
        """The bounds and costs of the request, and the rows that the model has gained.

        Gives the variables that their new bounds move, or free to lower the cost.
        """
        state = self._state
        changed = np.flatnonzero(
            (request.lower != state.lower) | (request.upper != state.upper) | (request.cost != state.cost)
        )
        before, was_fixed = state.values[changed], state.lower[changed] == state.upper[changed]
        state.lower, state.upper, state.cost = request.lower, request.upper, request.cost
        state.move_to_bounds(changed)
        is_freed = was_fixed & (state.lower[changed] < state.upper[changed]) & (state.reduced_costs[changed] != 0)
        moved = changed[is_freed | (np.abs(state.values[changed] - before) > OVERLOAD_TOLERANCE)]
        self._is_stale[changed] = True
        self._is_stale |= self._revision != state.pool.revision
        self._revision = state.pool.revision
        state.follow_pool()
        if self._parts is None:
            self._snapshot = state.pool.snapshot_of_variables()
            self._load_new_rows()
            every_row = np.ones(state.row_lower.size, dtype=bool)
            self._parts = components_of(state.matrix, every_row, self._snapshot, state.pool.labels)
        return moved

    def _load_new_rows(self) -> None:
        """A constant, such as the variable that is always 1, moves to the right-hand side. It would join all rows."""
        state = self._state
        if not self._new_rows:
            return
        matrices, lowers, uppers = zip(*self._new_rows, strict=True)
        for matrix in matrices:
            matrix.resize(matrix.shape[0], state.cost.size)
        matrix = sparse.vstack(matrices, format="csr")
        is_constant = state.pool.is_constant()
        constants = matrix @ np.where(is_constant, state.lower, 0)
        matrix.data[is_constant[matrix.indices]] = 0
        matrix.eliminate_zeros()
        lower, upper = np.concatenate(lowers) - constants, np.concatenate(uppers) - constants
        excludes_zero = (lower > OVERLOAD_TOLERANCE) | (upper < -OVERLOAD_TOLERANCE)
        self._has_false_row |= bool((excludes_zero & (np.diff(matrix.indptr) == 0)).any())
        state.add_rows(matrix, lower, upper)
        self._is_stale[matrix.indices] = True
        self._new_rows = []

    def _start(self) -> Status:
        """Solve each snapshot alone, from its neighbours. That is a start for an LP in which rows join them.

        Such rows are left out for it, and the variables of those that are equations stay as near 0 as they can.
        So storage is idle at first, and then trades at the prices that this gives.
        """
        state = self._state
        assert self._parts
        self._has_started = True
        is_across = rows_across_snapshots(state.matrix, self._snapshot)
        if not is_across.any():
            return self._solve_from_neighbours(self._parts)

        equations = np.flatnonzero(is_across & (state.row_lower == state.row_upper))
        held, lower, upper = np.unique(state.matrix[equations].indices), state.lower, state.upper
        state.lower, state.upper = lower.copy(), upper.copy()
        state.lower[held] = state.upper[held] = np.clip(0, lower[held], upper[held])
        state.move_to_bounds(held)
        alone = components_of(state.matrix, ~is_across, self._snapshot, state.pool.labels)
        status = self._solve_from_neighbours(alone, must_be_feasible=False)

        state.lower, state.upper = lower, upper
        state.is_working[held], self._is_stale[:] = True, True
        if held.size:
            self._take_prices(equations, held)
        return status

    def _take_prices(self, rows: np.ndarray, variables: np.ndarray) -> None:
        """Solve those rows at the reduced costs of their variables. Together, the two bases are dual feasible."""
        state = self._state
        program = LinearProgram(
            cost=state.reduced_costs[variables],
            lower=state.lower[variables],
            upper=state.upper[variables],
            matrix=state.matrix[rows][:, variables],
            row_lower=state.row_lower[rows],
            row_upper=state.row_upper[rows],
            status=np.full(variables.size, AT_LOWER),
            row_status=np.full(rows.size, BASIC),
        )
        if isinstance(found := self._simplex.solve(program), Optimum):
            state.status[variables], state.values[variables] = found.status, found.values
            state.row_status[rows] = found.row_status
        state.move_to_bounds(variables)

    def _solve_from_neighbours(self, parts: Components, must_be_feasible: bool = True) -> Status:
        of_snapshots = parts.snapshots.component
        if parts.snapshots.counts.max() > 1:
            return self._solve(parts, np.arange(parts.count), must_be_feasible)
        stride, count = FIRST_STRIDE, of_snapshots.size
        first = np.append(of_snapshots[::stride], np.flatnonzero(parts.snapshots.counts == 0))
        status = self._solve(parts, first, must_be_feasible)
        while status is Status.SOLVED and (stride := stride // 2):
            new = np.arange(stride, count, 2 * stride)
            earlier = new - stride
            later = np.where(new + stride < count, new + stride, earlier)
            self._state.start_between(parts, *(of_snapshots[each] for each in (new, earlier, later)))
            status = self._solve(parts, of_snapshots[new], must_be_feasible)
        return status

    def _solve(self, parts: Components, chosen: np.ndarray, must_be_feasible: bool = True) -> Status:
        """A component that ends with a slack seeks a feasible point alone. If there is one, its penalty was too low."""
        if not chosen.size:
            return Status.SOLVED
        dearest = float(np.abs(self._state.cost).max()) or 1.0
        penalty, has_costs = np.full(parts.count, PENALTY), np.ones(parts.count, dtype=bool)
        rounds = np.zeros(parts.count, dtype=int)
        is_open, is_unscreened = np.zeros((2, parts.count), dtype=bool)
        is_open[chosen] = True
        known_rows = self._state.pool_status.shape[1]
        while is_open.any():
            for some in self._batches(parts, np.flatnonzero(is_open)):
                working = WorkingLP(self._state, parts, some, self._place)
                slack_costs = np.where(has_costs[some], penalty[some] * dearest, 1.0)
                progress = working.solve(self._simplex, slack_costs, has_costs[some], rounds[some])
                if isinstance(progress, Status):
                    return progress
                misses = (progress.slack > 0.1 * OVERLOAD_TOLERANCE) & must_be_feasible
                is_done, sought_feasibility = ~progress.has_grown, ~has_costs[some]
                if (is_done & misses & sought_feasibility).any():
                    return Status.INFEASIBLE
                penalty[some[is_done & sought_feasibility]] *= PENALTY_FACTOR
                has_costs[some[is_done]] = ~misses[is_done]
                is_open[some] = ~is_done | misses | sought_feasibility
                is_unscreened[some] = True
                rounds[some] += 1
            if penalty.max() > MAX_PENALTY:
                return Status.FAILED
            # A screening costs little beside an LP of joined snapshots, and much beside that of a single one.
            is_due = is_unscreened & ((parts.snapshots.counts > 1) | ~is_open.any())
            is_open[self._violating(parts, np.flatnonzero(is_due), known_rows)] = True
            is_unscreened &= ~is_due
        self._is_stale[parts.variables.of(chosen)] = False
        return Status.SOLVED

    def _batches(self, parts: Components, chosen: np.ndarray) -> list[np.ndarray]:
        pooled = (self._state.pool_status != LEFT_OUT).sum(axis=1)
        rows = parts.rows.counts + np.bincount(parts.snapshots.component, pooled, parts.count)
        share = np.maximum(rows / ROWS_AT_ONCE, parts.variables.counts / VARIABLES_AT_ONCE)[chosen]
        batch = (share.cumsum() - share).astype(int)
        return np.split(chosen, np.flatnonzero(np.diff(batch)) + 1)

    def _violating(self, parts: Components, chosen: np.ndarray, known_rows: int) -> np.ndarray:
        """Those of the `chosen` components that violate a row beyond the pool's `known_rows`. The pool then has it."""
        state, pool, snapshots = self._state, self._state.pool, parts.snapshots.of(chosen)
        if not snapshots.size:
            return chosen[:0]
        terms = state.terms(snapshots)
        pool.add_violated(snapshots, terms)
        state.follow_pool()
        if state.pool_status.shape[1] == known_rows:
            return chosen[:0]
        status = state.pool_status[snapshots]
        is_growing = add_violated_rows(
            status, pool.activity(snapshots, terms), pool.lower[snapshots], pool.upper[snapshots]
        )
        state.pool_status[snapshots] = status
        return np.asarray(parts.snapshots.component[snapshots[is_growing]])
