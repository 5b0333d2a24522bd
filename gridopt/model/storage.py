"""Storage units and stores, with PyPSA's meanings."""

import numpy as np

from gridopt.model.algebra import Term, weighted_sum
from gridopt.model.grid_model import GridModel
from gridopt.model.rows import add_rows
from gridopt.network import quantities


def add_storage(model: GridModel, *, balanced: bool = True) -> None:
    """energy = kept·energy₋₁ + hours·(η·charge − dispatch/η + inflow − spill). Unless `balanced`, only power counts."""
    data, add = model.data, model.linopy.add_variables
    if not data.sizes["storage"]:
        return
    limits, held = quantities.storage_limits(data), model.series(data.storage_e_set, "storage")
    dispatch, charge = (add(0, limits[name], name=f"storage_{name}") for name in ("dispatch", "charge"))
    energy = add(np.fmax(limits["least"], held), np.fmin(limits["most"], held), name="state_of_charge")
    spill = add(0, model.series(data.storage_inflow.clip(min=0), "storage"), name="spill")
    coords = model.snapshot_coords | {"storage": data.indexes["storage"]}

    def of(name: str) -> np.ndarray:
        return model.series(data[f"storage_{name}"], "storage").values

    output = weighted_sum(coords, (1, dispatch), (-1, charge))
    model.inject(output, data.storage_bus)
    priced = [
        (of("marginal_cost"), dispatch),
        (-of("marginal_cost") * of("is_store"), charge),
        (of("marginal_cost_storage"), energy),
        (of("spill_cost"), spill),
    ]
    if any(price.any() for price, _ in priced):
        model.add_hourly_cost(weighted_sum(coords, *priced))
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
