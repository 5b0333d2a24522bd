"""D-FACTS allocation with reserves, emissions and line switching (Castillo Fatule)."""

from typing import Any

import numpy as np

from gridopt.io.networks import NetworkSource
from gridopt.problems.dfacts.methods import METHODS
from gridopt.problems.dfacts.options import DfactsOptions
from gridopt.problems.dfacts.results import allocation_variables
from gridopt.problems.dfacts.study import study_of
from gridopt.problems.inputs import read_inputs
from gridopt.problems.results import finished
from gridopt.results import Result
from gridopt.solver.solution import Status


def dfacts_allocation(network: NetworkSource, **options: Any) -> Result:
    """How many D-FACTS modules go on each line, and which lines to open, once for all scenarios and hours.

    `options` are a study's keys. `method` is `exact` for the least cost with a proven gap, `evolutionary` for a
    Pareto front, or `evaluate` for the design in `modules` and `switched_off`. The limits are `budget`, `max_lines`,
    `max_reactance_change`, `max_switched` and `emission_cap`. Raises `InputError` or `NoSolutionError`.
    """
    given, parsed, clock = read_inputs(network, DfactsOptions, options)
    study = study_of(given, parsed)
    with clock.catching_interrupt():
        found = METHODS[study.options.method](study, clock)
        cut_short = found.cut_short or clock.expired
        without = found.evaluator.evaluate(np.zeros_like(found.front[0].design), "Without modules")
    variables = allocation_variables(study, found.evaluator.model, found.front, found.bound, without)
    variables = variables.assign(found.extras)
    needs_devices = without.status is Status.INFEASIBLE
    keys = study.options.as_study("dfacts_allocation")
    return finished(
        variables, given, keys, clock, cut_short=cut_short, needs_devices=needs_devices, complete=found.complete
    )
