"""The keys of `device_siting`."""

from typing import Literal

from pydantic import Field

from gridopt.options.common import Lines, SolveOptions
from gridopt.options.operation import SpecOptions
from gridopt.validated import Number, Whole


class SitingOptions(SolveOptions, SpecOptions):
    method: Literal["exact"] = Field("exact", description="way to find the sites")
    gap: Number = Field(1e-5, ge=0, lt=1, description="relative gap at which the search ends, such as 0.001")
    count: Whole = Field(1, ge=0, description="most devices to place")
    candidates: Lines | None = Field(None, description="list of lines that may get a device")
    ranked_sites: Whole = Field(10, ge=0, description="number of each kind's best sites whose saving is wanted")
    unit_status: Literal["on", "held", "committed"] = Field("on", description="way to treat committable units")
