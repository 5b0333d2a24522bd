"""DC flows as a linear map of what buses inject and lines insert, from one sparse factorisation."""

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import splu

from gridopt.errors import InputError
from gridopt.network import quantities, topology


class ShiftFactors:
    """`flow = b·(θ0 − θ1) + insertion`, with each island's reference bus taking up its imbalance.

    Arrays hold one case in each row. No line-by-bus matrix is ever formed for the whole grid.
    """

    def __init__(self, data: xr.Dataset) -> None:
        self.island = topology.islands(data)
        self._incidence = topology.incidence(data)
        self._flow_of_angles = sparse.csr_array(
            sparse.diags_array(quantities.susceptance(data).values) @ self._incidence.T
        )
        self._free = np.setdiff1d(np.arange(self.island.size), topology.references(self.island))
        laplacian = sparse.csr_array(self._incidence @ self._flow_of_angles)
        try:
            self._factors = splu(laplacian[self._free][:, self._free].tocsc())
        except RuntimeError:
            raise InputError(
                "Negative reactances cancel the positive ones exactly, so the flows are not determined. "
                "Correct x on the lines where it is negative."
            ) from None

    def _angles(self, injection: np.ndarray) -> np.ndarray:
        angles = np.zeros(injection.shape)
        angles[self._free] = self._factors.solve(injection[self._free])
        return angles

    def angles(self, injection: np.ndarray) -> np.ndarray:
        """Radians (case, bus) from injections (case, bus), where no line has a shift or an insertion."""
        return self._angles(injection.T).T

    def flows(self, injection: np.ndarray, insertion: np.ndarray | None = None) -> np.ndarray:
        """Flows (case, line) from injections (case, bus) and any insertions (case, line)."""
        if insertion is None:
            return (self._flow_of_angles @ self._angles(injection.T)).T
        angles = self._angles(injection.T - self._incidence @ insertion.T)
        return (self._flow_of_angles @ angles).T + insertion

    def ptdf(self, lines: np.ndarray) -> np.ndarray:
        """(line, bus): the flow on each of `lines` for 1 MW injected at each bus."""
        return self._angles(self._flow_of_angles[lines].T.toarray()).T

    def insertion_factors(self, lines: np.ndarray, ptdf: np.ndarray, devices: np.ndarray) -> np.ndarray:
        """(line, device): the flow on each of `lines` for 1 MW inserted on each line of `devices`."""
        return (lines[:, None] == devices) - ptdf @ self._incidence[:, devices]

    def line_factors(self, devices: np.ndarray) -> np.ndarray:
        """(device, line): the flow on every line for 1 MW inserted on each line of `devices`."""
        inserted = 1.0 * (devices[:, None] == np.arange(self._incidence.shape[1]))
        return self.flows(np.zeros((devices.size, self.island.size)), inserted) if devices.size else inserted

    def insertion_sum(self, weights: np.ndarray) -> np.ndarray:
        """(case, line): the flows of all lines, summed with `weights`, for 1 MW inserted on each line."""
        return weights - self.weighted_sum(weights) @ self._incidence

    def weighted_sum(self, weights: np.ndarray) -> np.ndarray:
        """(case, bus): the shift factors of all lines, summed with `weights` (case, line)."""
        return self._angles(self._flow_of_angles.T @ weights.T).T
