"""A long horizon in blocks encloses the optimum of one model, and goes on until it meets its gap."""

import logging

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import gridopt
from gridopt.errors import InfeasibleError, NoSolutionError
from gridopt.io.checkpoints import keeping_parts, parts_beside
from gridopt.operations.linked import blocks
from gridopt.operations.linked.refinement import operated_in_blocks
from tests.grids import fewer_examples, random_grid, random_system, seeds, short_blocks, table, triangle

DAY = [60, 60, 200, 200]
# Each day it moves 40 MWh from `cheap` at 10 to the peak, where `dear` costs 50.
BATTERY = table(name=["battery"], bus="C", p_nom=20.0, max_hours=2.0, cyclic_state_of_charge=True)
COST_OF_A_DAY = (60 + 60 + 40 + 120 + 120) * 10 + (160 - 40) * 50


def in_blocks(network, hours, may_merge=True, **keys):
    size = network.data.sizes["generator"] + network.data.sizes["line"]
    with pytest.MonkeyPatch.context() as patch:
        short_blocks(patch, hours * size, window=min(hours, 4))
        if not may_merge:
            patch.setattr("gridopt.operations.horizon.MAX_SIZE", hours * size)
        return gridopt.dispatch(network, workers=1, **keys)


def ramping_system(seed, hours):
    tables, rng = random_grid(seed, hours), np.random.default_rng([seed, 29])
    count = len(tables["generators"])
    ramps = {name: np.where(rng.random(count) < 0.6, rng.uniform(0.02, 0.3, count), np.nan) for name in ("up", "down")}
    tables["generators"] = tables["generators"].assign(ramp_limit_up=ramps["up"], ramp_limit_down=ramps["down"])
    tables["storage_units"] = BATTERY.assign(bus="1", standing_loss=0.02, efficiency_store=0.9)[: rng.integers(2)]
    return tables


@pytest.mark.slow
@pytest.mark.parametrize("make", [random_system, ramping_system])
@fewer_examples
@given(seeds)
def test_blocks_enclose_the_optimum_and_then_meet_their_gap(make, seed):
    network, keys = gridopt.Network.from_frames(**make(seed, 9)), {"shedding_price": 500, "gap": 1e-4}
    try:
        optimum = float(gridopt.dispatch(network, **keys).data.objective)
    except InfeasibleError:
        with pytest.raises(InfeasibleError):
            in_blocks(network, 3, **keys)
        return
    slack = 1e-6 * abs(optimum)
    rough = in_blocks(network, 3, may_merge=False, **keys).data
    assert not rough.bound > optimum + slack
    assert optimum - slack <= rough.objective
    refined = in_blocks(network, 3, **keys).data
    assert refined.status == "optimal"
    assert refined.bound - slack <= optimum <= refined.objective + slack


def test_daily_cycle_is_proven_without_one_model_of_the_horizon(caplog):
    with caplog.at_level(logging.INFO, "gridopt"):
        data = in_blocks(triangle(DAY * 6, storage_units=BATTERY), 6, may_merge=False).data
    assert "4 blocks" in caplog.text
    assert "as one model" not in caplog.text
    assert (data.status, float(data.objective)) == ("optimal", pytest.approx(6 * COST_OF_A_DAY))


def test_devices_are_valued_against_blocks_without_them():
    network, keys = (
        triangle(DAY * 6, storage_units=BATTERY),
        {"devices": [gridopt.PhaseShifter(lines=["AC"], max_angle=1)]},
    )
    whole, cut = gridopt.dispatch(network, **keys), in_blocks(network, 6, **keys)
    assert cut.data.objective_without_devices == pytest.approx(6 * COST_OF_A_DAY)
    assert cut.data.saving == pytest.approx(float(whole.data.saving), rel=1e-2)
    assert cut.statistics().before["production cost"] == pytest.approx(6 * COST_OF_A_DAY)


def test_limit_on_a_total_goes_to_the_blocks_that_gain_most_from_it():
    """`cheap` has 300 MWh. They save 90 each in the last six hours, and 40 in the others."""
    series = {"generators-marginal_cost": pd.DataFrame({"dear": [50.0] * 18 + [100.0] * 6})}
    network = triangle([100] * 24, generators={"e_sum_max": [300, np.inf]}, series=series)
    data = in_blocks(network, 6, may_merge=False).data
    assert (data.status, float(data.objective)) == ("optimal", pytest.approx(1800 * 50 + 600 * 100 - 300 * 90))


@pytest.mark.parametrize("keys", [{}, {"contingencies": "n-1", "emergency_rating": 1.1}])
def test_prices_in_every_block_have_the_one_price_of_a_total(keys):
    """`cheap` saves 40 at the margin, so it bids 50. In the last block it gives all that it can, and saves 90."""
    series = {"generators-marginal_cost": pd.DataFrame({"dear": [50.0] * 18 + [100.0] * 6})}
    network = triangle([200] * 24, generators={"e_sum_max": [1000, np.inf]}, series=series)
    cut, whole = in_blocks(network, 6, may_merge=False, **keys).data, gridopt.dispatch(network, **keys).data
    assert cut.price.sel(bus="A").values == pytest.approx(50)
    assert cut.price.sel(bus="C").values[0] == pytest.approx([50] * 18 + [100] * 6)
    if keys:
        assert cut.outage_cost.sum() == pytest.approx(float(whole.outage_cost.sum()))


