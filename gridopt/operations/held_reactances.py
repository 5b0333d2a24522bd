"""Variable reactances that hold their settings through an outage. That is not convex, so this is a heuristic.

Letting them move after an outage is a relaxation, which gives the bound. For given settings the model is linear, and
its duals give the slope of the cost in each. A local search improves the settings, and the last solve holds them.
"""

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from gridopt.algorithms.cutting_planes import minimise
from gridopt.assets.variable_reactance import HeldReactances, VariableReactance
from gridopt.errors import NoSolutionError
from gridopt.model import add_flows
from gridopt.network.quantities import by_snapshot
from gridopt.operations.baseline import baseline_names
from gridopt.operations.held_by_lodfs import Solve, by_lodfs, suits_lodfs
from gridopt.operations.spec import OperationSpec, add_outages, build_without_flows, commitment_of
from gridopt.operations.subproblem import Subproblem
from gridopt.operations.variables import cost_variables
from gridopt.options.operation import MethodOptions
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)

MAX_STEPS = 15
# The search ends when it expects to gain less than this share of the study's gap.
SHARE_OF_GAP = 0.1
# In the search, a bus may miss its balance for this many times the highest price, so that every setting has a cost.
SLACK_FACTOR, MIN_SLACK_PRICE = 100, 1e4


def with_held_reactances(spec: OperationSpec, options: MethodOptions, clock: Clock, solve: Solve) -> xr.Dataset:
    if options.method != "exact" and suits_lodfs(spec) and (quick := by_lodfs(spec, options, clock, solve)):
        return quick
    with clock.part(0.5) as own:
        relaxed = solve(spec, options, own)
    moves = relaxed.isel(action=relaxed.action_line.values >= 0)
    before = relaxed.reactance_change.values[*(moves[f"action_{dim}"].values for dim in ("scenario", "time", "line"))]
    if np.array_equal(before, moves.action_reactance_change.values):
        return relaxed
    searched, idle = _Search(spec, options, relaxed, clock).best(), 0 * relaxed.reactance_change
    plain, found = options.model_copy(update={"method": "sfde"}), list[xr.Dataset]()
    for settings in (searched, idle):
        # Only where integers were relaxed in the search can idle reactances be the better.
        is_needed = not found or float(found[0].objective) > float(relaxed.objective_without_devices.fillna(np.inf))
        if settings is not None and is_needed:
            own = clock.share(1.0) if found or not clock.expired else Clock()
            with suppress(NoSolutionError):
                found.append(solve(replace(spec, held_reactances=settings, compares=False, explains=False), plain, own))
            clock.in_solver += own.in_solver
    if not found:
        raise NoSolutionError(
            "No setting of the variable reactances was found that can be held through every outage, although none is "
            "ruled out. Set corrective = true, or give a shedding_price."
        )
    best = min(found, key=lambda each: float(each.objective))
    known = (float(relaxed[name]) for name in ("bound", "objective_without_devices", "bound_without_devices"))
    best = best.assign(cost_variables(float(best.objective), *known))
    best = best.assign({name: relaxed[name] for name in baseline_names(relaxed)})
    cut_short = best.attrs["cut_short"] or relaxed.attrs["cut_short"] or clock.expired
    return best.assign_attrs(cut_short=int(cut_short), needs_devices=relaxed.attrs["needs_devices"])


def _dearest_outages(operation: xr.Dataset) -> np.ndarray:
    """Over (scenario, time)."""
    dearest = np.zeros((operation.sizes["scenario"], operation.sizes["time"]), dtype=int)
    cases = operation.isel(case=np.argsort(operation.case_cost.fillna(0).values, kind="stable"))
    dearest[cases.case_scenario.values, cases.case_time.values] = cases.case_outage.values
    return dearest


class _Search:
    """Independent snapshots are each a problem of their own. Units keep the commitment of the relaxation."""

    def __init__(self, spec: OperationSpec, options: MethodOptions, relaxed: xr.Dataset, clock: Clock) -> None:
        self._spec = replace(spec, fixed_status=commitment_of(relaxed) if spec.commitment else {})
        self._options, self._relaxed, self._clock = options, relaxed, clock
        self._lines = np.flatnonzero(relaxed.reactance_change_max.notnull())
        self._problems = len(by_snapshot(relaxed.flow)) if spec.has_independent_snapshots else 1
        self._slack_price = max(SLACK_FACTOR * float(abs(relaxed.price).fillna(0).max()), MIN_SLACK_PRICE)

    def best(self) -> xr.DataArray | None:
        """It starts from idle devices, and from the relaxation's settings before and after its dearest outage."""
        relaxed = self._relaxed
        intact, after = relaxed.reactance_change.values, relaxed.reactance_change.values.copy()
        scenarios, times, outages, lines = (
            relaxed[f"action_{dim}"].values for dim in ("scenario", "time", "outage", "line")
        )
        is_dearest = (lines >= 0) & (outages == _dearest_outages(relaxed)[scenarios, times])
        after[scenarios[is_dearest], times[is_dearest], lines[is_dearest]] = relaxed.action_reactance_change[is_dearest]
        ends = (np.broadcast_to(relaxed[f"reactance_change_{end}"], intact.shape) for end in ("min", "max"))
        lower, upper, *starts = (
            each[..., self._lines].reshape(self._problems, -1) for each in (*ends, 0 * intact, intact, after)
        )
        point = minimise(self._cost, starts, lower, upper, MAX_STEPS, SHARE_OF_GAP * (self._options.gap or 1e-6))
        return None if point is None else self._settings(point)

    def _settings(self, point: np.ndarray) -> xr.DataArray:
        settings = xr.zeros_like(self._relaxed.reactance_change)
        settings.values[..., self._lines] = point.reshape(*settings.shape[:2], -1)
        return settings

    def _cost(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        if self._clock.expired:
            return None
        logger.info("Seeking settings that hold through every outage")
        spec = replace(self._spec, held_reactances=self._settings(point))
        model = build_without_flows(spec)
        price, unlimited = self._slack_price * model.weight.clip(min=1), model.series(np.inf, "bus")
        shortfall, surplus = (model.linopy.add_variables(0, unlimited, name=name) for name in ("shortfall", "surplus"))
        model.inject(shortfall - surplus, model.data.bus)
        model.add_cost(price * (shortfall + surplus))
        add_flows(model)
        add_outages(model, spec)
        solution = Subproblem(model, self._options.solver_settings, self._clock).search.relaxation({}, exact=True)
        if solution.duals is None:
            return None
        intact, security = model.wiring.installations[VariableReactance.kind], model.wiring.security
        assert isinstance(intact, HeldReactances)
        assert security
        slopes = intact.slopes(solution).reshape(model.weight.size, -1)
        for batch in security.cases.batches:
            part = batch.installations[VariableReactance.kind]
            assert isinstance(part, HeldReactances)
            np.add.at(slopes, batch.snapshots, part.slopes(solution))
        if self._problems == 1:
            return np.array([solution.objective]), slopes.reshape(1, -1)
        missed = (solution.value(shortfall) + solution.value(surplus)).sum("bus")
        return (model.cost_per_hour(solution) * model.weight + price * missed).values.ravel(), slopes
