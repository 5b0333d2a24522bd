"""The key `snapshots`, which selects a part of the horizon."""

from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from gridopt.errors import Faults
from gridopt.validated import Integer, Validated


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
    step: Integer | None = Field(None, ge=1, description="distance between the snapshots that are kept")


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
