"""Some snapshots of a horizon, freed of all that ties them to the others."""

from dataclasses import replace

import numpy as np
import xarray as xr

from gridopt.network.chronology import runs_of
from gridopt.network.coupling import across_the_horizon
from gridopt.network.energy_limits import without_energy_limits
from gridopt.network.network import derived
from gridopt.network.quantities import SNAPSHOT, storage_limits
from gridopt.network.units import all_units
from gridopt.operations.spec import OperationSpec


def can_be_cut(spec: OperationSpec) -> bool:
    """Whether all that joins two stretches is the units' state, the stored energy, and the limits on totals."""
    data = spec.network.data
    has_modules = spec.commitment and any(np.any(units.modules > 1) for units in all_units(data))
    has_several_runs = len(runs_of(data)) > 1
    return not (
        spec.extra_constraints or has_modules or has_several_runs or across_the_horizon(without_energy_limits(data))
    )


def stretch_of(spec: OperationSpec, start: int, stop: int, continues_output: bool = False) -> OperationSpec:
    """Those snapshots, which may begin in any state. If it `continues_output`, the output before is a variable."""
    whole, own = spec.network.data, slice(start, stop)
    data = in_any_state(whole.isel(time=own)) if start else whole.isel(time=own)
    for units in all_units(whole.isel(time=[start - 1])) if continues_output else ():
        # With any number here the first snapshot has its ramp limits. This one also spans what the output can be.
        largest = abs(units.p_min).clip(min=abs(units.p_max)).max(SNAPSHOT)
        data[f"{units.dim}_p_init"] = largest.where(largest < np.inf, 0)
    is_continued = (whole.storage_e_cyclic.values & (stop < whole.sizes["time"])) | (start > 0)
    return replace(
        spec,
        network=derived(data),
        fixed_status={name: status[:, own] for name, status in spec.fixed_status.items()},
        held_reactances=None,
        known_limits=None,
        continued_storage=list(whole.storage.values[is_continued]),
        max_energy_before=max_energy(whole, start - 1),
        continues_commitment=bool(start),
        continues_output=continues_output,
    )


def max_energy(data: xr.Dataset, time: int) -> xr.DataArray:
    """By storage: the most that the absolute value of its energy can be at the end of that snapshot."""
    limits = storage_limits(data.isel(time=[time]))
    return abs(limits["e_max"]).clip(min=abs(limits["e_min"])).max(SNAPSHOT)


def without_totals(spec: OperationSpec) -> OperationSpec:
    return replace(spec, network=derived(without_energy_limits(spec.network.data)))


def relaxed_stretch(spec: OperationSpec, start: int, stop: int) -> OperationSpec:
    """Every solution of the whole horizon is one of this: it may begin in any state, and no total is limited."""
    return without_totals(stretch_of(spec, start, stop))


def in_any_state(data: xr.Dataset) -> xr.Dataset:
    """No unit has an up time to serve out, a down time, or an output to ramp from."""
    for units in all_units(data):
        changes = {
            "up_time_before": units["min_up_time"].clip(min=1),
            "down_time_before": 0 * units["down_time_before"],
            "p_init": np.nan * units["p_init"],
        }
        data = data.assign({f"{units.dim}_{name}": values for name, values in changes.items()})
    return data
