"""Dispatch and unit commitment with power-flow controllers (Rui and Sahraei-Ardakani)."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from gridopt.errors import Faults
from gridopt.io.networks import READING_KEYS, NetworkSource, read_network
from gridopt.model import GridModel
from gridopt.model.devices import DeviceSpec, parse_devices
from gridopt.network import Network
from gridopt.network.network import derived
from gridopt.network.validation import warn_if_energy_is_free
from gridopt.problems.diagnosis import explain_infeasibility
from gridopt.problems.failures import no_solution
from gridopt.problems.operation.methods import Operation, Operator
from gridopt.problems.operation.options import DEFAULT_GAP, MethodOptions, OperationOptions
from gridopt.problems.operation.placement import placed
from gridopt.problems.operation.results import operation_variables
from gridopt.problems.results import finished
from gridopt.problems.statement import ExtraConstraints, Statement, build, build_as_printed
from gridopt.result import Result
from gridopt.solver.live import LiveModel, check_settings
from gridopt.solver.search import Search
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Status

logger = logging.getLogger(__name__)


def dispatch(
    network: NetworkSource,
    *,
    devices: Iterable[DeviceSpec] = (),
    extra_constraints: ExtraConstraints | None = None,
    **options: Any,
) -> Result:
    """The cheapest output and device settings in each snapshot, with every unit on.

    `options` are a study's keys: `method`, `start`, `gap`, `time_limit`, `solver`, `solver_options`, `threads`, `seed`,
    `load_scale`, `line_limit_scale`, `reserve_up` and `reserve_down`. `extra_constraints` is called with the
    `GridModel` before it is solved. Raises `InputError` or `NoSolutionError`.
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
        operation = _run(model, parsed, clock)
    if not operation.outcome.best:
        raise no_solution(operation.outcome.status, clock)
    study = model.wiring.study | parsed.model_dump(exclude_none=True) | {"extra_constraints": True}
    return _result(model, operation, model.network, study, clock)


def _operate(
    problem: str, source: NetworkSource, entries: Any, extra: ExtraConstraints | None, keys: dict[str, Any]
) -> Result:
    clock = Clock()
    network, statement, options = _validated(problem, source, entries, extra, keys)
    clock.time_limit = options.time_limit or clock.time_limit
    with clock.catching_interrupt():
        statement = replace(statement, devices=placed(statement, options.solver_settings, clock))
        logger.info("Building the model")
        model = (build_as_printed if options.method == "big_m" else build)(statement)
        operation = _run(model, options, clock)
    if not operation.outcome.best:
        raise no_solution(
            operation.outcome.status, clock, partial(explain_infeasibility, statement, options.solver_settings, clock)
        )
    study = {"problem": problem, **options.model_dump(exclude_none=True)}
    study |= {"extra_constraints": True} if extra else {}
    return _result(
        model, operation, network, study | {"devices": [d.as_study_entry() for d in statement.devices]}, clock
    )


def _validated(
    problem: str, source: NetworkSource, entries: Any, extra: ExtraConstraints | None, keys: dict[str, Any]
) -> tuple[Network, Statement, OperationOptions]:
    """Read all input, or raise one error with every fault."""
    faults, network, options = Faults(), None, None
    with faults.gather():
        network = read_network(source, **{key: keys.pop(key) for key in READING_KEYS if key in keys})
    with faults.gather():
        options = OperationOptions(**keys)
        check_settings(options.solver_settings, faults)
    devices = parse_devices(entries, network.data.indexes["line"] if network else None, faults)
    if extra is not None and not callable(extra):
        faults.add("extra_constraints must be a Python function that takes the model; a study file cannot hold one.")
    if problem == "unit_commitment" and network and network.data.sizes["scenario"] > 1:
        faults.add("Commitment over several scenarios is not modelled yet. Use dispatch, or select one scenario.")
    faults.raise_if_any()
    assert network
    assert options
    commitment = problem == "unit_commitment"
    if commitment and not network.data.generator_committable.any():
        logger.warning("No generator is committable, so this is a plain dispatch.")
    warn_if_energy_is_free(network.data)
    scaled = derived(options.scaled(network.data))
    statement = Statement(scaled, commitment, devices, options.reserve_up, options.reserve_down, extra)
    return network, statement, _with_gap(options, problem)


def _with_gap(options: Any, problem: str) -> Any:
    return options if options.gap is not None else options.model_copy(update={"gap": DEFAULT_GAP[problem]})


def _run(model: GridModel, options: MethodOptions, clock: Clock) -> Operation:
    assert options.gap is not None
    live = LiveModel(model.linopy, options.solver_settings, clock)
    return Operator(model, Search(live, model.wiring.lazy, options.gap), options).run()


def _result(model: GridModel, operation: Operation, network: Network, study: dict[str, Any], clock: Clock) -> Result:
    base, variables = operation.without_devices, operation_variables(model, operation)
    needs_devices = base is not None and base.status is Status.INFEASIBLE
    return finished(variables, network, study, clock, cut_short=operation.cut_short, needs_devices=needs_devices)
