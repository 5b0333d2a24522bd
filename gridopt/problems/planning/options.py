"""The keys of `planning`."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, model_validator

from gridopt.errors import Faults
from gridopt.options.common import SolveOptions
from gridopt.options.keywords import SolveKeys
from gridopt.options.operation import OperatingKeys, OperatingOptions
from gridopt.validated import Integer, Number, Validated

UnitStatus = Literal["committed", "relaxed", "held", "on"]
MAX_YEARS = 500


class Periods(Validated):
    years: tuple[Integer, ...] = Field(min_length=1, description="list of the years in which the periods begin")
    end: Integer = Field(description="year in which the last period is over")
    load_growth: Number = Field(0.0, gt=-1, lt=1, description="share by which every load grows each year, such as 0.02")
    discount_rate: Number | None = Field(
        None, ge=0, lt=1, description="yearly rate at which costs are discounted, such as 0.05"
    )

    @model_validator(mode="after")
    def _rise(self) -> Self:
        if not all(earlier < later for earlier, later in pairwise((*self.years, self.end))):
            raise ValueError("the years must rise, and end must come after the last. Correct them.")
        if self.end - self.years[0] > MAX_YEARS:
            raise ValueError(f"the periods span more than {MAX_YEARS} years. Correct the years.")
        return self


def _periods(given: Any) -> Periods | None:
    """A list is the years alone. Without an `end`, the last period is as long as the one before it."""
    if given is None or isinstance(given, Periods):
        return given
    keys = {str(key): value for key, value in given.items()} if isinstance(given, Mapping) else {"years": given}
    if isinstance(keys.get("years"), range | np.ndarray | pd.Index):
        keys["years"] = [int(year) if year == int(year) else year for year in keys["years"]]
    years, faults = keys.get("years"), Faults()
    if "end" not in keys:
        keys["end"] = 0  # the years' own fault is reported
        if isinstance(years, list | tuple) and years and all(type(year) is int for year in years):
            keys["end"] = years[-1] + max(years[-1] - years[-2:][0], 1)
    with faults.gather("periods: "):
        parsed = Periods(**keys)
    faults.raise_if_any()
    return parsed


class PlanningOptions(SolveOptions, OperatingOptions):
    sizes_capacities = True
    other_keys = (*OperatingOptions.other_keys, "investments")

    method: Literal["benders", "milp"] = Field("benders", description="way to find the plan")
    gap: Number = Field(0.01, ge=0, lt=1, description="share of the best possible net saving that may stay unproven")
    count: Integer | None = Field(None, ge=0, description="greatest number of units to build")
    budget: Number | None = Field(None, ge=0, description="greatest sum of the units' purchase prices")
    periods: Annotated[Periods | None, BeforeValidator(_periods)] = Field(
        None, description="table of years, end, load_growth and discount_rate, for a network without periods"
    )
    unit_status: UnitStatus = Field("committed", description="way to treat committable units")
    ranked_candidates: Integer | None = Field(
        None, ge=0, description="number of the best candidates left out whose saving is solved for, with all built ones"
    )
    compare_kinds: bool = Field(False, description="choice to find the best plan of each kind alone too")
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
    periods: Mapping[str, Any] | Sequence[int] | None
    unit_status: UnitStatus
    ranked_candidates: int | None
    compare_kinds: bool
    horizon: int | None
    overlap: int
