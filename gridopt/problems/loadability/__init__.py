"""The DPFC modules that let a grid carry the most load (Dai, Tang and others)."""

import logging
from collections.abc import Sequence
from math import inf
from typing import Any, Unpack

import numpy as np
import xarray as xr

from gridopt.errors import InputError, NoSolutionError
from gridopt.io.networks import NetworkSource
from gridopt.network import quantities
from gridopt.network.attributes import PHASES
from gridopt.operations.failures import no_solution
from gridopt.options.keywords import with_study_keys
from gridopt.problems.inputs import read_inputs, single_instants
from gridopt.problems.loadability import steps
from gridopt.problems.loadability.loading import Loading
from gridopt.problems.loadability.options import LoadabilityKeys, LoadabilityOptions
from gridopt.problems.loadability.results import operation_variables
from gridopt.problems.loadability.sites import sites_of
from gridopt.problems.loadability.steps import BudgetOutcome
from gridopt.problems.results import finished
from gridopt.results import Result
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Status, relative_gap

logger = logging.getLogger(__name__)


@with_study_keys(LoadabilityOptions)
def loadability(network: NetworkSource, **options: Unpack[LoadabilityKeys]) -> Result:
    """Find the greatest factor on all loads that series-voltage modules allow, and the fewest modules that reach it.

    Each snapshot and scenario is an operating mode that must bear that factor.

    Parameters
    ----------
    network : Network, str, path, or a network of PyPSA or pandapower
        The grid, in any form that `read_network` takes.
    **options
        The keys of a study. `max_modules` limits the modules. `curve_step` traces the loadability over budgets, and
        picks a compromise by `weight`. `target` names a factor to reach instead.

    Returns
    -------
    Result
        With `loadability`, `modules(line)` per phase, and `series_voltage` in per unit.

    Raises
    ------
    InputError
        If the network or a key is wrong.
    NoSolutionError
        If the study is infeasible, or is stopped before it has a solution.

    Examples
    --------
    >>> result = gridopt.loadability("rts79-dpfc", max_modules=30)
    >>> factor = float(result.data.loadability)
    """
    given, parsed, clock = read_inputs(network, LoadabilityOptions, options)
    data = single_instants(parsed.scaled(given.data))
    sites, extras = sites_of(data, parsed), xr.Dataset()
    with clock.catching_interrupt():
        groups = [Loading(modes, sites, parsed, clock) for modes in _groups(data, parsed)]
        top = _feasible(steps.unlimited(groups), clock)
        points = steps.curve(groups, top, parsed, clock) if parsed.curve_step else []
        largest = points[-1] if points else top
        if parsed.max_modules is not None and not points:
            logger.info("Loadability: within %d modules", parsed.max_modules)
            largest = steps.within(groups, parsed.max_modules, top, None, _share(clock, len(groups)))
        chosen = _feasible(largest, clock)
        if points:
            extras = _curve_variables(points, parsed)
            chosen = chosen if parsed.target else points[int(extras.satisfaction.argmax("module_budget"))]
        if parsed.target and parsed.max_modules is None:
            chosen = top
        counts, cost_bound = _fewest(groups, chosen, parsed, clock)
        variables = operation_variables(data, groups, counts).merge(extras)
        if parsed.compare_sssc:
            variables = variables.assign(_lumped_variables(groups, variables, clock))
    cost = PHASES * sum(float(sites.cost @ each) for each in counts)
    alpha, cost_bound = float(variables.loadability), min(cost_bound, cost)
    without = steps.alike(groups, 0 * sites.upper)
    if parsed.target:
        objective, bound, gap = cost, cost_bound, relative_gap(cost, cost_bound)
    else:
        objective, bound = alpha, max(chosen.bound, alpha)
        gap = 0.0 if bound - alpha <= 1e-9 else bound / alpha - 1
    max_voltage = (variables.modules_by_mode.max(("scenario", "time")) * sites.voltage).reindex(line=data.line)
    max_voltage = max_voltage.where(max_voltage > 0)
    proof = {
        "objective": objective,
        "bound": bound,
        "gap": gap,
        "loadability_without_devices": without if without > -inf else np.nan,
        "weighted_modules": cost,
        "weighted_modules_bound": cost_bound,
        "series_voltage_max": max_voltage,
        "series_voltage_min": -max_voltage,
    }
    complete = relative_gap(cost, cost_bound) <= parsed.gap and all(point.proves(parsed.gap) for point in points)
    cut_short = not complete or not (parsed.target or chosen.proves(parsed.gap))
    study = parsed.as_study("loadability")
    return finished(
        variables.assign(proof),
        given,
        study,
        clock,
        cut_short=cut_short,
        needs_devices=without == -inf,
        complete=complete,
    )


