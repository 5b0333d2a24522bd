"""What the block of an asset needs from a model, and what it leaves there.

A state is the grid either intact or after its outages. A block is written once, against `State`, and runs in both.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol, TypeVar

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constraints import ConstraintBase

from gridopt.model.algebra import Expression
from gridopt.model.raw.terms import Coords
from gridopt.solver.solution import Solution

# An open line acts like one whose reactance has grown by this share.
OPEN = 1e12

Selected = TypeVar("Selected", xr.DataArray, linopy.LinearExpression)


class State(Protocol):
    """Its dimensions are (scenario, time) when intact. After outages it has one, `case`: a snapshot with an outage."""

    @property
    def coords(self) -> Coords: ...

    def add_setting(
        self, lower: xr.DataArray, upper: xr.DataArray, *, name: str, integer: bool = False
    ) -> linopy.Variable:
        """A variable over the state's dimensions, and then the last dimension of `upper`."""

    def add_constraints(
        self, constraint: ConstraintBase, *, name: str, mask: xr.DataArray | None = None
    ) -> ConstraintBase: ...

    def insert(self, power: Expression) -> None:
        """Let devices push `power` (MW) through their lines: flow = b·(θ0 − θ1 − shift) + power."""

    def define_flow(self, flow: linopy.LinearExpression, *, name: str) -> None:
        """Make `flow` equal to the flow on its lines in this state."""


class AfterOutages(State, Protocol):
    lost_lines: Sequence[np.ndarray]  # the positions of those of every outage of the study

    def at(self, intact: Selected) -> Selected:
        """Something over (scenario, time), in the snapshot of each case."""


@dataclass(frozen=True)
class Room:
    """How far devices can move from where they stand, over (snapshot, line)."""

    down: np.ndarray
    up: np.ndarray
    step: np.ndarray | float = 0.0  # they move by whole multiples of this, unless it is 0


class Installation(ABC):
    """All devices of one kind, as they stand in one state. They insert `megawatts`·`inserted`."""

    # Whether the insertion follows the flows by itself, so that it changes after an outage even if no device may move.
    follows_flows = False
    # Whether its setting is a share of the reactance. If not, it is in proportion to the insertion.
    sets_reactance: ClassVar[bool] = False
    decision_name: ClassVar[str] = ""  # of the integer that each device has after an outage, if any

    state: State
    control: linopy.Variable  # over the state's dimensions and `line`; 0 where a device is idle
    decision: linopy.Variable
    max_abs: xr.DataArray  # a bound on |control|
    megawatts: xr.DataArray | float = 1.0

    @property
    def inserted(self) -> linopy.Variable:
        return self.control

    @property
    def idle_variables(self) -> list[linopy.Variable]:
        """Those that are 0 where a device is idle."""
        return [self.control]

    @property
    def lines(self) -> pd.Index:
        return self.control.indexes["line"]

    def add_capacity(self, capacity: Expression) -> None:
        """|control| ≤ max_abs·capacity. The capacity is 1 on a line that has the device, and 0 on one that has not."""
        self.state.add_constraints(self.control <= self.max_abs * capacity, name="capacity_upper")
        self.state.add_constraints(self.control >= -self.max_abs * capacity, name="capacity_lower")

    def after_outages(self, state: AfterOutages, rating: xr.DataArray) -> "Installation":
        """The same devices in `state`. No flow there exceeds `rating`, which is over (scenario, time, line)."""
        raise NotImplementedError(f"{type(self).__name__} cannot act after an outage.")

    @abstractmethod
    def settings(self, control: xr.DataArray, flow: xr.DataArray) -> dict[str, xr.DataArray]:
        """The result variables that follow from values of the control and of the lines' flows."""

    @abstractmethod
    def ranges(self) -> dict[str, xr.DataArray]:
        """The `_min` and `_max` of each setting, by line."""

    def reactance_change(self, solution: Solution, flow: np.ndarray) -> np.ndarray:
        """Over (snapshot, line): the share that it adds to the reactance, given the flows on its lines."""
        return np.zeros(flow.shape)

    def room(self, solution: Solution, flow: np.ndarray) -> Room | None:
        """In shares of the reactance if it sets that, and otherwise in MW. None if it cannot move after an outage."""
        return None

    def decisions(self, control: np.ndarray, flow: np.ndarray) -> np.ndarray:
        """Over (case, line): the integers that agree with these values."""
        raise NotImplementedError

    def room_within_bounds(self, solution: Solution, step: xr.DataArray | float = 0.0) -> Room:
        """That of a control that may take any value up to ±`max_abs`."""
        inserted = solution.value(self.control) * self.megawatts
        most = abs(self.max_abs * self.megawatts)
        down, up = ((sign * inserted + most).values.reshape(-1, self.lines.size) for sign in (1, -1))
        return Room(down, up, np.abs(np.asarray(step * self.megawatts)))
