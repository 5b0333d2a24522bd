"""The devices' settings that a result holds, and how each is shown."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridopt.variables import own_settings

_BUILT_IN = {
    "reactance_change": ("reactance", "{:+.0%}"),
    "phase_shift": ("shift", "{:+.1f} deg"),
    "series_voltage": ("voltage", "{:+.3f} pu"),
    "switched_off": ("open", "{:.0%}"),
}


@dataclass(frozen=True)
class ShownSetting:
    name: str  # of its variable
    word: str
    template: str
    lines: np.ndarray  # the positions of the lines that have it


def shown_settings(data: xr.Dataset) -> Iterator[ShownSetting]:
    """A user's own setting stands in for the shift or the voltage that it causes, unless other devices add to it."""
    own = own_settings(data)
    for name, (word, template) in _BUILT_IN.items():
        if f"{name}_max" not in data:
            continue
        limit = data[f"{name}_max"]
        shown = limit.notnull()
        if acting := [each for each in own if data[each].attrs["acts_on"] == name]:
            shares = xr.concat([abs(data[f"{each}_factor"]) * data[f"{each}_max"] for each in acting], "setting")
            shown = shown & ~np.isclose(limit, shares.sum("setting", min_count=1))
        yield ShownSetting(name, word, template, np.flatnonzero(shown))
    for name in own:
        unit = data[name].attrs["units"].replace("{", "{{").replace("}", "}}")
        template = "{:+.3g}" if unit in ("", "1") else "{:+.3g} " + unit
        yield ShownSetting(name, name.replace("_", " "), template, np.flatnonzero(data[f"{name}_max"].notnull()))
