"""The keys of `upfc_placement`."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from gridopt.options.common import Lines, ScaleOptions, SolveOptions
from gridopt.options.keywords import LineNames, ScaleKeys, SolveKeys
from gridopt.validated import Integer, Number

# By method and variant. A greedy search of every line starts with dozens of devices, and takes long to shed them.
DEFAULT_SWEEPS = {
    "greedy": {"system": 1500, "full": 10_000},
    "parallel_tempering": {"system": 1500, "full": 3000},
    "sequential_milp": {"system": 30, "full": 30},
}
DEFAULT_RESTARTS = {"greedy": 20, "parallel_tempering": 1, "sequential_milp": 1}


class UpfcOptions(SolveOptions, ScaleOptions):
    other_keys = (*ScaleOptions.other_keys, "start")

    method: Literal["greedy", "parallel_tempering", "sequential_milp"] = Field("greedy", description="way to search")
    variant: Literal["system", "full"] = Field("system", description="choice of lines and settings to search")
    gap: Number = Field(1e-4, ge=0, lt=1, description="relative gain below which `sequential_milp` ends")
    count_cost: bool = Field(True, description="choice to count the investment in the objective")
    restarts: Integer = Field(1, ge=1, le=10_000, description="number of independent searches")
    sweeps: Integer = Field(1, ge=0, le=10**7, description="number of steps in each search")
    candidates: Lines | None = Field(None, description="list of lines that may get a UPFC")
    snapshot: Annotated[str, BeforeValidator(str)] | None = Field(
        None, description="label of the snapshot to design for"
    )
    find_curtailment: bool = Field(True, description="choice to find the curtailment with and without the devices")
    curtailment_price: Number = Field(35.78, ge=0, description="cost of one curtailed MWh, in dollars")
    hours_per_year: Number | None = Field(
        None, gt=0, le=8784, description="hours of a year that the snapshots stand for"
    )
    lifetime: Number = Field(20.0, gt=0, description="life of a UPFC, in years")
    interest: Number = Field(0.0, ge=0, lt=1, description="yearly rate of interest, such as 0.06")

    @model_validator(mode="before")
    @classmethod
    def _with_the_methods_defaults(cls, keys: dict[str, Any]) -> dict[str, Any]:
        method, variant = str(keys.get("method", "greedy")), str(keys.get("variant", "system"))
        return {
            "sweeps": DEFAULT_SWEEPS.get(method, {}).get(variant, 1),
            "restarts": DEFAULT_RESTARTS.get(method, 1),
            **keys,
        }

    @model_validator(mode="after")
    def _suits_the_method(self) -> Self:
        if self.method == "sequential_milp" and self.restarts > 1:
            raise ValueError(
                '"sequential_milp" draws nothing at random, so restarts would all be alike. Remove restarts.'
            )
        return self


class UpfcKeys(SolveKeys, ScaleKeys, total=False):
    method: Literal["greedy", "parallel_tempering", "sequential_milp"]
    variant: Literal["system", "full"]
    count_cost: bool
    restarts: int
    sweeps: int
    candidates: LineNames | None
    snapshot: Any
    find_curtailment: bool
    curtailment_price: float
    hours_per_year: float | None
    lifetime: float
    interest: float
