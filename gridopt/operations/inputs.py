"""From a study's keys to what is to be solved, and from the solution to its last variables."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from gridopt.assets import VariableReactance
from gridopt.assets.device import Device
from gridopt.errors import Faults, InfeasibleError, counted, listing
from gridopt.network import quantities
from gridopt.network.hints import require_lines
from gridopt.network.network import derived
from gridopt.network.oddities import warn_if_energy_is_free
from gridopt.network.outages import Contingencies, emergency_ratings, names_all_lines, outages_of
from gridopt.network.units import has_commitment, units_kept_on
from gridopt.operations.baseline import with_baseline_summed_up
from gridopt.operations.decomposition import operated
from gridopt.operations.outage_tables import with_finished_tables
from gridopt.operations.spec import OperationSpec, commitment_of
from gridopt.options.common import SolveOptions
from gridopt.options.contingencies import inspect_contingencies
from gridopt.options.operation import MAX_EMERGENCY_FACTOR, OperatingOptions, OperationOptions
from gridopt.options.snapshots import require_chronology, warn_of_unused_energy
from gridopt.solver.settings import Clock, SolverSettings

logger = logging.getLogger(__name__)

# Beyond this many snapshots times outages times lines, a result has figures only for the cases that bind.
MAX_FLOWS_IN_FULL = 30_000_000


def inspect_outages(data: xr.Dataset, options: OperatingOptions, devices: Sequence[Device], faults: Faults) -> None:
    if isinstance(options.emergency_rating, dict):
        require_lines(data, "emergency_rating", options.emergency_rating, faults)
        _refuse_factors(data, options.emergency_rating, faults)
    if options.contingencies:
        inspect_contingencies(data, options.contingencies, options.redispatch, faults)
    lines = [line for device in devices if isinstance(device, VariableReactance) for line in device.lines]
    require_rated_reactances(data, options, lines, faults)


def _refuse_factors(data: xr.Dataset, emergency: dict[str, float], faults: Faults) -> None:
    """A small number that is far below the line's normal rating is meant as a factor."""
    normal = data.line_s_nom.to_series()
    for line, stated in emergency.items():
        if line in normal and stated <= MAX_EMERGENCY_FACTOR and 2 * stated < normal[line] < np.inf:
            faults.add(
                f'emergency_rating: line "{line}" has {stated:g}, but a table gives the ratings in MW. '
                f"For {stated:g} times its rating, give {stated * normal[line]:g}."
            )


def require_rated_reactances(data: xr.Dataset, options: OperatingOptions, lines: Iterable[str], faults: Faults) -> None:
    """After an outage, only its rating bounds the flow through a variable reactance."""
    if options.contingencies:
        is_unrated = np.isinf(emergency_ratings(data, options.emergency_rating).values).any(axis=(0, 1))
        if (unrated := data.line.values[is_unrated & data.indexes["line"].isin(list(lines))]).size:
            faults.add(
                f"Line {listing(unrated)} has no rating, which a variable reactance needs if there are contingencies. "
                "Give it one, or leave it out of the device's lines or the candidates."
            )


def spec_of(given: xr.Dataset, options: OperatingOptions, devices: Sequence[Device], commitment: bool) -> OperationSpec:
    data, security = options.scaled(given), None
    require_chronology(data, options.snapshots, commitment)
    warn_of_unused_energy(given, options.snapshots)
    warn_if_energy_is_free(data)
    if commitment and not has_commitment(data):
        logger.warning("No generator is committable, so this is a plain dispatch.")
    if commitment and isinstance(options, SolveOptions):
        _warn_if_options_hand_over_the_branching(options.solver_settings)
    if options.contingencies:
        outages = outages_of(data, options.contingencies)
        size = data.sizes["scenario"] * data.sizes["time"] * len(outages) * data.sizes["line"]
        keeps_all = size <= MAX_FLOWS_IN_FULL
        security = Contingencies(outages, options.emergency_rating, options.corrective, options.redispatch, keeps_all)
        left_out = data.indexes["line"].difference(security.lines, sort=False)
        if names_all_lines(options.contingencies) and left_out.size:
            logger.warning("The loss of line %s would split the grid, and is left out.", listing(left_out))
    return OperationSpec(
        derived(data),
        commitment,
        devices,
        options.reserve_up,
        options.reserve_down,
        shares_commitment=options.commitment == "shared",
        shedding_price=options.shedding_price,
        security=security,
    )


def _warn_if_options_hand_over_the_branching(settings: SolverSettings) -> None:
    if settings.name == "highs" and settings.branch_and_cut is None and settings.branching_options:
        logger.warning(
            "solver_options: %s steers HiGHS's branching, so HiGHS commits the units alone, which is often slower. "
            "Set branch_and_cut to true or false to choose.",
            listing(settings.branching_options),
        )


def held(spec: OperationSpec, options: OperationOptions, clock: Clock) -> OperationSpec:
    """`spec`, with its units fixed as they are committed in it. That may take a part of the time that is left."""
    logger.info("Committing the units before anything is built")
    own = clock.share(0.3)
    try:
        committed = operated(replace(spec, compares=False), options, own)
    except InfeasibleError as error:
        remedy = 'With nothing built there is no commitment to hold. Set unit_status = "committed" or "on".'
        raise InfeasibleError(f"{error}\n{remedy}") from None
    clock.in_solver += own.in_solver
    return replace(spec, fixed_status=commitment_of(committed))


def warn_if_units_stay_on(data: xr.Dataset) -> None:
    if count := units_kept_on(data):
        logger.warning(
            "A dispatch keeps all units on, though %s committable. Their minimum outputs and stand-by costs "
            "can hide what a device saves. Use unit_commitment to let them stop.",
            counted(count, "is", "are"),
        )


def with_totals(variables: xr.Dataset, spec: OperationSpec) -> xr.Dataset:
    data = spec.network.data
    variables = with_baseline_summed_up(variables, data, spec.commitment, spec.shedding_price)
    if "load_shed" in variables:
        variables["energy_not_served"] = (variables.load_shed.sum("load", skipna=False) * quantities.weight(data)).sum()
    if spec.security:
        variables["outage_studied"] = data.line.isin(spec.security.lines).astype("int8")
        variables = with_finished_tables(variables, spec.security)
    return variables
