"""Ipopt, through CasADi, on a program that repeats a few small functions many times.

CasADi differentiates each small function once. Sparse sums then give the Jacobian and the Hessian of the whole, so that
building takes milliseconds where differentiating the whole would take seconds.
"""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Self

import casadi
import numpy as np

from gridopt.errors import InputError

# Given its variables and its parameters, each a list of symbols: what it adds to each of its rows.
Equations = Callable[[Sequence[Any], Sequence[Any]], Sequence[Any]]

# A row may be missed by this much. In per unit, that is far below what the check accepts.
ROW_TOLERANCE = 1e-6
# Ipopt would read the file ipopt.opt of the working folder, which can name a file to write or a library to load.
_SILENT_AND_SEALED = {"print_level": 0, "sb": "yes", "option_file_name": ""}
_OPTIONS = {
    **_SILENT_AND_SEALED,
    "tol": 1e-7,
    "constr_viol_tol": ROW_TOLERANCE / 10,
    "acceptable_constr_viol_tol": ROW_TOLERANCE,
    "max_iter": 600,
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "fast_step_computation": "yes",
}
# A start from a solution nearby stays near it, and is given up soon.
_WARM_OPTIONS = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-4,
    "mu_strategy": "adaptive",
    "max_iter": 60,
    **{f"warm_start_{name}": 1e-5 for name in ("bound_push", "mult_bound_push", "slack_bound_push")},
}
_CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
# MUMPS keeps state of its own, which two threads must not share.
_LOCK = threading.Lock()


@dataclass(frozen=True)
class Numbers:
    """Minimise Σ cost·x + quadratic·x², with x and the rows within their bounds."""

    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    cost: np.ndarray
    quadratic: np.ndarray
    parameters: np.ndarray


@dataclass(frozen=True)
class Point:
    """Only a point that has `converged` is a local optimum. Duals are the rise of the objective with a row's bounds."""

    values: np.ndarray
    duals: np.ndarray | None = None
    bound_duals: np.ndarray | None = None
    converged: bool = False
    iterations: int = 0

    def cold(self) -> Self:
        return replace(self, duals=None, bound_duals=None, converged=False)


@dataclass(frozen=True)
class _Derivatives:
    """Of one small function, with the places of the entries that each derivative gives."""

    value: casadi.Function
    jacobian: casadi.Function
    hessian: casadi.Function
    in_jacobian: tuple[list[int], list[int]]
    in_hessian: tuple[list[int], list[int]]


@cache
def _derivatives(equations: Equations, variables: int, parameters: int) -> _Derivatives:
    x, p = casadi.SX.sym("x", variables), casadi.SX.sym("p", parameters)
    rows = casadi.densify(casadi.vertcat(*equations(casadi.vertsplit(x), casadi.vertsplit(p))))
    duals = casadi.SX.sym("duals", rows.numel())
    jacobian, hessian = casadi.jacobian(rows, x), casadi.triu(casadi.hessian(casadi.dot(duals, rows), x)[0])

    def function(name: str, inputs: list[casadi.SX], entries: casadi.SX) -> casadi.Function:
        return casadi.Function(name, inputs, [casadi.vertcat(casadi.SX(0, 1), *entries.nonzeros())], {"cse": True})

    return _Derivatives(
        function("value", [x, p], rows),
        function("jacobian", [x, p], jacobian),
        function("hessian", [x, p, duals], hessian),
        jacobian.sparsity().get_triplet(),
        hessian.sparsity().get_triplet(),
    )


