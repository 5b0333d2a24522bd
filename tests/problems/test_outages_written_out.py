"""On small random grids, each option for outages equals a model that has every state written out."""

from itertools import product

import linopy
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given

import gridopt
from gridopt.investment.search import PlanSearch
from tests.enumeration import every_plan, operating_cost
from tests.grids import fewer_examples, random_grid, seeds, table
from tests.oracles import assert_same_finite_cost

SHIFTER = {"kind": "phase_shifter", "max_angle": 3.0, "lines": ["L0", "L2"]}
TAPS = SHIFTER | {"steps": 2}
REACTANCE = {"kind": "variable_reactance", "capacitive": 0.4, "inductive": 0.6, "lines": ["L1", "L2"]}
SWITCH = {"kind": "line_switch", "lines": ["L0", "L3"]}


def drawn(seed, hours=2):
    """A grid with a spur and a link, and contingencies of every sort. Some of them split the grid."""
    rng, tables = np.random.default_rng([seed, 20]), random_grid(seed, hours)
    tables["lines"] = tables["lines"].assign(x=tables["lines"].x.abs(), s_nom=tables["lines"].s_nom.clip(upper=90))
    lines = list(tables["lines"].index)
    tables["buses"].loc["end"] = 100.0
    tables["lines"].loc["spur"] = {"bus0": "1", "bus1": "end", "x": 10.0, "s_nom": 50.0}
    tables["generators"].loc["far"] = {"bus": "end", "p_nom": 80.0, "marginal_cost": 2.0}
    twins = tables["generators"].iloc[:3].rename(index=lambda name: f"twin {name}")  # they share a bus with another
    twins = twins.assign(p_nom=rng.uniform(10, 40, 3), marginal_cost=rng.uniform(5, 80, 3))
    tables["generators"] = pd.concat([tables["generators"], twins])
    tables["generators"]["carrier"] = np.resize(["gas", "coal", "gas"], len(tables["generators"]))
    tables["links"] = table(name=["cable"], bus0="0", bus1="2", p_nom=25.0, efficiency=rng.choice([1, 0.9]))
    tables["loads"].loc["end"] = "end"
    tables["series"]["loads-p_set"]["end"] = rng.uniform(0, 10, hours)

    def some(count):
        return [str(name) for name in rng.choice(lines, count, replace=False)]

    others = [
        "spur",
        {"lines": some(2)},
        {"generators": [f"G{rng.integers(3)}"]},
        {"links": ["cable"]},
        {"lines": some(1), "generators": ["far"], "links": ["cable"]},
    ]
    keys = {
        "contingencies": [*some(3), *(each for each in others if rng.random() < 0.5)],
        "redispatch": [0.04, 0.2, {"gas": 0.1}][rng.integers(3)],
        "emergency_rating": rng.choice([0.9, 1, 1.2]).item(),
    }
    return tables, keys | ({"shedding_price": 300} if rng.random() < 0.85 else {})


def lines_only(keys):
    """Without redispatch, and so with single lines alone."""
    kept = [each for each in keys["contingencies"] if isinstance(each, str) and each != "spur"]
    return keys | {"contingencies": kept, "redispatch": 0}


def units_of(devices):
    return [(device, line) for device in devices for line in device["lines"]]


def dispatched(tables, devices, keys, method="exact"):
    try:
        return gridopt.dispatch(
            gridopt.Network.from_frames(**tables), devices=devices, method=method, gap=1e-8, **keys
        ).data
    except gridopt.errors.InfeasibleError:
        return None


def cost_of(data):
    return np.inf if data is None else float(data.objective)


OPTIONS = {
    "no device": ([], False),
    "held shifters": ([SHIFTER], False),
    "corrective shifters": ([SHIFTER], True),
    "held taps": ([TAPS], False),
    "corrective taps": ([TAPS], True),
    "corrective reactances": ([REACTANCE], True),
    "switches": ([SWITCH], False),
    "all corrective": ([TAPS | {"lines": ["L2"]}, REACTANCE | {"lines": ["L2"]}, SWITCH | {"lines": ["L0"]}], True),
}
QUICK = ("no device",)


@pytest.mark.parametrize("redispatches", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in OPTIONS]
)
@given(seed=seeds)
def test_dispatch_equals_every_state_written_out(name, redispatches, seed):
    (tables, keys), (devices, corrective) = drawn(seed), OPTIONS[name]
    keys = (keys if redispatches else lines_only(keys)) | {"corrective": corrective}
    exact, expected = dispatched(tables, devices, keys), operating_cost(tables, units_of(devices), keys)
    assert_same_finite_cost(cost_of(exact), expected, rel=1e-6)
    assert exact.status == "optimal"
    heuristic = dispatched(tables, devices, keys, "sfde")
    assert heuristic.bound <= expected * (1 + 1e-7)
    assert heuristic.objective >= expected * (1 - 1e-7)


