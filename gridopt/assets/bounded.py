"""Devices that insert an angle or a voltage, which stays within ± a limit."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Literal, Self

import numpy as np
import xarray as xr
from pydantic import model_validator

from gridopt.assets.device import Device
from gridopt.errors import InputError, listing
from gridopt.model.algebra import times
from gridopt.model.grid_model import GridModel
from gridopt.network import quantities
from gridopt.solver.live import Fixed
from gridopt.solver.solution import Solution

# The angle in radians by which one unit of each setting drives the flow.
_RADIANS = {"phase_shift": -np.pi / 180, "series_voltage": 1.0}


class BoundedDevice(Device):
    """The base of a new kind of device. Give it a `kind`, the `setting` that it acts on, its fields, and `limit`.

    The names `on`, `install`, `stage`, `most_insertion` and `as_study_entry` are taken.
    """

    setting: ClassVar[Literal["phase_shift", "series_voltage"]]

    @model_validator(mode="after")
    def _is_a_whole_kind(self) -> Self:
        if not hasattr(self, "kind") or getattr(self, "setting", None) not in _RADIANS:
            raise ValueError(f"Give the class {type(self).__name__} a kind, and a setting: one of {listing(_RADIANS)}.")
        return self

    @abstractmethod
    def limit(self, data: xr.Dataset) -> xr.DataArray | float:
        """The greatest setting either way, in degrees or per unit: one number, or one for each line of `data`."""

    def _by_line(self, data: xr.Dataset) -> xr.DataArray:
        limit = xr.zeros_like(data.line_x) + self.limit(data)
        if (odd := ~((limit >= 0) & (limit < np.inf)) & data.line.isin(self.lines)).any():
            raise InputError(
                f"The limit of a {self.kind} on line {listing(data.line.values[odd])} is no finite number from 0. "
                f"Mend {type(self).__name__}.limit, or leave those lines out."
            )
        return limit

    def most_insertion(self, data: xr.Dataset, most_flow: xr.DataArray) -> xr.DataArray:
        return abs(self._by_line(data) * quantities.susceptance(data) * _RADIANS[self.setting])

    @classmethod
    def install(cls, model: GridModel, devices: Sequence[Self]) -> "BoundedSettings":
        lines, limit = model.data.indexes["line"], xr.full_like(model.data.line_x, np.nan)
        for device in devices:
            limit = limit.where(~lines.isin(device.lines), device._by_line(model.data))
        return BoundedSettings(
            model, cls.setting, limit[lines.isin([line for device in devices for line in device.lines])]
        )


class BoundedSettings:
    """insertion = megawatts·control, |control| ≤ limit."""

    def __init__(self, model: GridModel, setting: str, limit: xr.DataArray) -> None:
        self.setting, self._limit, self.reach = setting, limit, model.series(limit, "line")
        self.megawatts = quantities.susceptance(model.data).sel(line=limit.line) * _RADIANS[setting]
        self.control = model.linopy.add_variables(-self.reach, self.reach, name=model.fresh_name(setting))
        model.insert(times(self.megawatts, self.control))

    @property
    def idle(self) -> Fixed:
        return {str(self.control.name): 0.0}

    def settings(self, solution: Solution) -> xr.Dataset:
        limits = {f"{self.setting}_min": -self._limit, f"{self.setting}_max": self._limit}
        return xr.Dataset({self.setting: solution.value(self.control), **limits})
