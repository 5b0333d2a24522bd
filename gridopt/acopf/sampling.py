"""A sample of a long horizon, from which totals are estimated with their standard errors."""

from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Sample:
    """Snapshots that are drawn with replacement, as by Hansen and Hurwitz. Or all of them, if `draws` is None."""

    times: np.ndarray  # the positions of those that were drawn, rising
    draws: np.ndarray | None = None  # how often each was
    chances: np.ndarray | None = None  # of each, in one draw

    @classmethod
    def of(cls, weights: np.ndarray, savings: np.ndarray, size: int | None) -> Self:
        """Half the chance goes by a snapshot's weight, and half by its saving, since AC can take most from that."""
        if size is None or size >= weights.size:
            return cls(np.arange(weights.size))
        shares = [values / values.sum() for values in (weights, np.abs(savings)) if values.sum() > 0]
        chances = np.mean(shares or [np.full(weights.size, 1 / weights.size)], axis=0)
        times, draws = np.unique(np.random.default_rng(0).choice(weights.size, size, p=chances), return_counts=True)
        return cls(times, draws, chances[times])

    def total(self, values: np.ndarray) -> tuple[float, float]:
        """The sum over the whole horizon, from the values of the sampled snapshots; and its standard error."""
        if self.draws is None or self.chances is None:
            return float(values.sum()), 0.0
        estimates = (values / self.chances).repeat(self.draws)
        return float(estimates.mean()), float(estimates.std(ddof=1) / np.sqrt(estimates.size))
