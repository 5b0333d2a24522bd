"""A voltage source in series with a line, such as an SSSC or a group of DPFC modules."""

from typing import ClassVar

import xarray as xr
from pydantic import Field

from gridopt.assets.bounded import BoundedDevice
from gridopt.validated import Number


class SeriesVoltage(BoundedDevice):
    """A voltage source in quadrature, set afresh in each snapshot. A positive voltage raises its line's flow.

    Parameters
    ----------
    max_voltage : float
        The greatest voltage either way, in per unit.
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
    >>> sssc = gridopt.SeriesVoltage(place="most_loaded", count=3, max_voltage=0.05)
    """

    kind: ClassVar[str] = "series_voltage"
    _fixed_settings: ClassVar[tuple[str, ...]] = ("series_voltage",)
    setting = "series_voltage"

    max_voltage: Number = Field(ge=0, le=1, description="greatest voltage either way, in per unit")

    def limit(self, data: xr.Dataset) -> float:
        return self.max_voltage
