"""Generators: their output, and the blocks that go with it."""

from gridopt.errors import InputError, listing
from gridopt.model.commitment import add_commitment
from gridopt.model.controllable import add_links, add_optimised_shifts
from gridopt.model.costs import add_running_costs
from gridopt.model.emissions import add_co2_limit
from gridopt.model.grid_model import GridModel
from gridopt.model.ramps import add_ramps
from gridopt.model.storage import add_storage
from gridopt.network import quantities

# A set point may pass a limit by this much (MW), as those of a solved network do.
ROUND_OFF = 1e-5


def add_generation(model: GridModel, *, commitment: bool = False) -> None:
    """Output `p` with its limits, ramps and costs, and the network's storage, links, optimised shifts and CO2 limit.

    With `commitment`, also `committed`, `start_up` and `shut_down`.
    """
    add_output(model, commitment)
    if commitment and model.data.generator_committable.any():
        add_commitment(model)
    add_ramps(model)
    add_running_costs(model)
    add_equipment(model)


def add_equipment(model: GridModel, *, coupled: bool = True) -> None:
    """All that the network has beside generators and plain lines. Unless `coupled`, no row joins two snapshots."""
    add_storage(model, balanced=coupled)
    add_links(model)
    add_optimised_shifts(model)
    if coupled:
        add_co2_limit(model)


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
    if (held := model.data.generator_p_set).notnull().any():
        if (beyond := ((held < lower - ROUND_OFF) | (held > upper + ROUND_OFF)).any(quantities.SNAPSHOT)).any():
            raise InputError(
                f"Generator {listing(beyond.generator.values[beyond])} is held to a p_set outside its limits. If that "
                'is meant for power flows alone, put it in the column "p_scheduled".'
            )
        lower, upper = (limit.where(held.isnull(), held) for limit in (lower, upper))
    model.inject(model.linopy.add_variables(lower, upper, name="p"), model.data.generator_bus)
    model.wiring.study["problem"] = "unit_commitment" if commitment else "dispatch"
