"""Whatever changes PyPSA's operating optimum changes gridopt's alike, by every way in and out."""

import numpy as np
import pytest
from hypothesis import example, given

import gridopt
from gridopt.errors import InfeasibleError
from tests import pypsa_features
from tests.grids import seeds, tcsc
from tests.oracles import assert_same_finite_cost, by_pypsa
from tests.pypsa_features import FEATURES, drawn_features, network_with

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
each_feature = pytest.mark.parametrize("feature", FEATURES, ids=lambda feature: feature.__name__)


def cost(network, **keys):
    try:
        return float(gridopt.unit_commitment(network, gap=1e-9, commitment="per_scenario", **keys).data.objective)
    except InfeasibleError:
        return np.inf


@pytest.mark.slow
@pytest.mark.guard
@each_feature
def test_feature_costs_what_pypsa_finds_by_every_route(feature, tmp_path):
    reference = network_with([feature], seed=1)
    live = gridopt.read_network(reference)
    expected = by_pypsa(reference)
    assert np.isfinite(expected)
    routes = {"live": live, "solved": reference}
    if feature is not pypsa_features.series_that_equal_the_default:  # which PyPSA's own files lose
        reference.export_to_netcdf(tmp_path / "theirs.nc")
        routes["their file"] = tmp_path / "theirs.nc"
        if not reference.has_scenarios:
            reference.export_to_csv_folder(tmp_path / "theirs")
            reference.export_to_excel(tmp_path / "theirs.xlsx")
            routes |= {"their folder": tmp_path / "theirs", "their workbook": tmp_path / "theirs.xlsx"}
    for name in ("ours.nc", "ours"):
        gridopt.write_network(live, tmp_path / name)
        routes[name] = tmp_path / name
    found = {route: cost(network) for route, network in routes.items()}
    if feature not in (pypsa_features.convex_cost_curve, pypsa_features.bent_curves):  # which PyPSA is warned to lack
        found["back in PyPSA"] = by_pypsa(gridopt.to_pypsa(live))
    assert found == pytest.approx(dict.fromkeys(found, expected), rel=1e-6)


@pytest.mark.slow
@given(seeds)
def test_networks_drawn_over_pypsas_attributes_cost_what_it_finds(seed):
    reference = network_with(drawn_features(seed), seed)
    assert_same_finite_cost(cost(reference), by_pypsa(reference), rel=2e-6)


@pytest.mark.slow
@given(seeds)
@example(526826)  # the solver leaves its maintenance a hair below 1
def test_devices_work_beside_every_attribute(seed):
    network = gridopt.read_network(network_with(drawn_features(seed), seed))
    devices = [tcsc(["L0", "L1"]), gridopt.PhaseShifter(lines=["L2"], max_angle=2)]
    exact, printed = (cost(network, devices=devices, method=method) for method in ("exact", "big_m"))
    assert_same_finite_cost(exact, printed, rel=2e-6)
    assert exact <= cost(network) + 1e-6 * abs(exact)
