"""Hand calculations on the triangle: A sends 120 MW at most, at 10 against 50 per MWh."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import gridopt
from tests.ac.test_optimal_power_flow import ring
from tests.grids import table, tcsc, triangle

guard = [pytest.mark.slow, pytest.mark.guard]
SHIFTER = {"kind": "phase_shifter", "lines": ["AC"], "max_angle": 10}
UPRATING = {"kind": "uprating", "lines": ["AC"], "factor": 2, "overnight_cost": 2e7, "lifetime": 10, "interest": 0.1}
BATTERY = {"kind": "battery", "buses": ["C"], "p_nom": 1, "max_hours": 1, "overnight_cost": 1.752e7}
ANNUITY = 2e7 * 0.1 / (1 - 1.1**-10)


def fuelled(load=(150.0, 100.0), **changes):
    """Coal at A emits 0.5 t for each MWh that it burns at an efficiency of 0.5, and gas at C 0.2 t."""
    carriers = table(name=["coal", "gas"], co2_emissions=[0.5, 0.2], color=["#123456", ""])
    generators = {"carrier": ["coal", "gas"], "efficiency": [0.5, 1.0]} | changes.pop("generators", {})
    return triangle(list(load), generators=generators, carriers=carriers, **changes)


def words(result):
    return " ".join(str(result).split())


def axes():
    return Figure(layout="constrained").add_subplot()


@pytest.fixture(scope="module")
def plan():
    return gridopt.planning(fuelled(), investments=[UPRATING, BATTERY], hours_per_year=8760)


# Before, gas gives 30 MW in the first hour, and the load pays 50 for the 120 MW that cost 10.
BEFORE_AND_AFTER = {
    "production cost": (3700, 2500),
    "congested hours": (1, 0),
    "congestion rent": (120 * 40, 0),
    "curtailment": (0, 0),
    "unserved energy": (0, 0),
    "CO2": (220 + 6, 250),
    "output: coal": (220, 250),
    "output: gas": (30, 0),
}
COMMITTED = {"generators": {"committable": [False, True]}, "load": (150.0, 100.0)}
SIZED = {"generators": {"p_nom_extendable": [False, True], "p_nom_min": [0, 300]}}


@pytest.mark.parametrize(
    "solve",
    [
        lambda: gridopt.dispatch(fuelled(), devices=[SHIFTER]),
        pytest.param(lambda: gridopt.unit_commitment(fuelled(**COMMITTED), devices=[SHIFTER]), marks=guard),
        pytest.param(lambda: gridopt.unit_commitment(fuelled(**COMMITTED), devices=[SHIFTER], horizon=1), marks=guard),
        pytest.param(lambda: gridopt.device_siting(fuelled(), devices=[SHIFTER]), marks=guard),
        pytest.param(lambda: gridopt.planning(fuelled(**SIZED), investments=[UPRATING]), marks=guard),
        pytest.param(lambda: gridopt.planning(fuelled(), investments=[UPRATING], periods=[2030, 2035]), marks=guard),
    ],
    ids=["dispatch", "commitment", "rolling", "siting", "capacities", "periods"],
)
def test_statistics_are_the_totals_before_and_after(solve):
    found = solve().statistics().drop("capital cost", errors="ignore")
    expected = pd.DataFrame(BEFORE_AND_AFTER, ["before", "after"]).T
    assert list(found.index) == list(expected.index)
    assert found[["before", "after"]].to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-4)
    assert found.period.iloc[0].endswith("2 hours")


@pytest.mark.slow
@pytest.mark.guard
def test_statistics_of_a_plan_survive_the_file(plan, tmp_path):
    plan.to_netcdf(tmp_path / "plan.nc")
    found = gridopt.read_result(tmp_path / "plan.nc").statistics()
    assert found.change.to_dict() == pytest.approx({name: b - a for name, (a, b) in BEFORE_AND_AFTER.items()}, abs=1e-4)


def test_limit_that_binds_only_after_an_outage_counts_as_congestion():
    """After the loss of AB or BC, all that A sends goes over AC."""
    result = gridopt.dispatch(fuelled((100.0, 50.0)), contingencies="n-1", shedding_price=1000)
    assert abs(result.data.flow).max() < 80
    assert result.data.congested.values.tolist() == [[[0, 0, 1], [0, 0, 0]]]
    assert result.statistics().after[["congested hours", "congestion rent"]].tolist() == pytest.approx([1, 80 * 40])


@pytest.mark.slow
@pytest.mark.guard
def test_extendable_line_is_congested_where_more_of_it_would_save():
    lines = {"s_nom_extendable": [False, False, True], "capital_cost": 30.0}
    assert gridopt.planning(fuelled(lines=lines)).data.congested.values.tolist() == [[[0, 0, 1], [0, 0, 0]]]


@pytest.mark.parametrize("method", ["sfde", pytest.param("big_m", marks=guard)])
def test_line_is_congested_where_its_own_reactance_is_used_up(method):
    result = gridopt.dispatch(fuelled(), devices=[tcsc(["AC"], 0.1, 0.1)], method=method)
    assert result.data.congested.values.tolist() == [[[0, 0, 1], [0, 0, 0]]]
    assert method == "big_m" or result.data.congested_before.equals(result.data.congested)


@pytest.mark.slow
@pytest.mark.guard
def test_capital_cost_closes_the_account_where_the_plan_changes_the_capacities():
    """Without the uprating, A has 120 MW and C 30 MW. With it, A has all 150 MW."""
    network = fuelled(generators={"p_nom_extendable": True, "capital_cost": [5.0, 1.0]})
    result = gridopt.planning(
        network, investments=[UPRATING, UPRATING | {"factor": 3, "lines": ["AB"]}], hours_per_year=8760
    )
    found = result.statistics()
    assert found.loc["capital cost", ["before", "after"]].tolist() == pytest.approx([630, 750])
    saved = -found.change[["production cost", "capital cost"]].sum()
    assert saved == pytest.approx(float(result.data.total_saving + result.data.investment_cost))
    assert "525,600 per year more in their capital cost" in words(result)


def test_grid_that_needs_its_devices_has_no_before():
    result = gridopt.dispatch(triangle(generators={"p_nom": [300.0, 0.0]}), devices=[SHIFTER])
    assert result.statistics().before.isna().all()
    with pytest.raises(gridopt.InputError, match="Leave out before"):
        result.plot.congestion(ax=axes(), before=True)


def test_decision_gives_the_yearly_saving_its_present_value_and_the_extrapolation(plan):
    saving = 1200 * 8760 / 2
    present_value = sum(saving / 1.1**year for year in range(1, 11)) - 2e7
    assert f"saving per year {saving:,.0f}, or {saving - ANNUITY:,.0f} after annuities" in words(plan)
    assert f"net present value {present_value:,.0f}, over 10 years at 10%" in words(plan)
    assert f"benefit-cost ratio {saving / ANNUITY:.2f}" in words(plan)
    assert "As the study states, 8,760 hours" in words(plan)


@pytest.mark.slow
@pytest.mark.guard
def test_page_opens_with_the_decision_and_draws_its_reasons(plan, tmp_path):
    plan.to_html(tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text(encoding="utf-8")
    parts = ["from bus A to C", "net present value", "optimality gap</th>", "congestion rent", "FERC Order 1920"]
    parts += ["Congestion before, with a rent of 4,800", "Congestion after, with a rent of 0", "Prices after"]
    parts += ["line AC: congested 1 h, then 0 h", "Operating cost saved", "against its annuity", "does not pay"]
    places = [page.index(part) for part in parts]
    assert places == sorted(places)


def test_candidates_stand_against_their_annuities(plan):
    ax = plan.plot.candidates(ax=axes())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["uprating AC", "battery C"]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([1200, 0], abs=1e-3)
    assert ax.collections[0].get_offsets()[:, 0].tolist() == pytest.approx([ANNUITY * 2 / 8760, 200])


def test_saving_is_summed_by_month():
    time = pd.DatetimeIndex(["2030-01-05", "2030-01-20", "2030-06-01"])
    result = gridopt.dispatch(triangle([150.0, 130.0, 125.0], snapshots=time), devices=[SHIFTER])
    assert [bar.get_height() for bar in result.plot.savings(ax=axes()).patches] == pytest.approx([40 * 40, 5 * 40])


def test_carrier_keeps_its_own_colour_or_gets_the_conventional_one(tmp_path):
    gridopt.write_network(fuelled(), tmp_path / "grid")
    ax = gridopt.dispatch(tmp_path / "grid").plot.dispatch(ax=axes())
    assert [to_hex(band.get_facecolor()) for band in ax.patches[:2]] == ["#123456", "#d35050"]


@pytest.mark.parametrize(
    ("solve", "reason"),
    [
        (
            lambda: gridopt.device_siting(triangle(), devices=[SHIFTER | {"overnight_cost": 1.752e9}]),
            'The closest is a phase shifter on line "AC", which would save 1,200.00 against an annuity of 10,000.00.',
        ),
        pytest.param(
            lambda: gridopt.planning(triangle(), investments=[UPRATING], budget=1e6),
            f"would save 1,200.00 against an annuity of {ANNUITY / 8760:.2f}, but it is over the budget",
            marks=guard,
        ),
        pytest.param(
            lambda: gridopt.planning(triangle(50.0), investments=[UPRATING]), "No candidate saves anything", marks=guard
        ),
    ],
    ids=["too dear", "over the budget", "no congestion"],
)
def test_building_nothing_has_a_reason(solve, reason):
    assert reason in words(solve())


@pytest.mark.slow
@pytest.mark.guard
@pytest.mark.parametrize("periods", [None, [2030]])
def test_each_kind_alone_costs_what_its_own_study_finds(periods):
    offers = [UPRATING | {"factor": 1.1, "overnight_cost": 1e6}, SHIFTER | {"max_angle": 1, "overnight_cost": 1e6}]
    offers[1]["interest"] = UPRATING["interest"]
    result = gridopt.planning(triangle(), investments=offers, compare_kinds=True, periods=periods)
    alone = [float(gridopt.planning(triangle(), investments=[offer]).data.objective) for offer in offers]
    assert result.data.kind_objective.values == pytest.approx(alone)
    assert result.data.objective < min(alone) - 100
    assert "phase shifter alone phase_shifter AC 1,000,000" in words(result)


@pytest.mark.slow
@pytest.mark.guard
def test_losses_join_the_table_and_the_page_only_from_the_same_result(tmp_path):
    result = gridopt.dispatch(ring(), devices=[SHIFTER])
    on_ac = result.on_ac()
    losses = [gridopt.optimal_power_flow(ring(), devices=devices).data.losses.sum() for devices in ([], [SHIFTER])]
    found = result.statistics(on_ac=on_ac).loc["losses on AC"]
    assert [found.before, found.after] == pytest.approx(np.array(losses), abs=1e-3)
    result.to_html(tmp_path / "r.html", on_ac=on_ac)
    assert "Covered: the losses on AC" in (tmp_path / "r.html").read_text(encoding="utf-8")
    with pytest.raises(gridopt.InputError, match="does not belong"):
        gridopt.dispatch(ring()).statistics(on_ac=on_ac)


@pytest.mark.slow
@pytest.mark.guard
def test_table_of_a_sweep_shows_what_each_point_chose():
    swept = gridopt.sweep("planning", triangle(), {"load_scale": [0.5, 1, 9]}, investments=[UPRATING], workers=1)
    assert "optimal nothing" in words(swept)
    assert "optimal uprating AC" in words(swept)


def test_notebook_shows_tables_and_keeps_names_as_text(odd):
    for view in (odd._repr_html_(), odd.network._repr_html_()):
        assert "<table" in view
        assert "&lt;script&gt;" in view
        assert "<script" not in view
