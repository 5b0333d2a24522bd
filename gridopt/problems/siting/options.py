"""The keys of `device_siting`."""

from typing import Literal

from pydantic import Field

from gridopt.options.common import Lines, SolveOptions
from gridopt.options.keywords import LineNames, SolveKeys
from gridopt.options.operation import OperatingKeys, OperatingOptions
from gridopt.validated import Integer, Number


class SitingOptions(SolveOptions, OperatingOptions):
    method: Literal["exact"] = Field("exact", description="way to find the sites")
    gap: Number = Field(1e-5, ge=0, lt=1, description="relative gap at which the search ends, such as 0.001")
    count: Integer = Field(1, ge=0, description="maximum number of devices to place")
    candidates: Lines | None = Field(None, description="list of lines that may get a device")
    ranked_sites: Integer = Field(10, ge=0, description="number of each kind's best sites whose saving is wanted")
    unit_status: Literal["on", "held", "committed"] = Field("committed", description="way to treat committable units")


class SitingKeys(SolveKeys, OperatingKeys, total=False):
    method: Literal["exact"]
    count: int
    candidates: LineNames | None
    ranked_sites: int
    unit_status: Literal["on", "held", "committed"]
