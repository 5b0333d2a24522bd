"""The keys of `dfacts_allocation`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from gridopt.front import CRITERIA, Criterion
from gridopt.options.common import ByLine, GridOptions, Lines, SolveOptions
from gridopt.options.keywords import GridKeys, LineNames, SolveKeys
from gridopt.validated import Integer, Number

_OWN_KEYS = {
    "evaluate": ("modules", "switched_off"),
    "evolutionary": ("objectives", "population", "generations", "front_size", "survival", "operators"),
}


def _listed(value: Any) -> Any:
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


class DfactsOptions(SolveOptions, GridOptions):
    method: Literal["exact", "evolutionary", "evaluate"] = Field("exact", description="way to find the design")
    gap: Number = Field(1e-4, ge=0, lt=1, description="relative gap at which the search ends, such as 0.001")
    budget: Number = Field(25.0, ge=0, description="limit on the modules' cost per hour")
    max_lines: Integer = Field(5, ge=0, description="maximum number of lines that may have modules")
    max_switched: Integer = Field(0, ge=0, description="maximum number of lines that may be opened")
    max_reactance_change: Number = Field(0.2, ge=0, lt=1, description="greatest change of a reactance, as a share")
    reactance_per_module: Number = Field(0.025, gt=0, description="change that one module per phase and mile buys")
    module_cost: Number = Field(3000.0, ge=0, description="price of one module")
    lifetime: Number = Field(30.0, gt=0, description="life of a module, in years")
    interest: Number = Field(0.06, ge=0, lt=1, description="yearly rate of interest, such as 0.06")
    emission_cap: Annotated[tuple[Number, ...], BeforeValidator(_listed)] = Field(
        (), description="limit on the expected emissions in t/h, or for `exact` a list of limits"
    )

    modules: Annotated[dict[str, Annotated[Integer, Field(ge=0, le=10**6)]], ByLine] = Field(
        {}, description="table of each line's modules per phase"
    )
    switched_off: Lines = Field((), description="list of open lines")

    objectives: Annotated[tuple[Criterion, ...], BeforeValidator(_listed)] = Field(
        CRITERIA,
        min_length=1,
        description="list of criteria to minimise",
    )
    population: Integer = Field(100, ge=4, le=10_000, description="number of designs in a generation")
    generations: Integer = Field(100, ge=1, description="number of generations")
    front_size: Integer = Field(200, ge=4, description="maximum number of designs that the front keeps")
    survival: Literal["crowding", "dissertation"] = Field("crowding", description="way to rank a generation")
    operators: Literal["resizing", "dissertation"] = Field("resizing", description="way to breed new designs")

    @model_validator(mode="after")
    def _suits_the_method(self) -> Self:
        for method, keys in _OWN_KEYS.items():
            if method != self.method and (given := [key for key in keys if key in self.model_fields_set]):
                raise ValueError(f'"{given[0]}" has no effect with method "{self.method}". Set method = "{method}".')
        if len(self.emission_cap) > 1 and self.method != "exact":
            raise ValueError('Only method "exact" steps through a list of emission caps. Give a single one.')
        if len(set(self.objectives)) < len(self.objectives):
            raise ValueError("objectives names a criterion twice. Name each once.")
        return self

    def as_study(self, problem: str) -> dict[str, Any]:
        foreign = {key for method, keys in _OWN_KEYS.items() if method != self.method for key in keys}
        return {key: value for key, value in super().as_study(problem).items() if key not in foreign}


class DfactsKeys(SolveKeys, GridKeys, total=False):
    method: Literal["exact", "evolutionary", "evaluate"]
    budget: float
    max_lines: int
    max_switched: int
    max_reactance_change: float
    reactance_per_module: float
    module_cost: float
    lifetime: float
    interest: float
    emission_cap: float | Sequence[float] | None
    modules: Mapping[str, int]
    switched_off: LineNames
    objectives: Sequence[Criterion]
    population: int
    generations: int
    front_size: int
    survival: Literal["crowding", "dissertation"]
    operators: Literal["resizing", "dissertation"]
