"""Corrupt a result in one way, and see that way caught."""

import numpy as np
import pytest

import gridopt
from tests.grids import tcsc, triangle


@pytest.fixture(scope="module")
def sound():
    """`dear` runs in hours 1 to 3 only."""
    units = {"committable": True, "stand_by_cost": [0, 100], "p_min_pu": [0, 0.05], "up_time_before": [1, 0]}
    network = triangle([100, 200, 220, 200, 100], generators=units)
    devices = [tcsc(["AC"]), gridopt.PhaseShifter(lines=["AB"], max_angle=0.1)]
    return gridopt.unit_commitment(network, devices=devices, reserve_up=20, reserve_down=10, gap=0)


def broken_rules(sound, data=None, **inputs):
    network = sound.network.data.copy(deep=True)
    for key, values in inputs.items():
        network[key][...] = values
    report = gridopt.Result(sound.data if data is None else data, gridopt.Network(network)).check()
    assert not report
    return {violation.rule for violation in report.violations}


def nudged(sound, name, by, **where):
    data = sound.data.copy(deep=True)
    data[name].loc[where] += by
    return data


@pytest.mark.slow
@pytest.mark.guard
def test_sound_result_holds(sound):
    assert sound.data.committed.sel(generator="dear").values.tolist() == [[0, 1, 1, 1, 0]]
    assert sound.check().violations == ()


def test_flow_around_the_loop_breaks_only_the_voltage_law(sound):
    assert broken_rules(sound, nudged(sound, "flow", np.array([1, 1, -1]), time=0)) == {"voltage law"}


@pytest.mark.parametrize(
    ("name", "by", "where", "rule"),
    [
        ("p", 0.01, {"time": 0, "generator": "cheap"}, "current law"),
        ("flow", -1, {"time": 0, "line": "AB"}, "current law"),
        ("flow", np.nan, {"time": 0, "line": "AB"}, "flow is not a number"),
        ("reactance_change", -0.1, {"time": 1, "line": "AC"}, "voltage law"),
        ("reactance_change", 0.1, {"time": 1, "line": "AC"}, "device range"),
        ("reactance_change", 0.1, {"time": 1, "line": "BC"}, "device range"),
        ("phase_shift", 1, {"time": 1, "line": "AB"}, "device range"),
        ("series_voltage", 0.01, {"time": 1, "line": "AB"}, "voltage law"),
        ("committed", -1, {"time": 2, "generator": "dear"}, "maximum output"),
        ("committed", 1, {"time": 0, "generator": "dear"}, "minimum output"),
        ("committed", 1, {"time": 0, "generator": "cheap"}, "commitment"),
        ("curtailed", 1, {"time": 0, "generator": "cheap"}, "curtailment"),
        ("reserve_up", 5, {"time": 0, "generator": "dear"}, "reserve_up headroom"),
        ("reserve_down", 500, {"time": 0, "generator": "cheap"}, "reserve_down headroom"),
        ("objective", 0.1, {}, "cost"),
        ("bound", 1, {}, "bound"),
        ("bound", -100, {}, "gap"),
        ("gap", 0.1, {}, "status"),
        ("saving", 1, {}, "saving"),
    ],
)
def test_wrong_value_is_caught(sound, name, by, where, rule):
    assert rule in broken_rules(sound, nudged(sound, name, by, **where))


@pytest.mark.parametrize("name", ["reserve_up", "reserve_down"])
def test_missing_reserve_is_caught(sound, name):
    assert broken_rules(sound, sound.data.assign({name: 0 * sound.data[name]})) == {f"{name} requirement"}


@pytest.mark.parametrize(
    ("inputs", "rule"),
    [
        ({"line_s_nom": [200, 200, 79]}, "line rating"),
        ({"line_v_ang_max": 3}, "angle limit"),
        ({"generator_ramp_limit_up": [0.1, np.nan]}, "ramp up"),
        ({"generator_ramp_limit_down": [0.1, np.nan]}, "ramp down"),
        ({"generator_ramp_limit_start_up": [np.nan, 0.1]}, "ramp up"),
        ({"generator_ramp_limit_shut_down": [np.nan, 0.1]}, "ramp down"),
        ({"generator_ramp_limit_down": [0.5, np.nan], "generator_p_init": [300, np.nan]}, "ramp down"),
        ({"generator_min_up_time": [0, 4]}, "minimum up time"),
        ({"generator_min_down_time": [0, 3], "generator_down_time_before": [0, 1]}, "minimum down time"),
        ({"generator_start_up_cost": 1}, "cost"),
        ({"generator_shut_down_cost": 1}, "cost"),
        ({"generator_marginal_cost_quadratic": 0.01}, "cost"),
    ],
)
def test_result_fails_against_a_stricter_network(sound, inputs, rule):
    assert broken_rules(sound, **inputs) == {rule}


def test_missing_variable_or_line_is_caught(sound):
    assert broken_rules(sound, sound.data.drop_vars("flow")) == {"completeness"}
    assert broken_rules(sound, sound.data.isel(line=[0, 1])) == {"completeness"}


def test_each_violation_is_listed_with_its_place_and_size(sound):
    network = gridopt.Network(sound.network.data.assign(line_s_nom=sound.network.data.line_s_nom - 1))
    lines = repr(gridopt.Result(sound.data, network).check()).splitlines()
    assert sorted(lines[1:]) == [f'- line rating: line "AC" at {hour}, by 1 MW' for hour in (1, 2, 3)]
