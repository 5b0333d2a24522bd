"""The limits of the lines whose flow is a variable. A constant rating is a bound of that variable, and needs no row."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr
from linopy.constraints import ConstraintBase

from gridopt.model.algebra import Expression, lines_of, on_lines, sum_on_lines
from gridopt.model.grid_model import GridModel
from gridopt.network import quantities
from gridopt.solver.solution import Solution


class LineLimits:
    """|flow| ≤ rating + increase, and v_ang_min ≤ θ0 − θ1 ≤ v_ang_max."""

    def __init__(self, model: GridModel) -> None:
        self._model = model
        lines = model.data.indexes["line"][model.wiring.tracked]
        self._rating_rows = _add_ratings(model, lines[covered(lines, model.wiring.rating_increases)])
        self._angle_rows = _add_angle_limits(model, model.wiring.tracked)

    def rating_duals(self, solution: Solution) -> xr.DataArray:
        """The rise of the objective per MW of rating, over (scenario, time, line); 0 on the other lines."""
        assert solution.reduced_costs is not None
        model, tracked = self._model, self._model.wiring.tracked
        duals = model.labelled(np.zeros(model.wiring.flow_labels.shape), "line")
        duals.values[..., tracked] = -np.abs(solution.reduced_costs[model.wiring.flow_labels[..., tracked]])
        for rows in self._rating_rows:
            duals = duals + solution.dual(rows).reindex(line=model.data.line, fill_value=0.0)
        return duals

    def angle_duals(self, solution: Solution) -> xr.DataArray:
        """The rise of the objective per MW inserted, through the line's own angle limit; 0 on the other lines."""
        duals = self._model.series(0.0, "line")
        for sign, rows in self._angle_rows.items():
            duals = duals + sign * solution.dual(rows).reindex(line=self._model.data.line, fill_value=0.0)
        return duals


def covered(lines: pd.Index, expressions: Iterable[Expression]) -> np.ndarray:
    """Whether each of `lines` is in any of the expressions."""
    return lines.isin([line for expression in expressions for line in lines_of(expression)])


def _add_ratings(model: GridModel, lines: pd.Index) -> list[ConstraintBase]:
    if not lines.size:
        return []
    flow, rating = model.flow(lines), quantities.rating(model.data).sel(line=lines)
    increase = sum_on_lines(model.wiring.rating_increases, lines)
    return [
        model.add_constraints(flow - increase <= rating, name="rating_forward", mask=rating < np.inf),
        model.add_constraints(-flow - increase <= rating, name="rating_reverse", mask=rating < np.inf),
    ]


def _add_angle_limits(model: GridModel, positions: np.ndarray) -> dict[int, ConstraintBase]:
    """In MW: the flow that the angles drive stays within their window, wherever the rating does not see to it.

    An open line's limits lapse: its rows leave out the bypass, and make room for a flow of 0. Gives the rows by sign.
    """
    rows: dict[int, ConstraintBase] = {}
    if not quantities.has_angle_limit(model.data)[positions].any():
        return rows
    data, insertions = model.data.isel(line=positions), model.wiring.insertions
    lines = data.indexes["line"]
    has_device = xr.DataArray(covered(lines, insertions), coords={"line": lines})
    max_driven = model.max_rating.isel(line=positions).where(~has_device, np.inf)
    lower, upper = quantities.angle_window(data)
    by_angles = model.flow(lines) - sum_on_lines(insertions, lines)
    for name, sign, limit in (("v_ang_max", 1, upper), ("v_ang_min", -1, -lower)):
        may_bind = limit < max_driven
        if not may_bind.any():
            continue
        limit = limit.where(may_bind, 0)
        driven = sign * by_angles
        if "switched_off" in model:
            driven = driven + limit.clip(max=0) * on_lines(model["switched_off"], lines)
        rows[sign] = model.add_constraints(driven <= limit, name=name, mask=may_bind)
    return rows
