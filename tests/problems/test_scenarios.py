"""Scenarios, load shedding and subproblems."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given

import gridopt
from gridopt.io.checkpoints import Checkpoints, keeping_parts
from gridopt.operations import decomposition
from tests.grids import random_grid, seeds, table, tcsc, triangle, use_small_models

SCENARIOS = [{"name": "low", "probability": 0.4, "load_scale": 0.3}, {"name": "high", "probability": 0.6}]
UNITS = table(
    name=["base", "peak"],
    bus="C",
    p_nom=[120.0, 100.0],
    p_min_pu=[0.5, 0.1],
    marginal_cost=[10.0, 40.0],
    committable=True,
    stand_by_cost=[100.0, 30.0],
    start_up_cost=[0.0, 50.0],
    up_time_before=0,
)


def hourly_cost(on, load):
    """By merit order above the minimum outputs, with shedding at 500."""
    least, most = (UNITS.p_nom * UNITS.p_min_pu * on).to_numpy(), (UNITS.p_nom * on).to_numpy()
    if least.sum() > load:
        return np.inf
    output = least + np.clip(load - least.sum() - np.cumsum(most - least) + most - least, 0, most - least)
    return output @ UNITS.marginal_cost + UNITS.stand_by_cost @ on + 500 * (load - output.sum())


@pytest.mark.slow
@pytest.mark.guard
def test_shared_commitment_equals_enumeration_and_costs_no_less_than_one_for_each():
    loads = [140.0, 210.0]
    plans = [np.reshape(bits, (2, 2)) for bits in product([0, 1], repeat=4)]
    costs = np.array(
        [
            [
                sum(hourly_cost(on, scale * load) for on, load in zip(plan, loads, strict=True)) + 50 * plan[:, 1].max()
                for scale in (0.3, 1)
            ]
            for plan in plans
        ]
    )
    shared, each = (
        gridopt.unit_commitment(
            triangle(loads, generators=UNITS), scenarios=SCENARIOS, shedding_price=500, commitment=way, gap=0
        ).data
        for way in ("shared", "per_scenario")
    )
    assert shared.objective == pytest.approx((costs @ [0.4, 0.6]).min())
    assert each.objective == pytest.approx(costs.min(axis=0) @ [0.4, 0.6])
    assert each.objective < shared.objective
    assert shared.energy_not_served == pytest.approx(0.6 * (40 + 90))


def test_check_catches_a_commitment_that_is_not_shared_and_shedding_beyond_the_load():
    result = gridopt.unit_commitment(triangle(140.0, generators=UNITS), scenarios=SCENARIOS, shedding_price=500)
    for name, rule in {"committed": "shared commitment", "load_shed": "load shed"}.items():
        changed = result.data[name].copy()
        changed[1] = 1 if name == "committed" else 999
        assert rule in {
            v.rule for v in gridopt.Result(result.data.assign({name: changed}), result.network).check().violations
        }


def test_scenarios_scale_renewables_and_one_without_probability_gets_its_own_cheapest_dispatch():
    network = triangle(100.0, generators={"renewable": [True, False], "p_nom": [80, 300]})
    scenarios = [{"name": "calm", "probability": 1, "renewable_scale": 0.5}, {"name": "rare", "probability": 0}]
    data = gridopt.dispatch(network, scenarios=scenarios).data
    assert data.p.values[:, 0] == pytest.approx(np.array([[40, 60], [80, 20]]))
    assert data.objective == pytest.approx(40 * 10 + 60 * 50)


@pytest.mark.slow
@given(seeds)
def test_pieces_give_what_one_model_gives(seed):
    network = gridopt.Network.from_frames(**random_grid(seed, hours=3))
    keys = {"devices": [tcsc(["L0", "L2"])], "method": "exact", "gap": 0, "shedding_price": 300, "workers": 1}
    whole = gridopt.dispatch(network, **keys).data
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gridopt.operations.horizon.MAX_BINARIES", 4)
        joined = gridopt.dispatch(network, **keys).data
    for name in ("objective", "bound", "objective_without_devices", "energy_not_served"):
        assert joined[name] == pytest.approx(float(whole[name]), abs=1e-4)
    assert (set(joined.data_vars), joined.status) == (set(whole.data_vars), "optimal")


@pytest.mark.slow
@pytest.mark.guard
def test_saved_pieces_are_used_again_only_for_the_same_input(tmp_path, monkeypatch):
    solved, solve = [], decomposition.solve_as_one_model
    use_small_models(monkeypatch, 5)
    monkeypatch.setattr(decomposition, "solve_as_one_model", lambda *given: solved.append(1) or solve(*given))
    with keeping_parts(Checkpoints(tmp_path, "study")):
        costs = [
            float(gridopt.dispatch(triangle(loads), workers=1).data.objective)
            for loads in ([50, 60], [50, 60], [50, 70])
        ]
    assert (costs, len(solved)) == (pytest.approx([1100, 1100, 1200]), 4)


def test_scenario_without_probability_sheds_no_load_in_vain_under_a_shared_commitment():
    network = triangle([150, 160.0], generators={"committable": True, "p_min_pu": 0.1, "start_up_cost": 100.0})
    scenarios = [{"name": "usual", "probability": 1}, {"name": "stress", "probability": 0, "load_scale": 1.2}]
    stress = gridopt.unit_commitment(network, scenarios=scenarios, shedding_price=1000).data.sel(scenario="stress")
    assert stress.load_shed.max() == pytest.approx(0)
    assert stress.p.values[:, 0] == pytest.approx([120, 120])


def test_piece_whose_share_of_the_time_is_too_short_takes_more(monkeypatch):
    use_small_models(monkeypatch, 5)
    monkeypatch.setattr("gridopt.operations.tasks.SHARE_OF_TIME", 1e-9)
    data = gridopt.dispatch(triangle([100, 150.0]), time_limit=600, workers=1).data
    assert (data.objective, data.status) == (pytest.approx(1000 + 2700), "optimal")
