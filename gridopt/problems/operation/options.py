"""The keys of `dispatch` and `unit_commitment`."""

from typing import Literal

from pydantic import Field

from gridopt.problems.options import GridOptions, SolveOptions

# An LP is solved to the end whatever the gap; commitment gets the gap that the field publishes.
DEFAULT_GAP = {"dispatch": 1e-4, "unit_commitment": 1e-3}


class MethodOptions(SolveOptions):
    method: Literal["sfde", "exact", "two_stage", "big_m"] = Field("sfde", description="way to find flow directions")
    start: Literal["base", "random"] = Field("base", description="source of the first flow directions")


class OperationOptions(MethodOptions, GridOptions):
    other_keys = (*GridOptions.other_keys, "devices")
