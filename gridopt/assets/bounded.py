"""Devices that insert an angle or a voltage, which stays within ± a limit."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import model_validator

from gridopt.assets.device import Device, Fleet
from gridopt.errors import InputError, listing
from gridopt.model.grid_model import GridModel
from gridopt.model.state import AfterOutages, Installation, Room, State
from gridopt.network import quantities
from gridopt.solver.solution import Solution
from gridopt.variables import VARIABLES

Physical = Literal["phase_shift", "series_voltage"]
_PHYSICAL = ("phase_shift", "series_voltage")
_DIMENSIONS = ("scenario", "time", "line", "bus", "generator", "outage", "device", "device_line", "iteration", "action")


@dataclass(frozen=True)
class Setting:
    """A quantity of your own that a `BoundedDevice` sets, in its own unit.

    The result holds it under its name, and its effect in `phase_shift` or `series_voltage`.

    Parameters
    ----------
    name : str
        The name of its result variable.
    unit : str
        Its unit, such as "kV".
    meaning : str
        A few words that say what it is.
    acts_on : {"phase_shift", "series_voltage"}
        What it changes in the line's equation.
    factor : float or callable, default 1
        The degrees of phase shift, or the per-unit series voltage, for one of its own unit. A function gets the
        network's dataset, and gives one factor for each line.

    Examples
    --------
    >>> from gridopt.model import Setting
    >>> injected = Setting("boost", "kV", "voltage in series", "series_voltage", factor=1 / 138)
    """

    name: str
    unit: str
    meaning: str
    acts_on: Physical
    factor: float | Callable[[xr.Dataset], xr.DataArray] = 1.0

    def __post_init__(self) -> None:
        if self.acts_on not in _PHYSICAL:
            raise InputError(f'The setting "{self.name}" acts on {self.acts_on!r}. Give one of {listing(_PHYSICAL)}.')
        if not (isinstance(self.name, str) and self.name.isidentifier() and self.name.isascii()):
            raise InputError(f"The setting's name is {self.name!r}. Use letters, digits and underscores.")
        if result_names(self) & {*VARIABLES, *_DIMENSIONS}:
            raise InputError(f'A result already uses the name "{self.name}". Give the setting another.')
        if not (callable(self.factor) or isinstance(self.factor, Real | xr.DataArray | pd.Series)):
            raise InputError(
                f'The factor of the setting "{self.name}" is {self.factor!r}. Give a number or a function.'
            )


def result_names(setting: Setting) -> set[str]:
    """The result variables that describe a setting."""
    name = setting.name
    return {name, f"{name}_min", f"{name}_max", f"{name}_factor", f"outage_{name}", f"action_{name}"}


def _on_lines(values: Any, data: xr.Dataset) -> xr.DataArray:
    """One value for each line. A pandas series is matched by name, and is NaN on the lines that it lacks."""
    if isinstance(values, pd.Series):
        return data.line_x.copy(data=values.rename(str).reindex(data.indexes["line"]).to_numpy(dtype=float))
    return xr.zeros_like(data.line_x) + values


class BoundedDevice(Device):
    """The base of a new kind of device, whose setting stays within ± a limit.

    A subclass gives a `kind`, a `setting`, its own fields, and the method `limit`. It then works in `dispatch`,
    `unit_commitment` and `device_siting`, with outages too. The names `on`, `install`, `stage` and `as_study_entry` are
    taken.

    Attributes
    ----------
    kind : str
        Its name in study files and results.
    setting : {"phase_shift", "series_voltage"} or Setting
        What it sets: degrees of phase shift, per-unit series voltage, or a quantity of its own.

    Examples
    --------
    >>> from gridopt.model import BoundedDevice
    >>> class RatedSource(BoundedDevice):
    ...     kind = "rated_source"
    ...     setting = "series_voltage"
    ...     mva: float
    ...
    ...     def limit(self, data):
    ...         return self.mva / data.line_s_nom
    >>> result = gridopt.dispatch("three-bus", devices=[RatedSource(lines=["2-3"], mva=10)])
    """

    setting: ClassVar[Physical | Setting]

    @model_validator(mode="after")
    def _is_a_complete_kind(self) -> Self:
        setting = getattr(self, "setting", None)
        if not hasattr(self, "kind") or not (isinstance(setting, Setting) or setting in _PHYSICAL):
            raise ValueError(
                f"Give the class {type(self).__name__} a kind, and a setting: "
                f"one of {listing(_PHYSICAL)}, or a Setting."
            )
        return self

    @abstractmethod
    def limit(self, data: xr.Dataset) -> xr.DataArray | float:
        """The greatest setting either way.

        Parameters
        ----------
        data : xarray.Dataset
            The network's tables, as in `Network.data`.

        Returns
        -------
        float or xarray.DataArray
            One number, or one for each line, in the unit of the setting.
        """

    def _limit_by_line(self, data: xr.Dataset) -> xr.DataArray:
        limit = _on_lines(self.limit(data), data)
        is_valid = (limit >= 0) & (limit < np.inf)
        if (invalid := ~is_valid & data.line.isin(self.lines)).any():
            raise InputError(
                f"The limit of a {self.kind} on line {listing(data.line.values[invalid])} is no finite number from 0. "
                f"Mend {type(self).__name__}.limit, or leave those lines out."
            )
        return limit

    def _max_insertion(self, data: xr.Dataset, max_flow: xr.DataArray) -> xr.DataArray:
        return abs(self._limit_by_line(data) * Effect.of(self.setting, data).megawatts)

    @classmethod
    def install(cls, model: GridModel, devices: Sequence[Self], fleet: Fleet) -> "BoundedSettings":
        return BoundedSettings(model, *cls._limit_and_effect(model, devices))

    @classmethod
    def _limit_and_effect(cls, model: GridModel, devices: Sequence[Self]) -> tuple[xr.DataArray, "Effect"]:
        """On the lines of `devices`. The limits of several on one line add up."""
        lines = model.data.indexes["line"]
        limit = xr.full_like(model.data.line_x, np.nan)
        for device in devices:
            limit = limit.where(~lines.isin(device.lines), limit.fillna(0) + device._limit_by_line(model.data))
        limit = limit.dropna("line")
        effect = Effect.of(cls.setting, model.data).on_lines(limit.line)
        if (invalid := ~(abs(effect.factor) < np.inf)).any():
            raise InputError(
                f"The factor of the setting {effect.name} on line {listing(limit.line.values[invalid])} is no finite "
                "number. Mend it, or leave those lines out."
            )
        return limit, effect


@dataclass(frozen=True)
class Effect:
    """What one unit of a setting does on each line."""

    name: str
    acts_on: str
    factor: xr.DataArray  # in the unit of `acts_on`
    megawatts: xr.DataArray

    @classmethod
    def of(cls, setting: Physical | Setting, data: xr.Dataset) -> Self:
        factor = xr.ones_like(data.line_x)
        if isinstance(setting, str):
            return cls(setting, setting, factor, quantities.insertion_per_unit(data, setting))
        factor = _on_lines(setting.factor(data) if callable(setting.factor) else setting.factor, data)
        if factor.dims != ("line",) or factor.size != data.sizes["line"]:
            raise InputError(f'The factor of the setting "{setting.name}" must be one number, or one for each line.')
        factor = factor.reset_coords(drop=True)
        return cls(setting.name, setting.acts_on, factor, factor * quantities.insertion_per_unit(data, setting.acts_on))

    def on_lines(self, lines: xr.DataArray) -> "Effect":
        return Effect(self.name, self.acts_on, self.factor.sel(line=lines), self.megawatts.sel(line=lines))


class BoundedSettings(Installation):
    """insertion = megawatts·control, with |control| ≤ limit."""

    def __init__(self, state: State, limit: xr.DataArray, effect: Effect) -> None:
        self.state, self.max_abs, self.megawatts = state, limit, effect.megawatts
        self._effect = effect
        self.control = state.add_setting(
            -limit, limit, name=effect.name if effect.name == effect.acts_on else f"setting_{effect.name}"
        )
        state.insert(self.megawatts * self.control)

    def after_outages(self, state: AfterOutages, rating: xr.DataArray) -> "BoundedSettings":
        return BoundedSettings(state, self.max_abs, self._effect)

    def room(self, solution: Solution, flow: np.ndarray) -> Room:
        return self.room_within_bounds(solution)

    def settings(self, control: xr.DataArray, flow: xr.DataArray) -> dict[str, xr.DataArray]:
        return {self._effect.acts_on: control * self._effect.factor, self._effect.name: control}

    def ranges(self) -> dict[str, xr.DataArray]:
        effect = self._effect
        ranges: dict[str, xr.DataArray] = {}
        for name, limit in ((effect.acts_on, self.max_abs * abs(effect.factor)), (effect.name, self.max_abs)):
            ranges |= {f"{name}_min": -limit, f"{name}_max": limit}
        if effect.name != effect.acts_on:
            ranges[f"{effect.name}_factor"] = effect.factor
        return ranges
