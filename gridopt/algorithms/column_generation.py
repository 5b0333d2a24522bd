"""Dantzig-Wolfe decomposition, for blocks that share nothing but limits on some totals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

import numpy as np

MAX_PASSES = 15
# Passing a limit costs this many times the mean cost of a unit of its total, so that there always is a mix.
PENALTY = 1000.0


@dataclass(frozen=True)
class Column:
    """A block's cheapest solution at some prices."""

    priced_cost: float
    # Along the first axis, for each of its parts:
    added: np.ndarray  # what that adds to the totals
    states: np.ndarray  # anything else that is to be mixed in the same way


@dataclass(frozen=True)
class Mix:
    """The best weighted mean of each block's solutions, with the parts of all blocks one after the other."""

    bound: float
    prices: np.ndarray
    added: np.ndarray | None = None
    states: np.ndarray | None = None
    misses: bool = False  # whether it passes a limit


def priced_limits(prices: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    """A positive price is that of an upper limit, and a negative one that of a lower limit."""
    return float((prices * np.where(prices > 0, upper, np.where(prices < 0, lower, 0))).sum())


def coordinated(
    solve: Callable[[np.ndarray], list[Column] | None], lower: np.ndarray, upper: np.ndarray, gap: float
) -> Mix:
    """`solve` is given a price for each total, and solves every block. It gives None if it cannot.

    It ends once the bound is within the share `gap` of the best mix of solutions.
    """
    mix, passes, costs = Mix(-inf, np.zeros(lower.shape)), list[list[Column]](), list[list[float]]()
    while len(passes) < MAX_PASSES and (columns := solve(mix.prices)):
        bound = sum(column.priced_cost for column in columns) - priced_limits(mix.prices, lower, upper)
        mix = replace(mix, bound=max(mix.bound, bound))
        passes.append(columns)
        costs.append([column.priced_cost - float((mix.prices * column.added).sum()) for column in columns])
        totals = np.array([[column.added.sum(axis=0).ravel() for column in each] for each in passes])
        if not lower.size or (found := _best_mix(np.array(costs), totals, lower.ravel(), upper.ravel())) is None:
            break
        least, weights, prices, misses = found
        added, states = (_mixed(passes, weights, name) for name in ("added", "states"))
        mix = Mix(mix.bound, prices.reshape(lower.shape), added, states, misses)
        if least - mix.bound <= gap * abs(least):
            break
    return mix


def _mixed(passes: list[list[Column]], weights: np.ndarray, name: str) -> np.ndarray:
    by_block = zip(weights.T, zip(*passes, strict=True), strict=True)
    return np.concatenate([np.tensordot(own, [getattr(each, name) for each in tried], 1) for own, tried in by_block])


def _best_mix(
    costs: np.ndarray, totals: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, bool] | None:
    """Its cost, its weights over (pass, block), the price of each total, and whether it passes a limit."""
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
    weights, misses = solved.x[: costs.size].reshape(costs.shape), bool(solved.x[costs.size :].any())
    prices = duals[:count] - duals[count:]
    return float(solved.fun), weights, prices, misses and bool(prices.any())
