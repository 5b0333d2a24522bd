"""What running units cost: linear, no-load, curtailment, piecewise and quadratic terms."""

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from gridopt.model.algebra import from_terms
from gridopt.model.grid_model import GridModel
from gridopt.network import quantities
from gridopt.network.quantities import SNAPSHOT
from gridopt.solver.solution import Solution

FIRST_TANGENTS = 5
# A tangent that raises one unit's cost by less than this (currency/h) is below the solver's own tolerance.
FINEST_TANGENT = 1e-7


def add_running_costs(model: GridModel) -> None:
    data = model.data
    model.add_hourly_cost(model["p"] * model.series(data.generator_marginal_cost))
    stand_by = data.generator_stand_by_cost.where(data.generator_committable, 0)
    if stand_by.any():
        model.add_hourly_cost(model.running * model.series(stand_by))
    if (unused := data.generator_curtailment_cost.where(data.generator_renewable, 0)).any():
        model.add_hourly_cost((-model["p"] + quantities.p_max(data) * model.running) * model.series(unused))
    if data.segment_p_max.notnull().any():
        curves = data.isel(generator=data.segment_p_max.notnull().any("segment"))
        model.add_hourly_cost(
            add_convex_curve(model, "piecewise_cost", curves.segment_marginal_cost, curves.segment_p_max)
        )
    if data.generator_marginal_cost_quadratic.any():
        model.wiring.lazy.append(Tangents(model))


def add_convex_curve(model: GridModel, name: str, slope: xr.DataArray, end: xr.DataArray) -> linopy.Variable:
    """A variable ≥ slope·p + intercept·on for every (generator, segment) whose slope is not NaN."""
    units = slope.indexes["generator"]
    # Neighbouring lines meet where the first one's segment ends; the highest of them passes through (0, 0).
    steps = (slope.shift(segment=1) - slope) * end.shift(segment=1)
    intercept = steps.fillna(0).cumsum("segment").assign_coords(segment=slope.segment).where(slope.notnull())
    intercept = intercept - intercept.max("segment")
    curve = model.linopy.add_variables(coords=model.snapshot_coords | {"generator": units}, name=name)
    p, on = model["p"].sel(generator=units), model.running.sel(generator=units)
    above_line = curve - slope.fillna(0) * p - intercept.fillna(0) * on >= 0
    model.linopy.add_constraints(above_line, name=name, mask=slope.notnull())
    return curve


class Tangents:
    """cost ≥ q·(2·a·p − a²·on) at points `a`, which are added where solutions land.

    Tangents never overstate q·p², so every bound stays valid, and the model stays linear: HiGHS solves no MIQP.
    """

    def __init__(self, model: GridModel) -> None:
        self._model = model
        factor = model.series(model.data.generator_marginal_cost_quadratic)
        units = factor.indexes["generator"][factor.any(SNAPSHOT).values]
        factor = factor.sel(generator=units)
        self._factor, self._weight = factor.values, model.weight.broadcast_like(factor).values
        self._p, self._on = model["p"].sel(generator=units), model.running.sel(generator=units)
        self._cost = model.linopy.add_variables(0, coords=factor.coords, name="quadratic_cost")
        model.add_hourly_cost(self._cost)
        self._laid: list[tuple[np.ndarray, np.ndarray]] = []
        least, most = (
            limit(model.data).sel(generator=units).values.ravel() for limit in (quantities.p_min, quantities.p_max)
        )
        points = np.linspace(least, most, FIRST_TANGENTS)
        self._lay(np.tile(np.arange(factor.size), FIRST_TANGENTS), points.ravel())

    def _lay(self, entries: np.ndarray, points: np.ndarray) -> None:
        """One tangent for each flat position in `entries`."""
        self._laid.append((entries, points))
        name = self._model.fresh_name("tangent")
        factor = self._factor.ravel()[entries]
        on = self._model["unity"] if isinstance(self._on, xr.DataArray) else self._on
        labels = [np.broadcast_to(v.labels, self._factor.shape).ravel()[entries] for v in (self._cost, self._p, on)]
        coefficients = [np.ones(entries.size), -2 * factor * points, factor * points**2]
        rows = {name: pd.RangeIndex(entries.size, name=name)}
        above_tangent = from_terms(self._model.linopy, np.column_stack(coefficients), np.column_stack(labels), rows)
        self._model.linopy.add_constraints(above_tangent >= 0, name=name)

    def _operating_points(self, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
        """Output while running, and the share of being on, which a relaxation may leave fractional."""
        on = (self._on if isinstance(self._on, xr.DataArray) else solution.value(self._on)).values.ravel()
        return solution.value(self._p).values.ravel() / np.where(on > 1e-6, on, np.inf), on

    def add_violated(self, solution: Solution, cost_tolerance: float, anticipate: bool) -> int:
        points, on = self._operating_points(solution)
        distance = np.abs(points)  # the variable's lower bound is the tangent at 0
        for entries, laid in self._laid:
            np.minimum.at(distance, entries, np.abs(points[entries] - laid))
        hourly = self._factor.ravel() * on * distance**2
        error = hourly * self._weight.ravel()
        coarse = np.flatnonzero((hourly > FINEST_TANGENT) & (error > cost_tolerance / error.size))
        if error.sum() <= cost_tolerance or not coarse.size:
            return 0
        # The optimum lies between the neighbouring tangents, so that whole stretch is divided at once.
        self._lay(np.tile(coarse, 3), (points[coarse] + distance[coarse] * np.array([[-0.5], [0], [0.5]])).ravel())
        return coarse.size

    def missing_cost(self, solution: Solution) -> float:
        true_cost = self._factor * solution.value(self._p).values ** 2
        return float(np.sum(self._weight * (true_cost - solution.value(self._cost).values)))
