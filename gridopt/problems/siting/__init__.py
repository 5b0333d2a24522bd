"""Which device, on which line: siting across technologies."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import inf
from typing import Literal, Unpack

import numpy as np
import xarray as xr

from gridopt.algorithms.outcome import Outcome
from gridopt.assets import DeviceSpec, LineSwitch, VariableReactance
from gridopt.assets.device import Device
from gridopt.errors import Faults, InfeasibleError, counted, listing
from gridopt.io.networks import NetworkSource
from gridopt.network import topology
from gridopt.network.hints import require_lines
from gridopt.network.outages import emergency_ratings
from gridopt.operations.decomposition import operated
from gridopt.operations.failures import no_solution
from gridopt.operations.inputs import inspect_outages, spec_of, warn_if_units_stay_on, with_totals
from gridopt.operations.spec import OperationSpec, commitment_of
from gridopt.operations.variables import describe_own_settings
from gridopt.options.keywords import with_study_keys
from gridopt.options.operation import DEFAULT_GAP, OperationOptions
from gridopt.problems.inputs import read_with_devices
from gridopt.problems.results import finished
from gridopt.problems.siting.options import SitingKeys, SitingOptions
from gridopt.problems.siting.results import device_prices, siting_variables
from gridopt.problems.siting.screening import screen
from gridopt.problems.siting.search import STAGE_SHARE_OF_GAP, Placement, Ranking, best_several, best_single, rank
from gridopt.results import Result
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Status

logger = logging.getLogger(__name__)

_PRICE_KEYS = {"overnight_cost", "lifetime", "interest"}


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
    if "unit_status" not in parsed.model_fields_set:
        remedy = 'Set unit_status to "committed" or "held" to let them stop, or to "on" if this is meant.'
        warn_if_units_stay_on(given.data, remedy)
    spec = spec_of(given.data, parsed, (), parsed.unit_status != "on")
    data = spec.network.data
    sites, stages = _sites(data, kinds, parsed), _Stages(clock)
    with clock.catching_interrupt():
        spec, bare = _without_devices(spec, parsed, clock)
        without = Outcome[Placement](bound=inf)
        if bare is not None:
            nothing = Placement(np.zeros_like(sites), float(bare.objective))
            without = Outcome(incumbent=nothing, bound=float(bare.bound.fillna(-inf)))
        ranking, outcome = _search(replace(spec, devices=_on_sites(kinds, data, sites)), sites, without, parsed, stages)
        assert outcome.incumbent
        chosen = [device for device in _on_sites(kinds, data, outcome.incumbent.placed) if device.lines]
        spec = replace(spec, devices=chosen)
        # The result needs this operation, so it gets a little time even after a limit or Ctrl-C.
        last = Clock(max(clock.remaining, 0.25 * clock.elapsed + 1))
        operation = operated(spec, _operating(parsed, "exact"), last) if chosen else bare
        clock.in_solver += last.in_solver
    assert operation is not None
    variables = with_totals(operation, spec).drop_dims("iteration").drop_vars("extra_cost")
    variables = variables.assign(siting_variables(data, kinds, ranking, outcome, without, float(operation.objective)))
    entries = [kind.as_study_entry() | kind.model_dump(include=_PRICE_KEYS) for kind in kinds]
    study = parsed.as_study("device_siting") | {"devices": entries}
    cut_short = stages.ran_out or bool(operation.attrs["cut_short"])
    variables = describe_own_settings(variables, kinds)
    return finished(variables, given, study, clock, cut_short=cut_short, needs_devices=bare is None)


class _Stages:
    """Gives each stage a share of the time that is left, and notes whether any ran out."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.ran_out = False

    @contextmanager
    def next(self, share: float) -> Iterator[Clock]:
        own = self.clock.share(share)
        yield own
        self.clock.in_solver += own.in_solver
        self.ran_out |= own.interrupted or own.elapsed > 0.85 * own.time_limit


def _on_sites(kinds: list[Device], data: xr.Dataset, sites: np.ndarray) -> list[Device]:
    return [kind.on(data.line.values[own]) for kind, own in zip(kinds, sites, strict=True)]


def _search(
    spec: OperationSpec, sites: np.ndarray, without: Outcome[Placement], options: SitingOptions, stages: _Stages
) -> tuple[Ranking, Outcome[Placement]]:
    """Screen all sites, rank the promising ones, and combine the best. The outcome has an incumbent."""
    prices = device_prices(spec.network.data, spec.devices)
    screening = screen(spec, options.solver_settings, stages.clock)
    with stages.next(0.45 if options.count > 1 else 0.75) as clock:
        ranking = rank(spec, sites, screening, without.objective, options, clock)
    outcome = best_single(ranking, prices, without, options.count)
    if options.count > 1:
        with stages.next(0.6) as clock:
            outcome = best_several(spec, sites, screening, ranking, prices, outcome, options, clock)
    if outcome.incumbent is None:
        reason = (
            f"Infeasible with up to {counted(options.count, 'device')}. "
            "Raise count, or run dispatch to see where it fails."
        )
        raise no_solution(Status.INFEASIBLE if outcome.bound == inf else Status.STOPPED, stages.clock, lambda: [reason])
    return ranking, outcome


def _inspect(data: xr.Dataset, options: SitingOptions, kinds: list[Device], faults: Faults) -> None:
    require_lines(data, "candidates", options.candidates or (), faults)
    inspect_outages(data, options, kinds, faults)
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
    elif options.contingencies and options.corrective:
        unrated = np.isinf(emergency_ratings(data, options.emergency_rating).values).any(axis=(0, 1))
        for kind, sites in zip(kinds, _sites(data, kinds, options), strict=True):
            if isinstance(kind, VariableReactance) and (sites & unrated).any():
                faults.add(
                    f"Line {listing(data.line.values[sites & unrated])} has no rating, which a corrective variable "
                    'reactance needs. Give it one, or name the other lines in "candidates".'
                )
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


def _operating(options: SitingOptions, method: Literal["sfde", "exact"], gap: float = 0.0) -> OperationOptions:
    shared = {key: getattr(options, key) for key in ("solver", "solver_options", "threads", "workers", "seed")}
    return OperationOptions(method=method, gap=max(STAGE_SHARE_OF_GAP * options.gap, gap), **shared)


def _without_devices(
    spec: OperationSpec, options: SitingOptions, clock: Clock
) -> tuple[OperationSpec, xr.Dataset | None]:
    """`spec`, with its commitment fixed if that is asked; and its operation, or None if it has none."""
    stages = _Stages(clock)
    if options.unit_status == "held":
        logger.info("Committing the units without devices")
        try:
            with stages.next(0.3) as own:
                committed = operated(spec, _operating(options, "sfde", DEFAULT_GAP["unit_commitment"]), own)
        except InfeasibleError as error:
            remedy = 'Without devices there is no commitment to hold. Set unit_status = "committed" or "on".'
            raise InfeasibleError(f"{error}\n{remedy}") from None
        spec = replace(spec, fixed_status=commitment_of(committed))
    try:
        with stages.next(0.3) as own:
            return spec, operated(replace(spec, explains=False), _operating(options, "sfde"), own)
    except InfeasibleError:
        return spec, None
