"""Dispatch on the triangle, against hand calculations."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridopt
from gridopt.errors import InfeasibleError
from tests.grids import table, tcsc, triangle, triangle_tables

METHODS = ["sfde", "exact", "two_stage", "big_m"]


def checked(network, **keys):
    result = gridopt.dispatch(network, **keys)
    return result.data.isel(scenario=0).squeeze(drop=True)


@pytest.mark.parametrize("method", ["sfde", "big_m"])
def test_congestion_splits_the_prices(method):
    data = checked(triangle(), method=method)
    assert data.objective == pytest.approx(120 * 10 + 30 * 50)
    np.testing.assert_allclose(data.flow, [40, 40, 80])
    np.testing.assert_allclose(data.price, [10, 30, 50])
    assert (data.status, data.gap) == ("optimal", 0)


@pytest.mark.parametrize("method", METHODS)
def test_more_reactance_on_the_bottleneck_sends_power_around_it(method):
    data = checked(triangle(), devices=[tcsc(["AC"])], method=method)
    assert data.objective == pytest.approx(140 * 10 + 10 * 50)  # AC takes 2/3.5 of the transfer
    np.testing.assert_allclose(data.reactance_change, [0, 0, 0.5])
    np.testing.assert_allclose(data.price, [10, 30, 50])
    assert data.bound <= data.objective


def test_saving_is_the_difference_to_idle_devices():
    data = checked(triangle(), devices=[tcsc(["AB"])])
    assert data.reactance_change.sel(line="AB") == pytest.approx(-0.5)
    assert data.objective_without_devices == pytest.approx(2700)
    assert data.saving == pytest.approx((80 * 2.5 / 1.5 - 120) * 40)
    np.testing.assert_allclose(data.flow_without_devices, [40, 40, 80])


@pytest.mark.parametrize("method", ["sfde", "big_m"])
def test_positive_phase_shift_lowers_the_flow(method):
    data = checked(triangle(), devices=[gridopt.PhaseShifter(lines=["AC"], max_angle=1)], method=method)
    loop_flow = 100 * np.deg2rad(1) / 0.3
    assert data.p.sel(generator="cheap") == pytest.approx((80 + loop_flow) * 1.5)
    assert data.phase_shift.sel(line="AC") == pytest.approx(1)


def test_device_goes_no_further_than_it_must():
    data = checked(triangle(130), devices=[tcsc(["AC"])])
    assert data.reactance_change.sel(line="AC") == pytest.approx(0.25)  # 130·2/3.25 = 80


def test_device_on_a_bridge_stays_idle_and_is_pointed_out(caplog):
    network = triangle(lines=triangle_tables()["lines"].drop("AB"))
    data = checked(network, devices=[tcsc(["AC"])])
    assert (data.saving, abs(data.reactance_change).max()) == (0, 0)
    assert 'cannot change the flow on line "AC"' in caplog.text


@pytest.mark.slow
@pytest.mark.guard
def test_angle_limit_binds_the_buses_not_the_flow():
    network = triangle(lines={"s_nom": np.inf, "v_ang_max": [90, 90, np.rad2deg(0.06)]})
    assert checked(network).p.sel(generator="cheap") == pytest.approx(60 + 30)
    assert checked(network, devices=[tcsc(["AC"])]).p.sel(generator="cheap") == pytest.approx(120 + 30)


def test_scales_apply_to_loads_and_ratings_and_leave_the_input_alone():
    network = triangle()
    before = network.data.copy(deep=True)
    assert checked(network, load_scale=2, line_limit_scale=0.5).objective == pytest.approx(60 * 10 + 240 * 50)
    xr.testing.assert_identical(network.data, before)


def test_weights_multiply_the_cost_but_not_the_price():
    data = checked(triangle([150, 150, 150], snapshots=pd.DataFrame({"objective": [1, 3, 0]})))
    assert data.objective == pytest.approx(4 * 2700)
    np.testing.assert_allclose(data.price.sel(bus="B"), [30, 30, 30])


def test_quadratic_costs_meet_at_equal_marginal_cost():
    data = checked(triangle(100, generators={"marginal_cost": [10, 12], "marginal_cost_quadratic": [0.02, 0.03]}))
    assert data.objective == pytest.approx(10 * 80 + 0.02 * 80**2 + 12 * 20 + 0.03 * 20**2, rel=1e-9)
    np.testing.assert_allclose(data.price, 13.2, atol=1e-3)
    assert data.status == "optimal"


def test_piecewise_costs_fill_the_cheap_segments_first():
    segments = pd.DataFrame({"generator": "cheap", "p_max": [40, 70, 300], "marginal_cost": [5, 20, 60]})
    assert checked(triangle(100, cost_segments=segments)).objective == pytest.approx(40 * 5 + 30 * 20 + 30 * 50)


def test_last_segment_goes_on_past_its_end():
    segments = pd.DataFrame({"generator": "cheap", "p_max": [40, 70], "marginal_cost": [5, 20]})
    assert checked(triangle(100, cost_segments=segments)).objective == pytest.approx(40 * 5 + 60 * 20)


def test_wind_behind_the_bottleneck_is_curtailed():
    wind = {"generators-p_max_pu": pd.DataFrame({"cheap": [0.2, 0.5]})}
    data = checked(triangle([150, 150], series=wind))
    np.testing.assert_allclose(data.curtailed, [[0, 0], [30, 0]], atol=1e-6)


def test_downward_reserve_makes_a_thermal_unit_displace_wind():
    data = checked(triangle(100, generators={"renewable": [True, False]}), reserve_down=25)
    assert data.objective == pytest.approx(75 * 10 + 25 * 50)
    np.testing.assert_allclose(data.reserve_down, [0, 25])


def test_every_unit_is_on_and_pays_for_it():
    units = {"committable": True, "p_min_pu": 0.1, "stand_by_cost": 7, "start_up_cost": 999, "down_time_before": 1}
    assert checked(triangle(100, generators=units | {"min_down_time": 5})).objective == pytest.approx(700 + 1500 + 14)


def test_ramps_couple_the_hours():
    data = checked(triangle([30, 100], generators={"ramp_limit_up": [0.1, np.nan]}))
    np.testing.assert_allclose(data.p.sel(generator="cheap"), [30, 60])


@pytest.mark.parametrize("method", ["sfde", "big_m"])
def test_each_island_balances_alone_and_an_empty_one_has_no_price(method):
    network = gridopt.Network.from_frames(
        buses=table(name=["X", "Y", "empty"]),
        generators=table(name=["x", "y"], bus=["X", "Y"], p_nom=10, marginal_cost=[1, 2]),
        loads=table(name=["x", "y"], bus=["X", "Y"], p_set=[3, 4]),
    )
    data = checked(network, method=method)
    assert data.objective == pytest.approx(11)
    np.testing.assert_allclose(data.price, [1, 2, np.nan])


def test_rules_rank_by_loading_and_by_reactance_and_skip_lines_that_are_taken():
    ranges = {"kind": "variable_reactance", "capacitive": 0.2, "inductive": 0.2, "count": 1}
    rules = [ranges | {"place": place} for place in ("most_loaded", "highest_reactance", "most_loaded")]
    result = gridopt.dispatch(triangle(lines={"x": [8, 12, 10]}), devices=rules)
    assert [device["lines"] for device in result.study["devices"]] == [["AC"], ["BC"], ["AB"]]


def test_answer_that_fails_the_check_is_not_returned():
    with pytest.raises(gridopt.NoSolutionError, match="fails the check") as error:
        gridopt.dispatch(triangle(), solver_options={"primal_feasibility_tolerance": 100.0})
    assert not isinstance(error.value, InfeasibleError)


def test_reserve_and_curtailment_have_their_prices():
    units = {"renewable": [True, False], "curtailment_cost": [2, 9], "reserve_up_cost": [0, 3]}
    assert checked(triangle(generators=units), reserve_up=10).objective == pytest.approx(2700 + 2 * 180 + 3 * 10)


def test_each_scenario_is_dispatched_and_weighted():
    loads = pd.DataFrame({"town": [100, 150]}, index=pd.Index(["low", "high"], name="scenario"))
    network = triangle(scenarios=table(name=["high", "low"], probability=[0.25, 0.75]), series={"loads-p_set": loads})
    data = gridopt.dispatch(network).data
    assert data.objective == pytest.approx(0.25 * 2700 + 0.75 * 1000)
    np.testing.assert_allclose(data.price.sel(bus="C").squeeze(), [50, 10])
    with pytest.raises(gridopt.NoSolutionError, match=r'now in scenario "high": 30\.0 MW short'):
        gridopt.dispatch(network, load_scale=3)


@pytest.mark.slow
@pytest.mark.guard
def test_another_solver_gives_the_same_answer(capfd):
    pytest.importorskip("pyscipopt")
    data = checked(triangle(), devices=[tcsc(["AC", "AB"], 0.1, 0.1)], method="big_m", solver="scip")
    assert data.objective == pytest.approx(7500 - 40 * 80 * 3 / 1.9)
    assert data.price.sel(bus="C") == pytest.approx(50)
    assert capfd.readouterr().out == ""
