"""What an AC optimal power flow is to solve."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from gridopt.network.quantities import SNAPSHOT, over_snapshots
from gridopt.variables import DEVICE_SETTINGS

# With their values on a line that has no device.
_CONTROLS = {
    **{f"{name}_{end}": 0.0 for name in DEVICE_SETTINGS for end in ("min", "max")},
    "tap": 0.0,  # degrees from one tap to the next; 0 if the shift may take any value
    "has_switch": False,  # whether the line may be opened
    "switched_off": False,  # whether it is open in any case
    "size": 0.0,  # of a UPFC, in MVA
    "upfc_r_max": 0.0,
}


@dataclass(frozen=True)
class AcStudy:
    """Storage keeps to its set points, and so do links, unless they move."""

    network: xr.Dataset
    controls: xr.Dataset  # by line, and perhaps by snapshot; `committed` is by generator
    links_move: bool
    shedding_price: float | None
    solver_options: Mapping[str, Any]

    def control(self, name: str) -> np.ndarray:
        """Over (snapshot, line)."""
        return self.flat(self.controls.get(name, _CONTROLS[name]), "line")

    def flat(self, values: Any, dim: str) -> np.ndarray:
        """Over (snapshot, dim)."""
        spread = over_snapshots(self.network, values, dim).values
        return spread.reshape(spread.shape[0] * spread.shape[1], spread.shape[2])

    def at_times(self, times: np.ndarray) -> Self:
        return replace(self, network=self.network.isel(time=times), controls=self.controls.isel(time=times))

    def within(self, scenario: int, time: np.ndarray) -> Self:
        positions: dict[str, Any] = dict(zip(SNAPSHOT, ([scenario], time), strict=True))
        return replace(
            self, network=self.network.isel(positions), controls=self.controls.isel(positions, missing_dims="ignore")
        )
