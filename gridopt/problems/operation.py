"""Dispatch and unit commitment with power-flow controllers (Rui and Sahraei-Ardakani)."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import xarray as xr

from gridopt.assets import DeviceSpec
from gridopt.errors import Faults, InputError
from gridopt.io.networks import NetworkSource
from gridopt.model import GridModel
from gridopt.network import Network
from gridopt.operations.decomposition import operated
from gridopt.operations.failures import no_solution
from gridopt.operations.inputs import inspect_outages, spec_of, warn_if_units_stay_on, with_totals
from gridopt.operations.placement import placed
from gridopt.operations.rolling import require_rollable
from gridopt.operations.solve import run_method
from gridopt.operations.spec import ExtraConstraints
from gridopt.operations.variables import operation_variables
from gridopt.options.operation import DEFAULT_GAP, MethodOptions, OperationOptions
from gridopt.problems.inputs import read_with_devices
from gridopt.problems.results import finished
from gridopt.results import Result
from gridopt.solver.live import check_settings
from gridopt.solver.settings import Clock


def dispatch(
    network: NetworkSource,
    *,
    devices: Iterable[DeviceSpec] = (),
    extra_constraints: ExtraConstraints | None = None,
    **options: Any,
) -> Result:
    """The cheapest output and device settings in each snapshot, with every unit on.

    `options` are a study's keys, among them `method`, `gap`, `time_limit`, `scenarios`, `contingencies` and
    `horizon`. `extra_constraints` is called with the `GridModel` before it is solved.
    Raises `InputError` or `NoSolutionError`.
    """
    return _operate("dispatch", network, devices, extra_constraints, options)


def unit_commitment(
    network: NetworkSource,
    *,
    devices: Iterable[DeviceSpec] = (),
    extra_constraints: ExtraConstraints | None = None,
    **options: Any,
) -> Result:
    """As `dispatch`, and also decides when each committable unit runs."""
    return _operate("unit_commitment", network, devices, extra_constraints, options)


def solve(model: GridModel, **options: Any) -> Result:
    """Solve a model composed from the blocks in `gridopt.model`.

    `options` are `method` (not `big_m`), `start`, `gap`, `time_limit`, `solver`, `solver_options`, `threads`, `seed`.
    """
    faults, parsed = Faults(), MethodOptions(**options)
    check_settings(parsed.solver_settings, faults)
    if not isinstance(model, GridModel) or "p" not in model or model.wiring.flows is None:
        faults.add("The model is not complete. Make a GridModel, call add_generation first and add_flows last.")
    if parsed.method == "big_m":
        faults.add("big_m builds its own model. Call dispatch or unit_commitment with extra_constraints.")
    faults.raise_if_any()
    parsed, clock = _with_gap(parsed, model.wiring.study["problem"]), Clock(parsed.time_limit)
    with clock.catching_interrupt():
        operation = run_method(model, parsed, clock)
    if not operation.outcome.best:
        raise no_solution(operation.outcome.status, clock)
    study = model.wiring.study | parsed.as_study(model.wiring.study["problem"]) | {"extra_constraints": True}
    return _result(operation_variables(model, operation), model.network, study, clock)


def _operate(
    problem: str, source: NetworkSource, entries: Any, extra: ExtraConstraints | None, keys: dict[str, Any]
) -> Result:
    if extra is not None and not callable(extra):
        raise InputError(
            "extra_constraints must be a Python function that takes the model; a study file cannot hold one."
        )
    network, devices, options, clock = read_with_devices(source, entries, OperationOptions, keys, inspect_outages)
    if options.horizon:
        require_rollable(network.data, problem == "unit_commitment", has_extra_constraints=extra is not None)
    if problem == "dispatch":
        warn_if_units_stay_on(network.data, "Use unit_commitment to let them stop; in device_siting, set unit_status.")
    options = _with_gap(options, problem)
    spec = replace(spec_of(network.data, options, devices, problem == "unit_commitment"), extra_constraints=extra)
    with clock.catching_interrupt():
        spec = replace(spec, devices=placed(spec, options.solver_settings, clock))
        variables = with_totals(operated(spec, options, clock), spec)
    study = options.as_study(problem) | ({"extra_constraints": True} if extra else {})
    return _result(variables, network, study | {"devices": [each.as_study_entry() for each in spec.devices]}, clock)


def _with_gap(options: Any, problem: str) -> Any:
    return options if options.gap is not None else options.model_copy(update={"gap": DEFAULT_GAP[problem]})


def _result(variables: xr.Dataset, network: Network, study: dict[str, Any], clock: Clock) -> Result:
    cut_short, needs_devices = (bool(variables.attrs[name]) for name in ("cut_short", "needs_devices"))
    return finished(variables, network, study, clock, cut_short=cut_short, needs_devices=needs_devices)
