"""D-FACTS allocation, against hand calculations, the reference values and enumeration."""

from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings

import gridopt
from gridopt.problems.dfacts.formulation import formulate
from gridopt.problems.dfacts.options import DfactsOptions
from gridopt.problems.dfacts.study import study_of
from gridopt.solver.settings import Clock
from tests.grids import MILE, emitting_triangle, random_allocation, seeds, table, triangle, triangle_tables
from tests.oracles import by_enumeration

# One module on each phase costs 1 per hour.
PRICES = {"module_cost": 8760 / 3, "lifetime": 1, "interest": 0}
FEW = settings(max_examples=max(settings().max_examples // 4, 1))  # each example takes many solves
COARSE = PRICES | {"reactance_per_module": 0.25, "max_reactance_change": 0.45, "budget": 3, "max_lines": 2}


def allocated(network, **keys):
    return gridopt.dfacts_allocation(network, **keys)


def transfer_cost(change):
    """The triangle's cost when AC's reactance can rise by `change`."""
    return 150 * 50 - 40 * 80 * (3 + change) / 2


@pytest.mark.parametrize(
    ("keys", "cost"),
    [
        ({"reserve_up": 400, "reserve_down": 200}, 74785.535),
        ({"modules": {22: 240, 28: 72}}, 72748.987),
        ({"switched_off": [29, 31]}, 66461.582),
    ],
)
def test_reference_designs_on_the_bundled_case(keys, cost):
    assert allocated("rts96-dfacts", method="evaluate", **keys).data.objective == pytest.approx(cost)


def test_reference_criteria_without_modules():
    front = allocated("rts96-dfacts", method="evaluate").data.front
    np.testing.assert_allclose(front.squeeze()[:2], [74592.70, 994.01], atol=5e-3)
    np.testing.assert_allclose(front.squeeze()[2:], [0.1621, 0.0527], atol=5e-5)


def test_four_criteria_by_hand():
    data = allocated(
        emitting_triangle(generators={"renewable": [True, False]}), method="evaluate", modules={"AC": 40}, **PRICES
    ).data
    assert data.objective == pytest.approx(transfer_cost(0.1) + 40)
    assert data.emissions == pytest.approx(124 * 1.0 + 26 * 0.4)
    assert data.curtailment == pytest.approx(176 / 300)
    assert data.line_utilisation == pytest.approx(1 / 3)


def test_costs_are_per_hour_whatever_the_hours():
    network = emitting_triangle([150, 100], snapshots=pd.DataFrame({"objective": [3, 1]}))
    data = allocated(network, budget=10, **PRICES).data
    assert data.objective_without_devices == pytest.approx(0.75 * 2700 + 0.25 * 1000)
    assert data.modules.sum() == 10  # each saves a little over 4 in three hours of four, and costs 1
    np.testing.assert_allclose(data.price.sel(bus="C").squeeze(), [50, 10])


def test_scenario_without_probability_gets_its_own_cheapest_dispatch():
    loads = {"loads-p_set": pd.DataFrame({"town": [100, 150]}, index=pd.Index(["usual", "rare"], name="scenario"))}
    network = emitting_triangle(scenarios=table(name=["usual", "rare"], probability=[1, 0]), series=loads)
    data = allocated(network, method="evaluate").data
    assert data.objective == pytest.approx(1000)
    np.testing.assert_allclose(data.p.sel(scenario="rare").squeeze(), [120, 30])


@pytest.mark.slow
def test_scenario_without_probability_must_still_be_feasible():
    loads = {"loads-p_set": pd.DataFrame({"town": [100, 124]}, index=pd.Index(["usual", "rare"], name="scenario"))}
    network = emitting_triangle(
        scenarios=table(name=["usual", "rare"], probability=[1, 0]),
        series=loads,
        generators={"p_nom": [300, 0]},
        lines={"length": [0, 0, 10 * MILE]},
    )
    result = allocated(network, budget=100, **PRICES)
    assert result.front.design(1)["modules"] == {"AC": 40}
    assert result.data.without_devices == "infeasible"
    with pytest.raises(gridopt.NoSolutionError, match="Raise budget or max_lines"):
        gridopt.dfacts_allocation(network, budget=39, **PRICES)
    with pytest.raises(gridopt.NoSolutionError, match=r'now in scenario "rare": 3\.0 MW short'):
        gridopt.dfacts_allocation(network, method="evaluate", modules={"AC": 10})


@pytest.mark.slow
@pytest.mark.guard
def test_modules_stop_at_the_reactance_limit():
    result = allocated(emitting_triangle(lines={"length": [0, 0, 10 * MILE]}), budget=500, **PRICES)
    assert result.front.design(1)["modules"] == {"AC": 80}
    assert result.data.objective == pytest.approx(transfer_cost(0.2) + 80)


def test_opening_the_bottleneck_frees_its_angle_limit_too():
    network = triangle(lines={"v_ang_max": [90, 90, 5]})
    result = allocated(network, budget=0, max_switched=2)
    assert result.front.design(1)["switched_off"] == ["AC"]
    assert result.data.objective == pytest.approx(1500)
    assert result.data.emissions.isnull()


@pytest.mark.slow
@pytest.mark.guard
def test_open_line_whose_angle_limit_excludes_zero_flow():
    shifter = table(name=["T"], bus0="A", bus1="C", x=0.1, s_nom=60.0, phase_shift=10.0, v_ang_max=5.0)
    network = triangle(transformers=shifter)
    assert allocated(network, method="evaluate", switched_off=["T"]).data.objective == pytest.approx(2700)
    assert allocated(network, budget=0, max_switched=2).data.objective == pytest.approx(1500)


def test_hour_without_weight_is_not_paid_for_through_the_ramps():
    network = emitting_triangle(
        [100, 100],
        generators={"ramp_limit_up": [0.05, np.nan], "ramp_limit_down": [0.05, np.nan]},
        snapshots=pd.DataFrame({"objective": [1, 0]}),
        series={"generators-marginal_cost": pd.DataFrame({"cheap": [10, 200]})},
    )
    assert allocated(network, budget=0).data.objective == pytest.approx(1000)


def test_switching_does_not_split_the_grid_even_where_only_that_would_work():
    """Each twin's angle limits force power towards A, where nothing can take it."""
    twins = table(name=["AC1", "AC2"], bus0="A", bus1="C", x=[10, 11], s_nom=80.0)
    data = triangle(lines=pd.concat([triangle_tables()["lines"].iloc[:1], twins])).data
    network = gridopt.Network(data.assign(line_v_ang_max=("line", [90.0, -3.0, -3.0])))
    apart = gridopt.Network(network.data.sel(line=["AB"]))
    assert gridopt.dispatch(apart).data.objective == pytest.approx(150 * 50)
    with pytest.raises(gridopt.NoSolutionError, match="infeasible"):
        gridopt.dfacts_allocation(network, budget=0, max_switched=2)


@pytest.mark.slow
def test_stepping_the_cap_gives_a_proven_front(caplog):
    result = allocated(emitting_triangle(), emission_cap=[120, 200, 190, 90, 10], budget=10, **PRICES)
    np.testing.assert_allclose(result.front.table.emissions[1:], [120, 90])
    np.testing.assert_allclose(
        result.front.table.cost[1:], [7500 - 40 * 100, 7500 - 40 * 50]
    )  # 60 t + 0.6 t/MWh of cheap
    np.testing.assert_allclose(result.data.front_bound, result.front.table.cost, rtol=1e-4)
    assert result.data.front_modules.sum("line").values.tolist() == [10, 0, 0]
    assert "No design keeps the emissions within 10 t/h" in caplog.text


def test_unreachable_cap_is_named():
    with pytest.raises(gridopt.NoSolutionError, match="Raise emission_cap"):
        gridopt.dfacts_allocation(emitting_triangle(), emission_cap=10)


@pytest.mark.slow
def test_ramps_and_quadratic_costs_agree_with_dispatch():
    units = {"ramp_limit_up": [0.29, np.nan], "marginal_cost_quadratic": 0.01}
    network = emitting_triangle([40, 150], generators=units, lines={"length": [0, 0, 10 * MILE]})
    data = allocated(network, budget=30, gap=1e-6, **PRICES).data
    device = gridopt.VariableReactance(lines=["AC"], capacitive=0.075, inductive=0.075)
    assert data.objective == pytest.approx(float(gridopt.dispatch(network, devices=[device]).data.objective) / 2 + 30)


def designs(tables, most_open):
    lines = pd.concat([tables["lines"], tables.get("transformers")])
    for opened in [(), *([(line,) for line in lines.index] if most_open else [])]:
        closed = lines.drop(list(opened))
        graph = nx.MultiGraph(list(zip(closed.bus0, closed.bus1, strict=True)))
        for counts in (
            product(range(4), repeat=3) if len(graph) == len(tables["buses"]) and nx.is_connected(graph) else ()
        ):
            modules = {line: count for line, count in zip(["L0", "L1", "L2"], counts, strict=True) if count}
            if sum(counts) <= 3 and len(modules) <= 2 and not set(opened) & set(modules):
                yield opened, modules


def cost_by_enumeration(tables, opened, modules):
    left = tables | {
        name: tables[name].drop(list(opened), errors="ignore") for name in ("lines", "transformers") if name in tables
    }
    ranges = np.array(
        [min(0.25 * count * MILE / tables["lines"].length[line], 0.45) for line, count in modules.items()]
    )[:, None]
    costs = [
        by_enumeration(
            left | {"series": {"loads-p_set": tables["series"]["loads-p_set"].iloc[[row]]}},
            list(modules),
            ranges,
            ranges,
        )
        for row in range(3)
    ]
    return np.inf if max(costs) == np.inf else 0.7 * costs[0] + 0.3 * costs[1] + sum(modules.values())


@pytest.mark.parametrize("most_open", [0, pytest.param(1, marks=pytest.mark.slow)])
@FEW
@given(seed=seeds)
def test_exact_equals_enumeration_of_designs_and_directions(most_open, seed):
    tables = random_allocation(seed)
    optimum = min(cost_by_enumeration(tables, *design) for design in designs(tables, most_open))
    assume(optimum < np.inf)
    data = allocated(gridopt.Network.from_frames(**tables), gap=1e-7, max_switched=most_open, **COARSE).data
    assert data.objective == pytest.approx(optimum)
    assert data.status == "optimal"


@pytest.mark.slow
@FEW
@given(seed=seeds)
def test_prices_and_narrowing_lose_nothing_under_a_cap(seed):
    tables = random_allocation(seed)
    assume(cost_by_enumeration(tables, (), {}) < np.inf)
    network = gridopt.Network.from_frames(**tables)
    keys = COARSE | {"gap": 1e-7, "emission_cap": 0.98 * float(allocated(network, method="evaluate").data.emissions)}
    plain = formulate(study_of(network, DfactsOptions(**keys)), Clock(), exact_product=True).search
    optimum = plain.optimise("The MILP without tightening", {}, plain.live.integers).objective
    assume(optimum < np.inf)
    data = allocated(network, **keys).data
    assert data.objective == pytest.approx(optimum)
    assert data.status == "optimal"


@pytest.mark.parametrize(
    ("network", "keys", "said"),
    [
        (triangle, {}, 'Give the lines a "length" in km'),
        (emitting_triangle, {"modules": {"AC": 1}}, 'Set method = "evaluate"'),
        (emitting_triangle, {"method": "evaluate", "modules": {"ACC": 1}}, 'Did you mean "AC"'),
        (emitting_triangle, {"method": "evaluate", "modules": {"AC": -1}}, "modules.AC is -1"),
        (emitting_triangle, {"method": "evaluate", "modules": {"AC": 99}, "budget": 1}, "The design needs budget"),
        (emitting_triangle, {"method": "evaluate", "modules": {"AC": 1}, "switched_off": ["AC"]}, "Choose one"),
        (emitting_triangle, {"method": "evaluate", "switched_off": ["AC", "AB"]}, "splits the grid"),
        (emitting_triangle, {"method": "evolutionary", "objectives": ["price"]}, "should be 'cost', 'emissions'"),
        (emitting_triangle, {"method": "evolutionary", "emission_cap": [1, 2]}, "Give a single one"),
        (triangle, {"method": "evaluate", "modules": {"AC": 1}}, "has no length"),
        (triangle, {"budget": 0, "emission_cap": 5}, '"cheap" and "dear" lacks a heat_rate'),
        (triangle, {"budget": 0, "method": "evolutionary"}, 'leave "emissions" out of objectives'),
    ],
)
def test_missing_data_and_wrong_keys_are_refused(network, keys, said):
    with pytest.raises(gridopt.InputError, match=said):
        gridopt.dfacts_allocation(network(), **keys)


def test_cap_needs_rising_heat_rates():
    segments = pd.DataFrame({"generator": "cheap", "p_max": [50, 300], "marginal_cost": 10, "heat_rate": [12, 9]})
    network = emitting_triangle(cost_segments=segments)
    assert allocated(network, method="evaluate").data.emissions == pytest.approx(50 * 1.2 + 70 * 0.9 + 30 * 0.4)
    with pytest.raises(gridopt.InputError, match="falls with its output"):
        gridopt.dfacts_allocation(network, emission_cap=100)
