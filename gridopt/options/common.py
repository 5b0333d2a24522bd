"""The keys that all problems share."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import pandas as pd
import xarray as xr
from pydantic import BeforeValidator, Field

from gridopt.engine import in_task
from gridopt.io.networks import READING_KEYS
from gridopt.options.scenarios import Scenario, parse_scenarios
from gridopt.options.snapshots import Snapshots, parse_snapshots
from gridopt.solver.settings import SolverSettings
from gridopt.studied import as_studied
from gridopt.validated import Integer, Number, Validated, line_names


def _by_name(table: Any) -> Any:
    table = table.to_dict() if isinstance(table, pd.Series) else table
    return dict(zip(line_names(list(table)), table.values(), strict=True)) if isinstance(table, Mapping) else table


Lines = Annotated[tuple[str, ...], BeforeValidator(line_names)]
Workers = Annotated[Integer | None, Field(ge=1, le=1024)]
ByLine = BeforeValidator(_by_name)


class Options(Validated):
    sizes_capacities: ClassVar[bool] = False  # whether its problem takes extendable capacities and periods

    def as_study(self, problem: str) -> dict[str, Any]:
        """`workers` changes no result, and so is in no other dump. What is solved later from a result keeps to it."""
        workers = {"workers": count} if (count := getattr(self, "workers", None)) else {}
        return {"problem": problem, **self.model_dump(mode="json", exclude_none=True), **workers}


class SolveOptions(Options):
    gap: Number | None = Field(None, ge=0, lt=1, description="relative gap at which the search ends, such as 0.001")
    time_limit: Number | None = Field(None, gt=0, description="limit on the whole call, in seconds")
    solver: str = Field("highs", description="name of a solver that linopy knows")
    solver_options: dict[str, Any] = Field({}, description="table of options, under the solver's own names")
    branch_and_cut: bool | None = Field(
        None, description="choice to commit units by gridopt's own branch and cut, and not by HiGHS's alone"
    )
    threads: Integer | None = Field(None, ge=1, le=1024, description="number of solver threads")
    workers: Workers = Field(None, exclude=True, description="number of processes on this machine")
    seed: Integer = Field(0, ge=0, lt=2**31, description="seed of the solver and of random starts")

    @property
    def solver_settings(self) -> SolverSettings:
        return SolverSettings(
            self.solver.lower(),
            self.solver_options,
            self.threads or (1 if in_task() else None),
            self.seed,
            self.branch_and_cut,
        )


class ScaleOptions(Options):
    other_keys: ClassVar[tuple[str, ...]] = ("problem", "network", "sweep", *READING_KEYS)

    load_scale: Number = Field(1.0, ge=0, description="factor on every load")
    line_limit_scale: Number = Field(1.0, gt=0, description="factor on every rating")
    snapshots: Annotated[Snapshots | None, BeforeValidator(parse_snapshots)] = Field(
        None, description="table of start, stop, step and run, which selects a part of the horizon"
    )

    def scaled(self, data: xr.Dataset) -> xr.Dataset:
        return as_studied(data, self.model_dump(exclude_none=True))


class GridOptions(ScaleOptions):
    reserve_up: Number = Field(0.0, ge=0, description="upward reserve to hold in every snapshot, in MW")
    reserve_down: Number = Field(0.0, ge=0, description="downward reserve to hold in every snapshot, in MW")
    scenarios: Annotated[tuple[Scenario, ...], BeforeValidator(parse_scenarios)] = Field(
        (), description="list of tables, each a variant of the loads and renewables"
    )
