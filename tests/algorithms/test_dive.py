"""The dive, on a choice between two units that the relaxation runs by halves."""

import linopy
import pytest

from gridopt.algorithms.job import Steps
from gridopt.algorithms.row_generation import Search
from gridopt.solver.live import LiveModel
from gridopt.solver.settings import Clock, SolverSettings

UNITS = ["near_on", "far_on"]


class LimitOfTheFarUnit:
    """far ≤ 55, which enters once it is violated."""

    def __init__(self, model):
        self.model = model

    def add_violated(self, solution, cost_tolerance, anticipate):
        if solution.value(self.model["far"]) <= 55 + 1e-6:
            return 0
        self.model.add_constraints(self.model["far"] <= 55)
        return 1

    def missing_cost(self, solution):
        return 0.0


def dived(near_capacity):
    """One of the units serves a load of 60. The far one is free, the near one costs 2, and shedding costs 1,000."""
    model = linopy.Model()
    near, far, shed, whole = (model.add_variables(0, 100, name=name) for name in ("near", "far", "shed", "whole"))
    near_on, far_on = (model.add_variables(name=name, binary=True) for name in UNITS)
    model.add_constraints(near + far + shed == 60)
    model.add_constraints(near_on + far_on == 1)
    for output, on in ((near, near_on), (far, far_on)):
        model.add_constraints(output <= 100 * on)
        model.add_constraints(whole >= 2 * on - 1)
    model.add_constraints(near <= near_capacity)
    model.add_objective(2 * near + 1000 * shed + 500 * whole)
    live = LiveModel(model, SolverSettings(), Clock())
    search = Search(live, [LimitOfTheFarUnit(model)], gap=1e-4, last_resorts=["shed"])
    return search.optimise("", {}, UNITS, steps=Steps.DIVE)


def test_dive_that_a_missing_limit_misled_is_repeated():
    assert dived(near_capacity=100).objective == pytest.approx(500 + 2 * 60)


def test_last_resort_is_used_where_no_whole_decision_does_without_it():
    assert dived(near_capacity=58).objective == pytest.approx(500 + 2 * 58 + 1000 * 2)
