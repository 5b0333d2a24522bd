from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given

import gridopt
from gridopt import InputError, NoSolutionError, UncertaintySet
from gridopt.errors import InfeasibleError
from gridopt.problems.robust import affine
from gridopt.study import read_study
from tests.grids import random_grid, seeds, table, triangle
from tests.oracles import assert_same_finite_cost, robust_by_vertices


@pytest.fixture(scope="module")
def placed():
    return gridopt.robust_pst("three-bus", pst_cost=10, compare_samples=True)


def test_merit_order_is_the_papers():
    samples = gridopt.merit_order("three-bus").iloc[[0, 10, 20]]
    assert samples.to_numpy() == pytest.approx(
        np.array([[200, 200, 0, 0, 400], [0, 200, 150, 50, 400], [0, 0, 300, 100, 400]])
    )


def test_one_shifter_replaces_all_redispatch_and_any_line_of_the_ring_will_do(placed):
    data = placed.data
    assert [data.objective, data.objective_without_devices] == pytest.approx([10, 100], abs=1e-3)
    assert (data.placed.sum(), set(data.equivalent_site.values), data.status) == (1, {1}, "optimal")
    assert "the same on 1-3, 2-3" in str(placed)


@pytest.mark.parametrize("method", ["exact", "milp", "greedy"])
def test_shifters_in_series_add_their_ranges(method):
    """One degree drives 5.8178 MW round the ring, and each MW of relief saves 3."""
    data = gridopt.robust_pst("three-bus", max_angle=1, pst_cost=1, max_devices=2, method=method).data
    assert data.worst_case_cost == pytest.approx(100 - 2 * 3 * 1000 / 3 * np.pi / 180, abs=1e-3)
    assert data.placed.sum() == 2


def test_checking_only_the_extremes_misses_the_overload(caplog):
    samples = gridopt.merit_order("three-bus")
    result = gridopt.robust_pst("three-bus", samples=samples.iloc[[0, -1]], max_devices=0)
    assert result.data.worst_case_cost == pytest.approx(0, abs=1e-4)
    half_wind = result.policy.apply(samples.iloc[10])
    assert not half_wind.inside
    assert half_wind.flow.sel(line="2-3") > 67
    assert "1 point lies outside" in caplog.text


def test_policy_from_the_file_keeps_every_sample_safe(placed, tmp_path):
    placed.to_netcdf(tmp_path / "policy.nc")
    applied = gridopt.read_result(tmp_path / "policy.nc").policy.apply(gridopt.merit_order("three-bus").iloc[:, ::-1])
    assert applied.inside.all()
    assert abs(applied.flow.sel(line="2-3")).max() <= 200 / 3 + 1e-4
    assert abs(applied.phase_shift).max() > 5
    assert abs(applied.redispatch.sum("generator")).max() < 1e-6


def test_policy_meets_the_optimum_of_each_sample_at_its_worst():
    """At half wind, 100 MW move from lignite to gas."""
    data = gridopt.robust_pst("three-bus", max_devices=0, compare_samples=True).data
    assert data.optimised_cost.values[[0, 10, 20]] == pytest.approx([0, 100, 0], abs=1e-4)
    assert data.optimised_redispatch.values[10] == pytest.approx([100, -100, 0, 0], abs=1e-4)
    assert (data.redispatch_cost >= data.optimised_cost - 1e-4).all()


@pytest.mark.parametrize(
    ("name", "change", "rule"),
    [
        ("phase_shift_offset", lambda v: v - 20 * np.sign(v), "line rating"),
        ("phase_shift_offset", lambda v: v + 40, "device range"),
        ("redispatch_offset", lambda v: v + np.array([1, 0, 0, 0]), "current law"),
        ("redispatch_offset", lambda v: v + np.array([-1, 0, 0, 1]), "maximum output"),
        ("worst_case_cost", lambda v: v - 1, "worst case"),
        ("polytope_limit", lambda v: v.where(v.facet != 1, 150), "samples in the set|worst case"),
        ("placed", lambda v: 0 * v, "device range"),
    ],
)
def test_check_catches_a_changed_policy(placed, name, change, rule):
    changed = gridopt.Result(placed.data.assign({name: change(placed.data[name])}), placed.network)
    assert {violation.rule for violation in changed.check().violations} & set(rule.split("|"))


def test_check_looks_beyond_the_samples():
    """Two loads that never peak together, in a box where they do."""
    network = triangle(loads=table(name=["b", "c"], bus=["B", "C"], p_set=0.0))
    samples = pd.DataFrame({"cheap": [110, 110, 0], "dear": 0, "b": [110, 0, 0], "c": [0, 110, 0]})
    result = gridopt.robust_pst(network, samples=samples, max_devices=0)
    wider = result.data.polytope_limit.where(result.data.polytope_limit < 1, 200)
    report = gridopt.Result(result.data.assign(polytope_limit=wider), network).check()
    assert "line rating" in {violation.rule for violation in report.violations}


def test_one_sample_is_plain_redispatch():
    """30 MW move from `cheap` to `dear`."""
    assert gridopt.robust_pst(triangle(), max_devices=0).data.objective == pytest.approx(30 * 40)


@pytest.mark.slow
@pytest.mark.guard
def test_own_polytope_from_a_file_and_again_from_the_result(tmp_path):
    rows = pd.DataFrame(np.vstack([np.eye(3), -np.eye(3)]), columns=["cheap", "dear", "town"])
    rows.assign(limit=[300, 0, 180, 0, 0, -100]).to_csv(tmp_path / "set.csv")
    gridopt.dispatch(triangle()).to_netcdf(tmp_path / "grid.nc")
    (tmp_path / "s.toml").write_text('problem="robust_pst"\nnetwork="grid.nc"\nuncertainty="set.csv"\nmax_devices=0')
    result = read_study(str(tmp_path / "s.toml")).run()
    assert result.data.objective == pytest.approx(60 * 40)
    assert result.data.worst_case_point.values == pytest.approx([180, 0, 180])
    result.to_netcdf(tmp_path / "r.nc")
    assert read_study(str(tmp_path / "r.nc")).run().data.objective == pytest.approx(60 * 40)


