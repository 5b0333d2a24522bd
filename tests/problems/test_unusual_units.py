"""Units with an infinite capacity, a negative sign or a committed link, in the problems beyond dispatch."""

import numpy as np
import pandas as pd
import pytest

import gridopt
from gridopt.errors import InputError, NoSolutionError
from tests.grids import triangle


def two_towns(**tables):
    """90 MW of load behind a line of 60 MW. The far unit costs 10 and has no limit; the near one costs 40."""
    units = {"bus": ["far", "near"], "p_nom": [np.inf, 100], "marginal_cost": [10, 40]}
    given = {
        "buses": pd.DataFrame({"name": ["far", "near"]}),
        "lines": pd.DataFrame({"name": ["tie"], "bus0": "far", "bus1": "near", "x": 0.1, "s_nom": 60, "length": 10}),
        "generators": pd.DataFrame({"name": ["cheap", "dear"], **units}),
        "loads": pd.DataFrame({"name": ["town"], "bus": "near", "p_set": 90}),
    }
    return given | tables


@pytest.fixture
def read(tmp_path):
    def written_and_read(tables):
        for name, table in tables.items():
            table.to_csv(tmp_path / f"{name}.csv", index=False)
        return gridopt.read_network(tmp_path)

    return written_and_read


def test_merit_order_takes_all_from_a_cheap_unit_without_limit(read):
    assert gridopt.merit_order(read(two_towns())).iloc[0].tolist() == [90, 0, 90]


@pytest.mark.parametrize("samples", [None, pd.DataFrame({"cheap": [50, 90], "dear": 0, "town": [50, 90]})])
def test_robust_redispatch_moves_a_unit_without_limit(read, samples):
    result = gridopt.robust_pst(read(two_towns()), samples=samples)
    assert float(result.data.worst_case_cost) == pytest.approx(30 * (40 - 10))


def test_merit_order_needs_a_generator(read):
    tables = two_towns(stores=pd.DataFrame({"name": ["tank"], "bus": "near", "e_nom": 500, "e_initial": 500}))
    del tables["generators"]
    with pytest.raises(InputError, match="no generator"):
        gridopt.merit_order(read(tables))


def test_loadability_without_limit_is_not_called_infeasible(read):
    tables = two_towns()
    tables["generators"]["p_nom"] = np.inf
    with pytest.raises(NoSolutionError, match="unbounded"):
        gridopt.loadability(read(tables), max_modules=3)


@pytest.mark.slow
@pytest.mark.guard
def test_solved_network_holds_a_consumer_and_a_link_that_are_off(read):
    committed = {"p_nom": 50, "committable": True, "p_min_pu": 0.5, "marginal_cost": 200}
    tables = two_towns(links=pd.DataFrame({"name": ["cable"], "bus0": "far", "bus1": "near", **committed}))
    pump = pd.DataFrame({"name": ["pump"], "bus": "near", "sign": -1, **committed})
    tables["generators"] = pd.concat([tables["generators"], pump])
    solved = gridopt.unit_commitment(read(tables)).solved_network()
    assert float(gridopt.dispatch(solved).data.objective) == pytest.approx(60 * 10 + 30 * 40)


def test_solved_network_of_one_scenario_runs_in_pypsas_power_flow(read):
    pytest.importorskip("pypsa")
    result = gridopt.dispatch(read(two_towns()), scenarios=[{"name": "high"}, {"name": "low", "load_scale": 0.5}])
    solved = gridopt.to_pypsa(result.solved_network(scenario="low"))
    solved.lpf()
    assert solved.lines_t.p0["tie"].tolist() == pytest.approx([45])


def test_each_of_very_many_modules_gives_its_whole_size():
    """The 100 MW take 7 modules of 15 MW."""
    units = {"p_nom": [30_000, 0.0], "p_nom_mod": [15, 0.0], "committable": True, "stand_by_cost": [100, 0.0]}
    assert gridopt.unit_commitment(triangle(100.0, generators=units)).data.objective == pytest.approx(1000 + 7 * 100)
