"""What must hold on any grid."""

import numpy as np
import pytest
from hypothesis import assume, given

import gridopt
from gridopt.errors import InfeasibleError
from tests.grids import random_commitment, random_grid, seeds, tcsc
from tests.oracles import assert_same_finite_cost, by_enumeration, by_pypsa, pypsa_network

LINES = ["L0", "L1", "L2", "L3"]


def solved(problem, tables, **keys):
    return problem(gridopt.Network.from_frames(**tables), gap=0, **keys).data


def cost(problem, tables, **keys):
    try:
        return float(solved(problem, tables, **keys).objective)
    except InfeasibleError:
        return np.inf


@pytest.mark.parametrize("method", ["exact", "big_m"])
@given(seed=seeds)
def test_proving_methods_equal_enumeration_of_directions(method, seed):
    tables = random_grid(seed)
    found = cost(gridopt.dispatch, tables, devices=[tcsc(LINES, 0.8, 0.3)], method=method)
    assert_same_finite_cost(found, by_enumeration(tables, LINES, 0.8, 0.3))


@pytest.mark.parametrize(
    ("problem", "grid"),
    [(gridopt.dispatch, random_grid), pytest.param(gridopt.unit_commitment, random_commitment, marks=pytest.mark.slow)],
)
@given(seed=seeds)
def test_methods_are_ordered_and_their_bounds_hold(problem, grid, seed):
    tables = grid(seed, hours=3)
    without = cost(problem, tables)
    assume(without < np.inf)
    runs = [solved(problem, tables, devices=[tcsc(LINES)], method=m) for m in ("exact", "sfde", "two_stage")]
    chain = [max(float(run.bound) for run in runs), *(float(run.objective) for run in runs), without]
    assert (np.diff(chain) >= -1e-6 * abs(without)).all(), chain
    assert runs[0].status == "optimal"
    assert runs[1].objective_without_devices == pytest.approx(without)


@pytest.mark.slow
@given(seed=seeds)
def test_devices_without_a_range_change_nothing(seed):
    tables = random_grid(seed, hours=2)
    devices = [tcsc(LINES, 0, 0), gridopt.PhaseShifter(lines=["L1"], max_angle=0)]
    with_devices = cost(gridopt.dispatch, tables, devices=devices, method="exact")
    assert_same_finite_cost(with_devices, cost(gridopt.dispatch, tables))


@pytest.mark.slow
@given(seed=seeds)
def test_reversing_lines_changes_nothing(seed):
    tables = random_grid(seed)
    turned = tables["lines"].copy()
    turned.loc[["L0", "L3"], ["bus0", "bus1"]] = turned.loc[["L0", "L3"], ["bus1", "bus0"]].to_numpy()
    devices = [tcsc(LINES, 0.7, 0.2), gridopt.PhaseShifter(lines=["L0"], max_angle=1)]
    costs = [cost(gridopt.dispatch, t, devices=devices, method="exact") for t in (tables, tables | {"lines": turned})]
    assert_same_finite_cost(*costs)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["sfde", "big_m"])
@given(seed=seeds)
def test_commitment_costs_what_pypsa_finds(method, seed):
    tables = random_commitment(seed)
    assert_same_finite_cost(cost(gridopt.unit_commitment, tables, method=method), by_pypsa(pypsa_network(tables)))


@pytest.mark.slow
@given(seed=seeds)
def test_both_formulations_agree_with_everything_at_once(seed):
    tables = random_commitment(seed, hours=3)
    tables["generators"]["marginal_cost_quadratic"] = 0.05
    tables["lines"]["v_ang_max"] = 4.0
    keys = {"devices": [tcsc(LINES[:3]), gridopt.PhaseShifter(lines=["L1"], max_angle=1)], "reserve_up": 30}
    costs = [cost(gridopt.unit_commitment, tables, method=method, **keys) for method in ("exact", "big_m")]
    assert_same_finite_cost(*costs)


@pytest.mark.slow
@given(seed=seeds)
def test_prices_and_flows_equal_pypsas(seed):
    tables = random_grid(seed, hours=2)
    reference = pypsa_network(tables)
    assume(by_pypsa(reference) < np.inf)
    data = solved(gridopt.dispatch, tables).isel(scenario=0)
    np.testing.assert_allclose(data.price, reference.buses_t.marginal_price, atol=1e-4)
    np.testing.assert_allclose(data.flow.sel(line=list(reference.lines.index)), reference.lines_t.p0, atol=1e-4)
