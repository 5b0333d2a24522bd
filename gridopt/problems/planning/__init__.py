"""What to build: controllers against ratings, circuits and batteries, over every snapshot and with outages."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any, Unpack

import xarray as xr

from gridopt.assets import DeviceSpec
from gridopt.assets.battery import Battery
from gridopt.assets.controller import Controller
from gridopt.assets.device import Device
from gridopt.assets.investment import Investment
from gridopt.engine import Engine
from gridopt.errors import Faults, InfeasibleError, InputError, listing
from gridopt.indicators import as_before, indicators
from gridopt.investment import direct
from gridopt.investment.appraisal import appraise
from gridopt.investment.catalogue import Catalogue
from gridopt.investment.ledger import Ledger
from gridopt.investment.search import PlanSearch
from gridopt.io.networks import NetworkSource
from gridopt.network import Network
from gridopt.network.capacities import has_extendables
from gridopt.network.network import derived
from gridopt.network.periods import has_periods
from gridopt.network.samples import selected_positions
from gridopt.network.units import has_commitment
from gridopt.operations.failures import no_solution
from gridopt.operations.inputs import held, inspect_outages, spec_of, with_totals
from gridopt.operations.placement import placed
from gridopt.operations.spec import OperationSpec
from gridopt.operations.variables import describe_own_settings
from gridopt.options.keywords import with_study_keys
from gridopt.options.snapshots import require_chronology
from gridopt.planned import OFFERED_RATING, RATING_MARGIN, ready_to_plan
from gridopt.problems.inputs import read_with_devices
from gridopt.problems.planning.expansion import expanded
from gridopt.problems.planning.inputs import (
    InvestmentSpec,
    offered_ratings,
    operating_options,
    parse_investments,
    rating_margins,
    require_memory,
    with_discount_rate,
)
from gridopt.problems.planning.kinds import kind_variables
from gridopt.problems.planning.options import PlanningKeys, PlanningOptions
from gridopt.problems.planning.results import OF_DEVICES_ALONE, planning_variables
from gridopt.problems.results import finished
from gridopt.results import Result
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Status

logger = logging.getLogger(__name__)

# The last operations, with and without the plan, take about this many first passes. A time limit leaves room for them.
PASSES_TO_FINISH = 2.0
# Where each kind is planned alone too, the mix gets this share of a time limit.
MIX_SHARE_OF_TIME = 0.6


@with_study_keys(PlanningOptions)
def planning(
    network: NetworkSource,
    *,
    investments: Iterable[InvestmentSpec] = (),
    devices: Iterable[DeviceSpec] = (),
    **options: Unpack[PlanningKeys],
) -> Result:
    """Choose what to build, for the least sum of operating cost and annuities over all snapshots.

    Extendable capacities are sized together with the plan, at their `capital_cost`. With investment periods, each
    investment also gets the period in which it is built.

    Parameters
    ----------
    network : Network, str, path, or a network of PyPSA or pandapower
        The grid, in any form that `read_network` takes.
    investments : list of tables, or of devices, optional
        Each has a `kind`: any kind of device, "uprating", "dynamic_rating", "circuit" or "battery". It also has that
        kind's own keys, its candidate sites, and `overnight_cost` and `cost_per_km` in currency, `lifetime` in years,
        and `interest`.
    devices : list of devices, or of their tables, optional
        The controllers that are already there. They cost nothing.
    **options
        The keys of a study, such as `count`, `budget`, `contingencies` and `gap`, which is a share of the net saving.

    Returns
    -------
    Result
        With `built(candidate)` in units, `total_saving` over all snapshots, `bound`, and the operation under the plan.
        Optimal capacities are in `p_nom_opt` and its like, in MW.

    Raises
    ------
    InputError
        If the network or a key is wrong, or the study is too large for this machine.
    NoSolutionError
        If no plan makes the grid feasible, or the search is stopped before it has one.

    Examples
    --------
    >>> shifter = {"kind": "phase_shifter", "max_angle": 10, "overnight_cost": 5e6}
    >>> uprating = {"kind": "uprating", "factor": 1.5, "overnight_cost": 8e6}
    >>> result = gridopt.planning("rts79-dpfc", investments=[shifter, uprating], line_limit_scale=0.6)
    >>> built = result.data.built.to_series()
    """
    given, offered, existing, parsed, clock = _read(network, investments, devices, options)
    spec = spec_of(given.data, parsed, existing, parsed.unit_status != "on" and has_commitment(given.data))
    study, ratings = parsed.as_study("planning"), offered_ratings(spec.network.data, offered)
    margins = None if ratings is None else rating_margins(given.data, offered, ratings)
    ready = derived(ready_to_plan(spec.network.data, study, ratings, margins))
    spec = replace(spec, network=ready, relaxes_commitment=parsed.unit_status == "relaxed")
    expands = has_extendables(spec.network.data) or has_periods(spec.network.data)
    with clock.catching_interrupt():
        plan, own = expanded if expands else _planned, clock.share(MIX_SHARE_OF_TIME if parsed.compare_kinds else 1.0)
        spec, variables, cut_short = plan(spec, offered, parsed, own)
        clock.in_solver += own.in_solver
        if parsed.compare_kinds:
            variables = variables.assign(kind_variables(variables, offered, partial(plan, spec), parsed, clock))
    if ratings is not None:
        variables = variables.assign({OFFERED_RATING: ratings, RATING_MARGIN: margins})
    study["devices"] = [device.as_study_entry() for device in spec.devices]
    study["investments"] = [investment.as_study_entry() for investment in offered]
    variables = describe_own_settings(variables, [*spec.devices, *_controllers(offered)])
    remarks = {"without_investments": "infeasible"} if variables.attrs["needs_investments"] else {}
    return finished(variables, given, study, clock, remarks, cut_short=cut_short)


def _planned(
    spec: OperationSpec, offered: list[Investment], options: PlanningOptions, clock: Clock, compares: bool = True
) -> tuple[OperationSpec, xr.Dataset, bool]:
    """Where every capacity is fixed and there are no periods. The spec comes back with its devices placed.

    If it `compares`, the variables describe the grid without the plan too.
    """
    operating = operating_options(spec, options)
    _require_solvable(Catalogue(spec, offered, options.count, options.budget), options.method)
    with Engine(options.workers, options.threads) as engine:
        spec = replace(spec, devices=placed(spec, options.solver_settings, clock))
        if options.unit_status == "held" and spec.commitment:
            spec = spec if spec.fixed_status else held(spec, operating, clock)
            operating = operating.model_copy(update={"horizon": None})
        catalogue = Catalogue(spec, offered, options.count, options.budget)
        return spec, *_plan(Ledger(catalogue, operating, engine), options, clock, compares)


def _read(
    source: NetworkSource, entries: Any, devices: Any, keys: Mapping[str, Any]
) -> tuple[Network, list[Investment], list[Device], PlanningOptions, Clock]:
    offered: list[Investment] = []

    def inspect(data: xr.Dataset, options: PlanningOptions, existing: list[Device], faults: Faults) -> None:
        studied = selected_positions(data, options.snapshots.model_dump() if options.snapshots else {})
        offered.extend(parse_investments(entries, data, studied, faults))
        inspect_outages(data, options, [*existing, *_controllers(offered)], faults)
        if options.periods and has_periods(data):
            faults.add("The network has investment periods of its own. Remove the key periods.")
        with faults.gather():
            has_batteries = any(isinstance(investment, Battery) for investment in offered)
            require_chronology(data.isel(time=studied), options.snapshots, options.unit_status != "on", has_batteries)
        if not data.time_weight[studied].any():
            faults.add("Every snapshot has the weight 0, so nothing can be saved. Give at least one a weight.")

    given, existing, options, clock = read_with_devices(source, devices, PlanningOptions, keys, inspect, whole=True)
    return given, offered, existing, with_discount_rate(options, offered, given.data), clock


def _controllers(investments: Iterable[Investment]) -> list[Device]:
    return [investment.device for investment in investments if isinstance(investment, Controller)]


def _require_solvable(catalogue: Catalogue, method: str) -> None:
    if method == "milp" and (obstacles := direct.obstacles(catalogue)):
        raise InputError(f'The method "milp" does not model {listing(obstacles, quote="")}. Use "benders".')
    require_memory(catalogue, method)


def _plan(ledger: Ledger, options: PlanningOptions, clock: Clock, compares: bool) -> tuple[xr.Dataset, bool]:
    """The result's variables, and whether a limit or Ctrl-C ended the search."""
    catalogue = ledger.catalogue
    ledger.start(clock)
    own = clock.share(1.0)
    own.time_limit = max(own.time_limit - PASSES_TO_FINISH * ledger.seconds_per_pass, 0.0)
    search = PlanSearch(ledger, options.gap, own)
    search.run(options.method)
    if ledger.best.incumbent is None:
        raise _no_plan(search, clock)
    appraisal = appraise(search, options.ranked_candidates)
    clock.in_solver += own.in_solver
    plan = ledger.best.incumbent.units
    before = _before(ledger, clock) if compares and plan.any() else None
    logger.info("Operating the plan")
    operation = with_totals(ledger.operation(plan, clock), catalogue.spec_with(plan))
    variables = operation.drop_dims("iteration").drop_vars(OF_DEVICES_ALONE, errors="ignore")
    variables = variables.assign(planning_variables(search, appraisal, float(operation.objective)))
    if before is not None:
        variables = variables.assign(as_before(before, variables.indexes["line"]))
    return variables.assign_attrs(needs_investments=ledger[catalogue.nothing].bound == inf), search.cut_short


def _before(ledger: Ledger, clock: Clock) -> xr.Dataset | None:
    """The indicators of the grid without investments. After Ctrl-C, nobody wants to wait for them."""
    spec, nothing = ledger.catalogue.spec, ledger.catalogue.nothing
    if clock.interrupted or ledger[nothing].cost == inf:
        return None
    logger.info("Operating the grid without the plan")
    return indicators(ledger.operation(nothing, clock), [spec.network.data], spec.commitment, spec.shedding_price)


def _no_plan(search: PlanSearch, clock: Clock) -> Exception:
    if search.bound < inf:
        return no_solution(Status.STOPPED if search.clock.expired else Status.FAILED, clock)
    try:
        search.ledger.operation(search.catalogue.nothing, clock)
    except InfeasibleError as error:
        if not search.catalogue.offers:
            return error
        reasons = str(error).partition("\n")[2]
        return InfeasibleError(
            "The study is infeasible under every plan. Offer more investments, raise count or budget, or give a "
            f"shedding_price. Without investments:\n{reasons}"
        )
    return no_solution(Status.FAILED, clock)
