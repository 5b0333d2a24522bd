"""HiGHS's simplex method on one working LP after another, each from a given basis."""

from dataclasses import dataclass
from math import inf
from typing import Any

import highspy
import numpy as np
from highspy import HighsModelStatus as Model
from scipy import sparse

from gridopt.solver.highs import DEVEX, STEEPEST_EDGE, for_highs, run_alone
from gridopt.solver.settings import SolverSettings, holding_back_interrupt
from gridopt.solver.sifting.state import AT_LOWER, AT_UPPER, AT_ZERO, BASIC
from gridopt.solver.solution import Basis, Request, Status

# Each LP starts near its optimum. Presolve and scaling would take longer than its pivots do.
_OPTIONS: dict[str, Any] = {"presolve": "off", "simplex_scale_strategy": 0, "threads": 1}
# An LP with more entries than this may take seconds, and so listens for Ctrl-C.
_LONG = 200_000


@dataclass(frozen=True)
class LinearProgram:
    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    status: np.ndarray  # of each column in the basis to start from
    row_status: np.ndarray


@dataclass(frozen=True)
class Optimum:
    values: np.ndarray
    duals: np.ndarray
    status: np.ndarray
    row_status: np.ndarray


class Simplex:
    def __init__(self, settings: SolverSettings, request: Request) -> None:
        self._request = request
        self._handle: Any = highspy.Highs()  # its type stubs lack some methods
        self._handle.silent()
        for name, value in (_OPTIONS | {"random_seed": settings.seed}).items():
            self._handle.setOptionValue(name, value)

    def solve(self, program: LinearProgram, is_joined: bool = False) -> Optimum | Status:
        """Without an optimum, the status is STOPPED or FAILED.

        An LP whose snapshots are joined takes many pivots, and so repays the exact edge weights.
        """
        if self._request.should_stop():
            return Status.STOPPED
        handle, matrix = self._handle, program.matrix
        if not matrix.nnz:  # HiGHS would run no simplex, and so have no basis
            return _without_rows(program)
        rows, columns = matrix.shape
        accepted = handle.passModel(
            *(columns, rows, matrix.nnz, int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
            *(matrix.indptr, matrix.indices, matrix.data, np.zeros(columns, np.int32)),
        )
        if accepted == highspy.HighsStatus.kError:
            return Status.FAILED
        basis = for_highs(Basis(program.status, program.row_status), matrix.shape)
        basis.alien = bool((program.status == BASIC).sum() + (program.row_status == BASIC).sum() != rows)
        handle.setBasis(basis)
        handle.setOptionValue("simplex_dual_edge_weight_strategy", STEEPEST_EDGE if is_joined else DEVEX)
        with holding_back_interrupt() as interrupts:
            if matrix.nnz > _LONG:
                handle.cbSimplexInterrupt.subscribe(
                    lambda event: event.interrupt(bool(interrupts) or self._request.should_stop())
                )
            run_alone(handle, inf, is_mip=False)
            if handle.getModelStatus() not in (Model.kOptimal, Model.kInterrupt):
                handle.clearSolver()  # the simplex method can lose its way from a basis that it had to mend
                run_alone(handle, inf, is_mip=False)
            handle.clearCallbacks()
        if handle.getModelStatus() != Model.kOptimal:
            return Status.STOPPED if self._request.should_stop() else Status.FAILED
        return self._optimum(program)

    def _optimum(self, program: LinearProgram) -> Optimum:
        solution, basic = self._handle.getSolution(), self._handle.getBasicVariables()[1]
        values = np.array(solution.col_value)
        status = _nearer_bound(values, program.lower, program.upper)
        status[basic[basic >= 0]] = BASIC
        row_status = _nearer_bound(np.array(solution.row_value), program.row_lower, program.row_upper)
        row_status[-1 - basic[basic < 0]] = BASIC
        return Optimum(values, np.array(solution.row_dual), status, row_status)


def _nearer_bound(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    status = np.where(upper - values < values - lower, AT_UPPER, AT_LOWER).astype(np.int8)
    status[(lower == -inf) & (upper == inf)] = AT_ZERO
    return status


def _without_rows(program: LinearProgram) -> Optimum | Status:
    idle = np.where(program.lower > -inf, program.lower, np.where(program.upper < inf, program.upper, 0))
    values = np.where(program.cost > 0, program.lower, np.where(program.cost < 0, program.upper, idle))
    if not np.isfinite(values).all():
        return Status.FAILED
    rows = program.row_lower.size
    status = _nearer_bound(values, program.lower, program.upper)
    return Optimum(values, np.zeros(rows), status, np.full(rows, BASIC, np.int8))
