"""A local search for the minimum of a function with kinks, from its values and its slopes. It proves nothing."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import sparse

# Given points over (problem, coordinate): each problem's value and slopes; or None, if they cannot be had.
Function = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray] | None]


def minimise(
    function: Function, starts: Iterable[np.ndarray], lower: np.ndarray, upper: np.ndarray, steps: int, gap: float
) -> np.ndarray | None:
    """Kelley's cutting planes in a trust region, for many independent problems at once. Gives each one's best point.

    It ends when the planes promise less than the share `gap` of the sum of the values.
    """
    tried = [(point, *found) for point in starts if (found := function(point))]
    if not tried:
        return None
    problems, radius = np.arange(len(lower)), np.ones((len(lower), 1))
    for step in range(steps + 1):
        points, values, slopes = map(np.array, zip(*tried, strict=True))
        best, least = points[values.argmin(axis=0), problems], values.min(axis=0)
        # A plane that passes above the best point shows that the function is not convex, and is left out.
        at_best = values + (slopes * (best - points)).sum(axis=-1) - least
        is_kept = at_best <= 1e-9 * (1 + np.abs(least))
        reach = radius * (upper - lower)
        move = _lowest(at_best, slopes, is_kept, np.maximum(lower - best, -reach), np.minimum(upper - best, reach))
        if step == steps or move is None or -move[1] <= gap * np.abs(least.sum()):
            break
        if (found := function(best + move[0])) is None:
            radius /= 2
            continue
        tried.append((best + move[0], *found))
        radius[found[0] >= least] /= 2
    return np.asarray(best)


def _lowest(
    at_best: np.ndarray, slopes: np.ndarray, is_kept: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, float] | None:
    """The move to the lowest point of the planes, and the change of the sum that they promise there."""
    from scipy.optimize import linprog  # slow to import, and most runs have no such search

    count, width = lower.shape
    problems = np.nonzero(is_kept)[1]
    columns = np.column_stack([problems[:, None] * width + np.arange(width), lower.size + problems])
    entries = np.column_stack([slopes[is_kept], -np.ones(problems.size)])
    starts = np.arange(problems.size + 1) * (width + 1)
    matrix = sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=(problems.size, lower.size + count))
    bounds = np.vstack([np.column_stack([lower.ravel(), upper.ravel()]), np.tile([-np.inf, np.inf], (count, 1))])
    solved = linprog(np.append(np.zeros(lower.size), np.ones(count)), matrix, -at_best[is_kept], bounds=bounds)
    if solved.status:
        return None
    # A coordinate on which no plane depends stays where it is.
    matters = (np.abs(slopes) * is_kept[..., None]).max(axis=0) > 1e-9
    return (solved.x[: lower.size].reshape(lower.shape) * matters).clip(lower, upper), float(solved.fun)
