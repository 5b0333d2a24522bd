"""One live HiGHS handle: rows are appended and bounds changed in place, so each LP starts from the last basis."""

import time
from dataclasses import replace
from math import inf
from typing import Any

import highspy
import linopy
import numpy as np
from highspy import HighsModelStatus as Model
from linopy.constraints import ConstraintBase
from scipy import sparse

from gridopt.errors import Faults, InputError, did_you_mean
from gridopt.solver.settings import PLAIN_BRANCHING, SolverSettings, holding_back_interrupt
from gridopt.solver.solution import ABSOLUTE_GAP, Basis, Effort, Request, Solution, Status

_STATUS = {
    Model.kOptimal: Status.SOLVED,
    Model.kInfeasible: Status.INFEASIBLE,
    Model.kUnboundedOrInfeasible: Status.INFEASIBLE,
    Model.kUnbounded: Status.UNBOUNDED,
    **dict.fromkeys(
        (Model.kTimeLimit, Model.kInterrupt, Model.kIterationLimit, Model.kSolutionLimit, Model.kObjectiveTarget),
        Status.STOPPED,
    ),
}

# Options that gridopt sets for each run, and the study key that steers each.
_OWN_OPTIONS = {"mip_rel_gap": "gap", "time_limit": "time_limit", "threads": "threads", "random_seed": "seed"}
# With these HiGHS would call a cut-off search "infeasible", or drop integrality, and so spoil the bound.
_UNSOUND_OPTIONS = ("objective_bound", "objective_target", "solve_relaxation")

# Short runs stay at the root node. What is switched off here took most of their time and rarely found more.
_ROOT = {
    "mip_max_nodes": 1,
    "mip_allow_restart": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_find_analytic_centre": False,
}
_EFFORT: dict[Effort, dict[str, Any]] = {
    Effort.PROOF: {},
    Effort.REFUTATION: PLAIN_BRANCHING | {"mip_find_analytic_centre": False},
    Effort.SOLUTION: _ROOT,
    Effort.BOUND: _ROOT
    | {"mip_heuristic_run_rins": False, "mip_heuristic_run_rens": False, "mip_pscost_minreliable": 0},
}
# A run for the bound ends with the first round of cuts that closes less than this share of the gap.
_MIN_GAIN_OF_CUTS = 0.03
# With this many columns for each row, presolve takes more time and memory than the LP that it shortens.
_WIDE = 10
# A variable without a bound is guessed to stay below this.
_VAST = 1e9
DUAL_SIMPLEX, PRIMAL_SIMPLEX = 1, 4
DEVEX, STEEPEST_EDGE = 1, 2  # kinds of edge weight


def check_options(settings: SolverSettings, faults: Faults) -> None:
    """HiGHS answers a wrong option with a line in its log, and goes on."""
    handle = highspy.Highs()
    handle.silent()
    for name, value in settings.options.items():
        if name in _OWN_OPTIONS:
            faults.add(f'solver_options: "{name}" is set by gridopt. Use the key "{_OWN_OPTIONS[name]}".')
        elif name in _UNSOUND_OPTIONS:
            faults.add(f'solver_options: "{name}" would make the bound invalid. Remove it.')
        elif handle.getOptionType(name)[0] != highspy.HighsStatus.kOk:
            known = [option for option in dir(handle.getOptions()) if not option.startswith("_")]
            faults.add(f'solver_options: HiGHS has no option "{name}".{did_you_mean(name, known)}')
        elif not isinstance(value, str | int | float) or handle.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            faults.add(f'solver_options: HiGHS refuses {value!r} for "{name}". See its list of options.')


def run_alone(handle: highspy.Highs, seconds: float, is_mip: bool) -> None:
    # An LP's limit counts all earlier runs on the handle; a MILP's does not.
    handle.setOptionValue("time_limit", seconds + (0 if is_mip else handle.getRunTime()))
    # The thread count sticks to the calling thread; a reset on both sides keeps other users of HiGHS apart.
    handle.resetThreadScheduler(True)
    try:
        handle.run()
    finally:
        handle.resetThreadScheduler(True)


def basis_of(handle: highspy.Highs) -> Basis:
    own = handle.getBasis()
    return Basis(*(np.fromiter(map(int, each), np.int8) for each in (own.col_status, own.row_status)))


def for_highs(basis: Basis, shape: tuple[int, int]) -> highspy.HighsBasis:
    """For a model with so many rows and columns. Further columns start at their lower bounds, and further rows bind."""
    own, kinds = highspy.HighsBasis(), highspy.HighsBasisStatus
    statuses = np.array(sorted(kinds.__members__.values(), key=int), dtype=object)
    own.col_status = statuses[basis.columns].tolist() + [kinds.kLower] * (shape[1] - basis.columns.size)
    own.row_status = statuses[basis.rows].tolist() + [kinds.kUpper] * (shape[0] - basis.rows.size)
    own.alien = True  # HiGHS then mends whatever does not fit
    return own


