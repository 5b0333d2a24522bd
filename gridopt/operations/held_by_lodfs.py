"""Held reactances in a large study, where variables for every device in every case would be too many.

The settings are sought under the LODFs of the last ones, and then held. The bound widens each limit after an outage by
the most that any settings could relieve it.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from gridopt.assets import LineSwitch, VariableReactance
from gridopt.engine import free_dead_models
from gridopt.errors import NoSolutionError
from gridopt.model.known_limits import binding_limits
from gridopt.model.security.held import HeldSettings
from gridopt.network import quantities
from gridopt.network.quantities import by_snapshot
from gridopt.operations.baseline import as_baseline
from gridopt.operations.spec import OperationSpec, build
from gridopt.operations.subproblem import Subproblem
from gridopt.operations.variables import cost_variables
from gridopt.options.operation import MethodOptions
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Solution

logger = logging.getLogger(__name__)


# How often the settings are sought. Each time after the first corrects the LODFs.
STEPS = 2

Solve = Callable[[OperationSpec, MethodOptions, Clock], xr.Dataset]


def suits_lodfs(spec: OperationSpec) -> bool:
    """Whether the study is large, loses one line at a time, and has nothing that acts or that must be committed."""
    security = spec.security
    assert security
    has_switches = any(isinstance(device, LineSwitch) for device in spec.devices)
    are_single = all(len(each.struck_lines) == 1 and not (each.generators or each.links) for each in security.outages)
    return are_single and not (
        security.keeps_all_cases or security.redispatches or has_switches or spec.decides_commitment
    )


def by_lodfs(spec: OperationSpec, options: MethodOptions, clock: Clock, solve: Solve) -> xr.Dataset | None:
    """None if it finds no operation."""
    lines, ranges = _devices(spec)
    logger.info("Bounding the cost with devices")
    search = _Search(spec, options, clock)
    bound = search.relaxed(search.under(HeldSettings(lines, ranges=ranges))).bound
    held = HeldSettings(lines)
    for _ in range(STEPS):
        held = search.improved(held)

    plain = replace(spec, compares=False, explains=False, known_limits=search.binding_limits)
    del search
    best = _operated(_with_settings(plain, held), options, clock, solve)
    bare = _operated(replace(plain, devices=()), options, clock, solve) if spec.compares else None
    if best is None or (bare is not None and bare.objective < best.objective):
        best = _operated(_with_settings(plain, HeldSettings(lines)), options, clock, solve)
    if best is None:
        return None
    without = (np.nan, np.nan) if bare is None else (float(bare.objective), float(bare.bound))
    best = best.assign(cost_variables(float(best.objective), bound, *without))
    if bare is None:
        return best.assign_attrs(cut_short=int(clock.expired), needs_devices=int(spec.compares and not clock.expired))
    return best.assign(as_baseline(bare))


def _devices(spec: OperationSpec) -> tuple[np.ndarray, np.ndarray]:
    """The positions of their lines, in the network's order; and the least and the greatest change of each."""
    reactances = [device for device in spec.devices if isinstance(device, VariableReactance)]
    ranges = {line: (-device.capacitive, device.inductive) for device in reactances for line in device.lines}
    names = spec.network.data.indexes["line"]
    lines = np.flatnonzero(names.isin(ranges))
    return lines, np.array([ranges[name] for name in names[lines]]).T


class _Search:
    """The devices may take any setting in the intact grid, while the LODFs after the outages are given."""

    def __init__(self, spec: OperationSpec, options: MethodOptions, clock: Clock) -> None:
        self._spec, self._settings, self._clock = spec, options.solver_settings, clock
        self._subproblem: Subproblem | None = None
        self._directions: dict[str, np.ndarray] = {}
        self.binding_limits = spec.known_limits

    def under(self, held: HeldSettings) -> Subproblem:
        """The same model takes new LODFs in place, unless its limits have become rows."""
        if self._subproblem and (wiring := self._subproblem.model.wiring).open_flowgates and wiring.security:
            wiring.security.assume(held)
        else:
            self._subproblem = Subproblem(build(replace(self._spec, held_in_lodfs=held)), self._settings, self._clock)
        return self._subproblem

    def relaxed(self, subproblem: Subproblem) -> Solution:
        """With the flows through the devices in any direction. Later solves keep the directions that it finds."""
        assert subproblem.reactances
        if (solution := subproblem.search.relaxation({})).found:
            self._directions = {"direction": 1.0 * (subproblem.reactances.corridor_flows(solution) >= 0)}
        return solution

    def improved(self, held: HeldSettings) -> HeldSettings:
        """The best settings under the LODFs of `held`. It seeks new directions only if the known ones allow none."""
        logger.info("Seeking settings that hold through every outage")
        if not self._directions:
            return held
        subproblem = self.under(held)
        solution = subproblem.search.relaxation(self._directions, exact=True)
        if not solution.found and self.relaxed(subproblem).found:
            solution = subproblem.search.relaxation(self._directions, exact=True)
        if not solution.found:
            return held
        search, reactances = subproblem.search, subproblem.reactances
        assert reactances
        self.binding_limits = binding_limits(subproblem.model, solution)
        solution = search.nearest_zero(solution, self._directions, [str(reactances.control.name)], kept=["p"])
        # As in SFDE, a flow that its direction has stopped may run the other way in the next step.
        is_stopped, direction = reactances.corridor_flows(solution) == 0, self._directions["direction"]
        self._directions = {"direction": np.where(is_stopped, 1 - direction, direction)}
        flows = by_snapshot(solution.value(subproblem.model.flow(reactances.lines)))
        return replace(held, changes=reactances.reactance_change(solution, flows))


def _with_settings(spec: OperationSpec, held: HeldSettings) -> OperationSpec:
    settings = quantities.over_snapshots(spec.network.data, 0.0, "line").copy()
    if held.changes is not None:
        settings.values[..., held.lines] = held.changes.reshape(*settings.shape[:2], -1)
    return replace(spec, held_reactances=settings, held_in_lodfs=held)


def _operated(spec: OperationSpec, options: MethodOptions, clock: Clock, solve: Solve) -> xr.Dataset | None:
    free_dead_models()
    with suppress(NoSolutionError):
        return solve(spec, options, clock)
    return None
