"""What the results of all problems have in common."""

from typing import Any

import xarray as xr

from gridopt.check import check
from gridopt.errors import FailedCheckError
from gridopt.network import Network
from gridopt.results.result import Result, make_result
from gridopt.solver.settings import Clock


def finished(
    variables: xr.Dataset,
    network: Network,
    study: dict[str, Any],
    clock: Clock,
    remarks: dict[str, str] | None = None,
    *,
    cut_short: bool = False,
    needs_devices: bool = False,
    stalled: bool = False,
    complete: bool = True,
    threads: int = 1,
    shares_network: bool = True,
) -> Result:
    """The result, provided that it passes the check. Unless it is `complete`, it is not called optimal."""
    notes = dict(remarks or {}) | ({} if complete else {"status": "feasible"})
    if cut_short:
        notes["stopped_by"] = "interrupt" if clock.interrupted else "limit"
    elif stalled:
        notes["stopped_by"] = "stall"
    if needs_devices:
        notes["without_devices"] = "infeasible"
    result = make_result(
        variables.assign(runtime=clock.elapsed, solver_time=clock.in_solver), network, study, notes, shares_network
    )
    if not (report := check(result.data, result.network.data, result.study, threads=threads)):
        raise FailedCheckError(
            f"The solver's answer fails the check, first with {report.violations[0]}. Look for tiny reactances, huge "
            "capacities or costs, and loose tolerances in solver_options."
        )
    return result
