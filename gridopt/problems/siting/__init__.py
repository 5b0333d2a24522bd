"""Which device, on which line: siting across technologies."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from math import inf
from typing import Any, Literal

import numpy as np
import xarray as xr

from gridopt.assets import DeviceSpec, VariableReactance
from gridopt.assets.device import Device
from gridopt.errors import Faults, InfeasibleError, listing
from gridopt.io.networks import NetworkSource
from gridopt.network import quantities, topology
from gridopt.network.attributes import HOURS_PER_YEAR
from gridopt.network.hints import require_lines
from gridopt.network.outages import emergency_ratings
from gridopt.operations.decomposition import operated
from gridopt.operations.failures import no_solution
from gridopt.operations.inputs import inspect_outages, spec_of, warn_if_units_stay_on, with_totals
from gridopt.operations.spec import OperationSpec, commitment_of
from gridopt.operations.variables import cost_variables
from gridopt.options.operation import DEFAULT_GAP, OperationOptions
from gridopt.problems.economics import annuity
from gridopt.problems.inputs import read_with_devices
from gridopt.problems.results import finished
from gridopt.problems.siting.options import SitingOptions
from gridopt.problems.siting.screening import tangent
from gridopt.problems.siting.search import SHARE_OF_GAP, Choice, Ranking, best_several, best_single, rank
from gridopt.results import Result
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Status

logger = logging.getLogger(__name__)

_PRICE_KEYS = {"overnight_cost", "lifetime", "interest"}


def device_siting(network: NetworkSource, *, devices: Iterable[DeviceSpec] = (), **options: Any) -> Result:
    """Up to `count` devices, of any of the kinds in `devices`, that minimise the operating cost plus their own.

    It also ranks each kind alone on each line. A device needs no lines; any that it has are its candidates. `options`
    are a study's keys, among them `count`, `candidates`, `unit_status` and `contingencies`. Raises `InputError` or
    `NoSolutionError`.
    """
    given, kinds, parsed, clock = read_with_devices(network, devices, SitingOptions, options, _inspect, placed=False)
    if "unit_status" not in parsed.model_fields_set:
        remedy = 'Set unit_status to "committed" or "held" to let them stop, or to "on" if this is meant.'
        warn_if_units_stay_on(given.data, remedy)
    spec = spec_of(given.data, parsed, (), parsed.unit_status != "on")
    data, sites = spec.network.data, _sites(spec.network.data, kinds, parsed)
    years = float(quantities.weight(data).sum()) / HOURS_PER_YEAR
    prices = np.array(
        [[each.overnight_cost * annuity(each.interest, each.lifetime) * years] for each in kinds]
    ) * np.ones(sites.shape)
    with clock.catching_interrupt():
        spec, bare = _without_devices(spec, parsed, clock)
        without = (inf, inf) if bare is None else (float(bare.objective), float(bare.bound.fillna(-inf)))
        spec = replace(spec, devices=[each.on(data.line.values[own]) for each, own in zip(kinds, sites, strict=True)])
        slopes = tangent(spec, parsed.solver_settings, clock)
        ranking = _timed(
            clock,
            0.45 if parsed.count > 1 else 0.75,
            lambda own: rank(spec, sites, slopes, without[0], parsed, own),
        )
        choice = best_single(ranking[0], prices, without, parsed.count)
        several = _timed(
            clock,
            0.6,
            lambda own: (
                best_several(spec, sites, slopes, ranking[0], prices, choice, parsed, own)
                if parsed.count > 1
                else choice
            ),
        )
        choice = several[0]
        if choice.objective == inf:
            why = [
                f"Not even the best {parsed.count} of these devices let the grid run. Raise count, "
                "or run dispatch to see where it fails."
            ]
            raise no_solution(Status.INFEASIBLE if choice.bound == inf else Status.STOPPED, clock, lambda: why)
        spec = replace(
            spec,
            devices=[
                each.on(data.line.values[own]) for each, own in zip(kinds, choice.placed, strict=True) if own.any()
            ],
        )
        # The result needs this operation, so it gets a little time even after a limit or Ctrl-C.
        last = Clock(max(clock.remaining, 0.25 * clock.elapsed + 1))
        operation = operated(spec, _operating(parsed, "exact"), last) if spec.devices else bare
        clock.in_solver += last.in_solver
    assert operation is not None
    variables = with_totals(operation, spec).drop_dims("iteration").drop_vars("extra_cost")
    variables = variables.assign(
        _siting_variables(data, kinds, ranking[0], choice, prices, float(operation.objective), without, years)
    )
    study = parsed.as_study("device_siting") | {
        "devices": [each.as_study_entry() | each.model_dump(include=_PRICE_KEYS) for each in kinds]
    }
    cut_short = ranking[1] or several[1] or bool(operation.attrs["cut_short"])
    return finished(variables, given, study, clock, cut_short=cut_short, needs_devices=bare is None)


def _timed(clock: Clock, share: float, stage: Any) -> tuple[Any, bool]:
    """What a stage gives within its share of the time left, and whether that ran out."""
    own = clock.share(share)
    value = stage(own)
    clock.in_solver += own.in_solver
    return value, own.interrupted or own.elapsed > 0.85 * own.time_limit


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
    lines, meshed = data.indexes["line"], topology.series_groups(data) > 0
    allowed = lines.isin(lines if options.candidates is None else options.candidates)
    return np.array(
        [
            allowed
            & each._fits(data)
            & lines.isin(each.lines if "lines" in each.model_fields_set else lines)
            & (meshed | (each.kind != "line_switch"))
            for each in kinds
        ]
    )


def _operating(options: SitingOptions, method: Literal["sfde", "exact"], gap: float = 0.0) -> OperationOptions:
    shared = {key: getattr(options, key) for key in ("solver", "solver_options", "threads", "workers", "seed")}
    return OperationOptions(method=method, gap=max(SHARE_OF_GAP * options.gap, gap), **shared)


def _without_devices(
    spec: OperationSpec, options: SitingOptions, clock: Clock
) -> tuple[OperationSpec, xr.Dataset | None]:
    """The spec with its commitment held if that is asked, and its operation; None if it has none."""
    if options.unit_status == "held":
        logger.info("Committing the units without devices")
        committing = _operating(options, "sfde", DEFAULT_GAP["unit_commitment"])
        try:
            committed = _timed(clock, 0.3, lambda own: operated(spec, committing, own))[0]
        except InfeasibleError as error:
            remedy = 'Without devices there is no commitment to hold. Set unit_status = "committed" or "on".'
            raise InfeasibleError(f"{error}\n{remedy}") from None
        spec = replace(spec, held=commitment_of(committed))
    try:
        return spec, _timed(
            clock, 0.3, lambda own: operated(replace(spec, explains=False), _operating(options, "sfde"), own)
        )[0]
    except InfeasibleError:
        return spec, None


def _siting_variables(
    data: xr.Dataset,
    kinds: list[Device],
    ranking: Ranking,
    choice: Choice,
    prices: np.ndarray,
    operating: float,
    without: tuple[float, float],
    years: float,
) -> dict[str, Any]:
    def by_site(values: np.ndarray) -> xr.DataArray:
        return xr.DataArray(
            np.where(np.isfinite(values), values, np.nan),
            {"device": np.array([each.kind for each in kinds], dtype=object), "line": data.line},
        )

    device_cost, base = float(prices[choice.placed].sum()), without[0] if without[0] < inf else np.nan
    costs: dict[str, Any] = cost_variables(operating + device_cost, choice.bound, *without)
    saving = base - ranking.cost
    capital, factor = (
        np.array([[value] for value in values])
        for values in zip(
            *((each.overnight_cost, annuity(each.interest, each.lifetime)) for each in kinds), strict=True
        )
    )
    return costs | {
        "total_saving": costs["saving"],
        "operating_cost": operating,
        "device_cost": device_cost,
        "placed": by_site(choice.placed).astype("int8"),
        "site_cost": by_site(ranking.cost),
        "saving": by_site(saving),
        "saving_bound": by_site(np.fmax(base - ranking.bound, saving)),
        "break_even_cost": by_site(saving / years / factor),
        "payback": by_site(capital / np.where((saving > 0) & (capital > 0), saving / years, np.nan)),
    }
