"""LODFs for outages of any number of lines, those that split the grid too. No matrix of all of them is formed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain
from typing import Protocol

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
# A line at its rating may pass it by round-off.
ROUND_UP = 1 + 1e-6


@dataclass(frozen=True)
class FlowsAfter:
    """Some flows after outages. Each has the position of its snapshot, its outage and its line."""

    snapshots: np.ndarray
    outages: np.ndarray
    lines: np.ndarray
    flows: np.ndarray
    notices: np.ndarray  # whether the line gains more than round-off of the lost flow


@dataclass(frozen=True)
class Pairs:
    """Pairs of an outage and a line, with their LODFs over (pair, slot)."""

    outages: np.ndarray
    lines: np.ndarray
    lodf: np.ndarray

    def at(self, chosen: np.ndarray) -> "Pairs":
        return Pairs(self.outages[chosen], self.lines[chosen], self.lodf[chosen])

    @staticmethod
    def joined(parts: Sequence["Pairs"]) -> "Pairs":
        return Pairs(
            *(np.concatenate([getattr(part, name) for part in parts]) for name in ("outages", "lines", "lodf"))
        )


class VaryingLodfs(Protocol):
    """Those of outages of single lines, which differ from snapshot to snapshot."""

    near: Pairs  # all that can be near in any snapshot

    def lodf(self, snapshots: np.ndarray | slice, pairs: Pairs) -> np.ndarray:
        """(snapshot, pair)"""

    def spread(self, pairs: Pairs) -> np.ndarray:
        """By pair: no snapshot's LODF is further from that of the plain grid."""


def outage_factors(data: xr.Dataset, outages: Sequence[Outage]) -> "OutageFactors":
    """Models of the same grid share them."""
    arrays = (*lost_shares(data, outages), data.line_s_nom.values.astype(float))
    return _shared(shift_factors(data), *(each.tobytes() for each in arrays))


@lru_cache(maxsize=GRIDS_KEPT)
def _shared(grid: ShiftFactors, counts: bytes, positions: bytes, shares: bytes, ratings: bytes) -> "OutageFactors":
    whole_numbers = (np.frombuffer(each, int) for each in (counts, positions))
    return OutageFactors(grid, *whole_numbers, *map(np.frombuffer, (shares, ratings)))


