"""Planning where capacities are extendable, or where there are investment periods."""

import logging
from dataclasses import replace
from math import inf, isfinite, nan
from typing import Any

import numpy as np
import xarray as xr

from gridopt.assets.investment import Investment
from gridopt.built import Built
from gridopt.engine import Engine
from gridopt.errors import InfeasibleError, InputError, listing
from gridopt.expansion.choice import Choice
from gridopt.expansion.horizon import Horizon
from gridopt.expansion.operation import joined_operation
from gridopt.expansion.search import ExpansionSearch, Operated
from gridopt.indicators import as_before, indicators
from gridopt.investment import direct
from gridopt.investment.appraisal import Appraisal
from gridopt.investment.catalogue import Catalogue
from gridopt.investment.target import Target
from gridopt.network.capacities import OPTIMISED, assets_of, capital_costs, extendable_kinds
from gridopt.network.capacity_limits import capacity_limits
from gridopt.network.energy_limits import energy_limit_titles, without_energy_limits
from gridopt.network.network import derived
from gridopt.network.outages import Outage
from gridopt.network.periods import has_periods, in_service, period_weights, periods_of
from gridopt.operations.diagnosis import explain_infeasibility
from gridopt.operations.failures import no_solution
from gridopt.operations.inputs import with_totals
from gridopt.operations.placement import mean_loading, placed
from gridopt.operations.spec import OperationSpec, commitment_of
from gridopt.problems.planning.inputs import operating_options, require_memory
from gridopt.problems.planning.options import PlanningOptions
from gridopt.problems.planning.results import candidate_variables, proof_variables
from gridopt.solver.settings import Clock
from gridopt.solver.solution import ROUND_OFF, Status

logger = logging.getLogger(__name__)

# A stand-in limit that binds is widened by this factor, up to so many times.
WIDENING, MAX_WIDENINGS = 30.0, 3


def expanded(
    spec: OperationSpec, offered: list[Investment], options: PlanningOptions, clock: Clock, compares: bool = True
) -> tuple[OperationSpec, xr.Dataset, bool]:
    """The spec with its devices placed; the result's variables; and whether a limit or Ctrl-C ended the search.

    If it `compares`, the variables describe the grid without the plan too.
    """

    def horizon_of(spec: OperationSpec, offered: list[Investment]) -> Horizon:
        return Horizon(spec, options.contingencies, offered, options.count, options.budget)

    require_memory(Catalogue(spec, offered), "milp" if options.method == "milp" else "blocks")
    _warn_of_surprises(spec, options)
    loading = None
    if any(device.place == "most_loaded" for device in spec.devices):
        bare = replace(spec, devices=(), security=None, relaxes_commitment=True)
        loading = _mean_loading(horizon_of(bare, []), options, clock)
    spec = replace(spec, devices=placed(spec, options.solver_settings, clock, loading))
    if options.unit_status == "held" and spec.commitment and not spec.fixed_status:
        logger.info("Committing the units before anything is built")
        spec = replace(spec, fixed_status=commitment_of(_expand(horizon_of(spec, []), options, clock)[0]))
    return spec, *_expand(horizon_of(spec, offered), options, clock, compares)


def _require_blocks(horizon: Horizon, options: PlanningOptions) -> None:
    """A study that is solved in linked blocks has no heuristics of operation to fall back on."""
    where = 'Where capacities are extendable, periods share storage or limits, or the method is "milp"'
    if options.horizon:
        raise InputError(f'{where}, commitment does not roll. Remove horizon; unit_status = "relaxed" is faster.')
    for period in horizon.periods:
        if obstacles := direct.obstacles(period.catalogue):
            remedy = "Set corrective = true" if "hold their settings" in obstacles[0] else "Leave one of them out"
            raise InputError(f"{where}, planning does not model {obstacles[0]}. {remedy}.")


def _warn_of_surprises(spec: OperationSpec, options: PlanningOptions) -> None:
    network = spec.network.data
    if spec.commitment and len(periods_of(network)) > 1 and not options.periods:
        logger.warning(
            "Each period commits its units from their initial state, and its weight applies to their starts. "
            "PyPSA carries the status from period to period, and leaves starts unweighted."
        )


def _mean_loading(horizon: Horizon, options: PlanningOptions, clock: Clock) -> np.ndarray:
    """Of each line, once the capacities are sized without devices."""
    logger.info("Placing devices: finding the most loaded lines")
    variables = _expand(horizon, options, clock)[0]
    network = Built(horizon.spec.network.data, [], horizon.nothing, variables.drop_dims("time")).whole()
    return mean_loading(network, variables.flow)


