"""The one table of the problems. Each part is named, not imported, so that a run loads its own problem alone."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal

from gridopt.errors import InputError, did_you_mean, listing


@dataclass(frozen=True)
class Problem:
    """Each field is a dotted name inside this package."""

    function: str
    options: str  # the record of its study keys
    check: str  # a `gridopt.check.report.Checker`
    summary: str

    def load(self, part: Literal["function", "options", "check", "summary"]) -> Any:
        module, _, name = getattr(self, part).rpartition(".")
        return getattr(import_module(f"gridopt.{module}"), name)


PROBLEMS = {
    "dispatch": Problem(
        function="problems.operation.dispatch",
        options="options.operation.OperationOptions",
        check="check.operation.CHECKER",
        summary="report.summaries.operation.operation_summary",
    ),
    "unit_commitment": Problem(
        function="problems.operation.unit_commitment",
        options="options.operation.OperationOptions",
        check="check.operation.CHECKER",
        summary="report.summaries.operation.operation_summary",
    ),
    "dfacts_allocation": Problem(
        function="problems.dfacts.dfacts_allocation",
        options="problems.dfacts.options.DfactsOptions",
        check="check.allocation.CHECKER",
        summary="report.summaries.allocation.allocation_summary",
    ),
    "robust_pst": Problem(
        function="problems.robust.robust_pst",
        options="problems.robust.options.RobustOptions",
        check="check.policy.CHECKER",
        summary="report.summaries.policy.policy_summary",
    ),
    "loadability": Problem(
        function="problems.loadability.loadability",
        options="problems.loadability.options.LoadabilityOptions",
        check="check.loadability.CHECKER",
        summary="report.summaries.loadability.loadability_summary",
    ),
    "power_flow": Problem(
        function="problems.power_flow.power_flow",
        options="problems.power_flow.PowerFlowOptions",
        check="check.ac.POWER_FLOW_CHECKER",
        summary="report.summaries.ac.power_flow_summary",
    ),
    "upfc_placement": Problem(
        function="problems.upfc.upfc_placement",
        options="problems.upfc.options.UpfcOptions",
        check="check.ac.DESIGN_CHECKER",
        summary="report.summaries.ac.upfc_summary",
    ),
    "device_siting": Problem(
        function="problems.siting.device_siting",
        options="problems.siting.options.SitingOptions",
        check="check.siting.CHECKER",
        summary="report.summaries.siting.siting_summary",
    ),
    "planning": Problem(
        function="problems.planning.planning",
        options="problems.planning.options.PlanningOptions",
        check="check.planning.CHECKER",
        summary="report.summaries.planning.planning_summary",
    ),
    "optimal_power_flow": Problem(
        function="problems.optimal_power_flow.optimal_power_flow",
        options="problems.optimal_power_flow.options.AcOptions",
        check="check.optimal_power_flow.CHECKER",
        summary="report.summaries.optimal_power_flow.optimal_power_flow_summary",
    ),
}


def require_problem(name: object) -> Problem:
    if not isinstance(name, str) or name not in PROBLEMS:
        hint = did_you_mean(str(name), PROBLEMS, f"The problems are {listing(PROBLEMS)}.")
        raise InputError(f'The problem "{name}" is unknown.{hint}')
    return PROBLEMS[name]


# The problems whose result is a DC operation at the least cost.
DC_OPERATIONS = ("dispatch", "unit_commitment", "device_siting", "planning")
