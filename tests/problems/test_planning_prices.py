"""No candidate is free by accident, and a dynamic rating keeps the security margin."""

import pandas as pd
import pytest

import gridopt
from gridopt.study import read_study
from tests.grids import table, triangle

BY_LENGTH = {"kind": "uprating", "factor": 2, "cost_per_km": 1e4}
CORRIDOR = {"bus0": "A", "bus1": "C", "x": 10, "s_nom": 100}


def with_transformer():
    transformer = table(name=["T"], bus0="A", bus1="C", x=0.5, s_nom=10.0)
    return triangle(lines={"length": [50, 0, 50.0]}, transformers=transformer)


@pytest.mark.parametrize("kind", [BY_LENGTH, {"kind": "phase_shifter", "max_angle": 5, "cost_per_km": 1e4}])
def test_candidate_without_a_length_is_refused_if_named_and_else_left_out(kind, caplog):
    with pytest.raises(gridopt.InputError, match='Investment 1: line "T" would be free'):
        gridopt.planning(with_transformer(), investments=[kind | {"lines": ["AC", "T"]}])
    data = gridopt.planning(with_transformer(), investments=[kind]).data
    assert data.candidate.values.tolist() == [f"{kind['kind']} AB", f"{kind['kind']} AC"]
    assert 'line "BC" and "T" would be free' in caplog.text


def test_price_by_length_is_refused_where_no_line_has_one():
    with pytest.raises(gridopt.InputError, match="would be free"):
        gridopt.planning(triangle(), investments=[BY_LENGTH])


def test_corridor_without_a_price_among_priced_ones_is_refused_unless_it_says_0():
    priced = CORRIDOR | {"bus1": "B", "overnight_cost": 1e6}
    with pytest.raises(gridopt.InputError, match='corridor "A-C" has no price'):
        gridopt.planning(triangle(), investments=[{"kind": "circuit", "corridors": [priced, CORRIDOR]}])
    free = {"kind": "circuit", "corridors": [priced, CORRIDOR | {"overnight_cost": 0}]}
    assert gridopt.planning(triangle(), investments=[free]).data.built.sel(candidate="circuit A-C") == 1


@pytest.mark.parametrize(("share", "flow"), [([0.5, 0.5], 60), ([0.5, 0.6], 100)], ids=["static", "a series"])
def test_dynamic_rating_keeps_a_static_margin_and_replaces_a_series(share, flow, tmp_path):
    """The dynamic rating is 120 MW. Without a limit, AC would carry 100."""
    network = triangle([150, 150.0], series={"lines-s_max_pu": pd.DataFrame({"AC": share})})
    rating = {"kind": "dynamic_rating", "ratings": pd.DataFrame({"AC": [120, 120.0]})}
    result = gridopt.planning(network, investments=[rating], snapshots={"stop": 1})
    assert result.data.flow.sel(line="AC").item() == pytest.approx(flow)
    result.to_netcdf(tmp_path / "plan.nc")
    assert read_study(str(tmp_path / "plan.nc")).run().data.flow.sel(line="AC").item() == pytest.approx(flow)
