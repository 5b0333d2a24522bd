import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import gridopt
from gridopt.report.figures.positions import positions
from gridopt.report.figures.style import plain
from tests.grids import emitting_triangle, random_system, table, tcsc, triangle
from tests.problems.test_outages import double_circuit
from tests.problems.test_upfc import windy


def drawn(figure, **keys):
    ax = Figure(layout="constrained").add_subplot()
    assert figure(ax=ax, **keys) is ax
    return ax


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(scope="module")
def day():
    return gridopt.dispatch(triangle([100, 150, 140.0]), devices=[tcsc(["AC"])])


@pytest.fixture(scope="module")
def robust():
    return gridopt.robust_pst("three-bus", max_devices=0, compare_samples=True)


def test_grid_marks_full_lines_and_devices_before_and_after(day):
    assert legend(drawn(day.plot.grid)) == ["at the rating: 1", "variable reactance: 1 line"]
    assert legend(drawn(day.plot.grid, before=True)) == ["at the rating: 1"]
    assert drawn(day.plot.grid, before=True, time=day.data.time.values[0]).get_legend() is None


def test_stack_adds_up_to_the_load_and_prices_span_the_buses(day):
    cheap, dear, load = (patch.get_data() for patch in drawn(day.plot.dispatch).patches)
    assert cheap.values == pytest.approx([100, 140, 140])
    assert [*dear.values, *load.values] == pytest.approx([100, 150, 140] * 2)
    band = drawn(day.plot.prices).patches[0].get_data()
    assert [*band.baseline[:2], *band.values[:2]] == pytest.approx([10, 10, 10, 50])
    assert drawn(day.plot.settings).patches[0].get_data().values[:2] == pytest.approx([0, 50])


def test_outline_of_the_set_holds_its_samples_and_the_policy_costs_no_less_than_each_alone(robust):
    ax = drawn(robust.plot.uncertainty, x="wind 2", y="wind 3")
    corners, samples = ax.patches[0].get_xy(), robust.data.samples.sel(set_point=["wind 2", "wind 3"])
    assert [*corners.min(axis=0), *corners.max(axis=0)] == pytest.approx(
        [*samples.values.min(axis=0), *samples.values.max(axis=0)], abs=1e-5
    )
    policy, alone, _ = (line.get_ydata() for line in drawn(robust.plot.policy).lines)
    assert (policy >= alone - 1e-6).all()
    assert alone[[0, -1]] == pytest.approx([0, 100], abs=1e-6)


@pytest.mark.slow
@pytest.mark.guard
def test_sweep_has_a_curve_for_each_value_of_the_other_key():
    over = {"load_scale": [1.0, 9, 0.5], "devices.0.inductive": [0, 0.5]}
    swept = gridopt.sweep("dispatch", triangle(), over, devices=[tcsc(["AC"])], workers=1)
    ax = drawn(swept.plot.curves)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("load_scale", "saving (currency)")
    assert ax.lines[1].get_xydata() == pytest.approx(np.array([[0.5, 0], [1, 800], [9, np.nan]]), nan_ok=True)
    with pytest.raises(gridopt.InputError, match="not one number for each point"):
        swept.plot.curves("flow")


@pytest.mark.parametrize(
    ("solve", "figures"),
    [
        (
            lambda: gridopt.device_siting(triangle(), devices=[{"kind": "line_switch"}]),
            "congestion price_map duration ranking grid settings dispatch prices",
        ),
        (lambda: gridopt.loadability("rts79-dpfc", max_modules=6, curve_step=3), "loadability grid settings dispatch"),
        (
            lambda: gridopt.dfacts_allocation(emitting_triangle(), method="evolutionary", population=6, generations=2),
            "front grid settings dispatch prices convergence",
        ),
        (
            lambda: gridopt.upfc_placement(windy([150.0, 120]), restarts=2, sweeps=20, find_curtailment=False),
            "grid voltages convergence",
        ),
        (lambda: gridopt.power_flow(windy([150.0, 120])), "grid voltages"),
        (
            lambda: gridopt.dispatch(
                gridopt.Network.from_frames(**random_system(1)),
                scenarios=[{"name": "a"}, {"name": "b"}],
                shedding_price=1,
            ),
            "congestion price_map grid dispatch prices convergence",
        ),
    ],
    ids=["siting", "loadability", "dfacts", "upfc", "power_flow", "storage"],
)
def test_each_problem_has_its_figures_and_they_are_labelled(solve, figures):
    plot = solve().plot
    assert plot.available == figures.split()
    for name in plot.available:
        ax = drawn(getattr(plot, name))
        assert ax.get_title("left")
        assert name in ("grid", "front", "congestion", "price_map", "duration") or (ax.get_xlabel() and ax.get_ylabel())


