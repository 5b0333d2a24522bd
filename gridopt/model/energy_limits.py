"""Limits on totals over all snapshots, in each scenario: global constraints, and each generator's energy."""

import linopy
import numpy as np
import xarray as xr

from gridopt.model.curves import add_curves
from gridopt.model.grid_model import GridModel
from gridopt.network.attributes import values_of
from gridopt.network.curves import curves_of
from gridopt.network.energy_limits import counted_per_output, global_limits, has_energy_sums
from gridopt.network.units import Units


def add_energy_limits(model: GridModel) -> None:
    data, hours = model.data, model.data.time_weight_generators
    if has_energy_sums(data):
        energy = (model["p"] * model.series(hours)).sum("time")
        _add_limits(model, "e_sum", energy, *(values_of(data, f"generator_e_sum_{end}") for end in ("min", "max")))
    limits = global_limits(data)
    curves = curves_of(data, "generator", "efficiency") if any(limit.on_fuel for limit in limits) else None
    if curves:
        output = (model["p"] * model.series(1.0 * Units(data).direction)).isel(generator=curves.members)
        fuel = add_curves(model, "fuel_curve", curves, output)
    for limit in limits:
        rate, follows_curve = counted_per_output(data, limit), curves and limit.on_fuel
        if curves and follows_curve:
            rate = rate.where(~data.generator.isin(curves.width.generator), 0)
        total = (model["p"] * model.series(rate * hours)).sum(["time", "generator"])
        if curves and follows_curve:
            total = total + (fuel * (hours * limit.generator_rate[curves.members])).sum(["time", "generator"])
        if limit.storage_rate.any():
            initial = (limit.storage_rate * data.storage_e_initial).sum("storage")
            final = model["state_of_charge"].isel(time=[-1])
            total = total - (final * limit.storage_rate).sum(["time", "storage"]) + initial
        _add_limits(model, limit.name, total, limit.lower, limit.upper)


def _add_limits(
    model: GridModel, name: str, total: linopy.LinearExpression, lower: xr.DataArray, upper: xr.DataArray
) -> None:
    for end, sign, limit in (("max", 1, upper), ("min", -1, lower)):
        if (applies := abs(limit) < np.inf).any():
            row = sign * total <= sign * limit.where(applies, 0)
            model.add_constraints(row, name=f"{name}_{end}", mask=applies)
