"""A linopy model held in a solver, to be solved again and again as rows are added and variables fixed."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from math import inf
from typing import Protocol

import linopy
import numpy as np
from linopy.constraints import ConstraintBase
from scipy import sparse

from gridopt.errors import Faults, InputError
from gridopt.solver import highs, other
from gridopt.solver.settings import Clock, SolverSettings
from gridopt.solver.sifting import RowPool, Sifting
from gridopt.solver.solution import Basis, Effort, Fixed, Request, Solution, Status

# What a row without variables may miss by: sums of loads are not exact.
_EMPTY_ROW_TOLERANCE = 1e-6


def check_settings(settings: SolverSettings, faults: Faults) -> None:
    (highs.check_options if settings.name == "highs" else other.check_installed)(settings, faults)


class LateColumns(Protocol):
    """Variables that enter a model while it is being solved. They have no cost.

    Their integers come in families. A family's name stands for all its variables, in the order in which they came.
    """

    def families(self) -> dict[str, np.ndarray]:
        """The labels of each family, even of one that has none yet."""

    def decisions(self, family: str, solution: Solution) -> np.ndarray:
        """Whole values for the family that suit `solution`, which may be older than some of its variables."""

    def resolved(self, fixed: Fixed) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The labels and the values that `fixed` settles. A family that it names stays fixed as it grows."""


