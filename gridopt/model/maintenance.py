"""Maintenance that the optimisation schedules, with PyPSA's meanings."""

import numpy as np

from gridopt.model.algebra import earlier
from gridopt.model.grid_model import GridModel
from gridopt.model.ramps import position_in_time
from gridopt.network.units import Units


def add_maintenance(model: GridModel, units: Units) -> None:
    """Each of a unit's events starts in some snapshot, lasts its duration, and ends within the horizon."""
    add, require, name = model.linopy.add_variables, model.linopy.add_constraints, units.name
    maintainable, ends, now = units["maintainable"], units.maintenance_ends(), position_in_time(model.data)
    ends = ends.where(maintainable, now).transpose("time", units.dim)
    may_start = units.series(1.0 * (maintainable & (ends < now.size)))
    start = add(0, may_start, name=name("maintenance_start"), integer=True)
    maintenance = add(0, units.series(1.0 * maintainable), name=name("maintenance"))
    events = units["maintenance_events"].where(maintainable, 0)
    require(start.sum("time") == events, name=name("maintenance_events"))

    earliest_start = ends.copy(data=np.column_stack([np.searchsorted(own, now.values) for own in ends.values.T]))
    require(maintenance - earlier(start, 0, through=now - earliest_start) == 0, name=name("maintenance_window"))

    on, stopped = model.status(units.dim), maintenance
    if name("committed") in model:  # stopped = on · maintenance
        modules = units.series(1.0 * units.modules)
        stopped = add(0, modules, name=name("maintenance_status"))
        require(stopped - on <= 0, name=name("maintenance_if_on"))
        require(stopped - maintenance * modules <= 0, name=name("maintenance_if_due"))
        require(stopped - on - maintenance * modules >= -modules, name=name("maintenance_if_both"))
    model.wiring.in_service[units.dim] = -stopped * units.series(units["maintenance_pu"]) + on
