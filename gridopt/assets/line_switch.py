"""A switch that may open its line."""

from collections.abc import Callable, Sequence
from typing import ClassVar, Self

import linopy
import numpy as np
import xarray as xr

from gridopt.assets.bypass_bounds import AnglePaths, max_bypass
from gridopt.assets.bypasses import Bypasses
from gridopt.assets.device import Device, Fleet
from gridopt.assets.flow_bounds import max_abs_flow
from gridopt.assets.variable_reactance import VariableReactance
from gridopt.errors import InputError, listing
from gridopt.model.algebra import combine
from gridopt.model.grid_model import GridModel
from gridopt.model.sources import Sources
from gridopt.model.state import OPEN, AfterOutages, Installation
from gridopt.network import quantities, topology
from gridopt.network.quantities import SNAPSHOT
from gridopt.solver.solution import Solution
from gridopt.tolerances import INTEGRALITY


class LineSwitch(Device):
    """A switch that opens or closes its line afresh in each snapshot, but never splits an island.

    Parameters
    ----------
    lines : list of str, optional
        The lines that each get one device. In `device_siting`, they are its candidates.
    place : {"most_loaded", "highest_reactance"}, optional
        A rule that chooses `count` lines, instead of `lines`.
    count : int, optional
        The number of lines that the rule chooses.
    overnight_cost, lifetime, interest : float, optional
        For `device_siting`: the purchase price of one device in currency, its life in years, and the yearly rate.

    Examples
    --------
    >>> switches = gridopt.LineSwitch(lines=["33", "41"])
    """

    kind: ClassVar[str] = "line_switch"
    stage: ClassVar[int] = 1

    def _fits(self, data: xr.Dataset) -> np.ndarray:
        return np.ones(data.sizes["line"], dtype=bool)

    def _max_insertion(self, data: xr.Dataset, max_flow: xr.DataArray) -> xr.DataArray:
        if not np.isfinite(max_flow).all():
            return xr.full_like(max_flow, np.inf)
        return max_bypass(data, max_flow, 1, data.indexes["line"].isin(self.lines)).fillna(0)

    @classmethod
    def install(cls, model: GridModel, devices: Sequence[Self], fleet: Fleet) -> "Switches":
        data = model.data
        may_open = data.indexes["line"].isin([line for device in devices for line in device.lines])
        lower, upper = quantities.angle_window(data)
        if (needs_flow := may_open & ((lower > 0) | (upper < 0)).any(SNAPSHOT).values).any():
            raise InputError(
                f"The angle limits of line {listing(data.line.values[needs_flow])} rule out a flow of 0, "
                "so it takes no switch. Widen them."
            )
        reactances = [device for device in fleet.devices if isinstance(device, VariableReactance)]
        max_flow = max_abs_flow(model, max((device.capacitive for device in reactances), default=0.0))
        max_inductive = max((device.inductive for device in reactances), default=0.0)
        max_driven = max_flow * (1 + max_inductive) + _max_inserted(model)
        max_open = int(may_open.sum()) if fleet.max_count is None else min(fleet.max_count, int(may_open.sum()))
        big_m = max_bypass(data, max_driven, max_open, may_open)
        return HourlySwitches(model, max_flow, big_m[may_open], max_inductive)


def _max_inserted(model: GridModel) -> xr.DataArray:
    """The most MW that the devices in the model insert, over (scenario, time, line)."""
    insertions = Sources(model).insertions
    total = np.zeros((model.data.sizes["line"], model.weight.size))
    np.add.at(total, insertions.site, np.abs(insertions.extremes(model)).max(axis=0).T)
    return model.labelled(total.T, "line")


def add_bypass(
    model: GridModel, may_open: xr.DataArray, limit: xr.DataArray
) -> tuple[linopy.Variable, linopy.Variable]:
    """`switched_off`, over the dimensions of `may_open`; and `bypass`, which takes up what the angles would drive."""
    switched_off = model.linopy.add_variables(0, may_open, name="switched_off", integer=True)
    bypass = model.add_setting(-limit, limit, name="bypass")
    model.flow(limit.line)
    model.wiring.bypasses.append(1 * bypass)
    return switched_off, bypass


