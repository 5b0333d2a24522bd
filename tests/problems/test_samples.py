"""A part of the horizon: runs with their own chronology, and their share of capital costs and limits."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given

import gridopt
from tests.grids import random_commitment, seeds, table, triangle

guard = [pytest.mark.slow, pytest.mark.guard]
BATTERY = {"kind": "battery", "buses": ["C"], "p_nom": 30, "max_hours": 1, "overnight_cost": 8760, "lifetime": 1}
LAKE = table(name=["lake"], bus="C", p_nom=30.0, max_hours=2.0, state_of_charge_initial=60.0)


@pytest.mark.parametrize(
    ("problem", "changes", "keys", "cause"),
    [
        (gridopt.dispatch, {"storage_units": LAKE}, {}, "storage"),
        (gridopt.dispatch, {"generators": {"ramp_limit_up": 0.5}}, {}, "ramp limits"),
        (gridopt.unit_commitment, {"generators": {"committable": True}}, {}, "commitment"),
        (gridopt.planning, {}, {"investments": [BATTERY]}, "storage"),
        (gridopt.dfacts_allocation, {"storage_units": LAKE}, {}, "storage"),
    ],
)
def test_step_without_run_is_refused_where_hours_are_coupled(problem, changes, keys, cause):
    with pytest.raises(gridopt.InputError, match=f"tied to the next by {cause}.*Give run"):
        problem(triangle([100.0] * 4, **changes), snapshots={"step": 2}, **keys)


@pytest.mark.parametrize("snapshots", [{"run": 2}, {"step": 2, "run": 3}])
def test_run_needs_a_step_that_holds_it(snapshots):
    with pytest.raises(gridopt.InputError, match="needs a step of at least"):
        gridopt.dispatch(triangle([100.0] * 4), snapshots=snapshots)


def test_storage_carries_nothing_from_one_run_to_the_next():
    """The first run is cheap throughout, and the second dear. The lake's initial energy is not there to be spent."""
    network = triangle([50, 50, 0, 150, 150, 0.0], storage_units=LAKE)
    data = gridopt.dispatch(network, snapshots={"step": 3, "run": 2}).data
    assert data.time.values.tolist() == [0, 1, 3, 4]
    assert data.objective == pytest.approx(100 * 10 + 2 * (120 * 10 + 30 * 50))


@pytest.mark.parametrize("method", ["benders", pytest.param("milp", marks=guard)])
def test_battery_earns_only_within_each_run(method):
    """It shifts 30 MWh from 10 to 50 in the second run. In one chronology it would do so in the third as well."""
    network = triangle([50, 50, 0, 150, 50, 0, 150, 150.0])
    data = gridopt.planning(network, investments=[BATTERY], snapshots={"step": 3, "run": 2}, method=method).data
    assert data.total_saving == pytest.approx(30 * 40 - 6)


@pytest.mark.slow
@given(seeds)
def test_sample_in_one_model_costs_the_sum_of_its_runs(seed):
    tables = random_commitment(seed, hours=8)
    tables["storage_units"] = LAKE.assign(bus="1", standing_loss=0.02, cyclic_state_of_charge=True)
    tables["links"] = table(name=["pipe"], bus0="0", bus1="2", p_nom=20.0, delay=1.0)
    network, sample = gridopt.Network.from_frames(**tables), {"step": 3, "run": 2}

    def cost(**keys):
        try:
            return float(gridopt.unit_commitment(network, gap=0, **keys).data.objective)
        except gridopt.NoSolutionError:
            return np.inf

    expected = sum(cost(snapshots={"start": start, "stop": start + 2}) for start in (0, 3, 6))
    assert cost(snapshots=sample) == pytest.approx(expected)
    assert cost(snapshots=sample, extra_constraints=lambda model: None) == pytest.approx(expected)
    assert cost(snapshots=sample, horizon=1) >= expected - 1e-4


