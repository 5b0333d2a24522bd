"""Rolling horizons: the state that windows hand on, totals, users' constraints, and the bound."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given

import gridopt
from gridopt.operations.linked import coarse
from tests.grids import random_commitment, random_system, seeds, short_blocks, table, triangle
from tests.problems.test_scenarios import SCENARIOS, UNITS


@pytest.fixture(autouse=True, scope="module")
def _short_blocks():
    """So that the bound of a few snapshots takes several blocks, as that of a year does."""
    with pytest.MonkeyPatch.context() as patch:
        short_blocks(patch, 30)
        yield


@pytest.mark.slow
@given(seeds)
def test_rolling_commitment_holds_across_its_seams_and_encloses_the_optimum(seed):
    tables = random_commitment(seed, hours=7)
    tables["storage_units"] = table(
        name=["a", "b"],
        bus="1",
        p_nom=10.0,
        max_hours=4.0,
        standing_loss=0.03,
        cyclic_state_of_charge=[True, False],
        state_of_charge_initial=5.0,
    )
    network, keys = gridopt.Network.from_frames(**tables), {"scenarios": SCENARIOS, "gap": 0}
    try:
        rolled = gridopt.unit_commitment(network, horizon=2, overlap=2, **keys).data
    except gridopt.NoSolutionError:
        with pytest.raises(gridopt.NoSolutionError):
            gridopt.unit_commitment(network, **keys)
        return
    assert rolled.bound - 1e-4 <= gridopt.unit_commitment(network, **keys).data.objective <= rolled.objective + 1e-4


@pytest.mark.slow
@pytest.mark.guard
def test_rolling_carries_up_times_and_energy():
    units = UNITS.assign(min_up_time=[0, 3], p_min_pu=0.1, up_time_before=[1, 0])
    lake = table(name=["lake"], bus="C", p_nom=5.0, max_hours=2.0, state_of_charge_initial=10.0, standing_loss=0.1)
    network = triangle([100, 200, 100, 100, 100], generators=units, storage_units=lake)
    result = gridopt.unit_commitment(network, horizon=2, overlap=1)
    assert result.data.committed.sel(generator="peak").values.ravel().tolist() == [0, 1, 1, 1, 0]
    assert result.data.status == "feasible"
    assert "is not proven, as no window sees the whole horizon" in str(result)


def test_windows_that_lead_to_a_dead_end_still_give_the_solution():
    """`cheap` rises by 15 MW an hour, so the battery must take its surplus on the way to 40 MW."""
    battery = table(name=["battery"], bus="C", p_nom=30.0, max_hours=2.0, p_max_pu=0.0)
    network = triangle([10, 10, 40], generators={"ramp_limit_up": 0.05, "p_nom": [300, 0]}, storage_units=battery)
    assert gridopt.dispatch(network, horizon=2).data.p.sel(generator="cheap").values.ravel() == pytest.approx(
        [10, 25, 40]
    )


@pytest.mark.parametrize("load", [[10, 10, 100], [10, 10, 400]], ids=["by its ramps", "in one hour"])
def test_rolling_study_without_a_solution_says_what_is_short(load):
    network = triangle(load, generators={"ramp_limit_up": 0.05, "p_nom": [300, 0]})
    with pytest.raises(gridopt.NoSolutionError, match=r"The study is infeasible.\n.*MW"):
        gridopt.dispatch(network, horizon=2)


@pytest.mark.parametrize("plan_size", [1000, 20])
def test_cyclic_storage_starts_with_the_energy_that_the_first_hours_need(plan_size, monkeypatch):
    """The lake covers 30 MW in each of the first two hours, and is refilled by `cheap`: all 660 MWh cost 10."""
    monkeypatch.setattr(coarse, "COUPLED_SIZE", plan_size)
    lake = table(name=["lake"], bus="C", p_nom=30.0, max_hours=4.0, cyclic_state_of_charge=True)
    network = triangle([150, 150, 60, 60, 60, 60, 60, 60], storage_units=lake)
    assert gridopt.dispatch(network, horizon=2).data.objective == pytest.approx(6600)


def test_rolling_says_when_the_grid_needs_its_devices():
    network = triangle([150, 150.0], generators={"ramp_limit_up": 0.5, "p_nom": [300, 20]})
    result = gridopt.dispatch(network, devices=[gridopt.PhaseShifter(lines=["AC"], max_angle=5)], horizon=1)
    assert result.data.without_devices == "infeasible"


def coal_and_gas(**limit):
    """Coal costs 10 and emits 1 t/MWh. Gas emits nothing, and costs 20 for two hours and then 90."""
    return triangle(
        [100.0] * 4,
        generators={"bus": "C", "carrier": ["coal", ""], **limit},
        carriers=table(name=["coal"], co2_emissions=1.0),
        series={"generators-marginal_cost": pd.DataFrame({"dear": [20.0, 20, 90, 90]})},
        **({} if limit else {"global_constraints": table(name=["CO2"], sense="<=", constant=200.0)}),
    )


@pytest.mark.parametrize(
    "limit", [{}, pytest.param({"e_sum_max": [200, np.inf]}, marks=[pytest.mark.slow, pytest.mark.guard])]
)
def test_windows_save_a_limited_total_for_the_hours_that_need_it(limit):
    """All 200 MWh of coal belong in the last two hours: 200·20 + 200·10."""
    data = gridopt.dispatch(coal_and_gas(**limit), horizon=2).data
    assert data.p.sel(generator="cheap").values.ravel() == pytest.approx([0, 0, 100, 100], abs=1e-4)
    assert data.objective == pytest.approx(6000)
    assert 6000 * 0.999 <= data.bound <= 6000 + 1e-6


def test_the_summary_sets_a_total_beside_its_limit_in_the_tightest_scenario():
    """Coal covers all 400 MWh, or the half of them, at 1 t each."""
    scenarios = [{"name": "low", "load_scale": 0.5}, {"name": "high"}]
    result = gridopt.dispatch(with_co2_limit([100.0] * 4, 450.0), scenarios=scenarios)
    assert '400.0 t, of at most 450.0, in scenario "high"' in str(result)


@pytest.mark.slow
@given(seeds)
def test_a_rolling_dispatch_keeps_its_co2_limit_and_encloses_the_optimum(seed):
    network = gridopt.Network.from_frames(**random_system(seed, hours=6))
    try:
        rolled = gridopt.dispatch(network, horizon=2, overlap=1, scenarios=SCENARIOS)
    except gridopt.NoSolutionError:
        with pytest.raises(gridopt.NoSolutionError):
            gridopt.dispatch(network, scenarios=SCENARIOS)
        return
    best = gridopt.dispatch(network, scenarios=SCENARIOS).data.objective
    assert rolled.check()
    assert rolled.data.bound - 1e-4 <= best <= rolled.data.objective + 1e-4


@pytest.mark.slow
@pytest.mark.guard
def test_the_bound_does_not_charge_a_start_at_each_block():
    """The peaker is off throughout, or on throughout after one start. Either way the relaxation loses nothing."""
    for load in (120.0, 220.0):
        units = UNITS.assign(min_up_time=3, min_down_time=3, up_time_before=[1, 0], shut_down_cost=500.0)
        network = triangle([load] * 12, generators=units)
        data = gridopt.unit_commitment(network, horizon=3).data
        assert data.bound == pytest.approx(gridopt.unit_commitment(network, gap=0).data.objective)
        assert data.status == "optimal"


@pytest.mark.slow
@given(seeds)
def test_extra_constraints_hold_over_the_whole_of_a_rolling_horizon(seed):
    def limit_energy_and_starts(model):
        model.linopy.add_constraints(model["p"].sel(generator=["G1", "G2"]).sum() <= 300, name="energy")
        model.linopy.add_constraints(model["p"].sel(generator="G0").isel(time=5) <= 30, name="sixth_hour")
        model.add_cost(3.0 * model["p"].sel(generator="G2"))

    network = gridopt.Network.from_frames(**random_commitment(seed, hours=9))
    keys = {"extra_constraints": limit_energy_and_starts, "gap": 0}
    try:
        best = gridopt.unit_commitment(network, **keys).data.objective
    except gridopt.NoSolutionError:
        assume(False)
    data = gridopt.unit_commitment(network, horizon=2, overlap=1, **keys).data
    assert data.p.sel(generator=["G1", "G2"]).sum() <= 300.001
    assert data.p.sel(generator="G0").isel(time=5) <= 30.001
    assert data.bound - 1e-4 <= best <= data.objective + 1e-4


@pytest.mark.slow
@pytest.mark.guard
def test_a_maintenance_is_placed_although_no_window_sees_the_horizon(caplog):
    """The base unit is spared best in the two hours of low load, which the peaker covers."""
    units = UNITS.assign(maintainable=[True, False], maintenance_duration=2.0)
    network = triangle([200.0, 200, 200, 200, 80, 80, 200, 200], generators=units)
    caplog.set_level("INFO", "gridopt")
    data = gridopt.unit_commitment(network, horizon=2, overlap=1).data
    assert data.maintenance.sel(generator="base").values.ravel().tolist() == [0, 0, 0, 0, 1, 1, 0, 0]
    assert "window 4 of 4" in caplog.text


def with_co2_limit(load, constant, **changes):
    limit = table(name=["CO2"], sense="<=", constant=constant)
    units = {"bus": "C", "carrier": ["coal", ""]} | changes.pop("generators", {})
    carriers = table(name=["coal"], co2_emissions=1.0)
    return triangle(load, generators=units, carriers=carriers, global_constraints=limit, **changes)


@pytest.mark.slow
@pytest.mark.guard
def test_a_cyclic_store_of_fuel_adds_nothing_to_the_total_in_any_window():
    """300 MWh of coal at 10, and 100 MWh of gas at 50."""
    store = table(name=["heap"], bus="C", e_nom=50.0, e_initial=50.0, e_cyclic=True, carrier="coal")
    data = gridopt.dispatch(with_co2_limit([100.0] * 4, 300.0, stores=store), horizon=2).data
    assert data.objective == pytest.approx(8000)


@pytest.mark.slow
@pytest.mark.guard
def test_a_window_stores_the_energy_that_later_ones_need_to_keep_the_limit(monkeypatch):
    """Gas alone cannot cover the last two hours, and 90 MWh of coal are 10 too few. The cost is 90·10 + 310·50."""
    short_blocks(monkeypatch, 1000)
    battery = table(name=["battery"], bus="C", p_nom=50.0, max_hours=2.0)
    network = with_co2_limit([50, 50, 150, 150.0], 90.0, storage_units=battery, generators={"p_nom": [300, 100]})
    assert gridopt.dispatch(network, horizon=2).data.objective == pytest.approx(16400)


@pytest.mark.slow
@pytest.mark.guard
def test_a_total_that_nothing_can_keep_is_called_infeasible_before_any_window():
    with pytest.raises(gridopt.NoSolutionError, match=r"infeasible.\n- No operation keeps to the network's CO2 limit"):
        gridopt.dispatch(with_co2_limit([100.0] * 4, 150.0, generators={"p_nom": [300, 50]}), horizon=2)


@pytest.mark.slow
@pytest.mark.guard
@pytest.mark.parametrize(
    "keys",
    [
        {"extra_constraints": lambda model: None, "shedding_price": 1000},
        {"method": "big_m", "commitment": "per_scenario", "scenarios": SCENARIOS, "shedding_price": 1000},
    ],
    ids=["extra_constraints", "per_scenario"],
)
def test_a_unit_may_start_although_its_up_time_reaches_far_beyond_the_window(keys):
    network = triangle([100, 200, 150, 100.0], generators=UNITS.assign(min_up_time=[0, 3], up_time_before=[1, 0]))
    expected = gridopt.unit_commitment(network, **keys).data.objective
    assert gridopt.unit_commitment(network, horizon=1, **keys).data.objective == pytest.approx(expected)


def test_store_that_is_fuller_than_at_first_passes_the_check():
    store = table(name=["heat"], bus="C", e_nom=300.0, e_min_pu=0.2, e_cyclic=True, standing_loss=0.02)
    network = triangle([60, 170, 50, 180, 40, 160, 70, 175.0], stores=store)
    rolled = gridopt.dispatch(network, horizon=2).data
    assert rolled.objective == pytest.approx(float(gridopt.dispatch(network).data.objective), rel=1e-4)
