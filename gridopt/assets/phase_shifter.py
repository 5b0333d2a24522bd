"""A phase-shifting transformer."""

from collections.abc import Sequence
from typing import ClassVar, Self

import linopy
import numpy as np
import xarray as xr
from pydantic import Field

from gridopt.assets.bounded import BoundedDevice, BoundedSettings, Effect
from gridopt.assets.device import Fleet
from gridopt.model.grid_model import GridModel
from gridopt.model.state import AfterOutages, Room, State
from gridopt.solver.solution import Solution
from gridopt.validated import Integer, Number


class PhaseShifter(BoundedDevice):
    """A phase-shifting transformer, set afresh in each snapshot. A positive shift lowers its line's flow.

    Parameters
    ----------
    max_angle : float
        The greatest shift either way, in degrees, on top of the line's own.
    steps : int, optional
        The number of equal taps on each side of zero. Without it, the shift may take any value.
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
    >>> shifter = gridopt.PhaseShifter(lines=["33"], max_angle=10)
    """

    kind: ClassVar[str] = "phase_shifter"
    _fixed_settings: ClassVar[tuple[str, ...]] = ("phase_shift",)
    setting = "phase_shift"

    max_angle: Number = Field(ge=0, le=180, description="greatest shift either way, in degrees")
    steps: Integer | None = Field(default=None, ge=1, le=1000, description="number of equal taps on each side of zero")

    @property
    def _has_taps(self) -> bool:
        return bool(self.steps and self.max_angle)

    def limit(self, data: xr.Dataset) -> float:
        return self.max_angle

    @classmethod
    def install(cls, model: GridModel, devices: Sequence[Self], fleet: Fleet) -> BoundedSettings:
        """A shifter with taps is the only one on its line."""
        limit, effect = cls._limit_and_effect(model, devices)
        steps = xr.zeros_like(limit)
        for device in (device for device in devices if device._has_taps):
            steps = steps.where(~steps.line.isin(device.lines), device.steps)
        return Taps(model, limit, effect, steps) if steps.any() else BoundedSettings(model, limit, effect)


class Taps(BoundedSettings):
    """shift = step·tap, where `tap` is a whole number within ±steps. A line with 0 steps may take any shift."""

    decision_name = "tap"

    def __init__(self, state: State, limit: xr.DataArray, effect: Effect, steps: xr.DataArray) -> None:
        super().__init__(state, limit, effect)
        self._steps, self._step = steps, (limit / steps.where(steps > 0)).fillna(0)
        self.decision = state.add_setting(-steps, steps, name="tap", integer=True)
        state.add_constraints(self.control == self._step * self.decision, name="taps", mask=steps > 0)

    @property
    def idle_variables(self) -> list[linopy.Variable]:
        return [self.control, self.decision]

    def after_outages(self, state: AfterOutages, rating: xr.DataArray) -> "Taps":
        return Taps(state, self.max_abs, self._effect, self._steps)

    def room(self, solution: Solution, flow: np.ndarray) -> Room:
        return self.room_within_bounds(solution, self._step)

    def decisions(self, control: np.ndarray, flow: np.ndarray) -> np.ndarray:
        return (control * (self._steps / self.max_abs.where(self._steps > 0)).fillna(0).values).round()
