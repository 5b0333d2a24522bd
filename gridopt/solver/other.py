"""Any other solver that linopy knows. Each run is a fresh solve of the whole model.

Duals are not read: some solvers return those of their presolved problem, which are wrong for ours.
"""

import contextlib
import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from math import inf
from typing import Any

import linopy
import numpy as np
import xarray as xr
from linopy.constants import TERM_DIM

from gridopt.errors import Faults, InputError, did_you_mean, listing
from gridopt.solver.settings import SolverSettings
from gridopt.solver.solution import Effort, Request, Solution, Status

# Each solver's names for the relative gap, the time limit, the thread count and the seed.
_OPTION_NAMES = {
    "gurobi": ("MIPGap", "TimeLimit", "Threads", "Seed"),
    "cplex": ("mip.tolerances.mipgap", "timelimit", "threads", "randomseed"),
    "xpress": ("miprelstop", "timelimit", "threads", "randomseed"),
    "copt": ("RelGap", "TimeLimit", "Threads", None),
    "mosek": ("MSK_DPAR_MIO_TOL_REL_GAP", "MSK_DPAR_OPTIMIZER_MAX_TIME", "MSK_IPAR_NUM_THREADS", "MSK_IPAR_MIO_SEED"),
    "scip": ("limits/gap", "limits/time", "lp/threads", "randomization/randomseedshift"),
    "cbc": ("ratioGap", "seconds", "threads", None),
    "glpk": ("mipgap", None, None, None),
}
_QUIET: dict[str, dict[str, int]] = {"scip": {"display/verblevel": 0}, "gurobi": {"OutputFlag": 0}}
_LIMITS = ("time_limit", "iteration_limit", "terminated_by_limit", "user_interrupt", "resource_interrupt", "suboptimal")

# linopy reports "ok" with zeros for some runs that found nothing, so each solution is held against the rows.
_FEASIBILITY = 1e-4


def check_installed(settings: SolverSettings, faults: Faults) -> None:
    if settings.branch_and_cut:
        faults.add(f'branch_and_cut runs on HiGHS, not on "{settings.name}". Remove it, or remove solver.')
    installed = list(linopy.available_solvers)
    if settings.name not in installed:
        hint = did_you_mean(settings.name, installed, f"Install it, or choose from {listing(installed)}.")
        faults.add(f'The solver "{settings.name}" is unknown to linopy or not installed.{hint}')


class Other:
    def __init__(self, model: linopy.Model, settings: SolverSettings) -> None:
        self._model, self._settings = model, settings
        self._names = _OPTION_NAMES.get(settings.name, (None,) * 4)

    def run(self, request: Request) -> Solution:
        if request.effort is Effort.BOUND:
            return Solution(Status.STOPPED)  # linopy has no way to ask for the root node alone
        seconds = None if request.seconds == inf else request.seconds
        values = (request.gap, seconds, self._settings.threads, self._settings.seed)
        options: dict[str, Any] = {
            name: value for name, value in zip(self._names, values, strict=True) if name and value is not None
        }
        options = {**_QUIET.get(self._settings.name, {}), **options, **self._settings.options}
        with _as_requested(self._model, request), _chatter_to_stderr():
            try:
                _, condition = self._model.solve(self._settings.name, progress=False, **options)
            except Exception as error:  # each solver has its own errors for options and licences
                raise InputError(
                    f'The solver "{self._settings.name}" refuses to run: {error!r}. See to its options.'
                ) from error
            if condition in ("infeasible", "infeasible_or_unbounded", "unbounded"):
                return Solution(Status.UNBOUNDED if condition == "unbounded" else Status.INFEASIBLE)
            if condition != "optimal" and condition not in _LIMITS:
                return Solution(Status.FAILED)
            return self._solution(request, Status.SOLVED if condition == "optimal" else Status.STOPPED)

    def _solution(self, request: Request, status: Status) -> Solution:
        matrices, is_mip = self._model.matrices, request.integer.any()
        if self._model.status != "ok" or not _is_feasible(matrices) or (status is Status.STOPPED and not is_mip):
            return Solution(Status.FAILED if status is Status.SOLVED else status)
        primal = np.zeros(request.lower.size)
        primal[matrices.vlabels] = matrices.sol
        objective = float(request.cost @ primal)
        solution = Solution(status, objective, objective, primal)
        return replace(solution, bound=self._bound(request, solution)) if is_mip else solution

    def _bound(self, request: Request, solution: Solution) -> float:
        report = self._model.solver.report if self._model.solver else None
        if report and report.dual_bound is not None:
            return report.dual_bound
        if solution.status is Status.SOLVED and self._names[0]:
            return solution.objective - request.gap * abs(solution.objective)
        return -inf


def _is_feasible(matrices: Any) -> bool:
    values = matrices.sol
    excess = matrices.A @ values - matrices.b
    rows = np.where(matrices.sense == "=", np.abs(excess), np.where(matrices.sense == "<", excess, -excess))
    fractions = np.abs(values - values.round())[matrices.vtypes != "C"]
    errors = np.concatenate([rows / (1 + np.abs(matrices.b)), matrices.lb - values, values - matrices.ub, fractions])
    return bool((errors <= _FEASIBILITY).all())


@contextlib.contextmanager
def _chatter_to_stderr() -> Iterator[None]:
    """Some solvers print from C before they read their options, and standard output is kept for tables."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


@contextlib.contextmanager
def _as_requested(model: linopy.Model, request: Request) -> Iterator[None]:
    """The model with the request's objective, bounds and integrality, put back afterwards."""
    kept = {name: (v.lower, v.upper, v.attrs["binary"], v.attrs["integer"]) for name, v in model.variables.items()}
    objective, priced = model.objective.expression, np.union1d(np.flatnonzero(request.cost), model.matrices.vlabels[:1])
    terms = {"coeffs": (TERM_DIM, request.cost[priced]), "vars": (TERM_DIM, priced)}
    model.add_objective(linopy.LinearExpression(xr.Dataset(terms), model), overwrite=True)
    for variable in model.variables.data.values():
        labels = variable.labels
        variable.update(lower=labels.copy(data=request.lower[labels]), upper=labels.copy(data=request.upper[labels]))
        variable.attrs.update(binary=False, integer=bool(request.integer[labels.values[labels.values >= 0]].any()))
    try:
        yield
    finally:
        model.add_objective(objective, overwrite=True)
        for name, (lower, upper, binary, integer) in kept.items():
            model.variables[name].update(lower=lower, upper=upper)
            model.variables[name].attrs.update(binary=binary, integer=integer)
