"""A result as a solved PyPSA network: PyPSA's own statistics and optimisation agree with it."""

import matplotlib.pyplot as plt
import pytest
from hypothesis import assume, given

import gridopt
from gridopt.errors import InfeasibleError
from tests.grids import seeds, table, triangle
from tests.oracles import by_pypsa
from tests.pypsa_features import drawn_features, network_with

pypsa = pytest.importorskip("pypsa")
guard = [pytest.mark.slow, pytest.mark.guard]
PRICE = {"overnight_cost": 1e4}
OFFERS = [
    {"kind": "phase_shifter", "lines": ["AC"], "max_angle": 1} | PRICE,
    {"kind": "circuit", "lines": ["AB"]} | PRICE,
    {"kind": "battery", "buses": ["C"], "p_nom": 10, "max_hours": 1} | PRICE,
]


def short_of_power(**changes):
    generators = {"carrier": ["coal", "gas"], "p_nom": [300.0, 20.0]} | changes.pop("generators", {})
    return triangle([250.0, 60.0], generators=generators, **changes)


@pytest.fixture(scope="module")
def planned():
    result = gridopt.planning(short_of_power(), investments=OFFERS, shedding_price=900)
    assert result.data.built.all()
    assert result.data.energy_not_served > 1
    return result.data, result.to_pypsa()


@pytest.mark.slow
@pytest.mark.guard
def test_pypsas_statistics_give_the_costs_and_balance(planned):
    data, solved = planned
    assert solved.is_solved
    assert solved.statistics.opex().sum() == pytest.approx(float(data.operating_cost))
    assert solved.statistics.capex().sum() == pytest.approx(float(data.investment_cost), abs=1e-4)
    assert solved.statistics.energy_balance().sum() == pytest.approx(0, abs=1e-3)
    assert solved.buses_t.p["A"].to_numpy() == pytest.approx(data.p.sel(generator="cheap").values[0])
    supply = solved.statistics().Supply["Generator"]
    assert supply["load shedding"] == pytest.approx(float(data.energy_not_served))


@pytest.mark.slow
@pytest.mark.guard
def test_pypsa_finds_the_same_operating_cost_with_the_plan_built(planned):
    data, solved = planned
    assert solved.transformers_t.p0["AC"].to_numpy() == pytest.approx(data.flow.sel(line="AC").values[0])
    assert by_pypsa(solved.copy()) == pytest.approx(float(data.operating_cost))


@pytest.mark.slow
@pytest.mark.guard
def test_pypsas_plots_draw(planned):
    plt.switch_backend("agg")
    assert planned[1].statistics.supply.plot.bar()[1].patches
    plt.close("all")


@pytest.mark.parametrize(
    "keys",
    [
        pytest.param({"scenarios": [{"name": "low", "load_scale": 0.5}, {"name": "high"}]}, marks=guard),
        pytest.param({"periods": {"years": [2030, 2031], "load_growth": 0.1}}, marks=guard),
    ],
    ids=["scenarios", "periods"],
)
def test_scenarios_and_periods_keep_their_costs(keys):
    network = short_of_power(storage_units=table(name=["pump"], bus="C", p_nom=5.0))
    result = gridopt.planning(network, investments=OFFERS[:1], shedding_price=900, **keys)
    total = result.to_pypsa().statistics.opex().sum().sum()
    assert total * (0.5 if "scenarios" in keys else 1) == pytest.approx(float(result.data.operating_cost))


@pytest.mark.slow
@pytest.mark.guard
def test_sized_capacity_comes_with_its_cost_and_a_reactance_with_a_warning(caplog):
    network = short_of_power(generators={"p_nom_extendable": [False, True], "capital_cost": 7.0})
    device = gridopt.VariableReactance(lines=["AC"], capacitive=0.1, inductive=0.1)
    result = gridopt.planning(network, devices=[device])
    solved = result.to_pypsa()
    assert solved.generators.p_nom_opt["dear"] == pytest.approx(250 - 80 * 3.1 / 2)
    assert solved.statistics.capex().sum() == pytest.approx(float(result.data.capital_cost))
    assert "cannot follow reactance_change" in caplog.text


@pytest.mark.slow
@given(seeds)
def test_every_bus_balances_on_networks_drawn_over_pypsas_attributes(seed):
    try:
        result = gridopt.unit_commitment(network_with(drawn_features(seed), seed), shedding_price=900)
    except InfeasibleError:
        assume(False)
    balance = result.to_pypsa().statistics.energy_balance(groupby="bus", groupby_time=False, round=9)
    assert balance.groupby([name for name in balance.index.names if name != "component"]).sum().abs().max().max() < 1e-3
    assert result.statistics().after[:2].sum() == pytest.approx(float(result.data.objective))
