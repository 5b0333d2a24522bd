from itertools import product

import numpy as np
import pytest
from hypothesis import given

import gridopt
from gridopt import InputError, NoSolutionError
from tests.grids import MILE, random_grid, seeds, table, triangle
from tests.oracles import loadability_by_lp

MODE_2 = {"name": "mode 2", "load_scale_by_kv": {230: 1.1, 138: 0.9}}


def ring(**changes):
    """One module per phase on AC inserts 3·80/(1000·80) = 0.003 pu, or 3 MW, and lets 1.5 MW more reach C."""
    changes["lines"] = {"length": 10 * MILE} | changes.get("lines", {})
    return triangle(100.0, **{"generators": {"p_nom": [300, 0]}} | changes)


def modules(data):
    return 3 * int(data.modules.sum())


@pytest.fixture(scope="module")
def compromise():
    return gridopt.loadability("rts79-dpfc", max_modules=810, curve_step=30, compare_sssc=True)


@pytest.mark.slow
@pytest.mark.guard
def test_compromise_is_the_papers(compromise):
    data = compromise.data
    curve, counts = data.loadability_curve, data.modules.to_series()
    assert (modules(data), data.status) == (210, "optimal")
    assert curve.sel(module_budget=[0, 210, 810]).values == pytest.approx([1.031696, 1.098480, 1.121699], abs=1.2e-5)
    assert (curve.diff("module_budget") >= 0).all()
    # 2-6 is in series with 6-10, and 11-14 with 14-16.
    assert [counts[lines].sum() for lines in (["2"], ["5", "10"], ["18"], ["19", "23"])] == [15, 12, 3, 40]
    assert data.series_voltage.sel(line="2").item() == pytest.approx(-0.036, abs=1e-4)
    assert "150 to 240" in str(compromise)


def test_one_sssc_goes_on_line_1_3_and_does_worse(compromise):
    data = compromise.data
    assert list(data.line[data.sssc_placed == 1]) == ["2"]
    assert data.sssc_curve[-1] == pytest.approx(1.0822, abs=1e-4)
    assert (data.sssc_curve <= data.loadability_curve + 1e-5).all()


@pytest.mark.parametrize(
    ("keys", "alpha"),
    [
        ({"max_modules": 180, "module_kva": 80}, 1.0979),
        ({"max_modules": 180, "module_kva": 90}, 1.1005),
        ({"max_modules": 150, "module_kva": 100}, 1.0987),
    ],
)
def test_larger_modules_give_the_papers_table_3(keys, alpha):
    assert gridopt.loadability("rts79-dpfc", **keys).data.loadability == pytest.approx(alpha, abs=6e-5)


def test_second_mode_gives_the_papers_table_5():
    data = gridopt.loadability("rts79-dpfc", scenarios=[MODE_2]).data
    assert [data.loadability_without_devices, data.loadability] == pytest.approx([1.092832, 1.158340], abs=1.2e-5)


def test_target_gets_the_fewest_modules_and_the_full_line_is_named():
    result = gridopt.loadability(ring(), module_kva=80, target=1.25)
    data = result.data
    assert list(data.modules) == [0, 0, 4]
    assert [data.loadability, data.objective, data.bound] == pytest.approx([1.26, 12, 12])
    assert data.compensation.sel(line="AC").item() == -1
    assert data.rating_value.values == pytest.approx([0, 0, 0.015])
    assert 'limited by            line "AC"' in str(result)


def test_costs_and_counts_of_each_line_steer_the_placement():
    """A module on AB or BC gives 0.6 MW, and pulls the flow to its line."""
    keys = {"module_weight": {"AC": 9}, "min_modules_per_phase": {"BC": 2}, "max_modules_per_phase": {"AB": 7, "BC": 2}}
    data = gridopt.loadability(ring(), module_kva=80, target=1.25, **keys).data
    assert list(data.modules) == [7, 2, 0]
    assert data.compensation.sel(line="AB").item() == 1


def test_generation_is_named_where_it_is_the_limit():
    result = gridopt.loadability(ring(generators={"p_nom": [110, 0]}))
    assert (modules(result.data), float(result.data.loadability)) == (0, pytest.approx(1.1))
    assert "limited by            generation" in str(result)


def test_unreachable_target_gives_the_most_that_is_reachable():
    with pytest.raises(NoSolutionError, match=r"with 6 modules the loadability is 1\.230000"):
        gridopt.loadability(ring(), module_kva=80, target=1.3, max_modules=6)


