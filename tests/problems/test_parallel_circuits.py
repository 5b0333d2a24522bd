"""Under "n-1", a line of several circuits loses one of them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import gridopt
from tests.grids import random_grid, seeds, table, tcsc, triangle


def radial(circuits):
    line = table(name=["AC"], bus0="A", bus1="C", x=10.0, s_nom=120.0, num_parallel=circuits)
    return triangle(lines=line, buses=table(name=["A", "C"], v_nom=100.0))


@pytest.mark.parametrize(("circuits", "import_limit"), [(2, 60), (3, 80), (1.5, 40)])
def test_circuits_that_are_left_carry_their_share_of_the_rating(circuits, import_limit):
    data = gridopt.dispatch(radial(circuits), contingencies="n-1").data
    assert (data.flow.item(), data.outage.values.tolist()) == (pytest.approx(import_limit), ["AC"])


def test_line_that_is_named_is_lost_whole():
    network = triangle(lines={"num_parallel": [2, 1, 1], "s_nom": [200, 200, 80.0]})
    assert gridopt.dispatch(network, contingencies=["AB"]).data.p[0, 0, 0] == pytest.approx(80)
    both = gridopt.dispatch(network, contingencies=["n-1", "AB"]).data
    assert both.outage.values.tolist() == ["AB", "AB (one circuit)", "BC", "AC"]


def test_number_of_circuits_survives_a_file(tmp_path):
    for name in ("grid", "grid.nc"):
        gridopt.write_network(radial(2), tmp_path / name)
        assert gridopt.dispatch(tmp_path / name, contingencies="n-1").data.flow.item() == pytest.approx(60)


def test_check_rejects_a_flow_that_the_other_circuit_cannot_carry():
    result = gridopt.dispatch(radial(3), contingencies="n-1")
    result.network = radial(2)
    assert "rating after an outage" in {violation.rule for violation in result.check().violations}


@pytest.mark.parametrize(
    "keys",
    [
        {},
        pytest.param({"redispatch": 0.1}, marks=pytest.mark.slow),
        pytest.param({"shifter": True}, marks=pytest.mark.slow),
    ],
    ids=str,
)
@given(seed=seeds)
def test_row_of_circuits_costs_what_its_circuits_cost_one_by_one(keys, seed):
    tables, keys = random_grid(seed, hours=2, quirks=False), dict(keys)
    lines = tables["lines"]
    circuits = np.append([1], np.random.default_rng(seed).integers(1, 4, len(lines) - 1))
    apart = lines.assign(x=lines.x * circuits, s_nom=lines.s_nom / circuits).loc[lines.index.repeat(circuits)]
    apart.index = pd.Index(["L0", *(f"circuit {number}" for number in range(1, len(apart)))], name="name")
    devices = [gridopt.PhaseShifter(lines=["L0"], max_angle=3)] if keys.pop("shifter", False) else []
    keys |= {"contingencies": "n-1", "emergency_rating": 1.1, "shedding_price": 500, "devices": devices}
    together, one_by_one = (
        gridopt.dispatch(gridopt.Network.from_frames(**tables | {"lines": own}), **keys).data.objective
        for own in (lines.assign(num_parallel=circuits), apart)
    )
    assert together == pytest.approx(one_by_one)


@pytest.mark.slow
@pytest.mark.parametrize("corrective", [False, True])
@given(seed=seeds)
def test_devices_on_a_line_of_several_circuits_pass_the_check(corrective, seed):
    tables = random_grid(seed, quirks=False)
    network = gridopt.Network.from_frames(**tables | {"lines": tables["lines"].assign(num_parallel=2.0)})
    devices = [tcsc(["L0"]), gridopt.PhaseShifter(lines=["L1"], max_angle=3), gridopt.LineSwitch(lines=["L2"])]
    keys = {"contingencies": "n-1", "corrective": corrective, "shedding_price": 500}
    result = gridopt.dispatch(network, devices=devices, **keys)
    assert result.check().ok
    assert result.data.objective <= gridopt.dispatch(network, **keys).data.objective + 1e-4


@pytest.mark.slow
@given(seeds)
def test_both_methods_find_the_same_plan_on_lines_of_several_circuits(seed):
    tables = random_grid(seed, hours=2, quirks=False)
    network = gridopt.Network.from_frames(**tables | {"lines": tables["lines"].assign(num_parallel=2.0)})
    price = {"overnight_cost": 2e5, "lifetime": 1, "lines": ["L0", "L1"]}
    investments = [{"kind": "uprating", "factor": 1.5}, {"kind": "circuit"}, {"kind": "phase_shifter", "max_angle": 3}]
    keys = {"investments": [each | price for each in investments], "contingencies": "n-1", "shedding_price": 500}
    benders, milp = (gridopt.planning(network, gap=1e-6, method=each, **keys).data for each in ("benders", "milp"))
    assert benders.objective == pytest.approx(milp.objective)


def test_emergency_rating_in_per_cent_is_refused():
    with pytest.raises(gridopt.InputError, match=r"emergency_rating is 125.*For 125 %, give 1\.25"):
        gridopt.dispatch(triangle(), contingencies="n-1", emergency_rating=125)


@pytest.mark.parametrize("method", ["benders", "milp"])
def test_copy_of_a_double_line_loses_one_circuit_too(method):
    """Of four circuits of 100 MW, three are left."""
    network = gridopt.Network.from_frames(
        buses=table(name=["A", "B"], v_nom=220.0),
        lines=table(name=["AB"], bus0="A", bus1="B", x=10.0, s_nom=200.0, num_parallel=2),
        generators=table(name=["cheap", "dear"], bus=["A", "B"], p_nom=1000.0, marginal_cost=[10, 50.0]),
        loads=table(name=["town"], bus="B", p_set=500.0),
    )
    data = gridopt.planning(network, investments=[{"kind": "circuit"}], contingencies="n-1", method=method).data
    assert data.objective == pytest.approx(300 * 10 + 200 * 50)


def test_factor_in_a_table_of_emergency_ratings_is_refused():
    with pytest.raises(gridopt.InputError, match=r'"AC" has 1\.2.*in MW.*96'):
        gridopt.dispatch(triangle(), contingencies="n-1", emergency_rating={"AC": 1.2})
