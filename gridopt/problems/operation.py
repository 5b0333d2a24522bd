"""Dispatch and unit commitment with power-flow controllers (Rui and Sahraei-Ardakani)."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any, Literal, Unpack

import linopy
import xarray as xr

from gridopt.assets import DeviceSpec
from gridopt.engine import Engine
from gridopt.errors import Faults, InputError
from gridopt.io.networks import NetworkSource
from gridopt.model import GridModel
from gridopt.network import Network
from gridopt.operations.baseline import with_baseline_summed_up
from gridopt.operations.complete_model import complete_model
from gridopt.operations.decomposition import operated
from gridopt.operations.failures import no_solution
from gridopt.operations.inputs import inspect_outages, spec_of, warn_if_units_stay_on, with_totals
from gridopt.operations.placement import placed
from gridopt.operations.solve import run_method
from gridopt.operations.spec import ExtraConstraints, OperationSpec
from gridopt.operations.variables import describe_own_settings, operation_variables
from gridopt.options.keywords import with_study_keys
from gridopt.options.operation import DEFAULT_GAP, MethodKeys, MethodOptions, OperationKeys, OperationOptions
from gridopt.problems.inputs import read_with_devices
from gridopt.problems.results import finished
from gridopt.results import Result
from gridopt.solver.live import check_settings
from gridopt.solver.settings import Clock


@with_study_keys(OperationOptions)
def dispatch(
    network: NetworkSource,
    *,
    devices: Iterable[DeviceSpec] = (),
    extra_constraints: ExtraConstraints | None = None,
    **options: Unpack[OperationKeys],
) -> Result:
    """Find the cheapest output and device settings in each snapshot, with every unit on.

    Parameters
    ----------
    network : Network, str, path, or a network of PyPSA or pandapower
        The grid, in any form that `read_network` takes.
    devices : list of devices, or of their tables, optional
        The power-flow controllers, such as `VariableReactance` or `PhaseShifter`.
    extra_constraints : callable, optional
        It is called with the `gridopt.model.GridModel`, and may add linopy variables, constraints and costs.
    **options
        The keys of a study, such as `method`, `gap`, `time_limit` (s), `scenarios` and `contingencies`.

    Returns
    -------
    Result
        With `p` and `flow` in MW, `price` per MWh, the devices' settings, and `objective`, `bound` and `saving`.

    Raises
    ------
    InputError
        If the network or a key is wrong.
    NoSolutionError
        If the study is infeasible, or is stopped before it has a solution.

    Examples
    --------
    >>> shifter = gridopt.PhaseShifter(lines=["2-3"], max_angle=10)
    >>> result = gridopt.dispatch("three-bus", devices=[shifter])
    >>> flow = result.data.flow.sel(line="2-3")
    """
    return _operate("dispatch", network, devices, extra_constraints, options)


@with_study_keys(OperationOptions)
def unit_commitment(
    network: NetworkSource,
    *,
    devices: Iterable[DeviceSpec] = (),
    extra_constraints: ExtraConstraints | None = None,
    **options: Unpack[OperationKeys],
) -> Result:
    """Decide when each committable unit runs, together with the output and the device settings.

    Parameters
    ----------
    network : Network, str, path, or a network of PyPSA or pandapower
        The grid, in any form that `read_network` takes.
    devices : list of devices, or of their tables, optional
        The power-flow controllers, such as `VariableReactance` or `PhaseShifter`.
    extra_constraints : callable, optional
        It is called with the `gridopt.model.GridModel`, and may add linopy variables, constraints and costs.
    **options
        The keys of a study, as for `dispatch`. The default `gap` is 0.001.

    Returns
    -------
    Result
        With the variables of `dispatch`. `committed` is 1 while a unit is on.

    Raises
    ------
    InputError
        If the network or a key is wrong.
    NoSolutionError
        If the study is infeasible, or is stopped before it has a solution.

    Examples
    --------
    >>> tcsc = gridopt.VariableReactance(lines=["33", "41"], capacitive=0.5, inductive=0.5)
    >>> result = gridopt.unit_commitment("ieee118", devices=[tcsc], gap=0.01)
    """
    return _operate("unit_commitment", network, devices, extra_constraints, options)


@with_study_keys(MethodOptions)
def solve(model: GridModel, **options: Unpack[MethodKeys]) -> Result:
    """Solve a model that is composed from the blocks in `gridopt.model`.

    Parameters
    ----------
    model : gridopt.model.GridModel
        A complete model, from `add_generation` to `add_flows`.
    **options
        The keys that steer the solver, such as `gap` and `time_limit` (s). The method `big_m` is not available.

    Returns
    -------
    Result
        As from `dispatch` or `unit_commitment`.

    Raises
    ------
    InputError
        If the network or a key is wrong.
    NoSolutionError
        If the study is infeasible, or is stopped before it has a solution.

    Examples
    --------
    >>> from gridopt.model import GridModel, add_flows, add_generation
    >>> model = GridModel(gridopt.read_network("three-bus"))
    >>> add_generation(model)
    >>> add_flows(model)
    >>> result = gridopt.solve(model)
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
    commits = model.study["problem"] == "unit_commitment"
    variables = with_baseline_summed_up(operation_variables(model, operation), model.data, commits, None)
    return _result(describe_own_settings(variables, model.devices), model.network, study, clock)


