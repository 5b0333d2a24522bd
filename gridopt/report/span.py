"""The time that a result's sums stand for, and what it takes to turn them into sums per year."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from gridopt.errors import counted
from gridopt.network.attributes import HOURS_PER_YEAR
from gridopt.network.periods import has_periods, period_weights

# A horizon this near a year, as a share of it, is a year: a leap year, or one of 52 weeks.
_NEARLY_A_YEAR = 0.01
# A snapshot that weighs more than this many times the usual step between snapshots stands for others too.
_SAMPLED = 1.5


@dataclass(frozen=True)
class Span:
    hours: float  # of the horizon; with periods, the mean of theirs
    snapshots: int  # in the same way
    periods: int  # 0 without any
    weight: float  # of all periods together
    shares: xr.DataArray  # by snapshot: its period's share of that weight
    is_sampled: bool
    scenarios: int

    @classmethod
    def of(cls, network: xr.Dataset) -> Self:
        weights = period_weights(network).values
        shares = xr.ones_like(network.time_weight)
        if has_periods(network):
            period = np.searchsorted(network.period.values, network.time_period.values)
            shares = shares * weights[period] / (weights.sum() or 1.0)
        time = network.indexes["time"]
        step = np.abs(np.diff(time)).min() / np.timedelta64(1, "h") if time.dtype.kind == "M" and time.size > 1 else 1
        return cls(
            hours=float((network.time_weight * shares).sum()),
            snapshots=round(time.size / weights.size),
            periods=weights.size * has_periods(network),
            weight=float(weights.sum()),
            shares=shares,
            is_sampled=bool(network.time_weight.mean() > _SAMPLED * step),
            scenarios=network.sizes["scenario"],
        )

    @property
    def is_a_year(self) -> bool:
        return abs(self.hours / HOURS_PER_YEAR - 1) <= _NEARLY_A_YEAR

    @property
    def in_hours(self) -> str:
        return f"{round(self.hours, 2):,g} hour" + "s" * (self.hours != 1)

    def __str__(self) -> str:
        """What the objective is over."""
        return counted(self.periods, "weighted period") if self.periods else self.in_hours

    def per_year(self, amount: float) -> float:
        """With periods, the level amount that has the same weighted sum."""
        hours = self.weight * self.hours
        return amount * HOURS_PER_YEAR / hours if hours else np.nan

    @property
    def extrapolation(self) -> str:
        """How sums per year come about, in whole sentences."""
        whole = "Each period" if self.periods else "The study"
        text = f"{whole} covers {self.in_hours}"
        text += (
            f", for which {counted(self.snapshots, 'weighted snapshot stands', 'weighted snapshots stand')}."
            if self.is_sampled
            else "."
        )
        if self.hours and not self.is_a_year:
            factor = f"{float(f'{HOURS_PER_YEAR / self.hours:.4g}'):,g}"
            text += (
                f" Sums per year are extrapolated by a factor of {factor}, which holds only if that time is typical."
            )
        elif self.hours != HOURS_PER_YEAR:
            text += " Sums per year are scaled to 8,760 hours."
        if self.scenarios > 1:
            text += f" Each sum is the expected value over {self.scenarios} scenarios."
        if self.periods:
            return f"{text} A sum per year is the mean of the periods, by their weights."
        return f"{text} Every year is taken to be the same."