def _expand(
    horizon: Horizon, options: PlanningOptions, clock: Clock, compares: bool = False
) -> tuple[xr.Dataset, bool]:
    """A stand-in limit on a capacity is no limit of the study's. So it is widened for as long as that pays."""
    best: tuple[xr.Dataset, bool] | None = None
    for attempt in range(MAX_WIDENINGS + 1):
        try:
            variables, cut_short = _within_limits(horizon, options, clock, compares)
        except InfeasibleError:
            if horizon.stand_in_limits.empty or attempt:
                raise
        else:
            if best and variables.objective >= best[0].objective - ROUND_OFF * abs(best[0].objective):
                return best
            best, limits = (variables, cut_short), horizon.stand_in_limits
            if not (binding := [asset for asset, limit in limits.items() if _is_near(variables, asset, limit)]):
                return best
            if clock.expired:  # the bound holds only within the stand-in limits
                return variables.assign(bound=nan, gap=nan), True
        horizon = horizon.widened(WIDENING)
    raise InputError(f"The more capacity {listing(binding)} gets, the less the study costs. Give it a p_nom_max.")


def _is_near(variables: xr.Dataset, asset: str, limit: float) -> bool:
    """A capacity in modules may end short of its limit."""
    return bool(variables.capacity.sel(asset=asset).max() > limit / 2)


def _within_limits(horizon: Horizon, options: PlanningOptions, clock: Clock, compares: bool) -> tuple[xr.Dataset, bool]:
    operating = operating_options(horizon.periods[0].catalogue.spec, options)
    if horizon.spec.fixed_status:
        operating = operating.model_copy(update={"horizon": None})
    with Engine(options.workers, options.threads) as engine:
        search = ExpansionSearch(horizon, options.gap, options.method == "benders", operating, clock, engine)
        if not search.goes_by_period:
            _require_blocks(horizon, options)
        choice, operated = search.run(options.ranked_candidates)
        is_built = choice is not None and choice.schedule.any() and isinstance(operated, Operated)
        without = search.without_investments(choice) if choice and compares and is_built else None
    if isinstance(operated, Status):
        raise _no_design(horizon, operated, options, clock)
    schedule = choice.schedule if choice else horizon.nothing
    built = _built(horizon, schedule, operated)
    variables = _operation(horizon, built, schedule, operated).assign(_totals(horizon, choice, operated, options.gap))
    variables = variables.assign({name: _for_all_members(each, variables) for name, each in built.capacities.items()})
    if operated.capacity.size:
        variables["capacity"] = _as_stated(horizon, operated.capacity)
    if has_periods(horizon.network):
        variables = variables.assign(_period_variables(horizon, choice, operated, float(variables.objective)))
    if isinstance(without, Operated):
        variables = variables.assign(as_before(_indicators(horizon, without), variables.indexes["line"]))
        if without.capacity.size:
            variables["capacity_before"] = _as_stated(horizon, without.capacity)
            variables["capital_cost_before"] = _capital_cost(horizon, without.capacity)
    needs_investments = choice is not None and choice.without.bound == inf
    cut_short = search.was_stopped and not variables.gap <= options.gap
    return variables.assign_attrs(needs_investments=needs_investments), cut_short


def _as_stated(horizon: Horizon, capacity: xr.DataArray) -> xr.DataArray:
    return capacity if has_periods(horizon.network) else capacity[0].drop_vars("period")


def _capital_cost(horizon: Horizon, capacity: xr.DataArray) -> float:
    return float((horizon.weights * capital_costs(horizon.network) * capacity).sum())


def _built(horizon: Horizon, schedule: np.ndarray, operated: Operated) -> Built:
    capacities = _by_member(horizon, operated.capacity)
    return Built(horizon.spec.network.data, horizon.candidates, horizon.in_service(schedule), capacities)


def _indicators(horizon: Horizon, without: Operated) -> xr.Dataset:
    built, spec = _built(horizon, horizon.nothing, without), horizon.spec
    operation = _operation(horizon, built, horizon.nothing, without)
    return indicators(operation, built.periods(), spec.commitment, spec.shedding_price)


def _by_member(horizon: Horizon, capacity: xr.DataArray) -> xr.Dataset:
    """The capacity in service of every member of each kind that has extendable ones."""
    network, assets, variables = horizon.network, assets_of(horizon.network), {}
    for dim, nominal in extendable_kinds(network):
        given, serves = (
            network[f"{dim}_{nominal}"].isel(scenario=0, drop=True, missing_dims="ignore"),
            in_service(network, dim),
        )
        values = xr.where(serves, given, 0.0).transpose("period", dim).copy()
        own = assets[(assets.dim == dim) & (assets.nominal == nominal)]
        values.loc[{dim: own.member.to_numpy()}] = capacity.sel(asset=own.index).values
        variables[OPTIMISED[dim, nominal]] = values if has_periods(network) else values.isel(period=0, drop=True)
    return xr.Dataset(variables)


def _for_all_members(capacity: xr.DataArray, variables: xr.Dataset) -> xr.DataArray:
    """The plan's own circuits and batteries get NaN, as their sizes are given."""
    return capacity.reindex({dim: variables.indexes[dim] for dim in capacity.dims[-1:]})


