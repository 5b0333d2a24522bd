"""Several models as one. Each keeps its own labels and its own lazy rows, and sees its own part of a solution."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from gridopt.algorithms.row_generation import LazyRows
from gridopt.model.raw.rows import add_matrix_rows
from gridopt.model.raw.terms import Terms, expression_of
from gridopt.solver.live import LateColumns, has_false_empty_row
from gridopt.solver.solution import Fixed, Solution

_SIGNS = {"<": "<=", ">": ">=", "=": "="}


class Member:
    """The copy of one model in the `whole`. Its names there begin with `prefix`, and `weight` multiplies its cost."""

    def __init__(
        self,
        whole: linopy.Model,
        own: linopy.Model,
        prefix: str,
        weight: float,
        lazy: Sequence[LazyRows],
        late: LateColumns | None = None,
    ) -> None:
        self.prefix, self.late = prefix, late
        self._whole, self._own, self._weight, self._lazy = whole, own, weight, lazy
        self.columns = np.zeros(0, dtype=int)  # by its own label: the label in the whole
        self._rows: list[tuple[np.ndarray, np.ndarray]] = []  # its own labels, and those in the whole
        self._copied: set[tuple[str, str]] = set()
        self.copy_new()

    @property
    def cost(self) -> linopy.LinearExpression:
        labels, coefficients = self._own.objective.linear_terms()
        return expression_of(self._whole, Terms.of_arrays(self._weight * coefficients, self.columns[labels], {}))

    def copy_new(self) -> None:
        """The variables and the rows that the model has gained."""
        for name, variable in self._own.variables.items():
            if ("variable", name) not in self._copied:
                self._copied.add(("variable", name))
                self._copy_variable(name, variable)
        for name, constraint in self._own.constraints.items():
            if ("rows", name) not in self._copied:
                self._copied.add(("rows", name))
                self._copy_rows(name, constraint)

    def _copy_variable(self, name: str, variable: linopy.Variable) -> None:
        exists = variable.labels.values.ravel() >= 0
        entries = [pd.RangeIndex(exists.size, name="entry")]
        lower, upper = (
            xr.DataArray(np.where(exists, end.values.ravel(), 0), entries) for end in (variable.lower, variable.upper)
        )
        is_integer = bool(variable.attrs["integer"] or variable.attrs["binary"])
        copy = self._whole.add_variables(lower, upper, name=self.prefix + name, integer=is_integer)
        self.columns = np.append(self.columns, copy.labels.values)

    def _copy_rows(self, name: str, constraint: linopy.constraints.ConstraintBase) -> None:
        index = self._own.variables.label_index
        matrix, labels, rhs, senses = constraint.to_matrix_with_rhs(index)
        matrix = sparse.csr_array(matrix)
        entries = matrix.data, self.columns[index.vlabels[matrix.indices]], matrix.indptr
        matrix = sparse.csr_array(entries, shape=(labels.size, self.columns.max() + 1))
        if has_false_empty_row(constraint, self._own):
            add_matrix_rows(self._whole, f"{self.prefix}{name} is false", sparse.csr_array((1, 1)), "=", np.ones(1))
        for sense in np.unique(senses):
            rows = np.flatnonzero(senses == sense)
            copy = add_matrix_rows(self._whole, f"{self.prefix}{name} {sense}", matrix[rows], _SIGNS[sense], rhs[rows])
            self._rows.append((labels[rows], copy.labels.values.ravel()))

    def view(self, solution: Solution) -> Solution:
        """Its part of a solution of the whole, by its own labels and with its own cost."""
        assert solution.primal is not None
        columns = self.columns[self.columns < solution.primal.size]
        primal, (labels, coefficients) = solution.primal[columns], self._own.objective.linear_terms()
        cost = float(coefficients @ primal[labels])
        own = Solution(solution.status, cost, cost, primal, fixed=self.own_names(solution.fixed))
        if solution.duals is None or solution.reduced_costs is None:
            return own
        labels, copies = (np.concatenate(each) for each in zip(*self._rows, strict=True))
        is_there = (copies >= 0) & (copies < solution.duals.size)
        duals, weight = np.zeros(labels.max(initial=-1) + 1), self._weight or 1.0
        duals[labels[is_there]] = solution.duals[copies[is_there]] / weight
        return replace(own, duals=duals, reduced_costs=solution.reduced_costs[columns] / weight)

    def own_names(self, fixed: Fixed) -> Fixed:
        return {name.removeprefix(self.prefix): value for name, value in fixed.items() if name.startswith(self.prefix)}

    def add_violated(self, solution: Solution, cost_tolerance: float, anticipate: bool) -> int:
        own, tolerance = self.view(solution), cost_tolerance / (self._weight or 1.0)
        count = sum(rows.add_violated(own, tolerance, anticipate) for rows in self._lazy)
        self.copy_new()
        return count

    def missing_cost(self, solution: Solution) -> float:
        return self._weight * self.own_missing_cost(self.view(solution))

    def own_missing_cost(self, view: Solution) -> float:
        return sum(rows.missing_cost(view) for rows in self._lazy)


class JoinedLateColumns:
    """The late variables of all members, under their names in the whole."""

    def __init__(self, members: Sequence[Member]) -> None:
        self._members = [(member, member.late) for member in members if member.late]

    def families(self) -> dict[str, np.ndarray]:
        return {
            member.prefix + name: member.columns[labels]
            for member, late in self._members
            for name, labels in late.families().items()
        }

    def decisions(self, family: str, solution: Solution) -> np.ndarray:
        member, late = next(pair for pair in self._members if family.startswith(pair[0].prefix))
        return late.decisions(family.removeprefix(member.prefix), member.view(solution))

    def resolved(self, fixed: Fixed) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for member, late in self._members:
            yield from ((member.columns[labels], values) for labels, values in late.resolved(member.own_names(fixed)))
