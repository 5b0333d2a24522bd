"""Quadratic costs, followed by tangents that are added during the solve."""

import linopy
import numpy as np
import xarray as xr

from gridopt.model.grid_model import GridModel
from gridopt.model.raw.rows import add_array_rows
from gridopt.network import quantities
from gridopt.network.quantities import SNAPSHOT
from gridopt.solver.solution import Solution

FIRST_TANGENTS = 5
# A tangent that raises one unit's cost by less than this (currency/h) is below the solver's own tolerance.
FINEST_TANGENT = 1e-7


class Tangents:
    """cost ≥ q·(2·a·p − a²·on) at points `a`, which are added where solutions land.

    Tangents never overstate q·p², so every bound stays valid, and the model stays linear: HiGHS solves no MIQP.
    """

    def __init__(
        self, model: GridModel, name: str, factor: xr.DataArray, output: linopy.Variable, on: linopy.Variable
    ) -> None:
        self._model = model
        dim = str(output.dims[-1])
        factor = model.series(factor, dim)
        priced = factor.any(SNAPSHOT).values

        def flat(values: xr.DataArray) -> np.ndarray:
            return model.series(values, dim).values[..., priced].ravel()

        self.cost = model.linopy.add_variables(0, coords=factor[..., priced].coords, name=name)
        model.add_hourly_cost(self.cost)
        self._cost, self._p, self._on = self.cost.labels.values.ravel(), flat(output.labels), flat(on.labels)
        self._factor, self._weight = flat(factor), flat(model.weight)
        self._output, self._priced, self._factors = output, {dim: priced}, factor
        self._tangents: list[tuple[np.ndarray, np.ndarray]] = []

        lower, upper = flat(output.lower), flat(output.upper)
        if dim == "generator":  # while it runs
            lower, upper = flat(quantities.p_min(model.data)), flat(quantities.p_max(model.data))
        if not np.isfinite(upper - lower).all():
            peak = max(float(abs(quantities.demand(model.data)).sum("bus").max()), 1.0)
            lower, upper = np.where(np.isinf(lower), -peak, lower), np.where(np.isinf(upper), peak, upper)
        self._range = lower, upper
        self.add_evenly(FIRST_TANGENTS)

    def add_evenly(self, count: int) -> None:
        """`count` tangents for each unit and snapshot, spread over its range."""
        points = np.linspace(*self._range, count)
        self._add(np.tile(np.arange(self._factor.size), count), points.ravel())

    def exact(self) -> linopy.QuadraticExpression:
        """Σ weight·factor·output², which the tangents stand in for."""
        output = self._output.isel(self._priced)
        return (self._model.weight * self._factors[self._priced] * output * output).sum()

    def _add(self, entries: np.ndarray, points: np.ndarray) -> None:
        """One tangent for each flat position in `entries`."""
        self._tangents.append((entries, points))
        factor = self._factor[entries]
        labels = np.column_stack([self._cost[entries], self._p[entries], self._on[entries]])
        coefficients = np.column_stack([np.ones(entries.size), -2 * factor * points, factor * points**2])
        add_array_rows(self._model.linopy, self._model.fresh_name("tangent"), coefficients, labels, ">=")

    def _operating_points(self, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
        """Output while running, and the share of being on, which a relaxation may leave fractional."""
        assert solution.primal is not None
        on = solution.primal[self._on]
        return solution.primal[self._p] / np.where(on > 1e-6, on, np.inf), on

    def add_violated(self, solution: Solution, cost_tolerance: float, anticipate: bool) -> int:
        points, on = self._operating_points(solution)
        distance = np.abs(points)  # the variable's lower bound is the tangent at 0
        for entries, touching in self._tangents:
            np.minimum.at(distance, entries, np.abs(points[entries] - touching))
        hourly = self._factor * on * distance**2
        error = hourly * self._weight
        coarse = np.flatnonzero((hourly > FINEST_TANGENT) & (error > cost_tolerance / error.size))
        if error.sum() <= cost_tolerance or not coarse.size:
            return 0
        # The optimum lies between the neighbouring tangents, so that whole stretch is divided at once.
        new_points = points[coarse] + distance[coarse] * np.array([[-0.5], [0], [0.5]])
        self._add(np.tile(coarse, 3), new_points.ravel())
        return coarse.size

    def missing_hourly_cost(self, primal: np.ndarray) -> np.ndarray:
        """Over (scenario, time): how far the tangents lie below the true cost."""
        missing = self._factor * primal[self._p] ** 2 - primal[self._cost]
        return missing.reshape(*self._model.weight.shape, -1).sum(axis=-1)

    def missing_cost(self, solution: Solution) -> float:
        assert solution.primal is not None
        return float((self._model.weight.values * self.missing_hourly_cost(solution.primal)).sum())
