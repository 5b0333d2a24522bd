import warnings

import numpy as np
import pytest
from hypothesis import given

import gridopt
from gridopt.network import topology
from tests.grids import random_commitment, random_grid, seeds, table, tcsc, triangle, triangle_tables
from tests.oracles import pypsa_network

SHIFTER = gridopt.PhaseShifter(lines=["L0", "L2"], max_angle=2)


def with_spare_units(seed, hours=1):
    tables = random_grid(seed, hours, quirks=False)
    tables["generators"]["p_nom"] += 70
    return tables


def double_circuit(**changes):
    """AC twice. Without one of them this is the triangle; without BC, they share everything."""
    lines = table(
        name=["AB", "BC", "AC", "AC2"], bus0=list("ABAA"), bus1=list("BCCC"), x=10.0, s_nom=[200, 200, 80, 80.0]
    )
    return triangle(200.0, **{"lines": lines} | changes)


def test_binding_outages_and_their_prices():
    result = gridopt.dispatch(double_circuit(), contingencies="n-1")
    data = result.data
    assert data.p.values.ravel() == pytest.approx([120, 80])
    assert data.price.values.ravel() == pytest.approx([10, 30, 50])
    assert data.outage_binding.values.tolist() == [0, 0, 1, 1]
    assert data.outage_loading.values.ravel() == pytest.approx([0.75, 0.75, 1, 1])
    assert "2 outages bind" in str(result)


@pytest.mark.parametrize(("rating", "cheap"), [(1.25, 150), ({"AC": 90, "AC2": 100}, 135)])
def test_emergency_ratings(rating, cheap):
    assert gridopt.dispatch(double_circuit(), contingencies="n-1", emergency_rating=rating).data.p[
        0, 0, 0
    ] == pytest.approx(cheap)


def test_corrective_reactance_is_set_for_each_outage():
    """With half the reactance on AB, the way round takes 40 % and a single AC 60 %."""
    result = gridopt.dispatch(
        double_circuit(), devices=[tcsc(["AB"])], contingencies=["AC", "AC2"], corrective=True, method="exact"
    )
    assert result.data.p[0, 0, 0] == pytest.approx(80 / 0.6)
    assert result.data.outage_reactance_change.values.ravel() == pytest.approx([-0.5, -0.5])
    idle = gridopt.Result(
        result.data.assign(outage_reactance_change=0 * result.data.outage_reactance_change), result.network
    )
    assert "rating after an outage" in {violation.rule for violation in idle.check().violations}


@pytest.mark.slow
@given(seeds)
def test_without_devices_it_is_pypsas_security_constrained_dispatch(seed):
    tables = with_spare_units(seed, hours=2)
    data = gridopt.dispatch(gridopt.Network.from_frames(**tables), contingencies="n-1").data
    reference = pypsa_network(tables)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reference.optimize.optimize_security_constrained(
            branch_outages=list(data.outage.values), solver_options={"output_flag": False}
        )
    assert data.objective == pytest.approx(reference.objective)


@pytest.mark.slow
@given(seeds)
def test_corrective_costs_no_more_than_preventive_and_no_less_than_each_outage_alone(seed):
    network = gridopt.Network.from_frames(**with_spare_units(seed))
    keys = {"contingencies": "n-1", "gap": 0, "method": "exact"}
    held, moved = (
        gridopt.dispatch(network, devices=[SHIFTER], corrective=choice, **keys).data for choice in (False, True)
    )
    both = gridopt.dispatch(network, devices=[SHIFTER, tcsc(["L1", "L2"])], corrective=True, **keys).data
    alone = gridopt.dispatch(
        gridopt.Network(network.data.drop_sel(line="L3")), devices=[SHIFTER, tcsc(["L1", "L2"])], method="exact", gap=0
    ).data
    chain = [
        float(each)
        for each in (alone.objective, both.objective, moved.objective, held.objective, held.objective_without_devices)
    ]
    assert (np.diff(chain) >= -1e-4).all(), chain
    assert both.status == "optimal"


@pytest.mark.slow
@given(seeds)
def test_big_m_and_commitment_take_outages_too(seed):
    tables = with_spare_units(seed, hours=2)
    tables["generators"] = tables["generators"].assign(committable=True, stand_by_cost=200.0)
    keys = {"devices": [SHIFTER, tcsc(["L1"])], "contingencies": "n-1", "corrective": True, "gap": 0}
    exact, direct = (
        gridopt.unit_commitment(gridopt.Network.from_frames(**tables), method=m, **keys).data
        for m in ("exact", "big_m")
    )
    assert exact.objective == pytest.approx(float(direct.objective))


@pytest.mark.slow
@pytest.mark.guard
def test_outage_that_gets_its_rows_late_does_not_cost_the_proven_optimum():
    network = gridopt.Network.from_frames(**random_commitment(2, 3))
    keys = {"devices": [tcsc(["L0", "L1", "L2"])], "gap": 1e-5, "contingencies": "n-1", "corrective": True}
    exact, direct = (gridopt.unit_commitment(network, method=method, **keys) for method in ("exact", "big_m"))
    assert exact.data.status == "optimal"
    assert exact.data.objective == pytest.approx(float(direct.data.objective), rel=2e-5)


def test_bridges_are_left_out_of_n_1_and_refused_in_a_list(caplog):
    network = gridopt.Network(double_circuit().data.drop_sel(line="BC"))
    assert topology.bridges(network.data, ["AB", "AC"]) == ["AB"]
    assert gridopt.dispatch(network, contingencies="n-1").data.outage_studied.values.tolist() == [0, 1, 1]
    assert 'line "AB" would split the grid' in caplog.text
    with pytest.raises(gridopt.InputError, match=r'loss of line "AB" splits the grid\. Set redispatch'):
        gridopt.dispatch(network, contingencies=["AB"])


def test_infeasibility_names_the_outage():
    with pytest.raises(gridopt.NoSolutionError, match=r'(?s)70.0 MW short.*after the outage of "AC'):
        gridopt.dispatch(double_circuit(generators={"p_nom": [300, 10]}), contingencies="n-1")


@pytest.mark.slow
@pytest.mark.guard
def test_full_spur_that_no_outage_touches_makes_none_bind():
    tables = triangle_tables(50.0)
    tables["buses"] = table(name=list("ABCD"), v_nom=100.0)
    tables["lines"] = table(
        name=["AB", "BC", "AC", "DA"], bus0=list("ABAD"), bus1=list("BCCA"), x=10.0, s_nom=[200, 200, 80, 20.0]
    )
    tables["generators"] = table(name=["cheap", "free"], bus=["A", "D"], p_nom=100.0, marginal_cost=[10.0, 0])
    result = gridopt.dispatch(gridopt.Network.from_frames(**tables), contingencies="n-1")
    data = result.data
    assert (data.flow.sel(line="DA").item(), data.outage_binding.sum()) == (pytest.approx(20), 0)
    for name in ("outage_binding", "outage_worst_line", "outage_studied"):
        assert not gridopt.Result(data.assign({name: 0 * data[name] + 3}), result.network).check()
        assert not gridopt.Result(data.drop_vars(name), result.network).check()


@pytest.mark.parametrize(
    ("rating", "start"), [(0, "emergency_rating is 0,"), ({"AC": -1}, "emergency_rating.AC is -1,")]
)
def test_bad_emergency_rating_is_one_plain_fault(rating, start):
    with pytest.raises(gridopt.InputError) as error:
        gridopt.dispatch(triangle(), contingencies="n-1", emergency_rating=rating)
    assert str(error.value).startswith(start)
