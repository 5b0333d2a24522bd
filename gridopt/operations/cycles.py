"""Cyclic storage in a rolling run. No window sees the whole cycle, so each follows the energy of a coarse plan."""

import numpy as np
import xarray as xr

from gridopt.network import quantities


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
    initial = (level * quantities.kept_share(data.isel(time=0, drop=True))).where(cyclic, data.storage_e_initial)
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
