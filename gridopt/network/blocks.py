"""A long horizon in blocks of snapshots, so that no step needs memory for all of it."""

from itertools import pairwise
from math import ceil

import numpy as np
import xarray as xr

from gridopt.network.quantities import SNAPSHOT, over_snapshots

# An array of one block holds about so many values.
BLOCK_VALUES = 2_000_000


def even_slices(count: int, values_of_each: int) -> list[slice]:
    """As few slices of `count` members as keep each within `BLOCK_VALUES`."""
    parts = min(max(ceil(count * values_of_each / BLOCK_VALUES), 1), max(count, 1))
    ends = np.linspace(0, count, parts + 1).round().astype(int).tolist()
    return [slice(start, stop) for start, stop in pairwise(ends)]


def time_blocks(data: xr.Dataset) -> list[slice]:
    """For work on all lines, buses or generators of all scenarios."""
    members = max(data.sizes.get(dim, 0) for dim in ("line", "bus", "generator", "load"))
    return even_slices(data.sizes["time"], data.sizes["scenario"] * members)


def without_zeros(block: xr.Dataset) -> xr.Dataset:
    """To be sent or saved. A variable over the snapshots that is 0 throughout loses its dimension `time`."""
    zeros = [name for name, values in block.items() if values.dims[:-1] == SNAPSHOT and not values.values.any()]
    return block.assign({name: block[name].isel(time=0, drop=True) for name in zeros})


def with_zeros(block: xr.Dataset) -> xr.Dataset:
    """Undoes `without_zeros`, for variables that have no other reason to be by scenario alone."""
    zeros = {name: values for name, values in block.items() if values.dims[:-1] == ("scenario",)}
    return block.assign({name: over_snapshots(block, values, str(values.dims[-1])) for name, values in zeros.items()})