def test_without_a_policy_the_lines_and_their_overloads_are_named():
    network = triangle([100, 150], generators={"p_nom": [300, 15]})
    with pytest.raises(NoSolutionError, match=r'line "AC": 10\.0 MW'):
        gridopt.robust_pst(network, max_devices=0)


def test_bridge_is_no_site_and_islands_balance_apart():
    network = triangle(
        [100, 150],
        buses=table(name=list("ABCDE"), v_nom=100.0),
        lines=table(
            name=["AB", "BC", "AC", "CD"], bus0=list("ABAC"), bus1=list("BCCD"), x=10.0, s_nom=[200, 200, 80, 9]
        ),
        generators=table(name=["cheap", "dear", "apart"], bus=list("ACE"), p_nom=300.0, marginal_cost=[10, 50, 1]),
    )
    data = gridopt.robust_pst(network, candidates=["CD", "AC"], pst_cost=2000).data
    assert data.equivalent_site.values == pytest.approx([np.nan, np.nan, 1, 0], nan_ok=True)
    assert data.objective == pytest.approx(1200)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"candidates": ["AD"]}, 'no line "AD"'),
        ({"samples": pd.DataFrame({"cheap": [1], "dear": [0], "twon": [1]})}, 'Did you mean "town"'),
        ({"samples": pd.DataFrame({"cheap": [90], "dear": [0], "town": [100]})}, "row 1: generation less load is -10"),
        ({"samples": pd.DataFrame({"cheap": [400], "dear": [0], "town": [400]})}, "outside its range"),
        ({"uncertainty": "boxx"}, 'Did you mean "box"'),
        ({"uncertainty": UncertaintySet.box(pd.DataFrame({"cheap": [1], "dear": 1, "town": 9}))}, "No point of"),
        ({"reserve_up": 5}, "unknown"),
    ],
)
def test_bad_input_is_named(keys, words):
    with pytest.raises(InputError, match=words):
        gridopt.robust_pst(triangle(), **keys)


def random_robust(seed):
    tables, rng = random_grid(seed, hours=4, quirks=False), np.random.default_rng([seed, 3])
    tables["generators"]["p_nom"] += 70
    network = gridopt.Network.from_frames(**tables)
    keys = {"candidates": ["L0", "L1", "L3"], "max_angle": rng.uniform(0.5, 5), "pst_cost": rng.uniform(0, 100)}
    return tables, network, keys | {"max_devices": 2, "gap": 1e-6}


def least_by_vertices(tables, network, keys, components=None):
    samples = gridopt.merit_order(network).to_numpy()
    return min(
        robust_by_vertices(tables, samples, list(lines), keys["max_angle"], components) + keys["pst_cost"] * count
        for count in range(3)
        for lines in combinations(keys["candidates"], count)
    )


def proven_objective(network, **keys):
    try:
        data = gridopt.robust_pst(network, **keys).data
    except InfeasibleError:
        return np.inf
    assert data.status == "optimal"
    return float(data.objective)


@pytest.mark.slow
@given(seeds)
def test_exact_and_milp_agree_with_the_vertices(seed):
    tables, network, keys = random_robust(seed)
    expected = least_by_vertices(tables, network, keys)
    for method in ("exact", "milp"):
        assert_same_finite_cost(proven_objective(network, method=method, **keys), expected, rel=1e-5, abs=1e-3)


@pytest.mark.slow
@given(seeds)
def test_greedy_brackets_the_optimum_and_costs_what_its_placement_does(seed):
    """Where the grid runs without shifters, greedy has a solution to start from, and so no excuse."""
    tables, network, keys = random_robust(seed)
    samples = gridopt.merit_order(network).to_numpy()
    without_shifters = robust_by_vertices(tables, samples, [], keys["max_angle"])
    assume(np.isfinite(without_shifters))
    data = gridopt.robust_pst(network, method="greedy", **keys).data
    placed = list(data.line.values[data.placed.values > 0])
    own_cost = robust_by_vertices(tables, samples, placed, keys["max_angle"]) + keys["pst_cost"] * len(placed)
    assert data.objective == pytest.approx(own_cost, rel=1e-5, abs=1e-3)
    assert data.bound - 1e-2 <= least_by_vertices(tables, network, keys) <= data.objective + 1e-2
    assert data.objective <= without_shifters + 1e-2


@pytest.mark.slow
@pytest.mark.parametrize("few", [0, 2], ids=["by duality", "by cuts"])
@given(seed=seeds)
def test_policy_on_leading_components_agrees_with_the_vertices(few, seed):
    tables, network, keys = random_robust(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(affine, "FEW_COMPONENTS", few)
        found = proven_objective(network, method="exact", components=2, **keys)
    assert_same_finite_cost(found, least_by_vertices(tables, network, keys, 2), rel=1e-5, abs=1e-3)


def test_more_samples_do_not_enlarge_the_model(monkeypatch):
    sizes, build = [], affine.LiveModel
    monkeypatch.setattr(affine, "LiveModel", lambda model, *rest: sizes.append(model.shape) or build(model, *rest))
    samples = gridopt.merit_order("three-bus")
    for table_ in (samples, pd.concat([samples] * 10)):
        gridopt.robust_pst("three-bus", samples=table_, max_devices=0)
    assert sizes[: len(sizes) // 2] == sizes[len(sizes) // 2 :]
