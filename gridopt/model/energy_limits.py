"""Limits on totals over all snapshots, in each scenario: global constraints, and each generator's energy."""

from collections.abc import Sequence

import linopy
import numpy as np
import xarray as xr

from gridopt.model.curves import add_curves
from gridopt.model.grid_model import GridModel
from gridopt.network.attributes import values_of
from gridopt.network.curves import curves_of
from gridopt.network.energy_limits import GlobalLimit, counted_per_output, global_limits, has_energy_sums
from gridopt.network.units import Units


def add_energy_limits(model: GridModel) -> None:
    data = model.data
    if has_energy_sums(data):
        ends = (values_of(data, f"generator_e_sum_{end}") for end in ("min", "max"))
        _add_limits(model, "e_sum", energy_sums(model), *ends)
    limits = global_limits(data)
    for limit, total in zip(limits, limit_totals(model, limits), strict=True):
        _add_limits(model, limit.name, total, limit.lower, limit.upper)


def energy_sums(model: GridModel) -> linopy.LinearExpression:
    """MWh over (scenario, generator)."""
    return (model["p"] * model.series(model.data.time_weight_generators)).sum("time")


def limit_totals(model: GridModel, limits: Sequence[GlobalLimit]) -> list[linopy.LinearExpression]:
    """What counts towards each limit, by scenario."""
    data, hours, totals = model.data, model.data.time_weight_generators, []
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
            total = total + _drawn_down(model, limit.storage_rate.reindex(storage=data.storage, fill_value=0.0))
        totals.append(total)
    return totals


def _drawn_down(model: GridModel, rate: xr.DataArray) -> linopy.LinearExpression:
    """Σ rate·(initial − final energy)"""
    data = model.data
    initial = (rate * data.storage_e_initial).where(~data.storage.isin(model.continued_storage), 0).sum("storage")
    drawn = initial - (model["state_of_charge"].isel(time=[-1]) * rate).sum(["time", "storage"])
    return drawn + (model["energy_before"] * rate).sum("storage") if model.continued_storage else drawn


def _add_limits(
    model: GridModel, name: str, total: linopy.LinearExpression, lower: xr.DataArray, upper: xr.DataArray
) -> None:
    for end, sign, limit in (("max", 1, upper), ("min", -1, lower)):
        if (applies := abs(limit) < np.inf).any():
            row = sign * total <= sign * limit.where(applies, 0)
            model.add_constraints(row, name=f"{name}_{end}", mask=applies)
