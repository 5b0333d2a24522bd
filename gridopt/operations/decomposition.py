"""Operates a study: portions that nothing couples are solved apart, and a long one that is coupled in linked blocks."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from gridopt.engine import Engine
from gridopt.errors import InfeasibleError, NoSolutionError
from gridopt.network.blocks import with_zeros
from gridopt.network.coupling import is_coupled
from gridopt.network.quantities import SNAPSHOT
from gridopt.operations.assembly import Assembly
from gridopt.operations.baseline import as_baseline, with_baseline_summed_up
from gridopt.operations.horizon import Portion, data_of_portion, spec_of_portion, split
from gridopt.operations.linked.refinement import operated_in_blocks
from gridopt.operations.linked.seams import is_long
from gridopt.operations.methods import BASE_SHARE_OF_TIME
from gridopt.operations.outage_tables import joined_tables, without_tables
from gridopt.operations.rolling import HORIZON, OVERLAP, rolled
from gridopt.operations.solve import solve_as_one_model
from gridopt.operations.spec import OperationSpec
from gridopt.operations.stretches import can_be_cut
from gridopt.operations.tasks import Runner
from gridopt.operations.variables import cost_variables
from gridopt.options.operation import OperationOptions
from gridopt.solver.settings import Clock

_COSTS = ["objective", "bound", "objective_without_devices", "bound_without_devices"]
_FLAGS = ("cut_short", "needs_devices", "stalled")


def operated(spec: OperationSpec, options: OperationOptions, clock: Clock, engine: Engine | None = None) -> xr.Dataset:
    """The variables of the whole operation, with the attributes `cut_short`, `needs_devices` and maybe `stalled`."""
    portions = split(spec, options)
    with nullcontext(engine) if engine else Engine(options.workers, options.threads) as engine:
        if len(portions) == 1 and portions[0].counts:
            return _operated_portion(spec, options, clock, engine)
        assembly, totals = Assembly(spec.network.data), {}
        for number, part in _parts(spec, portions, options, clock, engine):
            assembly.add(portions[number], _with_baseline_summed_up(part, spec, portions[number]))
            totals[number] = part[[*_COSTS, "objective_history"]]
    return assembly.joined(_summed(portions, [totals[number] for number in range(len(portions))]))


def _parts(
    spec: OperationSpec, portions: list[Portion], options: OperationOptions, clock: Clock, engine: Engine
) -> Iterator[tuple[int, xr.Dataset]]:
    """The workers share the portions; or, if those are few and long, the blocks of one portion after the other."""
    own_spec = partial(spec_of_portion, spec)
    if _is_linked(own_spec(portions[0]), options):
        for number, portion in enumerate(portions):
            with clock.part(1 / (len(portions) - number)) as own:
                yield number, _operated_portion(own_spec(portion), options, own, engine)
    else:
        runner = Runner(engine, options, clock, replace(spec, known_limits=None))
        yield from runner.solved("Subproblems", _operated_portion, portions, own_spec)


def _with_baseline_summed_up(part: xr.Dataset, spec: OperationSpec, portion: Portion) -> xr.Dataset:
    """At once, so that the whole horizon never holds all of the operation without devices."""
    network = data_of_portion(spec.network.data, portion)
    return with_baseline_summed_up(with_zeros(part), network, spec.commitment, spec.shedding_price)


def _needs_cutting(spec: OperationSpec, options: OperationOptions) -> bool:
    is_joined = spec.commits or is_coupled(spec.network.data)
    return is_joined and not options.horizon and options.method != "big_m" and is_long(spec) and can_be_cut(spec)


def _is_linked(spec: OperationSpec, options: OperationOptions) -> bool:
    return not spec.commits and _needs_cutting(spec, options)


def _operated_portion(
    spec: OperationSpec, options: OperationOptions, clock: Clock, engine: Engine | None = None
) -> xr.Dataset:
    """As one model, in linked blocks, or in rolling windows. Units are committed in windows if the horizon is long."""
    data, engine = spec.network.data, engine or Engine(workers=1)
    if _is_linked(spec, options):
        return _with_and_without_devices(partial(operated_in_blocks, options=options, engine=engine), spec, clock)
    if spec.decides_commitment and _needs_cutting(spec, options):
        options = options.model_copy(update={"horizon": HORIZON, "overlap": OVERLAP})
    if not options.horizon or options.horizon >= data.sizes["time"]:
        return solve_as_one_model(spec, options, clock)
    has_several_states = spec.commits and not spec.shares_commitment and data.sizes["scenario"] > 1
    if has_several_states or not can_be_cut(spec):
        return solve_as_one_model(replace(spec, windows=(options.horizon, options.overlap)), options, clock)
    if not (spec.commits or is_coupled(data)):
        return solve_as_one_model(spec, options, clock)
    return _with_and_without_devices(partial(rolled, options=options, engine=engine), spec, clock)


def _with_and_without_devices(
    run: Callable[[OperationSpec, Clock], xr.Dataset], spec: OperationSpec, clock: Clock
) -> xr.Dataset:
    """For a horizon that is cut. The run without devices is cut in the same way."""
    bare, flags = None, {}
    if spec.compares and spec.devices:
        try:
            with clock.part(BASE_SHARE_OF_TIME) as own:
                bare = run(replace(spec, devices=(), explains=False), own)
        except NoSolutionError as error:
            flags = {"needs_devices" if isinstance(error, InfeasibleError) else "cut_short": 1}
    operation = run(spec, clock)
    without = (np.nan, np.nan) if spec.devices else _cost_and_bound(operation)
    if bare is not None:
        if bare.objective < operation.objective:
            operation = _with_idle_devices(bare, operation)
        operation, without = operation.assign(as_baseline(bare)), _cost_and_bound(bare)
    elif flags:
        operation = operation.assign(flow_without_devices=operation.flow * np.nan).assign_attrs(flags)
    return operation.assign(cost_variables(*_cost_and_bound(operation), *without) | {"extra_cost": 0.0})


def _with_idle_devices(bare: xr.Dataset, operation: xr.Dataset) -> xr.Dataset:
    """The `bare` operation in place of a dearer one with devices, whose ranges and bound it takes."""
    scenarios, times = (np.arange(bare.sizes[dim]) for dim in SNAPSHOT)
    tables = joined_tables([(bare, scenarios, times), (operation, scenarios, np.full(times.size, -1))])
    of_devices = {
        name: xr.zeros_like(values) if values.dims[:2] == SNAPSHOT else values
        for name, values in without_tables(operation).items()
        if name not in bare or name == "bound"
    }
    return without_tables(bare).assign(of_devices | tables).assign_attrs(operation.attrs)


def _cost_and_bound(operation: xr.Dataset) -> tuple[float, float]:
    return float(operation.objective), float(operation.bound.fillna(-np.inf))


def _summed(portions: list[Portion], parts: list[xr.Dataset]) -> xr.Dataset:
    counted = [part for part, portion in zip(parts, portions, strict=True) if portion.counts]
    flags = {name: int(any(part.attrs.get(name) for part in parts)) for name in _FLAGS}
    totals = [sum(float(part[name]) for part in counted) for name in _COSTS]
    if flags["needs_devices"]:
        totals[2:] = np.nan, np.nan
    steps = max(part.sizes["iteration"] for part in parts)
    history = sum(
        (np.pad(part.objective_history, (0, steps - part.sizes["iteration"]), "edge") for part in counted),
        np.zeros(steps),
    )
    summed = xr.Dataset(cost_variables(*totals) | {"extra_cost": 0.0}, attrs=flags)
    return summed.assign(objective_history=xr.DataArray(history, coords={"iteration": np.arange(1, steps + 1)}))
