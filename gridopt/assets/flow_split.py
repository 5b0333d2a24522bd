"""A flow as the difference of its forward and reverse parts. A variable reactance acts in proportion to their sum."""

from dataclasses import dataclass

import xarray as xr

from gridopt.model.algebra import Expression
from gridopt.model.state import State


@dataclass(frozen=True)
class FlowRange:
    """Valid bounds on flows, in MW over (scenario, time, line)."""

    lower: xr.DataArray
    upper: xr.DataArray

    @property
    def max_forward(self) -> xr.DataArray:
        return self.upper.clip(min=0)

    @property
    def max_reverse(self) -> xr.DataArray:
        return (-self.lower).clip(min=0)

    @property
    def max_abs(self) -> xr.DataArray:
        return self.upper.clip(min=-self.lower)

    @property
    def min_abs(self) -> xr.DataArray:
        return self.lower.clip(min=-self.upper).clip(min=0)


class FlowSplit:
    """flow = forward − reverse, where neither part is negative."""

    def __init__(self, state: State, flows: FlowRange) -> None:
        self._state = state
        self._max_forward, self._max_reverse = flows.max_forward, flows.max_reverse
        self.forward = state.add_setting(flows.lower.clip(min=0), self._max_forward, name="flow_forward")
        self.reverse = state.add_setting((-flows.upper).clip(min=0), self._max_reverse, name="flow_reverse")
        state.define_flow(self.forward - self.reverse, name="flow_split")

    def add_directions(self, runs_forward: Expression, exempt: Expression | float = 0.0) -> None:
        """forward ≤ F⁺·z and reverse ≤ F⁻·(1 − z), so that forward + reverse is |flow| once z is 0 or 1.

        A line that is `exempt` may have both parts.
        """
        self._state.add_constraints(self.forward <= self._max_forward * (runs_forward + exempt), name="only_forward")
        self._state.add_constraints(self.reverse <= self._max_reverse * (1 - runs_forward), name="only_reverse")
