"""Generators and links as units. Both have an output with limits, and may have ramps, commitment and maintenance."""

from functools import cached_property

import numpy as np
import xarray as xr

from gridopt.network import quantities
from gridopt.network.attributes import uses, values_of
from gridopt.network.periods import REPEATED, in_service, period_positions

UNIT_DIMS = ("generator", "link")
RAMPS = ("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down")
# A maintenance may end this share of its duration early, so that round-off does not take it into the next snapshot.
_DURATION_TOLERANCE = 1e-6


class Units:
    """The network's generators, or its links. `units["p_nom"]` is an attribute of theirs."""

    def __init__(self, data: xr.Dataset, dim: str = "generator") -> None:
        self.data, self.dim = data, dim

    def __getitem__(self, attribute: str) -> xr.DataArray:
        return values_of(self.data, f"{self.dim}_{attribute}")

    def uses(self, attribute: str) -> bool:
        return uses(self.data, f"{self.dim}_{attribute}")

    def name(self, stem: str) -> str:
        """Of a variable: "committed" for generators, and "link_committed" for links."""
        return stem if self.dim == "generator" else f"{self.dim}_{stem}"

    def series(self, values: xr.DataArray | float) -> xr.DataArray:
        return quantities.over_snapshots(self.data, values, self.dim)

    @cached_property
    def p_min(self) -> xr.DataArray:
        return quantities.p_min(self.data, self.dim)

    @cached_property
    def p_max(self) -> xr.DataArray:
        return quantities.p_max(self.data, self.dim)

    @property
    def has_ramps(self) -> bool:
        return any(self.uses(limit) for limit in RAMPS)

    @cached_property
    def starts_on(self) -> xr.DataArray:
        """Whether each unit runs just before the first snapshot."""
        was_on = (self["down_time_before"] == 0) & (self["up_time_before"] > 0)
        return was_on | ~self["committable"]

    @cached_property
    def modules(self) -> xr.DataArray | int:
        """How many equal modules each unit commits one by one. Its status then counts those that run."""
        if not self.uses("p_nom_mod"):
            return 1
        is_modular = self["committable"] & (self["p_nom_mod"] > 0)
        return (self["p_nom"] / self["p_nom_mod"]).round().clip(min=1).where(is_modular, 1)

    @cached_property
    def direction(self) -> xr.DataArray | int:
        """−1 where ramps and curves refer to the power that a generator draws, as with a negative `sign` in PyPSA."""
        return xr.where(self["sign"] < 0, -1, 1) if self.uses("sign") else 1

    @cached_property
    def is_plain(self) -> xr.DataArray | bool:
        """Whether a running unit keeps between `p_min` and `p_max` as they stand. The tight rows rest on that."""
        if not any(self.uses(attribute) for attribute in ("p_nom_mod", "sign", "maintainable")):
            return True
        return ~self["maintainable"] & (self.modules == 1) & (self.direction == 1)

    @cached_property
    def is_in_service(self) -> xr.DataArray:
        """Over (time, unit). Only investment periods take a unit out of service."""
        over_time = in_service(self.data, self.dim).values[period_positions(self.data)]
        return xr.DataArray(over_time, coords=[self.data.indexes["time"], self.data.indexes[self.dim]])

    @property
    def maintenance_events(self) -> xr.DataArray:
        return self["maintenance_events"].where(self["maintainable"] & self.is_in_service.any("time"), 0)

    def maintenance_ends(self) -> xr.DataArray:
        """Over (time, unit): the last position of a maintenance that starts then. It may lie beyond the horizon."""
        hours = self.data.time_weight_generators
        finish = hours.cumsum("time") - hours + self["maintenance_duration"] * (1 - _DURATION_TOLERANCE)
        return finish.copy(data=np.searchsorted(hours.values.cumsum(), finish.values))


def all_units(data: xr.Dataset) -> list[Units]:
    """The generators; and the links, if there are any."""
    return [Units(data, dim) for dim in UNIT_DIMS if dim == "generator" or data.sizes[dim]]


def shares_maintenance(data: xr.Dataset) -> bool:
    """Whether several periods share the maintenance events, as those of a network's own do in PyPSA."""
    has_own_periods = data.sizes.get("period", 1) > 1 and not data.attrs.get(REPEATED)
    return has_own_periods and any(units.uses("maintainable") for units in all_units(data))


def has_commitment(data: xr.Dataset) -> bool:
    return any(units.uses("committable") for units in all_units(data))


def units_kept_on(data: xr.Dataset) -> int:
    """How many committable units pay for staying on: by a stand-by cost, or by limits that rule out an output of 0."""
    count = 0
    for units in (units for units in all_units(data) if units.uses("committable")):
        pays = (units["p_min_pu"] > 0) | (units["p_max_pu"] < 0) | (units["stand_by_cost"] > 0)
        count += int((pays & units["committable"]).any([dim for dim in pays.dims if dim != units.dim]).sum())
    return count


def without_ramps(data: xr.Dataset) -> xr.Dataset:
    keys = [key for dim in UNIT_DIMS for limit in RAMPS if uses(data, key := f"{dim}_{limit}")]
    return data.assign({key: data[key] * np.nan for key in keys}) if keys else data


def always_on(data: xr.Dataset) -> xr.Dataset:
    """The network in which every unit has been on, and stays on, with all its modules."""
    for units in all_units(data):
        if units.uses("committable") and (units.uses("p_nom_mod") or not _has_been_on(units)):
            changes = {
                "up_time_before": units["up_time_before"].clip(min=1),
                "down_time_before": xr.zeros_like(units["down_time_before"]),
                "p_init": units["p_init"].where(units.starts_on),
            }
            if units.uses("p_nom_mod"):
                stand_by = (units["stand_by_cost"] * units.modules).transpose(..., units.dim)
                changes |= {"stand_by_cost": stand_by, "p_nom_mod": xr.zeros_like(units["p_nom_mod"])}
            data = data.assign({f"{units.dim}_{name}": values for name, values in changes.items()})
    return data


def _has_been_on(units: Units) -> bool:
    return bool((units["up_time_before"].values >= 1).all() and not units["down_time_before"].values.any())
