"""Some rows and variables of a model in a HiGHS handle of their own, to be solved under changing costs or bounds."""

from collections.abc import Iterator
from math import inf
from typing import Any, NamedTuple

import highspy
import numpy as np
from highspy import HighsModelStatus as Model
from scipy import sparse

from gridopt.solver.highs import DEVEX, PRIMAL_SIMPLEX, basis_of, for_highs, run_alone
from gridopt.solver.settings import PLAIN_BRANCHING, Clock, holding_back_interrupt
from gridopt.solver.solution import Basis

# A search ends here, with the bound that it has reached.
MAX_NODES = 3000
# Presolve costs a small MILP more than it saves, and would renumber the variables of the cuts.
_OPTIONS: dict[str, Any] = PLAIN_BRANCHING | {
    "presolve": "off",
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_max_nodes": MAX_NODES,
    "mip_find_analytic_centre": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
}
_SEEKING: dict[str, Any] = {
    "presolve": "on",
    "mip_max_nodes": 1,
    "mip_heuristic_run_rens": True,
    "mip_heuristic_run_rins": True,
}


class Rows(NamedTuple):
    matrix: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray

    def at(self, chosen: np.ndarray) -> "Rows":
        return Rows(*(each[chosen] for each in self))

    def joined(self, more: "Rows") -> "Rows":
        matrix = sparse.csr_array(sparse.vstack([self.matrix, more.matrix], format="csr"))
        return Rows(matrix, np.append(self.lower, more.lower), np.append(self.upper, more.upper))


