"""From a study's keys to what is to be solved, and from the solution to its last variables."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from gridopt.assets import LineSwitch, VariableReactance
from gridopt.assets.device import Device
from gridopt.errors import Faults, InfeasibleError, counted, listing
from gridopt.network import quantities, topology
from gridopt.network.hints import require_lines
from gridopt.network.network import derived
from gridopt.network.outages import ALL_SINGLE, BINDING, Contingencies, outage_lines
from gridopt.network.units import has_commitment, units_kept_on
from gridopt.network.validation import warn_if_energy_is_free
from gridopt.operations.decomposition import operated
from gridopt.operations.spec import OperationSpec, commitment_of
from gridopt.options.operation import OperatingOptions, OperationOptions
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)


def inspect_outages(data: xr.Dataset, options: OperatingOptions, devices: Sequence[Device], faults: Faults) -> None:
    if isinstance(options.emergency_rating, dict):
        require_lines(data, "emergency_rating", options.emergency_rating, faults)
    if isinstance(options.contingencies, tuple):
        require_lines(data, "contingencies", options.contingencies, faults)
        if bridges := topology.bridges(data, [line for line in options.contingencies if line in data.indexes["line"]]):
            faults.add(
                f"contingencies: the loss of line {listing(bridges)} splits the grid, which no flow survives. "
                "Remove it."
            )
    if (
        options.contingencies
        and not options.corrective
        and any(isinstance(each, VariableReactance) for each in devices)
    ):
        faults.add(
            "A variable reactance that holds its setting makes the flows after an outage nonlinear. "
            "Set corrective = true, or use a series_voltage."
        )
    if options.contingencies and any(isinstance(each, LineSwitch) for each in devices):
        faults.add(
            "An open line changes how every outage spreads, so line_switch is not modelled with contingencies. "
            "Take the line out of service, and compare."
        )


def spec_of(given: xr.Dataset, options: OperatingOptions, devices: Sequence[Device], commitment: bool) -> OperationSpec:
    data, security = options.scaled(given), None
    warn_if_energy_is_free(data)
    if commitment and not has_commitment(data):
        logger.warning("No generator is committable, so this is a plain dispatch.")
    if options.contingencies:
        security = Contingencies(
            outage_lines(data, options.contingencies), options.emergency_rating, options.corrective
        )
        if options.contingencies == ALL_SINGLE and len(security.lines) < data.sizes["line"]:
            logger.warning(
                "The loss of line %s would split the grid, and is left out.",
                listing(data.indexes["line"].difference(security.lines, sort=False)),
            )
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


def warn_if_units_stay_on(data: xr.Dataset, remedy: str) -> None:
    if count := units_kept_on(data):
        logger.warning(
            'All units are kept on (unit_status "on"), though %s committable. Their minimum outputs and stand-by costs '
            "can hide what a device saves. %s",
            counted(count, "is", "are"),
            remedy,
        )


def with_totals(variables: xr.Dataset, spec: OperationSpec) -> xr.Dataset:
    data = spec.network.data
    if "load_shed" in variables:
        variables["energy_not_served"] = (variables.load_shed * quantities.weight(data)).sum()
    if spec.security:
        variables["outage_studied"] = data.line.isin(spec.security.lines).astype("int8")
    if "outage_loading" in variables:
        variables["outage_binding"] = (variables.outage_loading >= BINDING).sum(quantities.SNAPSHOT).astype(np.int32)
    return variables
