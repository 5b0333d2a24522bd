"""The devices' settings that a result holds, and how each is shown."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridopt.variables import own_settings

# For each setting: its word, the form of a value in text, its unit on an axis, and the factor to that unit.
_BUILT_IN = {
    "reactance_change": ("reactance", "{:+.0%}", "% of x", 100.0),
    "phase_shift": ("shift", "{:+.1f} deg", "degrees", 1.0),
    "series_voltage": ("voltage", "{:+.3f} pu", "pu", 1.0),
    "switched_off": ("open", "{:.0%}", "", 1.0),
}


@dataclass(frozen=True)
class ShownSetting:
    name: str  # of its variable
    word: str
    template: str
    lines: np.ndarray  # the positions of the lines that have it
    unit: str
    factor: float = 1.0


def shown_settings(data: xr.Dataset) -> Iterator[ShownSetting]:
    """A user's own setting stands in for the shift or the voltage that it causes, unless other devices add to it."""
    own = own_settings(data)
    for name, (word, template, unit, factor) in _BUILT_IN.items():
        if f"{name}_max" not in data:
            continue
        limit = data[f"{name}_max"]
        shown = limit.notnull()
        if acting := [each for each in own if data[each].attrs["acts_on"] == name]:
            shares = xr.concat([abs(data[f"{each}_factor"]) * data[f"{each}_max"] for each in acting], "setting")
            shown = shown & ~np.isclose(limit, shares.sum("setting", min_count=1))
        yield ShownSetting(name, word, template, np.flatnonzero(shown), unit, factor)
    for name in own:
        unit = "" if data[name].attrs["units"] == "1" else data[name].attrs["units"]
        template = ("{:+.3g} " + unit.replace("{", "{{").replace("}", "}}")).strip()
        yield ShownSetting(name, name.replace("_", " "), template, np.flatnonzero(data[f"{name}_max"].notnull()), unit)
