"""What the block of an asset needs from a model, and what it leaves there.

A state is the grid either intact or after its outages. A block is written once, against `State`, and runs in both.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constraints import ConstraintBase

from gridopt.model.algebra import Expression
from gridopt.model.raw.terms import Coords
from gridopt.solver.solution import Solution


class State(Protocol):
    """Its dimensions are (scenario, time) when intact, and (scenario, time, outage) after the outages."""

    @property
    def coords(self) -> Coords: ...

    def add_setting(
        self, lower: xr.DataArray, upper: xr.DataArray, *, name: str, integer: bool = False
    ) -> linopy.Variable:
        """A variable over the state's dimensions, and then the last dimension of `upper`."""

    def add_constraints(self, constraint: ConstraintBase, *, name: str) -> object: ...

    def insert(self, power: Expression) -> None:
        """Let devices push `power` (MW) through their lines: flow = b·(θ0 − θ1 − shift) + power."""

    def define_flow(self, flow: linopy.LinearExpression, *, name: str) -> None:
        """Make `flow` equal to the flow on its lines in this state."""


class Installation(ABC):
    """All devices of one kind, as they stand in one state. They insert `megawatts`·`control`."""

    # Whether holding the control through an outage holds the device's setting too. If not, it idles until it acts.
    holds_through_outages: ClassVar[bool] = True
    # Whether the control follows the flows by itself, so that it moves after an outage even if no device may.
    follows_flows: ClassVar[bool] = False

    state: State
    control: linopy.Variable  # over the state's dimensions and `line`; 0 where a device is idle
    max_abs: xr.DataArray  # a bound on |control|
    megawatts: xr.DataArray | float = 1.0

    @property
    def lines(self) -> pd.Index:
        return self.control.indexes["line"]

    def add_capacity(self, capacity: Expression) -> None:
        """|control| ≤ max_abs·capacity. The capacity is 1 on a line that has the device, and 0 on one that has not."""
        self.state.add_constraints(self.control <= self.max_abs * capacity, name="capacity_upper")
        self.state.add_constraints(self.control >= -self.max_abs * capacity, name="capacity_lower")

    def after_outages(self, state: State, rating: xr.DataArray) -> "Installation":
        """The same devices in `state`, where no flow exceeds `rating`. They may take new settings there."""
        raise NotImplementedError(f"{type(self).__name__} cannot act after an outage.")

    @abstractmethod
    def settings(self, control: xr.DataArray, flow: xr.DataArray) -> dict[str, xr.DataArray]:
        """The result variables that follow from values of the control and of the lines' flows."""

    @abstractmethod
    def ranges(self) -> dict[str, xr.DataArray]:
        """The `_min` and `_max` of each setting, by line."""

    def directions(self, solution: Solution, flow: np.ndarray) -> dict[str, np.ndarray]:
        """By name, the values of its integer variables that agree with the lines' flows."""
        return {}
