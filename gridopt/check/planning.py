"""A plan: it is allowed and paid for, and the operation under it holds."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from gridopt.check import operation
from gridopt.check.cost import check_total_cost
from gridopt.check.report import PROOF_SHAPES, Checker, Findings, Shapes
from gridopt.check.siting import annuity_of
from gridopt.network import quantities
from gridopt.network.attributes import HOURS_PER_YEAR
from gridopt.network.outages import outages_of
from gridopt.planned import RATING_KINDS, Candidate, built_candidates

_SUMS = ("objective_without_investments", "total_saving", "investment_cost", "investment", "operating_cost")
_BY_CANDIDATE = ("built", "unit_price", "unit_annuity", "candidate_saving", "candidate_saving_bound", "break_even_cost")


def _shapes(network: xr.Dataset, study: Mapping[str, Any]) -> Shapes:
    own: Shapes = {**dict.fromkeys(_SUMS, ()), **dict.fromkeys(_BY_CANDIDATE, ("candidate",))}
    return PROOF_SHAPES | operation.shapes(network, study) | own


def check_planning(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> None:
    """`network` has the plan built."""
    chosen = built_candidates(data, network, study)
    candidates = [candidate for candidate, _ in chosen]
    _check_plan(data, candidates, study, findings)
    circuits = [name for each, units in chosen if each.kind == "circuit" for name in each.unit_names(units)]
    operated = {
        **study,
        "problem": "dispatch" if study["unit_status"] == "on" else "unit_commitment",
        "devices": [
            *study["devices"],
            *({**each.entry, "lines": [each.site]} for each, units in chosen if units and each.is_device),
        ],
    }
    if study.get("contingencies"):
        operated["contingencies"] = [
            *map(asdict, outages_of(network.drop_sel(line=circuits), study["contingencies"])),
            *circuits,
        ]
    network = operation.check_physics(data, network, operated, findings)
    tolerance = check_total_cost(data, network, study, data.investment_cost, findings)
    _check_prices(data, network, candidates, tolerance, findings)
    _check_claims(data, study, tolerance, findings)


def _check_plan(data: xr.Dataset, candidates: list[Candidate], study: Mapping[str, Any], findings: Findings) -> None:
    built = data.built
    findings.forbid("plan", (built != built.round()) | (built < 0) | (built > [each.max_units for each in candidates]))
    chosen = [candidate for candidate, units in zip(candidates, built.values, strict=True) if units]
    ratings = Counter(candidate.site for candidate in chosen if candidate.kind in RATING_KINDS)
    is_doubled = [each.kind in RATING_KINDS and ratings[each.site] > 1 for each in candidates]
    findings.forbid("one rating on a line", (built > 0) & np.array(is_doubled, dtype=bool))
    findings.require("count", built.sum() - study.get("count", np.inf), "", 0)
    findings.require("budget", data.investment - study.get("budget", np.inf) * (1 + 1e-8), "", 0)


def _check_prices(
    data: xr.Dataset, network: xr.Dataset, candidates: list[Candidate], tolerance: float, findings: Findings
) -> None:
    years = float(quantities.weight(network).sum()) / HOURS_PER_YEAR
    prices = np.array([candidate.price for candidate in candidates])
    charges = years * np.array([annuity_of(candidate.entry) for candidate in candidates])
    differences = [
        abs(data.unit_price - prices) * charges,
        abs(data.unit_annuity - prices * charges),
        abs(data.investment - (data.built * prices).sum()) * charges.max(initial=1.0),
        abs(data.investment_cost - (data.built * prices * charges).sum()),
        abs(data.objective - data.operating_cost - data.investment_cost),
    ]
    for difference in differences:
        findings.require("investment cost", difference, "", tolerance + 1e-9 * (prices * charges).max(initial=0))
    repaid = data.break_even_cost * charges * data.built.clip(min=1)
    is_alike = np.isclose(repaid, data.candidate_saving, rtol=1e-6, atol=tolerance, equal_nan=True)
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


CHECKER = Checker(_shapes, ("gap", "unit_status", "investments", "devices"), check_planning)
