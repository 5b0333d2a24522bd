"""Kirchhoff's laws by bus angles, with every line limit from the start."""

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from gridopt.model.algebra import Term, combine, times
from gridopt.model.grid_model import GridModel
from gridopt.model.rows import add_matrix_rows, add_rows
from gridopt.model.sources import Terms, flat
from gridopt.network import quantities, topology
from gridopt.solver.solution import Solution


class AngleFlows:
    """Σ injections − Σ outflows = demand at each bus; flow = b·(θ0 − θ1 − shift) + insertions on each line."""

    def __init__(self, model: GridModel) -> None:
        self._model, data = model, model.data
        buses, lines = data.indexes["bus"], data.indexes["line"]
        self._island = topology.islands(data)
        free = model.series(np.inf, "bus").copy()
        free[..., topology.references(self._island)] = 0
        self._angle = model.linopy.add_variables(-free, free, name="angle")
        parts = [(part.power, part.dim, topology.bus_positions(data, part.bus)) for part in model.wiring.injections]
        if lines.size:
            flow = model.flow(lines)
            start, end = topology.line_ends(data)
            parts += [(times(-1, flow), "line", start), (flow, "line", end)]
            driving = [
                self.driven(lines),
                *inserted_on(lines, [*model.wiring.insertions, *model.wiring.bypasses]),
            ]
            add_rows(model.fresh_name("flow_definition"), [(1, flow), *((-1, part) for part in driving)], "=")
            add_angle_limits(model, np.arange(lines.size))
        demand = flat(quantities.demand(data))
        matrix, coords = Terms.of(parts, len(demand)).summed(buses.size), model.snapshot_coords | {"bus": buses}
        self._balance = add_matrix_rows(
            model.linopy, model.fresh_name("balance"), matrix, "=", demand.ravel(), coords=coords
        )
        model.wiring.flows = self

    def driven(self, lines: pd.Index) -> linopy.LinearExpression:
        """b·(θ0 − θ1 − shift): the flow that the bus angles alone would drive."""
        data = self._model.data.sel(line=lines)
        matrix = sparse.diags_array(quantities.susceptance(data).values) @ topology.incidence(data).T
        shift = self._model.series(quantities.flow_of_angle(data, data.line_phase_shift), "line")
        return combine(matrix, self._angle, "bus", data.indexes["line"]) - shift

    def flows(self, solution: Solution) -> xr.DataArray:
        assert solution.primal is not None
        return self._model.series(0.0, "line").copy(data=solution.primal[self._model.wiring.flow_labels])

    def marginal_costs(self, solution: Solution) -> xr.DataArray:
        data = self._model.data
        fed = np.concatenate([topology.bus_positions(data, part.bus) for part in self._model.wiring.injections])
        return solution.dual(self._balance).where(xr.DataArray(np.isin(self._island, self._island[fed]), dims="bus"))


def inserted_on(lines: pd.Index, parts: list[linopy.LinearExpression]) -> list[linopy.LinearExpression]:
    """Each of the insertions `parts`, spread over `lines`."""
    spread = []
    for part in parts:
        rows = lines.get_indexer(part.indexes["line"])
        columns = np.flatnonzero(rows >= 0)
        matrix = sparse.coo_array((np.ones(columns.size), (rows[columns], columns)), shape=(lines.size, rows.size))
        spread.append(combine(matrix, part, "line", lines))
    return spread


def add_angle_limits(model: GridModel, positions: np.ndarray) -> None:
    """v_ang_min ≤ θ0 − θ1 ≤ v_ang_max on the lines at `positions`, wherever the rating does not see to it.

    An open line's limits lapse: its rows leave out the bypass, and make room for a flow of 0.
    """
    if np.isinf([model.data[f"line_v_ang_{end}"].values[positions] for end in ("min", "max")]).all():
        return
    data = model.data.isel(line=positions)
    lines, rating = data.indexes["line"], quantities.rating(data)
    with_device = [line for part in model.wiring.insertions for line in part.indexes["line"]]
    reach = rating.where(xr.DataArray(~lines.isin(with_device), dims="line"), np.inf)
    least, most = quantities.angle_window(data)
    for name, sign, limit in (("v_ang_max", 1, most), ("v_ang_min", -1, -least)):
        if (matters := limit < reach).any():
            driven: list[Term] = [(sign, model.flow(lines))]
            driven += [(-sign, part) for part in inserted_on(lines, model.wiring.insertions)]
            if (off := model.wiring.switched_off) is not None:
                driven.append((limit.where(matters, 0).clip(max=0), off.sel(line=lines)))
            add_rows(model.fresh_name(name), driven, "<=", limit.where(matters, 0), matters)
