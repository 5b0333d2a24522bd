"""What running units cost: linear, no-load, curtailment, piecewise and quadratic terms."""

import linopy
import numpy as np
import xarray as xr

from gridopt.model.algebra import Expression, coords_of, spread, times
from gridopt.model.curves import add_curves
from gridopt.model.grid_model import GridModel
from gridopt.model.rows import add_array_rows, add_rows
from gridopt.network import quantities
from gridopt.network.curves import curves_of
from gridopt.network.quantities import SNAPSHOT
from gridopt.network.units import Units
from gridopt.solver.solution import Solution

FIRST_TANGENTS = 5
# A tangent that raises one unit's cost by less than this (currency/h) is below the solver's own tolerance.
FINEST_TANGENT = 1e-7


def add_running_costs(model: GridModel, units: Units) -> None:
    p, commits = model[units.name("p")], units.name("committed") in model
    if units.dim == "generator" or units.uses("marginal_cost"):
        model.add_hourly_cost(times(units["marginal_cost"], p))
    if units.uses("stand_by_cost") and (stand_by := units["stand_by_cost"].where(units["committable"], 0)).any():
        all_on = units.series(stand_by * units.modules)
        model.add_hourly_cost(times(stand_by, model.status(units.dim)) if commits else all_on)
    if units.dim == "generator":
        _add_costs_of_generators(model, units)
    if units.uses("marginal_cost_quadratic"):
        add_quadratic_cost(model, units.name("quadratic_cost"), units["marginal_cost_quadratic"], p, _on(model, units))
    if "curve" in model.data.dims:
        add_cost_curves(model, units.dim, times(units.direction, p))


def _add_costs_of_generators(model: GridModel, generators: Units) -> None:
    data = model.data
    if (unused := data.generator_curtailment_cost.where(data.generator_renewable, 0)).any():
        available = generators.p_max.where(data.generator_renewable, 0)
        running = model["committed"] * (available / generators.modules) if "committed" in model else available
        model.add_hourly_cost((-model["p"] + running) * model.series(unused))
    if data.segment_p_max.notnull().any():
        curves = data.isel(generator=data.segment_p_max.notnull().any("segment"))
        model.add_hourly_cost(
            add_convex_curve(model, "piecewise_cost", curves.segment_marginal_cost, curves.segment_p_max)
        )


def add_cost_curves(model: GridModel, dim: str, output: Expression) -> None:
    """PyPSA's piecewise costs, for the members of `dim` that have one."""
    if curves := curves_of(model.data, dim, "marginal_cost"):
        argument = output.isel({dim: curves.members})
        model.add_hourly_cost(add_curves(model, f"{dim}_cost_curve", curves, argument, is_cost=True))


def _on(model: GridModel, units: Units) -> xr.DataArray:
    """The label of each unit's status, by which a cost's intercept is scaled; that of 1 if it counts modules."""
    status, unity = model.status(units.dim).labels, int(model["unity"].labels)
    return units.series(status.where(units.modules == 1, unity) if units.uses("p_nom_mod") else status)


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
    on = _on(model, Units(model.data)).sel(generator=units).values[..., None]
    above_line = [(1, curve), (-np.nan_to_num(rate), p), (-intercept, on)]
    add_rows(name, above_line, ">=", 0, exists, coords_of(curve) | {"segment": slope.indexes["segment"]})
    return curve


def add_quadratic_cost(
    model: GridModel, name: str, factor: xr.DataArray, output: linopy.Variable, on: xr.DataArray | None = None
) -> None:
    """factor·output² per hour. `on` has the labels of the units' status, if they have one."""
    model.wiring.lazy.append(Tangents(model, name, factor, output, model["unity"].labels if on is None else on))


class Tangents:
    """cost ≥ q·(2·a·p − a²·on) at points `a`, which are added where solutions land.

    Tangents never overstate q·p², so every bound stays valid, and the model stays linear: HiGHS solves no MIQP.
    """

    def __init__(
        self, model: GridModel, name: str, factor: xr.DataArray, output: linopy.Variable, on: xr.DataArray
    ) -> None:
        self._model, dim = model, str(output.dims[-1])
        factor = model.series(factor, dim)
        priced = factor.any(SNAPSHOT).values

        def flat(values: xr.DataArray) -> np.ndarray:
            return spread(values, coords_of(output))[..., priced].ravel()

        self._factor, self._weight = flat(factor), flat(model.weight)
        self._p, self._on = flat(output.labels), flat(on)
        model.add_hourly_cost(cost := model.linopy.add_variables(0, coords=factor[..., priced].coords, name=name))
        self._cost = cost.labels.values.ravel()
        self._laid: list[tuple[np.ndarray, np.ndarray]] = []
        lower, upper = flat(output.lower), flat(output.upper)
        if dim == "generator":  # while it runs
            lower, upper = flat(quantities.p_min(model.data)), flat(quantities.p_max(model.data))
        if not np.isfinite(upper - lower).all():
            peak = max(float(abs(quantities.demand(model.data)).sum("bus").max()), 1.0)
            lower, upper = np.where(np.isinf(lower), -peak, lower), np.where(np.isinf(upper), peak, upper)
        points = np.linspace(lower, upper, FIRST_TANGENTS)
        self._lay(np.tile(np.arange(self._factor.size), FIRST_TANGENTS), points.ravel())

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

    def missing_hourly_cost(self, primal: np.ndarray) -> np.ndarray:
        """Over (scenario, time): how far the tangents lie below the true cost."""
        missing = self._factor * primal[self._p] ** 2 - primal[self._cost]
        return missing.reshape(*self._model.weight.shape, -1).sum(axis=-1)

    def missing_cost(self, solution: Solution) -> float:
        assert solution.primal is not None
        return float((self._model.weight.values * self.missing_hourly_cost(solution.primal)).sum())
