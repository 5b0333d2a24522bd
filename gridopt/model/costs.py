"""What running units cost: linear, no-load, curtailment, piecewise and quadratic terms."""

import linopy
import numpy as np
import xarray as xr

from gridopt.model.algebra import coords_of, times
from gridopt.model.grid_model import GridModel
from gridopt.model.rows import add_array_rows, add_rows
from gridopt.network import quantities
from gridopt.network.quantities import SNAPSHOT
from gridopt.solver.solution import Solution

FIRST_TANGENTS = 5
# A tangent that raises one unit's cost by less than this (currency/h) is below the solver's own tolerance.
FINEST_TANGENT = 1e-7


def add_running_costs(model: GridModel) -> None:
    data = model.data
    model.add_hourly_cost(times(data.generator_marginal_cost, model["p"]))
    stand_by = data.generator_stand_by_cost.where(data.generator_committable, 0)
    if stand_by.any():
        model.add_hourly_cost(times(stand_by, model["committed"]) if "committed" in model else model.series(stand_by))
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
    rate, until = (each.transpose("generator", "segment").values for each in (slope, end))
    exists = ~np.isnan(rate)
    intercept = np.pad(np.nan_to_num(-np.diff(rate) * until[:, :-1]), ((0, 0), (1, 0))).cumsum(axis=1)
    intercept = np.where(exists, intercept - intercept.max(axis=1, keepdims=True, where=exists, initial=-np.inf), 0)
    curve = model.linopy.add_variables(coords=model.snapshot_coords | {"generator": units}, name=name)
    p = model["p"].sel(generator=units)
    on = model["committed"].sel(generator=units) if "committed" in model else model["unity"]
    above_line = [(1, curve), (-np.nan_to_num(rate), p), (-intercept, on)]
    add_rows(name, above_line, ">=", 0, exists, coords_of(curve) | {"segment": slope.indexes["segment"]})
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
        self._factor, self._weight = factor.values.ravel(), model.weight.broadcast_like(factor).values.ravel()
        positions = model.data.indexes["generator"].get_indexer(units)
        self._p = model["p"].labels.values[..., positions].ravel()
        on = model["committed"].labels.values[..., positions] if "committed" in model else model["unity"].labels.values
        self._on = np.broadcast_to(on, factor.shape).ravel()
        model.add_hourly_cost(cost := model.linopy.add_variables(0, coords=factor.coords, name="quadratic_cost"))
        self._cost = cost.labels.values.ravel()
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
        factor = self._factor[entries]
        labels = [each[entries] for each in (self._cost, self._p, self._on)]
        coefficients = [np.ones(entries.size), -2 * factor * points, factor * points**2]
        add_array_rows(self._model.linopy, name, np.column_stack(coefficients), np.column_stack(labels), ">=")

    def _operating_points(self, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
        """Output while running, and the share of being on, which a relaxation may leave fractional."""
        assert solution.primal is not None
        on = solution.primal[self._on]
        return solution.primal[self._p] / np.where(on > 1e-6, on, np.inf), on

    def add_violated(self, solution: Solution, cost_tolerance: float, anticipate: bool) -> int:
        points, on = self._operating_points(solution)
        distance = np.abs(points)  # the variable's lower bound is the tangent at 0
        for entries, laid in self._laid:
            np.minimum.at(distance, entries, np.abs(points[entries] - laid))
        hourly = self._factor * on * distance**2
        error = hourly * self._weight
        coarse = np.flatnonzero((hourly > FINEST_TANGENT) & (error > cost_tolerance / error.size))
        if error.sum() <= cost_tolerance or not coarse.size:
            return 0
        # The optimum lies between the neighbouring tangents, so that whole stretch is divided at once.
        self._lay(np.tile(coarse, 3), (points[coarse] + distance[coarse] * np.array([[-0.5], [0], [0.5]])).ravel())
        return coarse.size

    def missing_cost(self, solution: Solution) -> float:
        assert solution.primal is not None
        return float(self._weight @ (self._factor * solution.primal[self._p] ** 2 - solution.primal[self._cost]))
