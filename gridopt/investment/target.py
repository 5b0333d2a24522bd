"""A plan with its cost, and the optimality gap that a search for the best one must prove."""

from dataclasses import dataclass
from math import inf, isfinite, nan

import numpy as np

from gridopt.algorithms.outcome import progress
from gridopt.solver.solution import ABSOLUTE_GAP, ROUND_OFF, relative_gap

# A bound that is to prove a gap passes it by this share of the gap, so that round-off cannot undo the proof.
_MARGIN = 1e-3


@dataclass(frozen=True)
class Plan:
    units: np.ndarray  # whether each is built
    objective: float  # the operating cost and the annuities


@dataclass(frozen=True)
class Target:
    """The gap is a share of the best possible net saving; or of the objective, if there is no cost `without`."""

    gap: float
    without: float = nan

    def gap_of(self, objective: float, bound: float) -> float:
        gap = relative_gap(objective, bound)
        if not isfinite(self.without) or gap in (0, inf):
            return gap
        return (objective - bound) / (max(self.without, objective) - bound)

    def proving_bound(self, objective: float) -> float:
        """A bound that proves the gap for a plan with this objective."""
        if objective == inf:
            return inf
        gap = self.gap * (1 - _MARGIN)
        slack = gap / (1 - gap) * (self.without - objective) if isfinite(self.without) else gap * abs(objective)
        return objective - max(slack, ABSOLUTE_GAP / 2, ROUND_OFF * abs(objective) / 2)

    def progress(self, objective: float, bound: float) -> str:
        if not (isfinite(self.without) and isfinite(objective - bound)):
            return progress(objective, bound)
        savings = f"net saving {self.without - objective:,.0f}, at most {self.without - min(bound, objective):,.0f}"
        return f"{savings}, optimality gap {self.gap_of(objective, bound):.3%}"
