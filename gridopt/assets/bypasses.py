"""Lines that may be absent: a circuit that is not built, or a line whose switch is open."""

import linopy
import numpy as np
import xarray as xr

from gridopt.model.state import OPEN, AfterOutages, Installation, State
from gridopt.solver.solution import Solution
from gridopt.tolerances import INTEGRALITY


class Bypasses(Installation):
    """|flow| ≤ rating·closed and |bypass| ≤ M·(1 − closed). The bypass cancels what the angles would drive."""

    follows_flows = True

    def __init__(
        self,
        state: State,
        closed: linopy.LinearExpression,
        rating: xr.DataArray,
        big_m: xr.DataArray,
        big_m_after: xr.DataArray,
    ) -> None:
        self.state, self.max_abs = state, big_m
        self._closed, self._big_m_after = closed, big_m_after
        self.control = state.add_setting(-big_m, big_m, name="line_bypass")
        state.insert(self.control)
        flow = state.add_setting(-rating, rating, name="closed_flow")
        state.define_flow(1 * flow, name="closed_flow_definition")
        for side, sign in (("forward", 1), ("reverse", -1)):
            state.add_constraints(sign * flow <= rating * closed, name=f"closed_{side}")
            state.add_constraints(sign * self.control <= big_m * (1 - closed), name=f"open_{side}")

    def after_outages(self, state: AfterOutages, rating: xr.DataArray) -> "Bypasses":
        rating = state.at(rating.sel(line=self.lines))
        return Bypasses(state, self._closed, rating, self._big_m_after, self._big_m_after)

    def reactance_change(self, solution: Solution, flow: np.ndarray) -> np.ndarray:
        return np.broadcast_to(OPEN * (solution.value(self._closed).values < INTEGRALITY), flow.shape)

    def settings(self, control: xr.DataArray, flow: xr.DataArray) -> dict[str, xr.DataArray]:
        return {}

    def ranges(self) -> dict[str, xr.DataArray]:
        return {}
