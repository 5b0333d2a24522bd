"""Which device, on which line: siting across technologies."""

from collections.abc import Iterable
from dataclasses import replace
from math import inf
from typing import Literal, Unpack

import numpy as np
import xarray as xr

from gridopt.assets import DeviceSpec, LineSwitch, VariableReactance
from gridopt.assets.controller import PRICE_KEYS, Controller
from gridopt.assets.device import Device
from gridopt.engine import Engine
from gridopt.errors import Faults, counted
from gridopt.investment.appraisal import appraise
from gridopt.investment.catalogue import Catalogue
from gridopt.investment.ledger import Ledger
from gridopt.investment.search import PlanSearch
from gridopt.io.networks import NetworkSource
from gridopt.network import topology
from gridopt.network.hints import require_lines
from gridopt.network.units import has_commitment
from gridopt.operations.decomposition import operated
from gridopt.operations.failures import no_solution
from gridopt.operations.inputs import (
    held,
    inspect_outages,
    require_rated_reactances,
    spec_of,
    with_totals,
)
from gridopt.operations.rolling import default_windows
from gridopt.operations.spec import OperationSpec
from gridopt.operations.variables import describe_own_settings
from gridopt.options.keywords import with_study_keys
from gridopt.options.operation import DEFAULT_GAP, OperationOptions
from gridopt.problems.inputs import read_with_devices
from gridopt.problems.results import finished
from gridopt.problems.siting.options import SitingKeys, SitingOptions
from gridopt.problems.siting.ranking import Ranking, rank
from gridopt.problems.siting.results import siting_variables
from gridopt.results import Result
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Status

# Each stage may leave this share of the gap.
STAGE_SHARE_OF_GAP = 0.25


@with_study_keys(SitingOptions)
def device_siting(
    network: NetworkSource, *, devices: Iterable[DeviceSpec] = (), **options: Unpack[SitingKeys]
) -> Result:
    """Choose up to `count` devices and their lines, for the least sum of operating cost and the devices' own cost.

    It also ranks each kind of device alone on each line.

    Parameters
    ----------
    network : Network, str, path, or a network of PyPSA or pandapower
        The grid, in any form that `read_network` takes.
    devices : list of devices, or of their tables
        One for each kind. A device needs no lines; any that it has are its candidates.
    **options
        The keys of a study, such as `count`, `candidates`, `unit_status` and `contingencies`.

    Returns
    -------
    Result
        With `placed(device, line)`, each site's `saving` over all snapshots, and the operation with the devices.

    Raises
    ------
    InputError
        If the network or a key is wrong.
    NoSolutionError
        If the study is infeasible, or is stopped before it has a solution.

    Examples
    --------
    >>> kinds = [gridopt.PhaseShifter(max_angle=10), gridopt.SeriesVoltage(max_voltage=0.05)]
    >>> result = gridopt.device_siting("rts79-dpfc", devices=kinds, count=1)
    >>> placed = result.data.placed
    """
    given, kinds, parsed, clock = read_with_devices(network, devices, SitingOptions, options, _inspect, placed=False)
    spec = spec_of(given.data, parsed, (), parsed.unit_status != "on" and has_commitment(given.data))
    if spec.commitment and parsed.unit_status == "committed" and "gap" not in parsed.model_fields_set:
        parsed = parsed.model_copy(update={"gap": DEFAULT_GAP["unit_commitment"]})
    data = spec.network.data
    with clock.catching_interrupt(), Engine(parsed.workers, parsed.threads) as engine:
        if parsed.unit_status == "held" and spec.commitment:
            spec = held(spec, _operating(spec, parsed, "sfde", DEFAULT_GAP["unit_commitment"]), clock)
        offers = [
            Controller.of(kind.on(data.line.values[own]), stands_alone=parsed.count <= 1 and not spec.security)
            for kind, own in zip(kinds, _sites(data, kinds, parsed), strict=True)
        ]
        ledger = Ledger(Catalogue(spec, offers, parsed.count, None), _operating(spec, parsed, "sfde"), engine)
        ranking, bound, cut_short = _search(ledger, parsed, clock)
        assert ledger.best.incumbent
        plan, nothing = ledger.best.incumbent.units, ledger[ledger.catalogue.nothing]
        spec = replace(ledger.catalogue.spec_with(plan), known_limits=ledger.passes.limits)
        # The result needs this operation, so it gets a little time even after a limit or Ctrl-C.
        last = Clock(max(clock.remaining, 0.25 * clock.elapsed + 1))
        if plan.any() and not ledger.options.horizon:
            operation = operated(spec, _operating(spec, parsed, "exact"), last, engine)
        else:
            operation = ledger.operation(plan, clock)
        clock.in_solver += last.in_solver
    variables = with_totals(operation, spec).drop_dims("iteration").drop_vars("extra_cost")
    variables = variables.assign(siting_variables(ledger, kinds, ranking, bound, float(operation.objective)))
    entries = [kind.as_study_entry() | kind.model_dump(include=PRICE_KEYS) for kind in kinds]
    study = parsed.as_study("device_siting") | {"devices": entries}
    cut_short = cut_short or bool(operation.attrs["cut_short"])
    variables = describe_own_settings(variables, kinds)
    return finished(variables, given, study, clock, cut_short=cut_short, needs_devices=nothing.bound == inf)