@with_study_keys(OperationOptions)
def to_linopy(
    network: NetworkSource,
    problem: Literal["dispatch", "unit_commitment"] = "dispatch",
    *,
    devices: Iterable[DeviceSpec] = (),
    extra_constraints: ExtraConstraints | None = None,
    **options: Unpack[OperationKeys],
) -> linopy.Model:
    """Build the complete linopy model of a dispatch or a commitment, to read, write to a file, or solve with linopy.

    It has bus angles, and every line limit and outage as a labelled constraint. A quadratic cost is exact in a model
    without integers, and is otherwise followed by 101 tangents.

    Parameters
    ----------
    network : Network, str, path, or a network of PyPSA or pandapower
        The grid, in any form that `read_network` takes.
    problem : {"dispatch", "unit_commitment"}, default "dispatch"
        The problem to build.
    devices : list of devices, or of their tables, optional
        The power-flow controllers, such as `VariableReactance` or `PhaseShifter`.
    extra_constraints : callable, optional
        It is called with the `gridopt.model.GridModel`, and may add linopy variables, constraints and costs.
    **options
        The keys of `dispatch`, but not `horizon`. The method `big_m` gives the direct MILP of the paper.

    Returns
    -------
    linopy.Model
        Not yet solved. Power is in MW, angles in radians, and the objective is the cost of all snapshots.

    Raises
    ------
    InputError
        If the network or a key is wrong.
    NoSolutionError
        If a constraint has no variable and does not hold.

    Examples
    --------
    >>> model = gridopt.to_linopy("three-bus")
    >>> model.constraints["balance"].coord_dims
    ('scenario', 'time', 'bus')
    >>> path = model.to_file("dispatch.lp", progress=False)
    """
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
    if not commits:
        warn_if_units_stay_on(network.data)
    spec = replace(spec_of(network.data, options, devices, commits), extra_constraints=extra, bounds_rolling=True)
    return network, spec, _with_gap(options, problem), clock


def _operate(
    problem: str, source: NetworkSource, entries: Any, extra: ExtraConstraints | None, keys: Mapping[str, Any]
) -> Result:
    network, spec, options, clock = _read(problem, source, entries, extra, keys)
    with Engine(options.workers, options.threads) as engine, clock.catching_interrupt():
        spec = replace(spec, devices=placed(spec, options.solver_settings, clock))
        variables = with_totals(operated(spec, options, clock, engine), spec)
    study = options.as_study(problem)
    if extra:
        study["extra_constraints"] = True
    study["devices"] = [device.as_study_entry() for device in spec.devices]
    variables = describe_own_settings(variables, spec.devices)
    return _result(variables, network, study, clock, engine.workers, not isinstance(source, str | PathLike))


def _with_gap(options: Any, problem: str) -> Any:
    return options if options.gap is not None else options.model_copy(update={"gap": DEFAULT_GAP[problem]})


def _result(
    variables: xr.Dataset,
    network: Network,
    study: dict[str, Any],
    clock: Clock,
    threads: int = 1,
    shares_network: bool = True,
) -> Result:
    flags = {name: bool(variables.attrs.get(name)) for name in ("cut_short", "needs_devices", "stalled")}
    return finished(variables, network, study, clock, None, **flags, threads=threads, shares_network=shares_network)