def test_moved_modules_do_better_than_shared_ones():
    """Two rings, each loaded in one mode."""
    network = gridopt.Network.from_frames(
        buses=table(name=list("ABCDE"), v_nom=[100, 100, 100, 100, 50.0]),
        lines=table(
            name=list("123456"), bus0=list("ABAADA"), bus1=list("BCCDEE"), x=10.0, s_nom=[200, 200, 80.0] * 2, length=99
        ),
        generators=table(name=["G"], bus="A", p_nom=900.0, marginal_cost=1),
        loads=table(name=["C", "E"], bus=["C", "E"], p_set=100.0),
    )
    modes = [{"name": "east", "load_scale_by_kv": {50: 0}}, {"name": "west", "load_scale_by_kv": {100: 0}}]
    shared, moved = (
        gridopt.loadability(network, module_kva=80, max_modules=12, scenarios=modes, placement=way).data
        for way in ("shared", "movable")
    )
    assert [shared.loadability, moved.loadability] == pytest.approx([1.23, 1.26])
    assert moved.modules_by_mode.sel(line=["3", "6"]).values.ravel().tolist() == [4, 0, 0, 4]


def test_lines_without_a_length_or_a_rating_take_none_and_are_named(caplog):
    network = ring(lines={"length": [0, 50, 50], "s_nom": [200, np.inf, 80]})
    assert not gridopt.loadability(network).data.modules.sel(line=["AB", "BC"]).any()
    assert '"AB" and "BC" has no length or no rating' in caplog.text


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"min_modules_per_phase": {"AC": 11}}, "at most 10 modules"),
        ({"min_modules_per_phase": {"AC": 3}, "max_modules": 6}, "Raise max_modules"),
        ({"module_weight": {"CA": 1}}, 'no line "CA"'),
        ({"scenarios": [MODE_2]}, "no bus is at 230 kV"),
        ({"scenarios": [{"name": "a", "load_scal": 2}]}, 'Scenario 1: The key "load_scal" is unknown'),
    ],
)
def test_bad_input_is_named(keys, words):
    with pytest.raises(InputError, match=words):
        gridopt.loadability(ring(), **keys)


@pytest.mark.parametrize(
    ("name", "change", "rule"),
    [
        ("loadability", lambda v: v + 0.01, "current law"),
        ("modules_by_mode", lambda v: (v - 1).clip(min=0), "device range"),
        ("modules_by_mode", lambda v: v + 60, "modules"),
        ("compensation", lambda v: -v, "compensation"),
        ("loadability_curve", lambda v: v.where(v.module_budget != 60, 1), "curve never falls"),
    ],
)
def test_check_catches_a_changed_result(compromise, name, change, rule):
    changed = gridopt.Result(compromise.data.assign({name: change(compromise.data[name])}), compromise.network)
    assert rule in {violation.rule for violation in changed.check().violations}


@pytest.mark.slow
@given(seeds)
def test_curve_equals_enumeration(seed):
    tables = random_grid(seed, quirks=False)
    tables["lines"] = tables["lines"].assign(length=2.5 * MILE, s_nom=tables["lines"].s_nom.round(-1))
    lines = ["L0", "L1", "L2"]
    network = gridopt.Network.from_frames(**tables)
    data = gridopt.loadability(network, module_kva=100, candidates=lines, curve_step=3, max_modules=18, gap=0).data
    reached = {
        counts: loadability_by_lp(
            tables, dict(zip(lines, np.array(counts) * 0.3 / tables["lines"].s_nom[lines], strict=True))
        )
        for counts in product(range(3), repeat=3)
    }
    best = [max(alpha for counts, alpha in reached.items() if sum(counts) <= budget) for budget in range(7)]
    assert data.loadability_curve.values == pytest.approx(best, abs=1e-6)
    assert data.modules.sum() == min(sum(c) for c, alpha in reached.items() if alpha >= data.loadability - 1e-7)


@pytest.mark.parametrize("problem", [gridopt.dispatch, gridopt.unit_commitment])
def test_series_voltage_is_a_device_in_operation(problem):
    """0.03 pu inserts 30 MW, which lets 15 MW more come from `cheap`."""
    network = triangle(generators={"committable": True})
    data = problem(network, devices=[gridopt.SeriesVoltage(lines=["AC"], max_voltage=0.03)]).data
    assert [data.saving, data.series_voltage.sel(line="AC").item()] == pytest.approx([15 * 40, -0.03])


def test_movable_modules_respect_the_least_load_of_each_mode():
    """The second mode needs α ≥ 0.9, and the first reaches 0.8 without modules."""
    network = triangle([150.0, 100], lines={"length": 100 * MILE}, generators={"p_nom": [900, 0], "p_min_pu": [0.1, 0]})
    shared, movable = (
        gridopt.loadability(network, placement=way, curve_step=15, max_modules=60, target=0.81).data
        for way in ("shared", "movable")
    )
    assert movable.loadability_without_devices.isnull()
    assert movable.loadability_curve.values == pytest.approx(shared.loadability_curve.values, nan_ok=True)
    assert movable.loadability >= 0.9


def test_movable_mode_without_load_is_refused():
    with pytest.raises(InputError, match="No bus has a load at 1"):
        gridopt.loadability(triangle([150.0, 0], lines={"length": MILE}), placement="movable")
