"""What every kind of device has in common: the lines it sits on, and how it enters a model."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BeforeValidator, Field, model_validator

from gridopt.model.grid_model import GridModel
from gridopt.model.state import Installation
from gridopt.network import quantities
from gridopt.validated import Integer, Number, Validated, line_names

WHERE = 'Say where the devices go: give either "lines", or both "place" and "count".'

KINDS: dict[str, type["Device"]] = {}


@dataclass(frozen=True)
class Fleet:
    """All devices that enter one model. The bounds of one kind may depend on the others."""

    devices: Sequence["Device"]
    max_count: int | None = None  # if no more than this many of them are built
    held_reactances: xr.DataArray | None = None  # a given setting for each, over (scenario, time, line)


class Device(Validated):
    """Devices of one kind and range, one on each of `lines`, or on `count` lines chosen by the rule `place`."""

    kind: ClassVar[str]
    _fixed_settings: ClassVar[tuple[str, ...]] = ()  # its AC form: the keys that hold it still in a power flow
    stage: ClassVar[int] = 0  # a kind enters a model after those whose insertions its bounds depend on

    lines: Annotated[tuple[str, ...], BeforeValidator(line_names)] = Field(
        default=(), description="lines that get a device"
    )
    place: Literal["most_loaded", "highest_reactance"] | None = Field(
        default=None, description="rule that chooses the lines"
    )
    count: Integer | None = Field(default=None, ge=0, description="number of lines that the rule chooses")

    overnight_cost: Number = Field(default=0.0, ge=0, description="purchase price of one device, for device_siting")
    lifetime: Number = Field(default=20.0, gt=0, description="life of a device, in years")
    interest: Number = Field(default=0.0, ge=0, lt=1, description="yearly rate of interest, such as 0.06")

    def __init_subclass__(cls, **keys: Any) -> None:
        super().__init_subclass__(**keys)
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    @model_validator(mode="after")
    def _is_placed_one_way(self) -> Self:
        if (self.place is None) != (self.count is None) or ("lines" in self.model_fields_set and self.place):
            raise ValueError(WHERE)
        return self

    @property
    def _has_taps(self) -> bool:
        """Whether its setting takes whole steps."""
        return False

    @abstractmethod
    def _max_insertion(self, data: xr.Dataset, max_flow: xr.DataArray) -> xr.DataArray:
        """A bound on the MW that one such device, alone in the grid, inserts on each line."""

    @classmethod
    @abstractmethod
    def install(cls, model: GridModel, devices: Sequence[Self], fleet: Fleet) -> Installation:
        """Add `devices`, which are all those of this kind, to the intact grid."""

    def _fits(self, data: xr.Dataset) -> np.ndarray:
        """Whether each line can take this kind. Angles and reactances do not steer direct current."""
        return ~quantities.on_dc_grid(data)

    def on(self, lines: Iterable[str]) -> Self:
        return type(self)(
            **self.model_dump(exclude={"lines", "place", "count"}, exclude_unset=True), lines=tuple(lines)
        )

    def as_study_entry(self) -> dict[str, Any]:
        return {"kind": self.kind, **self.model_dump(mode="json", exclude_unset=True, exclude_none=True)}


def by_line(model: GridModel, devices: Sequence[Device], attribute: str) -> xr.DataArray:
    """One attribute of `devices`, over their lines in the network's order. Of several on a line, the greatest."""
    ascending = sorted(devices, key=lambda device: getattr(device, attribute))
    values = pd.Series({line: getattr(device, attribute) for device in ascending for line in device.lines})
    known = model.data.indexes["line"]
    lines = known[known.isin(values.index)]
    return xr.DataArray(values[lines].to_numpy(dtype=float), coords={"line": lines})
