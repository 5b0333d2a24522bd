"""The working LP finds what HiGHS finds on the whole model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import gridopt
from gridopt.errors import InfeasibleError
from gridopt.operations.spec import OperationSpec, build
from gridopt.operations.subproblem import Subproblem
from gridopt.solver.live import LiveModel
from gridopt.solver.settings import Clock, SolverSettings
from tests.grids import random_grid, random_system, seeds, tcsc, triangle

WHOLE = {"solver_options": {"solver": "simplex"}}


@pytest.fixture(autouse=True, scope="module")
def _tiny_working_sets():
    """So that a grid of five buses takes as many rounds as a large one."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("NEAR_THE_MARGIN", "ENTERING_VARIABLES", "ENTERING_ROWS"):
            patch.setattr(f"gridopt.solver.sifting.working_lp.{name}", 1)
        patch.setattr("gridopt.solver.sifting.rounds.FIRST_STRIDE", 4)
        patch.setattr("gridopt.solver.sifting.rounds.ROWS_AT_ONCE", 6)
        yield


def cost(network, **keys):
    try:
        return float(gridopt.dispatch(network, **keys).data.objective)
    except InfeasibleError:
        return np.inf


@given(seeds)
def test_independent_hours_cost_what_the_whole_lp_does(seed):
    rng, network = np.random.default_rng(seed), gridopt.Network.from_frames(**random_grid(seed, hours=11))
    keys = {"contingencies": "n-1", "emergency_rating": 1.3, "reserve_up": 20.0 * rng.integers(2)}
    keys |= {"shedding_price": 400} if rng.random() < 0.8 else {}
    keys["devices"] = [gridopt.PhaseShifter(lines=["L2"], max_angle=2)] * rng.integers(2)
    assert cost(network, **keys) == pytest.approx(cost(network, **keys, **WHOLE), rel=1e-8)


@given(seeds)
def test_hours_that_storage_joins_cost_what_the_whole_lp_does(seed):
    network = gridopt.Network.from_frames(**random_system(seed, hours=7))
    assert cost(network) == pytest.approx(cost(network, **WHOLE), rel=1e-6)


@given(seeds)
def test_devices_that_were_idle_in_one_solve_act_in_the_next(seed):
    """The insertion of a variable reactance has no bound of its own, and may gain by moving either way."""
    spec = OperationSpec(
        gridopt.Network.from_frames(**random_grid(seed, 9, quirks=False)),
        False,
        [tcsc(["L0", "L2"])],
        shedding_price=400,
    )
    costs = []
    for needs_all_rows in (False, True):
        subproblem = Subproblem(build(replace(spec, needs_all_rows=needs_all_rows)), SolverSettings(), Clock())
        costs.append([subproblem.search.relaxation(fixed).objective for fixed in (subproblem.idle(), {})])
    assert costs[0] == pytest.approx(costs[1], rel=1e-8)


def test_limit_whose_price_is_far_above_every_cost_still_holds(monkeypatch):
    """A MW from B moves a 2,001st of itself onto BC less than one from A, so a MW of that line is worth 80,040."""
    monkeypatch.setattr(LiveModel, "restart", lambda _: pytest.fail("The whole model was not to be needed."))
    lines = {"x": [0.01, 10.0, 10.0], "s_nom": [np.inf, np.inf, 75.0]}
    network = triangle([150.0] * 3, lines=lines, generators={"bus": ["A", "B"]})
    data = gridopt.dispatch(network).data
    assert data.p.sel(generator="dear").values.ravel() == pytest.approx([75] * 3)
    assert data.price.sel(bus="C").values.ravel() == pytest.approx([10 + 40 * 10.01 / 0.01] * 3)


@pytest.mark.parametrize("hours", [1, 3])
def test_line_with_a_rating_of_zero_carries_nothing(hours):
    """AC holds A and C at one angle, so the dear unit at C serves all 150 MW at 50."""
    network = triangle([150.0] * hours, lines={"s_nom": [np.inf, 200, 80.0], "s_max_pu": [1, 1, 0.0]})
    assert gridopt.dispatch(network).data.objective == pytest.approx(7500 * hours)


def test_one_hour_without_a_solution_among_many_is_named(monkeypatch):
    load = pd.Series(100.0, range(9)).where(lambda load: load.index != 5, 500.0)
    with pytest.raises(InfeasibleError, match=r'5: 80.0 MW short at bus "C"'):
        gridopt.dispatch(triangle(load.tolist()))
