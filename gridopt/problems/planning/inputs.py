"""Reads the tables of `investments` and the keys of operation, and refuses a study that this machine cannot hold."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import psutil
import xarray as xr

from gridopt.assets import KINDS
from gridopt.assets.battery import Battery
from gridopt.assets.circuit import Circuit
from gridopt.assets.controller import Controller
from gridopt.assets.device import Device
from gridopt.assets.investment import Investment
from gridopt.assets.rating import DynamicRating, Rating, Uprating
from gridopt.errors import Faults, InputError, did_you_mean, listing
from gridopt.investment.catalogue import Catalogue
from gridopt.io.investments import read_corridors, read_ratings
from gridopt.network import quantities
from gridopt.network.attributes import values_of
from gridopt.network.capacities import extendable_kinds, is_extendable
from gridopt.network.coupling import is_coupled
from gridopt.operations.rolling import default_windows
from gridopt.operations.spec import OperationSpec
from gridopt.options.operation import DEFAULT_GAP, OperationOptions
from gridopt.planned import candidates_of
from gridopt.problems.planning.options import PlanningOptions
from gridopt.problems.planning.prices import without_free_candidates

InvestmentSpec = Device | Mapping[str, Any]
_OTHER_KINDS: dict[str, type[Investment]] = {kind.kind: kind for kind in (Uprating, DynamicRating, Circuit, Battery)}
# Bytes: for one number of the result, with its copies while it is checked; for one slope, in all passes together;
# and for one variable of a model, in linopy and in the solver.
RESULT_BYTES, SLOPE_BYTES, VARIABLE_BYTES = 30, 60, 500


def parse_investments(
    entries: Any, network: xr.Dataset | None, studied: np.ndarray, faults: Faults
) -> list[Investment]:
    """The valid ones among `entries`, with their sites written out. `network` is None if it could not be read."""
    entries = [entries] if isinstance(entries, Device | Mapping) else entries
    if isinstance(entries, str) or not isinstance(entries, Iterable):
        faults.add(f"investments is {entries!r}, but should be a list of tables; in a study file, [[investments]].")
        return []
    investments = []
    for number, entry in enumerate(entries, start=1):
        with faults.gather(f"Investment {number}: "):
            if network is not None:
                investment = _investment(entry, network, studied)
                sited = investment.sited(network.isel(time=studied))
                sited = _beside_extendable_lines(investment, sited, network)
                investments.append(without_free_candidates(investment, sited, network, f"Investment {number}"))
    return investments


def _beside_extendable_lines(given: Investment, sited: Investment, network: xr.Dataset) -> Investment:
    """A line whose rating is sized has no rating to multiply, to replace or to copy."""
    extendable = set(network.line.values[is_extendable(network, "line", "s_nom").values])
    if not isinstance(sited, Rating | Circuit) or not extendable.intersection(sited.lines or ()):
        return sited
    if named := [line for line in given.named_lines or () if line in extendable]:
        raise InputError(
            f"Line {listing(named)} is extendable, so its rating is sized, and it can get no {sited.kind}. "
            "Remove it from lines, or set its s_nom_extendable to False."
        )
    return sited.on_lines([line for line in sited.lines or () if line not in extendable], network)


def _investment(entry: Any, network: xr.Dataset, studied: np.ndarray) -> Investment:
    if isinstance(entry, Device):
        return Controller.of(entry)
    if not isinstance(entry, Mapping):
        raise InputError(f'{entry!r} is no investment. Give a table with a "kind", or a device object.')
    keys = {str(key): value for key, value in entry.items()}
    kind = str(keys.pop("kind", ""))
    if kind in KINDS:
        by_length = {"cost_per_km": keys.pop("cost_per_km")} if "cost_per_km" in keys else {}
        return Controller.of(KINDS[kind](**keys), **by_length)
    if kind not in _OTHER_KINDS:
        known = [*KINDS, *_OTHER_KINDS]
        hint = did_you_mean(kind, known, f"The kinds are {listing(known, 12)}.")
        raise InputError((f'the kind "{kind}" is not modelled.' if kind else '"kind" is missing.') + hint)
    if kind == DynamicRating.kind and "ratings" in keys:
        keys["ratings"] = read_ratings(keys["ratings"], network, studied)
    if kind == Circuit.kind and isinstance(keys.get("corridors"), str | os.PathLike | pd.DataFrame):
        keys["corridors"] = read_corridors(keys["corridors"], network)
    return _OTHER_KINDS[kind](**keys)


def with_discount_rate(
    options: PlanningOptions, investments: Sequence[Investment], network: xr.Dataset
) -> PlanningOptions:
    """Unless the periods have a rate of their own, they are discounted at the interest of all that is bought."""
    if options.periods is None or options.periods.discount_rate is not None:
        return options
    candidates = candidates_of(network, [investment.as_study_entry() for investment in investments])
    pairs = zip(investments, candidates, strict=True)
    rates = {investment.interest for investment, own in pairs if any(candidate.price for candidate in own)}
    for dim, nominal in extendable_kinds(network):
        is_bought = is_extendable(network, dim, nominal) & values_of(network, f"{dim}_overnight_cost").notnull()
        own = values_of(network, f"{dim}_discount_rate").where(is_bought).values
        rates.update(own[~np.isnan(own)].tolist())
    if len(rates) > 1:
        stated = listing((f"{rate:g}" for rate in sorted(rates)), quote="")
        raise InputError(
            f"periods: the investments have different rates of interest, {stated}. At which rate are the periods to "
            "be discounted? Give it as discount_rate in the table periods."
        )
    periods = options.periods.model_copy(update={"discount_rate": max(rates, default=0.0)})
    return options.model_copy(update={"periods": periods})


def offered_ratings(network: xr.Dataset, investments: Sequence[Investment]) -> xr.DataArray | None:
    """The dynamic ratings of all tables, over (time, rated_candidate)."""
    candidates = candidates_of(network, [investment.as_study_entry() for investment in investments])
    pairs = zip(investments, candidates, strict=True)
    rated = [(each.ratings, own) for each, own in pairs if isinstance(each, DynamicRating)]
    if not rated:
        return None
    labels = np.array([candidate.label for _, own in rated for candidate in own], dtype=object)
    values = np.hstack([ratings.values for ratings, _ in rated])
    values = np.tile(values, (network.sizes["time"] // len(values), 1))  # for periods that the study gives
    return xr.DataArray(values, coords={"time": network.indexes["time"], "rated_candidate": labels})


def rating_margins(network: xr.Dataset, investments: Sequence[Investment], ratings: xr.DataArray) -> xr.DataArray:
    """By rated candidate: the share of its dynamic rating that may be used. `network` has the whole horizon.

    An s_max_pu below 1 that never changes is a security margin, and stays. A series is a rating, and is replaced.
    """
    lines = [line for each in investments if isinstance(each, DynamicRating) for line in each.lines or ()]
    share = quantities.over_snapshots(network, network.line_s_max_pu, "line").sel(line=lines)
    is_static = (share.max("time") == share.min("time")).all("scenario")
    margin = share.max(quantities.SNAPSHOT).clip(max=1).where(is_static, 1.0)
    return ratings.rated_candidate.copy(data=margin.values)


def operating_options(spec: OperationSpec, options: PlanningOptions) -> OperationOptions:
    """How a plan is operated once it is chosen."""
    horizon, overlap = options.horizon, options.overlap
    commits = spec.commitment and options.unit_status != "relaxed"
    if horizon and not commits:
        raise InputError("In planning, only the commitment of units rolls, and this study has none. Remove horizon.")
    if commits and not horizon:
        horizon, overlap = default_windows(spec)
    shared = {key: getattr(options, key) for key in ("solver", "solver_options", "threads", "workers", "seed")}
    gap = DEFAULT_GAP["unit_commitment"] if commits else min(options.gap, DEFAULT_GAP["dispatch"]) / 100
    return OperationOptions(gap=gap, horizon=horizon, overlap=overlap, **shared)


def require_memory(catalogue: Catalogue, method: str) -> None:
    """The estimate is on the low side, so that no study is refused that could have run."""
    spec = catalogue.spec
    data, outages = spec.network.data, len(spec.security.outages) if spec.security else 0
    sizes, units = data.sizes, catalogue.units.size
    snapshots = sizes["scenario"] * sizes["time"]
    members = sizes["generator"] * (4 if spec.commitment else 1) + sizes["load"] + 4 * sizes["storage"]
    needs = {
        "the result": RESULT_BYTES * snapshots * (4 * sizes["line"] + 3 * sizes["generator"] + sizes["bus"] + outages),
        "the cuts": SLOPE_BYTES * snapshots * units,
    }
    if method == "milp":
        states = 1 + outages * bool(spec.security and (spec.security.corrective or catalogue.of_kind("circuit").any()))
        needs['the model of method "milp"'] = VARIABLE_BYTES * snapshots * (members + 10 * units * states)
    elif method == "blocks":
        del needs["the cuts"]
    elif is_coupled(data) or spec.commitment or catalogue.of_kind("battery").any():
        needs["one model of the whole horizon"] = VARIABLE_BYTES * sizes["time"] * members
    if (needed := sum(needs.values())) > (available := psutil.virtual_memory().total):
        other_method = 'use method "benders", ' if method == "milp" else ""
        raise InputError(
            f"The study needs at least {needed / 1e9:,.0f} GB, most of it for {max(needs, key=needs.__getitem__)}, and "
            f"this machine has {available / 1e9:,.0f} GB. It has {snapshots:,} snapshots and {units:,} units to choose "
            f"from. Study fewer with the key snapshots, {other_method}or name fewer lines and buses."
        )