def with_wind(load, **wind):
    units = table(name=["wind", "dear"], bus="C", p_nom=[0, 300.0], marginal_cost=[0, 50.0])
    return triangle(load, generators=units.assign(p_nom_extendable=[True, False], **wind))


def test_part_of_the_horizon_bears_its_share_of_the_capital_cost():
    """A MW of wind costs 100 + 20 for four hours, in each of which it saves 50."""
    network = with_wind([100.0] * 4, capital_cost=[100, 0.0], fom_cost=[20, 0.0])
    assert gridopt.planning(network, snapshots={"stop": 1}).data.objective == pytest.approx(100 * 30)
    assert gridopt.planning(network, snapshots={"stop": 1, "prorate": False}).data.objective == pytest.approx(100 * 50)


def test_part_of_the_horizon_gets_its_share_of_each_limit_on_a_total():
    """A quarter of the weight gets 50 of the 200 t, or of the 200 MWh."""
    coal = {"bus": "C", "carrier": ["coal", ""]}
    carriers, limit = table(name=["coal"], co2_emissions=1.0), table(name=["CO2"], sense="<=", constant=200.0)
    quota = limit.assign(type="operational_limit", carrier_attribute="coal")
    weights = pd.DataFrame({"objective": [1, 3.0], "generators": [1, 3.0]})
    for changes in (
        {"generators": coal, "carriers": carriers, "global_constraints": limit},
        {"generators": coal, "carriers": carriers, "global_constraints": quota},
        {"generators": coal | {"e_sum_max": [200, np.inf]}},
    ):
        data = gridopt.dispatch(triangle([100.0] * 2, snapshots=weights, **changes), snapshots={"stop": 1}).data
        assert data.p.values.ravel() == pytest.approx([50, 50])


@pytest.mark.slow
@pytest.mark.guard
def test_sampled_periods_each_size_their_capacity_on_their_runs():
    """Half of the four hours are studied, in each of two years."""
    network = with_wind([100.0] * 4, capital_cost=[120, 0.0])
    keys = {"snapshots": {"step": 2, "run": 1}, "periods": [2030, 2031], "investments": [BATTERY]}
    assert gridopt.planning(network, **keys).data.objective == pytest.approx(2 * 100 * 60)


def test_result_of_a_sample_opens_as_a_tree_and_keeps_the_whole_network(tmp_path):
    network = triangle([100.0, 150, 130])
    scenarios = [{"name": "low", "load_scale": 0.5}, {"name": "high"}]
    gridopt.dispatch(network, snapshots={"stop": 2}, scenarios=scenarios).to_netcdf(tmp_path / "part.nc")
    gridopt.sweep("dispatch", network, {"snapshots.stop": [1, 2]}, output=tmp_path / "sweep.nc", workers=1)
    for name in ("part.nc", "sweep.nc"):
        with xr.open_datatree(tmp_path / name) as tree:
            assert (tree.sizes["time"], tree["network"].load_p_set.size) == (2, 3)
        xr.testing.assert_equal(gridopt.read_result(tmp_path / name).network.data, network.data)


def test_initial_energy_that_a_run_does_not_use_is_named(caplog):
    gridopt.dispatch(triangle([100.0] * 4, storage_units=LAKE), snapshots={"step": 2, "run": 2})
    assert 'initial energy of "lake" is not used' in caplog.text


def test_storage_keeps_its_set_point_where_each_snapshot_stands_alone():
    """The battery covers 30 MW of the load, so the lines carry 120 MW at the most."""
    network = triangle(storage_units=LAKE.assign(p_set=30.0), lines={"length": 10.0}, generators={"p_nom": [300, 0.0]})
    assert gridopt.loadability(network, max_modules=0).data.loadability == pytest.approx(1.0)
    assert gridopt.merit_order(network).cheap.item() == pytest.approx(120)
    assert gridopt.robust_pst(network, max_devices=0).data.objective == pytest.approx(0)
