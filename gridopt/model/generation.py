"""Generators: their output, and the blocks that go with it."""

from gridopt.errors import InputError, listing
from gridopt.model.commitment import add_commitment
from gridopt.model.costs import add_running_costs
from gridopt.model.grid_model import GridModel
from gridopt.model.ramps import add_ramps
from gridopt.network import quantities


def add_generation(model: GridModel, *, commitment: bool = False) -> None:
    """Output `p` with its limits, ramps and costs. With `commitment`, also `committed`, `start_up` and `shut_down`."""
    add_output(model, commitment)
    if commitment and model.data.generator_committable.any():
        add_commitment(model)
    add_ramps(model)
    add_running_costs(model)


def add_output(model: GridModel, commitment: bool) -> None:
    """p_min ≤ p ≤ p_max, widened to take in 0 for a unit that may be off."""
    stays_on = ~(model.data.generator_committable & commitment)
    p_min, p_max = quantities.p_min(model.data), quantities.p_max(model.data)
    if (stuck := (stays_on & (p_min > p_max)).any(quantities.SNAPSHOT)).any():
        raise InputError(
            f"Generator {listing(stuck.generator.values[stuck])} has a minimum output above its maximum in some "
            "snapshots, so it cannot stay on. Use unit_commitment, or lower p_min_pu there."
        )
    lower, upper = p_min.where(stays_on, p_min.clip(max=0)), p_max.where(stays_on, p_max.clip(min=0))
    model.inject(model.linopy.add_variables(lower, upper, name="p"), model.data.generator_bus)
    model.wiring.study["problem"] = "unit_commitment" if commitment else "dispatch"
