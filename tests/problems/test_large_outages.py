"""What a large study does in its own way: it screens the outages, and keeps only the cases that bind."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given

import gridopt
from gridopt.check import check
from gridopt.network.outages import outages_of
from gridopt.powerflow.held_lodfs import HeldLodfs, max_relief
from gridopt.powerflow.outage_factors import OutageFactors, outage_factors
from gridopt.powerflow.shift_factors import shift_factors
from tests.grids import random_grid, seeds, tcsc, triangle
from tests.problems.test_outages_written_out import SHIFTER, drawn, lines_only

SECURE = {"contingencies": "n-1", "emergency_rating": 1.2, "shedding_price": 400}


def as_large(network, **keys):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gridopt.operations.inputs.MAX_FLOWS_IN_FULL", 0)
        patch.setattr("gridopt.network.blocks.BLOCK_VALUES", 20)
        patch.setattr("gridopt.powerflow.outage_factors.CHUNK", 10)
        return gridopt.dispatch(network, workers=1, **keys)


def meshed(seed, hours=3):
    tables = random_grid(seed, hours)
    tables["lines"] = tables["lines"].assign(x=tables["lines"].x.abs(), s_nom=tables["lines"].s_nom.clip(upper=90))
    tables["lines"]["num_parallel"] = np.where(tables["lines"].index.isin(["L1", "L3"]), 2, 1)
    tables.pop("transformers", None)
    return gridopt.Network.from_frames(**tables)


@pytest.mark.parametrize("acts", [False, True])
@given(seeds)
def test_large_result_has_the_binding_cases_of_the_full_one(acts, seed):
    tables, keys = drawn(seed, hours=5)
    keys = (keys | {"corrective": True} if acts else lines_only(keys)) | {"shedding_price": 300, "devices": [SHIFTER]}
    network = gridopt.Network.from_frames(**tables)
    full, large = gridopt.dispatch(network, **keys).data, as_large(network, **keys).data
    assert large.objective == pytest.approx(float(full.objective))
    assert large.outage_count == full.sizes["outage"]
    binding = full.outage_loading.where(full.outage_loading > 1 - 1e-6)
    xr.testing.assert_allclose(large.outage_loading.reindex_like(binding), binding)
    xr.testing.assert_allclose(large.outage_cost.reindex_like(binding, fill_value=0.0), full.outage_cost, atol=1e-6)


def test_large_result_is_saved_summed_up_and_reported(tmp_path):
    result = as_large(triangle([150, 50]), contingencies="n-1")
    assert result.data.outage.values.tolist() == ["AB", "BC"]
    assert np.isnan(result.data.outage_loading.values[0, 1]).all()
    result.to_netcdf(tmp_path / "large.nc")
    saved = gridopt.read_result(tmp_path / "large.nc")
    assert "3, preventive" in str(saved)
    assert saved.to_html(tmp_path / "large.html")


def test_large_result_in_which_nothing_binds_is_whole(tmp_path):
    as_large(triangle([20, 50]), contingencies="n-1").to_netcdf(tmp_path / "large.nc")
    saved = gridopt.read_result(tmp_path / "large.nc")
    assert saved.data.sizes["outage"] == 0
    assert saved.to_html(tmp_path / "large.html")


def test_check_finds_an_overload_after_an_outage_that_is_not_listed():
    result = as_large(triangle([20, 100]), contingencies="n-1", emergency_rating=2)
    result.data.attrs["study"] = result.data.study.replace("emergency_rating = 2", "emergency_rating = 1")
    found = [each for each in result.check().violations if each.rule == "rating after an outage"]
    assert [(each.where, round(each.excess)) for each in found] == [('outage "AB" at 1', 20), ('outage "BC" at 1', 20)]


def test_check_lists_the_same_violations_on_several_threads(monkeypatch):
    result = gridopt.dispatch(triangle([20, 100] * 20))
    result.data["flow"] = result.data.flow + 1
    monkeypatch.setattr("gridopt.network.blocks.BLOCK_VALUES", 20)
    alone, together = (check(result.data, result.network.data, result.study, threads=count) for count in (1, 3))
    assert len(alone.violations) >= 40
    assert list(map(str, together.violations)) == list(map(str, alone.violations))


def test_check_misses_no_binding_case_that_is_left_out():
    result = as_large(triangle([150, 50]), contingencies="n-1")
    result.data = result.data.isel(outage=[0])
    assert [each.rule for each in result.check().violations] == ["list of outages"]


def after_outages(data, changes, injection):
    """Over (outage, line), from grids that are built with those reactances and without each circuit."""
    found = []
    for outage in outages_of(data, "n-1"):
        left = data.line.isin(outage.circuits) * 0.5 + ~data.line.isin(outage.struck_lines) + 1e-12
        flows = shift_factors(data.assign(line_x=data.line_x * (1 + changes) / left)).flows(injection)[0]
        found.append(flows / np.where(left > 0.1, left, 1))
    return np.array(found)


@given(seeds)
def test_screening_finds_every_overload_whatever_the_ratings_and_the_reactances(seed):
    data, rng = meshed(seed).data, np.random.default_rng(seed)
    data["line_s_nom"] = data.line_s_nom * 10.0 ** rng.integers(-1, 3, data.sizes["line"])
    devices, changes = np.array([1, 2]), np.zeros(data.sizes["line"])
    changes[devices] = rng.uniform(-0.5, 0.5, 2)
    injection = rng.normal(0, 50, (1, data.sizes["bus"]))
    factors: OutageFactors = outage_factors(data, outages_of(data, "n-1"))
    for own, varying in ((0 * changes, None), (changes, HeldLodfs(factors, devices, changes[None, devices]))):
        flows = shift_factors(data.assign(line_x=data.line_x * (1 + own))).flows(injection)
        limits, expected = np.abs(flows) * rng.uniform(1, 1.5, flows.shape) + 1e-3, after_outages(data, own, injection)
        found = np.zeros(expected.shape)
        for each in factors.flows_above(flows, limits, np.ones(len(expected), bool), varying=varying):
            found[each.outages, each.lines] = each.flows
        assert found == pytest.approx(expected * (np.abs(expected) > limits), abs=1e-6)

    outages, lines = np.indices(expected.shape).reshape(2, -1)
    pairs, max_flow = factors.pairs(outages, lines), np.abs(np.vstack([flows, expected])).max(axis=0)
    by_plain_lodfs = flows[0, lines] + pairs.lodf[:, 0] * flows[0, factors.lost[outages, 0]]
    relief = max_relief(factors, pairs, devices, np.array([[-0.5] * 2, [0.5] * 2]), max_flow)
    assert (np.abs(expected.ravel() - by_plain_lodfs) <= relief + 1e-6).all()


@pytest.mark.slow
@given(seeds)
def test_held_reactances_of_a_large_study_lie_within_the_bounds_of_the_thorough_search(seed):
    network, keys = meshed(seed), SECURE | {"devices": [tcsc(["L1", "L2"])]}
    thorough, large = gridopt.dispatch(network, **keys).data, as_large(network, **keys).data
    assert "action" not in large.dims
    assert large.bound <= thorough.objective + 1e-4
    assert thorough.bound - 1e-4 <= large.objective <= large.objective_without_devices + 1e-4
    assert large.objective_without_devices == pytest.approx(float(thorough.objective_without_devices))
