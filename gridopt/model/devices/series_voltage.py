"""A voltage source in series with a line, such as an SSSC or a group of DPFC modules."""

from collections.abc import Sequence
from typing import ClassVar, Self

from pydantic import Field

from gridopt.model.devices.bounded import BoundedSettings
from gridopt.model.devices.device import Device, by_line
from gridopt.model.grid_model import GridModel
from gridopt.network import quantities
from gridopt.validated import Number


class SeriesVoltage(Device):
    """Inserts up to ±`max_voltage` per unit in quadrature, in each snapshot. A positive one raises the flow."""

    kind: ClassVar[str] = "series_voltage"

    max_voltage: Number = Field(ge=0, le=1, description="greatest voltage either way, in per unit")

    @classmethod
    def install(cls, model: GridModel, devices: Sequence[Self]) -> BoundedSettings:
        limit = by_line(model, devices, "max_voltage")
        return BoundedSettings(model, "series_voltage", limit, quantities.susceptance(model.data))
