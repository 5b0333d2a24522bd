"""A series device that varies its line's reactance, such as a TCSC."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field
from scipy import sparse

from gridopt.algorithms.lockstep import Relaxed
from gridopt.assets.device import Device, Fleet, by_line
from gridopt.assets.flow_bounds import flow_bounds
from gridopt.assets.flow_split import FlowRange, FlowSplit
from gridopt.errors import InputError, listing
from gridopt.model.algebra import Expression, combine, lines_of
from gridopt.model.grid_model import GridModel
from gridopt.model.line_limits import covered
from gridopt.model.state import AfterOutages, Installation, Room, State
from gridopt.network import topology
from gridopt.network.quantities import SNAPSHOT, by_snapshot
from gridopt.solver.solution import Solution
from gridopt.tolerances import ZERO_FLOW
from gridopt.validated import Number


class VariableReactance(Device):
    """A device that sets its line's reactance to x·(1 + c), afresh in each snapshot. A TCSC is one.

    Parameters
    ----------
    capacitive : float
        The greatest share of the reactance that it cancels, from 0 to below 1. So c ≥ −capacitive.
    inductive : float
        The greatest share of the reactance that it adds. So c ≤ inductive.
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
    >>> tcsc = gridopt.VariableReactance(lines=["33", "41"], capacitive=0.5, inductive=0.5)
    """

    kind: ClassVar[str] = "variable_reactance"
    _fixed_settings: ClassVar[tuple[str, ...]] = ("reactance_change",)
    stage: ClassVar[int] = 2

    capacitive: Number = Field(ge=0, lt=1, description="greatest share of the reactance that the device cancels")
    inductive: Number = Field(ge=0, description="greatest share of the reactance that the device adds")

    def _max_insertion(self, data: xr.Dataset, max_flow: xr.DataArray) -> xr.DataArray:
        share = max(self.capacitive, self.inductive)
        return max_flow * share if share else xr.zeros_like(max_flow)

    @classmethod
    def install(cls, model: GridModel, devices: Sequence[Self], fleet: Fleet) -> "Reactances":
        capacitive, inductive = by_line(model, devices, "capacitive"), by_line(model, devices, "inductive")
        if fleet.held_reactances is not None:
            return HeldReactances(model, capacitive, inductive, fleet.held_reactances.sel(line=capacitive.line))
        corridors = Corridors.of_parallel_lines(model, capacitive.indexes["line"])
        return DirectedReactances(model, capacitive, inductive, flow_bounds(model, capacitive, inductive), corridors)


def reactance_change(
    insertion: xr.DataArray, flow: xr.DataArray, capacitive: xr.DataArray, inductive: xr.DataArray
) -> xr.DataArray:
    """The setting that gives this insertion. It is 0 where the flow is, and any setting would do."""
    return xr.apply_ufunc(_setting_of, insertion, flow, capacitive, inductive, join="inner", keep_attrs=False)


def _setting_of(insertion: np.ndarray, flow: np.ndarray, capacitive: np.ndarray, inductive: np.ndarray) -> np.ndarray:
    change = -insertion / np.where(np.abs(flow) > ZERO_FLOW, flow, np.nan)
    return np.nan_to_num(change).clip(-capacitive, inductive) + 0.0


@dataclass(frozen=True)
class Corridors:
    """Groups of lines that share one direction. Each bears the name of its first line."""

    names: pd.Index
    of_line: np.ndarray  # the position of each line's corridor
    orientation: np.ndarray  # +1 for a line that runs along its corridor, and −1 for one that runs against it

    @classmethod
    def of_single_lines(cls, lines: pd.Index) -> Self:
        return cls(lines.rename("corridor"), np.arange(lines.size), np.ones(lines.size))

    @classmethod
    def of_parallel_lines(cls, model: GridModel, lines: pd.Index) -> Self:
        """Parallel lines must flip together, or both stay at zero flow. A phase shift on one of them sets it apart."""
        data = model.data.sel(line=lines)
        start, end = topology.line_ends(data)
        is_shifted = model.series(data.line_phase_shift, "line").values.any(axis=(0, 1))
        is_shifted |= covered(lines, [*model.wiring.insertions, *model.wiring.bypasses])
        keys = [np.minimum(start, end), np.maximum(start, end), np.where(is_shifted, np.arange(lines.size), -1)]
        _, first, of_line = np.unique(keys, axis=1, return_index=True, return_inverse=True)
        sign = np.where(start < end, 1.0, -1.0) * np.sign(data.line_x.values)
        return cls(lines[first].rename("corridor"), of_line, sign * sign[first][of_line])

    @property
    def membership(self) -> sparse.csr_array:
        """(line, corridor): each line's orientation in its corridor."""
        return sparse.csr_array((self.orientation, (np.arange(self.of_line.size), self.of_line)))


