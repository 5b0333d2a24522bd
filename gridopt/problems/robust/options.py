"""The keys of `robust_pst`."""

from typing import Any, Literal

from pydantic import Field, model_validator

from gridopt.options.common import Lines, ScaleOptions, SolveOptions
from gridopt.options.keywords import LineNames, ScaleKeys, SolveKeys
from gridopt.validated import Integer, Number


class RobustOptions(SolveOptions, ScaleOptions):
    other_keys = (*ScaleOptions.other_keys, "samples", "uncertainty")

    method: Literal["exact", "greedy", "milp"] = Field("exact", description="way to find the placement")
    gap: Number = Field(1e-4, ge=0, lt=1, description="relative gap at which the search ends, such as 0.001")
    max_angle: Number = Field(30.0, ge=0, le=180, description="greatest shift either way, in degrees")
    pst_cost: Number = Field(0.0, ge=0, description="cost of one shifter, in the unit of the worst-case cost")
    max_devices: Integer | None = Field(None, ge=0, description="maximum number of shifters to place")
    candidates: Lines | None = Field(None, description="list of lines that may get a shifter")
    epsilon: Number = Field(0.06, ge=0, le=1, description="fraction of a shifter below which `greedy` stops")
    components: Integer | None = Field(None, ge=0, description="number of principal components that the policy watches")
    compare_samples: bool = Field(False, description="choice to optimise the redispatch of each sample too")

    @model_validator(mode="before")
    @classmethod
    def _one_shifter_unless_told(cls, keys: dict[str, Any]) -> dict[str, Any]:
        return keys if keys.keys() & {"pst_cost", "max_devices"} else {**keys, "max_devices": 1}


class RobustKeys(SolveKeys, ScaleKeys, total=False):
    method: Literal["exact", "greedy", "milp"]
    max_angle: float
    pst_cost: float
    max_devices: int | None
    candidates: LineNames | None
    epsilon: float
    components: int | None
    compare_samples: bool