def test_figure_that_a_result_lacks_is_refused_with_those_it_has(day):
    with pytest.raises(gridopt.InputError, match=r'nothing for the figure "front".*"grid"'):
        day.plot.front()
    with pytest.raises(gridopt.InputError, match='no scenario "wet"'):
        day.plot.dispatch(scenario="wet")


@pytest.mark.filterwarnings("ignore:Glyph")
@given(st.text(r"$\{}^_a <%", min_size=1, max_size=8).map(lambda text: f"${text}$"))
def test_no_name_is_taken_for_mathematics(name):
    figure, text = Figure(), io.StringIO()
    figure.text(0, 0, plain(name))
    figure.savefig(text, format="svg")
    assert figure.texts[0]._preprocess_math(plain(name)) == (name, False)


def lattice(side, **columns):
    names = np.arange(side * side).reshape(side, side).astype(str)
    ends = np.hstack([[names[:-1].ravel(), names[1:].ravel()], [names[:, :-1].ravel(), names[:, 1:].ravel()]])
    return gridopt.Network.from_frames(
        buses=table(name=names.ravel(), v_nom=100.0, **columns),
        lines=pd.DataFrame({"bus0": ends[0], "bus1": ends[1], "x": 1.0, "s_nom": 1.0}),
        generators=table(name=["g"], bus="0", p_nom=1.0, marginal_cost=1.0),
    ).data


def test_layout_of_2000_buses_unfolds_a_lattice():
    at = positions(lattice(45))[0].reshape(45, 45)
    cells = ((at[1:, :-1] - at[:-1, :-1]).conj() * (at[:-1, 1:] - at[:-1, :-1])).imag
    assert abs(np.sign(cells).mean()) > 0.98


def test_coordinates_are_used_and_a_bus_without_them_goes_among_its_neighbours():
    at, aspect = positions(lattice(2, x=[10, 11, 10, 0.0], y=[59.5, 60, 60.5, 0.0]))
    assert [*at, aspect] == pytest.approx([10 + 59.5j, 11 + 60j, 10 + 60.5j, 10.5 + 60.25j, 2])


def test_policy_without_samples_shows_the_worst_flows_over_its_set():
    box = gridopt.UncertaintySet.box(gridopt.merit_order("three-bus"))
    plot = gridopt.robust_pst("three-bus", uncertainty=box, max_devices=0).plot
    assert legend(drawn(plot.grid, before=True)) == ["overloaded: 1"]
    assert legend(drawn(plot.grid)) == ["at the rating: 1"]


def test_buses_at_one_place_and_parallel_lines_are_drawn_apart():
    assert np.unique(positions(lattice(2, x=[10, 10, 11, 11.0], y=50.0))[0]).size == 4
    ax = drawn(gridopt.dispatch(double_circuit(), contingencies="n-1").plot.grid)
    assert legend(ax) == ["full after an outage: 2"]
    assert not np.allclose(*ax.collections[2].get_segments())


@pytest.mark.slow
@pytest.mark.guard
def test_sweep_owns_up_to_points_whose_saving_is_unknown_and_sums_up_power_flows():
    network, over = triangle(generators={"p_nom": [300, 20.0]}), {"load_scale": [0.9, 1.0]}
    swept = gridopt.sweep("dispatch", network, over, devices=tcsc(["AC"]), workers=1)
    assert "unknown at 1 point" in " ".join(str(swept).split())
    assert legend(ax := drawn(swept.plot.curves)) == ["no value"]
    assert ax.get_xlim()[1] > 1
    assert 'kind = "variable_reactance"' in swept.data.study
    assert drawn(gridopt.sweep("power_flow", network, over, workers=1).plot.curves).get_ylabel() == "peak loading"
