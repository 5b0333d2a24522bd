"""Storage units and stores, with PyPSA's meanings."""

import linopy
import numpy as np
import xarray as xr

from gridopt.model.algebra import taken_from
from gridopt.model.costs import add_cost_curves, add_quadratic_cost
from gridopt.model.grid_model import GridModel
from gridopt.model.set_points import fixed_bounds
from gridopt.network import quantities
from gridopt.network.attributes import uses, values_of
from gridopt.network.chronology import next_in_cycle, position_in_run


def add_storage(model: GridModel, *, balanced: bool = True) -> None:
    """Storage feeds its bus with dispatch − charge. Unless it is `balanced`, only its power counts, not its energy."""
    data = model.data
    if not data.sizes["storage"]:
        return
    limits, zero = quantities.storage_limits(data), model.series(0.0, "storage")
    if model.continued_storage:  # a store can also move what it held before
        is_open, hours = data.storage_is_store & data.storage.isin(model.continued_storage), data.time_weight_stores
        more = (model.max_energy_before / hours).where(is_open & (hours > 0), 0)
        limits |= {name: limits[name] + more for name in ("dispatch", "charge")}
    bounds = {
        "storage_dispatch": fixed_bounds(zero, limits["dispatch"], values_of(data, "storage_p_dispatch_set")),
        "storage_charge": fixed_bounds(zero, limits["charge"], values_of(data, "storage_p_store_set")),
        "state_of_charge": fixed_bounds(limits["e_min"], limits["e_max"], data.storage_e_set),
        "spill": (zero, model.series(data.storage_inflow.clip(min=0), "storage")),
    }
    for name, (lower, upper) in bounds.items():
        model.linopy.add_variables(lower, upper, name=name)

    output = model["storage_dispatch"] - model["storage_charge"]
    model.inject(values_of(data, "storage_sign") * output, data.storage_bus)
    _add_costs(model)
    if (has_set_point := data.storage_p_set.notnull()).any():
        model.add_constraints(output == data.storage_p_set.fillna(0), name="storage_p_set", mask=has_set_point)
    if balanced:
        _add_energy_balance(model)


def _add_energy_balance(model: GridModel) -> None:
    """energy = kept·energy₋₁ + hours·(η·charge − dispatch/η + inflow − spill)"""
    data, energy = model.data, model["state_of_charge"]
    hours = data.time_weight_stores
    is_first, is_continued = position_in_run(data) == 0, data.storage.isin(model.continued_storage)
    starts_anew = is_first & ~data.storage_e_cyclic & ~is_continued
    kept = quantities.kept_share(data).where(~starts_anew, 0)
    previous = taken_from(energy, next_in_cycle(data, -1)[:, None].repeat(data.sizes["storage"], axis=1))
    if model.continued_storage:
        limit = xr.where(is_continued, np.inf, 0.0).expand_dims(scenario=data.indexes["scenario"])
        before = model.linopy.add_variables(-limit, limit, name="energy_before")
        previous = 1.0 * ~(is_first & is_continued) * previous + 1.0 * is_first * before
    carried_over = kept * previous + data.storage_e_initial.where(starts_anew, 0)
    stored = data.storage_efficiency_store * model["storage_charge"]
    drawn = model["storage_dispatch"] / data.storage_efficiency_dispatch
    gain = stored - drawn + data.storage_inflow - model["spill"]
    model.add_constraints(energy == carried_over + hours * gain, name="energy_balance")


def _add_costs(model: GridModel) -> None:
    """A storage unit pays on its dispatch, and a store on its net output."""
    data = model.data
    dispatch, charge = model["storage_dispatch"], model["storage_charge"]
    paid_output = dispatch - data.storage_is_store * charge
    priced: list[tuple[xr.DataArray, linopy.Variable | linopy.LinearExpression]] = [
        (data.storage_marginal_cost, paid_output),
        (data.storage_marginal_cost_storage, model["state_of_charge"]),
        (data.storage_spill_cost, model["spill"]),
    ]
    for price, quantity in priced:
        if price.any():
            model.add_hourly_cost(price * quantity)
    if uses(data, "storage_marginal_cost_quadratic"):
        # The square of a store's net output is the sum of both squares, since it gains nothing by doing both.
        factor = data.storage_marginal_cost_quadratic
        add_quadratic_cost(model, "storage_dispatch_quadratic_cost", factor, dispatch)
        if (factor_of_stores := factor * data.storage_is_store).any():
            add_quadratic_cost(model, "storage_charge_quadratic_cost", factor_of_stores, charge)
    if "curve" in data.dims:
        add_cost_curves(model, "storage", paid_output)
