"""Keeps a candidate from being free by accident. The search would build it wherever it saved anything at all."""

import logging

import xarray as xr

from gridopt.assets.investment import Investment
from gridopt.errors import InputError, listing
from gridopt.planned import candidates_of

logger = logging.getLogger(__name__)


def without_free_candidates(given: Investment, sited: Investment, network: xr.Dataset, place: str) -> Investment:
    """`given` is the table as the user wrote it, and `sited` has its sites written out.

    A table without any price offers all its candidates for free, on purpose. In any other, each must cost something.
    """
    (candidates,) = candidates_of(network, [sited.as_study_entry()])
    if not (sited.cost_per_km or any(candidate.price for candidate in candidates)):
        return sited
    free = [each for each in candidates if not each.price and "overnight_cost" not in (each.corridor or {})]
    if corridors := [candidate.site for candidate in free if candidate.corridor]:
        raise InputError(
            f"corridor {listing(corridors)} has no price, unlike the others. Give its overnight_cost, "
            "or 0 if it is meant to be free."
        )
    lines = [candidate.site for candidate in free]
    if not lines:
        return sited
    reason = f"line {listing(lines)} would be free, as it has no price"
    if sited.cost_per_km:
        reason = f"line {listing(lines)} would be free, as it is a transformer or has no length for cost_per_km"
    remedy = "Give an overnight_cost, here or in a table of its own."
    if given.named_lines is not None or len(free) == len(candidates):
        raise InputError(f"{reason}. {remedy}")
    logger.warning("%s: %s. It is left out. %s", place, reason, remedy)
    return sited.on_lines([candidate.site for candidate in candidates if candidate.price], network)