class Highs:
    def __init__(self, model: linopy.Model, settings: SolverSettings) -> None:
        self._rows, self._columns = np.zeros((2, 0), dtype=int)
        self._options = {"random_seed": settings.seed, "threads": settings.threads or 0, **settings.options}
        self._handle = highspy.Highs()
        self._handle.silent()
        self._set(**self._options)
        # HiGHS takes limits on the objective, and reports progress, in the units of the model that it has scaled.
        exponents = [self._handle.getOptionValue(f"user_{name}_scale")[1] for name in ("objective", "bound")]
        self._scale = 2.0 ** sum(map(int, exponents))
        self._thorough = {name: self._handle.getOptionValue(name)[1] for name in _EFFORT[Effort.BOUND]}
        self._bounds, self._cost, self._integer = np.zeros((2, 0)), np.zeros(0), np.zeros(0, dtype=bool)
        self._start: highspy.HighsBasis | None = None
        self.add_columns(model)

    def add_columns(self, model: linopy.Model) -> None:
        """Those that the model has gained. The next run gives them their bounds."""
        self._index = model.variables.label_index
        self._columns = self._index.vlabels
        count = self._columns.size - self._cost.size
        self._handle.addVars(count, np.zeros(count), np.zeros(count))
        self._bounds = np.hstack([self._bounds, np.zeros((2, count))])
        self._cost, self._integer = np.pad(self._cost, (0, count)), np.pad(self._integer, (0, count))

    def add_rows(self, constraint: ConstraintBase) -> None:
        matrix, labels, rhs, sense = constraint.to_matrix_with_rhs(self._index)
        matrix = sparse.csr_array(matrix)
        lower, upper = np.where(sense == "<", -inf, rhs), np.where(sense == ">", inf, rhs)
        outcome = self._handle.addRows(
            labels.size, lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )
        if outcome == highspy.HighsStatus.kError:
            raise InputError(f'HiGHS refuses the rows "{constraint.name}". Look for huge numbers in the input.')
        self._rows = np.concatenate([self._rows, labels])

    def rows(self, width: int) -> tuple[sparse.csr_array, np.ndarray, np.ndarray, np.ndarray]:
        lp = self._handle.getLp()
        kind = sparse.csc_array if lp.a_matrix_.format_ == highspy.MatrixFormat.kColwise else sparse.csr_array
        entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
        own = sparse.csr_array(kind(entries, shape=(self._rows.size, self._columns.size)))
        matrix = sparse.csr_array((own.data, self._columns[own.indices], own.indptr), shape=(self._rows.size, width))
        return matrix, self._rows, np.array(lp.row_lower_), np.array(lp.row_upper_)

    def basis(self, width: int) -> tuple[Basis, np.ndarray]:
        """With its columns by label; and, by label, the rows that it holds tight."""
        own, columns = basis_of(self._handle), np.full(width, int(highspy.HighsBasisStatus.kLower), np.int8)
        columns[self._columns] = own.columns
        is_tight = np.zeros(self._rows.max(initial=-1) + 1, dtype=bool)
        is_tight[self._rows] = own.rows != int(highspy.HighsBasisStatus.kBasic)
        return Basis(columns, own.rows), is_tight

    def start_from(self, basis: Basis) -> None:
        known = self._columns[self._columns < basis.columns.size]
        self._start = for_highs(Basis(basis.columns[known], basis.rows), self.shape)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self._rows.size, self._columns.size

    def set_coefficients(self, rows: np.ndarray, variables: np.ndarray, values: np.ndarray) -> None:
        positions = np.searchsorted(self._rows, rows), np.searchsorted(self._columns, variables)
        for entry in zip(*(part.tolist() for part in (*positions, values)), strict=True):
            self._handle.changeCoeff(*entry)

    def run(self, request: Request) -> Solution:
        self._update_columns(request)
        if self._start is not None:
            self._handle.setBasis(self._start)
            self._start = None
        solution = self._run(request, self._ceiling())
        if solution.status is Status.FAILED:
            # The simplex method can lose its way on an infeasible LP, or from a stale basis.
            self._handle.clearSolver()
            self._set(solver="choose" if self._integer.any() else "ipm")
            solution = self._run(request, inf)
            self._set(solver=self._options.get("solver", "choose"))
        return solution

    def _ceiling(self) -> float:
        """Twice the dearest corner of the bounds. An infeasible LP's dual objective can pass it and climb for ever."""
        priced = np.flatnonzero(self._cost)
        return 1 + 2 * float(np.abs(self._cost[priced]) @ np.abs(self._bounds[:, priced]).max(axis=0).clip(max=_VAST))

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            self._handle.setOptionValue(name, value)

    def _update_columns(self, request: Request) -> None:
        bounds = np.stack([request.lower[self._columns], request.upper[self._columns]])
        cost, integer = request.cost[self._columns], request.integer[self._columns]
        if (changed := np.flatnonzero((bounds != self._bounds).any(axis=0))).size:
            self._handle.changeColsBounds(changed.size, changed, *bounds[:, changed])
        if (changed := np.flatnonzero(cost != self._cost)).size:
            self._handle.changeColsCost(changed.size, changed, cost[changed])
        if (changed := np.flatnonzero(integer != self._integer)).size:
            self._handle.changeColsIntegrality(changed.size, changed, integer[changed].astype(np.uint8))
        # After a change of costs alone the basis is still feasible, which suits the primal simplex method.
        primal = not integer.any() and np.array_equal(bounds, self._bounds) and not np.array_equal(cost, self._cost)
        self._set(simplex_strategy=self._options.get("simplex_strategy", PRIMAL_SIMPLEX if primal else DUAL_SIMPLEX))
        self._bounds, self._cost, self._integer = bounds, cost, integer

    def _run(self, request: Request, ceiling: float) -> Solution:
        handle, is_mip = self._handle, bool(self._integer.any())
        is_wide = self._columns.size > _WIDE * self._rows.size
        self._set(
            mip_rel_gap=request.gap,
            mip_abs_gap=self._options.get("mip_abs_gap", ABSOLUTE_GAP * self._scale),
            **self._thorough | _EFFORT[request.effort],
            presolve=self._options.get("presolve", "off" if is_wide and not is_mip else "choose"),
            objective_bound=inf if is_mip else ceiling * self._scale,  # HiGHS ignores it in a MILP
            objective_target=request.target * self._scale if is_mip else -inf,
        )
        if is_mip:
            handle.clearSolver()  # or HiGHS would take the last LP's solution for a start
            if request.start is not None:
                handle.setSolution(self._columns.size, np.arange(self._columns.size), request.start[self._columns])
        with holding_back_interrupt() as interrupts:
            self._listen(request, is_mip, interrupts)
            try:
                run_alone(handle, request.seconds, is_mip)
            finally:
                handle.clearCallbacks()
        return self._solution(request, is_mip)

    def _listen(self, request: Request, is_mip: bool, interrupts: list[KeyboardInterrupt]) -> None:
        next_report, last_bound = time.perf_counter() + 1, -inf

        def cuts_have_stalled(state: Any) -> bool:
            nonlocal last_bound
            gain, last_bound = state.mip_dual_bound - last_bound, state.mip_dual_bound
            return 0 < gain < _MIN_GAIN_OF_CUTS * (state.mip_primal_bound - state.mip_dual_bound) < inf

        def poll(event: Any) -> None:
            nonlocal next_report
            is_stopped = bool(interrupts) or request.should_stop()
            event.interrupt(is_stopped or (request.effort is Effort.BOUND and cuts_have_stalled(event.data_out)))
            if is_mip and event.data_out.mip_dual_bound >= request.cutoff * self._scale and request.cutoff < inf:
                event.interrupt()
            if is_mip and request.on_progress and time.perf_counter() > next_report:
                next_report = time.perf_counter() + 1
                state = event.data_out
                request.on_progress(state.mip_primal_bound / self._scale, state.mip_dual_bound / self._scale)

        handle = self._handle
        for callback in [handle.cbMipInterrupt] if is_mip else [handle.cbSimplexInterrupt, handle.cbIpmInterrupt]:
            callback.subscribe(poll)

    def _solution(self, request: Request, is_mip: bool) -> Solution:
        if self._handle.getModelStatus() == Model.kMemoryLimit:
            raise MemoryError("HiGHS ran out of memory.")
        status, info = _STATUS.get(self._handle.getModelStatus(), Status.FAILED), self._handle.getInfo()
        if self._handle.getModelStatus() == Model.kObjectiveBound:  # a proof only if every priced variable is bounded
            is_sure = np.abs(self._bounds[:, self._cost != 0]).max(initial=0) <= _VAST
            return Solution(Status.INFEASIBLE if is_sure else Status.FAILED)
        if status not in (Status.SOLVED, Status.STOPPED) or (status is Status.STOPPED and not is_mip):
            return Solution(status)
        solution = Solution(
            status, bound=min(info.mip_dual_bound, request.cutoff) if is_mip else info.objective_function_value
        )
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return solution if status is Status.STOPPED else Solution(Status.FAILED)
        raw = self._handle.getSolution()
        primal = np.zeros(request.lower.size)
        primal[self._columns] = raw.col_value
        solution = replace(solution, objective=info.objective_function_value, primal=primal)
        if is_mip or not request.duals:
            return solution
        duals, reduced = np.zeros(self._rows.max(initial=-1) + 1), np.zeros(primal.size)
        duals[self._rows], reduced[self._columns] = raw.row_dual, raw.col_dual
        return replace(solution, duals=duals, reduced_costs=reduced)
