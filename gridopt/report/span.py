"""The time that a result's sums stand for, and what it takes to turn them into sums per year."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from gridopt.errors import counted
from gridopt.network.attributes import HOURS_PER_YEAR
from gridopt.network.periods import has_periods, period_positions, period_weights
from gridopt.network.quantities import STATED_HOURS_PER_YEAR
from gridopt.network.samples import SAMPLED_HOURS

# A horizon that misses a whole number of years by less than this share of a year has every season in proportion.
_NEARLY_A_YEAR = 0.05
# A snapshot that weighs more than this many times the usual step between snapshots stands for others too.
_SAMPLED = 1.5


@dataclass(frozen=True)
class Span:
    hours: float  # of the horizon; with periods, the mean of theirs
    snapshots: int  # in the same way
    periods: int  # 0 without any
    weight: float  # of all periods together
    shares: xr.DataArray  # by snapshot: its period's share of that weight
    is_discounted: bool  # whether any period weighs less than its years
    is_sampled: bool
    scenarios: int
    stated_hours: float | None  # of each year that are like the snapshots, if the study says so
    sampled_hours: float | None  # of the range from which the snapshots are drawn, if they are spread evenly over it

    @classmethod
    def of(cls, network: xr.Dataset) -> Self:
        weights = period_weights(network).values
        shares = xr.ones_like(network.time_weight)
        if has_periods(network):
            shares = shares * weights[period_positions(network)] / (weights.sum() or 1.0)
        time = network.indexes["time"]
        step = np.abs(np.diff(time)).min() / np.timedelta64(1, "h") if time.dtype.kind == "M" and time.size > 1 else 1
        return cls(
            hours=float((network.time_weight * shares).sum()),
            snapshots=round(time.size / weights.size),
            periods=weights.size * has_periods(network),
            weight=float(weights.sum()),
            shares=shares,
            is_discounted=bool((weights < period_weights(network, "years").values).any()),
            is_sampled=bool(network.time_weight.mean() > _SAMPLED * step),
            scenarios=network.sizes["scenario"],
            stated_hours=network.attrs.get(STATED_HOURS_PER_YEAR),
            sampled_hours=network.attrs.get(SAMPLED_HOURS),
        )

    @property
    def is_a_year(self) -> bool:
        return abs(self.hours / HOURS_PER_YEAR - 1) <= _NEARLY_A_YEAR

    @property
    def samples_a_year(self) -> bool:
        return self.sampled_hours is not None and _is_whole_years(self.sampled_hours)

    @property
    def has_yearly_sums(self) -> bool:
        """A week says nothing of the other seasons, so it is not scaled to a year unless the study asks for that."""
        covers_a_year = _is_whole_years(self.hours)
        return self.hours > 0 and (self.stated_hours is not None or covers_a_year or self.samples_a_year)

    @property
    def in_hours(self) -> str:
        return f"{round(self.hours, 2):,g} hour" + "s" * (self.hours != 1)

    def __str__(self) -> str:
        """What the objective is over."""
        return counted(self.periods, "weighted period") if self.periods else self.in_hours

    def per_year(self, amount: float) -> float:
        """With periods, the level amount that has the same weighted sum."""
        hours = self.weight * self.hours
        return amount * (self.stated_hours or HOURS_PER_YEAR) / hours if hours else np.nan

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
        if self.scenarios > 1:
            text += f" Each sum is the expected value over {self.scenarios} scenarios."
        if not self.has_yearly_sums:
            return (
                f"{text} That is neither a year nor an even sample of one, so no sum is scaled to a year. If such "
                "hours are typical, set hours_per_year to the number of them in a year."
            )
        if self.stated_hours is not None:
            text += f" As the study states, {self.stated_hours:,g} hours of each year are taken to be like those."
        elif self.samples_a_year:
            text += f" They are an even sample of {self.sampled_hours:,.0f} hours, and are scaled to 8,760."
        elif self.hours != HOURS_PER_YEAR:
            text += " Sums per year are scaled to 8,760 hours."
        if self.periods:
            return f"{text} A sum per year is the mean of the periods, by their weights."
        return f"{text} Every year is taken to be the same."


def _is_whole_years(hours: float) -> bool:
    years = hours / HOURS_PER_YEAR
    return abs(years - max(round(years), 1)) <= _NEARLY_A_YEAR
