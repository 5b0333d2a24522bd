"""Cuts the snapshots and scenarios of a study into portions that nothing couples, and sizes the blocks of any other."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil

import numpy as np
import xarray as xr

from gridopt.assets import LineSwitch, VariableReactance
from gridopt.network.coupling import independent_runs, is_coupled
from gridopt.network.network import derived
from gridopt.network.units import all_units
from gridopt.operations.spec import OperationSpec
from gridopt.operations.subproblem import MAX_IN_LOCKSTEP
from gridopt.options.operation import MethodOptions

# Sizes are in snapshots times generators and lines. No model that can be cut holds more than this many.
MAX_SIZE = 2_500_000
# One of independent snapshots holds so many. More would take memory, and save little time.
INDEPENDENT_SIZE = 1_300_000
# It holds fewer where each snapshot has many rows of its own, as for tangents, reserves or corrective actions.
SIZE_WITH_MANY_ROWS = 600_000
# And fewer still where the solver gets all its rows and variables at once.
SIZE_SOLVED_WHOLE = 150_000
# The time of an LP in which storage or ramps join the snapshots grows faster than its size. Commitment adds many rows.
COUPLED_SIZE, COMMITTED_SIZE = 230_000, 45_000
# Branching on hours that do not bear on each other multiplies their trees, so a model has few binaries.
MAX_BINARIES = 120
# A device that acts after an outage has integers or big-M rows in about this many states of each snapshot.
STATES_PER_SNAPSHOT = 10


@dataclass(frozen=True)
class Portion:
    """The positions of the scenarios and times that one subproblem covers."""

    scenario: np.ndarray
    time: np.ndarray
    counts: bool  # false if it has no weight; it then gets one, so that it has its own cheapest operation


def size_of_one_snapshot(data: xr.Dataset) -> int:
    return max(data.sizes["generator"] + data.sizes["line"], 1)


def coupled_length(spec: OperationSpec) -> int:
    """How many snapshots of all scenarios a block should hold, if they bear on each other."""
    data = spec.network.data
    size = COMMITTED_SIZE if spec.commits else COUPLED_SIZE
    return size // (data.sizes["scenario"] * size_of_one_snapshot(data))


def max_length(data: xr.Dataset) -> int:
    """How many snapshots of all scenarios one model may hold."""
    return MAX_SIZE // (data.sizes["scenario"] * size_of_one_snapshot(data))


def split(spec: OperationSpec, options: MethodOptions) -> list[Portion]:
    data = spec.network.data
    all_scenarios = np.arange(data.sizes["scenario"])
    if spec.extra_constraints or options.method == "big_m":
        return [Portion(all_scenarios, np.arange(data.sizes["time"]), True)]
    if spec.commits and spec.shares_commitment:
        return [Portion(all_scenarios, run, True) for run in independent_runs(data)]
    if spec.commits or is_coupled(data):
        max_snapshots = (
            1
            if spec.commits
            else min(COUPLED_SIZE // size_of_one_snapshot(data), max_independent_snapshots(spec, options))
        )
        periods = [(run, True) for run in independent_runs(data)]
    else:
        max_snapshots = max_independent_snapshots(spec, options)
        periods = list(_chunks(data.time_weight.values > 0, max_snapshots))
    portions = []
    for hours, has_weight in periods:
        for scenarios, is_likely in _chunks(data.scenario_probability.values > 0, max(max_snapshots // hours.size, 1)):
            portions.append(Portion(scenarios, hours, has_weight and is_likely))
    return portions


def max_independent_snapshots(spec: OperationSpec, options: MethodOptions, has_binaries: bool = True) -> int:
    """How many independent snapshots one model should hold."""
    reactances = sum(len(device.lines) for device in spec.devices if isinstance(device, VariableReactance))
    is_in_lockstep = reactances <= MAX_IN_LOCKSTEP and not spec.security
    branching_kinds = (LineSwitch,) if is_in_lockstep or options.method != "exact" else (LineSwitch, VariableReactance)
    branching = [
        each for each in spec.devices if has_binaries and (isinstance(each, branching_kinds) or each._has_taps)
    ]
    binaries = sum(len(each.lines) for each in branching)
    if spec.security and (spec.security.corrective or not all(each._has_taps for each in branching)):
        binaries *= STATES_PER_SNAPSHOT

    size = SIZE_WITH_MANY_ROWS if _has_many_rows(spec) else INDEPENDENT_SIZE
    if not (spec.is_linear and options.solver_settings.leaves_lps_open) or (reactances and options.method == "exact"):
        size = SIZE_SOLVED_WHOLE
    snapshots = size // size_of_one_snapshot(spec.network.data)
    return max(min(snapshots, MAX_BINARIES // binaries) if binaries else snapshots, 1)


def _has_many_rows(spec: OperationSpec) -> bool:
    data, security = spec.network.data, spec.security
    has_curves = data.sizes["segment"] or any(units.uses("marginal_cost_quadratic") for units in all_units(data))
    acts = security and (security.redispatches or (security.corrective and spec.devices))
    return bool(has_curves or acts or spec.reserve_up or spec.reserve_down)


def _chunks(counts: np.ndarray, max_size: int) -> Iterator[tuple[np.ndarray, bool]]:
    """The positions that count, and then the others, in chunks of nearly equal size."""
    for flag in (True, False):
        members = np.flatnonzero(counts == flag)
        if members.size:
            yield from ((chunk, flag) for chunk in np.array_split(members, ceil(members.size / max_size)))


def as_slice(positions: np.ndarray) -> np.ndarray | slice:
    """A slice if they follow each other, as that takes no copy."""
    is_unbroken = positions.size and (np.diff(positions) == 1).all()
    return slice(int(positions[0]), int(positions[-1]) + 1) if is_unbroken else positions


def data_of_portion(data: xr.Dataset, portion: Portion) -> xr.Dataset:
    return data.isel(scenario=as_slice(portion.scenario), time=as_slice(portion.time))


def spec_of_portion(spec: OperationSpec, portion: Portion) -> OperationSpec:
    data = data_of_portion(spec.network.data, portion)
    if not portion.counts:
        data = data.assign(
            {key: xr.ones_like(data[key]) for key in ("time_weight", "scenario_probability") if not data[key].any()}
        )
    status = {name: on[np.ix_(portion.scenario, portion.time)] for name, on in spec.fixed_status.items()}
    limits = spec.known_limits
    if limits is not None and len(limits):
        limits = limits[limits["time"].isin(data.indexes["time"])]
    return replace(spec, network=derived(data), fixed_status=status, known_limits=limits)
