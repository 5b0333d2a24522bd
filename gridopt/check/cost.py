"""The cost, and what the result claims about it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridopt.check.equipment import hourly_costs
from gridopt.check.report import COST_TOLERANCE, Findings
from gridopt.check.units import RESERVES, status, switches
from gridopt.network import quantities
from gridopt.network.blocks import time_blocks
from gridopt.network.quantities import SNAPSHOT
from gridopt.network.units import Units, all_units


def check_cost(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> None:
    tolerance = check_total_cost(data, network, study, data.get("device_cost"), findings)
    check_claims(data, study, tolerance, findings)


def check_total_cost(
    data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], annuities: xr.DataArray | None, findings: Findings
) -> float:
    """The objective is the cost of the operation and the `annuities`. Gives the tolerance for such sums."""
    terms = cost_terms(data, network, study.get("shedding_price"))
    if study.get("extra_constraints"):
        terms.append(data.extra_cost)  # the function is not in the file, so its cost is taken as stated
    if annuities is not None:
        terms.append(annuities)
    tolerance = COST_TOLERANCE * sum(float(abs(term).sum()) for term in terms) + 1e-4
    findings.require("cost", abs(data.objective - sum(term.sum() for term in terms)), "", tolerance)
    return tolerance


def check_claims(data: xr.Dataset, study: Mapping[str, Any], tolerance: float, findings: Findings) -> None:
    """The bound, the gap, the status and the saving agree with the objective."""
    distance = data.objective - data.bound
    findings.require("bound", (-distance).fillna(0), "", tolerance)
    stated = abs(data.gap * abs(data.objective) - distance)
    findings.require("gap", stated.where(data.gap.notnull(), 0), "", tolerance)
    findings.forbid("status", ~(data.gap <= study["gap"]) & (data.attrs["status"] == "optimal"))
    saved = data.objective_without_devices - data.objective
    findings.require("saving", abs(data.saving - saved).where(data.saving.notnull(), 0), "", tolerance)


def cost_terms(data: xr.Dataset, network: xr.Dataset, shedding_price: float | None) -> list[xr.DataArray]:
    """Each kind of cost, over (scenario, time)."""
    blocks = [
        [_by_snapshot(cost) for cost in _running_costs(data.isel(time=block), network.isel(time=block), shedding_price)]
        for block in time_blocks(network)
    ]
    hours = quantities.weight(network)
    running = [hours * np.concatenate(costs, axis=1) for costs in zip(*blocks, strict=True)]
    return [*running, *(cost.sum(units.dim) for units in all_units(network) for cost in _commitment_costs(data, units))]


def _by_snapshot(cost: xr.DataArray) -> np.ndarray:
    values = cost.transpose(*SNAPSHOT, ...).values
    return np.asarray(values.sum(axis=tuple(range(2, values.ndim))))


def _running_costs(data: xr.Dataset, network: xr.Dataset, shedding_price: float | None) -> Iterator[xr.DataArray]:
    """Per hour."""
    if "load_shed" in data:
        yield data.load_shed * (shedding_price or 0.0)
    yield from hourly_costs(data, network)
    yield data.p * (network.generator_marginal_cost + data.p * network.generator_marginal_cost_quadratic)
    if network.sizes["segment"]:
        yield piecewise_cost(data.p, network)
    yield data.curtailed * network.generator_curtailment_cost
    for name in (name for name in RESERVES if name in data):
        yield data[name] * network[f"generator_{name}_cost"]


def _commitment_costs(data: xr.Dataset, units: Units) -> list[xr.DataArray]:
    if not units.uses("committable"):
        return []
    on, probability = status(data, units), units.data.scenario_probability
    starts, stops = switches(data, units)
    return [
        quantities.weight(units.data) * units["stand_by_cost"] * on * units["committable"],
        units["start_up_cost"] * probability * starts,
        units["shut_down_cost"] * probability * stops,
    ]


def piecewise_cost(p: xr.DataArray, network: xr.Dataset) -> xr.DataArray:
    if not network.sizes["segment"]:
        return 0 * p
    used = in_segments(p, quantities.segment_starts(network), quantities.segment_ends(network))
    return (used * network.segment_marginal_cost).sum("segment")


def in_segments(p: xr.DataArray, starts: xr.DataArray, ends: xr.DataArray) -> xr.DataArray:
    """The part of the way from 0 to p that lies in each segment."""
    return p.clip(starts, ends) - starts.clip(min=0).clip(max=ends)
