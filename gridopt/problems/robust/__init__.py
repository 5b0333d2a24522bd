"""Robust placement of phase shifters, with affine policies (Santos and Steinke)."""

import logging
import os
from typing import Unpack

import pandas as pd
import xarray as xr

from gridopt.errors import Faults, InputError, NoSolutionError, listing
from gridopt.io.networks import NetworkSource, read_network
from gridopt.network import quantities, set_points
from gridopt.network.hints import require_lines
from gridopt.network.oddities import warn_if_energy_is_free
from gridopt.operations.failures import no_solution
from gridopt.options.keywords import with_study_keys
from gridopt.problems.inputs import read_inputs, refuse_expansion, single_instants
from gridopt.problems.results import finished
from gridopt.problems.robust.blocks import Goal
from gridopt.problems.robust.diagnosis import unavoidable_overloads
from gridopt.problems.robust.inputs import read_uncertainty
from gridopt.problems.robust.methods import Placing
from gridopt.problems.robust.options import RobustKeys, RobustOptions
from gridopt.problems.robust.results import robust_variables
from gridopt.problems.robust.study import study_of
from gridopt.problems.robust.subspace import subspace_of
from gridopt.results import Result
from gridopt.solver.solution import Status
from gridopt.uncertainty import UncertaintySet

logger = logging.getLogger(__name__)


def merit_order(network: NetworkSource) -> pd.DataFrame:
    """Give the set points of each snapshot: its loads, and the cheapest dispatch that ignores the lines.

    Parameters
    ----------
    network : Network, str, path, or a network of PyPSA or pandapower
        The grid, in any form that `read_network` takes.

    Returns
    -------
    pandas.DataFrame
        MW, with a row for each snapshot and a column for each generator and load.

    Examples
    --------
    >>> samples = gridopt.merit_order("three-bus")
    """
    data, faults = read_network(network).data, Faults()
    refuse_expansion(data, faults)
    faults.raise_if_any()
    return set_points.merit_order_samples(single_instants(data))


@with_study_keys(RobustOptions)
def robust_pst(
    network: NetworkSource,
    *,
    samples: pd.DataFrame | str | os.PathLike[str] | None = None,
    uncertainty: UncertaintySet | str | os.PathLike[str] = "intersection",
    **options: Unpack[RobustKeys],
) -> Result:
    """Place phase shifters, with a policy for them and for redispatch that is safe on a whole set of set points.

    It minimises `pst_cost` for each shifter plus the worst-case cost of redispatch per hour.

    Parameters
    ----------
    network : Network, str, path, or a network of PyPSA or pandapower
        The grid, in any form that `read_network` takes.
    samples : pandas.DataFrame or path, optional
        Set points in MW, with a column for each generator and load. The default is the `merit_order`.
    uncertainty : str, path or UncertaintySet, default "intersection"
        The name of a shape that encloses the samples, or a set itself.
    **options
        The keys of a study, such as `method`, `max_angle` (degrees), `max_devices`, `candidates` and `components`.

    Returns
    -------
    Result
        With `placed(line)` and `worst_case_cost`. Its `policy` can be applied to new set points.

    Raises
    ------
    InputError
        If the network or a key is wrong.
    NoSolutionError
        If the study is infeasible, or is stopped before it has a solution.

    Examples
    --------
    >>> result = gridopt.robust_pst("three-bus", max_devices=1)
    >>> placed = result.data.placed
    """
    given, parsed, clock = read_inputs(network, RobustOptions, options, _inspect)
    data = single_instants(parsed.scaled(given.data))
    if data.bus_shunt_g.ndim > 1:
        raise InputError("The p_set of storage varies, but it is no part of the uncertainty set. Give it as a load.")
    warn_if_energy_is_free(data)
    with clock.catching_interrupt():
        uncertain = read_uncertainty(data, samples, uncertainty)
        if uncertain.samples is None and (parsed.components is not None or parsed.compare_samples):
            raise InputError("components and compare_samples need samples. Give them beside the uncertainty set.")
        study = study_of(data, parsed, subspace_of(uncertain.polytope, uncertain.samples))
        placing = Placing(study, Goal(shifter=parsed.pst_cost), clock)
        outcome = placing.run(parsed.method)
        if outcome.incumbent is None:
            if parsed.method == "greedy" and outcome.status is Status.SOLVED and not clock.expired:
                raise NoSolutionError(
                    'No rounding of the relaxation has a policy. Method "exact" finds one if any exists.'
                )
            status = Status.STOPPED if clock.expired and outcome.status is Status.SOLVED else outcome.status
            raise no_solution(status, clock, lambda: unavoidable_overloads(data, study, clock))
        cut_short = clock.expired and not placing.proven
        variables = robust_variables(data, study, uncertain, outcome, placing.without, clock)
    keys = parsed.as_study("robust_pst") | uncertain.study
    needs_devices = placing.without.status is Status.INFEASIBLE
    return finished(variables, given, keys, clock, cut_short=cut_short, needs_devices=needs_devices)


def _inspect(data: xr.Dataset, options: RobustOptions, faults: Faults) -> None:
    require_lines(data, "candidates", options.candidates or (), faults)
    if data.sizes["link"]:
        faults.add(
            f"Link {listing(data.link.values)} has no place in a merit order that ignores the grid. "
            "Replace it by generators."
        )
    if (optimised := data.line_phase_shift_min < data.line_phase_shift_max).any():
        faults.add(
            f"The phase shift of line {listing(data.line.values[optimised])} is to be optimised, which needs a policy. "
            "Remove phase_shift_min and phase_shift_max, and make the line a candidate."
        )
    shift = quantities.over_snapshots(data, data.line_phase_shift, "line")
    if (varies := (shift != shift[0, 0]).any(quantities.SNAPSHOT)).any():
        faults.add(f"The phase shift of line {listing(data.line.values[varies])} varies in time. Give it one value.")
    cost = quantities.over_snapshots(data, data.generator_marginal_cost, "generator")
    bent = (
        (cost != cost[0, 0]) | (data.generator_marginal_cost_quadratic != 0) | (data.segment_p_max.count("segment") > 1)
    )
    if bent.any():
        names = listing(data.generator.values[bent.any(quantities.SNAPSHOT)])
        logger.warning("The marginal cost of generator %s is not constant; redispatch is priced at its mean.", names)
