"""One model, Benders and the search by period give the same answers."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given

import gridopt
from gridopt.errors import InfeasibleError
from gridopt.expansion import blocks, sample, search, subproblems
from gridopt.investment import direct
from tests import expansion_features as features
from tests.expansion_features import network_with
from tests.grids import fewer_examples, random_grid, seeds, triangle

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
PRICE = {"lifetime": 15, "overnight_cost": 4e6}
SHIFTER = {"kind": "phase_shifter", "max_angle": 3, "lines": ["L0", "L1"], **PRICE}


def in_small_blocks(patch):
    patch.setattr(search, "MAX_IN_ONE_MODEL", 0)
    patch.setattr(blocks, "BLOCK_SIZE", 0)
    patch.setattr(blocks, "MIN_SNAPSHOTS", 3)


def by_both_methods(network, gap, **keys):
    """The result of Benders, whose bounds must enclose the optimum of one model."""
    exact = float(gridopt.planning(network, gap=1e-8, method="milp", **keys).data.objective)
    with pytest.MonkeyPatch.context() as patch:
        in_small_blocks(patch)
        data = gridopt.planning(network, gap=gap, workers=1, **keys).data
    assert data.bound - 1e-6 * abs(exact) <= exact <= data.objective + 1e-6 * abs(exact)
    return data


@pytest.mark.slow
@fewer_examples
@given(seeds)
@example(703732096)  # its first trust region holds no point that the blocks allow
def test_benders_keeps_storage_and_limits_exactly_across_blocks(seed):
    rng = np.random.default_rng(seed)
    optional = (features.links, features.modules, features.scenarios)
    chosen = [features.storage, features.totals, *(each for each in optional if rng.random() < 0.3)]
    data = by_both_methods(network_with(chosen, seed), gap=1e-3)
    assert data.status == "optimal"
    assert data.sizes["iteration"] > 1


@pytest.mark.slow
@pytest.mark.guard
@pytest.mark.parametrize(("module", "name"), [(sample, "SAMPLE_SIZE"), (subproblems, "MAX_KEPT_ENTRIES")])
def test_benders_finds_the_optimum_from_a_poor_sample_or_without_its_kept_lps(module, name, monkeypatch):
    monkeypatch.setattr(sample, "MIN_SNAPSHOTS", 1)
    monkeypatch.setattr(module, name, 0)
    assert by_both_methods(network_with([features.totals], seed=3), gap=1e-3).status == "optimal"


@pytest.mark.slow
@pytest.mark.guard
def test_benders_chooses_a_schedule_with_the_capacities():
    battery = {"kind": "battery", "buses": ["0"], "p_nom": 10, "max_hours": 2, **PRICE}
    network, periods = network_with([], seed=2), {"years": [2030, 2040], "load_growth": 0.02}
    data = by_both_methods(network, gap=0.1, investments=[SHIFTER, battery], count=2, periods=periods)
    assert data.status == "optimal"
    assert data.built.any()


@pytest.mark.slow
@pytest.mark.guard
def test_benders_operates_reactances_as_they_are():
    reactance = {
        "kind": "variable_reactance",
        "capacitive": 0.5,
        "inductive": 0.5,
        "lines": ["L0", "L1"],
        "overnight_cost": 1e5,
    }
    data = by_both_methods(network_with([features.storage], seed=2), gap=0.1, investments=[reactance])
    assert data.total_saving > 0


@pytest.mark.slow
@pytest.mark.guard
def test_benders_finds_that_a_limit_cannot_be_met(monkeypatch):
    network = triangle([150.0] * 6, generators={"p_nom_extendable": True, "capital_cost": 5.0, "e_sum_max": 400.0})
    in_small_blocks(monkeypatch)
    with pytest.raises(InfeasibleError, match="e_sum_max"):
        gridopt.planning(network, workers=1)


def best_by_enumeration(network, investments, periods, count):
    """Over the units that two periods could build. Each period's operation is a plain dispatch."""
    shifters, uprating = investments
    weights = [sum(1.05**-year for year in years) for years in (range(10), range(10, 20))]
    charge = shifters["overnight_cost"] / shifters["lifetime"] * float(network.data.time_weight.sum()) / 8760

    def operate(growth, units):
        factor = np.where((network.data.line == uprating["lines"][0]) & units[2], uprating["factor"], 1)
        grid = gridopt.Network(network.data.assign(line_s_nom=network.data.line_s_nom * factor))
        devices = [gridopt.PhaseShifter(lines=list(np.compress(units[:2], shifters["lines"])), max_angle=3)]
        found = gridopt.dispatch(grid, devices=devices, load_scale=growth, shedding_price=300)
        return float(found.data.objective) + charge * sum(units)

    plans = list(itertools.product([False, True], repeat=3))
    costs = [{units: operate((1 + periods["load_growth"]) ** years, units) for units in plans} for years in (0, 10)]
    return min(
        weights[0] * costs[0][early] + weights[1] * costs[1][late]
        for early, late in itertools.product(plans, repeat=2)
        if all(np.less_equal(early, late)) and sum(late) <= count
    )


@pytest.mark.slow
@fewer_examples
@given(seeds)
def test_build_periods_are_the_best_of_all_schedules(seed):
    network, count = gridopt.Network.from_frames(**random_grid(seed, 3, quirks=False)), 1 + seed % 3
    investments = [SHIFTER, {"kind": "uprating", "factor": 1.6, "lines": ["L2"], **PRICE}]
    periods = {"years": [2030, 2040], "load_growth": 0.03, "discount_rate": 0.05}
    keys = {"investments": investments, "periods": periods, "count": count, "shedding_price": 300, "gap": 1e-6}
    found = {"one model": gridopt.planning(network, **keys).data}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(direct, "SMALL_SIZE", 0)
        found["by period"] = gridopt.planning(network, **keys).data
    expected = best_by_enumeration(network, investments, periods, count)
    assert {name: float(data.objective) for name, data in found.items()} == pytest.approx(
        dict.fromkeys(found, expected)
    )
    assert [data.status for data in found.values()] == ["optimal"] * 2


def test_unit_without_a_greatest_capacity_grows_as_far_as_that_pays():
    """It takes 300,000 MW to give the 150 MW, which is twice the limit within which it is first sought."""
    units = {"bus": "C", "p_nom_extendable": [True, False], "committable": [True, False], "p_max_pu": [0.0005, 1]}
    data = gridopt.planning(triangle(generators=units | {"capital_cost": [0.001, 0]})).data
    assert data.objective == pytest.approx(300 + 150 * 10)


def test_unit_that_earns_by_its_capacity_needs_a_greatest_one():
    units = {"p_nom_extendable": [True, False], "committable": [True, False], "capital_cost": [-1.0, 0]}
    with pytest.raises(gridopt.InputError, match="Give it a p_nom_max"):
        gridopt.planning(triangle(generators=units))
