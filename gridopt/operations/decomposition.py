"""Splits snapshots and scenarios that nothing couples into subproblems, solves them, and joins the results."""

import logging
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from math import ceil

import numpy as np
import xarray as xr

from gridopt.assets import LineSwitch, VariableReactance
from gridopt.engine import Engine
from gridopt.errors import InfeasibleError, NoSolutionError
from gridopt.io.checkpoints import active_checkpoints, fingerprint
from gridopt.network.coupling import independent_runs, is_coupled
from gridopt.network.network import derived
from gridopt.network.quantities import SNAPSHOT
from gridopt.network.units import has_commitment
from gridopt.operations.actions import joined_actions
from gridopt.operations.rolling import rolled
from gridopt.operations.spec import OperationSpec
from gridopt.operations.subproblem import MAX_IN_LOCKSTEP
from gridopt.operations.variables import cost_variables
from gridopt.options.operation import MethodOptions, OperationOptions
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)

# Each subproblem pays for building a model, so one holds up to this many snapshots times generators and lines.
SUBPROBLEM_SIZE = 150_000
# Branching on hours that do not bear on each other multiplies their trees, so a subproblem has few binaries.
SUBPROBLEM_BINARIES = 120
# A device that acts after an outage has integers or big-M rows in about this many states of each snapshot.
STATES_PER_SNAPSHOT = 10
# Under a time limit a subproblem may take this many times its even share of what is left.
SHARE_OF_TIME = 2.0


@dataclass(frozen=True)
class Portion:
    """The positions of the scenarios and times that one subproblem covers."""

    scenario: np.ndarray
    time: np.ndarray
    counts: bool  # false if it has no weight; it then gets one, so that it has its own cheapest operation


