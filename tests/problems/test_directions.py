"""SFDE, its starts, and how it differs from the other methods."""

import numpy as np
import pytest
from hypothesis import assume, given

import gridopt
from tests.grids import random_grid, seeds, table, tcsc, triangle, triangle_tables
from tests.oracles import by_enumeration

LINES = ["L0", "L1", "L2", "L3"]
FLIP_SEED, STUCK_SEED = 1, 12  # grids on which the first directions are not the best


@pytest.mark.slow
@pytest.mark.guard
def test_sfde_flips_its_way_to_the_optimum_where_two_stage_stops():
    tables = random_grid(FLIP_SEED)
    network, optimum = gridopt.Network.from_frames(**tables), by_enumeration(tables, LINES, 0.8, 0.8)
    two_stage, sfde = (
        gridopt.dispatch(network, devices=[tcsc(LINES, 0.8, 0.8)], method=m).data for m in ("two_stage", "sfde")
    )
    assert two_stage.objective > optimum + 1
    assert sfde.objective == pytest.approx(optimum)
    assert sfde.objective_history[0] == pytest.approx(float(two_stage.objective))
    assert sfde.objective_history[-1] == pytest.approx(optimum)


def test_sfde_that_stops_short_is_not_called_optimal():
    tables = random_grid(STUCK_SEED)
    data = gridopt.dispatch(gridopt.Network.from_frames(**tables), devices=[tcsc(LINES, 0.8, 0.8)]).data
    assert data.bound - 1e-6 <= by_enumeration(tables, LINES, 0.8, 0.8) < data.objective - 1
    assert data.status == "feasible"


@pytest.mark.slow
def test_random_starts_follow_the_seed_and_infeasible_ones_are_redrawn():
    network = gridopt.Network.from_frames(**random_grid(FLIP_SEED))
    histories = [
        gridopt.dispatch(network, devices=[tcsc(LINES)], start="random", seed=seed).data.objective_history.values
        for seed in (1, 1, 2, 3)
    ]
    np.testing.assert_array_equal(histories[0], histories[1])
    assert len({round(history[0]) for history in histories}) > 1


def test_random_start_gives_up_after_a_bounded_number_of_draws(caplog):
    network = triangle([100.0] * 120, generators={"p_nom": [300, 0]})  # all 240 directions must be right
    result = gridopt.dispatch(network, devices=[tcsc(["AB", "AC"])], start="random")
    assert "None of 20 random starts was feasible" in caplog.text
    assert result.data.objective == pytest.approx(120 * 1000)


@pytest.mark.slow
@pytest.mark.guard
def test_opposed_parallel_lines_flip_together():
    twins = table(name=["AC", "CA"], bus0=["A", "C"], bus1=["C", "A"], x=20.0, s_nom=40.0)
    lines = triangle_tables()["lines"].drop("AC").combine_first(twins)
    for seed in range(3):
        result = gridopt.dispatch(triangle(lines=lines), devices=[tcsc(["AC", "CA"])], start="random", seed=seed)
        assert result.data.objective == pytest.approx(1900)


@pytest.mark.parametrize("method", ["sfde", "two_stage", "exact"])
def test_load_that_only_devices_can_serve(method):
    result = gridopt.dispatch(triangle(135, generators={"p_nom": [300, 0]}), devices=[tcsc(["AC"])], method=method)
    assert result.data.objective == pytest.approx(1350)
    assert np.isnan(result.data.saving)
    assert "cost without devices  infeasible" in repr(result)


def test_most_loaded_rule_works_where_the_bare_grid_is_infeasible():
    device = gridopt.VariableReactance(place="most_loaded", count=1, capacitive=0.5, inductive=0.5)
    result = gridopt.dispatch(triangle(135, generators={"p_nom": [300, 0]}), devices=[device])
    assert result.study["devices"][0]["lines"] == ["AC"]


def test_unrated_line_at_resonance_is_refused_by_name():
    network = triangle(lines={"x": [-12, 5, 10], "s_nom": np.inf})
    with pytest.raises(gridopt.InputError, match=r'Line "AC" .* Give it a rating'):
        gridopt.dispatch(network, devices=[tcsc(["AC"])])


@pytest.mark.slow
@given(seeds)
def test_exact_proves_each_independent_hour_without_a_milp(seed):
    tables, lines = random_grid(seed, hours=3), LINES[2:]
    hours = [tables | {"series": {"loads-p_set": tables["series"]["loads-p_set"][hour:]}} for hour in range(3)]
    optimum = sum(by_enumeration(each, lines, 0.8, 0.8) for each in hours)
    assume(optimum < np.inf)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gridopt.operations.methods.proven", lambda *arguments: arguments[-1])
        keys = {"devices": [tcsc(lines, 0.8, 0.8)], "method": "exact", "gap": 1e-7}
        data = gridopt.dispatch(gridopt.Network.from_frames(**tables), **keys).data
    assert [data.objective, data.bound] == pytest.approx([optimum, optimum])
