"""The evolutionary search."""

import logging

import numpy as np
import pytest
import xarray as xr

import gridopt
from tests.grids import MILE, emitting_triangle

SMALL = {"method": "evolutionary", "population": 10, "generations": 4}
PRICES = {"module_cost": 8760 / 3, "lifetime": 1, "interest": 0}


@pytest.fixture(scope="module")
def result():
    return gridopt.dfacts_allocation("rts96-dfacts", max_switched=1, seed=3, **SMALL)


@pytest.mark.slow
@pytest.mark.guard
def test_no_member_dominates_another(result):
    values = result.data.front.values
    assert len(values) > 2
    assert not any((a <= b).all() and (a < b).any() for a in values for b in values)
    assert result.data.front_switched_off.any()
    assert result.data.bound < 68286.14 < result.data.objective_without_devices  # the best with one line open


@pytest.mark.slow
@pytest.mark.guard
def test_members_evaluate_to_their_stored_values(result):
    for solution in result.front.table.index[[0, len(result.front.table) // 2, -1]]:
        again = gridopt.dfacts_allocation("rts96-dfacts", method="evaluate", **result.front.design(solution))
        np.testing.assert_allclose(again.front.table.loc[1], result.front.table.loc[solution], rtol=1e-7)


@pytest.mark.slow
@pytest.mark.guard
def test_file_keeps_the_front_and_the_summary_offers_a_choice(result, tmp_path):
    result.to_netcdf(tmp_path / "front.nc")
    again = gridopt.read_result(tmp_path / "front.nc")
    xr.testing.assert_identical(again.data, result.data)
    assert again.check().ok
    assert all(words in repr(again) for words in ("compromise", "Nash dominance", "Correlation"))


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"operators": "dissertation", "survival": "dissertation"}])
def test_search_follows_its_seed(keys):
    first, same, other = (
        gridopt.dfacts_allocation(
            emitting_triangle(), budget=60, seed=seed, **PRICES, **SMALL, **keys
        ).data.front_modules
        for seed in (1, 1, 2)
    )
    assert first.equals(same)
    assert not first.equals(other)


@pytest.mark.slow
@pytest.mark.guard
@pytest.mark.parametrize("survival", ["crowding", "dissertation"])
def test_one_criterion_gives_the_one_best_design(survival):
    network = emitting_triangle(lines={"length": [0, 0, 10 * MILE]})
    result = gridopt.dfacts_allocation(network, objectives=["cost"], budget=60, survival=survival, **PRICES, **SMALL)
    assert result.data.front_modules.values.tolist() == [[0, 0, 60]]


@pytest.mark.slow
@pytest.mark.guard
@pytest.mark.parametrize("survival", ["crowding", "dissertation"])
def test_infeasible_designs_are_discarded(survival):
    network = emitting_triangle(124, generators={"p_nom": [300, 0]}, lines={"length": [0, 0, 10 * MILE]})
    result = gridopt.dfacts_allocation(network, budget=60, survival=survival, **PRICES, **SMALL)
    assert result.data.front_modules.sel(line="AC").min() >= 40


@pytest.mark.slow
def test_long_front_is_thinned_and_keeps_its_ends():
    whole, thin = (
        gridopt.dfacts_allocation(emitting_triangle(), budget=60, front_size=size, **PRICES, **SMALL).front.table
        for size in (200, 4)
    )
    assert len(whole) > len(thin) == 4
    np.testing.assert_allclose(thin.min(), whole.min())


@pytest.mark.slow
@pytest.mark.guard
def test_search_reports_each_generation_for_the_progress_bar(caplog):
    with caplog.at_level(logging.INFO, "gridopt"):
        gridopt.dfacts_allocation(emitting_triangle(), **SMALL)
    steps = [record.progress for record in caplog.records if record.getMessage().startswith("Evolving")]
    assert steps == [(generation, 4) for generation in range(4)]


@pytest.mark.slow
@pytest.mark.guard
def test_time_limit_ends_the_search_with_a_front():
    data = gridopt.dfacts_allocation(
        "rts96-dfacts", method="evolutionary", population=10, generations=10**6, time_limit=8
    ).data
    assert (data.status, data.stopped_by) == ("feasible", "limit")
