"""PyPSA's piecewise linear curves, of costs and of efficiencies. They need not be convex."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.network.attributes import values_of


@dataclass(frozen=True)
class Curves:
    """The curves of one attribute, over (member, piece). Each starts at (0, 0), and pieces it lacks have no width.

    The argument is a generator's output in its own direction, a link's flow, or the output of storage, in MW.
    The value is a cost per hour, a generator's fuel, or what arrives at a link's port.
    """

    members: np.ndarray  # their positions
    width: xr.DataArray
    slope: xr.DataArray

    def at(self, argument: xr.DataArray) -> xr.DataArray:
        start = self.width.cumsum("piece") - self.width
        return ((argument - start).clip(0, self.width) * self.slope).sum("piece")

    @property
    def is_convex(self) -> xr.DataArray:
        falls = (self.slope < self.slope.shift(piece=1)) & (self.width > 0)
        return ~falls.any("piece")


def curves_of(data: xr.Dataset, dim: str, attribute: str) -> Curves | None:
    """None if no member has a curve for that attribute."""
    if "curve" not in data.dims:
        return None
    members = data.indexes[dim].get_indexer(data.curve_member.values)
    chosen = (data.curve_component.values == dim) & (data.curve_attribute.values == attribute) & (members >= 0)
    if not chosen.any():
        return None
    order = np.flatnonzero(chosen)[np.argsort(members[chosen])]
    owners = data.isel({dim: members[order]})
    share, value = (data[f"breakpoint_{name}"].transpose("curve", ...).values[order] for name in ("p_pu", "value"))
    output = share * _capacity(owners, dim)[:, None]
    width = np.nan_to_num(np.diff(output))
    if attribute == "marginal_cost":
        slope = value[:, 1:]
    else:
        height = output / np.where(output > 0, value, 1) if dim == "generator" else output * value
        slope = np.diff(height) / np.where(width > 0, width, np.nan)
    if dim == "generator":  # PyPSA's curves are in its own unit of output
        slope = slope / np.abs(values_of(owners, "generator_sign").values)[:, None]
    coords = {dim: owners.indexes[dim], "piece": pd.RangeIndex(width.shape[1], name="piece")}
    return Curves(members[order], xr.DataArray(width, coords), xr.DataArray(np.nan_to_num(slope), coords))


def _capacity(owners: xr.Dataset, dim: str) -> np.ndarray:
    capacity = owners[f"{dim}_p_nom"]
    if dim == "storage":
        capacity = owners.storage_e_nom.where(owners.storage_is_store, capacity)
    return np.atleast_2d(capacity.transpose(..., dim).values).max(axis=0)