class Part:
    def __init__(self, lower: np.ndarray, upper: np.ndarray, is_integer: np.ndarray, rows: Rows, clock: Clock) -> None:
        self._clock, self._handle, self._every = clock, highspy.Highs(), np.arange(lower.size)
        self._handle.silent()
        for name, value in _OPTIONS.items():
            self._handle.setOptionValue(name, value)
        self._handle.addVars(lower.size, lower, upper)
        self.set_integers(is_integer)
        self.add_rows(rows)
        for callback in (self._handle.cbMipInterrupt, self._handle.cbSimplexInterrupt):
            callback.subscribe(lambda event: event.interrupt(clock.interrupted))

    def set_integers(self, is_integer: np.ndarray) -> None:
        self._is_mip = bool(is_integer.any())
        self._handle.changeColsIntegrality(is_integer.size, self._every, is_integer.astype(np.uint8))

    def fix(self, positions: np.ndarray, values: np.ndarray) -> None:
        self.set_bounds(positions, values, values)

    def set_bounds(self, positions: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        self._handle.changeColsBounds(positions.size, positions, lower, upper)

    def add_rows(self, rows: Rows) -> None:
        matrix, lower, upper = rows
        self._handle.addRows(lower.size, lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)

    def add_row(self, coefficients: np.ndarray, lower: float, upper: float) -> None:
        used = np.flatnonzero(coefficients)
        self._handle.addRow(lower, upper, used.size, used, coefficients[used])

    def drop_last_row(self) -> None:
        self.drop_rows(np.array([self._handle.getNumRow() - 1]))

    def drop_rows(self, positions: np.ndarray) -> None:
        self._handle.deleteRows(positions.size, positions)

    def prepare_for_new_costs(self) -> None:
        """After a change of costs alone the basis is still feasible, which suits the primal simplex method."""
        self._handle.setOptionValue("simplex_strategy", PRIMAL_SIMPLEX)

    def prepare_for_seeking(self, target: float) -> None:
        """`minimise` then runs the root's heuristics, and ends at once with a solution that meets the `target`."""
        for name, value in (_SEEKING | {"objective_target": target}).items():
            self._handle.setOptionValue(name, value)

    def prepare_for_branching(self, cost: np.ndarray) -> None:
        """The costs stay, and `reoptimise` follows each change of bounds or rows."""
        self._handle.changeColsCost(cost.size, self._every, cost)
        self._handle.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)

    def reoptimise(self, cutoff: float) -> float:
        """The LP's least cost. It is inf if there is no solution below the `cutoff`, and −inf if that is not known."""
        handle = self._handle
        handle.setOptionValue("objective_bound", cutoff)
        for _ in range(2):
            if self._clock.expired:
                break
            self._run()
            if (status := handle.getModelStatus()) in (Model.kInfeasible, Model.kObjectiveBound):
                return inf
            if status in (Model.kOptimal, Model.kModelEmpty):
                return cost if (cost := handle.getObjectiveValue()) < cutoff else inf
            handle.clearSolver()  # the simplex method can lose its way from a stale basis
        return -inf

    def _run(self) -> None:
        with self._clock.solving(), holding_back_interrupt():
            run_alone(self._handle, self._clock.remaining, self._is_mip)

    def minimise(self, cost: np.ndarray, tolerance: float = 0.0) -> tuple[float, np.ndarray | None]:
        """A bound, which is inf if there is no solution; and the best solution found."""
        handle = self._handle
        if self._clock.expired:
            return -inf, None
        handle.changeColsCost(cost.size, self._every, cost)
        handle.setOptionValue("mip_abs_gap", tolerance)
        self._run()
        status, info = handle.getModelStatus(), handle.getInfo()
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        values = np.array(handle.getSolution().col_value) if found else None
        if self._is_mip and status in (Model.kOptimal, Model.kSolutionLimit, Model.kTimeLimit):
            return info.mip_dual_bound, values
        return {Model.kOptimal: info.objective_function_value, Model.kInfeasible: inf}.get(status, -inf), values

    @property
    def values(self) -> np.ndarray:
        """Of the last LP."""
        return np.array(self._handle.getSolution().col_value)

    def multipliers(self, variables: np.ndarray) -> Iterator[np.ndarray]:
        """For each of those variables that is basic, the weights of the rows in its row of the simplex tableau."""
        handle: Any = self._handle  # its type stubs lack these methods
        for place in np.flatnonzero(np.isin(handle.getBasicVariables()[1], variables)):
            yield handle.getBasisInverseRow(place)[1]

    def saved_basis(self) -> object:
        """For `restore`, once the rows are the same again."""
        return self._handle.getBasis()

    def restore(self, basis: Any) -> None:
        self._handle.setBasis(basis)

    @property
    def duals(self) -> np.ndarray:
        """Of the last LP."""
        return np.array(self._handle.getSolution().row_dual)

    @property
    def reduced_costs(self) -> np.ndarray:
        """Of the last LP."""
        return np.array(self._handle.getSolution().col_dual)

    @property
    def basis(self) -> Basis:
        return basis_of(self._handle)

    def start_from(self, basis: Basis) -> None:
        # The exact weights of steepest edge would take longer to set up than a warm start takes to solve.
        self._handle.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)
        self._handle.setBasis(for_highs(basis, (basis.rows.size, basis.columns.size)))

    def root_cuts(self, cost: np.ndarray) -> Rows:
        """The cuts that the solver adds before it would branch. They may cut off all but the cheapest solutions."""
        found = [Rows(sparse.csr_array((0, cost.size)), np.zeros(0), np.zeros(0))]

        def keep(event: Any) -> None:
            pool = event.data_out
            if pool.cutpool_num_cut and pool.cutpool_num_col == cost.size:
                entries = map(np.array, (pool.cutpool_value, pool.cutpool_index, pool.cutpool_start))
                matrix = sparse.csr_array(tuple(entries), shape=(pool.cutpool_num_cut, cost.size))
                found.append(Rows(matrix, np.array(pool.cutpool_lower), np.array(pool.cutpool_upper)))

        handle = self._handle
        handle.cbMipGetCutPool.subscribe(keep)
        handle.setOptionValue("mip_max_nodes", 1)
        self.minimise(cost)
        handle.setOptionValue("mip_max_nodes", MAX_NODES)
        handle.cbMipGetCutPool.unsubscribe(keep)
        return found[-1]