class OutageFactors:
    """After an outage, flows = before + before[lost]·LODF.

    That leaves no flow on a lost line, unless the outage splits the grid into parts that do not balance.
    A line that loses the share s of its circuits gets its flow divided by 1 − s, which is what its full rating limits.
    """

    def __init__(
        self, grid: ShiftFactors, counts: np.ndarray, positions: np.ndarray, shares: np.ndarray, ratings: np.ndarray
    ) -> None:
        """Each outage strikes `counts` lines. The `ratings` only steer which LODFs are kept."""
        self.grid, self._line_count, self.counts = grid, ratings.size, counts
        # Over (outage, slot). An outage of fewer lines than the largest one leaves slots unused, with LODFs of 0.
        self.is_used: np.ndarray = np.arange(counts.max()) < counts[:, None]
        self.lost: np.ndarray = np.zeros(self.is_used.shape, dtype=int)
        self.lost[self.is_used] = positions
        self.shares = np.zeros(self.is_used.shape)
        self.shares[self.is_used] = shares
        self.is_open: np.ndarray = self.shares == 1  # whether the line in that slot is lost whole

        may_split = (self.is_open & grid.is_bridge[self.lost]).any(axis=1) | (self.is_open.sum(axis=1) > 1)
        after = {outage: self._islands_after(outage) for outage in np.flatnonzero(may_split).tolist()}
        self._parts = {outage: parts for outage, parts in after.items() if parts.max() > grid.island.max()}
        self.splits = np.isin(np.arange(counts.size), list(self._parts))

        usable = ratings[(ratings > 0) & (ratings < np.inf)]
        median = np.median(usable) if usable.size else 1.0
        self.usual_flow = ratings.clip(median / SPREAD_OF_RATINGS, median * SPREAD_OF_RATINGS)
        # Over (outage, slot, slot): the MW to insert on each lost line, for 1 MW that one of them carried.
        self.insertions = np.zeros((counts.size, counts.max(), counts.max()))
        self._near = self._near_pairs()

    def lines(self, outage: int) -> np.ndarray:
        """Those that are lost whole."""
        return np.asarray(self.lost[outage, self.is_open[outage]])

    @cached_property
    def lines_of_each(self) -> list[np.ndarray]:
        return [self.lines(outage) for outage in range(self.counts.size)]

    def _islands_after(self, outage: int) -> np.ndarray:
        start, end = (np.delete(buses, self.lines(outage)) for buses in self.grid.ends)
        return topology.components(self.grid.island.size, start, end)[1]

    def parts(self, outages: np.ndarray) -> np.ndarray:
        """(outage, bus): the number of each bus's island after the outage."""
        distinct, which = np.unique(outages, return_inverse=True)
        return np.array([self._parts.get(outage, self.grid.island) for outage in distinct])[which]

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
        factors = self.grid.factors_onto(distinct)[which[:, None], self.lost[outages]]
        factors -= (self.lost[outages] == lines[:, None]) & self._is_partial[outages, None]
        return np.asarray(np.einsum("pst,pt->ps", self.insertions[outages], factors))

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
        factors[is_used] = self.grid.line_factors(lost[is_used])
        rows, slots = np.nonzero(is_used & self._is_partial[outages, None])
        factors[rows, slots, lost[rows, slots]] -= 1
        return factors

    def _of_line_factors(self, outages: np.ndarray, factors: np.ndarray) -> np.ndarray:
        insertions = self.insertions[outages]
        return np.asarray(insertions * factors if factors.shape[1] == 1 else insertions @ factors)

    def _cancelling_insertions(self, outage: int, factors: np.ndarray) -> np.ndarray:
        """Each lost line gets the insertion that cancels its flow. `factors` are those among the lost lines."""
        if self._is_partial[outage]:
            # The insertion u = −s·g takes the share s off the flow g that the angles drive through the whole line.
            return np.asarray(-np.linalg.inv(np.diag(1 / self.shares[outage, : len(factors)]) + factors))
        if self.splits[outage]:  # insertions along a cut drive no flow, so each new island lowers the rank by one
            rank = len(factors) - (self._parts[outage].max() - self.grid.island.max())
            left, values, right = np.linalg.svd(factors)
            return np.asarray(-(right[:rank].T / values[:rank]) @ left[:, :rank].T)
        return np.asarray(-1 / factors if len(factors) == 1 else -np.linalg.inv(factors))

    def chunks(self, members: np.ndarray, size_of_each: int) -> list[np.ndarray]:
        return np.array_split(members, 1 + members.size * size_of_each // CHUNK) if members.size else []

    def _near_pairs(self) -> Pairs:
        """One pass over all LODFs, which also finds the cancelling insertions."""
        found = []
        for outages in self.chunks(np.arange(self.counts.size), self.lost.shape[1] * self._line_count):
            factors = self._line_factors(outages)
            for outage, own in zip(outages.tolist(), factors, strict=True):
                count = self.counts[outage]
                among_lost = own[:count, self.lost[outage, :count]]
                self.insertions[outage, :count, :count] = self._cancelling_insertions(outage, among_lost)
            lodf = self._of_line_factors(outages, factors)
            moved = np.einsum("osl,os->ol", np.abs(lodf), self.usual_flow[self.lost[outages]])
            rows, lines = np.nonzero(moved > NEAR * self.usual_flow)
            found.append(Pairs(outages[rows], lines, lodf[rows, :, lines]))
        return Pairs.joined(found)

    def pairs(self, outages: np.ndarray, lines: np.ndarray) -> Pairs:
        return Pairs(outages, lines, self.lodf_of_pairs(outages, lines))

    def flows_above(
        self,
        flows: np.ndarray,
        limits: np.ndarray,
        chosen: np.ndarray,
        *,
        skips_unnoticed: bool = False,
        varying: VaryingLodfs | None = None,
        snapshots: np.ndarray | slice = slice(None),
    ) -> Iterator[FlowsAfter]:
        """Every flow that passes its limit after one of the outages that `chosen` marks. Some may come twice.

        `flows` are those before the outage. They and the `limits` are over (snapshot, line). LODFs that are `varying`
        are taken in those `snapshots`.
        """
        if not (chosen.any() and self.lost.size):
            return
        highest, lowest = flows.max(axis=0), flows.min(axis=0)
        peak = np.maximum(highest, -lowest)
        room_above, room_below = (limits - flows).min(axis=0), (limits + flows).min(axis=0)
        near = varying.near if varying else self._near
        for pairs in chain([near], self._far_pairs(peak, np.minimum(room_above, room_below), chosen)):
            lost, spread = self.lost[pairs.outages], varying.spread(pairs) if varying else np.zeros(1)
            ends, doubt = (pairs.lodf * highest[lost], pairs.lodf * lowest[lost]), spread * peak[lost[:, 0]]
            may_pass = np.maximum(*ends).sum(axis=1) + doubt > room_above[pairs.lines]
            may_pass |= doubt - np.minimum(*ends).sum(axis=1) > room_below[pairs.lines]
            notices = np.abs(pairs.lodf).max(axis=1) + spread > UNNOTICED
            may_pass &= chosen[pairs.outages] & (notices | (not skips_unnoticed))
            for some in self.chunks(np.flatnonzero(may_pass), len(flows)):
                own = pairs.at(some)
                if varying:
                    gained = flows[:, lost[some, 0]] * varying.lodf(snapshots, own)
                else:
                    gained = np.einsum("tps,ps->tp", flows[:, lost[some]], own.lodf)
                after = flows[:, own.lines] + gained
                rows, found = np.nonzero(np.abs(after) > limits[:, own.lines])
                yield FlowsAfter(rows, own.outages[found], own.lines[found], after[rows, found], notices[some[found]])

    def _far_pairs(self, peak: np.ndarray, room: np.ndarray, chosen: np.ndarray) -> Iterator[Pairs]:
        """One that is not near matters only if its outage takes an unusual flow, or its line has little room."""
        every_outage, every_line = np.flatnonzero(chosen), np.arange(self._line_count)
        is_unusual = ((peak > ROUND_UP * self.usual_flow)[self.lost] & self.is_used).any(axis=1)
        for outages in self.chunks(np.flatnonzero(is_unusual & chosen), self.lost.shape[1] * self._line_count):
            lodf = self.lodf(outages).swapaxes(1, 2).reshape(-1, self.lost.shape[1])
            yield Pairs(outages.repeat(every_line.size), np.tile(every_line, outages.size), lodf)
        for lines in self.chunks(np.flatnonzero(room < ROUND_UP * NEAR * self.usual_flow), self.lost.size):
            yield self.pairs(every_outage.repeat(lines.size), np.tile(lines, every_outage.size))
