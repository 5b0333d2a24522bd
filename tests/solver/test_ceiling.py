"""An LP ends as soon as its dual objective passes the cost of any solution. That must refuse no feasible LP."""

import linopy
import pytest

import gridopt
from gridopt.solver.live import LiveModel
from gridopt.solver.settings import Clock, SolverSettings
from gridopt.solver.solution import Status
from tests.grids import triangle


def solved_again(most, need):
    """min x + 2y + 3z with x + y + z ≥ need, from the basis of no need."""
    model = linopy.Model()
    x, y, z = (model.add_variables(0, most, name=name) for name in "xyz")
    demand = model.add_variables(0, name="need")
    model.add_constraints(x + y + z - demand >= 0)
    model.add_constraints(y - 0.5 * x >= 0)
    model.add_constraints(z - 0.5 * y >= 0)
    model.add_objective(x + 2 * y + 3 * z)
    live = LiveModel(model, SolverSettings(options={"presolve": "off"}), Clock())
    assert live.solve({"need": 0.0}).objective == 0
    return live.solve({"need": need})


def test_the_dearest_corner_is_still_a_solution():
    assert solved_again(10.0, 30.0).objective == pytest.approx(60)


def test_just_beyond_it_is_none():
    assert solved_again(10.0, 30.1).status is Status.INFEASIBLE


def test_variables_without_bounds_may_pass_the_guess():
    # x : y : z = 4 : 2 : 1 costs 11 for every 7.
    assert solved_again(float("inf"), 7e12).objective == pytest.approx(11e12)


@pytest.mark.parametrize("option", ["user_objective_scale", "user_bound_scale"])
@pytest.mark.parametrize("exponent", [-8, 8])
def test_scaling_inside_the_solver_leaves_the_answer_alone(option, exponent):
    """`cheap` cannot run below 90 MW, so `dear` serves the second snapshot."""
    network = triangle([150, 60], generators={"committable": True, "p_min_pu": [0.3, 0.05], "stand_by_cost": 100})
    data = gridopt.unit_commitment(network, solver_options={option: exponent}).data
    assert (data.objective, data.status) == (pytest.approx(2700 + 200 + 60 * 50 + 100), "optimal")
