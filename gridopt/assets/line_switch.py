"""A switch that may open its line."""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.algorithms.row_generation import INTEGRALITY
from gridopt.assets.device import Device
from gridopt.assets.flow_bounds import flow_reach
from gridopt.assets.switching import least_cut, most_bypass
from gridopt.errors import InputError, listing
from gridopt.model.algebra import from_terms, weighted_sum
from gridopt.model.grid_model import GridModel
from gridopt.model.sources import Sources, flat
from gridopt.network import quantities, topology
from gridopt.solver.live import Fixed
from gridopt.solver.solution import Solution


class LineSwitch(Device):
    """Opens or closes its line afresh in each snapshot, but never splits an island."""

    kind: ClassVar[str] = "line_switch"
    stage: ClassVar[int] = 1

    def _fits(self, data: xr.Dataset) -> np.ndarray:
        return np.ones(data.sizes["line"], dtype=bool)

    def most_insertion(self, data: xr.Dataset, most_flow: xr.DataArray) -> xr.DataArray:
        may_open = data.indexes["line"].isin(self.lines)
        if not np.isfinite(most_flow).all():
            return xr.full_like(most_flow, np.inf)
        return most_bypass(data, most_flow, 1, may_open).fillna(0)

    @classmethod
    def install(cls, model: GridModel, devices: Sequence[Self]) -> "LineSwitches":
        return LineSwitches(
            model, model.data.indexes["line"].isin([line for device in devices for line in device.lines])
        )


class LineSwitches:
    """|flow| ≤ reach·(1 − off), |bypass| ≤ M·off. A set that splits an island is cut off when it turns up."""

    def __init__(self, model: GridModel, may_open: np.ndarray) -> None:
        self._model, self._may_open, data, wiring = model, may_open, model.data, model.wiring
        least, most = quantities.angle_window(data)
        if (odd := may_open & ((least > 0) | (most < 0)).any(quantities.SNAPSHOT).values).any():
            raise InputError(
                f"The angle limits of line {listing(data.line.values[odd])} rule out a flow of 0, "
                "so it takes no switch. Widen them."
            )
        reach, insertions = flow_reach(model, wiring.most_capacitive), Sources(model).insertions
        inserted = np.zeros(flat(reach).shape[::-1])
        np.add.at(inserted, insertions.site, np.abs(insertions.extremes(model)).max(axis=0).T)
        driven = reach * (1 + wiring.most_inductive) + inserted.T.reshape(reach.shape)
        big_m = most_bypass(data, driven, min(wiring.most_open, int(may_open.sum())), may_open)[may_open]
        self.reach, reach = model.series(1.0 * big_m.notnull(), "line"), reach[..., may_open]
        self.control = model.linopy.add_variables(0, self.reach, name="switched_off", integer=True)
        limit = model.series(big_m.fillna(0), "line")
        bypass = model.linopy.add_variables(-limit, limit, name="bypass")
        coords = model.snapshot_coords | {"line": big_m.indexes["line"]}
        model.flow(coords["line"])
        wiring.bypasses.append(bypass.to_linexpr())
        for side, sign in (("ahead", 1), ("back", -1)):
            closed = weighted_sum(coords, (reach, self.control), (sign, wiring.flow_labels[..., may_open]))
            model.linopy.add_constraints(closed <= reach, name=f"closed_{side}")
            model.linopy.add_constraints(
                weighted_sum(coords, (sign, bypass), (-limit, self.control)) <= 0, name=f"open_{side}"
            )
        self._splits = topology.splits(data)
        wiring.lazy.append(self)

    @property
    def idle(self) -> Fixed:
        return {"switched_off": 0.0}

    def settings(self, solution: Solution) -> xr.Dataset:
        most = self.reach.max(quantities.SNAPSHOT)
        return xr.Dataset(
            {
                "switched_off": solution.value(self.control).round(),
                "switched_off_min": 0 * most,
                "switched_off_max": most,
            }
        )

    def add_violated(self, solution: Solution, cost_tolerance: float, anticipate: bool) -> int:
        labels, cuts = flat(self.control.labels), 0
        for chosen in np.unique(flat(solution.value(self.control)) > 1 - INTEGRALITY, axis=0):
            opened = np.zeros(self._may_open.size, dtype=bool)
            opened[self._may_open] = chosen
            if chosen.sum() > 1 and self._splits(opened):
                cut, name = least_cut(opened, self._splits)[self._may_open], self._model.fresh_name("connected")
                together = from_terms(
                    self._model.linopy, np.ones(1), labels[:, cut], {name: pd.RangeIndex(len(labels), name=name)}
                )
                self._model.linopy.add_constraints(together <= cut.sum() - 1, name=name)
                cuts += 1
        return cuts

    def missing_cost(self, solution: Solution) -> float:
        return 0.0
