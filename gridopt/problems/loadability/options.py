"""The keys of `loadability`."""

from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import Field

from gridopt.options.common import ByLine, GridOptions, Lines, SolveOptions
from gridopt.options.keywords import GridKeys, LineNames, SolveKeys
from gridopt.validated import Integer, Number

Count = Annotated[Integer, Field(ge=0, le=10**9)]


class LoadabilityOptions(SolveOptions, GridOptions):
    method: Literal["exact"] = Field("exact", description="way to find the modules")
    gap: Number = Field(1e-5, ge=0, lt=1, description="relative tolerance on the loadability")
    module_kva: Number = Field(70.0, gt=0, description="rating of one module, in kVA")
    modules_per_mile: Number = Field(1.0, ge=0, description="maximum number of modules on one mile of one phase")
    max_modules: Count | None = Field(None, description="maximum number of modules over all lines and phases")
    target: Number | None = Field(None, gt=0, description="factor on the loads to reach with the fewest modules")
    curve_step: Integer | None = Field(None, ge=1, description="modules from one budget of the curve to the next")
    weight: Number = Field(0.5, ge=0, le=1, description="weight of the loadability in the compromise, from 0 to 1")
    candidates: Lines | None = Field(None, description="list of lines that may get modules")
    min_modules_per_phase: Annotated[dict[str, Count], ByLine] = Field(
        {}, description="table of lines' minimum modules per phase"
    )
    max_modules_per_phase: Annotated[dict[str, Count], ByLine] = Field(
        {}, description="table of lines' maximum modules per phase"
    )
    module_weight: Annotated[dict[str, Annotated[Number, Field(gt=0)]], ByLine] = Field(
        {}, description="table of a module's cost on each line, where it is not 1"
    )
    placement: Literal["shared", "movable"] = Field("shared", description="way that the modes share the modules")
    compare_sssc: bool = Field(False, description="choice to try one lumped SSSC too")


class LoadabilityKeys(SolveKeys, GridKeys, total=False):
    method: Literal["exact"]
    module_kva: float
    modules_per_mile: float
    max_modules: int | None
    target: float | None
    curve_step: int | None
    weight: float
    candidates: LineNames | None
    min_modules_per_phase: Mapping[str, int]
    max_modules_per_phase: Mapping[str, int]
    module_weight: Mapping[str, float]
    placement: Literal["shared", "movable"]
    compare_sssc: bool