def test_store_does_not_leave_the_flow_of_an_unrated_line_without_a_bound():
    network = triangle(DAY * 6, lines={"s_nom": [np.inf, 80, np.inf]}, stores=table(name=["tank"], bus="C", e_nom=40.0))
    keys = {"devices": [gridopt.VariableReactance(lines=["AB"], capacitive=0.1, inductive=0.1)], "gap": 0.1}
    whole, cut = gridopt.dispatch(network, **keys).data, in_blocks(network, 6, **keys).data
    assert cut.bound <= whole.objective == pytest.approx(float(cut.objective), rel=0.1)


@pytest.mark.parametrize("keys", [{}, {"contingencies": "n-1", "emergency_rating": 1.6, "corrective": True}])
def test_devices_stay_idle_if_the_blocks_without_them_came_out_cheaper(keys, monkeypatch):
    def with_bad_luck(spec, *others, **named):
        operation = operated_in_blocks(spec, *others, **named)
        return operation.assign(objective=operation.objective + 1e6 * len(spec.devices))

    monkeypatch.setattr("gridopt.operations.decomposition.operated_in_blocks", with_bad_luck)
    devices = [gridopt.PhaseShifter(lines=["AC"], max_angle=1)]
    result = in_blocks(triangle(DAY * 4, storage_units=BATTERY), 4, devices=devices, **keys)
    assert result.data.bound < result.data.objective
    assert result.data.saving == 0
    assert not result.data.phase_shift.any()
    assert "the true saving lies between 0.00 and" in str(result)


def test_limit_on_a_total_that_no_operation_keeps_is_named():
    with pytest.raises(InfeasibleError, match="e_sum_max"):
        in_blocks(triangle([100] * 24, generators={"e_sum_max": 1000.0}), 6, may_merge=False)


def test_seasonal_storage_keeps_its_energy_for_the_last_block():
    lake = table(name=["lake"], bus="C", p_nom=20.0, p_min_pu=0.0, max_hours=6.0, state_of_charge_initial=120.0)
    data = in_blocks(triangle([100] * 18 + [200] * 6, storage_units=lake), 6, may_merge=False).data
    assert (data.status, float(data.objective)) == ("optimal", pytest.approx((1800 + 720) * 10 + 360 * 50))


def test_seasonal_storage_is_planned_towards_its_last_level(caplog):
    lake = table(name=["lake"], bus="C", p_nom=10.0, p_min_pu=0.0, max_hours=100.0, state_of_charge_initial=500.0)
    series = {"storage_units-state_of_charge_set": pd.DataFrame({"lake": [np.nan] * 23 + [480.0]})}
    with pytest.MonkeyPatch.context() as patch, caplog.at_level(logging.INFO, "gridopt"):
        patch.setattr("gridopt.operations.linked.coarse.COUPLED_SIZE", 40)
        data = in_blocks(triangle([200] * 24, storage_units=lake, series=series), 6, may_merge=False).data
    assert "no incumbent" not in caplog.text
    assert (data.status, float(data.objective)) == ("optimal", pytest.approx(24 * (120 * 10 + 80 * 50) - 20 * 50))


def test_search_that_cannot_meet_its_gap_says_that_it_stalled():
    """No window of up to six hours around the first seam sees the peak for which the battery must charge slowly."""
    battery = BATTERY.assign(p_min_pu=-0.1, max_hours=1.5, cyclic_state_of_charge=False)
    result = in_blocks(triangle([60] * 22 + [200] * 2, storage_units=battery), 6, may_merge=False, gap=1e-6)
    assert result.data.bound <= (22 * 60 + 30 + 240) * 10 + 130 * 50 + 1e-6 <= result.data.objective
    assert (result.data.status, result.data.stopped_by) == ("feasible", "stall")
    assert "stalled before the gap of 0.0001% was proven" in str(result)


def test_merged_block_counts_though_time_runs_out_in_the_next(monkeypatch):
    merged = []

    def solve_block(task, *others):
        if task.block.times.size > 6 and merged:
            raise NoSolutionError("Time has run out.")
        merged.extend([task.block] * (task.block.times.size > 6))
        return blocks.solve_block(task, *others)

    monkeypatch.setattr("gridopt.operations.linked.refinement.solve_block", solve_block)
    battery = BATTERY.assign(p_min_pu=-0.1, max_hours=1.5, cyclic_state_of_charge=False)
    data = in_blocks(triangle(([60] * 10 + [200] * 2) * 4, storage_units=battery), 6, gap=1e-6).data
    first, last = data.objective_history.values
    assert data.bound < data.objective == last < first


def test_run_that_is_started_again_takes_its_blocks_from_disk(tmp_path, monkeypatch):
    network = triangle(DAY * 6, storage_units=BATTERY)
    with parts_beside(tmp_path / "out.nc", "study") as parts, keeping_parts(parts):
        first = in_blocks(network, 6).data
        monkeypatch.setattr(blocks, "build", lambda *_: pytest.fail("A block was solved again."))
        again = in_blocks(network, 6).data
    assert again.p.equals(first.p)


def test_long_commitment_rolls_by_itself(monkeypatch, caplog):
    short_blocks(monkeypatch, 30)
    network = triangle(DAY * 10, generators={"committable": True, "start_up_cost": 1.0})
    with caplog.at_level(logging.INFO, "gridopt"):
        data = gridopt.unit_commitment(network).data
    assert "Rolling: window 2 of 2" in caplog.text
    assert data.bound <= data.objective == pytest.approx(10 * (360 * 10 + 160 * 50), abs=11)