class LiveModel:
    """Constraints and variables that are added to the linopy model are picked up at the next solve."""

    def __init__(
        self,
        model: linopy.Model,
        settings: SolverSettings,
        clock: Clock,
        late: LateColumns | None = None,
        pool: RowPool | None = None,
    ) -> None:
        """With a `pool` of further rows, LPs are solved by sifting until something needs the whole model."""
        _require_plain_milp(model)
        self.model, self.clock = model, clock
        self._settings, self._late, self._pool = settings, late, pool
        self._sifting = Sifting(model, pool, settings) if pool else None
        self._loaded: set[str] = set()
        if not (pool and settings.leaves_lps_open):
            self.restart()
        self._contradiction = False
        self.held: Fixed = {}  # in every solve, beside what that fixes
        self.relaxed = np.zeros(0, dtype=int)  # the labels of integers that may be fractional for now
        self._ranges: dict[str, slice] = {}
        self._lower, self._upper, self.cost = np.zeros((3, 0))
        self._load_new_columns()
        np.add.at(self.cost, *model.objective.linear_terms())
        self._families = list(late.families()) if late else []
        own = [name for name in (*model.binaries, *model.integers) if not name.startswith(tuple(self._families))]
        self.integers = [*own, *self._families]

    def _load_new_columns(self) -> None:
        variables = self.model.variables.data
        if len(variables) == len(self._ranges):
            return
        new = {name: variable for name, variable in variables.items() if name not in self._ranges}
        more = np.zeros(max(variable.range[1] for variable in new.values()) - self.cost.size)
        self._lower, self._upper, self.cost = (np.append(each, more) for each in (self._lower, self._upper, self.cost))
        for name, variable in new.items():
            self._ranges[name] = labels = slice(*variable.range)
            active = variable.labels.values.ravel() >= 0
            self._lower[labels] = np.where(active, variable.lower.values.ravel(), 0)
            self._upper[labels] = np.where(active, variable.upper.values.ravel(), 0)
        (self._sifting or self._highs).add_columns(self.model)

    def restart(self) -> None:
        """With a new solver, which knows nothing of earlier runs or of changed coefficients."""
        settings = self._settings
        if self._pool and self._sifting:
            self._pool.write_out(self._sifting.working_rows)
            self._sifting = None
        self._highs = highs.Highs(self.model, settings if settings.name == "highs" else replace(settings, options={}))
        self._backend = self._highs if settings.name == "highs" else other.Other(self.model, settings)
        self._loaded = set()

    def _whole(self) -> highs.Highs:
        """The solver that holds all rows and variables, those that are new too."""
        if self._sifting:
            self.restart()
        self._load_new_rows()
        return self._highs

    def _labels(self, name: str) -> slice | np.ndarray:
        return self._late.families()[name] if self._late and name in self._families else self._ranges[name]

    def values(self, name: str, solution: Solution) -> np.ndarray:
        """Those of a variable, in its shape; or those of a family, with NaN where they are newer than `solution`."""
        assert solution.primal is not None
        if name not in self._families:
            return solution.value(self.model.variables[name]).values
        return np.append(solution.primal, np.nan)[np.asarray(self._labels(name)).clip(0, solution.primal.size)]

    def decisions(self, name: str, solution: Solution) -> np.ndarray:
        if self._late and name in self._families:
            return self._late.decisions(name, solution)
        values = self.values(name, solution).round()
        return np.where(np.isin(self.model.variables[name].labels.values, self.relaxed), np.nan, values)

    def solve(
        self,
        fixed: Fixed,
        integer: Collection[str] = (),
        *,
        gap: float = 0.0,
        seconds: float | None = None,
        start: Solution | None = None,
        target: float = -inf,
        cutoff: float = inf,
        effort: Effort = Effort.PROOF,
        duals: bool = False,
        cost: Mapping[str, np.ndarray] | None = None,
        cost_perturbation: Mapping[str, np.ndarray] | None = None,
        on_progress: Callable[[float, float], None] | None = None,
    ) -> Solution:
        """Solve with `fixed` in place. Only the variables named in `integer` must be integers.

        The run ends with the clock, or after `seconds`; given `inf`, it outlasts the clock. `cost` replaces the
        objective and `cost_perturbation` adds to it, by variable name.
        For `duals`, HiGHS does the run, whichever solver was named.
        """
        self._load_new_rows()
        lower, upper, integer_mask = self.columns(fixed, integer)
        if self._contradiction or (lower > upper).any():
            return Solution(Status.INFEASIBLE)
        outlasts = seconds == inf
        seconds = inf if outlasts else min(inf if seconds is None else seconds, self.clock.remaining)
        if seconds <= 0:
            return Solution(Status.STOPPED)
        began = time.perf_counter()

        def should_stop() -> bool:
            return not outlasts and (self.clock.interrupted or time.perf_counter() - began > seconds)

        primal = (
            np.pad(start.primal, (0, lower.size - start.primal.size)) if start and start.primal is not None else None
        )
        costs = self.cost.copy() if cost is None else np.zeros(self.cost.size)
        for name, values in {**(cost or {}), **(cost_perturbation or {})}.items():
            costs[self._labels(name)] += np.ravel(values)
        request = Request(
            lower,
            upper,
            integer_mask,
            costs,
            gap,
            seconds,
            should_stop,
            primal,
            target,
            cutoff,
            effort,
            on_progress,
            duals,
        )
        with self.clock.solving():
            if self._sifting and not integer_mask.any():
                solution = self._sifting.run(request)
                if solution.status is not Status.FAILED:
                    return replace(solution, fixed=fixed)
            self._whole()
            return replace((self._highs if duals else self._backend).run(request), fixed=fixed)

    def loaded_shape(self) -> tuple[int, int]:
        """The numbers of rows and of variables' labels, once the solver has picked up all that are new."""
        return self._whole().shape[0], self.cost.size

    def basis(self) -> tuple[Basis, np.ndarray]:
        """The last LP's, in which newer rows are slack; and, by label, the rows that it holds tight."""
        return self._whole().basis(self.cost.size)

    def start_from(self, basis: Basis) -> None:
        """The next LP starts from the basis of a model whose first rows and columns were the same."""
        self._whole().start_from(basis)

    def set_coefficients(self, rows: np.ndarray, variables: np.ndarray, values: np.ndarray) -> None:
        """Change coefficients, by label, in HiGHS alone: the linopy model keeps its own."""
        assert self._settings.name == "highs"
        self._whole().set_coefficients(*(np.ravel(part) for part in np.broadcast_arrays(rows, variables, values)))

    def within_bounds(self, name: str, solution: Solution) -> np.ndarray:
        """The flat values of a variable, rid of the round-off that takes them past its bounds."""
        assert solution.primal is not None
        labels = self._labels(name)
        return solution.primal[labels].clip(self._lower[labels], self._upper[labels])

    @property
    def priced(self) -> list[str]:
        """The variables that appear in the objective."""
        return [name for name, labels in self._ranges.items() if self.cost[labels].any()]

    def undecided(self, fixed: Fixed, integer: Collection[str]) -> int:
        """How many integers are left to choose."""
        return int(self.columns(fixed, integer)[2].sum())

    def rows(self) -> tuple[sparse.csr_array, np.ndarray, np.ndarray, np.ndarray]:
        """All rows as a matrix over the variables' labels; their own labels; and their lower and upper bounds."""
        return self._whole().rows(self.cost.size)

    def columns(self, fixed: Fixed, integer: Collection[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By label: the lower and upper bounds, and whether an integer is left to choose."""
        self._load_new_columns()
        lower, upper, integer_mask = self._lower.copy(), self._upper.copy(), np.zeros(self._lower.size, dtype=bool)
        own = [
            (self._labels(name), values)
            for name, values in (*self.held.items(), *fixed.items())
            if name not in self._families
        ]
        for labels, values in (*own, *(self._late.resolved(fixed) if self._late else ())):
            own_lower, own_upper = values if isinstance(values, tuple) else (values, values)
            lower[labels] = np.fmax(lower[labels], np.ravel(own_lower))
            upper[labels] = np.fmin(upper[labels], np.ravel(own_upper))
        for name in integer:
            integer_mask[self._labels(name)] = True
        integer_mask[self.relaxed] = False
        return lower, upper, integer_mask & (lower < upper)

    def _load_new_rows(self) -> None:
        self._load_new_columns()
        if len(self.model.constraints) == len(self._loaded):
            return
        for name, constraint in self.model.constraints.items():
            if name not in self._loaded:
                self._loaded.add(name)
                self._contradiction |= has_false_empty_row(constraint, self.model)
                (self._sifting or self._highs).add_rows(constraint)


def breaks_when_empty(sense: np.ndarray | str, rhs: np.ndarray) -> np.ndarray:
    """Whether 0 fails against `rhs`, where `sense` is "<", ">" or "="."""
    return np.where(sense == "=", np.abs(rhs), np.where(sense == "<", -rhs, rhs)) > _EMPTY_ROW_TOLERANCE


def has_false_empty_row(constraint: ConstraintBase, model: linopy.Model) -> bool:
    """linopy drops a row without variables, even `0 == 1`."""
    if isinstance(constraint, linopy.CSRConstraint):
        matrix, _, rhs, sense = constraint.to_matrix_with_rhs(model.variables.label_index)
        return bool((breaks_when_empty(sense, rhs) & (np.diff(matrix.indptr) == 0)).any())
    has_terms = ((constraint.vars.values >= 0) & (constraint.coeffs.values != 0)).any(axis=-1)
    empty = (constraint.labels.values >= 0) & ~has_terms
    return bool(breaks_when_empty(constraint.sign.values[empty].astype("U1"), constraint.rhs.values[empty]).any())


def _require_plain_milp(model: linopy.Model) -> None:
    features = {
        "a quadratic objective": model.is_quadratic,
        "an objective to maximise": model.sense != "min",
        "SOS constraints": len(model.variables.sos),
        "semi-continuous variables": len(model.semi_continuous),
        "indicator constraints": len(model.indicator_constraints),
    }
    faults = [f"The model has {name}. Restate it as a linear minimisation." for name, used in features.items() if used]
    if faults:
        raise InputError(*faults)
