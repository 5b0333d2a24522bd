"""An infeasible study says when, how much, and behind what."""

import pytest

import gridopt
from tests.grids import table, tcsc, triangle


def reason(network, problem=gridopt.dispatch, **keys):
    with pytest.raises(gridopt.NoSolutionError, match="The study is infeasible") as error:
        problem(network, **keys)
    return str(error.value)


@pytest.mark.parametrize("method", ["sfde", "big_m"])
def test_congestion_names_the_hour_the_shortfall_and_the_line(method):
    said = reason(triangle([100, 150], generators={"p_nom": [300, 0]}), method=method)
    assert said.splitlines()[1:] == ['- 1: 30.0 MW short at bus "C"; behind line "AC", at the limit.']


def test_shortfall_counts_what_the_devices_can_do():
    assert "10.0 MW short" in reason(triangle(150, generators={"p_nom": [300, 0]}), devices=[tcsc(["AC"])])


def test_lack_of_capacity():
    assert "the load of 150.0 MW exceeds all capacity, 100.0 MW" in reason(triangle(generators={"p_nom": 50}))


def test_minimum_output_above_the_load():
    said = reason(triangle(50, generators={"p_min_pu": [0, 0.3]}))
    assert "40.0 MW too much" in said
    assert 'unit "dear" cannot go lower' in said


def test_slow_unit():
    said = reason(triangle([20, 100], generators={"p_nom": [300, 0], "ramp_limit_up": 0.1, "p_init": [0, 0]}))
    assert '1: 50.0 MW short at bus "C"; ramp limits hold back unit "cheap"' in said


def test_unit_that_must_stay_off():
    network = triangle(generators={"committable": True, "down_time_before": [0, 1], "min_down_time": 4})
    assert 'unit "dear" cannot run' in reason(network, gridopt.unit_commitment)


def test_load_that_falls_between_off_and_the_minimum():
    network = triangle(20, generators={"committable": True, "p_min_pu": 0.5})
    assert "20.0 MW short" in reason(network, gridopt.unit_commitment)


def test_unit_that_cannot_reach_its_own_range():
    network = triangle(generators={"p_init": 300, "p_max_pu": [1, 0.5], "ramp_limit_down": [1, 0.1]})
    assert 'unit "dear" would have to ramp down 120.0 MW past its limit' in reason(network)


def test_missing_reserve():
    assert "50.0 MW of reserve_up missing" in reason(triangle(), reserve_up=500)


def test_fixed_phase_shift_that_overloads_its_loop():
    shifter = table(name=["T"], bus0="A", bus1="C", x=0.1, s_nom=100.0, phase_shift=60.0)
    assert 'the fixed phase shift on line "T"' in reason(triangle(transformers=shifter))


@pytest.mark.slow
@pytest.mark.guard
def test_extra_constraints_are_blamed_only_if_they_are_the_cause():
    def cap(model):
        model.linopy.add_constraints(model["p"].sel(generator="dear") <= 10)

    said = reason(triangle(), extra_constraints=cap)
    assert "has a solution without its extra_constraints" in said
    assert "ramp" not in said
    assert "extra_constraints" not in reason(triangle(700), extra_constraints=cap)


def test_shortfall_is_explained_without_any_line():
    network = triangle(700, lines=None, buses=table(name=["C"]), generators={"bus": "C"})
    assert "100.0 MW short" in reason(network)


def test_a_study_too_large_to_explain_whole_is_explained_by_the_snapshots_that_fail_alone(monkeypatch):
    """The battery counts as full at the start of any stretch, so 700 − 300 − 120 − 10 MW are missing at the peak."""
    monkeypatch.setattr("gridopt.operations.diagnosis.LARGE", 0)
    monkeypatch.setattr("gridopt.operations.diagnosis.SECONDS_BEFORE_CUTTING", 0.0)
    battery = table(name=["battery"], bus="C", p_nom=10.0, max_hours=1.0)
    with pytest.raises(gridopt.NoSolutionError, match=r'(?s)4: 270.0 MW short at bus "C".*Other snapshots may fail'):
        gridopt.dispatch(triangle([100, 100, 100, 100, 700, 100.0], storage_units=battery))
