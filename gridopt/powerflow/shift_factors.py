"""DC flows as a linear map of what buses inject and lines insert, from one sparse factorisation."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import splu

from gridopt.errors import InputError
from gridopt.network import quantities, topology

# The factors of so many grids are kept, for the next model of the same grid.
GRIDS_KEPT = 4
# SuperLU is fastest with about so many right-hand sides at a time.
CASES_AT_ONCE = 32


def shift_factors(data: xr.Dataset) -> "ShiftFactors":
    """Models of the same grid share them."""
    ends = np.array(topology.line_ends(data), dtype=int)
    return _shared(data.sizes["bus"], ends.tobytes(), quantities.susceptance(data).values.astype(float).tobytes())


@lru_cache(maxsize=GRIDS_KEPT)
def _shared(buses: int, ends: bytes, susceptance: bytes) -> "ShiftFactors":
    start, end = np.split(np.frombuffer(ends, int), 2)
    return ShiftFactors(buses, start, end, np.frombuffer(susceptance))


class ShiftFactors:
    """`flow = b·(θ0 − θ1) + insertion`, with each island's reference bus taking up its imbalance.

    Arrays hold one case in each row. No line-by-bus matrix is ever formed for the whole grid.
    """

    def __init__(self, buses: int, start: np.ndarray, end: np.ndarray, susceptance: np.ndarray) -> None:
        self.ends = start, end
        self.island = topology.components(buses, start, end)[1]
        self._incidence = topology.incidence_of(buses, start, end)
        self._free = np.setdiff1d(np.arange(buses), topology.references(self.island))
        self._free_incidence = sparse.csr_array(self._incidence[self._free])
        self._flow_of_angles = sparse.csr_array(sparse.diags_array(susceptance) @ self._free_incidence.T)
        laplacian = sparse.csc_array(self._free_incidence @ self._flow_of_angles)
        try:
            # The matrix is symmetric, and an ordering for such matrices halves the size of its factors.
            self._factors = splu(laplacian, "MMD_AT_PLUS_A", diag_pivot_thresh=0.1, options={"SymmetricMode": True})
        except RuntimeError:
            raise InputError(
                "Negative reactances cancel the positive ones exactly, so the flows are not determined. "
                "Correct x on the lines where it is negative."
            ) from None

    @cached_property
    def is_bridge(self) -> np.ndarray:
        return np.asarray(topology.cycle_groups(self.island.size, *self.ends) == 0)

    def _free_angles(self, injection: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """For some cases at a time, the angles over (bus, case). Both leave out the reference buses."""
        for first in range(0, len(injection), CASES_AT_ONCE):
            cases = slice(first, first + CASES_AT_ONCE)
            yield cases, self._factors.solve(injection[cases].T)

    def _angles(self, injection: np.ndarray) -> np.ndarray:
        """At all buses, from the injections at those that are no reference."""
        angles = np.zeros((len(injection), self.island.size))
        for cases, found in self._free_angles(injection):
            angles[cases, self._free] = found.T
        return angles

    def _driven_flows(self, injection: np.ndarray) -> np.ndarray:
        flows = np.empty((len(injection), self._incidence.shape[1]))
        for cases, angles in self._free_angles(injection):
            flows[cases] = (self._flow_of_angles @ angles).T
        return flows

    def angles(self, injection: np.ndarray) -> np.ndarray:
        """Radians (case, bus) from injections (case, bus), where no line has a shift or an insertion."""
        return self._angles(injection[:, self._free])

    def flows(self, injection: np.ndarray, insertion: np.ndarray | None = None) -> np.ndarray:
        """Flows (case, line) from injections (case, bus) and any insertions (case, line)."""
        injection = injection.take(self._free, axis=1)
        if insertion is None or not insertion.any():
            return self._driven_flows(injection)
        return np.asarray(self._driven_flows(injection - insertion @ self._free_incidence.T) + insertion)

    def ptdf(self, lines: np.ndarray) -> np.ndarray:
        """(line, bus): the flow on each of `lines` for 1 MW injected at each bus."""
        return self._angles(self._flow_of_angles[lines].toarray())

    def insertion_factors(self, lines: np.ndarray, ptdf: np.ndarray, devices: np.ndarray) -> np.ndarray:
        """(line, device): the flow on each of `lines` for 1 MW inserted on each line of `devices`."""
        start, end = self.ends
        return np.asarray((lines[:, None] == devices) - ptdf[:, start[devices]] + ptdf[:, end[devices]])

    def factors_onto(self, lines: np.ndarray) -> np.ndarray:
        """(line, any line): the flow on each of `lines` for 1 MW inserted on each line of the grid."""
        return self.insertion_factors(lines, self.ptdf(lines), np.arange(self._incidence.shape[1]))

    def line_factors(self, devices: np.ndarray) -> np.ndarray:
        """(device, line): the flow on every line for 1 MW inserted on each line of `devices`."""
        flows = self._driven_flows(-self._free_incidence[:, devices].T.toarray(order="C"))
        flows[np.arange(devices.size), devices] += 1
        return flows

    def insertion_sum(self, weights: np.ndarray) -> np.ndarray:
        """(case, line): the flows of all lines, summed with `weights`, for 1 MW inserted on each line."""
        by_bus, (start, end) = self.weighted_sum(weights), self.ends
        return np.asarray(weights - by_bus[:, start] + by_bus[:, end])

    def weighted_sum(self, weights: np.ndarray) -> np.ndarray:
        """(case, bus): the shift factors of all lines, summed with `weights` (case, line)."""
        used = np.flatnonzero(weights.any(axis=0))
        if used.size < len(weights):
            return np.asarray(weights[:, used] @ self.ptdf(used))
        return self._angles(weights @ self._flow_of_angles)
