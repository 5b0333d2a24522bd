"""Generators and links: their output, and the blocks that go with it."""

import linopy
import xarray as xr

from gridopt.errors import InputError, listing
from gridopt.model.commitment import CommitmentRules, add_commitment, add_output_range
from gridopt.model.controllable import add_link_ports, add_optimised_shifts
from gridopt.model.costs import add_running_costs
from gridopt.model.energy_limits import add_energy_limits
from gridopt.model.grid_model import GridModel
from gridopt.model.maintenance import add_maintenance
from gridopt.model.ramps import add_ramps
from gridopt.model.set_points import SET_POINT_TOLERANCE
from gridopt.model.storage import add_storage
from gridopt.network.quantities import SNAPSHOT
from gridopt.network.units import Units


def add_generation(model: GridModel, *, commitment: bool = False) -> None:
    """Add the generators, and all else that the network itself can steer. Call this first.

    That is the output `p` in MW with its limits, ramps and costs, and the network's storage, links, optimised phase
    shifts and energy limits.

    Parameters
    ----------
    model : GridModel
        A new model.
    commitment : bool, default False
        Whether committable units may stop. That adds `committed`, `start_up` and `shut_down`.

    Examples
    --------
    >>> from gridopt.model import GridModel, add_generation
    >>> model = GridModel(gridopt.read_network("ieee118"))
    >>> add_generation(model)
    >>> model["p"].dims
    ('scenario', 'time', 'generator')
    """
    add_units(model, CommitmentRules() if commitment else None)


def add_units(model: GridModel, rules: CommitmentRules | None) -> None:
    """Generators and equipment. Without `rules`, every unit stays on."""
    _add_operation(model, add_output(model, commitment=rules is not None), rules)
    add_equipment(model, rules)
    if model.capacities:
        model.capacities.limit_operation()


def add_equipment(model: GridModel, rules: CommitmentRules | None = None, *, coupled: bool = True) -> None:
    """All that the network has beside generators and plain lines. Unless `coupled`, no row joins two snapshots."""
    add_storage(model, balanced=coupled)
    if model.data.sizes["link"]:
        links = Units(model.data, "link")
        add_link_ports(model, _output_variable(model, links, commitment=rules is not None))
        if coupled:
            _add_operation(model, links, rules)
        else:
            add_running_costs(model, links)
    add_optimised_shifts(model)
    if coupled:
        add_energy_limits(model)


def add_output(model: GridModel, commitment: bool) -> Units:
    """The generators' `p`, which feeds their buses. Gives the generators."""
    generators = Units(model.data)
    model.inject(_output_variable(model, generators, commitment), model.data.generator_bus)
    model.study["problem"] = "unit_commitment" if commitment else "dispatch"
    return generators


def _add_operation(model: GridModel, units: Units, rules: CommitmentRules | None) -> None:
    if rules and units.uses("committable"):
        add_commitment(model, units, rules)
    if units.uses("maintainable"):
        add_maintenance(model, units)
    if units.is_plain is not True:
        add_output_range(model, units)
    add_ramps(model, units)
    add_running_costs(model, units)


def _output_variable(model: GridModel, units: Units, commitment: bool) -> linopy.Variable:
    """p_min ≤ p ≤ p_max, widened to take in 0 for a unit that may be off or in maintenance."""
    stays_on = ~(units["committable"] & commitment)
    p_min, p_max = units.p_min, units.p_max
    if (stuck := (stays_on & (p_min > p_max)).any(SNAPSHOT)).any():
        raise InputError(
            f"{_named(stuck)} has a minimum output above its maximum in some snapshots, so it cannot stay on. "
            "Use unit_commitment, or lower p_min_pu there."
        )
    keeps_range = stays_on & ~units["maintainable"] if units.uses("maintainable") else stays_on
    lower = p_min.where(keeps_range, p_min.clip(max=0))
    upper = p_max.where(keeps_range, p_max.clip(min=0))
    if units.uses("p_set"):
        p_set = units["p_set"]
        beyond = (p_set < lower - SET_POINT_TOLERANCE) | (p_set > upper + SET_POINT_TOLERANCE)
        if beyond.any():
            raise InputError(
                f"{_named(beyond.any(SNAPSHOT))} is held to a p_set outside its limits. If that is meant for power "
                'flows alone, put it in the column "p_scheduled".'
            )
        lower, upper = (limit.where(p_set.isnull(), p_set) for limit in (lower, upper))
    return model.linopy.add_variables(lower, upper, name=units.name("p"))


def _named(flags: xr.DataArray) -> str:
    (dim,) = flags.dims
    return f"{str(dim).capitalize()} {listing(flags[dim].values[flags.values])}"
