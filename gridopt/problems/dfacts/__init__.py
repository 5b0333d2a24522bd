"""D-FACTS allocation with reserves, emissions and line switching (Castillo Fatule)."""

from typing import Unpack

import numpy as np

from gridopt.io.networks import NetworkSource
from gridopt.options.keywords import with_study_keys
from gridopt.problems.dfacts.methods import METHODS
from gridopt.problems.dfacts.options import DfactsKeys, DfactsOptions
from gridopt.problems.dfacts.results import allocation_variables
from gridopt.problems.dfacts.study import study_of
from gridopt.problems.inputs import read_inputs
from gridopt.problems.results import finished
from gridopt.results import Result
from gridopt.solver.solution import Status


@with_study_keys(DfactsOptions)
def dfacts_allocation(network: NetworkSource, **options: Unpack[DfactsKeys]) -> Result:
    """Choose the D-FACTS modules of each line, and the lines to open, once for all scenarios and hours.

    Parameters
    ----------
    network : Network, str, path, or a network of PyPSA or pandapower
        The grid, in any form that `read_network` takes.
    **options
        The keys of a study. `method` is "exact" for the least cost, "evolutionary" for a Pareto front, or
        "evaluate" for the design in `modules` and `switched_off`. The limits are `budget` (per hour), `max_lines`,
        `max_reactance_change`, `max_switched` and `emission_cap` (t/h).

    Returns
    -------
    Result
        With `modules(line)` per phase, `switched_off(line)`, costs per hour, and the `front`.

    Raises
    ------
    InputError
        If the network or a key is wrong.
    NoSolutionError
        If the study is infeasible, or is stopped before it has a solution.

    Examples
    --------
    >>> result = gridopt.dfacts_allocation("rts96-dfacts", budget=25, gap=0.001)
    >>> modules = result.data.modules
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
