"""The summary of a robust result: the shifters, the worst case, and what happens without any action."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridopt.errors import counted
from gridopt.network import quantities
from gridopt.policy import flows
from gridopt.report.summaries.parts import Summary, cost_answer, cost_rows, on_lines

# An overload below this (MW) is round-off.
_SMALLEST_OVERLOAD = 1e-4


def policy_summary(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> Summary:
    placed = data.line.values[data.placed.values > 0]
    scope = counted(data.sizes["set_point"], "set point") + (
        f", {counted(data.sizes['sample'], 'sample')}" if "samples" in data else ""
    )
    rows = cost_rows(data, study, with_devices=True)
    rows["shifters"] = "; ".join(_site(data, line) for line in placed) or "none"
    rows["worst-case redispatch"] = f"{float(data.worst_case_cost) + 0:,.2f} per hour"
    if "samples" in data:
        rows |= _sample_rows(data, network)
    advice = (
        f"Place {counted(placed.size, 'phase shifter')} on {on_lines(placed)}"
        if placed.size
        else "Place no phase shifter"
    )
    return Summary("Robust shifter placement", scope, cost_answer(advice, data, rows, placed.size > 0), rows)


def _site(data: xr.Dataset, line: str) -> str:
    number = data.equivalent_site.sel(line=line).item()
    others = data.line.values[((data.equivalent_site == number) & (data.placed == 0)).values] if number else []
    return f"line {line}" + (f" (the same on {', '.join(others)})" if len(others) else "")


def _sample_rows(data: xr.Dataset, network: xr.Dataset) -> dict[str, str]:
    samples = data.samples.transpose("sample", "set_point").values
    rating = quantities.rating(network).min(quantities.SNAPSHOT).values
    excess = np.abs(flows(network, samples)) - rating
    over = (excess > _SMALLEST_OVERLOAD).any(axis=1)
    rows = {"without any action": f"{over.sum():,} of {counted(over.size, 'sample')} overload a line"}
    if over.any():
        sample, line = np.unravel_index(excess.argmax(), excess.shape)
        rows["worst sample"] = f"{data.sample.values[sample]}: line {data.line.values[line]} by {excess.max():,.1f} MW"
        weather = samples[:, : network.sizes["generator"]] @ network.generator_renewable.values
        if np.ptp(weather) > 0 and not over[[weather.argmin(), weather.argmax()]].any():
            rows["extreme samples"] = "those with the least and the most renewable output overload nothing"
    rows["policy on the samples"] = _costs(data.redispatch_cost)
    if "optimised_cost" in data and data.optimised_cost.notnull().any():
        rows["optimised for each"] = _costs(data.optimised_cost)
    return rows


def _costs(costs: xr.DataArray) -> str:
    return f"{float(costs.mean().round(2)) + 0:,.2f} on average, {float(costs.max().round(2)) + 0:,.2f} at most"
