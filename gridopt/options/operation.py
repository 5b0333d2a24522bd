"""The keys of `dispatch` and `unit_commitment`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from gridopt.network.outages import ALL_SINGLE
from gridopt.options.common import ByLine, GridOptions, SolveOptions
from gridopt.options.keywords import GridKeys, LineNames, SolveKeys
from gridopt.validated import Integer, Number, line_names

# An LP is solved to the end whatever the gap; commitment gets the gap that the field publishes.
DEFAULT_GAP = {"dispatch": 1e-4, "unit_commitment": 1e-3}

Positive = Annotated[Number, Field(gt=0)]
_FactorOrTable = Annotated[
    Annotated[Positive, Tag("<factor>")] | Annotated[dict[str, Positive], Tag("<table>")],
    Discriminator(lambda given: "<table>" if isinstance(given, dict) else "<factor>"),
]


def _outages(given: Any) -> Any:
    if isinstance(given, str) and given.lower() == ALL_SINGLE:
        return ALL_SINGLE
    return None if given is None else line_names(given)


class MethodOptions(SolveOptions):
    method: Literal["sfde", "exact", "two_stage", "big_m"] = Field("sfde", description="way to find flow directions")
    start: Literal["base", "random"] = Field("base", description="source of the first flow directions")


class OperatingOptions(GridOptions):
    other_keys = (*GridOptions.other_keys, "devices")

    commitment: Literal["shared", "per_scenario"] = Field("shared", description="way that scenarios commit their units")
    shedding_price: Number | None = Field(None, ge=0, description="cost of one MWh of load that is not served")
    contingencies: Annotated[str | tuple[str, ...] | None, BeforeValidator(_outages)] = Field(
        None, description='list of lines that may fail, or "n-1"'
    )
    corrective: bool = Field(False, description="choice to let devices take a new setting after an outage")
    emergency_rating: Annotated[_FactorOrTable, ByLine] = Field(
        1.0, description="factor on the ratings after an outage, or a table of lines' MW"
    )

    @model_validator(mode="after")
    def _has_outages_to_act_on(self) -> Self:
        if self.contingencies is None and self.emergency_rating != 1:
            raise ValueError("emergency_rating holds after an outage. Give contingencies, or remove it.")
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
    contingencies: LineNames | None
    corrective: bool
    emergency_rating: float | Mapping[str, float]


class OperationKeys(MethodKeys, OperatingKeys, total=False):
    horizon: int | None
    overlap: int
