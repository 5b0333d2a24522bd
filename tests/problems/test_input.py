"""Wrong options and devices."""

import pytest

import gridopt
from tests.grids import tcsc, triangle

RANGE = {"kind": "variable_reactance", "capacitive": 0.5, "inductive": 0.5}


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"methd": "exact"}, 'Did you mean "method"'),
        ({"method": "fast"}, "should be 'sfde', 'exact', 'two_stage' or 'big_m'"),
        ({"sweep": {}}, "call gridopt.sweep"),
        ({"solver_options": {"presolve": [1]}}, "HiGHS refuses"),
        ({"solver": "scip", "solver_options": {"nope": 1}}, "refuses to run"),
        ({"gap": -1}, "gap is -1"),
        ({"load_scale": float("nan")}, "load_scale is nan"),
        ({"time_limit": True}, "should be a number"),
        ({"solver": "hihgs"}, 'Did you mean "highs"'),
        ({"solver_options": {"presolv": "off"}}, 'Did you mean "presolve"'),
        ({"solver_options": {"presolve": "maybe"}}, "HiGHS refuses 'maybe'"),
        ({"solver_options": {"mip_rel_gap": 0.1}}, 'Use the key "gap"'),
        ({"solver_options": {"objective_bound": 1}}, "would make the bound invalid"),
        ({"extra_constraints": "cap.py"}, "must be a Python function"),
        ({"devices": "AC"}, "should be a list of devices"),
        ({"devices": [RANGE | {"lines": ["ACC"]}]}, 'no line "ACC" in service. Did you mean "AC"'),
        ({"devices": [RANGE]}, "Say where the devices go"),
        ({"devices": [RANGE | {"lines": ["AC"], "place": "most_loaded", "count": 1}]}, "Say where the devices go"),
        ({"devices": [RANGE | {"place": "most_loaded", "count": 4}]}, "do not fit on the network's 3 lines"),
        ({"devices": [RANGE | {"kind": "variable_reactanse"}]}, 'Did you mean "variable_reactance"'),
        ({"devices": [{"kind": "phase_shifter", "lines": ["AC"]}]}, "max_angle is missing"),
        ({"devices": [tcsc(["AC"]), tcsc(["AC"])]}, 'Line "AC" is given a variable_reactance 2 times'),
    ],
)
def test_wrong_key_is_refused_with_a_remedy(keys, said):
    with pytest.raises(gridopt.InputError, match=said):
        gridopt.dispatch(triangle(), **keys)


def test_all_faults_come_in_one_message():
    with pytest.raises(gridopt.InputError) as error:
        gridopt.dispatch(triangle(), gap=2, devices=[RANGE | {"lines": ["999"], "capacitive": 1}])
    assert [fault.split(",")[0][:30] for fault in error.value.faults] == [
        "Device 1: capacitive is 1",
        "Device 1: the network has no l",
        "gap is 2",
    ]


def test_device_that_would_cancel_the_whole_reactance_is_refused_at_once():
    with pytest.raises(gridopt.InputError, match="capacitive is 1, but should be less than 1"):
        tcsc(["AC"], capacitive=1)


def test_lines_may_be_numbers_or_a_single_name():
    assert tcsc([33, 41]).lines == ("33", "41")
    assert tcsc("AC").lines == ("AC",)


def test_flags_must_be_flags():
    with pytest.raises(gridopt.InputError, match="must hold True or False"):
        gridopt.Network(triangle().data.assign(generator_committable=("generator", [1, 1])))


def test_dataset_edited_in_place_is_validated_again():
    network = triangle()
    network.data["line_x"].loc["AB"] = 0
    with pytest.raises(gridopt.InputError, match='line "AB" has zero reactance'):
        gridopt.dispatch(network)


@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        ({"devices": [{"kind": "line_switch", "lines": ["AC"], "capital_cost": 1}]}, '"overnight_cost"\\? That is the'),
        ({"devices": [{"kind": "line_switch", "lines": ["AC"], "discount_rate": 0.1}]}, 'mean "interest"'),
        ({"solver_name": "highs"}, 'mean "solver"'),
        ({"extra_functionality": print}, 'mean "extra_constraints"'),
        ({"unit_status": "committed"}, "unit_commitment commits them"),
        ({"devices": [{"kind": "line_switch", "lines": ["CA"]}]}, 'mean "AC"\\? Its name has the ends the other way'),
        ({"contingencies": ["C - B"]}, 'mean "BC", between those two buses'),
    ],
)
def test_hints_know_pypsas_words_and_swapped_ends(keys, hint):
    with pytest.raises(gridopt.InputError, match=hint):
        gridopt.dispatch(triangle(), **keys)