def _search(ledger: Ledger, options: SitingOptions, clock: Clock) -> tuple[Ranking, float, bool]:
    """Rank single sites, and then choose several. Gives the ranking, the bound, and whether time ran out."""
    catalogue, gap = ledger.catalogue, ledger.options.gap
    assert gap is not None
    ledger.start(clock)
    ledger.tie = max(ledger.tie, 0.1 * gap / max(options.count, 1))  # so that no free device is placed in vain
    PlanSearch(ledger, gap, clock).settle(catalogue.nothing, gap, clock.share(0.3), needed=True, proves=False)
    own = clock.share(0.45 if options.count > 1 else 0.75)
    ranking = rank(ledger, options.ranked_sites, gap, own)
    clock.in_solver += own.in_solver
    cut_short = own.interrupted or own.elapsed > 0.85 * own.time_limit
    singles = (ranking.bound + catalogue.cost).min(initial=inf) if options.count else inf
    bound = min(ledger[catalogue.nothing].bound, singles)
    if options.count > 1 and catalogue.offers:
        search = PlanSearch(ledger, 2 * gap, clock.share(0.6), on_saving=False)
        search.run("benders", prefers_milp=not ledger.options.horizon)
        if ledger.best.incumbent:
            appraise(search, ranked=0)
        clock.in_solver += search.clock.in_solver
        bound, cut_short = search.bound, cut_short or search.cut_short
    if ledger.best.incumbent is None:
        reason = (
            f"Infeasible with up to {counted(options.count, 'device')}. "
            "Raise count, or run dispatch to see where it fails."
        )
        raise no_solution(Status.INFEASIBLE if bound == inf else Status.STOPPED, clock, lambda: [reason])
    return ranking, bound, cut_short


def _inspect(data: xr.Dataset, options: SitingOptions, kinds: list[Device], faults: Faults) -> None:
    require_lines(data, "candidates", options.candidates or (), faults)
    inspect_outages(data, options, (), faults)
    names = [each.kind for each in kinds]
    if not (names or faults.found):
        faults.add("There is nothing to site. Give devices: one table for each kind, without lines.")
    if len(set(names)) < len(names):
        faults.add(
            f'The kind "{max(names, key=names.count)}" is given twice. Give each once, and compare sizes with a sweep.'
        )
    if any(each.place for each in kinds):
        faults.add(
            'device_siting chooses the lines itself. Remove "place" and "count" from the devices; '
            "count is a key of the study."
        )
    if not data.sizes["line"]:
        faults.add("The network has no lines, so there is no site. Use dispatch.")
    else:
        for kind, sites in zip(kinds, _sites(data, kinds, options), strict=True):
            if isinstance(kind, VariableReactance):
                require_rated_reactances(data, options, data.line.values[sites], faults)
    if not data.time_weight.any():
        faults.add("Every snapshot has the weight 0, so nothing can be saved. Give at least one a weight.")


def _sites(data: xr.Dataset, kinds: list[Device], options: SitingOptions) -> np.ndarray:
    """(device, line). No switch opens a bridge."""
    lines, is_meshed = data.indexes["line"], topology.series_groups(data) > 0
    is_candidate = lines.isin(lines if options.candidates is None else options.candidates)
    sites = np.zeros((len(kinds), lines.size), dtype=bool)
    for own, kind in zip(sites, kinds, strict=True):
        own[:] = is_candidate & kind._fits(data)
        if "lines" in kind.model_fields_set:
            own &= lines.isin(kind.lines)
        if isinstance(kind, LineSwitch):
            own &= is_meshed
    return sites


def _operating(
    spec: OperationSpec, options: SitingOptions, method: Literal["sfde", "exact"], gap: float = 0.0
) -> OperationOptions:
    shared = {key: getattr(options, key) for key in ("solver", "solver_options", "threads", "workers", "seed")}
    horizon, overlap = default_windows(spec) if spec.decides_commitment else (None, 0)
    gap = max(options.gap if horizon else STAGE_SHARE_OF_GAP * options.gap, gap)
    return OperationOptions(method=method, gap=gap, horizon=horizon, overlap=overlap, **shared)
