"""The rows of the master problem, and a local search for a plan that they make look cheap.

The cuts are on single periods, which would be millions of rows. So there is one estimate for each group of periods
with the same bottleneck, and a row is the sum of their highest cuts at some plan.
"""

from dataclasses import dataclass
from math import inf

import numpy as np
from scipy import sparse

from gridopt.algorithms.cut_pool import CutPool
from gridopt.investment.catalogue import Catalogue

# More groups make each row tighter, and the master problem slower.
GROUPS = 30
# A row that has not bound in this many solves is dropped. It comes back from the pool if it is violated again.
MAX_AGE = 2
MAX_ROUNDS = 12  # of a local search, each with new rows or with a swap


@dataclass(frozen=True)
class Rows:
    """estimate of `group` + slopes·built ≥ constant, in currency."""

    group: np.ndarray
    constant: np.ndarray
    slopes: np.ndarray

    def where(self, keep: np.ndarray) -> "Rows":
        return Rows(self.group[keep], self.constant[keep], self.slopes[keep])

    def joined(self, other: "Rows") -> "Rows":
        slopes = np.vstack([self.slopes, other.slopes])
        return Rows(np.append(self.group, other.group), np.append(self.constant, other.constant), slopes)


class Estimates:
    """The operating cost is at least the sum of the estimates of any one pool's groups."""

    def __init__(self, catalogue: Catalogue, pools: list[CutPool]) -> None:
        self._catalogue, self.pools = catalogue, list(pools)
        self._groups = [_grouped(pool, catalogue.nothing) for pool in pools]
        self.pool_of = np.repeat(np.arange(len(pools)), [groups.shape[0] for groups in self._groups])
        self.least = np.concatenate([groups @ pool.least for groups, pool in zip(self._groups, pools, strict=True)])
        self.rows = Rows(np.zeros(0, int), np.zeros(0), np.zeros((0, catalogue.units.size)))
        self._age = np.zeros(0, int)

    def from_pools(self, plan: np.ndarray) -> np.ndarray:
        """By group: the highest estimate that any row could give."""
        return np.concatenate(
            [each @ pool.highest(plan)[0] for each, pool in zip(self._groups, self.pools, strict=True)]
        )

    def from_rows(self, plan: np.ndarray) -> np.ndarray:
        estimates = self.least.copy()
        np.maximum.at(estimates, self.rows.group, self.rows.constant - self.rows.slopes @ plan)
        return estimates

    def operating_cost(self, estimates: np.ndarray) -> np.ndarray:
        """`estimates` are over (group, …)."""
        return np.max([estimates[self.pool_of == number].sum(axis=0) for number in range(len(self.pools))], axis=0)

    def grow_older(self) -> None:
        keep = self._age < MAX_AGE
        self.rows, self._age = self.rows.where(keep), self._age[keep] + 1

    def add_violated(self, plan: np.ndarray, tolerance: float) -> bool:
        """Add a row for each group whose estimate at `plan` the pools can raise. A plan may be fractional here."""
        rows, stated, before = self.rows, self.from_rows(plan), self._age.size
        self._age[rows.constant - rows.slopes @ plan >= stated[rows.group] - tolerance] = 0
        for number, (pool, groups) in enumerate(zip(self.pools, self._groups, strict=True)):
            bounds, which = pool.highest(plan)
            own = np.flatnonzero(self.pool_of == number)
            if (short := np.flatnonzero(groups @ bounds > stated[own] + tolerance)).size:
                constants, slopes = pool.summed(which, groups[short].tocsc())
                self.rows = self.rows.joined(Rows(own[short], constants, slopes.toarray()))
                self._age = np.append(self._age, np.zeros(short.size, int))
        return self._age.size > before

    def descend(self, plan: np.ndarray, allowed: np.ndarray, tolerance: float) -> np.ndarray:
        """Add, drop or swap one unit at a time while the estimate falls. Where it stops, rows are added."""
        for _ in range(MAX_ROUNDS):
            while (better := self._best_move(plan, allowed, tolerance, swaps=False)) is not None:
                plan = better
            if not self.add_violated(plan, tolerance):
                if (better := self._best_move(plan, allowed, tolerance, swaps=True)) is None:
                    break
                plan = better
        return plan

    def _best_move(self, plan: np.ndarray, allowed: np.ndarray, tolerance: float, swaps: bool) -> np.ndarray | None:
        catalogue, rows = self._catalogue, self.rows.where(np.argsort(self.rows.group, kind="stable"))
        groups, starts = np.unique(rows.group, return_index=True)
        values = rows.constant - rows.slopes @ plan

        def costs(values: np.ndarray) -> np.ndarray:
            estimates = self.least[:, None].repeat(values.shape[1], axis=1)
            if groups.size:
                estimates[groups] = np.maximum(estimates[groups], np.maximum.reduceat(values, starts))
            return self.operating_cost(estimates)

        best, least = None, costs(values[:, None])[0] + catalogue.cost[plan].sum() - tolerance
        droppable = np.flatnonzero(catalogue.may_drop(plan))
        for freed in droppable if swaps else (-1,):
            rest, own = plan & (np.arange(plan.size) != freed), values + rows.slopes[:, freed] * swaps
            added = np.flatnonzero(catalogue.has_room_for(rest) & catalogue.fits_limits(rest) & allowed)
            flipped = added if swaps else np.append(added, droppable)
            signs = np.where(rest[flipped], -1.0, 1.0)
            totals = costs(own[:, None] - signs * rows.slopes[:, flipped])
            totals += catalogue.cost[rest].sum() + signs * catalogue.cost[flipped]
            if totals.min(initial=inf) < least:
                least, best = totals.min(), rest ^ (np.arange(plan.size) == flipped[totals.argmin()])
        return best


def _grouped(pool: CutPool, nothing: np.ndarray) -> sparse.csr_array:
    """(group, period). Periods that the same unit helps most stand together, and each group has as much at stake."""
    count = pool.steepest.size
    group = np.arange(count)
    if count > GROUPS:
        highest = pool.highest(nothing)[0]
        at_stake = np.subtract(highest, pool.least, out=np.zeros(count), where=pool.least > -inf)
        weight = np.sqrt(at_stake.clip(min=0)) + 1e-9
        order = np.lexsort([at_stake, pool.steepest])
        group[order] = (GROUPS * (weight[order].cumsum() - weight[order] / 2) / weight.sum()).astype(int)
        group = np.unique(group, return_inverse=True)[1]
    return sparse.csr_array((np.ones(count), (group, np.arange(count))))
