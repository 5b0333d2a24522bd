"""A power-flow controller as an investment: any kind of device, with its candidate lines and its price."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import xarray as xr

from gridopt.assets.bounded import BoundedDevice
from gridopt.assets.device import Device
from gridopt.assets.investment import Grid, Investment, ShadowPrices, checked_lines, times
from gridopt.assets.line_switch import LineSwitch
from gridopt.errors import InputError, listing
from gridopt.model.state import AfterOutages, Installation, Room, State
from gridopt.network import quantities
from gridopt.network.quantities import by_snapshot
from gridopt.planned import Candidate
from gridopt.solver.solution import Solution

PRICE_KEYS = {"overnight_cost", "lifetime", "interest"}


class Controller(Investment):
    """|insertion| ≤ range·built."""

    device: Device
    stands_alone: bool = False  # whether no other investment is built beside it

    @classmethod
    def of(cls, device: Device, **keys: Any) -> Self:
        return cls(device=device, **device.model_dump(include=PRICE_KEYS), **keys)

    @property
    def is_convex(self) -> bool:
        return isinstance(self.device, BoundedDevice)

    def sited(self, network: xr.Dataset) -> Self:
        """Without `lines`, every line that can take the device is a candidate."""
        device, fits = self.device, network.line.values[self.device._fits(network)]
        if device.place:
            raise InputError(
                'planning chooses the lines itself. Remove "place" and "count"; count is a key of the study.'
            )
        if "lines" not in device.model_fields_set:
            return self.model_copy(update={"device": device.on(fits)})
        checked_lines(network, device.lines)
        if barred := [line for line in device.lines if line not in fits]:
            raise InputError(
                f"Line {listing(barred)} is part of a DC grid, where a {device.kind} has no effect. Remove it."
            )
        return self

    @property
    def named_lines(self) -> Sequence[str] | None:
        return self.device.lines if "lines" in self.device.model_fields_set else None

    def on_lines(self, lines: Sequence[str], network: xr.Dataset) -> Self:
        return self.model_copy(update={"device": self.device.on(lines)})

    def as_study_entry(self) -> dict[str, Any]:
        return self.device.as_study_entry() | self.model_dump(include={*PRICE_KEYS, "cost_per_km"})

    def savings(self, prices: ShadowPrices, candidates: Sequence[Candidate]) -> np.ndarray:
        grid, device = prices.grid, self.device
        lines = grid.network.indexes["line"].get_indexer([candidate.site for candidate in candidates])
        if prices.flows is not None and not self.is_convex and not isinstance(device, LineSwitch):
            own_flows = np.abs(prices.flows[:, : grid.network.sizes["line"]]).reshape(grid.max_flow.shape)
            grid = Grid(grid.network, grid.max_flow.copy(data=own_flows), grid.max_bypass)
        worth = prices.insertion if self.is_convex else prices.insertion_in_each_state
        savings = times(worth[:, lines], insertion_range(device, grid, self.stands_alone)[:, lines])
        if isinstance(device, LineSwitch):  # an open line has no angle limit
            savings[prices.angle_limit[:, lines] > 0] = np.inf
        return savings


def insertion_range(device: Device, grid: Grid, stands_alone: bool = False) -> np.ndarray:
    """Over (snapshot, line): the most MW that one such device can insert there, either way, under any plan."""
    network = grid.network
    if isinstance(device, LineSwitch):
        # What an open line takes up depends on everything else that steers the flows.
        has_own_shifts = (network.line_phase_shift_min < network.line_phase_shift_max).any()
        if has_own_shifts or not stands_alone:
            return np.full(by_snapshot(grid.max_flow).shape, np.inf)
    most = device._max_insertion(network, grid.max_flow).fillna(np.inf)
    return by_snapshot(quantities.over_snapshots(network, most, "line"))


class FreeInsertions(Installation):
    """|insertion| ≤ limit, in MW. It stands for all devices on a line, and can do whatever they can."""

    def __init__(self, state: State, limit: xr.DataArray, follows_flows: bool = False) -> None:
        self.state, self.max_abs, self.follows_flows = state, limit, follows_flows
        self.control = state.add_setting(-limit, limit, name="free_insertion")
        state.insert(self.control)

    def after_outages(self, state: AfterOutages, rating: xr.DataArray) -> "FreeInsertions":
        return FreeInsertions(state, state.at(self.max_abs))

    def room(self, solution: Solution, flow: np.ndarray) -> Room:
        return self.room_within_bounds(solution)

    def settings(self, control: xr.DataArray, flow: xr.DataArray) -> dict[str, xr.DataArray]:
        return {}

    def ranges(self) -> dict[str, xr.DataArray]:
        return {}
