"""A phase-shifting transformer."""

from typing import ClassVar

import xarray as xr
from pydantic import Field

from gridopt.assets.bounded import BoundedDevice
from gridopt.validated import Number


class PhaseShifter(BoundedDevice):
    """A phase-shifting transformer, set afresh in each snapshot. A positive shift lowers its line's flow.

    Parameters
    ----------
    max_angle : float
        The greatest shift either way, in degrees, on top of the line's own.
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

    def limit(self, data: xr.Dataset) -> float:
        return self.max_angle
