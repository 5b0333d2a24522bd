"""The key `snapshots`, which selects a part of the horizon."""

import logging
from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from pydantic import BeforeValidator, Field, model_validator

from gridopt.errors import Faults, InputError, listing
from gridopt.network.links import has_delays
from gridopt.network.units import all_units, has_commitment
from gridopt.validated import Integer, Validated

logger = logging.getLogger(__name__)


def _position_or_label(end: Any) -> int | str | None:
    if isinstance(end, date | np.datetime64):
        return end.isoformat() if isinstance(end, date) else str(end)
    if isinstance(end, int | np.integer) and not isinstance(end, bool):
        return int(end)
    if end is None or isinstance(end, str):
        return end
    raise ValueError("should be a whole number or a date")


_End = Annotated[int | str | None, BeforeValidator(_position_or_label)]


class Snapshots(Validated):
    start: _End = Field(None, description="first position, from 0, or the first date")
    stop: _End = Field(None, description="first position that is left out, or the last date that is included")
    step: Integer | None = Field(None, ge=1, description="distance between the starts of the runs that are kept")
    run: Integer | None = Field(None, ge=1, description="number of consecutive snapshots that are kept at every step")
    prorate: bool = Field(True, description="choice to scale capital costs and limits on totals to the selected share")

    @model_validator(mode="after")
    def _fits_its_step(self) -> Self:
        if self.run and self.run > (self.step or 0):
            raise ValueError(
                f"a run of {self.run} needs a step of at least {self.run}. Give such a step, or remove run."
            )
        return self


def parse_snapshots(given: Any) -> Snapshots | None:
    if isinstance(given, slice | range):
        given = {"start": given.start, "stop": given.stop, "step": given.step}
    if given is None or isinstance(given, Snapshots):
        return given
    if not isinstance(given, Mapping):
        raise ValueError("should be a table such as {start = 0, stop = 24}")
    faults = Faults()
    with faults.gather("snapshots: "):
        parsed = Snapshots(**{str(key): value for key, value in given.items()})
    faults.raise_if_any()
    return parsed


def require_chronology(
    data: xr.Dataset, snapshots: Snapshots | None, commits: bool, has_batteries: bool = False
) -> None:
    """`data` has the selected snapshots. What couples them must not take distant ones for neighbours."""
    if snapshots is None or data.sizes["time"] == 1 or (snapshots.step or 1) == 1:
        return
    if any(units.uses("maintainable") for units in all_units(data)):
        raise InputError(
            "snapshots: maintenance is scheduled over consecutive snapshots, so it cannot be sampled with a step. "
            "Select one stretch with start and stop, or lower p_max_pu in place of maintainable."
        )
    couplings = {
        "storage": data.sizes["storage"] or has_batteries,
        "ramp limits": any(units.has_ramps for units in all_units(data)),
        "commitment": commits and has_commitment(data),
        "the delay of links": has_delays(data),
    }
    if snapshots.run is None and (found := [name for name, applies in couplings.items() if applies]):
        raise InputError(
            f"snapshots: each snapshot is tied to the next by {listing(found, quote='')}, but step = {snapshots.step} "
            "skips those between. Give run, the number of consecutive snapshots to keep at every step, as in "
            "{step = 192, run = 24}."
        )


def warn_of_unused_energy(given: xr.Dataset, snapshots: Snapshots | None) -> None:
    is_filled = (given.storage_e_initial > 0) & ~given.storage_e_cyclic
    names = given.storage.values[is_filled.any(set(is_filled.dims) - {"storage"}).values]
    if snapshots and snapshots.run and names.size:
        logger.warning("Storage is cyclic within each run, so the initial energy of %s is not used.", listing(names))