class Switches(Installation):
    """|flow| ≤ max_flow·(1 − off), |bypass| ≤ M·off. A set that splits an island is cut off when it turns up."""

    def __init__(self, model: GridModel, max_flow: xr.DataArray, big_m: xr.DataArray, *, per_snapshot: bool) -> None:
        """A line whose `big_m` is NaN stays closed. Unless it is `per_snapshot`, one choice holds for all snapshots."""
        self.state = self._model = model
        self._splits = topology.splits(model.data)
        self._positions = model.data.indexes["line"].get_indexer(big_m.indexes["line"])
        self.max_abs, big_m = 1.0 * big_m.notnull(), big_m.fillna(0)
        may_open = model.series(self.max_abs, "line") if per_snapshot else self.max_abs
        off, bypass = add_bypass(model, may_open, big_m)
        flow = model.flow(big_m.line)
        for side, sign in (("forward", 1), ("reverse", -1)):
            model.add_constraints(sign * flow <= max_flow * (1 - off), name=f"closed_{side}")
            model.add_constraints(sign * bypass <= big_m * off, name=f"open_{side}")
        self.control, self._bypass = off, bypass
        model.wiring.lazy.append(self)

    def settings(self, control: xr.DataArray, flow: xr.DataArray) -> dict[str, xr.DataArray]:
        return {"switched_off": control.round()}

    def ranges(self) -> dict[str, xr.DataArray]:
        return {"switched_off_min": 0 * self.max_abs, "switched_off_max": self.max_abs}

    def opened(self, solution: Solution) -> np.ndarray:
        return solution.value(self.control).values > 1 - INTEGRALITY

    def add_violated(self, solution: Solution, cost_tolerance: float, anticipate: bool) -> int:
        """Σ off ≤ |cut| − 1 in every snapshot, for each cut that the solution opens."""
        cuts = 0
        for chosen in np.unique(self.opened(solution).reshape(-1, self.lines.size), axis=0):
            opened = np.zeros(self._model.data.sizes["line"], dtype=bool)
            opened[self._positions] = chosen
            if chosen.sum() > 1 and self._splits(opened):
                cut = _smallest_cut(opened, self._splits)[self._positions]
                self._model.add_constraints(self.control.isel(line=cut).sum("line") <= cut.sum() - 1, name="connected")
                cuts += 1
        return cuts

    def missing_cost(self, solution: Solution) -> float:
        return 0.0

    def add_connectivity(self) -> None:
        """All those cuts at once: each bus must get one unit of a commodity from its island's reference bus."""
        model, data = self._model, self._model.data
        island = topology.islands(data)
        demand = np.ones(island.size)
        demand[topology.references(island)] -= np.bincount(island)
        capacity = xr.full_like(data.line_x, island.size)
        commodity = model.add_setting(-capacity, capacity, name="commodity")
        outflow = combine(topology.incidence(data), commodity, "line", data.indexes["bus"])
        model.add_constraints(-outflow == xr.DataArray(demand, coords=[data.bus]), name="commodity_balance")
        for side, sign in (("forward", 1), ("reverse", -1)):
            carried = sign * commodity.sel(line=self.lines)
            model.add_constraints(carried <= island.size * (1 - self.control), name=f"commodity_{side}")


class HourlySwitches(Switches):
    """Those that are set afresh in each snapshot. They stay as they are through every outage."""

    follows_flows = True

    def __init__(self, model: GridModel, max_flow: xr.DataArray, big_m: xr.DataArray, max_inductive: float) -> None:
        """`max_flow` is over all lines."""
        self._max_flow, self._max_inductive = max_flow, max_inductive
        self._max_inserted = _max_inserted(model)
        self._big_m_after: xr.DataArray | None = None
        super().__init__(model, max_flow.sel(line=big_m.line), big_m, per_snapshot=True)

    @property
    def inserted(self) -> linopy.Variable:
        return self._bypass

    def after_outages(self, state: AfterOutages, rating: xr.DataArray) -> Bypasses:
        max_flow = rating.where(rating < np.inf, self._max_flow)
        if self._big_m_after is None:
            max_driven = max_flow * (1 + self._max_inductive) + self._max_inserted
            paths = AnglePaths(self._model.data, max_driven, exists=~self._model.data.line.isin(self.lines).values)
            bounds = [paths.max_bypass(line, state.lost_lines) for line in self._positions]
            self._big_m_after = self.max_abs.copy(data=bounds)
        closed, big_m = state.at(1 - self.control), self._big_m_after
        return Bypasses(state, closed, state.at(max_flow.sel(line=self.lines)), big_m, big_m)

    def reactance_change(self, solution: Solution, flow: np.ndarray) -> np.ndarray:
        return OPEN * self.opened(solution).reshape(flow.shape)

    def settings(self, control: xr.DataArray, flow: xr.DataArray) -> dict[str, xr.DataArray]:
        return super().settings(control, flow) if "time" in control.dims else {}


def _smallest_cut(opened: np.ndarray, splits: Callable[[np.ndarray], bool]) -> np.ndarray:
    """As few of the `opened` lines as still split the grid: the fewer a cut names, the more sets it rules out."""
    cut = opened.copy()
    for line in np.flatnonzero(cut):
        cut[line] = False
        cut[line] = not splits(cut)
    return cut
