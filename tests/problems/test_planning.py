"""Plans on the triangle, worked by hand. It costs 2,700 an hour, and 1,500 once AC no longer holds `cheap` back."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridopt
from gridopt.errors import InfeasibleError
from tests.grids import table, triangle


def offer(kind, per_hour, **keys):
    return {"kind": kind, "overnight_cost": 8760 * per_hour, "lifetime": 1} | keys


UPRATING = offer("uprating", 500, factor=1.5)
SHIFTER = offer("phase_shifter", 100, lines=["AC"], max_angle=np.rad2deg(0.03))  # 10 MW off AC, which saves 600
BATTERY = offer("battery", 50, buses=["A", "C"], p_nom=10, max_hours=1, max_units=2)


def built(result):
    units = result.data.built.to_series()
    return units[units > 0].to_dict()


def ratings(*megawatts):
    return xr.DataArray(np.array(megawatts)[:, None], coords={"time": range(len(megawatts)), "line": ["AC"]})


@pytest.mark.parametrize("method", ["benders", "milp"])
def test_uprating_beats_a_shifter_that_costs_less(method):
    result = gridopt.planning(triangle(), investments=[UPRATING, SHIFTER], method=method, gap=1e-6)
    data = result.data
    assert (built(result), data.status) == ({"uprating AC": 1}, "optimal")
    sums = data[["objective_without_investments", "operating_cost", "investment_cost", "total_saving", "bound"]]
    assert sums.to_array().values == pytest.approx([2700, 1500, 500, 700, 2000])
    own = data.sel(candidate="uprating AC")
    assert [own.candidate_saving, own.break_even_cost] == pytest.approx([1200, 1200 * 8760])
    assert "Build uprating AC: that saves 700.00" in str(result)


@pytest.mark.slow
@pytest.mark.guard
def test_budget_leaves_the_shifter_and_prices_what_is_left_out():
    result = gridopt.planning(triangle(), investments=[UPRATING, SHIFTER], budget=400 * 8760)
    assert (built(result), result.data.total_saving) == ({"phase_shifter AC": 1}, pytest.approx(500))
    assert result.data.break_even_cost.sel(candidate="uprating AC") == pytest.approx(600 * 8760)


def test_nothing_is_built_where_nothing_pays_and_the_gap_is_zero():
    result = gridopt.planning(triangle(), investments=[UPRATING | {"overnight_cost": 1300 * 8760}])
    assert (built(result), result.data.gap, result.data.total_saving, result.data.status) == ({}, 0, 0, "optimal")
    assert result.data.break_even_cost.sel(candidate="uprating AC") == pytest.approx(1200 * 8760)


@pytest.mark.slow
@pytest.mark.guard
def test_price_follows_the_length_and_the_annuity_the_hours():
    network = triangle(lines={"length": [0, 0, 30]}, snapshots=pd.DataFrame({"objective": [876.0]}))
    uprating = {"kind": "uprating", "factor": 2, "overnight_cost": 1e5, "cost_per_km": 1e4, "lifetime": 2}
    data = gridopt.planning(network, investments=[uprating | {"interest": 0.1}]).data
    assert [data.investment, data.investment_cost] == pytest.approx([4e5, 4e5 * 0.121 / 0.21 / 10])


@pytest.mark.slow
@pytest.mark.guard
def test_copy_of_a_line_shares_its_flow():
    result = gridopt.planning(triangle(), investments=[offer("circuit", 300, lines=["AC"], max_units=2)])
    assert built(result) == {"circuit AC": 1}
    assert result.data.flow.sel(line=["AC", "circuit AC"]).values.ravel() == pytest.approx([60, 60])


def test_dynamic_rating_counts_in_the_hours_in_which_it_is_lower():
    """At 100 MW it saves 1,200, and at 70 MW it costs 15 MW of `cheap`, which is 600."""
    result = gridopt.planning(triangle([150, 150]), investments=[offer("dynamic_rating", 50, ratings=ratings(100, 70))])
    assert result.data.total_saving == pytest.approx(1200 - 600 - 2 * 50)


@pytest.mark.slow
@pytest.mark.guard
def test_batteries_stand_behind_the_bottleneck():
    """Each moves 10 MWh from 10 to 50 per MWh."""
    result = gridopt.planning(triangle([60, 150]), investments=[BATTERY])
    assert (built(result), result.data.total_saving) == ({"battery C": 2}, pytest.approx(2 * (400 - 2 * 50)))
    assert result.data.storage_dispatch.sel(storage="battery C").values.ravel() == pytest.approx([0, 20])


@pytest.mark.slow
@pytest.mark.guard
def test_scenarios_count_by_their_probability():
    scenarios = [{"name": "high", "probability": 0.75}, {"name": "low", "probability": 0.25, "load_scale": 0.5}]
    data = gridopt.planning(triangle(), investments=[UPRATING], scenarios=scenarios).data
    assert data.total_saving == pytest.approx(0.75 * 1200 - 500)


@pytest.mark.slow
@pytest.mark.guard
@pytest.mark.parametrize("emergency_rating", [1.25, {"AC": 100.0}])
def test_uprating_raises_the_emergency_rating_in_proportion(emergency_rating):
    """Without AB, AC carries all that `cheap` gives: 100 MW before the uprating, and 150 MW after it."""
    keys = {"contingencies": ["AB"], "emergency_rating": emergency_rating}
    assert gridopt.planning(triangle(), investments=[UPRATING], **keys).data.total_saving == pytest.approx(2000 - 500)


@pytest.mark.slow
@pytest.mark.guard
def test_grid_that_needs_an_investment_has_no_saving_and_one_that_none_helps_is_infeasible():
    network = triangle(generators={"p_nom": [300, 0]})
    result = gridopt.planning(network, investments=[UPRATING, SHIFTER])
    assert (built(result), result.data.objective) == ({"uprating AC": 1}, pytest.approx(2000))
    assert result.data.total_saving.isnull()
    with pytest.raises(InfeasibleError, match=r'(?s)under every plan.*short at bus "C"'):
        gridopt.planning(network, investments=[SHIFTER])


def test_without_investments_it_is_a_dispatch():
    data = gridopt.planning(triangle()).data
    assert (data.objective, data.status, bool(data.total_saving.isnull())) == (pytest.approx(2700), "optimal", True)


def committed(load=150.0):
    """`dear` costs 900 an hour to keep on, and can give 300 MW. With the uprating it may stop."""
    return triangle(load, generators={"committable": [False, True], "stand_by_cost": [0, 900]})


@pytest.mark.slow
@pytest.mark.guard
@pytest.mark.parametrize(
    ("status", "without", "under_plan"),
    [("committed", 3600, 1500), ("relaxed", 2700 + 90, 1500), ("held", 3600, 2400), ("on", 3600, 2400)],
)
def test_unit_status_decides_whether_a_unit_may_stop(status, without, under_plan):
    result = gridopt.planning(committed(), investments=[UPRATING], unit_status=status)
    assert [result.data.objective_without_investments, result.data.operating_cost] == pytest.approx(
        [without, under_plan]
    )
    assert ("That holds with" in str(result)) == (status != "committed")


@pytest.mark.slow
@pytest.mark.guard
def test_commitment_rolls_with_and_without_the_plan():
    data = gridopt.planning(committed([150] * 4), investments=[UPRATING], horizon=2, overlap=1).data
    assert data.total_saving == pytest.approx(4 * (2100 - 500))
    assert data.bound <= data.objective


@pytest.mark.slow
@pytest.mark.guard
def test_storage_and_links_of_the_network_take_part():
    """The link and the store each bring 10 MW to C in the peak, which leaves 10 MW for the uprating to save."""
    network = triangle(
        [60, 150],
        links=table(name=["cable"], bus0="A", bus1="C", p_nom=10.0),
        storage_units=table(name=["lake"], bus="C", p_nom=10.0, max_hours=1.0, cyclic_state_of_charge=True),
    )
    data = gridopt.planning(network, investments=[offer("uprating", 100, factor=1.5)]).data
    assert data.total_saving == pytest.approx(400 - 2 * 100)


@pytest.fixture(scope="module")
def mixed():
    """One of each kind that changes the network, and a shifter. All are free, and all are needed."""
    investments = [
        offer("dynamic_rating", 1, ratings=ratings(85, 85)),
        offer("circuit", 1, corridors=[{"bus0": "B", "bus1": "C", "x": 10, "s_nom": 90}]),
        SHIFTER | {"overnight_cost": 1},
        BATTERY | {"overnight_cost": 1, "buses": ["C"]},
    ]
    result = gridopt.planning(triangle([60, 250]), investments=investments, gap=1e-6)
    assert len(built(result)) == 4
    return result


@pytest.mark.slow
@pytest.mark.guard
def test_plan_is_saved_read_checked_and_run_again(mixed, tmp_path):
    from gridopt.study import read_study

    mixed.to_netcdf(tmp_path / "plan.nc")
    again = gridopt.read_result(tmp_path / "plan.nc")
    assert (again.check().ok, str(again)) == (True, str(mixed))
    assert read_study(tmp_path / "plan.nc").run().data.objective == pytest.approx(float(mixed.data.objective))


@pytest.mark.slow
@pytest.mark.guard
def test_plan_has_a_report_tables_and_a_network_with_what_is_built(mixed, tmp_path):
    mixed.to_html(tmp_path / "plan.html")
    assert "circuit B-C" in (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert mixed.to_frames()["candidate"].built.sum() == 5
    assert "circuit B-C" in mixed.solved_network(1).data.line


@pytest.mark.parametrize(
    ("name", "change", "rule"),
    [
        ("built", lambda built: built.where(built.candidate != "dynamic_rating AC", 0), "rating"),
        ("built", lambda built: built.where(built.candidate != "battery C", 1), "storage"),
        ("built", lambda built: built.where(built.candidate != "phase_shifter AC", 0), "device range"),
        ("built", lambda built: built.where(built.candidate != "circuit B-C", 0), ""),
        ("built", lambda built: built + 0.4, "plan"),
        ("investment_cost", lambda cost: cost + 1, "cost"),
        ("total_saving", lambda saving: saving + 1, "saving"),
        ("bound", lambda bound: bound - 100, "gap"),
    ],
)
def test_check_catches_a_plan_that_was_changed(mixed, name, change, rule):
    data = mixed.data.assign({name: change(mixed.data[name])})
    report = gridopt.Result(data, mixed.network).check()
    assert [each for each in report.violations if rule in each.rule], report


@pytest.mark.slow
@pytest.mark.guard
def test_plans_can_be_swept():
    swept = gridopt.sweep("planning", triangle(), {"budget": [0, 1e6, 1e7]}, investments=[UPRATING, SHIFTER], workers=1)
    assert swept.data.total_saving.values == pytest.approx([0, 500, 700])
    assert built(swept.point(budget=1e6)) == {"phase_shifter AC": 1}
