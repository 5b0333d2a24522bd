"""One LP of the whole horizon, with neighbouring snapshots merged. It plans the cycles that no window sees whole."""

import logging
from dataclasses import dataclass
from math import ceil

import numpy as np
import xarray as xr

from gridopt.network import quantities, topology
from gridopt.network.network import derived
from gridopt.network.units import all_units, without_ramps
from gridopt.operations.horizon import COUPLED_SIZE, size_of_one_snapshot
from gridopt.operations.spec import OperationSpec, build
from gridopt.operations.subproblem import Subproblem
from gridopt.solver.settings import Clock, SolverSettings

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class CoarsePlan:
    """Over (scenario, time, storage), at the end of each snapshot."""

    energy: xr.DataArray  # NaN if there is no plan
    price: xr.DataArray  # of one more stored MWh

    @classmethod
    def unknown(cls, data: xr.Dataset) -> "CoarsePlan":
        return cls(*(quantities.over_snapshots(data, value, "storage") for value in (np.nan, 0.0)))


def slow_storage(data: xr.Dataset, hours: float) -> np.ndarray:
    """Whether each takes longer than that to empty. A store has no power of its own, so its bus sets the pace."""
    limits, buses = quantities.storage_limits(data), topology.bus_positions(data, data.storage_bus)
    outlets = abs(topology.incidence(data)) @ data.line_s_nom.values
    outlets += topology.attachment(data, data.link_bus0) @ data.link_p_nom.values
    outlets += topology.attachment(data, data.load_bus) @ quantities.over_snapshots(
        data, data.load_p_set, "load"
    ).values.max(axis=(0, 1))
    power = np.where(data.storage_is_store, outlets[buses], limits["dispatch"].values.max(axis=(0, 1)))
    return np.asarray((limits["e_max"] - limits["e_min"]).values.max(axis=(0, 1)) > hours * power)


def coarse_plan(spec: OperationSpec, settings: SolverSettings, clock: Clock) -> CoarsePlan:
    data = spec.network.data
    logger.info("Planning the storage over the whole horizon")
    size = data.sizes["scenario"] * data.sizes["time"] * size_of_one_snapshot(data)
    merged = np.arange(data.sizes["time"]) // ceil(size / COUPLED_SIZE)
    coarse = derived(_merged(_without_commitment(data, spec.commitment), merged))
    model = build(OperationSpec(coarse, False, spec.devices, shedding_price=spec.shedding_price))
    solution = Subproblem(model, settings, clock).search.relaxation({}, exact=True)
    unknown = CoarsePlan.unknown(data)
    if not solution.found:
        return unknown

    last, times = np.flatnonzero(np.diff(merged, append=np.inf)), np.arange(merged.size)
    at_ends = solution.value(model["state_of_charge"])
    first = at_ends.isel(time=-1, drop=True).where(data.storage_e_cyclic, data.storage_e_initial)
    levels = np.concatenate([first.transpose("scenario", "storage").values[:, None], at_ends.values], axis=1)
    between = np.apply_along_axis(lambda ends: np.interp(times, np.append(-1, last), ends), 1, levels)
    limits = quantities.storage_limits(data)
    prices = -solution.dual(model.linopy.constraints["energy_balance"]).values[:, merged]
    energy = unknown.energy.copy(data=between).clip(limits["e_min"], limits["e_max"])
    return CoarsePlan(energy.where(data.storage_e_set.isnull(), data.storage_e_set), unknown.price.copy(data=prices))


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
    """Snapshots with the same number become one, with the sum of their weights and the mean of all else.

    It ends with the last energy that is set in any of them.
    """
    first = np.flatnonzero(np.diff(merged, prepend=-1))
    counts = xr.DataArray(np.bincount(merged), dims="time")
    coarse, changes = data.isel(time=first), {}
    for key, values in data.items():
        if "time" in values.dims:
            total = coarse[key].copy(data=np.add.reduceat(values.values, first, axis=values.get_axis_num("time")))
            changes[key] = total if str(key).startswith("time_weight") else total / counts
    if "time" in data.storage_e_set.dims:
        last_set = data.storage_e_set.groupby(xr.DataArray(merged, dims="time", name="merged")).last()
        changes["storage_e_set"] = coarse.storage_e_set.copy(data=last_set.values)
    return coarse.assign(changes)
