"""The flows after the loss of a single line, for the few pairs of an outage and a line that can come near a limit.

A line that loses the share s of its circuits sends s·f / (1 − s·H) across the grid, where H is its own share of a
transfer between its ends. The highest and the lowest flows show which pairs need a look.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridopt.check.transfers import Transfers
from gridopt.network.blocks import even_slices

# A flow is looked at if it comes this near to its limit.
NEAR_THE_LIMIT = 0.998
# An outage that moves less than this (MW) leaves a line as it is.
UNMOVED = 1e-4


@dataclass(frozen=True)
class Extremes:
    """By line, over some snapshots, in MW."""

    highest: np.ndarray
    lowest: np.ndarray
    room_above: np.ndarray  # the least by which the flow can rise before it is near its limit
    room_below: np.ndarray
    is_overloaded: np.ndarray  # whether it passes its emergency rating even without an outage

    @classmethod
    def of(cls, flows: np.ndarray, limits: np.ndarray) -> "Extremes":
        near = NEAR_THE_LIMIT * limits
        is_overloaded = (np.abs(flows) > limits + UNMOVED).any(axis=0)
        return cls(
            flows.max(axis=0), flows.min(axis=0), (near - flows).min(axis=0), (near + flows).min(axis=0), is_overloaded
        )

    def joined(self, other: "Extremes") -> "Extremes":
        return Extremes(
            np.maximum(self.highest, other.highest),
            np.minimum(self.lowest, other.lowest),
            np.minimum(self.room_above, other.room_above),
            np.minimum(self.room_below, other.room_below),
            self.is_overloaded | other.is_overloaded,
        )


@dataclass(frozen=True)
class Pairs:
    """Each array has an entry for each pair."""

    outages: np.ndarray
    lost: np.ndarray  # the line that the outage strikes
    share: np.ndarray  # of that line's circuits
    lines: np.ndarray
    transfer: np.ndarray  # the line's share of a transfer between the lost line's ends
    own_transfer: np.ndarray  # the lost line's share of it
    least: np.ndarray  # of the lost line's flow that the line can gain, whatever the reactances
    most: np.ndarray

    def at(self, chosen: np.ndarray | slice) -> "Pairs":
        return Pairs(*(values[chosen] for values in vars(self).values()))

    def at_risk(self, extremes: Extremes) -> "Pairs":
        flows = extremes.highest[self.lost], extremes.lowest[self.lost]
        gains = np.array([factor * flow for factor in (self.least, self.most) for flow in flows])
        rise, fall = gains.max(axis=0), -gains.min(axis=0)
        is_near = (rise >= extremes.room_above[self.lines]) | (fall >= extremes.room_below[self.lines])
        return self.at(is_near & ((np.maximum(rise, fall) > UNMOVED) | extremes.is_overloaded[self.lines]))


class Reactances:
    """How the transfers change with the reactances of some lines: H' = ρ·(H − H[·, lines]·N·H[lines, ·])."""

    def __init__(self, transfers: Transfers, lines: np.ndarray, changes: np.ndarray) -> None:
        """`changes` are shares of the reactances, over (snapshot, line)."""
        self.lines, self.onto = lines, transfers.between_ends(lines)
        self.ratio = 1 / (1 + changes)  # ρ, of the susceptances
        coupling = np.eye(lines.size) + (self.ratio - 1)[..., None] * self.onto[:, lines].T
        self.response = np.linalg.solve(coupling, (self.ratio - 1)[..., None] * np.eye(lines.size))  # N, transposed
        # The matrix of the angles is symmetric, so the transfers towards those lines follow from those away from them.
        self.towards = (self.onto * transfers.susceptance[lines, None] / transfers.susceptance).T

    def changed(self, transfer: np.ndarray, lost: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """Over (snapshot, pair)."""
        if not self.lines.size:
            return transfer[None]
        products = (self.onto.T[lines][:, :, None] * self.towards[lost][:, None, :]).reshape(lines.size, -1)
        changed = transfer - self.response.reshape(len(self.ratio), -1) @ products.T
        is_varied = np.isin(lines, self.lines)
        changed[:, is_varied] *= self.ratio[:, np.searchsorted(self.lines, lines[is_varied])]
        return np.asarray(changed)

    def greatest_change(self, transfer: np.ndarray, lost: np.ndarray) -> np.ndarray:
        """A bound on |H' − H|, over (lost line, line)."""
        change = np.abs(self.towards[lost]) @ np.abs(self.response).max(axis=0).T @ np.abs(self.onto)
        own = change[:, self.lines]
        change[:, self.lines] += np.abs(self.ratio - 1).max(axis=0) * (np.abs(transfer[:, self.lines]) + own)
        return np.asarray(change)


def pairs_at_risk(
    transfers: Transfers,
    outages: np.ndarray,
    lost: np.ndarray,
    shares: np.ndarray,
    extremes: Extremes,
    reactances: Reactances,
) -> Pairs:
    """Each of the `outages` takes its share of one `lost` line, and does not split the grid."""
    peak, room = np.maximum(extremes.highest, -extremes.lowest), np.minimum(extremes.room_above, extremes.room_below)
    found = []
    for some in even_slices(outages.size, 4 * max(peak.size, len(reactances.ratio) * bool(reactances.lines.size))):
        struck, share, every = lost[some], shares[some], np.arange(outages[some].size)
        transfer = transfers.between_ends(struck)
        own = transfer[every, struck]
        sent = share / (1 - share * reactances.changed(own, struck, struck))
        change = reactances.greatest_change(transfer, struck) if reactances.lines.size else np.zeros((every.size, 1))
        reach = (np.abs(transfer) + change) * (np.abs(sent).max(axis=0) * peak[struck])[:, None]
        reach[every[share == 1], struck[share == 1]] = -np.inf  # a lost line carries nothing
        rows, lines = np.nonzero(reach >= room)
        middle, spread = transfer[rows, lines], np.broadcast_to(change, transfer.shape)[rows, lines]
        ends = [
            (middle + sign * spread) * end[rows] for sign in (1, -1) for end in (sent.min(axis=0), sent.max(axis=0))
        ]
        columns = outages[some][rows], struck[rows], share[rows], lines, middle, own[rows]
        found.append(Pairs(*columns, np.min(ends, axis=0), np.max(ends, axis=0)).at_risk(extremes))
    return Pairs(*map(np.concatenate, zip(*(vars(pairs).values() for pairs in found), strict=True)))


def flows_near_limits(
    pairs: Pairs, flows: np.ndarray, limits: np.ndarray, reactances: Reactances
) -> Iterator[tuple[np.ndarray, Pairs, np.ndarray]]:
    """The snapshot, the pair and the flow after the outage, wherever that is near its limit."""
    pairs = pairs.at_risk(Extremes.of(flows, limits))
    for some in even_slices(pairs.lines.size, 4 * max(len(flows), reactances.lines.size**2)):
        own = pairs.at(some)
        if not own.lines.size:
            continue
        sent = own.share / (1 - own.share * reactances.changed(own.own_transfer, own.lost, own.lost))
        after = flows[:, own.lines] + flows[:, own.lost] * (
            sent * reactances.changed(own.transfer, own.lost, own.lines)
        )
        snapshots, found = np.nonzero(np.abs(after) >= NEAR_THE_LIMIT * limits[:, own.lines])
        yield snapshots, own.at(found), after[snapshots, found]