def split(spec: OperationSpec, options: MethodOptions) -> list[Portion]:
    data = spec.network.data
    commits = spec.commitment and has_commitment(data)
    all_scenarios = np.arange(data.sizes["scenario"])
    if spec.extra_constraints or options.method == "big_m":
        return [Portion(all_scenarios, np.arange(data.sizes["time"]), True)]
    if commits and spec.shares_commitment:
        return [Portion(all_scenarios, run, True) for run in independent_runs(data)]
    max_snapshots = max_independent_snapshots(spec, options)
    if commits or is_coupled(data):
        periods = [(run, True) for run in independent_runs(data)]
    else:
        periods = list(_chunks(data.time_weight.values > 0, max_snapshots))
    portions = []
    for hours, has_weight in periods:
        max_scenarios = 1 if commits else max(max_snapshots // hours.size, 1)
        for scenarios, is_likely in _chunks(data.scenario_probability.values > 0, max_scenarios):
            portions.append(Portion(scenarios, hours, has_weight and is_likely))
    return portions


def max_independent_snapshots(spec: OperationSpec, options: MethodOptions, has_binaries: bool = True) -> int:
    """How many independent snapshots one subproblem should hold."""
    sizes = spec.network.data.sizes
    size = max(sizes["generator"] + sizes["line"], 1)
    if spec.security and spec.security.redispatches:  # the cases that enter the model double its size
        size *= 2
    reactances = sum(len(device.lines) for device in spec.devices if isinstance(device, VariableReactance))
    is_in_lockstep = reactances <= MAX_IN_LOCKSTEP and not spec.security
    branching_kinds = (LineSwitch,) if is_in_lockstep or options.method != "exact" else (LineSwitch, VariableReactance)
    branching = [
        each for each in spec.devices if has_binaries and (isinstance(each, branching_kinds) or each._has_taps)
    ]
    binaries = sum(len(each.lines) for each in branching)
    if spec.security and (spec.security.corrective or not all(each._has_taps for each in branching)):
        binaries *= STATES_PER_SNAPSHOT
    return max(min(SUBPROBLEM_SIZE // size, SUBPROBLEM_BINARIES // binaries if binaries else SUBPROBLEM_SIZE), 1)


def _chunks(counts: np.ndarray, max_size: int) -> Iterator[tuple[np.ndarray, bool]]:
    """The positions that count, and then the others, in chunks of nearly equal size."""
    for flag in (True, False):
        members = np.flatnonzero(counts == flag)
        if members.size:
            yield from ((chunk, flag) for chunk in np.array_split(members, ceil(members.size / max_size)))


def spec_of_portion(spec: OperationSpec, portion: Portion) -> OperationSpec:
    data = spec.network.data.isel(scenario=portion.scenario, time=portion.time)
    if not portion.counts:
        data = data.assign(
            {key: xr.ones_like(data[key]) for key in ("time_weight", "scenario_probability") if not data[key].any()}
        )
    status = {name: on[np.ix_(portion.scenario, portion.time)] for name, on in spec.fixed_status.items()}
    limits = spec.known_limits
    if limits is not None and len(limits):
        limits = limits[limits["time"].isin(data.indexes["time"])]
    return replace(spec, network=derived(data), fixed_status=status, known_limits=limits)


def _solved(options: OperationOptions, task: tuple[OperationSpec, Clock, float]) -> xr.Dataset:
    """Its share of the time runs from its start. If that is too short for a solution, it may take the rest."""
    spec, clock, share = task
    try:
        part = rolled(spec, options, own := clock.share(share))
    except NoSolutionError as error:
        if isinstance(error, InfeasibleError) or own.time_limit >= clock.remaining:
            raise
        part = rolled(spec, options, own := clock.share(1.0))
    return part.assign_attrs(solver_time=own.in_solver)


def operated(spec: OperationSpec, options: OperationOptions, clock: Clock, engine: Engine | None = None) -> xr.Dataset:
    """The variables of the whole operation, with the attributes `cut_short` and `needs_devices`."""
    portions = split(spec, options)
    if len(portions) == 1 and portions[0].counts:
        return rolled(spec, options, clock)
    store, parts = active_checkpoints(), {}
    study_key = fingerprint(replace(spec, known_limits=None), options.model_dump()) if store else ""
    keys = [fingerprint(study_key, portion) for portion in portions] if store else []
    if store:
        parts = {number: part for number, key in enumerate(keys) if (part := store.get(key)) is not None}
    missing = [number for number in range(len(portions)) if number not in parts]
    with nullcontext(engine) if engine else Engine(options.workers, options.threads) as engine:

        def tasks() -> Iterator[tuple[OperationSpec, Clock, float]]:
            for done, number in enumerate(missing):
                yield (
                    spec_of_portion(spec, portions[number]),
                    clock.share(1.0),
                    SHARE_OF_TIME * engine.width / (len(missing) - done),
                )

        for position, part in engine.map(_solved, options, tasks(), len(missing)):
            if isinstance(part, Exception):
                raise part
            parts[missing[position]] = part
            clock.in_solver += part.attrs["solver_time"]
            if store and not part.attrs["cut_short"]:
                store.put(keys[missing[position]], part)
            logger.info(
                "Subproblems: %d of %d", len(parts), len(portions), extra={"progress": (len(parts), len(portions))}
            )
    return _joined(spec.network.data, portions, [parts[number] for number in range(len(portions))])


def _joined(data: xr.Dataset, portions: list[Portion], parts: list[xr.Dataset]) -> xr.Dataset:
    counted = [part for part, portion in zip(parts, portions, strict=True) if portion.counts]
    totals = [
        sum(float(part[name]) for part in counted)
        for name in ("objective", "bound", "objective_without_devices", "bound_without_devices")
    ]
    if needs_devices := any(part.attrs["needs_devices"] for part in parts):
        totals[2:] = np.nan, np.nan
    steps = max(part.sizes["iteration"] for part in parts)
    history = sum(
        (np.pad(part.objective_history, (0, steps - part.sizes["iteration"]), "edge") for part in counted),
        np.zeros(steps),
    )
    joined = xr.Dataset(cost_variables(*totals) | {"extra_cost": 0.0})
    joined["objective_history"] = xr.DataArray(history, coords={"iteration": np.arange(1, steps + 1)})
    return with_snapshots(joined, data, portions, parts).assign_attrs(
        cut_short=int(any(part.attrs["cut_short"] for part in parts)), needs_devices=int(needs_devices)
    )


def with_snapshots(
    totals: xr.Dataset, data: xr.Dataset, portions: list[Portion], parts: list[xr.Dataset]
) -> xr.Dataset:
    """The `totals`, and all other variables of the parts over the snapshots of `data`."""
    joined = totals.assign_coords({dim: data[dim] for dim in SNAPSHOT})
    for name, first in parts[0].data_vars.items():
        if first.dims[:2] == SNAPSHOT:
            if not all(name in part for part in parts):  # some part has no operation without devices
                continue
            values = np.empty((data.sizes["scenario"], data.sizes["time"], *first.shape[2:]), first.dtype)
            for portion, part in zip(portions, parts, strict=True):
                values[np.ix_(portion.scenario, portion.time)] = part[name].values
            joined[name] = xr.DataArray(values, {dim: first[dim] for dim in first.dims[2:]}, first.dims)
        elif name not in joined and "action" not in first.dims:  # a device's range
            joined[name] = first
    actions = joined_actions((part, each.scenario, each.time) for part, each in zip(parts, portions, strict=True))
    return joined.assign(actions)
