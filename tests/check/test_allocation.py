"""Corrupt a D-FACTS result in one way, and see that way caught."""

import pytest
import tomli_w

import gridopt
from tests.grids import emitting_triangle


@pytest.fixture(scope="module")
def sound():
    """Solution 1 has modules on AB or BC; solution 2 has none."""
    network = emitting_triangle(generators={"renewable": [True, False]})
    return gridopt.dfacts_allocation(network, budget=1, emission_cap=[200, 100])


def broken_rules(sound, data):
    return {violation.rule for violation in gridopt.Result(data, sound.network).check().violations}


@pytest.mark.parametrize(
    ("name", "where", "value", "rule"),
    [
        ("modules", {}, 0, "device range"),
        ("modules", {"line": "AC"}, 50, "budget"),
        ("device_cost", {}, 0, "device cost"),
        ("switched_off", {"line": "AC"}, 1, "open line"),
        ("switched_off", {}, 1, "connectivity"),
        ("front_switched_off", {"solution": 2, "line": ["AB", "AC"]}, 1, "connectivity"),
        ("front_modules", {"solution": 2}, 99, "budget"),
        ("front_modules", {"solution": 2}, -1, "modules"),
        ("front_modules", {"solution": 1}, 0, "cheapest of the front"),
        ("emissions", {}, 1, "emissions"),
        ("curtailment", {}, 0, "curtailment"),
        ("line_utilisation", {}, 0, "line_utilisation"),
        ("objective", {}, 1, "cost"),
        ("front", {"solution": 2, "criterion": "emissions"}, 150, "dominance"),
        ("front", {"solution": 2, "criterion": "emissions"}, 101, "emission_cap"),
    ],
)
def test_wrong_value_is_caught(sound, name, where, value, rule):
    data = sound.data.copy(deep=True)
    data[name].loc[where] = value
    assert rule in broken_rules(sound, data)


def test_design_fails_under_stricter_limits(sound):
    data = sound.data.copy(deep=True).assign_attrs(study=tomli_w.dumps(sound.study | {"max_lines": 0}))
    data["front_switched_off"].loc[{"solution": 2, "line": "AC"}] = 1
    assert broken_rules(sound, data) == {"max_lines", "max_switched"}