def _groups(data: xr.Dataset, options: LoadabilityOptions) -> list[xr.Dataset]:
    groups = [data]
    if options.placement == "movable":
        groups = [
            data.isel(scenario=[s], time=[t]).assign(scenario_probability=("scenario", [1.0]))
            for s, t in np.ndindex(data.sizes["scenario"], data.sizes["time"])
        ]
    for modes in groups:
        if not quantities.demand(modes.assign(bus_shunt_g=0 * modes.bus_shunt_g)).any():
            when = quantities.snapshot_name(modes.time.values[0])
            raise InputError(f"No bus has a load at {when}, so any factor on it is borne. Leave that mode out.")
    return groups


def _share(clock: Clock, groups: int) -> float | None:
    return None if clock.time_limit == inf else (1 - steps.LAST_STEP_SHARE) * clock.remaining / groups


def _feasible(point: BudgetOutcome, clock: Clock) -> BudgetOutcome:
    if point.alpha > -inf:
        return point
    modules = "all the modules that the lines take" if point.budget == inf else f"{point.budget} modules"
    reason = (
        f"With {modules}, no factor on the loads lets every mode run: the minimum outputs, reserves or fixed phase "
        "shifts overload a line, or an island has no load to take them. Run dispatch to see where."
    )
    raise no_solution(Status.INFEASIBLE if point.bound == -inf else Status.STOPPED, clock, lambda: [reason])


def _fewest(
    groups: Sequence[Loading], point: BudgetOutcome, options: LoadabilityOptions, clock: Clock
) -> tuple[list[np.ndarray], float]:
    """Step 3. Without a target, any α that the bound proves to be within the gap will do."""
    target = options.target or min(point.alpha, point.bound / (1 + 0.999 * options.gap))
    target = max(target, point.lowest_floor)
    if target > point.bound + 1e-9:
        modules = "all the modules that the lines take" if point.budget == inf else f"{point.budget} modules"
        at_most = "" if point.proves(options.gap) else f", and at most {point.bound:.6f}"
        raise NoSolutionError(
            f"The target of {target:g} is out of reach: with {modules} the loadability is {point.alpha:.6f}{at_most}. "
            "Lower the target, or allow more or larger modules."
        )
    counts: list[np.ndarray] = []
    bound, budget = 0.0, point.budget // PHASES if point.budget < inf else inf
    for group, outcome in zip(groups, point.outcomes, strict=True):
        logger.info("Fewest modules: for a loadability of %.6f", target)
        assert outcome.incumbent
        known = outcome.incumbent.counts if outcome.incumbent.alpha >= target - 1e-9 else None
        found, cost_bound = group.fewest(target, budget, known)
        if found is None and cost_bound == inf:
            raise NoSolutionError(
                f"The target of {target:g} is just beyond the loadability of {point.alpha:.6f}. Lower it."
            )
        if found is None:
            raise no_solution(Status.STOPPED, clock)
        counts.append(found)
        bound += PHASES * cost_bound
    return counts, bound


def _curve_variables(points: Sequence[BudgetOutcome], options: LoadabilityOptions) -> xr.Dataset:
    alpha = np.array([point.alpha for point in points])
    bound = np.minimum.accumulate([point.bound for point in points][::-1])[::-1].clip(min=alpha)
    columns = {
        "loadability_curve": alpha,
        "loadability_curve_bound": bound,
        "satisfaction": steps.satisfaction(points, options.weight),
    }
    variables = {
        name: ("module_budget", np.where(np.isfinite(values), values, np.nan)) for name, values in columns.items()
    }
    return xr.Dataset(variables, {"module_budget": [int(point.budget) for point in points]})


def _lumped_variables(groups: Sequence[Loading], variables: xr.Dataset, clock: Clock) -> dict[str, Any]:
    budgets = [*variables.get("module_budget", xr.DataArray([])).values, PHASES * int(variables.modules.sum())]
    alpha, best = steps.lumped(groups, budgets, clock)
    on_line = (variables.line == groups[0].sites.lines[best[-1]]) & np.isfinite(alpha[-1])
    found = {"sssc_loadability": alpha[-1], "sssc_placed": on_line.astype("int8")}
    return found | ({"sssc_curve": ("module_budget", alpha[:-1])} if len(budgets) > 1 else {})