@dataclass(frozen=True)
class Elements:
    """One small function, many times. Each array has a column for each time, and a row of −1 is left out."""

    derivatives: _Derivatives
    variables: np.ndarray
    parameters: np.ndarray
    rows: np.ndarray

    @cached_property
    def _all_values(self) -> casadi.Function:
        return self.derivatives.value.map(self.rows.shape[1])

    def values(self, x: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """What each adds to its rows."""
        if not self.rows.size:
            return np.zeros(self.rows.shape)
        return np.asarray(self._all_values(x[self.variables], parameters[self.parameters]).full())


class Program:
    """Variables, parameters and rows are known by their positions."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        """`options` are Ipopt's."""
        self._options, self._sizes = options, {"variables": 0, "parameters": 0, "rows": 0}
        self._linear: list[np.ndarray] = [np.zeros((3, 0))]
        self._elements: list[Elements] = []
        self._solvers: dict[bool, casadi.Function] = {}

    def _more(self, kind: str, shape: tuple[int, ...]) -> np.ndarray:
        start, self._sizes[kind] = self._sizes[kind], self._sizes[kind] + int(np.prod(shape))
        return np.arange(start, self._sizes[kind]).reshape(shape)

    def add_variables(self, *shape: int) -> np.ndarray:
        return self._more("variables", shape)

    def add_parameters(self, *shape: int) -> np.ndarray:
        return self._more("parameters", shape)

    def add_rows(self, *shape: int) -> np.ndarray:
        return self._more("rows", shape)

    def add_linear(self, rows: np.ndarray, coefficients: np.ndarray | float, variables: np.ndarray) -> None:
        self._linear.append(np.array([each.ravel() for each in np.broadcast_arrays(rows, variables, coefficients)]))

    def add_elements(self, equations: Equations, variables: Any, parameters: Any, rows: Any) -> Elements:
        variables, parameters, rows = (np.array(each, dtype=int) for each in (variables, parameters, rows))
        elements = Elements(_derivatives(equations, len(variables), len(parameters)), variables, parameters, rows)
        self._elements += [elements] if rows.size else []
        return elements

    def numbers(self) -> Numbers:
        """To be filled in: every variable is 0, and every row is free."""
        variables, parameters, rows = self._sizes.values()
        lower, upper, cost, quadratic = np.zeros((4, variables))
        free = np.full(rows, np.inf)
        return Numbers(lower, upper, -free, free, cost, quadratic, np.zeros(parameters))

    @cached_property
    def _problem(self) -> tuple[dict[str, casadi.MX], dict[str, casadi.Function]]:
        """The program, and its derivatives. Its parameters end with the costs."""
        variables, parameters, rows = self._sizes.values()
        x, p = casadi.MX.sym("x", variables), casadi.MX.sym("p", parameters + 2 * variables)
        weight, duals = casadi.MX.sym("weight"), casadi.MX.sym("duals", rows)
        cost, quadratic = p[parameters : parameters + variables], p[parameters + variables :]
        linear_rows, linear_columns, coefficients = np.hstack(self._linear)
        linear_rows, linear_columns, every = linear_rows.astype(int), linear_columns.astype(int), np.arange(variables)
        values = [(linear_rows, 0 * linear_rows, casadi.DM(coefficients) * _picked(x, linear_columns[None]).T)]
        jacobian = [(linear_rows, linear_columns, casadi.MX(casadi.DM(coefficients)))]
        hessian = [(every, every, 2 * weight * quadratic)]
        for each in self._elements:
            own, count = each.derivatives, each.rows.shape[1]
            inputs = _picked(x, each.variables), _picked(p, each.parameters)
            values.append((each.rows, 0 * each.rows, own.value.map(count)(*inputs)))
            jacobian.append(
                (each.rows[own.in_jacobian[0]], each.variables[own.in_jacobian[1]], own.jacobian.map(count)(*inputs))
            )
            if own.in_hessian[0]:
                ends = np.sort([each.variables[places] for places in own.in_hessian], axis=0)
                entries = own.hessian.map(count)(*inputs, _picked(casadi.vertcat(duals, 0), each.rows % (rows + 1)))
                hessian.append((ends[0], ends[1], entries))
        sums = casadi.densify(_summed(values, (rows, 1)))
        derivatives = {
            "jac_g": casadi.Function("jac_g", [x, p], [sums, _summed(jacobian, (rows, variables))]),
            "hess_lag": casadi.Function("hess_lag", [x, p, weight, duals], [_summed(hessian, (variables, variables))]),
        }
        return {"x": x, "p": p, "f": casadi.dot(cost + quadratic * x, x), "g": sums}, derivatives

    def _solver(self, is_warm: bool) -> casadi.Function:
        if is_warm not in self._solvers:
            problem, derivatives = self._problem
            options = _OPTIONS | (_WARM_OPTIONS if is_warm else {}) | dict(self._options)
            quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
            self._solvers[is_warm] = casadi.nlpsol("opf", "ipopt", problem, {"ipopt": options, **quiet, **derivatives})
        return self._solvers[is_warm]

    def solve(self, numbers: Numbers, start: Point) -> Point:
        """From a start that has converged before, with its duals; from any other, afresh."""
        is_warm = start.converged and start.duals is not None
        duals = {"lam_g0": -np.asarray(start.duals), "lam_x0": start.bound_duals} if is_warm else {}
        with _LOCK:
            solver = self._solver(is_warm)
            found = solver(
                x0=start.values.clip(numbers.lower, numbers.upper),
                p=np.concatenate([numbers.parameters, numbers.cost, numbers.quadratic]),
                lbx=numbers.lower,
                ubx=numbers.upper,
                lbg=numbers.row_lower,
                ubg=numbers.row_upper,
                **duals,
            )
            facts = solver.stats()
        x, rows, row_duals, bound_duals = (found[name].full().ravel() for name in ("x", "g", "lam_g", "lam_x"))
        missed = np.maximum(numbers.row_lower - rows, rows - numbers.row_upper) / np.maximum(np.abs(rows), 1)
        converged = facts["return_status"] in _CONVERGED and bool(missed.max(initial=0) <= ROW_TOLERANCE)
        return Point(x, -row_duals, bound_duals, converged, facts.get("iter_count", 0))


def require_known_options(options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        x = casadi.MX.sym("x")
        try:
            casadi.nlpsol("trial", "ipopt", {"x": x, "f": x**2}, {"ipopt": {**_SILENT_AND_SEALED, name: value}})
        except (RuntimeError, NotImplementedError):
            raise InputError(
                f'solver_options: Ipopt refuses {value!r} for "{name}". See its list of options.'
            ) from None


def _picked(vector: casadi.MX, positions: np.ndarray) -> casadi.MX:
    return casadi.reshape(vector[positions.ravel(order="F").tolist()], *positions.shape)


def _summed(parts: Sequence[tuple[np.ndarray, np.ndarray, casadi.MX]], shape: tuple[int, int]) -> casadi.MX:
    """A sparse matrix from entries with their rows and columns. Entries at one place add up; a row of −1 is none."""
    rows, columns = (np.concatenate([part[axis].ravel(order="F") for part in parts]) for axis in (0, 1))
    used = np.flatnonzero(rows >= 0)
    places, targets = np.unique(columns[used] * shape[0] + rows[used], return_inverse=True)
    # CasADi takes lists twenty times faster than it takes a matrix of scipy's.
    before = np.searchsorted(used, np.arange(rows.size + 1))
    adding = casadi.DM.ones(casadi.Sparsity(places.size, rows.size, before.tolist(), targets.tolist()))
    starts = np.searchsorted(places, np.arange(shape[1] + 1) * shape[0])
    pattern = casadi.Sparsity(*shape, starts.tolist(), (places % max(shape[0], 1)).tolist())
    entries = casadi.vertcat(*(casadi.vec(part[2]) for part in parts))
    return casadi.MX(pattern, casadi.densify(casadi.mtimes(adding, entries)))
