"""LODFs for outages of any number of lines, those that split the grid too. No matrix of all of them is formed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import xarray as xr

from gridopt.network import topology
from gridopt.network.outages import UNNOTICED, Outage, lost_shares
from gridopt.powerflow.shift_factors import GRIDS_KEPT, ShiftFactors, shift_factors

# So many LODFs, or flows after outages, are worked out at one time. A grid that has no more LODFs keeps them all.
CHUNK = 400_000
# An outage is near a line if it can move more than this share of that line's rating onto it.
NEAR = 0.05
# For that, a rating counts as no more than this many times the median one, and no less than that share of it.
SPREAD_OF_RATINGS = 20.0


@dataclass(frozen=True)
class FlowsAfter:
    """Some flows after outages. Each has the position of its snapshot, its outage and its line."""

    snapshots: np.ndarray
    outages: np.ndarray
    lines: np.ndarray
    flows: np.ndarray
    notices: np.ndarray  # whether the line gains more than round-off of the lost flow


@dataclass(frozen=True)
class _Pairs:
    """Pairs of an outage and a line, with their LODFs over (pair, slot)."""

    outages: np.ndarray
    lines: np.ndarray
    lodf: np.ndarray


def outage_factors(data: xr.Dataset, outages: Sequence[Outage]) -> "OutageFactors":
    """Models of the same grid share them."""
    arrays = (*lost_shares(data, outages), data.line_s_nom.values.astype(float))
    return _shared(shift_factors(data), *(each.tobytes() for each in arrays))


@lru_cache(maxsize=GRIDS_KEPT)
def _shared(grid: ShiftFactors, counts: bytes, positions: bytes, shares: bytes, ratings: bytes) -> "OutageFactors":
    whole_numbers = (np.frombuffer(each, int) for each in (counts, positions))
    return OutageFactors(grid, *whole_numbers, *map(np.frombuffer, (shares, ratings)))  # type: ignore[call-arg]


class OutageFactors:
    """After an outage, flows = before + before[lost]·LODF.

    That leaves no flow on a lost line, unless the outage splits the grid into parts that do not balance.
    A line that loses the share s of its circuits gets its flow divided by 1 − s, which is what its full rating limits.
    """

    def __init__(
        self, grid: ShiftFactors, counts: np.ndarray, positions: np.ndarray, shares: np.ndarray, ratings: np.ndarray
    ) -> None:
        """Each outage strikes `counts` lines. The `ratings` only steer which LODFs are kept."""
        self._grid, self._line_count, self.counts = grid, ratings.size, counts
        # Over (outage, slot). An outage of fewer lines than the largest one leaves slots unused, with LODFs of 0.
        self.is_used: np.ndarray = np.arange(counts.max()) < counts[:, None]
        self.lost: np.ndarray = np.zeros(self.is_used.shape, dtype=int)
        self.lost[self.is_used] = positions
        self._shares = np.zeros(self.is_used.shape)
        self._shares[self.is_used] = shares
        self.is_open: np.ndarray = self._shares == 1  # whether the line in that slot is lost whole

        may_split = (self.is_open & grid.is_bridge[self.lost]).any(axis=1) | (self.is_open.sum(axis=1) > 1)
        after = {int(outage): self._islands_after(outage) for outage in np.flatnonzero(may_split)}
        self._parts = {outage: parts for outage, parts in after.items() if parts.max() > grid.island.max()}
        self.splits = np.isin(np.arange(counts.size), list(self._parts))

        usable = ratings[(ratings > 0) & (ratings < np.inf)]
        median = np.median(usable) if usable.size else 1.0
        self._usual_flow = ratings.clip(median / SPREAD_OF_RATINGS, median * SPREAD_OF_RATINGS)
        # Over (outage, slot, slot): the MW to insert on each lost line, for 1 MW that one of them carried.
        self._insertions = np.zeros((*self.lost.shape, self.lost.shape[1]))
        self._near = self._near_pairs()

    def lines(self, outage: int) -> np.ndarray:
        """Those that are lost whole."""
        return np.asarray(self.lost[outage, self.is_open[outage]])

    @cached_property
    def lines_of_each(self) -> list[np.ndarray]:
        return [self.lines(outage) for outage in range(self.counts.size)]

    def _islands_after(self, outage: int) -> np.ndarray:
        start, end = (np.delete(buses, self.lines(outage)) for buses in self._grid.ends)
        return topology.components(self._grid.island.size, start, end)[1]

    def parts(self, outages: np.ndarray) -> np.ndarray:
        """(outage, bus): the number of each bus's island after the outage."""
        distinct, which = np.unique(outages, return_inverse=True)
        return np.array([self._parts.get(outage, self._grid.island) for outage in distinct])[which]

    def is_lost(self, outages: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """For each pair of an outage and a line."""
        return np.asarray(((self.lost[outages] == lines[:, None]) & self.is_open[outages]).any(axis=1))

    def lodf(self, outages: np.ndarray) -> np.ndarray:
        """(outage, slot, line): the share of a lost line's flow that each line gains."""
        if self._all is not None:
            return np.asarray(self._all[outages])
        distinct, which = np.unique(outages, return_inverse=True)
        return self._of_line_factors(distinct, self._line_factors(distinct))[which]

    def lodf_of_pairs(self, outages: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """(pair, slot)"""
        if self._all is not None:
            return np.asarray(self._all[outages, :, lines])
        distinct, which = np.unique(lines, return_inverse=True)
        factors = self._grid.factors_onto(distinct)[which[:, None], self.lost[outages]]
        factors -= (self.lost[outages] == lines[:, None]) & self._is_partial[outages, None]
        return np.asarray(np.einsum("pst,pt->ps", self._insertions[outages], factors))

    @cached_property
    def _all(self) -> np.ndarray | None:
        every = np.arange(self.counts.size)
        is_few = self.lost.size * self._line_count <= CHUNK
        return self._of_line_factors(every, self._line_factors(every)) if is_few else None

    @cached_property
    def _is_partial(self) -> np.ndarray:
        return np.asarray((self.is_used & ~self.is_open).any(axis=1))

    def _line_factors(self, outages: np.ndarray) -> np.ndarray:
        """(outage, slot, line): the flows for 1 MW inserted on each lost line.

        Where circuits are left, the flow that the angles drive through the whole line stands for its own.
        """
        is_used, lost = self.is_used[outages], self.lost[outages]
        factors = np.zeros((*is_used.shape, self._line_count))
        factors[is_used] = self._grid.line_factors(lost[is_used])
        rows, slots = np.nonzero(is_used & self._is_partial[outages, None])
        factors[rows, slots, lost[rows, slots]] -= 1
        return factors

    def _of_line_factors(self, outages: np.ndarray, factors: np.ndarray) -> np.ndarray:
        insertions = self._insertions[outages]
        return np.asarray(insertions * factors if factors.shape[1] == 1 else insertions @ factors)

    def _cancelling_insertions(self, outage: int, factors: np.ndarray) -> np.ndarray:
        """Each lost line gets the insertion that cancels its flow. `factors` are those among the lost lines."""
        if self._is_partial[outage]:
            # The insertion u = −s·g takes the share s off the flow g that the angles drive through the whole line.
            return np.asarray(-np.linalg.inv(np.diag(1 / self._shares[outage, : len(factors)]) + factors))
        if self.splits[outage]:  # insertions along a cut drive no flow, so each new island lowers the rank by one
            rank = len(factors) - (self._parts[outage].max() - self._grid.island.max())
            left, values, right = np.linalg.svd(factors)
            return np.asarray(-(right[:rank].T / values[:rank]) @ left[:, :rank].T)
        return np.asarray(-1 / factors if len(factors) == 1 else -np.linalg.inv(factors))

    def _chunks(self, members: np.ndarray, size_of_each: int) -> list[np.ndarray]:
        return np.array_split(members, 1 + members.size * size_of_each // CHUNK) if members.size else []

    def _near_pairs(self) -> _Pairs:
        """One pass over all LODFs, which also finds the cancelling insertions."""
        found = []
        for outages in self._chunks(np.arange(self.counts.size), self.lost.shape[1] * self._line_count):
            factors = self._line_factors(outages)
            for outage, own in zip(outages.tolist(), factors, strict=True):
                count = self.counts[outage]
                among_lost = own[:count, self.lost[outage, :count]]
                self._insertions[outage, :count, :count] = self._cancelling_insertions(outage, among_lost)
            lodf = self._of_line_factors(outages, factors)
            moved = np.einsum("osl,os->ol", np.abs(lodf), self._usual_flow[self.lost[outages]])
            rows, lines = np.nonzero(moved > NEAR * self._usual_flow)
            found.append((outages[rows], lines, lodf[rows, :, lines]))
        return _Pairs(*map(np.concatenate, zip(*found, strict=True)))

    def flows_above(
        self, flows: np.ndarray, limits: np.ndarray, chosen: np.ndarray, skips_unnoticed: bool = False
    ) -> Iterator[FlowsAfter]:
        """Every flow that passes its limit after one of the outages that `chosen` marks. Some may come twice.

        `flows` are those before the outage. They and the `limits` are over (snapshot, line).
        """
        if not (chosen.any() and self.lost.size):
            return
        highest, lowest = flows.max(axis=0), flows.min(axis=0)
        peak = np.maximum(highest, -lowest)
        room_above, room_below = (limits - flows).min(axis=0), (limits + flows).min(axis=0)
        for pairs in self._pairs_at_risk(peak, np.minimum(room_above, room_below), chosen):
            lost = self.lost[pairs.outages]
            ends = pairs.lodf * highest[lost], pairs.lodf * lowest[lost]
            may_pass = np.maximum(*ends).sum(axis=1) > room_above[pairs.lines]
            may_pass |= -np.minimum(*ends).sum(axis=1) > room_below[pairs.lines]
            notices = (np.abs(pairs.lodf) > UNNOTICED).any(axis=1)
            may_pass &= notices | (not skips_unnoticed)
            for some in self._chunks(np.flatnonzero(may_pass & chosen[pairs.outages]), len(flows)):
                lines = pairs.lines[some]
                after = flows[:, lines] + np.einsum("tps,ps->tp", flows[:, lost[some]], pairs.lodf[some])
                snapshots, found = np.nonzero(np.abs(after) > limits[:, lines])
                outages = pairs.outages[some[found]]
                yield FlowsAfter(snapshots, outages, lines[found], after[snapshots, found], notices[some[found]])

    def _pairs_at_risk(self, peak: np.ndarray, room: np.ndarray, chosen: np.ndarray) -> Iterator[_Pairs]:
        """The near pairs. Any other matters only if its line has little room, or its outage takes an unusual flow."""
        yield self._near
        every_outage = np.flatnonzero(chosen)
        is_unusual = ((peak > (1 + 1e-6) * self._usual_flow)[self.lost] & self.is_used).any(axis=1)
        for outages in self._chunks(np.flatnonzero(is_unusual & chosen), self.lost.shape[1] * self._line_count):
            lodf = self.lodf(outages)
            rows, lines = np.nonzero(np.einsum("osl,os->ol", np.abs(lodf), peak[self.lost[outages]]) > room)
            yield _Pairs(outages[rows], lines, lodf[rows, :, lines])
        for lines in self._chunks(np.flatnonzero(room < (1 + 1e-6) * NEAR * self._usual_flow), self.lost.size):
            outages, lines = every_outage.repeat(lines.size), np.tile(lines, every_outage.size)
            yield _Pairs(outages, lines, self.lodf_of_pairs(outages, lines))
