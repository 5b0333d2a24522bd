"""A phase-shifting transformer."""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
from pydantic import Field

from gridopt.model.devices.bounded import BoundedSettings
from gridopt.model.devices.device import Device, by_line
from gridopt.model.grid_model import GridModel
from gridopt.network import quantities
from gridopt.validated import Number


class PhaseShifter(Device):
    """Adds up to ±`max_angle` degrees to its line's own shift in each snapshot. A positive one lowers the flow."""

    kind: ClassVar[str] = "phase_shifter"

    max_angle: Number = Field(ge=0, le=180, description="greatest shift either way, in degrees")

    @classmethod
    def install(cls, model: GridModel, devices: Sequence[Self]) -> BoundedSettings:
        per_degree = quantities.susceptance(model.data) * (-np.pi / 180)
        return BoundedSettings(model, "phase_shift", by_line(model, devices, "max_angle"), per_degree)
