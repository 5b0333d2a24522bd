"""The variables of a D-FACTS result."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from gridopt.assets.variable_reactance import reactance_change
from gridopt.front import CRITERIA
from gridopt.model import GridModel
from gridopt.operations.variables import cost_variables, dispatch_variables
from gridopt.problems.dfacts.evaluator import Evaluation
from gridopt.problems.dfacts.setting import OPEN, Setting


def allocation_variables(
    setting: Setting, model: GridModel, front: Sequence[Evaluation], bound: float, without: Evaluation | None
) -> xr.Dataset:
    """`front` comes cheapest first, and `model` is the one that its first member was solved on."""
    best, lines = front[0], setting.data.line
    solutions = {"solution": np.arange(1, len(front) + 1)}
    designs = xr.DataArray(np.stack([member.design for member in front]), coords=solutions | {"line": lines})
    modules, opened = designs.clip(min=0).astype("int32"), (designs == OPEN).astype("int8")
    variables = {
        **cost_variables(best.cost, bound, *((without.cost, without.bound) if without else (np.nan, np.nan))),
        "device_cost": setting.device_cost(best.design),
        **dict(zip(CRITERIA[1:], best.criteria[1:], strict=True)),
        "modules": modules.isel(solution=0, drop=True),
        "switched_off": opened.isel(solution=0, drop=True),
        "front": xr.DataArray(
            [member.criteria for member in front], coords=solutions | {"criterion": np.array(CRITERIA, dtype=object)}
        ),
        "front_modules": modules,
        "front_switched_off": opened,
        **dispatch_variables(model, best.solution),
    }
    assert model.wiring.flows
    variables["flow_without_devices"] = (
        model.wiring.flows.flows(without.solution) if without else model.series(np.nan, "line")
    )
    counts = modules.isel(solution=0, drop=True)
    if counts.any():
        equipped = {"line": lines[counts > 0]}
        most = setting.limits.change(counts).sel(equipped)
        inserted = (best.solution.value(model["raising"]) - best.solution.value(model["lowering"])).sel(equipped)
        change = reactance_change(inserted, best.solution.value(model["flow"]).sel(equipped), most, most)
        variables["reactance_change"] = change.reindex(line=lines, fill_value=0.0)
        variables |= {
            f"reactance_change_{end}": sign * most.reindex(line=lines) for end, sign in (("min", -1), ("max", 1))
        }
    return xr.Dataset(variables)
