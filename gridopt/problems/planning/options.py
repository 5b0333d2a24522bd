"""The keys of `planning`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from gridopt.options.common import SolveOptions
from gridopt.options.keywords import SolveKeys
from gridopt.options.operation import OperatingKeys, OperatingOptions
from gridopt.validated import Integer, Number

UnitStatus = Literal["committed", "relaxed", "held", "on"]


class PlanningOptions(SolveOptions, OperatingOptions):
    other_keys = (*OperatingOptions.other_keys, "investments")

    method: Literal["benders", "milp"] = Field("benders", description="way to find the plan")
    gap: Number = Field(0.01, ge=0, lt=1, description="share of the best possible net saving that may stay unproven")
    count: Integer | None = Field(None, ge=0, description="greatest number of units to build")
    budget: Number | None = Field(None, ge=0, description="greatest sum of the units' purchase prices")
    unit_status: UnitStatus = Field("committed", description="way to treat committable units")
    ranked_candidates: Integer | None = Field(
        None, ge=0, description="number of the best candidates left out whose saving is solved for, with all built ones"
    )
    horizon: Integer | None = Field(None, ge=1, description="number of snapshots that each rolling window commits")
    overlap: Integer = Field(0, ge=0, description="number of snapshots that each window looks further ahead")

    @model_validator(mode="after")
    def _has_windows_to_overlap(self) -> Self:
        if self.overlap and not self.horizon:
            raise ValueError("overlap is that of rolling windows. Give horizon, or remove it.")
        return self


class PlanningKeys(SolveKeys, OperatingKeys, total=False):
    method: Literal["benders", "milp"]
    count: int | None
    budget: float | None
    unit_status: UnitStatus
    ranked_candidates: int | None
    horizon: int | None
    overlap: int
