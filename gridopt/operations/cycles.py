"""Cyclic storage in a rolling run. No window sees the whole cycle, so one coarse LP of the horizon plans it."""

import logging
from math import ceil

import numpy as np
import xarray as xr

from gridopt.network import quantities
from gridopt.network.network import derived
from gridopt.network.units import all_units, without_ramps
from gridopt.operations.spec import OperationSpec, build
from gridopt.operations.subproblem import Subproblem
from gridopt.solver.settings import Clock, SolverSettings

logger = logging.getLogger(__name__)

# The LP holds up to this many snapshots times generators and lines. Beyond that, neighbouring snapshots are merged.
PLAN_SIZE = 200_000


def planned_energy(spec: OperationSpec, settings: SolverSettings, clock: Clock) -> xr.DataArray:
    """Over (scenario, time, storage): the energy that each cyclic one should hold. It is NaN where there is no plan."""
    data = spec.network.data
    planned = quantities.over_snapshots(data, np.nan, "storage")
    if not data.storage_e_cyclic.any():
        return planned
    logger.info("Planning the cycle of the storage")
    size = data.sizes["scenario"] * data.sizes["time"] * max(data.sizes["generator"] + data.sizes["line"], 1)
    merged = np.arange(data.sizes["time"]) // ceil(size / PLAN_SIZE)
    coarse = derived(_merged(_without_commitment(data, spec.commitment), merged))
    model = build(OperationSpec(coarse, False, spec.devices, shedding_price=spec.shedding_price))
    solution = Subproblem(model, settings, clock).search.relaxation({}, exact=True)
    if not solution.found:
        return planned
    at_ends = solution.value(model["state_of_charge"]).values
    last = np.flatnonzero(np.diff(merged, append=np.inf))
    times = np.arange(merged.size)
    between = np.apply_along_axis(lambda ends: np.interp(times, last, ends, period=merged.size), 1, at_ends)
    limits = quantities.storage_limits(data)
    return planned.copy(data=between).clip(limits["e_min"], limits["e_max"]).where(data.storage_e_cyclic)


def _without_commitment(data: xr.Dataset, commits: bool) -> xr.Dataset:
    """A unit that may stop can give anything from 0, and no unit has a ramp limit."""
    for units in (units for units in all_units(data) if commits and units.uses("committable")):
        may_stop = units["committable"]
        shares = {
            f"{units.dim}_p_min_pu": units["p_min_pu"].where(~may_stop, units["p_min_pu"].clip(max=0)),
            f"{units.dim}_p_max_pu": units["p_max_pu"].where(~may_stop, units["p_max_pu"].clip(min=0)),
        }
        data = data.assign(shares)
    return without_ramps(data)


def _merged(data: xr.Dataset, merged: np.ndarray) -> xr.Dataset:
    """Snapshots with the same number become one, with the sum of their weights and the mean of all else."""
    first = np.flatnonzero(np.diff(merged, prepend=-1))
    counts = xr.DataArray(np.bincount(merged), dims="time")
    coarse, changes = data.isel(time=first), {}
    for key, values in data.items():
        if "time" in values.dims:
            total = coarse[key].copy(data=np.add.reduceat(values.values, first, axis=values.get_axis_num("time")))
            changes[key] = total if str(key).startswith("time_weight") else total / counts
    return coarse.assign(changes)


def opened(data: xr.Dataset, planned: xr.DataArray) -> xr.Dataset:
    """Cyclic storage starts from the energy that the plan ends with, and must end with that.

    Without a plan, its initial energy stands in.
    """
    if not data.storage_e_cyclic.any():
        return data
    limits, cyclic = quantities.storage_limits(data), data.storage_e_cyclic
    wanted = quantities.over_snapshots(data, data.storage_e_set, "storage").copy()
    last = {"time": -1}
    level = data.storage_e_initial.clip(limits["e_min"].isel(last, drop=True), limits["e_max"].isel(last, drop=True))
    level = wanted.isel(last, drop=True).fillna(planned.isel(last, drop=True)).fillna(level)
    wanted[last] = level.where(cyclic, wanted.isel(last, drop=True))
    initial = (level * kept_share(data.isel(time=0, drop=True))).where(cyclic, data.storage_e_initial)
    # It ends as it began, so it still adds nothing to any total.
    rates = {key: data[key].where(~cyclic, 0) for key in ("storage_co2_emissions", "rate_of_storage") if key in data}
    return data.assign(rates).assign(
        storage_e_set=wanted, storage_e_initial=initial, storage_e_cyclic=xr.zeros_like(cyclic)
    )


def on_course(window: xr.Dataset, planned: xr.DataArray) -> list[xr.Dataset]:
    """The window that ends with the planned energy, unless that adds nothing to what it must keep to already."""
    wanted = quantities.over_snapshots(window, window.storage_e_set, "storage").copy()
    is_free = np.isnan(wanted.values[:, -1])
    target = planned.sel(time=window.time.values[-1]).values
    if np.isnan(target[is_free]).all():
        return []
    wanted.values[:, -1] = np.where(is_free, target, wanted.values[:, -1])
    return [window.assign(storage_e_set=wanted)]


def kept_share(there: xr.Dataset) -> xr.DataArray:
    """Of the energy that storage had before that snapshot. An initial energy suffers no such loss in a model."""
    return (1 - there.storage_standing_loss) ** there.time_weight_stores
