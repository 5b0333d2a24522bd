"""The variables of a D-FACTS result."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from gridopt.algorithms.outcome import Outcome
from gridopt.assets.variable_reactance import reactance_change
from gridopt.front import CRITERIA
from gridopt.model import GridModel
from gridopt.operations.variables import cost_variables, dispatch_variables
from gridopt.problems.dfacts.evaluator import OperatedDesign
from gridopt.problems.dfacts.study import OPEN, DfactsStudy


def allocation_variables(
    study: DfactsStudy,
    model: GridModel,
    front: Sequence[OperatedDesign],
    bound: float,
    without: Outcome[OperatedDesign],
) -> xr.Dataset:
    """`front` comes cheapest first, and `model` is the one that its first member was solved on."""
    cheapest, lines = front[0], study.data.line
    solutions = {"solution": np.arange(1, len(front) + 1)}
    designs = xr.DataArray(np.stack([member.design for member in front]), coords=solutions | {"line": lines})
    modules, opened = designs.clip(min=0).astype("int32"), (designs == OPEN).astype("int8")
    variables = {
        **cost_variables(cheapest.objective, bound, without.objective, without.bound),
        "device_cost": study.device_cost(cheapest.design),
        **dict(zip(CRITERIA[1:], cheapest.criteria[1:], strict=True)),
        "modules": modules.isel(solution=0, drop=True),
        "switched_off": opened.isel(solution=0, drop=True),
        "front": xr.DataArray(
            [member.criteria for member in front], coords=solutions | {"criterion": np.array(CRITERIA, dtype=object)}
        ),
        "front_modules": modules,
        "front_switched_off": opened,
        **dispatch_variables(model, cheapest.solution),
    }
    assert model.wiring.flows
    variables["flow_without_devices"] = (
        model.wiring.flows.flows(without.incumbent.solution) if without.incumbent else model.series(np.nan, "line")
    )
    counts = modules.isel(solution=0, drop=True)
    if counts.any():
        equipped = {"line": lines[counts > 0]}
        max_change = study.limits.change(counts).sel(equipped)
        inserted = (cheapest.solution.value(model["raising"]) - cheapest.solution.value(model["lowering"])).sel(
            equipped
        )
        change = reactance_change(
            inserted, cheapest.solution.value(model["flow"]).sel(equipped), max_change, max_change
        )
        variables["reactance_change"] = change.reindex(line=lines, fill_value=0.0)
        variables |= {
            f"reactance_change_{end}": sign * max_change.reindex(line=lines) for end, sign in (("min", -1), ("max", 1))
        }
    return xr.Dataset(variables)
