"""Time limits and Ctrl-C."""

import signal

import highspy
import pytest

import gridopt
from gridopt.solver.settings import Clock
from tests.grids import random_commitment, tcsc, triangle

HARD = gridopt.VariableReactance(place="highest_reactance", count=30, capacitive=0.8, inductive=0.8)


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


@pytest.mark.slow
def test_time_limit_keeps_the_best_solution_as_feasible():
    result = gridopt.unit_commitment("ieee118", devices=[HARD], method="exact", gap=0, time_limit=12)
    assert (result.data.status, result.data.stopped_by) == ("feasible", "limit")
    assert result.data.bound < result.data.objective
    assert result.data.price.notnull().all()


def test_ctrl_c_keeps_the_best_solution_as_feasible(when_logged):
    when_logged("First directions", ctrl_c)
    network = gridopt.Network.from_frames(**random_commitment(3))
    result = gridopt.unit_commitment(network, devices=[tcsc(["L0", "L1", "L2"])], gap=0)
    assert (result.data.status, result.data.stopped_by) == ("feasible", "interrupt")
    assert result.data.objective <= result.data.objective_without_devices
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_before_any_solution_is_not_called_infeasible(when_logged):
    when_logged("Building the model", ctrl_c)
    with pytest.raises(gridopt.NoSolutionError, match="Interrupted before any solution"):
        gridopt.dispatch(triangle())


def test_time_limit_before_any_solution_is_not_called_infeasible():
    with pytest.raises(gridopt.NoSolutionError, match=r"time limit.* before any solution"):
        gridopt.dispatch(triangle(), time_limit=1e-9)


def test_second_ctrl_c_raises():
    clock = Clock()
    with clock.catching_interrupt():
        ctrl_c()
        assert clock.expired
        with pytest.raises(KeyboardInterrupt):
            ctrl_c()


def test_thread_count_can_change_between_calls_and_does_not_bind_other_users_of_highs():
    assert [gridopt.dispatch(triangle(), threads=count).data.status for count in (1, 2)] == ["optimal"] * 2
    other = highspy.Highs()
    other.setOptionValue("threads", 1)
    other.minimize(other.addVariable(lb=1))
    assert other.getModelStatus() == highspy.HighsModelStatus.kOptimal
