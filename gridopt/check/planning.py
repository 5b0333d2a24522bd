"""A plan: it is allowed and paid for, and the operation under it holds."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from gridopt.built import Built, built_of
from gridopt.check import operation
from gridopt.check.capacities import check_capacities
from gridopt.check.cost import cost_terms
from gridopt.check.periods import checked_periods
from gridopt.check.report import COST_TOLERANCE, PROOF_SHAPES, Checker, Findings, Shapes
from gridopt.check.siting import annuity_of
from gridopt.check.units import check_maintenance
from gridopt.network import quantities
from gridopt.network.outages import circuit_outages, outages_within
from gridopt.network.periods import has_periods, period_networks, period_weights
from gridopt.network.units import all_units, shares_maintenance
from gridopt.planned import RATING_KINDS, years_of_service

_SUMS = ("objective_without_investments", "total_saving", "investment_cost", "investment", "operating_cost")
_BY_CANDIDATE = ("built", "unit_price", "unit_annuity", "candidate_saving", "candidate_saving_bound", "break_even_cost")


def _shapes(network: xr.Dataset, study: Mapping[str, Any]) -> Shapes:
    own: Shapes = {**dict.fromkeys(_SUMS, ()), **dict.fromkeys(_BY_CANDIDATE, ("candidate",))}
    if has_periods(network):
        own |= dict.fromkeys(("built_by_period", "in_service"), ("period", "candidate"))
        own |= dict.fromkeys(("period_weight", "operating_cost_by_period"), ("period",))
    return PROOF_SHAPES | operation.shapes(network, study) | own


def check_planning(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> None:
    """`network` is as studied, before anything is built."""
    built = built_of(data, network, study)
    schedule = (
        data.built_by_period.transpose("period", ...) if has_periods(network) else data.built.expand_dims(period=[0])
    )
    _check_plan(data, built, schedule, study, findings)
    capital = check_capacities(data, network, findings)
    operating, size = _check_operation(data, built, study, findings)
    total = operating + capital + data.investment_cost
    tolerance = COST_TOLERANCE * (size + abs(capital) + float(abs(data.investment_cost))) + 1e-4
    findings.require("cost", abs(data.objective - total), "", tolerance)
    findings.require("cost", abs(data.operating_cost - operating), "", tolerance)
    findings.require("cost", abs(data.get("capital_cost", 0 * total) - capital), "", tolerance)
    _check_prices(data, built, schedule, tolerance, findings)
    _check_claims(data, study, tolerance, findings)


def _check_operation(
    data: xr.Dataset, built: Built, study: Mapping[str, Any], findings: Findings
) -> tuple[float, float]:
    """Gives the operating cost over all periods, and the sum of the sizes of its terms."""
    networks, costs, sizes = built.periods(), [], []
    studies = [_as_operation(study, built, *pair) for pair in zip(networks, built.units, strict=True)]
    periods = [(data, networks[0])]
    if has_periods(built.network):
        periods = checked_periods(data, built.network, networks, studies, findings)
    # Before format 3, each period had maintenance events of its own.
    if shares_maintenance(built.network) and data.attrs["format_version"] >= 3:
        studies = [keys | {"maintained_over_periods": True} for keys in studies]
        for units in (units for units in all_units(built.network) if units.uses("maintainable")):
            maintenance = data[units.name("maintenance")]
            findings.forbid("maintenance", (maintenance != 0) & ~units.is_in_service)
            check_maintenance(maintenance, units, findings)
    for (own, network), keys in zip(periods, studies, strict=True):
        terms = cost_terms(own, operation.check_physics(own, network, keys, findings), study.get("shedding_price"))
        costs.append(sum(float(term.sum()) for term in terms))
        sizes.append(sum(float(abs(term).sum()) for term in terms))
    weights = period_weights(built.network)
    if has_periods(built.network):
        misstated = abs(data.operating_cost_by_period - costs) + abs(data.period_weight - weights.values) * sizes
        findings.require("cost", misstated - COST_TOLERANCE * np.array(sizes), "", 1e-4)
    return float(weights.values @ costs), float(weights.values @ sizes)


def _as_operation(study: Mapping[str, Any], built: Built, network: xr.Dataset, units: np.ndarray) -> dict[str, Any]:
    """The keys of one period's operation, with the plan's devices and the outages of its circuits."""
    chosen = list(zip(built.candidates, units, strict=True))
    circuits = [name for each, count in chosen if each.kind == "circuit" for name in each.unit_names(count)]
    operated = {
        **study,
        "problem": "dispatch" if study["unit_status"] == "on" else "unit_commitment",
        "sized_whole": {
            units.dim: built.network[units.dim].values[(units["p_nom_extendable"] & (units["p_nom_mod"] == 0)).values]
            for units in all_units(built.network)
        },
        "devices": [
            *study["devices"],
            *({**each.entry, "lines": [each.site]} for each, count in chosen if count and each.is_device),
        ],
    }
    if study.get("contingencies"):
        outages = outages_within(network.drop_sel(line=circuits), built.network, study["contingencies"])
        operated["contingencies"] = [asdict(each) for each in (*outages, *circuit_outages(network, circuits))]
    return operated


def _check_plan(
    data: xr.Dataset, built: Built, schedule: xr.DataArray, study: Mapping[str, Any], findings: Findings
) -> None:
    """`schedule` has the units that each period builds."""
    candidates, serves = built.candidates, years_of_service(built.network, built.candidates)
    serving = schedule.copy(data=np.einsum("qpc,qc->pc", serves, schedule.values))
    is_wrong = (schedule != schedule.round()) | (schedule < 0) | ((schedule > 0) & ~np.diagonal(serves).T)
    is_wrong |= (serving != built.units) | (schedule.sum("period") != data.built)
    findings.forbid("plan", is_wrong.any("period"))
    for units in built.units:
        chosen = [candidate for candidate, count in zip(candidates, units, strict=True) if count]
        ratings = Counter(candidate.site for candidate in chosen if candidate.kind in RATING_KINDS)
        is_doubled = np.array([each.kind in RATING_KINDS and ratings[each.site] > 1 for each in candidates], dtype=bool)
        findings.forbid("one rating on a line", data.built.copy(data=(units > 0) & is_doubled))
    findings.require("count", data.built.sum() - study.get("count", np.inf), "", 0)
    findings.require("budget", data.investment - study.get("budget", np.inf) * (1 + 1e-8), "", 0)
    if has_periods(built.network):
        first = schedule.period.where(schedule > 0).min("period") if candidates else data.build_period
        findings.forbid("plan", data.build_period.fillna(0) != first.fillna(0))


def _check_prices(data: xr.Dataset, built: Built, schedule: xr.DataArray, tolerance: float, findings: Findings) -> None:
    network, candidates = built.network, built.candidates
    hours = np.array([float(quantities.weight(each).sum()) for each in period_networks(network)])
    years, serves = (
        period_weights(network).values * hours / quantities.hours_per_year(network),
        years_of_service(network, candidates),
    )
    prices = np.array([candidate.price for candidate in candidates])
    by_period = np.einsum("qpc,p->qc", serves, years) * np.array([annuity_of(each.entry) for each in candidates])
    # A candidate that is not built is priced for the first period that can have it.
    earliest = np.take_along_axis(by_period, np.diagonal(serves).argmax(axis=1)[None], axis=0)[0]
    mean = (schedule.values * by_period).sum(axis=0) / data.built.values.clip(min=1)
    charges = np.where(data.built.values > 0, mean, earliest)
    differences = [
        abs(data.unit_price - prices) * charges,
        abs(data.unit_annuity - prices * charges),
        abs(data.investment - (data.built * prices).sum()) * charges.max(initial=1.0),
        abs(data.investment_cost - (data.built * prices * charges).sum()),
    ]
    for difference in differences:
        findings.require("investment cost", difference, "", tolerance + 1e-9 * (prices * charges).max(initial=0))
    repaid = data.break_even_cost * charges * data.built.clip(min=1)
    is_alike = np.isclose(repaid, data.candidate_saving, rtol=1e-6, atol=tolerance, equal_nan=True) | (charges == 0)
    findings.forbid("worth of a candidate", repaid.copy(data=~is_alike))


def _check_claims(data: xr.Dataset, study: Mapping[str, Any], tolerance: float, findings: Findings) -> None:
    """The bound, the gap, the status and the saving agree with the objective."""
    distance, without = data.objective - data.bound, data.objective_without_investments
    findings.require("bound", (-distance).fillna(0), "", tolerance)
    has_saving = bool(data.total_saving.notnull())
    whole = without - data.bound if has_saving else abs(data.objective)
    findings.require("gap", abs(data.gap * whole - distance).where(data.gap.notnull(), 0), "", tolerance)
    findings.forbid("status", ~(data.gap <= study["gap"]) & (data.attrs["status"] == "optimal"))
    if has_saving:
        findings.require("saving", abs(data.total_saving - (without - data.objective)), "", tolerance)
    if "controller_saving" in data:
        saved = data.objective_without_controllers - data.objective
        findings.require("saving", abs(data.controller_saving - saved), "", tolerance)


CHECKER = Checker(_shapes, ("gap", "unit_status", "investments", "devices"), check_planning, takes_studied=True)
