"""Turns passes into cuts on the operating cost, and into cuts that remove infeasible plans."""

from collections.abc import Iterator
from math import inf

import numpy as np
from scipy import sparse

from gridopt.algorithms.cut_pool import CutPool
from gridopt.assets.battery import Battery
from gridopt.investment.passes import Pass, Passes
from gridopt.planned import Candidate

# Up to this many snapshots times batteries, every battery is valued exactly in every pass.
FEW_BATTERY_SNAPSHOTS = 5_000


class Cuts:
    """Each of `pools` bounds the operating cost. The first has a term for each period.

    A battery ties the periods together. So that pool prices the stored energy instead of balancing it, at its values
    under the best plan so far; and a second pool has one cut for the whole horizon, which is exact at its own plan.
    """

    def __init__(self, passes: Passes, copper_plate: Pass) -> None:
        self._passes, self._catalogue = passes, passes.setup.catalogue
        self._period = passes.periods(passes.is_coupled)
        self._copper_plate, self._batteries = copper_plate, _Batteries(passes)
        self._energy_values = self._batteries.exact_values(copper_plate, np.zeros(copper_plate.prices.shape))
        self._kept: list[Pass] = []
        self._best = inf
        self.pools = [self._pool_by_period()]
        if self._batteries.count:
            self.pools.append(CutPool(self.pools[0].least.sum(keepdims=True), self._catalogue.units.size))
        self.infeasible: list[tuple[np.ndarray, sparse.csr_array]] = []  # each says: slopes·plan ≥ constants

    def _pool_by_period(self) -> CutPool:
        plate = self._copper_plate
        earnings = self._batteries.slopes(plate.prices, self._energy_values)
        _, floor, slopes = _by_period(self._period, np.where(plate.is_feasible, plate.cost, -inf), earnings)
        return CutPool(floor, self._catalogue.units.size, slopes)

    def add(self, done: Pass) -> None:
        if not done.is_feasible.all():
            self._add_infeasible(done)
        if not self._batteries.count:
            self._add_by_period(done)
            return
        self._kept.append(done)
        if done.total == inf:
            self._add_by_period(done)
            return
        values = self._batteries.exact_values(done, self._energy_values)
        _, cost, slopes = _by_period(0 * done.snapshots, *self._batteries.cut(done, values))
        self.pools[1].add(np.zeros(1, int), cost, slopes, done.plan & ~self._batteries.units)
        if (objective := done.total + self._catalogue.cost[done.plan].sum()) >= self._best:
            self._add_by_period(done)
            return
        self._best, self._energy_values = objective, values
        self.pools[0] = self._pool_by_period()
        for kept in self._kept:
            self._add_by_period(kept)

    def _add_by_period(self, done: Pass) -> None:
        cost, slopes = self._batteries.cut(done, self._energy_values)
        if not done.is_feasible.all():
            cost, slopes = cost[done.is_feasible], slopes[np.flatnonzero(done.is_feasible)]
        if cost.size:
            cut = _by_period(self._period[done.snapshots[done.is_feasible]], cost, slopes)
            self.pools[0].add(*cut, done.plan & ~self._batteries.units)

    def _add_infeasible(self, done: Pass) -> None:
        """The imbalance of each period must fall to 0."""
        values = np.zeros(self._energy_values.shape)
        if done.is_coupled:
            values = self._batteries.exact_values(done, values, every=True)
        rows = np.flatnonzero(~done.is_feasible)
        imbalance, slopes = self._batteries.cut(done, values)
        periods = self._passes.periods(done.is_coupled)[done.snapshots]
        _, imbalance, slopes = _by_period(periods[rows], imbalance[rows], slopes[rows])
        pool, terms = CutPool(np.zeros(imbalance.size), done.plan.size), np.arange(imbalance.size)
        pool.add(terms, imbalance, slopes, done.plan & ~self._batteries.units)
        self.infeasible.append(pool.summed(pool.highest(done.plan)[1], sparse.eye_array(terms.size, format="csc")))

    def estimate(self, plan: np.ndarray) -> float:
        """A bound on the operating cost of a plan."""
        return max(float(pool.highest(plan)[0].sum()) for pool in self.pools)


def _by_period(
    period: np.ndarray, cost: np.ndarray, slopes: sparse.csr_array
) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
    """The periods that occur, and the sums of their snapshots' rows."""
    periods, which = np.unique(period, return_inverse=True)
    if np.array_equal(periods, period):
        return periods, cost, slopes
    members = sparse.csr_array((np.ones(which.size), (which, np.arange(which.size))))
    return periods, members @ cost, sparse.csr_array(members @ slopes)


class _Batteries:
    """The candidates that are batteries. Their slope is what they could earn at the prices of a pass."""

    def __init__(self, passes: Passes) -> None:
        self._catalogue, self._settings = passes.setup.catalogue, passes.setup.options.solver_settings
        self._network = self._catalogue.spec.network.data
        self.units = self._catalogue.of_kind("battery")
        self._numbers, sites = np.unique(self._catalogue.owner[self.units], return_inverse=True)
        self.count = self._numbers.size
        entries = np.ones(sites.size), (sites, np.flatnonzero(self.units))
        self._units_of_site = sparse.csr_array(entries, shape=(self.count, self.units.size))

    def _each(self) -> Iterator[tuple[int, Battery, Candidate]]:
        sites = (
            (investment, candidate)
            for investment, candidates in self._catalogue.chosen(self.units)
            for candidate in candidates
        )
        for column, (investment, candidate) in enumerate(sites):
            assert isinstance(investment, Battery)
            yield column, investment, candidate

    def _earnings(self, prices: np.ndarray, values: np.ndarray) -> np.ndarray:
        earnings = np.zeros(prices.shape)
        for column, battery, _ in self._each():
            earnings[:, column] = battery.earnings(self._network, prices[:, column], values[:, column])
        return earnings

    def slopes(self, prices: np.ndarray, values: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array(sparse.csr_array(self._earnings(prices, values)) @ self._units_of_site)

    def cut(self, done: Pass, values: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """The costs and the slopes of the cut, as seen from the same plan without its batteries."""
        if not self.count:
            return done.cost, done.slopes
        return done.cost + done.earned.sum(axis=1), done.slopes + self.slopes(done.prices, values)

    def exact_values(self, done: Pass, values: np.ndarray, every: bool = False) -> np.ndarray:
        """The energy values at the prices of a pass. A battery keeps its `values` if they show that it cannot pay."""
        catalogue, bounds = self._catalogue, self._earnings(done.prices, values).sum(axis=0)
        costs = catalogue.cost[np.searchsorted(catalogue.owner, self._numbers)]
        is_wanted = (bounds > costs) | (catalogue.built(done.plan)[self._numbers] > 0)
        is_wanted |= every or done.prices.size <= FEW_BATTERY_SNAPSHOTS or not values.any()
        values, solved = values.copy(), dict[tuple[int, bytes], np.ndarray]()
        for column, battery, candidate in self._each():
            if is_wanted[column]:
                if (key := (id(battery), done.prices[:, column].tobytes())) not in solved:
                    solved[key] = battery.energy_values(
                        self._network, candidate, done.prices[:, column], self._settings
                    )
                values[:, column] = solved[key]
        return values
