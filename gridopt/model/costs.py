"""What running units cost: linear, no-load, curtailment, piecewise and quadratic terms."""

import linopy
import numpy as np
import xarray as xr

from gridopt.model.algebra import Expression
from gridopt.model.curves import add_curves
from gridopt.model.grid_model import GridModel
from gridopt.model.tangents import Tangents
from gridopt.network.curves import curves_of
from gridopt.network.units import Units


def add_running_costs(model: GridModel, units: Units) -> None:
    p = model[units.name("p")]
    if units.dim == "generator" or units.uses("marginal_cost"):
        model.add_hourly_cost(units["marginal_cost"] * p)
    if units.uses("stand_by_cost"):
        _add_stand_by_cost(model, units)
    if units.dim == "generator":
        _add_curtailment_cost(model, units)
        _add_cost_segments(model)
    if units.uses("marginal_cost_quadratic"):
        factor = units["marginal_cost_quadratic"]
        add_quadratic_cost(model, units.name("quadratic_cost"), factor, p, _intercept_scale(model, units))
    if "curve" in model.data.dims:
        add_cost_curves(model, units.dim, units.direction * p)


def _add_stand_by_cost(model: GridModel, units: Units) -> None:
    price = units["stand_by_cost"].where(units["committable"], 0)
    if price.any():
        commits = units.name("committed") in model
        model.add_hourly_cost(price * model.status(units.dim) if commits else units.series(price * units.modules))


def _add_curtailment_cost(model: GridModel, generators: Units) -> None:
    renewable = model.data.generator_renewable
    price = model.data.generator_curtailment_cost.where(renewable, 0)
    if price.any():
        p_max = generators.p_max.where(renewable, 0)
        available = p_max / generators.modules * model["committed"] if "committed" in model else p_max
        model.add_hourly_cost(price * (available - model["p"]))


def _add_cost_segments(model: GridModel) -> None:
    has_segments = model.data.segment_p_max.notnull().any("segment")
    if has_segments.any():
        slope, end = (
            model.data[name].isel(generator=has_segments) for name in ("segment_marginal_cost", "segment_p_max")
        )
        model.add_hourly_cost(add_convex_curve(model, "piecewise_cost", slope, end))


def add_cost_curves(model: GridModel, dim: str, output: Expression) -> None:
    """PyPSA's piecewise costs, for the members of `dim` that have one."""
    if curves := curves_of(model.data, dim, "marginal_cost"):
        argument = output.isel({dim: curves.members})
        model.add_hourly_cost(add_curves(model, f"{dim}_cost_curve", curves, argument, is_cost=True))


def _intercept_scale(model: GridModel, units: Units) -> linopy.Variable:
    """The variable that scales the intercept of each unit's cost: its status, or 1 if it has none or has modules."""
    if units.name("committed") not in model:
        return model["unity"]
    status = model.status(units.dim)
    return status.where(units.series(units.modules) == 1, model["unity"]) if units.uses("p_nom_mod") else status


def add_convex_curve(model: GridModel, name: str, slope: xr.DataArray, end: xr.DataArray) -> linopy.Variable:
    """curve ≥ slope·p + intercept·on, for every (generator, segment) whose slope is not NaN."""
    slope, end = slope.transpose("generator", "segment"), end.transpose("generator", "segment")
    generators = slope.indexes["generator"]
    curve = model.linopy.add_variables(coords=model.coords | {"generator": generators}, name=name)
    p = model["p"].sel(generator=generators)
    on = _intercept_scale(model, Units(model.data))
    on = on.sel(generator=generators) if on.dims else on
    intercept = slope.copy(data=segment_intercepts(slope.values, end.values))
    model.add_constraints(curve >= slope.fillna(0) * p + intercept * on, name=name, mask=slope.notnull())
    return curve


def segment_intercepts(slope: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Neighbouring lines meet where the first one's segment ends, and the highest of them passes through (0, 0)."""
    exists = ~np.isnan(slope)
    steps = np.nan_to_num(-np.diff(slope) * end[:, :-1])
    intercept = np.pad(steps, ((0, 0), (1, 0))).cumsum(axis=1)
    highest = intercept.max(axis=1, keepdims=True, where=exists, initial=-np.inf)
    return np.where(exists, intercept - highest, 0)


def add_quadratic_cost(
    model: GridModel, name: str, factor: xr.DataArray, output: linopy.Variable, on: linopy.Variable | None = None
) -> None:
    """factor·output² per hour. `on` is the units' status, if they have one."""
    model.wiring.lazy.append(Tangents(model, name, factor, output, model["unity"] if on is None else on))
