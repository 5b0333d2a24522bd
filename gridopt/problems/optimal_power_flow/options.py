"""The keys of `optimal_power_flow`."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from gridopt.options.common import Lines, ScaleOptions, Workers
from gridopt.options.keywords import ScaleKeys
from gridopt.options.scenarios import Scenario, parse_scenarios
from gridopt.validated import Integer, Number, Validated


class Upfc(Validated):
    kind: Literal["upfc"] = Field(description="kind of device")
    lines: Lines = Field(description="lines that get a device")
    size: Number = Field(gt=0, description="rating of its converters, in MVA")


class AcOptions(ScaleOptions):
    other_keys = (*ScaleOptions.other_keys, "devices")

    method: Literal["interior_point"] = Field("interior_point", description="way to solve the equations")
    shedding_price: Number | None = Field(None, ge=0, description="cost of one MWh of load that is not served")
    scenarios: Annotated[tuple[Scenario, ...], BeforeValidator(parse_scenarios)] = Field(
        (), description="list of tables, each a variant of the loads and renewables"
    )
    time_limit: Number | None = Field(None, gt=0, description="limit on the whole call, in seconds")
    solver: Literal["ipopt"] = Field("ipopt", description="name of the solver")
    solver_options: dict[str, Any] = Field({}, description="table of options, under Ipopt's own names")
    threads: Integer | None = Field(None, ge=1, le=1024, description="number of cores that each worker is left")
    workers: Workers = Field(None, exclude=True, description="number of processes on this machine")


class AcKeys(ScaleKeys, total=False):
    method: Literal["interior_point"]
    shedding_price: float | None
    scenarios: Sequence[Mapping[str, Any]]
    time_limit: float | None
    solver: Literal["ipopt"]
    solver_options: dict[str, Any]
    threads: int | None
    workers: int | None
