"""The uncertainty set in as few coordinates as it spans."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from gridopt.problems.robust.blocks import Polytope
from gridopt.uncertainty import UncertaintySet, principal_axes

# The set is flat where it is narrower than this (MW).
FLAT_WIDTH = 1e-5
# A policy does not watch a direction narrower than this (MW): its gain would magnify round-off.
THIN_WIDTH = 1e-3
# Entries of unit vectors below this are round-off.
NEGLIGIBLE_ENTRY = 1e-9


@dataclass(frozen=True)
class Subspace:
    """x = centre + (radius·z)·axes, for z in `polytope`. With samples, the axes are their principal components."""

    centre: np.ndarray
    axes: np.ndarray  # (component, set point), orthonormal
    radius: np.ndarray
    polytope: Polytope
    typical: np.ndarray  # a z in the polytope: the mean of the samples, if it is

    @property
    def basis(self) -> np.ndarray:
        return self.axes.T * self.radius

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centre) @ self.axes.T / self.radius

    def watched(self, components: int | None) -> np.ndarray:
        wide = (self.radius > THIN_WIDTH) & self.axes.any(axis=1)
        return wide & (wide.cumsum() <= (wide.size if components is None else components))


def subspace_of(polytope: UncertaintySet, samples: pd.DataFrame | None) -> Subspace:
    normals, lower, upper = _two_sided(polytope.matrix.to_numpy(), polytope.limit)
    mean = None if samples is None else samples.mean()
    inside = (
        mean if mean is not None and polytope.contains(mean) else polytope.worst_case(polytope.matrix.iloc[0] * 0)[1]
    )
    origin, flat = inside.to_numpy(), upper - lower <= FLAT_WIDTH
    axes = _axes(null_space(normals[flat], rcond=1e-7).T if flat.any() else np.eye(origin.size), samples)
    facets, lower, upper = normals[~flat] @ axes.T, (lower - normals @ origin)[~flat], (upper - normals @ origin)[~flat]
    facets[np.abs(facets) < NEGLIGIBLE_ENTRY] = 0
    low, high = _ranges(polytope, axes, origin, (facets, lower, upper))
    kept = high - low > FLAT_WIDTH
    if not kept.any():  # a single point; the models need a component all the same
        nowhere = Polytope(np.zeros((1, 1)), -np.ones(1), np.ones(1))
        return Subspace(origin, np.zeros((1, origin.size)), np.ones(1), nowhere, np.zeros(1))
    axes, facets, middle, radius = axes[kept], facets[:, kept], (low + high)[kept] / 2, (high - low)[kept] / 2
    scaled = _cutting(facets * radius, lower - facets @ middle, upper - facets @ middle)
    return Subspace(origin + middle @ axes, axes, radius, scaled, -middle / radius)


def _two_sided(matrix: np.ndarray, limit: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """lower ≤ normals·x ≤ upper, with parallel facets merged."""
    length = np.linalg.norm(matrix, axis=1)
    matrix, limit, length = matrix[length > 0], limit[length > 0], length[length > 0]
    sign = np.sign(matrix[np.arange(len(matrix)), np.abs(matrix).argmax(axis=1)])
    normals = matrix * (sign / length)[:, None]
    _, first, group = np.unique(normals.round(12) + 0.0, axis=0, return_index=True, return_inverse=True)
    ends = np.full((2, first.size), np.inf)
    np.minimum.at(ends, ((sign > 0).astype(int), group), limit / length)
    return normals[first], -ends[0], ends[1]


def _axes(free: np.ndarray, samples: pd.DataFrame | None) -> np.ndarray:
    if samples is None or not len(free):
        return free
    return principal_axes(samples.to_numpy() @ free.T) @ free


def _ranges(
    polytope: UncertaintySet, axes: np.ndarray, origin: np.ndarray, rows: tuple[np.ndarray, np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on each coordinate: those that a facet states, or else the set's extent."""
    facets, lower, upper = rows
    ends = np.stack([np.full(len(axes), -np.inf), np.full(len(axes), np.inf)])
    for row in np.flatnonzero(np.count_nonzero(facets, axis=1) == 1):
        axis = np.abs(facets[row]).argmax()
        low, high = sorted(np.array([lower[row], upper[row]]) / facets[row, axis])
        ends[:, axis] = max(ends[0, axis], low), min(ends[1, axis], high)
    for side, axis in np.argwhere(np.isinf(ends)):
        direction = pd.Series((2 * side - 1) * axes[axis], polytope.matrix.columns)
        ends[side, axis] = (polytope.worst_case(direction)[1].to_numpy() - origin) @ axes[axis]
    return ends[0], ends[1]


def _cutting(facets: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Polytope:
    """The facets that cut into the cube, scaled to its extent; or one that does not, as the models need one."""
    max_abs = np.abs(facets).sum(axis=1)
    cuts = (max_abs > FLAT_WIDTH) & ((upper < max_abs - NEGLIGIBLE_ENTRY) | (lower > NEGLIGIBLE_ENTRY - max_abs))
    if not cuts.any():
        return Polytope(np.eye(1, facets.shape[1]), -np.ones(1), np.ones(1))
    max_abs = max_abs[cuts]
    return Polytope(
        facets[cuts] / max_abs[:, None], (lower[cuts] / max_abs).clip(min=-1), (upper[cuts] / max_abs).clip(max=1)
    )
