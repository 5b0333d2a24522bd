"""Maintenance that the optimisation schedules, with PyPSA's meanings."""

import linopy
import numpy as np

from gridopt.model.algebra import earlier
from gridopt.model.grid_model import GridModel
from gridopt.network.chronology import position_in_run
from gridopt.network.units import Units


def add_maintenance_schedule(model: linopy.Model, units: Units) -> linopy.Variable:
    """Each of a unit's events starts in some snapshot, lasts its duration, and ends while the unit is in service."""
    name, maintainable, now = units.name, units["maintainable"], position_in_run(units.data)
    ends = units.maintenance_ends().where(maintainable, now).transpose("time", units.dim)
    serves = units.is_in_service
    serves_at_end = serves.copy(data=np.take_along_axis(serves.values, ends.values.clip(max=now.size - 1), axis=0))
    may_start = units.series(1.0 * (maintainable & (ends < now.size) & serves & serves_at_end))
    start = model.add_variables(0, may_start, name=name("maintenance_start"), integer=True)
    maintenance = _add_maintenance_status(model, units)

    model.add_constraints(start.sum("time") == units.maintenance_events, name=name("maintenance_events"))
    earliest_start = ends.copy(data=np.column_stack([np.searchsorted(own, now.values) for own in ends.values.T]))
    under_way = earlier(units.data, start, 0, through=now - earliest_start)
    model.add_constraints(maintenance == under_way, name=name("maintenance_window"))
    return maintenance


def _add_maintenance_status(model: linopy.Model, units: Units) -> linopy.Variable:
    return model.add_variables(0, units.series(1.0 * units["maintainable"]), name=units.name("maintenance"))


def add_maintenance(model: GridModel, units: Units) -> None:
    """A period that shares its events with others gets no schedule. It follows the one of the whole horizon."""
    name = units.name
    add = add_maintenance_schedule if model.schedules_maintenance else _add_maintenance_status
    maintenance = add(model.linopy, units)
    if name("committed") in model:  # stopped = on · maintenance
        on, modules = model[name("committed")], units.series(1.0 * units.modules)
        stopped = model.linopy.add_variables(0, modules, name=name("maintenance_status"))
        model.add_constraints(stopped <= on, name=name("maintenance_if_on"))
        model.add_constraints(stopped <= modules * maintenance, name=name("maintenance_if_due"))
        model.add_constraints(stopped >= on - modules * (1 - maintenance), name=name("maintenance_if_both"))


def out_for_maintenance(model: GridModel, units: Units) -> linopy.LinearExpression | float:
    """How much of each unit's status its maintenance takes."""
    for name in (units.name("maintenance_status"), units.name("maintenance")):
        if name in model:
            return units["maintenance_pu"] * model[name]
    return 0.0
