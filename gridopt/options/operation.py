"""The keys of `dispatch` and `unit_commitment`."""

import os
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from gridopt.options.common import ByLine, GridOptions, SolveOptions
from gridopt.options.contingencies import parse_contingencies
from gridopt.options.keywords import GridKeys, SolveKeys
from gridopt.validated import Integer, Number

# An LP is solved to the end whatever the gap; commitment gets the gap that the field publishes.
DEFAULT_GAP = {"dispatch": 1e-4, "unit_commitment": 1e-3}

# No conductor carries more than a few times its rating, so a factor above this is a percentage or a rating in MW.
MAX_EMERGENCY_FACTOR = 10


def _no_percentage(factor: float) -> float:
    if factor > MAX_EMERGENCY_FACTOR:
        raise ValueError(
            f"should be a factor of at most {MAX_EMERGENCY_FACTOR}. For {factor:g} %, give {factor / 100:g}"
        )
    return factor


Positive = Annotated[Number, Field(gt=0)]
_FactorOrTable = Annotated[
    Annotated[Positive, AfterValidator(_no_percentage), Tag("<factor>")]
    | Annotated[dict[str, Positive], Tag("<table>")],
    Discriminator(lambda given: "<table>" if isinstance(given, dict) else "<factor>"),
]
Share = Annotated[Number, Field(ge=0, le=1)]
_ShareOrTable = Annotated[
    Annotated[Share, Tag("<factor>")] | Annotated[dict[str, Share], Tag("<table>")],
    Discriminator(lambda given: "<table>" if isinstance(given, dict) else "<factor>"),
]


class MethodOptions(SolveOptions):
    method: Literal["sfde", "exact", "two_stage", "big_m"] = Field("sfde", description="way to find flow directions")
    start: Literal["base", "random"] = Field("base", description="source of the first flow directions")


class OperatingOptions(GridOptions):
    other_keys = (*GridOptions.other_keys, "devices")

    commitment: Literal["shared", "per_scenario"] = Field("shared", description="way that scenarios commit their units")
    shedding_price: Number | None = Field(None, ge=0, description="cost of one MWh of load that is not served")
    hours_per_year: Number | None = Field(
        None, gt=0, le=8784, description="number of hours in each year that are like the studied snapshots"
    )
    contingencies: Annotated[str | tuple[str | dict[str, Any], ...] | None, BeforeValidator(parse_contingencies)] = (
        Field(
            None,
            description='list of lines, and of tables of elements that fail together; a CSV file; or "n-1"',
        )
    )
    redispatch: Annotated[_ShareOrTable, ByLine] = Field(
        0.0, description="share of p_nom by which a generator may move after an outage, or a table of shares by carrier"
    )
    corrective: bool = Field(False, description="choice to let devices take a new setting after an outage")
    emergency_rating: Annotated[_FactorOrTable, ByLine] = Field(
        1.0, description="factor on the ratings after an outage, or a table of lines' MW"
    )

    @model_validator(mode="after")
    def _has_outages_to_act_on(self) -> Self:
        for key, is_given in (("emergency_rating", self.emergency_rating != 1), ("redispatch", self.redispatch != 0)):
            if self.contingencies is None and is_given:
                raise ValueError(f"{key} holds after an outage. Give contingencies, or remove it.")
        return self


class OperationOptions(MethodOptions, OperatingOptions):
    other_keys = (*OperatingOptions.other_keys, "extra_constraints")

    horizon: Integer | None = Field(None, ge=1, description="number of snapshots that each rolling window decides")
    overlap: Integer = Field(0, ge=0, description="number of snapshots that each window looks further ahead")

    @model_validator(mode="after")
    def _has_windows_to_overlap(self) -> Self:
        if self.overlap and not self.horizon:
            raise ValueError("overlap is that of rolling windows. Give horizon, or remove it.")
        return self


class MethodKeys(SolveKeys, total=False):
    method: Literal["sfde", "exact", "two_stage", "big_m"]
    start: Literal["base", "random"]


class OperatingKeys(GridKeys, total=False):
    commitment: Literal["shared", "per_scenario"]
    shedding_price: float | None
    hours_per_year: float | None
    contingencies: Sequence[str | int | Mapping[str, Any]] | str | os.PathLike[str] | pd.DataFrame | None
    redispatch: float | Mapping[str, float]
    corrective: bool
    emergency_rating: float | Mapping[str, float]


class OperationKeys(MethodKeys, OperatingKeys, total=False):
    horizon: int | None
    overlap: int