class Reactances(Installation):
    """insertion = −c·flow, and that insertion is the control. A subclass or a caller adds the rows that confine it."""

    follows_flows, sets_reactance, decision_name = True, True, "direction"

    def __init__(self, state: State, capacitive: xr.DataArray, inductive: xr.DataArray, flows: FlowRange) -> None:
        self.state, self.flows = state, flows
        self.capacitive, self.inductive = capacitive, inductive
        self.max_abs = flows.max_abs * capacitive.clip(min=inductive)
        unbounded = xr.full_like(capacitive, np.inf)
        self.control = state.add_setting(-unbounded, unbounded, name="reactance_insertion")
        state.insert(self.control)

    def after_outages(self, state: AfterOutages, rating: xr.DataArray) -> "Reactances":
        """They may take new settings. If the study holds them, that is a relaxation."""
        rating = rating.sel(line=self.lines)
        if (unrated := (rating == np.inf).any(SNAPSHOT)).any():  # a rule of placement may have chosen it
            raise InputError(
                f"Line {listing(self.lines[unrated.values])} has a variable reactance and no rating. Give it one."
            )
        rating = state.at(rating)
        corridors = Corridors.of_single_lines(self.lines)
        return DirectedReactances(state, self.capacitive, self.inductive, FlowRange(-rating, rating), corridors)

    def reactance_change(self, solution: Solution, flow: np.ndarray) -> np.ndarray:
        return _setting_of(
            by_snapshot(solution.value(self.control)), flow, self.capacitive.values, self.inductive.values
        )

    def room(self, solution: Solution, flow: np.ndarray) -> Room | None:
        change = self.reactance_change(solution, flow)
        return Room(change + self.capacitive.values, self.inductive.values - change)

    def decisions(self, control: np.ndarray, flow: np.ndarray) -> np.ndarray:
        return 1.0 * (flow >= 0)

    def settings(self, control: xr.DataArray, flow: xr.DataArray) -> dict[str, xr.DataArray]:
        return {"reactance_change": reactance_change(control, flow, self.capacitive, self.inductive)}

    def ranges(self) -> dict[str, xr.DataArray]:
        return {"reactance_change_min": -self.capacitive, "reactance_change_max": self.inductive}


