"""Commitment on the triangle, against hand calculations."""

import numpy as np
import pandas as pd
import pytest

import gridopt
from tests.grids import tcsc, triangle


def committed(load, units, method="sfde", tables=None, **keys):
    network = triangle(load, generators={"committable": True, **units}, **(tables or {}))
    result = gridopt.unit_commitment(network, gap=0, method=method, **keys)
    assert result.data.status == "optimal"
    return result.data.isel(scenario=0)


def dear(data):
    return data.committed.sel(generator="dear").values.tolist()


@pytest.mark.parametrize("method", ["sfde", "big_m"])
def test_minimum_up_time_keeps_a_peaker_running(method):
    units = {"stand_by_cost": [0, 100], "min_up_time": [0, 3], "up_time_before": [1, 0], "start_up_cost": [0, 40]}
    data = committed([150, 100, 100, 100], units, method)
    assert dear(data) == [1, 1, 1, 0]
    assert data.objective == pytest.approx(2700 + 3 * 1000 + 3 * 100 + 40)


@pytest.mark.parametrize("method", ["sfde", "big_m"])
def test_minimum_down_time_forbids_a_short_pause(method):
    data = committed([150, 100, 150, 100, 100, 150], {"stand_by_cost": [0, 100], "min_down_time": [0, 2]}, method)
    assert dear(data) == [1, 1, 1, 0, 0, 1]


def test_huge_unit_gives_nothing_while_it_is_off():
    data = committed([150], {"p_nom": [300, 1e9], "start_up_cost": [0, 1000], "up_time_before": 0})
    assert data.objective == pytest.approx(2700 + 1000)


def test_maximum_below_the_minimum_is_an_outage_that_dispatch_refuses():
    outage = {"series": {"generators-p_max_pu": pd.DataFrame({"cheap": [1, 0]})}}
    assert committed([100, 100], {"p_min_pu": [0.1, 0]}, tables=outage).objective == pytest.approx(1000 + 5000)
    with pytest.raises(gridopt.InputError, match="cannot stay on"):
        gridopt.dispatch(triangle([100, 100], generators={"committable": True, "p_min_pu": 0.1}, **outage))


def test_prices_come_from_the_lp_with_the_commitment_held():
    data = committed([150, 100], {"stand_by_cost": [0, 100]}, tables={"snapshots": pd.DataFrame({"objective": [2, 2]})})
    np.testing.assert_allclose(data.price, [[10, 30, 50], [10, 10, 10]])


def test_upward_reserve_commits_a_second_unit():
    units = {"stand_by_cost": [0, 100]}
    assert dear(committed([100], units, reserve_up=200)) == [0]
    assert dear(committed([100], units, reserve_up=201)) == [1]


def test_device_spares_a_start():
    units = {"start_up_cost": [0, 5000], "up_time_before": [1, 0]}
    data = committed([100, 135], units, devices=[tcsc(["AC"])])
    assert dear(data) == [0, 0]
    assert data.saving == pytest.approx(5000 + 15 * 40)


def test_quadratic_cost_is_reported_as_it_is_not_as_its_tangents():
    units = {"marginal_cost": 10, "marginal_cost_quadratic": [0.02, 0.03], "stand_by_cost": [0, 50]}
    data = committed([50, 100], units)
    assert dear(data) == [0, 1]  # sharing saves 0.008·load², so 20 and 80
    assert data.objective == pytest.approx(1500 + 0.02 * 50**2 + 0.012 * 100**2 + 50, rel=1e-9)


def test_piecewise_cost_is_nothing_while_the_unit_is_off():
    segments = pd.DataFrame({"generator": "dear", "p_max": [10, 300], "marginal_cost": [40, 60]})
    data = committed([100, 150], {"stand_by_cost": [0, 1]}, tables={"cost_segments": segments})
    assert data.objective == pytest.approx(1000 + 1200 + 10 * 40 + 20 * 60 + 1)
