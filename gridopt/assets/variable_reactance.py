"""A series device that varies its line's reactance, such as a TCSC."""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field
from scipy import sparse

from gridopt.assets.device import Device, by_line
from gridopt.assets.flow_bounds import flow_bounds
from gridopt.model.grid_model import GridModel
from gridopt.model.rows import add_rows
from gridopt.network import topology
from gridopt.solver.live import Fixed
from gridopt.solver.solution import Solution
from gridopt.validated import Number

# A flow below this (MW) is zero: its direction is open, and its reactance has no effect.
ZERO_FLOW = 1e-6


class VariableReactance(Device):
    """Sets its line's reactance to x·(1 + c), with c between −`capacitive` and `inductive`, afresh in each snapshot."""

    kind: ClassVar[str] = "variable_reactance"
    stage: ClassVar[int] = 2

    capacitive: Number = Field(ge=0, lt=1, description="greatest share of the reactance that the device cancels")
    inductive: Number = Field(ge=0, description="greatest share of the reactance that the device adds")

    def most_insertion(self, data: xr.Dataset, most_flow: xr.DataArray) -> xr.DataArray:
        share = max(self.capacitive, self.inductive)
        return most_flow * share if share else xr.zeros_like(most_flow)

    @classmethod
    def install(cls, model: GridModel, devices: Sequence[Self]) -> "DirectedReactances":
        return DirectedReactances(model, by_line(model, devices, "capacitive"), by_line(model, devices, "inductive"))


def reactance_change(
    insertion: xr.DataArray, flow: xr.DataArray, capacitive: xr.DataArray, inductive: xr.DataArray
) -> xr.DataArray:
    """The setting that gives this insertion; 0 where the flow is, and any setting would do."""
    return (-insertion / flow.where(abs(flow) > ZERO_FLOW)).fillna(0).clip(-capacitive, inductive) + 0.0


class Reactances:
    """insertion = −c·flow. The rows that confine it are added apart, in either of two forms."""

    def __init__(self, model: GridModel, capacitive: xr.DataArray, inductive: xr.DataArray) -> None:
        self.capacitive, self.inductive = capacitive, inductive
        self.lines = capacitive.indexes["line"]
        self.least, self.most = flow_bounds(model, capacitive, inductive)
        self.flow = model.flow(self.lines)
        self.insertion = model.linopy.add_variables(coords=self.least.coords, name="reactance_insertion")
        model.insert(self.insertion)
        self.setting, self.control = "reactance_change", self.insertion
        self.reach = self.most.clip(min=-self.least) * capacitive.clip(min=inductive)

    @property
    def idle(self) -> Fixed:
        return {"reactance_insertion": 0.0}

    def settings(self, solution: Solution) -> xr.Dataset:
        change = reactance_change(
            solution.value(self.insertion), solution.value(self.flow), self.capacitive, self.inductive
        )
        limits = {"reactance_change_min": -self.capacitive, "reactance_change_max": self.inductive}
        return xr.Dataset({"reactance_change": change, **limits})


class DirectedReactances(Reactances):
    """The convex hull of the two cones, which is exact once `direction` (z) is whole.

    flow = f⁺ − f⁻, f⁺ ≤ F⁺·z, f⁻ ≤ F⁻·(1 − z), −ind·f⁺ − cap·f⁻ ≤ insertion ≤ cap·f⁺ + ind·f⁻.
    """

    def __init__(self, model: GridModel, capacitive: xr.DataArray, inductive: xr.DataArray) -> None:
        corridor, self._orientation = _corridors(model, capacitive.indexes["line"])
        super().__init__(model, capacitive, inductive)
        self.corridor = corridor
        corridors = self.lines[np.unique(corridor, return_index=True)[1]].rename("corridor")
        self._membership = sparse.csr_array((self._orientation, (np.arange(corridor.size), corridor)))
        self.direction = model.linopy.add_variables(
            0, 1, coords=model.snapshot_coords | {"corridor": corridors}, name="direction", integer=True
        )
        # z is the corridor's direction, or 1 less that for a line that runs against its corridor.
        turned, z = 1.0 * (self._orientation < 0), self.direction.labels.values[..., corridor]
        most_ahead, most_back = self.most.values.clip(min=0), -self.least.values.clip(max=0)
        ahead, back = (model.linopy.add_variables(0, coords=self.least.coords, name=name) for name in ("ahead", "back"))
        add_rows("flow_split", [(1, self.flow), (-1, ahead), (1, back)], "=")
        add_rows("only_ahead", [(1, ahead), (-most_ahead * self._orientation, z)], "<=", most_ahead * turned)
        add_rows("only_back", [(1, back), (most_back * self._orientation, z)], "<=", most_back * (1 - turned))
        add_rows("insertion_max", [(1, self.insertion), (-capacitive, ahead), (-inductive, back)], "<=")
        add_rows("insertion_min", [(1, self.insertion), (inductive, ahead), (capacitive, back)], ">=")

    def corridor_flows(self, solution: Solution) -> np.ndarray:
        """(scenario, time, corridor): the flow along each corridor, with round-off taken for zero."""
        flow = solution.value(self.flow).values
        along = (flow.reshape(-1, self.lines.size) @ self._membership).reshape(self.direction.shape)
        return np.where(np.abs(along) > ZERO_FLOW, along, 0.0)


def _corridors(model: GridModel, lines: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Number the groups of lines that share one direction, and give each line's sign within its group.

    Parallel lines must flip together, or both stay at zero flow. A phase shift on one of them sets it apart.
    """
    data = model.data.sel(line=lines)
    start, end = topology.line_ends(data)
    shifted = model.series(data.line_phase_shift, "line").values.any(axis=(0, 1))
    shifted |= lines.isin(
        [line for part in (*model.wiring.insertions, *model.wiring.bypasses) for line in part.indexes["line"]]
    )
    keys = np.stack([np.minimum(start, end), np.maximum(start, end), np.where(shifted, np.arange(lines.size), -1)])
    _, first, group = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    sign = np.where(start < end, 1.0, -1.0) * np.sign(data.line_x.values)
    return group, sign * sign[first][group]
