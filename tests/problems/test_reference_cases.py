"""Published and independently computed optima."""

import pytest

import gridopt
from tests.grids import tcsc

LOADED = ["8", "37", "41", "54", "78", "104", "134", "159", "155", "38"]
LONG = ["109", "106", "66", "67", "154", "76", "75", "105", "85", "45", "59", "18", "86", "84", "167"]


def test_exact_closes_what_sfde_leaves_open_on_118_buses(reference_data):
    network = gridopt.read_network(reference_data / "ieee118-peak")
    device = gridopt.VariableReactance(place="highest_reactance", count=15, capacitive=0.5, inductive=0.5)
    exact, sfde = (gridopt.dispatch(network, devices=[device], method=m, gap=1e-7) for m in ("exact", "sfde"))
    assert exact.study["devices"][0]["lines"] == LONG
    assert exact.data.objective == pytest.approx(60765.668)
    assert sfde.data.bound < 60765.668 < sfde.data.objective < 60772


@pytest.mark.slow
def test_day_with_devices_lies_in_the_proven_interval(reference_data):
    result = gridopt.unit_commitment(reference_data / "ieee118-uc", devices=[tcsc(LOADED)], method="exact")
    assert 1091633 <= result.data.objective <= 1093183
    assert 1106913 <= result.data.objective_without_devices <= 1108073
    assert result.data.status == "optimal"


@pytest.mark.slow
@pytest.mark.parametrize("load_scale", [0.96, 1.02])
def test_day_with_devices_on_light_lines_is_proven(reference_data, load_scale):
    devices = [gridopt.VariableReactance(place="highest_reactance", count=10, capacitive=0.5, inductive=0.5)]
    result = gridopt.unit_commitment(
        reference_data / "ieee118-uc", devices=devices, method="exact", load_scale=load_scale
    )
    assert result.data.status == "optimal"
