"""Recomputes a result's physics, limits and cost. It shares no code with the models or the solver."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
import xarray as xr

from gridopt.built import as_planned
from gridopt.catalogue import PROBLEMS
from gridopt.check import ac
from gridopt.check.grid import KNOWN_KINDS
from gridopt.check.on_ac import check_on_ac
from gridopt.check.report import Checker, CheckReport, Findings
from gridopt.network.quantities import SNAPSHOT
from gridopt.planned import NETWORK_KINDS
from gridopt.studied import as_studied

__all__ = ["CheckReport", "check"]

_MAY_BE_UNKNOWN = (
    "bound",
    "gap",
    "objective_without_devices",
    "saving",
    "emissions",
    "front",
    "v_mag",
    "v_ang",
    "total_saving",
    "saving_bound",
    "site_cost",
    "break_even_cost",
    "payback",
    "objective_without_investments",
    "candidate_saving",
    "candidate_saving_bound",
)
# Before format 3, these problems left out all storage, even with a set point.
_ONCE_WITHOUT_STORAGE = ("optimal_power_flow", "loadability", "robust_pst")


def check(
    data: xr.Dataset, given: xr.Dataset, study: Mapping[str, Any], on_ac: bool = False, threads: int = 1
) -> CheckReport:
    findings = Findings(threads)
    if study.get("problem") not in PROBLEMS:
        findings.fail("completeness", "problem is not stated")
        return findings.report()
    kind: Checker = PROBLEMS[study["problem"]].load("check")
    is_old = data.attrs.get("format_version", inf) < 3
    if is_old and study["problem"] in _ONCE_WITHOUT_STORAGE and "from_dc" not in study:
        given = given.isel(storage=[])
    network = as_planned(data, given, study)
    _check_completeness(
        data, ac.design_snapshot(network, study) if "snapshot" in study else network, study, kind, findings
    )
    if not findings.report():
        return findings.report()
    data = data.transpose(*SNAPSHOT, ...)
    kind.check(data, as_studied(given, study) if kind.takes_studied else network, study, findings)
    if on_ac and "v_mag" in data:
        note = "The result is on AC already. It may hold overloads: see its loading and v_mag."
        return replace(findings.report(), notes=(note,))
    report = check_on_ac(data, given, study, findings) if on_ac else findings.report()
    return replace(report, notes=(*report.notes, *_taken_as_stated(study)))


def _taken_as_stated(study: Mapping[str, Any]) -> list[str]:
    """What was written in Python is not in the file."""
    entries = [*study.get("devices", ()), *study.get("investments", ())]
    own = {entry["kind"] for entry in entries} - {*KNOWN_KINDS, *NETWORK_KINDS, "upfc"}
    notes = [f"The range of a {kind} is taken as the result states it." for kind in sorted(own)]
    if study.get("extra_constraints"):
        notes.append("The rows and costs of extra_constraints are not checked.")
    return notes


def _check_completeness(
    data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], kind: Checker, findings: Findings
) -> None:
    for dim in (*SNAPSHOT, "generator", "line"):
        if dim not in data.indexes or not data.indexes[dim].equals(network.indexes[dim]):
            findings.fail("completeness", f"the labels of {dim} differ from the network's")
    for key in sorted({*kind.keys, "status"} - {*study, *data.attrs}):
        findings.fail("completeness", f"{key} is not stated")
    for name, dims in kind.shapes(network, study).items():
        if name not in data or set(data[name].dims) != set(dims):
            findings.fail("completeness", f"there is no variable {name}({', '.join(dims)})")
        elif name not in _MAY_BE_UNKNOWN and not np.isfinite(data[name].values.sum()):
            findings.forbid(f"{name} is not a number", ~(abs(data[name]) < np.inf))
