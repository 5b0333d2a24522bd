"""Kirchhoff's laws by bus angles, with every line limit from the start."""

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from gridopt.model.algebra import combine, pick, sum_all_by, sum_on_lines
from gridopt.model.grid_model import GridModel
from gridopt.model.line_limits import LineLimits
from gridopt.network import quantities, topology
from gridopt.solver.solution import Solution


class AngleFlows:
    """Σ injections − Σ outflows = demand at each bus; flow = b·(θ0 − θ1 − shift) + insertions on each line."""

    def __init__(self, model: GridModel) -> None:
        self._model = model
        data, wiring = model.data, model.wiring
        buses, lines = data.indexes["bus"], data.indexes["line"]
        self._island = topology.islands(data)
        max_angle = model.series(np.inf, "bus").copy()
        max_angle[..., topology.references(self._island)] = 0
        self._angle = model.linopy.add_variables(-max_angle, max_angle, name="angle")

        supply = sum_all_by([(injection.power, injection.bus) for injection in wiring.injections], buses)
        self._definition = None
        if lines.size:
            flow = model.flow(lines)
            inserted = sum_on_lines([*wiring.insertions, *wiring.bypasses], lines)
            self._definition = model.add_constraints(flow == self.driven(lines) + inserted, name="flow_definition")
            supply = supply - combine(topology.incidence(data), flow, "line", buses)
        self._limits = LineLimits(model)
        self._balance = model.add_constraints(supply == quantities.demand(data), name="balance")
        wiring.flows = self

    def driven(self, lines: pd.Index) -> linopy.LinearExpression:
        """b·(θ0 − θ1 − shift): the flow that the bus angles alone would drive."""
        data = self._model.data[["line_bus0", "line_bus1", "line_x", "line_tap_ratio", "line_phase_shift"]]
        data = data if lines.equals(data.indexes["line"]) else data.sel(line=lines)
        difference = pick(self._angle, data.line_bus0, "bus") - pick(self._angle, data.line_bus1, "bus")
        return quantities.susceptance(data) * difference - quantities.flow_of_angle(data, data.line_phase_shift)

    def flows(self, solution: Solution) -> xr.DataArray:
        assert solution.primal is not None
        return self._model.labelled(solution.primal[self._model.wiring.flow_labels], "line")

    def load_duals(self, solution: Solution) -> xr.DataArray:
        """NaN in an island that nothing feeds."""
        data = self._model.data
        fed = np.concatenate([topology.bus_positions(data, each.bus) for each in self._model.wiring.injections])
        is_supplied = xr.DataArray(np.isin(self._island, self._island[fed]), dims="bus")
        return solution.dual(self._balance).where(is_supplied)

    def insertion_duals(self, solution: Solution) -> xr.DataArray:
        return self._model.series(0.0, "line") if self._definition is None else solution.dual(self._definition)

    def limit_duals(self, solution: Solution) -> xr.DataArray:
        return self._limits.rating_duals(solution)

    def angle_duals(self, solution: Solution) -> xr.DataArray:
        return self._limits.angle_duals(solution)

    def binding_limits(self, solution: Solution) -> np.ndarray:
        return np.zeros((0, 3), dtype=int)

    def expect_limits(self, snapshots: np.ndarray, lines: np.ndarray, signs: np.ndarray) -> None:
        """Every limit is in the model already."""
