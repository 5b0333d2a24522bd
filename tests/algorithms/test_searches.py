"""The searches that know no grid, on problems that can be solved by eye."""

from dataclasses import dataclass
from math import inf

import numpy as np
import pytest
from hypothesis import given, settings

from gridopt.algorithms.best_first import best_first
from gridopt.algorithms.master_loop import close_gap
from gridopt.algorithms.outcome import Outcome
from gridopt.algorithms.trust_region import descend
from gridopt.solver.settings import Clock
from tests.grids import seeds


@dataclass(frozen=True)
class Item:
    position: float
    objective: float
    is_feasible: bool = True

    @property
    def merit(self):
        return self.objective


def costs_and_bounds(seed):
    rng = np.random.default_rng(seed)
    costs = rng.uniform(10, 20, 30)
    return costs, costs - rng.uniform(0, 3, 30)


@settings(max_examples=20)
@given(seeds)
def test_best_first_finds_the_minimum_and_tries_nothing_that_its_bound_rules_out(seed):
    costs, bounds = costs_and_bounds(seed)
    tried = []
    for (position,), _ in best_first(bounds, lambda: min(costs[tried], default=inf)):
        tried.append(position)
    assert sorted(tried) == list(np.flatnonzero(bounds < costs.min()))


class Enumeration:
    """The master problem knows only each item's bound, and a cut removes one item."""

    is_stopped = False

    def __init__(self, costs, bounds, gap):
        self.costs, self.bounds, self.gap, self.outcome = costs, bounds.copy(), gap, Outcome()

    def propose(self):
        position = self.bounds.argmin()
        return Outcome(incumbent=Item(position, self.bounds[position]), bound=self.bounds[position])

    def evaluate(self, item):
        self.bounds[item.position] = inf
        self.outcome = self.outcome.improved(Item(item.position, self.costs[item.position]))
        return self.costs[item.position]

    def rules_out(self, bound):
        return self.outcome.rules_out(bound, self.gap)


@pytest.mark.parametrize("gap", [0, 0.1])
@settings(max_examples=20)
@given(seeds)
def test_master_loop_proves_its_gap_with_a_valid_bound(gap, seed):
    costs, bounds = costs_and_bounds(seed)
    problem = Enumeration(costs, bounds, gap)
    bound = close_gap(problem)
    assert (1 - gap) * problem.outcome.objective <= bound <= costs.min()


def test_trust_region_shrinks_until_linear_steps_reach_the_minimum():
    def at(x):
        return Item(x, 1 + (x - 2) ** 2)

    def step(point, radius):
        slope = 2 * (point.position - 2)
        return point.merit - abs(slope) * radius, at(point.position - np.sign(slope) * radius)

    best, history = descend(step, at(-7.3), 5.0, max_steps=100, gap=1e-8, clock=Clock())
    assert best.position == pytest.approx(2, abs=1e-2)
    assert history == sorted(history, reverse=True)
