"""Dispatch and unit commitment with power-flow controllers (Rui and Sahraei-Ardakani)."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import linopy
import xarray as xr

from gridopt.assets import DeviceSpec
from gridopt.errors import Faults, InputError
from gridopt.io.networks import NetworkSource
from gridopt.model import GridModel
from gridopt.network import Network
from gridopt.operations.complete_model import complete_model
from gridopt.operations.decomposition import operated
from gridopt.operations.failures import no_solution
from gridopt.operations.inputs import inspect_outages, spec_of, warn_if_units_stay_on, with_totals
from gridopt.operations.placement import placed
from gridopt.operations.rolling import require_rollable
from gridopt.operations.solve import run_method
from gridopt.operations.spec import ExtraConstraints, OperationSpec
from gridopt.operations.variables import describe_own_settings, operation_variables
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
    parsed, clock = _with_gap(parsed, model.study["problem"]), Clock(parsed.time_limit)
    with clock.catching_interrupt():
        operation = run_method(model, parsed, clock)
    if not operation.outcome.incumbent:
        raise no_solution(operation.outcome.status, clock)
    study = model.study | parsed.as_study(model.study["problem"]) | {"extra_constraints": True}
    return _result(
        describe_own_settings(operation_variables(model, operation), model.devices), model.network, study, clock
    )


def to_linopy(
    network: NetworkSource,
    problem: Literal["dispatch", "unit_commitment"] = "dispatch",
    *,
    devices: Iterable[DeviceSpec] = (),
    extra_constraints: ExtraConstraints | None = None,
    **options: Any,
) -> linopy.Model:
    """DOC"""
    if problem not in DEFAULT_GAP:
        raise InputError(f'to_linopy builds "dispatch" or "unit_commitment", not {problem!r}. Give one of those.')
    if options.get("horizon"):
        raise InputError("A rolling horizon is many models, not one. Remove horizon.")
    _, spec, parsed, clock = _read(problem, network, devices, extra_constraints, options)
    spec = replace(spec, devices=placed(spec, parsed.solver_settings, clock))
    return complete_model(spec, as_printed=parsed.method == "big_m")


def _read(
    problem: str, source: NetworkSource, entries: Any, extra: ExtraConstraints | None, keys: Mapping[str, Any]
) -> tuple[Network, OperationSpec, OperationOptions, Clock]:
    if extra is not None and not callable(extra):
        raise InputError(
            "extra_constraints must be a Python function that takes the model; a study file cannot hold one."
        )
    commits = problem == "unit_commitment"
    network, devices, options, clock = read_with_devices(source, entries, OperationOptions, keys, inspect_outages)
    if options.horizon:
        require_rollable(network.data, commits, has_extra_constraints=extra is not None)
    if not commits:
        warn_if_units_stay_on(network.data, "Use unit_commitment to let them stop; in device_siting, set unit_status.")
    spec = replace(spec_of(network.data, options, devices, commits), extra_constraints=extra)
    return network, spec, _with_gap(options, problem), clock


def _operate(
    problem: str, source: NetworkSource, entries: Any, extra: ExtraConstraints | None, keys: Mapping[str, Any]
) -> Result:
    network, spec, options, clock = _read(problem, source, entries, extra, keys)
    with clock.catching_interrupt():
        spec = replace(spec, devices=placed(spec, options.solver_settings, clock))
        variables = with_totals(operated(spec, options, clock), spec)
    study = options.as_study(problem)
    if extra:
        study["extra_constraints"] = True
    study["devices"] = [device.as_study_entry() for device in spec.devices]
    return _result(describe_own_settings(variables, spec.devices), network, study, clock)


def _with_gap(options: Any, problem: str) -> Any:
    return options if options.gap is not None else options.model_copy(update={"gap": DEFAULT_GAP[problem]})


def _result(variables: xr.Dataset, network: Network, study: dict[str, Any], clock: Clock) -> Result:
    cut_short, needs_devices = (bool(variables.attrs[name]) for name in ("cut_short", "needs_devices"))
    return finished(variables, network, study, clock, cut_short=cut_short, needs_devices=needs_devices)
