"""The cheapest operation of each snapshot on the AC equations, with every controller as a variable."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from math import inf, nan
from typing import Unpack

import xarray as xr

from gridopt.acopf.runs import AcOperation, never_dearer, operated_on_ac
from gridopt.acopf.study import AcStudy
from gridopt.acopf.variables import why_unsolved, with_totals
from gridopt.assets import DeviceSpec
from gridopt.assets.device import Device
from gridopt.engine import Engine
from gridopt.errors import MAX_FAULTS_OF_A_KIND, Faults, NoSolutionError, counted
from gridopt.io.networks import NetworkSource
from gridopt.network import quantities
from gridopt.network.ac_defaults import defaults_used
from gridopt.network.coupling import for_an_instant, untied
from gridopt.network.network import derived
from gridopt.network.oddities import warn_if_energy_is_free
from gridopt.network.units import all_units, always_on
from gridopt.operations.placement import placed
from gridopt.operations.spec import OperationSpec
from gridopt.options.keywords import with_study_keys
from gridopt.options.scenarios import inspect_scenarios
from gridopt.problems.inputs import inspect_instants, read_inputs
from gridopt.problems.optimal_power_flow.controls import controls_of, parse_ac_devices, upfc_controls
from gridopt.problems.optimal_power_flow.options import AcKeys, AcOptions, Upfc
from gridopt.problems.results import finished
from gridopt.results import Result
from gridopt.solver.nonlinear import require_known_options
from gridopt.solver.settings import Clock, SolverSettings

logger = logging.getLogger(__name__)


@with_study_keys(AcOptions)
def optimal_power_flow(
    network: NetworkSource, *, devices: Iterable[DeviceSpec] = (), **options: Unpack[AcKeys]
) -> Result:
    """Find the cheapest operation of each snapshot on the AC equations, with losses, voltages and reactive power.

    The optimum is a local one, so the status is "feasible" and there is no bound.

    Parameters
    ----------
    network : Network, str, path, or a network of PyPSA or pandapower
        The grid, in any form that `read_network` takes.
    devices : list of devices, or of their tables, optional
        Controllers whose settings are optimised. A UPFC is a table with `kind = "upfc"`, `lines`, and `size` in MVA.
    **options
        The keys of a study, such as `shedding_price`.

    Returns
    -------
    Result
        With the variables of `power_flow`, and `price` per MWh, the devices' settings, and their `saving`.

    Raises
    ------
    InputError
        If the network or a key is wrong.
    NoSolutionError
        If no solution is found for some snapshot. It names the limits at fault.

    Examples
    --------
    >>> result = gridopt.optimal_power_flow("three-bus")
    >>> lowest_voltage = float(result.data.v_mag.min())
    """
    steering: list[Device] = []
    upfcs: list[Upfc] = []

    def read_devices(data: xr.Dataset | None, faults: Faults) -> None:
        for found, parsed in zip((steering, upfcs), parse_ac_devices(devices, data, faults), strict=True):
            found.extend(parsed)  # type: ignore[attr-defined]

    given, parsed, clock = read_inputs(network, AcOptions, options, _inspect, read_devices)
    clock.time_limit = parsed.time_limit or inf
    data = _alone(parsed.scaled(given.data))
    if steering:
        spec = OperationSpec(derived(for_an_instant(data)), False, steering, shedding_price=parsed.shedding_price)
        steering = placed(spec, SolverSettings(threads=parsed.threads), clock)
    bare = AcStudy(data, xr.Dataset(), True, parsed.shedding_price, parsed.solver_options)
    with clock.catching_interrupt(), Engine(parsed.workers, parsed.threads) as engine:
        variables, remarks = _solved(bare, steering, upfcs, clock, engine)
    entries = [*(device.as_study_entry() for device in steering), *(device.model_dump(mode="json") for device in upfcs)]
    return finished(variables, given, parsed.as_study("optimal_power_flow") | {"devices": entries}, clock, remarks)


def _inspect(data: xr.Dataset, options: AcOptions, faults: Faults) -> None:
    inspect_scenarios(data, options.scenarios, faults)
    with faults.gather():
        require_known_options(options.solver_options)


def _alone(data: xr.Dataset) -> xr.Dataset:
    """The network with every unit on and no tie between its snapshots. All that this assumes is said once."""
    warn_if_energy_is_free(data)
    if data.sizes["time"] > 1 and any(units.has_ramps for units in all_units(data)):
        logger.warning("Each snapshot stands alone here, so ramp limits do not apply.")
    for note in defaults_used(data):
        logger.warning(note)
    inspect_instants(data)
    return always_on(untied(data))


def _solved(
    bare: AcStudy, steering: list[Device], upfcs: list[Upfc], clock: Clock, engine: Engine
) -> tuple[xr.Dataset, dict[str, str]]:
    """The result's variables, and its remarks."""
    has_devices, study = bool(steering or upfcs), bare
    found = without = operated_on_ac(bare, clock, engine, "Without devices" if has_devices else "AC optimal power flow")
    if has_devices:
        controls = controls_of(steering, bare.network)
        study = replace(
            bare, controls=controls.assign(upfc_controls(upfcs, bare.network, without.variables) if upfcs else {})
        )
        found = operated_on_ac(study, clock, engine, "With devices")
        found = found if upfcs else never_dearer(found, without)
    if found.faults:
        raise _no_solution(found, bare)
    variables = with_totals(found.variables, study)
    cost = nan if without.faults else float((without.variables.hourly_cost * quantities.weight(bare.network)).sum())
    variables = variables.assign(objective_without_devices=cost, saving=cost - variables.objective)
    if has_devices:
        variables["loading_before"] = without.variables.loading
    return variables, {"without_devices": "no solution found"} if without.faults else {}


def _no_solution(found: AcOperation, study: AcStudy) -> NoSolutionError:
    told = list(found.faults.items())[:MAX_FAULTS_OF_A_KIND]
    lines = [
        f"No AC solution was found for {counted(len(found.faults), 'snapshot')}. "
        "That does not prove that there is none.",
        *(
            f"- At {quantities.moment_name(study.network, snapshot)}, {why_unsolved(faults)}."
            for snapshot, faults in told
        ),
        "Widen those limits" + (", or give a shedding_price." if study.shedding_price is None else "."),
    ]
    return NoSolutionError("\n".join(lines))