@pytest.mark.slow
@given(seeds)
def test_linopy_model_and_big_m_equal_every_state_written_out(seed):
    tables, keys = drawn(seed, hours=1)
    devices, keys = [TAPS | {"lines": ["L0"]}, REACTANCE | {"lines": ["L1"]}], keys | {"corrective": True}
    expected = operating_cost(tables, units_of(devices), keys)
    assert_same_finite_cost(cost_of(dispatched(tables, devices, keys, "big_m")), expected, rel=1e-6)
    model = gridopt.to_linopy(gridopt.Network.from_frames(**tables), devices=devices, **keys)
    assert isinstance(model, linopy.Model)
    model.solve("highs", io_api="direct", output_flag=False, mip_rel_gap=0)
    assert model.objective.value == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
@given(seeds)
def test_held_reactance_is_secure_and_its_bound_is_valid(seed):
    tables, keys = drawn(seed, hours=1)
    keys = (keys if seed % 2 else lines_only(keys)) | {"shedding_price": 300}
    data = dispatched(tables, [REACTANCE], keys)
    assume(data is not None)

    def held_at(*settings):
        pairs = zip(settings, REACTANCE["lines"], strict=True)
        return operating_cost(tables, [(REACTANCE | {"setting": [value]}, line) for value, line in pairs], keys)

    assert data.objective == pytest.approx(held_at(*data.reactance_change.sel(line=REACTANCE["lines"]).values.ravel()))
    assert data.objective <= held_at(0, 0) * (1 + 1e-7)
    assert data.bound <= min(held_at(*each) for each in product([-0.4, 0, 0.6], repeat=2)) * (1 + 1e-7)


@pytest.mark.slow
@fewer_examples
@given(seeds)
def test_more_freedom_never_costs_more(seed):
    tables, keys = drawn(seed, hours=1)
    keys = lines_only(keys) | {"shedding_price": 300}
    steps = [
        ([], {}),
        ([TAPS | {"steps": 1}], {}),
        ([TAPS], {}),
        ([TAPS], {"corrective": True}),
        ([SHIFTER], {"corrective": True}),
        ([SHIFTER], {"corrective": True, "redispatch": 0.03}),
        ([SHIFTER], {"corrective": True, "redispatch": 0.3}),
        ([SHIFTER], {"contingencies": None, "emergency_rating": 1}),
    ]
    costs = [cost_of(dispatched(tables, devices, keys | more)) for devices, more in steps]
    assume(np.isfinite(costs).all())
    assert (np.diff(costs) <= 2e-8 * costs[0]).all(), costs


UPRATING = {"kind": "uprating", "factor": 1.6, "lines": ["L1", "spur"]}
CIRCUIT = {"kind": "circuit", "lines": ["L1"]}
OFFERS = {
    "shifters": [SHIFTER, UPRATING],
    "taps": [TAPS, UPRATING | {"lines": ["L1"]}],
    "circuits": [CIRCUIT, SHIFTER],
    "reactances": [REACTANCE, UPRATING | {"lines": ["L1"]}],
    "switches": [SWITCH, SHIFTER | {"lines": ["L1"]}],
}


def priced(seed, offers):
    rng = np.random.default_rng([seed, 21])
    return [each | {"overnight_cost": rng.uniform(0, 8e5), "lifetime": 1} for each in offers]


@pytest.mark.slow
@pytest.mark.parametrize("name", OFFERS)
@fewer_examples
@given(seed=seeds)
def test_planning_equals_every_plan_written_out(name, seed):
    (tables, keys), investments = drawn(seed), priced(seed, OFFERS[name])
    keys |= {"corrective": name == "reactances" or bool(seed % 2), "shedding_price": 300}
    network, best = gridopt.Network.from_frames(**tables), min(every_plan(tables, investments, keys).values())
    assume(best < np.inf)
    for method in ("benders", "milp"):
        if method == "milp" and name == "circuits" and keys["emergency_rating"] < 1:
            continue
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(PlanSearch, "suits_milp", lambda *_: False)  # so that Benders must close the gap itself
            data = gridopt.planning(network, investments=investments, method=method, gap=1e-6, **keys).data
        assert (float(data.objective), data.status) == (pytest.approx(best, rel=1e-6), "optimal")
        assert data.bound <= best * (1 + 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [TAPS, REACTANCE, SWITCH], ids=["taps", "reactance", "switch"])
@fewer_examples
@given(seed=seeds)
def test_siting_equals_every_site_written_out(kind, seed):
    (tables, keys), kinds = drawn(seed), priced(seed, [kind])
    keys |= {"corrective": kind is REACTANCE or bool(seed % 2), "shedding_price": 300, "count": 1 + seed // 2 % 2}
    costs = every_plan(tables, kinds, keys)
    assume(costs[0, 0] < np.inf)
    data = gridopt.device_siting(gridopt.Network.from_frames(**tables), devices=kinds, gap=1e-7, **keys).data
    assert (float(data.objective), data.status) == (pytest.approx(min(costs.values()), rel=1e-6), "optimal")
    charge = kinds[0]["overnight_cost"] * 2 / 8760
    alone = [costs[0, 0] - costs[units] + charge for units in ((1, 0), (0, 1))]
    saving = data.saving.fillna(0)  # a site that can save nothing is skipped
    assert saving.sel(line=kind["lines"]).values.ravel() == pytest.approx(alone, abs=0.02)
