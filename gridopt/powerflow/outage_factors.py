"""LODFs for outages of any number of lines, those that split the grid too."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from gridopt.network import topology
from gridopt.network.outages import Outage
from gridopt.powerflow.shift_factors import ShiftFactors

# Entries of the LODF matrix that are computed at one time, and that are kept from call to call.
CHUNK, MAX_KEPT = 2_000_000, 20_000_000


class OutageFactors:
    """After an outage, flows = before + before[lost]·LODF.

    That leaves no flow on a lost line, unless the outage splits the grid into parts that do not balance.
    A line that loses the share s of its circuits gets its flow divided by 1 − s, which is what its full rating limits.
    """

    def __init__(self, data: xr.Dataset, grid: ShiftFactors, outages: Sequence[Outage]) -> None:
        self._grid, self._line_count = grid, data.sizes["line"]
        positions, shares = zip(*(outage.lost_shares(data) for outage in outages), strict=True)
        self.counts = np.array([lines.size for lines in positions])
        # Over (outage, slot). An outage of fewer lines than the largest one leaves slots unused, with LODFs of 0.
        self.is_used: np.ndarray = np.arange(self.counts.max()) < self.counts[:, None]
        self.lost: np.ndarray = np.zeros(self.is_used.shape, dtype=int)
        self.lost[self.is_used] = np.concatenate(positions)
        self._shares = np.zeros(self.is_used.shape)
        self._shares[self.is_used] = np.concatenate(shares)
        self.is_open: np.ndarray = self._shares == 1  # whether the line in that slot is lost whole
        self._ends = topology.line_ends(data)
        splitting = topology.splitting(data, [outage.lines for outage in outages])
        self._parts = {number: self._islands_after(number) for number in splitting}
        self.splits = np.isin(np.arange(self.counts.size), list(self._parts))
        size = self.lost.size * self._line_count
        self.chunks = np.array_split(np.arange(self.counts.size), min(1 + size // CHUNK, self.counts.size))
        self._chunk_of = np.repeat(np.arange(len(self.chunks)), [chunk.size for chunk in self.chunks])
        self._kept: dict[int, np.ndarray] = {}
        self._keeps_all = size <= MAX_KEPT

    def lines(self, outage: int) -> np.ndarray:
        """Those that are lost whole."""
        return np.asarray(self.lost[outage, self.is_open[outage]])

    def _islands_after(self, outage: int) -> np.ndarray:
        start, end = (np.delete(buses, self.lines(outage)) for buses in self._ends)
        return topology.components(self._grid.island.size, start, end)[1]

    def parts(self, outages: np.ndarray) -> np.ndarray:
        """(outage, bus): the number of each bus's island after the outage."""
        distinct, which = np.unique(outages, return_inverse=True)
        return np.array([self._parts.get(outage, self._grid.island) for outage in distinct])[which]

    def is_lost(self, outages: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """For each pair of an outage and a line."""
        return np.asarray(((self.lost[outages] == lines[:, None]) & self.is_open[outages]).any(axis=1))

    def lodf(self, outages: np.ndarray, lines: np.ndarray | None = None) -> np.ndarray:
        """(outage, slot, line): the share of a lost line's flow that a line gains. `lines` picks one per outage."""
        numbers = np.unique(self._chunk_of[outages])
        if numbers.size == 1 and lines is None:
            return self._chunk(numbers[0])[outages - self.chunks[numbers[0]][0]]
        shape = [outages.size, self.lost.shape[1], self._line_count]
        found = np.empty(shape if lines is None else shape[:2])
        for number in numbers:
            own = self._chunk_of[outages] == number
            columns = slice(None) if lines is None else lines[own]
            found[own] = self._chunk(number)[outages[own] - self.chunks[number][0], :, columns]
        return found

    def _chunk(self, number: int) -> np.ndarray:
        if number not in self._kept:
            self._kept = {**(self._kept if self._keeps_all else {}), number: self._computed(self.chunks[number])}
        return self._kept[number]

    def _computed(self, outages: np.ndarray) -> np.ndarray:
        """Each lost line gets the insertion that cancels its flow."""
        is_used = self.is_used[outages]
        lodf = np.zeros((*is_used.shape, self._line_count))
        lodf[is_used] = self._grid.line_factors(self.lost[outages][is_used])
        for own, outage in zip(lodf, outages, strict=True):
            lost, shares = (values[outage, : self.counts[outage]] for values in (self.lost, self._shares))
            factors = own[: lost.size]
            if (shares < 1).any():
                # The insertion u = −s·g takes the share s off the flow g that the angles drive through the whole line.
                factors[:, lost] -= np.eye(lost.size)
                factors[:] = -np.linalg.solve(np.diag(1 / shares) + factors[:, lost], factors)
            elif self.splits[outage]:  # insertions along a cut drive no flow, so each new island lowers the rank by one
                rank = lost.size - (self._parts[outage].max() - self._grid.island.max())
                left, values, right = np.linalg.svd(factors[:, lost])
                factors[:] = -(right[:rank].T / values[:rank]) @ left[:, :rank].T @ factors
            elif lost.size == 1:
                factors /= -factors[0, lost[0]]
            elif lost.size:
                factors[:] = -np.linalg.solve(factors[:, lost], factors)
                factors[:, lost] = -np.eye(lost.size)
        return lodf
