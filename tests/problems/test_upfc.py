import numpy as np
import pandas as pd
import pytest

import gridopt
from gridopt.powerflow import upfc
from gridopt.study import read_study
from tests.grids import table


def windy(output=(150.0,), **keys):
    """A wind park at C feeds the slack at A over a ring, and one at D over the only line to it."""
    return gridopt.Network.from_frames(
        buses=table(name=list("ABCD"), v_nom=110.0),
        lines=table(
            name=["AB", "BC", "AC", "AD"],
            bus0=list("ABAA"),
            bus1=list("BCCD"),
            r=1.0,
            x=10.0,
            s_nom=[120, 120, 70, 40.0],
        ),
        generators=table(
            name=["grid", "wind", "far"],
            bus=list("ACD"),
            p_nom=500.0,
            control=["Slack", "PQ", "PQ"],
            renewable=[False, True, True],
            p_scheduled=[0, 0, keys.pop("far", 10.0)],
        ),
        loads=table(name=["town"], bus="A", p_set=10.0),
        series={"generators-p_scheduled": pd.DataFrame({"wind": output})},
        **keys,
    )


@pytest.fixture(scope="module")
def placed():
    return gridopt.upfc_placement(windy(far=50.0), restarts=3, sweeps=150, candidates=["AC"])


@pytest.fixture(scope="module")
def enumerated():
    """The variant `system` on AC, size by size, as plain power flows."""
    network = windy()
    bare = gridopt.power_flow(network).data.isel(scenario=0, time=0)
    near, far = (bare.v_mag * np.exp(1j * np.deg2rad(bare.v_ang))).values[[0, 2]]
    objectives = {}
    for size in range(10, 22):
        setting = {
            "upfc_r": float(upfc.r_max(size, near, far, 10 / 121)),
            "upfc_gamma": 90 - np.angle(near / far, deg=True),
        }
        data = gridopt.power_flow(network, devices=[{"kind": "upfc", "lines": ["AC"], "size": size, **setting}]).data
        objectives[size] = (0.3 * size**2 - 269.1 * size + 188200) * size / 1e6 + 100 * float(
            (data.loading - 1).clip(min=0).sum()
        )
    assert min(objectives, key=objectives.get) not in (10, 21)
    return min(objectives.values())


@pytest.mark.slow
@pytest.mark.guard
@pytest.mark.parametrize(("method", "sweeps"), [("parallel_tempering", 150), ("greedy", 60), ("sequential_milp", 20)])
def test_search_finds_the_enumerated_optimum(method, sweeps, enumerated):
    data = gridopt.upfc_placement(windy(), method=method, sweeps=sweeps, find_curtailment=False).data
    assert data.objective == pytest.approx(enumerated)
    assert (data.status, bool(data.bound.isnull())) == ("feasible", True)
    assert (data.objective_history.diff("iteration") <= 0).all()


@pytest.mark.slow
@pytest.mark.guard
def test_tempering_reports_its_rates_and_a_seed_repeats_it():
    runs = [
        gridopt.upfc_placement(
            windy(), method="parallel_tempering", variant="full", sweeps=60, seed=s, find_curtailment=False
        ).data
        for s in (1, 1, 2)
    ]
    assert runs[0].upfc_r.equals(runs[1].upfc_r)
    assert not runs[0].objective_history.equals(runs[2].objective_history)
    assert (runs[0].temperature.diff("replica") > 0).all()
    assert 0 < runs[0].move_acceptance.mean() < 1


@pytest.mark.slow
@pytest.mark.guard
def test_full_variant_improves_on_a_start_and_runs_again_from_its_file(placed, tmp_path):
    network = placed.network
    better = gridopt.upfc_placement(
        network, method="sequential_milp", variant="full", start=placed, find_curtailment=False
    )
    assert better.data.objective_history[0, 0] == pytest.approx(float(placed.data.objective))
    assert better.data.objective < placed.data.objective - 1
    better.to_netcdf(tmp_path / "r.nc")
    assert read_study(str(tmp_path / "r.nc")).run().data.objective == pytest.approx(float(better.data.objective))


def test_without_costs_the_objective_is_the_congestion():
    data = gridopt.upfc_placement(windy(), count_cost=False, sweeps=30, find_curtailment=False).data
    assert (float(data.objective), bool(data.investment > 0)) == (0, True)


def test_radial_overload_is_set_apart(placed):
    assert list(placed.data.line[placed.data.unrelievable == 1]) == ["AD"]
    assert placed.data.loading_before.sel(line="AC") > 1


def test_lines_that_are_full_together_are_set_apart():
    data = gridopt.upfc_placement(windy([230.0]), sweeps=0, find_curtailment=False).data
    assert list(data.line[data.unrelievable == 1]) == ["AC"]


def test_curtailment_is_what_the_ratings_leave_and_the_saving_follows(placed):
    """AC's 70 MW are two thirds of 105, and AD takes 40. With the device, only the radial line curtails."""
    data = placed.data.isel(state=0)
    assert data.curtailed_before.values == pytest.approx([0, 45, 10], abs=0.6)
    assert data.curtailed_after.values == pytest.approx([0, 0, 10], abs=0.3)
    saving = float((data.curtailed_before - data.curtailed_after).sum()) * 8760 * 35.78
    expected = [saving, data.investment / 20 / 35.78, data.investment / saving]
    assert [data.annual_saving, data.break_even_curtailment, data.payback] == pytest.approx(
        [float(value) for value in expected]
    )


def test_summary_gives_a_payback_only_for_stated_hours():
    for keys, is_given in (({}, False), ({"hours_per_year": 1000}, True)):
        assert ("payback" in str(gridopt.upfc_placement(windy(), method="sequential_milp", **keys))) == is_given


def test_devices_are_designed_for_the_worst_state_and_retuned_for_each():
    network = windy([20.0, 150, -130, 120], snapshots=pd.DataFrame({"objective": [5.0, 1, 1, 3]}))
    data = gridopt.upfc_placement(network, method="sequential_milp", hours_per_year=1000).data
    assert list(data.time) == [1]
    assert data.annual_curtailment_before == pytest.approx(100 * 45 + 300 * 15, rel=0.02)
    assert data.annual_curtailment_after == pytest.approx(0, abs=1)
    # A load is not curtailed, but the device turns round for it.
    assert data.uncleared_before[2] > 0.2
    assert data.uncleared_after[2] < 1e-6
    assert np.sin(np.deg2rad(data.retuned_gamma.sel(line="AC").values[1:3])).prod() < 0


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("upfc_r", "device range"),
        ("upfc_gamma", "current law"),
        ("size", "investment"),
        ("congestion", "congestion"),
        ("curtailed_after", "annual curtailment"),
        ("retuned_gamma", "uncleared congestion"),
    ],
)
def test_check_catches_a_changed_design(placed, name, rule):
    changed = gridopt.Result(
        placed.data.assign({name: placed.data[name] + (90 if "gamma" in name else 1)}), placed.network
    )
    assert rule in {violation.rule for violation in changed.check().violations}


def test_bundled_case_is_as_congested_as_pandapower_finds():
    data = gridopt.upfc_placement("simbench-hv", sweeps=0, restarts=1, find_curtailment=False).data
    lines = data.loading_before[..., :145]
    assert [data.congestion_before, lines.max(), (lines > 1).sum()] == pytest.approx([6.88695, 2.0413, 18], rel=1e-5)
