"""Capacities and periods cost what PyPSA finds, by every way in and out."""

import numpy as np
import pytest
from hypothesis import given

import gridopt
from gridopt.errors import InfeasibleError
from tests import expansion_features as features
from tests.expansion_features import drawn_features, network_with
from tests.grids import fewer_examples, seeds
from tests.oracles import assert_same_finite_cost, by_pypsa

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:Nominal constraints:DeprecationWarning")


def cost(network, **keys):
    try:
        return float(gridopt.planning(network, gap=1e-8, commitment="per_scenario", **keys).data.objective)
    except InfeasibleError:
        return np.inf


@pytest.mark.slow
@given(seeds)
def test_random_expansion_costs_what_pypsa_finds(seed):
    reference = network_with(drawn_features(seed), seed)
    assert_same_finite_cost(cost(reference), by_pypsa(reference), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "chosen",
    [
        [features.ramping_units],
        [features.negative_capacity],
        [features.rarely_available],
        [features.maintained, features.periods],
        [features.links, features.transmission_limits, features.scenarios],
    ],
    ids=lambda chosen: " ".join(feature.__name__ for feature in chosen),
)
@given(seed=seeds)
def test_each_unusual_habit_costs_what_pypsa_finds(chosen, seed):
    reference = network_with(chosen, seed)
    assert_same_finite_cost(cost(reference), by_pypsa(reference), rel=1e-6)


@pytest.mark.slow
@pytest.mark.guard
@pytest.mark.parametrize(
    "chosen",
    [
        [*features.LINEAR, *features.WITH_INTEGERS],
        [*features.LINEAR, features.modules, features.periods],
        [features.lines, features.links, features.transmission_limits, features.periods, features.scenarios],
    ],
    ids=["one period", "periods", "scenarios"],
)
def test_every_route_in_and_out_keeps_the_optimum(chosen, tmp_path):
    reference = network_with(chosen, seed=1)
    live = gridopt.read_network(reference)
    expected = by_pypsa(reference)
    assert np.isfinite(expected)
    reference.export_to_netcdf(tmp_path / "theirs.nc")
    routes = {"live": live, "their file": tmp_path / "theirs.nc"}
    if not reference.has_scenarios:
        reference.export_to_csv_folder(tmp_path / "theirs")
        routes["their folder"] = tmp_path / "theirs"
    for name in ("ours.nc", "ours"):
        gridopt.write_network(live, tmp_path / name)
        routes[name] = tmp_path / name
    found = {route: cost(network) for route, network in routes.items()}
    found["back in PyPSA"] = by_pypsa(gridopt.to_pypsa(live))
    assert found == pytest.approx(dict.fromkeys(found, expected), rel=1e-6)


@pytest.mark.slow
@pytest.mark.guard
def test_capacities_and_prices_are_pypsas():
    reference = network_with([features.lines, features.storage], seed=3)
    data = gridopt.planning(reference).data
    by_pypsa(reference)
    for ours, theirs in (
        (data.p_nom_opt, reference.generators.p_nom_opt),
        (data.s_nom_opt, reference.lines.s_nom_opt),
        (data.storage_p_nom_opt, reference.storage_units.p_nom_opt),
    ):
        assert ours.to_series()[theirs.index].to_numpy() == pytest.approx(theirs.to_numpy(), abs=1e-5)
    prices = reference.buses_t.marginal_price[data.bus.values].to_numpy()
    assert data.price.values[0] == pytest.approx(prices, abs=1e-5)


@pytest.mark.slow
@fewer_examples
@given(seeds)
def test_expansion_under_outages_costs_what_pypsa_finds(seed):
    reference = network_with([features.lines, features.storage], seed)
    found = cost(reference, contingencies=["L0", "L1"])
    options = {
        "io_api": "direct",
        "solver_options": {"output_flag": False},
        "model_kwargs": {"include_objective_constant": False},
    }
    _, condition = reference.optimize.optimize_security_constrained(branch_outages=["L0", "L1"], **options)
    assert_same_finite_cost(found, reference.objective if condition == "optimal" else np.inf, rel=1e-6)
