"""One round for some components: their working LP is solved, and what it leaves out is priced.

A row that the present point violates gets a slack at a penalty. So the working LP always has a solution, and its duals
show which of the other variables would help.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridopt.solver.selection import among_lowest
from gridopt.solver.sifting.components import Components, joined_ranges
from gridopt.solver.sifting.simplex import LinearProgram, Simplex
from gridopt.solver.sifting.state import AT_LOWER, AT_UPPER, AT_ZERO, BASIC, LEFT_OUT, VIOLATED, State
from gridopt.solver.solution import Status
from gridopt.tolerances import OVERLOAD_TOLERANCE

# In each snapshot, so many of the variables that are nearest to the margin stay in the working LP.
NEAR_THE_MARGIN = 60
# In each snapshot and round, so many variables and pooled rows enter at first. Later rounds take more.
ENTERING_VARIABLES, ENTERING_ROWS = 60, 10
# HiGHS's tolerance on reduced costs, and a tenth of that on rows.
DUAL_TOLERANCE, VIOLATION = 1e-7, 1e-8


@dataclass(frozen=True)
class Progress:
    """By component."""

    has_grown: np.ndarray  # whether variables or rows have entered its working set
    slack: np.ndarray  # the greatest by which it misses a row


class WorkingLP:
    """Its arrays cover all variables of the components. One more, which is fixed at 0, stands for an absent term."""

    def __init__(self, state: State, parts: Components, chosen: np.ndarray, place: np.ndarray) -> None:
        """`place` is a scratch array with an entry for each label, and one more."""
        self._state, self._pool, self._count = state, state.pool, chosen.size
        self._variables, self._rows = parts.variables.of(chosen), parts.rows.of(chosen)
        self._snapshots = parts.snapshots.of(chosen)
        numbers = np.arange(chosen.size)
        self._part_of_variable = np.append(numbers.repeat(parts.variables.counts[chosen]), 0)
        self._part_of_row = numbers.repeat(parts.rows.counts[chosen])
        self._part_of_snapshot = numbers.repeat(parts.snapshots.counts[chosen])
        self._is_alone = parts.snapshots.counts[chosen][self._part_of_snapshot] == 1  # by snapshot

        size = self._variables.size + 1
        place[self._variables], place[-1] = np.arange(size - 1), size - 1
        rows = state.matrix[self._rows]
        self._matrix = sparse.csr_array((rows.data, place[rows.indices], rows.indptr), shape=(self._rows.size, size))
        self._terms = place[self._pool.labels[self._snapshots]]
        self._coefficients = self._pool.coefficients[self._snapshots]

        self._lower, self._upper, self._cost, self._values, self._status, self._is_working = (
            np.append(values[self._variables], values.dtype.type(0))
            for values in (state.lower, state.upper, state.cost, state.values, state.status, state.is_working)
        )
        self._can_move = self._lower < self._upper
        self._pool_status = state.pool_status[self._snapshots]

    def solve(
        self, simplex: Simplex, penalty: np.ndarray, has_costs: np.ndarray, round_number: np.ndarray
    ) -> Progress | Status:
        """The arguments are by component. One that does not have its costs only seeks a feasible point."""
        if not has_costs.all():
            self._cost *= has_costs[self._part_of_variable]
        is_basic = self._status == BASIC
        columns = np.flatnonzero(is_basic | (self._is_working & self._can_move))
        pooled = np.nonzero(self._pool_status != LEFT_OUT)
        part_of_row = np.append(self._part_of_row, self._part_of_snapshot[pooled[0]])

        program, slack_rows = self._program(columns, pooled, penalty[part_of_row])
        solved = simplex.solve(program, is_joined=not self._is_alone.all())
        if isinstance(solved, Status):
            return solved

        self._values[columns] = solved.values[: columns.size]
        self._status[columns] = solved.status[: columns.size]
        row_status = solved.row_status
        row_status[slack_rows[solved.status[columns.size :] == BASIC]] = VIOLATED
        own = self._rows.size
        self._pool_status[pooled] = row_status[own:]
        pool_duals = np.zeros(self._pool_status.shape)
        pool_duals[pooled] = solved.duals[own:]
        reduced_costs = self._reduced_costs(solved.duals[:own], pool_duals)

        of_snapshots = round_number[self._part_of_snapshot]
        has_grown = self._add_variables(reduced_costs, of_snapshots) | self._add_rows()
        slack = np.zeros(self._count)
        np.maximum.at(slack, part_of_row[slack_rows], solved.values[columns.size :])

        state = self._state
        state.values[self._variables], state.status[self._variables] = self._values[:-1], self._status[:-1]
        state.reduced_costs[self._variables] = reduced_costs[:-1]
        state.is_working[self._variables] = self._is_working[:-1]
        state.row_duals[self._rows], state.row_status[self._rows] = solved.duals[:own], row_status[:own]
        state.pool_duals[self._snapshots], state.pool_status[self._snapshots] = pool_duals, self._pool_status
        return Progress(has_grown, slack)

    def _pooled_activity(self) -> np.ndarray:
        """Over (snapshot, pooled row)."""
        return self._pool.activity(self._snapshots, self._coefficients * self._values[self._terms])

    def _program(
        self, columns: np.ndarray, pooled: tuple[np.ndarray, ...], penalty: np.ndarray
    ) -> tuple[LinearProgram, np.ndarray]:
        """With the row of each slack. The slacks come after the `columns`."""
        state, pool, in_pool = self._state, self._pool, (self._snapshots[pooled[0]], pooled[1])
        matrix = sparse.vstack([self._matrix[:, columns], self._pooled_rows(columns, *pooled)], format="csr")
        activity = np.append(self._matrix @ self._values, self._pooled_activity()[pooled])
        lower = np.append(state.row_lower[self._rows], pool.lower[in_pool])
        upper = np.append(state.row_upper[self._rows], pool.upper[in_pool])
        row_status = np.append(state.row_status[self._rows], self._pool_status[pooled])

        is_above = activity > upper + VIOLATION
        is_violated = is_above | (activity < lower - VIOLATION)
        slack_rows = np.flatnonzero(is_violated)
        slack_status = np.where(row_status[slack_rows] == VIOLATED, BASIC, AT_LOWER)
        at_bound = np.where(is_above, AT_UPPER, AT_LOWER)
        row_status = np.where(row_status == VIOLATED, np.where(is_violated, at_bound, BASIC), row_status)

        left_out = activity - matrix @ self._values[columns]
        entries = (
            np.where(is_above[slack_rows], -1.0, 1.0),
            np.arange(slack_rows.size),
            np.append(0, is_violated.cumsum()),
        )
        slacks = sparse.csr_array(entries, shape=(lower.size, slack_rows.size))
        program = LinearProgram(
            cost=np.append(self._cost[columns], penalty[slack_rows]),
            lower=np.append(self._lower[columns], np.zeros(slack_rows.size)),
            upper=np.append(self._upper[columns], np.full(slack_rows.size, np.inf)),
            matrix=sparse.hstack([matrix, slacks], format="csr"),
            row_lower=lower - left_out,
            row_upper=upper - left_out,
            status=np.append(self._status[columns], slack_status),
            row_status=row_status,
        )
        return program, slack_rows

    def _pooled_rows(self, columns: np.ndarray, snapshots: np.ndarray, rows: np.ndarray) -> sparse.csr_array:
        """Those rows of the pool in those snapshots, on the working variables alone."""
        column_of = np.full(self._values.size, -1, np.int32)
        column_of[columns] = np.arange(columns.size)
        term_columns = column_of[self._terms]
        is_working = term_columns >= 0
        terms, counts = np.nonzero(is_working)[1], is_working.sum(axis=1)

        lengths = counts[snapshots]
        entries = joined_ranges((counts.cumsum() - counts)[snapshots], lengths)
        factors = self._pool.factors(self._snapshots[snapshots], rows, lengths, terms[entries])
        starts = np.append(0, lengths.cumsum())
        matrix = sparse.csr_array(
            (factors * self._coefficients[is_working][entries], term_columns[is_working][entries], starts),
            shape=(rows.size, columns.size),
        )
        if np.bincount(term_columns[is_working], minlength=1).max() > 1:  # a variable may be in several terms
            matrix.sum_duplicates()
        return matrix

    def _reduced_costs(self, duals: np.ndarray, pool_duals: np.ndarray) -> np.ndarray:
        by_term = self._pool.priced(self._snapshots, pool_duals) * self._coefficients
        in_pool = np.bincount(self._terms.ravel(), by_term.ravel(), self._values.size)
        return np.asarray(self._cost - duals @ self._matrix - in_pool)

    def _add_variables(self, reduced_costs: np.ndarray, round_number: np.ndarray) -> np.ndarray:
        """Those that would lower the cost the most. After the first round, only those near the margin stay."""
        is_fixed = ~self._can_move & (self._status != BASIC)
        self._status[is_fixed] = np.where(reduced_costs[is_fixed] < 0, AT_UPPER, AT_LOWER)  # for when it can move

        loss = np.where(self._status == AT_UPPER, -reduced_costs, reduced_costs)  # per unit of a move off its bound
        is_free = self._status == AT_ZERO
        loss[is_free], loss[is_fixed] = -np.abs(reduced_costs[is_free]), np.inf
        by_term = loss[self._terms]
        is_wanted = (by_term < -DUAL_TOLERANCE) & ~self._is_working[self._terms]
        is_growing = is_wanted.any(axis=1)

        # Where snapshots are joined, the margin of each moves too far to leave any out.
        if (first := np.flatnonzero((round_number == 0) & self._is_alone)).size:
            status = self._status[self._terms[first]]
            must_stay = (status == BASIC) | (status == AT_ZERO)
            is_near = among_lowest(np.where(must_stay, np.inf, np.abs(by_term[first])), NEAR_THE_MARGIN)
            self._is_working[self._terms[first]] = False
            self._is_working[self._terms[first][must_stay | is_near]] = True
        if is_growing.any():
            count = ENTERING_VARIABLES * (1 + int(round_number.max()) // 4)
            is_best = among_lowest(np.where(is_wanted[is_growing], by_term[is_growing], 0), count)
            self._is_working[self._terms[is_growing][is_best & is_wanted[is_growing]]] = True
        return np.bincount(self._part_of_snapshot[is_growing], minlength=self._count) > 0

    def _add_rows(self) -> np.ndarray:
        is_growing = add_violated_rows(
            self._pool_status,
            self._pooled_activity(),
            self._pool.lower[self._snapshots],
            self._pool.upper[self._snapshots],
        )
        return np.bincount(self._part_of_snapshot[is_growing], minlength=self._count) > 0


def add_violated_rows(status: np.ndarray, activity: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Mark the worst of the pooled rows that are left out as basic. Says in which snapshots there are any.

    Violations come in families that one row cures. So a snapshot takes few, or half as many as it has already.
    """
    excess = np.maximum(activity - upper, lower - activity)
    is_wanted = (excess > OVERLOAD_TOLERANCE) & (status == LEFT_OUT)
    is_growing = is_wanted.any(axis=1)
    if is_growing.any():
        count = max(ENTERING_ROWS, int((status != LEFT_OUT).sum()) // (2 * len(status)))
        severity = np.where(is_wanted, excess, 0)[is_growing]
        is_wanted[is_growing] &= among_lowest(-severity, count)
        status[is_wanted] = BASIC
    return is_growing
