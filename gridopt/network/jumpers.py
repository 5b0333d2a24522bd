"""Branches without reactance, such as bus couplers. The DC model holds their two ends at one angle."""

import logging

import numpy as np
import xarray as xr

from gridopt.errors import listing
from gridopt.network import topology

logger = logging.getLogger(__name__)

# A jumper gets this share of the grid's median reactance. Flows elsewhere then differ from those of one merged bus by
# about that share, and its own flow is still found to 1e-5 MW.
JUMPER_SHARE = 1e-6


def with_jumpers(data: xr.Dataset) -> xr.Dataset:
    """A tiny reactance in place of 0. It stays 0, for the validation to refuse, where that would decide the flows."""
    reactance, rating = data.line_x.values, data.line_s_nom.values
    jumpers = np.flatnonzero(reactance == 0)
    if not jumpers.size or not data.indexes["bus"].is_unique:
        return data
    ends = np.sort(topology.line_ends(data), axis=0)[:, jumpers]
    if (ends < 0).any():
        return data
    pairs, pair = np.unique(ends, axis=1, return_inverse=True)
    in_loop = topology.cycle_groups(data.sizes["bus"], *pairs)[pair] > 0
    # Parallel jumpers share a flow by their ratings, so that together they carry all they can.
    capacity = np.nan_to_num(rating[jumpers], posinf=1e9).clip(min=1e-3)
    share = np.bincount(pair, capacity)[pair] / capacity
    others = np.abs(reactance[np.isfinite(reactance) & (reactance != 0)])
    tiny = JUMPER_SHARE * np.median(others) if others.size else 1e-3
    is_determined = ~in_loop | np.isinf(rating[jumpers][in_loop]).all()
    reactance = reactance.copy()
    reactance[jumpers] = np.where(is_determined, tiny * share, 0)
    if is_determined.all():
        logger.warning(
            "Line %s has no reactance. It gets %.1g per unit, which holds its two ends at the same angle.",
            listing(data.line.values[jumpers]),
            tiny,
        )
    return data.assign(line_x=data.line_x.copy(data=reactance))