class DirectedReactances(Reactances):
    """The convex hull of the two directions, which is exact once `direction` is 0 or 1.

    −inductive·forward − capacitive·reverse ≤ insertion ≤ capacitive·forward + inductive·reverse.
    """

    def __init__(
        self, state: State, capacitive: xr.DataArray, inductive: xr.DataArray, flows: FlowRange, corridors: Corridors
    ) -> None:
        super().__init__(state, capacitive, inductive, flows)
        self.corridors, self._membership = corridors, corridors.membership
        ones = xr.DataArray(np.ones(corridors.names.size), coords=[corridors.names])
        self.decision = self.direction = state.add_setting(0 * ones, ones, name="direction", integer=True)
        runs_against = capacitive.copy(data=corridors.orientation < 0)
        runs_forward = combine(self._membership, self.direction, "corridor", self.lines) + runs_against

        split = FlowSplit(state, flows)
        split.add_directions(runs_forward)
        self._forward, self._reverse = forward, reverse = split.forward, split.reverse
        state.add_constraints(self.control <= capacitive * forward + inductive * reverse, name="insertion_upper")
        state.add_constraints(self.control >= -inductive * forward - capacitive * reverse, name="insertion_lower")

    def narrow(self, capacitive: float, inductive: float, chosen: Expression) -> None:
        """Where `chosen` is 1, the device on that line has this smaller range."""
        lines = lines_of(chosen)
        control, forward, reverse = (each.sel(line=lines) for each in (self.control, self._forward, self._reverse))
        unless_chosen = self.max_abs.sel(line=lines) * (1 - chosen)
        upper, lower = capacitive * forward + inductive * reverse, -inductive * forward - capacitive * reverse
        self.state.add_constraints(control <= upper + unless_chosen, name="narrower_upper")
        self.state.add_constraints(control >= lower - unless_chosen, name="narrower_lower")

    def as_relaxed(self, solution: Solution, cost: np.ndarray) -> Relaxed:
        """The parts of each flow, and how far the insertion passes the range that the flow itself allows."""
        assert solution.primal is not None
        parts = self._forward, self._reverse, self.control
        forward, reverse, insertion = (solution.primal[part.labels.values] for part in parts)
        ends = np.stack([self.capacitive.values * (forward - reverse), -self.inductive.values * (forward - reverse)])
        excess = np.maximum(insertion - ends.max(axis=0), ends.min(axis=0) - insertion)
        return Relaxed(cost, forward, reverse, excess)

    def penalties(self, on_forward: np.ndarray, on_reverse: np.ndarray) -> dict[str, np.ndarray]:
        return {str(self._forward.name): on_forward, str(self._reverse.name): on_reverse}

    def along_corridors(self, runs_forward: np.ndarray) -> np.ndarray:
        """The values of `direction`, given whether each line runs forward."""
        return 1.0 * (self._along_corridors(np.where(runs_forward, 1.0, -1.0)) >= 0)

    def corridor_flows(self, solution: Solution) -> np.ndarray:
        """(scenario, time, corridor): the flow along each corridor, with round-off taken for zero."""
        assert solution.primal is not None
        flow = solution.primal[self._forward.labels.values] - solution.primal[self._reverse.labels.values]
        return self._along_corridors(flow)

    def _along_corridors(self, flow: np.ndarray) -> np.ndarray:
        along = (flow.reshape(-1, self.lines.size) @ self._membership).reshape(self.direction.shape)
        return np.where(np.abs(along) > ZERO_FLOW, along, 0.0)


class HeldReactances(Reactances):
    """insertion = −change·flow, for a given change that holds before and after every outage."""

    decision_name = ""

    def __init__(self, state: State, capacitive: xr.DataArray, inductive: xr.DataArray, change: xr.DataArray) -> None:
        unbounded = xr.full_like(capacitive, np.inf)
        super().__init__(state, capacitive, inductive, FlowRange(-unbounded, unbounded))
        self._change, self._flow = change, state.add_setting(-unbounded, unbounded, name="reactance_flow")
        state.define_flow(1 * self._flow, name="reactance_flow_definition")
        self._law = state.add_constraints(self.control + change * self._flow == 0, name="held_reactance")

    @property
    def idle_variables(self) -> list[linopy.Variable]:
        return []

    def after_outages(self, state: AfterOutages, rating: xr.DataArray) -> "HeldReactances":
        return HeldReactances(state, self.capacitive, self.inductive, state.at(self._change))

    def settings(self, control: xr.DataArray, flow: xr.DataArray) -> dict[str, xr.DataArray]:
        return {"reactance_change": self._change} if "time" in control.dims else {}

    def reactance_change(self, solution: Solution, flow: np.ndarray) -> np.ndarray:
        return by_snapshot(self._change)

    def room(self, solution: Solution, flow: np.ndarray) -> None:
        return None

    def slopes(self, solution: Solution) -> np.ndarray:
        """The rise of the objective with each change, through this state alone."""
        return -np.nan_to_num(solution.dual(self._law).values * solution.value(self._flow).values)
