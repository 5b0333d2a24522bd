"""D-FACTS allocation with reserves, emissions and line switching (Castillo Fatule)."""

from math import inf
from typing import Any

import numpy as np

from gridopt.errors import Faults
from gridopt.io.networks import NetworkSource, read_network
from gridopt.problems.dfacts.methods import METHODS
from gridopt.problems.dfacts.options import DfactsOptions
from gridopt.problems.dfacts.results import allocation_variables
from gridopt.problems.dfacts.setting import setting_of
from gridopt.problems.results import finished
from gridopt.result import Result
from gridopt.solver.live import check_settings
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Status


def dfacts_allocation(network: NetworkSource, **options: Any) -> Result:
    """How many D-FACTS modules go on each line, and which lines to open, once for all scenarios and hours.

    `options` are a study's keys. `method` is `exact` for the least cost with a proven gap, `evolutionary` for a
    Pareto front, or `evaluate` for the design in `modules` and `switched_off`. The limits are `budget`, `max_lines`,
    `max_reactance_change`, `max_switched` and `emission_cap`. Raises `InputError` or `NoSolutionError`.
    """
    clock, faults, given, parsed = Clock(), Faults(), None, None
    with faults.gather():
        given = read_network(network)
    with faults.gather():
        parsed = DfactsOptions(**options)
        check_settings(parsed.solver_settings, faults)
        setting = given and setting_of(given, parsed)
    faults.raise_if_any()
    assert given
    assert setting
    clock.time_limit = setting.options.time_limit or inf
    with clock.catching_interrupt():
        found = METHODS[setting.options.method](setting, clock)
        cut_short = found.cut_short or clock.expired
        without = found.evaluator.evaluate(np.zeros_like(found.front[0].design), "Without modules")
    variables = allocation_variables(
        setting, found.evaluator.model, found.front, found.bound, None if isinstance(without, Status) else without
    )
    variables = variables.assign(found.extras)
    needs_devices = without is Status.INFEASIBLE
    result = finished(
        variables, given, setting.options.as_study(), clock, cut_short=cut_short, needs_devices=needs_devices
    )
    if not found.complete:
        result.data.attrs["status"] = "feasible"
    return result
