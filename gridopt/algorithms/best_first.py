"""Enumeration in the order of the candidates' bounds, until the bounds rule out the rest."""

from collections.abc import Callable, Iterator

import numpy as np


def best_first(
    bounds: np.ndarray, cutoff: Callable[[], float], batch_size: int = 1
) -> Iterator[tuple[np.ndarray, int]]:
    """The positions of the next candidates to evaluate, and how many are still in the running.

    `bounds` are lower bounds on the candidates' costs; NaN is no candidate. Each is given once at most. Between two
    batches the caller may raise bounds in place, and lower the `cutoff`.
    """
    is_open = np.ones(bounds.size, dtype=bool)
    while (left := np.flatnonzero(is_open & (bounds < cutoff()))).size:
        batch = left[np.argsort(bounds[left], kind="stable")][:batch_size]
        is_open[batch] = False
        yield batch, left.size