def _operation(horizon: Horizon, built: Built, schedule: np.ndarray, operated: Operated) -> xr.Dataset:
    whole, security = built.whole(), horizon.spec.security
    if security:
        pairs = zip(horizon.periods, horizon.plans(schedule), strict=True)
        own = [period.catalogue.spec_with(plan).security for period, plan in pairs]
        by_name: dict[str, Outage] = {}
        for outage in (outage for each in own if each for outage in each.outages):
            by_name[outage.name] = outage.joined(by_name.get(outage.name, outage))
        security = replace(security, outages=tuple(by_name.values()))
    operation = joined_operation(operated.parts, operated.portions, whole, security.names if security else None)
    return with_totals(operation, replace(horizon.spec, network=derived(whole), security=security))


def _totals(horizon: Horizon, choice: Choice | None, operated: Operated, gap: float) -> dict[str, Any]:
    schedule, weights = choice.schedule if choice else horizon.nothing, horizon.weights
    costs = {
        "operating_cost": float(weights.values @ operated.costs),
        "investment_cost": horizon.annuities(schedule),
        "capital_cost": _capital_cost(horizon, operated.capacity),
    }
    objective = sum(costs.values())
    without = choice.without.objective if choice and schedule.any() else objective
    bounds = (choice.best.bound, choice.without.bound) if choice else (operated.bound, operated.bound)
    target = Target(gap, without if choice and isfinite(without) else nan)
    # A unit bears the mean charge of those that are built; or else that of the first period that can have one.
    bought = np.where(schedule.any(axis=0), schedule, horizon.earliest)
    charge = (bought * horizon.charge).sum(axis=0) / bought.sum(axis=0).clip(min=1)
    appraisal = choice.appraisal if choice else Appraisal(np.zeros(0), np.zeros(0))
    history = [*(choice or operated).history, (objective, bounds[0])]
    return {
        **costs,
        **proof_variables(history, without, bounds[1], target, choice is not None),
        **candidate_variables(horizon.candidates, schedule.sum(axis=0), charge, appraisal),
    }


def _period_variables(horizon: Horizon, choice: Choice | None, operated: Operated, objective: float) -> dict[str, Any]:
    network, periods = horizon.network, horizon.weights.indexes["period"]
    schedule = choice.schedule if choice else horizon.nothing

    def by_period(units: np.ndarray) -> xr.DataArray:
        return xr.DataArray(units.astype(np.int32), coords=[periods, horizon.labels])

    def first_period(units: np.ndarray) -> xr.DataArray:
        first = np.where(units.any(axis=0), periods.to_numpy()[(units > 0).argmax(axis=0)], nan)
        return xr.DataArray(first, coords=[horizon.labels])

    variables = {
        "time_period": network.time_period.astype(np.int32),
        "period_weight": horizon.weights,
        "operating_cost_by_period": horizon.weights.copy(data=operated.costs),
        "built_by_period": by_period(schedule),
        "in_service": by_period(horizon.in_service(schedule)),
        "build_period": first_period(schedule),
    }
    if choice and choice.wires_alone:
        alone, cost = choice.wires_alone
        cost = objective if np.array_equal(alone, schedule) else cost
        end = periods[-1] + float(period_weights(network, "years")[-1])
        variables |= {
            "build_period_without_controllers": first_period(alone),
            "deferral": first_period(schedule).fillna(end) - first_period(alone),
            "objective_without_controllers": cost,
            "controller_saving": cost - objective,
        }
    return variables


def _no_design(horizon: Horizon, status: Status, options: PlanningOptions, clock: Clock) -> Exception:
    if status is not Status.INFEASIBLE:
        return no_solution(Status.STOPPED if clock.expired else status, clock)
    network, reasons = horizon.network, list[str]()
    for period in horizon.periods:
        spec = period.catalogue.spec
        greatest = replace(spec, network=derived(without_energy_limits(spec.network.data)), relaxes_commitment=True)
        when = f"In {period.label}: " if has_periods(network) else ""
        reasons += [when + reason for reason in explain_infeasibility(greatest, options.solver_settings, clock) or ()]
    if reasons:
        heading = "The study is infeasible, even with every extendable capacity at its greatest"
        heading += " and under every plan. Without investments:" if horizon.candidates else "."
        return InfeasibleError("\n".join([heading, *(f"- {reason}" for reason in reasons)]))
    limits = [*energy_limit_titles(network), *(f'limit "{name}"' for name in capacity_limits(network).limit.values)]
    suspects = f"the {listing(limits, quote='')}, and at " if limits else ""
    return InfeasibleError(
        "The study is infeasible, although the greatest capacities could serve the load. Look at "
        f"{suspects}the least capacities, the minimum outputs and the ramps of the extendable units."
    )
