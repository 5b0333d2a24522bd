"""Dantzig-Wolfe decomposition, for blocks that share nothing but limits on some totals."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import numpy as np

MAX_PASSES = 15
# It ends once the bound is within this share of the best mix of solutions.
GAP = 5e-4
# Passing a limit costs this many times the mean cost of a unit of its total, so that there always is a mix.
PENALTY = 1000.0


@dataclass(frozen=True)
class Column:
    """A block's cheapest solution at some prices."""

    priced_cost: float
    added: np.ndarray  # what each of its parts adds to the totals, along the first axis


def coordinated(
    solve: Callable[[np.ndarray], list[Column] | None], lower: np.ndarray, upper: np.ndarray
) -> tuple[float, np.ndarray | None]:
    """A lower bound; and what the parts of all blocks add to the totals in the best mix, if there is one.

    `solve` is given a price for each total, and solves every block. It gives None if it cannot.
    """
    prices, bound, mixed = np.zeros(lower.shape), -inf, None
    passes: list[list[Column]] = []
    costs: list[list[float]] = []
    while len(passes) < MAX_PASSES and (columns := solve(prices)):
        limits = np.where(prices > 0, upper, np.where(prices < 0, lower, 0))
        bound = max(bound, sum(column.priced_cost for column in columns) - float((prices * limits).sum()))
        passes.append(columns)
        costs.append([column.priced_cost - float((prices * column.added).sum()) for column in columns])
        totals = np.array([[column.added.sum(axis=0).ravel() for column in each] for each in passes])
        if not lower.size:
            return bound, np.concatenate([column.added for column in columns])
        if (found := _best_mix(np.array(costs), totals, lower.ravel(), upper.ravel())) is None:
            break
        least, weights, prices = found[0], found[1], found[2].reshape(lower.shape)
        by_block = zip(weights.T, zip(*passes, strict=True), strict=True)
        mixed = np.concatenate([np.tensordot(own, [each.added for each in tried], 1) for own, tried in by_block])
        if least - bound <= GAP * abs(least):
            break
    return bound, mixed


def _best_mix(
    costs: np.ndarray, totals: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray] | None:
    """Its cost, its weights over (pass, block), and the price of each total."""
    from scipy.optimize import linprog  # slow to import, and most runs have no totals

    ends = np.concatenate([upper, -lower])
    applies, count = np.isfinite(ends), lower.size
    scale = np.maximum(np.tile(np.abs(totals[0]).sum(axis=0), 2), np.abs(ends))[applies].clip(min=1)
    rows = np.hstack([totals.reshape(-1, count), -totals.reshape(-1, count)]).T[applies]
    penalties = PENALTY * max(np.abs(costs[0]).sum(), 1) / scale
    one_each = np.pad(np.tile(np.eye(costs.shape[1]), len(costs)), [(0, 0), (0, scale.size)])
    solved = linprog(
        np.append(costs, penalties),
        np.hstack([rows, -np.eye(scale.size)]),
        ends[applies],
        one_each,
        np.ones(len(one_each)),
    )
    if solved.status:
        return None
    duals = np.zeros(ends.size)
    duals[applies] = (-solved.ineqlin.marginals).clip(min=0)
    return float(solved.fun), solved.x[: costs.size].reshape(costs.shape), duals[:count] - duals[count:]
