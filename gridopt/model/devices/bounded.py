"""Devices whose insertion is a fixed multiple of a setting that stays within ± a limit."""

import xarray as xr

from gridopt.model.grid_model import GridModel
from gridopt.solver.live import Fixed
from gridopt.solver.solution import Solution


class BoundedSettings:
    """insertion = megawatts·setting, |setting| ≤ limit. The variable, and the result's, is called `name`."""

    def __init__(self, model: GridModel, name: str, limit: xr.DataArray, megawatts: xr.DataArray) -> None:
        self._name, self._limit = name, limit
        bound = model.series(limit, "line")
        self._setting = model.linopy.add_variables(-bound, bound, name=name)
        model.insert(self._setting * megawatts.sel(line=limit.line))

    @property
    def idle(self) -> Fixed:
        return {self._name: 0.0}

    def settings(self, solution: Solution) -> xr.Dataset:
        limits = {f"{self._name}_min": -self._limit, f"{self._name}_max": self._limit}
        return xr.Dataset({self._name: solution.value(self._setting), **limits})
