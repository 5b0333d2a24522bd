"""The variables of a loadability result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from gridopt.errors import NoSolutionError
from gridopt.network.quantities import SNAPSHOT
from gridopt.operations.variables import dispatch_variables
from gridopt.problems.loadability.loading import Loading
from gridopt.solver.solution import Solution
from gridopt.tolerances import ZERO_FLOW

# Duals below this (per MW) and voltages below this (per unit) are round-off.
NEGLIGIBLE = 1e-9


def operation_variables(data: xr.Dataset, groups: Sequence[Loading], counts: Sequence[np.ndarray]) -> xr.Dataset:
    """The operation of every mode at the loadability that all reach, and what keeps it from rising."""
    peaks = [group.with_counts(each) for group, each in zip(groups, counts, strict=True)]
    alpha, limiting = max((peak.objective, -number) for number, peak in enumerate(peaks))
    parts = [_operated(group, each, -alpha) for group, each in zip(groups, counts, strict=True)]
    if len(parts) > 1:
        rows = np.arange(len(parts)).reshape(data.sizes["scenario"], -1)
        parts = [xr.combine_nested([[parts[number] for number in row] for row in rows], list(SNAPSHOT))]
    by_mode = parts[0].modules_by_mode
    fullest = by_mode.isel(by_mode.sum("line").argmax(SNAPSHOT)).drop_vars(SNAPSHOT)
    return parts[0].assign({"loadability": -alpha, "modules": fullest, **_limits(groups[-limiting], peaks[-limiting])})


def _operated(group: Loading, counts: np.ndarray, alpha: float) -> xr.Dataset:
    model, solution = group.model, group.operate(counts, alpha)
    if not solution.found:
        raise NoSolutionError(
            f"One mode cannot run at {alpha:.6f} times its load, the most that another allows: its minimum outputs "
            "need more. Study the modes apart."
        )
    variables, lines = dispatch_variables(model, solution), {"line": model.data.indexes["line"]}
    voltage = (solution.value(model["raising"]) - solution.value(model["lowering"])) * group.sites.voltage
    voltage = voltage.where(abs(voltage) > NEGLIGIBLE, 0).reindex(lines, fill_value=0.0)
    flow, modules = variables["flow"], group.sites.voltage.copy(data=counts).reindex(lines, fill_value=0)
    direction = np.sign(voltage * flow.where(abs(flow) > ZERO_FLOW, 0) * model.data.line_x)
    own: dict[str, Any] = {
        "series_voltage": voltage,
        "compensation": direction.where((direction != 0) | (voltage == 0), -1).astype("int8"),
        "modules_by_mode": model.series(modules, "line").astype("int32"),
    }
    return xr.Dataset(variables | own).drop_vars(["price", "bus"])


def _limits(group: Loading, peak: Solution) -> dict[str, xr.DataArray]:
    """The rise of α for 1 MW more of each line's limit and of each generator's capacity."""
    model, reduced = group.model, peak.reduced_costs
    assert reduced is not None
    lines = model.series(0.0, "line").copy(data=np.abs(reduced[model.wiring.flow_labels]))
    for name in {"v_ang_max", "v_ang_min"} & set(model.linopy.constraints):
        lines = lines + abs(peak.dual(model.linopy.constraints[name]))
    units = model.series(0.0).copy(data=(-reduced[model["p"].labels.values]).clip(min=0))
    if "reserve_up_headroom" in model.linopy.constraints:
        units = units + abs(peak.dual(model.linopy.constraints["reserve_up_headroom"]))
    values = {"rating_value": lines.sum(SNAPSHOT), "capacity_value": units.sum(SNAPSHOT)}
    return {name: value.where(value > NEGLIGIBLE, 0) for name, value in values.items()}
