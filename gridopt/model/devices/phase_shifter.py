"""A phase-shifting transformer."""

from collections.abc import Sequence
from typing import ClassVar, Self

import xarray as xr
from pydantic import Field

from gridopt.model.devices.device import Device, by_line
from gridopt.model.grid_model import GridModel
from gridopt.network import quantities
from gridopt.solver.live import Fixed
from gridopt.solver.solution import Solution
from gridopt.validated import Number


class PhaseShifter(Device):
    """Adds up to ±`max_angle` degrees to its line's own shift in each snapshot. A positive one lowers the flow."""

    kind: ClassVar[str] = "phase_shifter"

    max_angle: Number = Field(ge=0, le=180, description="greatest shift either way, in degrees")

    @classmethod
    def install(cls, model: GridModel, devices: Sequence[Self]) -> "PhaseShifters":
        return PhaseShifters(model, by_line(model, devices, "max_angle"))


class PhaseShifters:
    """insertion = −b·φ, |φ| ≤ max_angle."""

    def __init__(self, model: GridModel, max_angle: xr.DataArray) -> None:
        self._max_angle = max_angle
        limit = model.series(max_angle, "line")
        self._shift = model.linopy.add_variables(-limit, limit, name="phase_shift")
        model.insert(
            self._shift * -quantities.flow_of_angle(model.data, xr.ones_like(max_angle)).sel(line=max_angle.line)
        )

    @property
    def idle(self) -> Fixed:
        return {"phase_shift": 0.0}

    def settings(self, solution: Solution) -> xr.Dataset:
        limits = {"phase_shift_min": -self._max_angle, "phase_shift_max": self._max_angle}
        return xr.Dataset({"phase_shift": solution.value(self._shift), **limits})
