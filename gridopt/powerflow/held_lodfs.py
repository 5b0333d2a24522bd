"""LODFs where some lines have other reactances in each snapshot, and keep them through the loss of a single line.

Such a line inserts −c·flow. That takes the share M of the flows that the plain grid would put on those lines.
"""

import numpy as np

from gridopt.powerflow.outage_factors import NEAR, OutageFactors, Pairs

# Each step tightens a valid bound on what the devices insert after an outage.
TIGHTENING_STEPS = 5


class HeldLodfs:
    """Every outage strikes one line, and none splits the grid."""

    def __init__(self, factors: OutageFactors, lines: np.ndarray, changes: np.ndarray) -> None:
        """`changes` are shares of the reactances of `lines`, over (snapshot, line)."""
        self._factors, self._lost = factors, factors.lost[:, 0]
        self._onto, self._towards = factors.grid.line_factors(lines), factors.grid.factors_onto(lines)[:, self._lost]
        coupling = np.eye(lines.size) + changes[..., None] * self._onto[:, lines].T
        self._response = np.linalg.solve(coupling, changes[..., None] * np.eye(lines.size))  # M

        # By outage, in the plain grid: the insertion that cancels 1 MW of its line's flow, and what its circuits leave.
        self._cancelling, left = factors.insertions[:, 0, 0], 1 / factors.shares[:, 0] - 1
        every = np.arange(self._lost.size)
        self._scale = np.ones((len(changes), every.size))  # of an insertion on the lost line, if that has a device
        outages, devices = np.nonzero(self._lost[:, None] == lines)
        self._scale[:, outages] += changes[:, devices]
        own_factor = self._scale * (-1 / self._cancelling - left - self._taken(slice(None), every, self._lost))
        self._changed_cancelling = -1 / (own_factor + left)

        ratio = self._changed_cancelling * self._scale / self._cancelling
        self._max_change = np.abs(ratio - 1).max(axis=0)
        most_taken = np.abs(self._response).max(axis=0) @ np.abs(self._towards)
        self._max_taken = (most_taken * np.abs(ratio * self._cancelling).max(axis=0)).T
        self.near = self._near_pairs()
        self._spread_of_near = self._spread(self.near)

    def _taken(self, snapshots: np.ndarray | slice, outages: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """(snapshot, pair): what the devices take off the flow on a line, for 1 MW inserted on the lost line."""
        response = self._response[snapshots]
        response, taken = response.reshape(len(response), -1), np.empty((len(response), lines.size))
        for some in self._factors.chunks(np.arange(lines.size), response.shape[1]):
            products = self._onto.T[lines[some]][:, :, None] * self._towards.T[outages[some]][:, None, :]
            taken[:, some] = response @ products.reshape(some.size, -1).T
        return taken

    def lodf(self, snapshots: np.ndarray | slice, pairs: Pairs) -> np.ndarray:
        """(snapshot, pair)"""
        outages = pairs.outages
        is_left = (self._lost[outages] == pairs.lines) & ~self._factors.is_open[outages, 0]
        plain = pairs.lodf[:, 0] / self._cancelling[outages] + is_left
        factor = self._scale[snapshots][:, outages] * (plain - self._taken(snapshots, outages, pairs.lines)) - is_left
        return np.asarray(self._changed_cancelling[snapshots][:, outages] * factor)

    def spread(self, pairs: Pairs) -> np.ndarray:
        """By pair: no snapshot's LODF is further from that of the plain grid."""
        return self._spread_of_near if pairs is self.near else self._spread(pairs)

    def _spread(self, pairs: Pairs) -> np.ndarray:
        taken = np.einsum("pd,dp->p", self._max_taken[pairs.outages], np.abs(self._onto[:, pairs.lines]))
        spread = self._max_change[pairs.outages] * np.abs(pairs.lodf[:, 0]) + taken
        is_own = self._lost[pairs.outages] == pairs.lines
        spread[is_own] = np.abs(self.lodf(slice(None), pairs.at(is_own)) - pairs.lodf[is_own, 0]).max(axis=0)
        return np.asarray(spread)

    def _near_pairs(self) -> Pairs:
        usual, found = self._factors.usual_flow, []
        for outages in self._factors.chunks(np.arange(self._lost.size), usual.size):
            lodf = self._factors.lodf(outages)
            most = np.abs(lodf[:, 0]) * (1 + self._max_change[outages, None]) + self._max_taken[outages] @ np.abs(
                self._onto
            )
            most[np.arange(outages.size), self._lost[outages]] = np.inf
            rows, lines = np.nonzero(most * usual[self._lost[outages], None] > NEAR * usual)
            found.append(Pairs(outages[rows], lines, lodf[rows, :, lines]))
        return Pairs.joined(found)


def max_relief(
    factors: OutageFactors, pairs: Pairs, devices: np.ndarray, ranges: np.ndarray, max_flow: np.ndarray
) -> np.ndarray:
    """By pair: the most MW by which any held settings can change the flow from what the plain LODF gives.

    `ranges` has the least and the greatest change of each device's reactance. No line carries more than `max_flow`.
    A device inserts −c·Δ more after the outage, where Δ is the change of its own flow.
    """
    lost, onto = factors.lost[pairs.outages, 0], factors.grid.line_factors(devices)
    to_devices = factors.lodf_of_pairs(pairs.outages.repeat(devices.size), np.tile(devices, lost.size))
    to_devices = to_devices.reshape(lost.size, devices.size)
    # Over (pair, device, device) and (pair, device): the flows after the outage, for 1 MW that a device inserts.
    among = onto[:, devices] + onto[:, lost].T[:, :, None] * to_devices[:, None, :]
    onto_line = onto[:, pairs.lines].T + onto[:, lost].T * pairs.lodf

    own = np.einsum("pdd->pd", among)
    damping = 1 + ranges[:, None] * own
    is_sound = (damping > 0).all(axis=0)
    gain = np.abs(ranges[:, None] / np.where(is_sound, damping, 1)).max(axis=0)
    of_others = np.abs(among) * (1 - np.eye(devices.size))
    driven = np.abs(to_devices) * np.nan_to_num(max_flow[lost, None], posinf=1e12)
    inserted = np.tile(np.abs(ranges).max(axis=0) * 2 * max_flow[devices], (lost.size, 1))
    for _ in range(TIGHTENING_STEPS):
        implied = gain * (driven + np.einsum("pe,ped->pd", inserted, of_others))
        inserted = np.where(is_sound, np.minimum(inserted, implied), inserted)
    return np.asarray((np.abs(onto_line) * inserted).sum(axis=1))
