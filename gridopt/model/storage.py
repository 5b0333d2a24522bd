"""Storage units and stores, with PyPSA's meanings."""

import numpy as np

from gridopt.model.algebra import Term, times, weighted_sum
from gridopt.model.costs import add_cost_curves, add_quadratic_cost
from gridopt.model.grid_model import GridModel
from gridopt.model.rows import add_rows
from gridopt.model.set_points import held_bounds
from gridopt.network import quantities
from gridopt.network.attributes import uses, values_of


def add_storage(model: GridModel, *, balanced: bool = True) -> None:
    """energy = kept·energy₋₁ + hours·(η·charge − dispatch/η + inflow − spill). Unless `balanced`, only power counts."""
    data, add = model.data, model.linopy.add_variables
    if not data.sizes["storage"]:
        return
    limits, zero = quantities.storage_limits(data), model.series(0.0, "storage")
    dispatch, charge = (
        add(*held_bounds(zero, limits[name], values_of(data, f"storage_{set_point}")), name=f"storage_{name}")
        for name, set_point in (("dispatch", "p_dispatch_set"), ("charge", "p_store_set"))
    )
    energy = add(*held_bounds(limits["e_min"], limits["e_max"], data.storage_e_set), name="state_of_charge")
    spill = add(0, model.series(data.storage_inflow.clip(min=0), "storage"), name="spill")
    coords = model.snapshot_coords | {"storage": data.indexes["storage"]}

    def of(name: str) -> np.ndarray:
        return model.series(data[f"storage_{name}"], "storage").values

    output = weighted_sum(coords, (1, dispatch), (-1, charge))
    model.inject(times(data.storage_sign, output) if uses(data, "storage_sign") else output, data.storage_bus)
    priced = [
        (of("marginal_cost"), dispatch),
        (-of("marginal_cost") * of("is_store"), charge),
        (of("marginal_cost_storage"), energy),
        (of("spill_cost"), spill),
    ]
    if any(price.any() for price, _ in priced):
        model.add_hourly_cost(weighted_sum(coords, *priced))
    if uses(data, "storage_marginal_cost_quadratic"):
        # A store pays on its net output. That is the sum of both squares, since it gains nothing by doing both.
        factor = data.storage_marginal_cost_quadratic
        add_quadratic_cost(model, "storage_dispatch_quadratic_cost", factor, dispatch)
        if (of_stores := factor * data.storage_is_store).any():
            add_quadratic_cost(model, "storage_charge_quadratic_cost", of_stores, charge)
    if "curve" in data.dims:
        add_cost_curves(model, "storage", weighted_sum(coords, (1, dispatch), (-1.0 * of("is_store"), charge)))
    if (is_held := (p_set := model.series(data.storage_p_set, "storage")).notnull()).any():
        model.linopy.add_constraints(output == p_set.fillna(0), name="storage_p_set", mask=is_held)
    if not balanced:
        return
    hours, starts = (
        data.time_weight_stores.values[:, None],
        (np.arange(data.sizes["time"]) == 0)[:, None] & ~of("e_cyclic"),
    )
    change: list[Term] = [
        (1, energy),
        (-((1 - of("standing_loss")) ** hours) * ~starts, np.roll(energy.labels.values, 1, axis=1)),
        (hours / of("efficiency_dispatch"), dispatch),
        (-hours * of("efficiency_store"), charge),
        (hours, spill),
    ]
    add_rows("energy_balance", change, "=", hours * of("inflow") + starts * of("e_initial"))
