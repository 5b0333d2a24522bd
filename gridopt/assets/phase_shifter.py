"""A phase-shifting transformer."""

from typing import ClassVar

import xarray as xr
from pydantic import Field

from gridopt.assets.bounded import BoundedDevice
from gridopt.validated import Number


class PhaseShifter(BoundedDevice):
    """Adds up to ±`max_angle` degrees to its line's own shift in each snapshot. A positive one lowers the flow."""

    kind: ClassVar[str] = "phase_shifter"
    setting = "phase_shift"

    max_angle: Number = Field(ge=0, le=180, description="greatest shift either way, in degrees")

    def limit(self, data: xr.Dataset) -> float:
        return self.max_angle
