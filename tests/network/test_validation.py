import numpy as np
import pandas as pd
import pytest

import gridopt
from tests.grids import table, triangle, triangle_tables


def segments(**columns):
    return pd.DataFrame({"generator": "cheap", "p_max": [100, 200], "marginal_cost": [1, 2]} | columns)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"lines": {"bus1": ["B", "c", "C"]}}, 'lines, row 2: line "BC" has bus1 "c", .* Did you mean "C"'),
        ({"loads": {"bus": "Z"}}, 'load "town" has bus "Z"'),
        ({"lines": {"name": ["AB", "AB", "AC"]}}, 'row 2: line "AB" is a duplicate'),
        ({"buses": table(name=["A", "B", "C", "C"], v_nom=1)}, 'row 4: bus "C" is a duplicate'),
        ({"generators": {"sign": [1, 0]}}, "sign = 0"),
        ({"lines": {"x": [10, np.nan, 10]}}, "lines, row 2: x is empty or NaN"),
        ({"lines": {"s_nom": [1, -1, 1]}}, "s_nom = -1. It must be 0 or more"),
        ({"lines": {"bus1": ["A", "C", "C"]}}, 'starts and ends at bus "A"'),
        ({"buses": {"v_nom": [0, 1, 1]}}, "v_nom = 0"),
        ({"generators": {"marginal_cost": [np.nan, 1]}}, "marginal_cost is empty or NaN"),
        ({"generators": {"p_nom": [np.inf, 1], "p_min_pu": 0.1}}, "must run at a share of an infinite p_nom"),
        ({"generators": {"p_min_pu": [0, 1.5]}}, "minimum output of 450 MW, above its maximum of 300 MW"),
        ({"generators": {"marginal_cost_quadratic": [-1, 0]}}, "marginal_cost_quadratic = -1"),
        ({"generators": {"min_up_time": [1.5, 0]}}, "must be a whole number"),
        ({"generators": {"committable": ["perhaps", True]}}, 'committable is "perhaps"'),
        ({"generators": {"p_min_pU ": 0, "p_min_pu": 0}}, 'column "p_min_pu" twice'),
        ({"generators": {"start_up_costs": 1}}, 'Did you mean "start_up_cost"'),
        ({"lines": triangle_tables()["lines"].iloc[:0], "loads": {"bus": "B"}}, 'load at bus "B" has no supply'),
        ({"load": [1, np.nan]}, "loads-p_set, row 2: town is empty or NaN"),
        ({"load": [1, 2], "snapshots": pd.RangeIndex(3)}, "has 2 rows, but the network has 3 snapshots"),
        ({"series": {"loads-p_set": pd.DataFrame({"twon": [1]})}}, 'Did you mean "town"'),
        ({"series": {"loads-pset": pd.DataFrame({"town": [1]})}}, 'Did you mean "p_set"'),
        ({"series": {"generators-p_nom": pd.DataFrame({"dear": [1]})}}, 'no time series "p_nom"'),
        ({"series": {"generators-p_max_pu": pd.DataFrame({"dear": [1, -1]})}}, 'generator "dear" at 1 has a minimum'),
        ({"cost_segments": segments(marginal_cost=[2, 1])}, "Only convex curves"),
        ({"cost_segments": segments(p_max=[200, 100])}, "cost_segments: .* ends do not rise"),
        ({"transformers": table(name=["T"], bus0="A", bus1="B", x=0.1, s_nom=0)}, "on which its x is based"),
        ({"generators": {"committable": True, "p_nom_mod": [0, 70]}}, "no multiple of p_nom_mod"),
        ({"generators": {"maintainable": [True, False]}}, "Give it a maintenance_duration"),
        ({"lines": {"type": ["", "", "Al/St"], "length": 1}}, 'the type "Al/St" is unknown'),
        ({"generators": {"min_up_time": ["two", 0]}}, 'min_up_time is "two"'),
        ({"snapshots": ["2030-01-01", "2030-01-02", "Total"]}, 'row 3: the snapshot "Total" is no date'),
        ({"series": pd.DataFrame({"town": [1]})}, "series must map names"),
        ({"scenarios": table(name=["a", "b"], probability=[0.5, 0.51])}, "add up to 1.01, not 1"),
        ({"emission_rates": pd.DataFrame({"generator": ["cheap"], "SO2": 1})}, '"SO2" has no impact factor'),
        ({"emission_rates": pd.DataFrame({"generator": ["chep"], "CO2": 1})}, 'Did you mean "cheap"'),
        ({"emission_rates": pd.DataFrame({"generator": ["cheap"], "CO2": -1})}, "emission_rates: .* rate = -1"),
        ({"emission_rates": pd.DataFrame({"generator": ["cheap"], "CO2": 1, "co2": 1})}, "one column for each"),
        ({"scenarios": table(name=[], probability=[])}, "has no scenarios"),
    ],
)
def test_one_fault_gives_one_sentence(changes, said):
    with pytest.raises(gridopt.InputError, match=said) as error:
        triangle(**changes)
    assert len(error.value.faults) == 1


def test_all_faults_come_in_one_message():
    with pytest.raises(gridopt.InputError, match="The input has 5 faults"):
        triangle(
            lines={"x": [1, "ten", 10], "s_nom": [-1, 1, 1], "bus0": ["A", "B", "Q"]},
            generators={"p_min_pu": [2, 0], "name": "twin"},
        )


def test_a_fault_in_every_row_is_cut_short():
    with pytest.raises(gridopt.InputError, match="The same goes for 80 more"):
        triangle(loads=table(name=range(100), bus="nowhere"))


@pytest.mark.parametrize("changes", [{"lines": {"x": 0.0}}, {"buses": {"carrier": "DC"}}], ids=["x", "r"])
def test_loop_of_lines_without_impedance_is_refused(changes):
    with pytest.raises(gridopt.InputError, match='line "BC" has zero reactance'):
        triangle(**changes)


def test_bus_with_nothing_attached_is_pointed_out(caplog):
    triangle(buses=table(name=["A", "B", "C", "Total"], v_nom=[100, 100, 100, 300]))
    assert 'Nothing is attached to bus "Total"' in caplog.text


def test_cancelling_reactances_are_refused():
    with pytest.raises(gridopt.InputError, match="cancel"):
        gridopt.dispatch(triangle(lines={"x": [10, 10, -20]}))


def test_unit_that_can_never_start_is_pointed_out(caplog):
    triangle(generators={"committable": True, "p_min_pu": [0, 0.5], "ramp_limit_start_up": 0.3})
    assert 'Generator "dear" can never start' in caplog.text


def test_network_without_load_is_pointed_out(caplog):
    triangle(loads=table(name=["town"], bus="C", p=150))
    assert "There is no load" in caplog.text


def test_summary_gives_the_size_and_the_load():
    network = triangle([100, 150], generators={"committable": [True, False]})
    assert "2 (committable: 1), 600 MW" in repr(network)
    assert "peak 150.0 MW" in network._repr_html_()
