"""Variable reactances that hold their settings through every outage, and so change the LODFs."""

from dataclasses import dataclass

import numpy as np

from gridopt.powerflow.held_lodfs import HeldLodfs, max_relief
from gridopt.powerflow.outage_factors import OutageFactors, Pairs


@dataclass(frozen=True)
class HeldSettings:
    """What a model assumes of them after an outage. Each outage must strike a single line, and nothing may act."""

    lines: np.ndarray  # the positions of the devices
    changes: np.ndarray | None = (
        None  # of the reactances, over (snapshot, device). Without them, LODFs are the plain ones.
    )
    ranges: np.ndarray | None = None  # the least and the greatest changes, if the limits are to allow for any of those

    def lodfs(self, factors: OutageFactors) -> HeldLodfs | None:
        return HeldLodfs(factors, self.lines, self.changes) if self.changes is not None and self.changes.any() else None

    def widening(self, factors: OutageFactors, pairs: Pairs, max_flow: np.ndarray) -> np.ndarray:
        """The MW by which each of these limits is relaxed."""
        assert self.ranges is not None
        return max_relief(factors, pairs, self.lines, self.ranges, max_flow)
