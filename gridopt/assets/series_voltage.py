"""A voltage source in series with a line, such as an SSSC or a group of DPFC modules."""

from typing import ClassVar

import xarray as xr
from pydantic import Field

from gridopt.assets.bounded import BoundedDevice
from gridopt.validated import Number


class SeriesVoltage(BoundedDevice):
    """Inserts up to ±`max_voltage` per unit in quadrature, in each snapshot. A positive one raises the flow."""

    kind: ClassVar[str] = "series_voltage"
    setting = "series_voltage"

    max_voltage: Number = Field(ge=0, le=1, description="greatest voltage either way, in per unit")

    def limit(self, data: xr.Dataset) -> float:
        return self.max_voltage
