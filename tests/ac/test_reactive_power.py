"""Power factors, capability curves and reactive costs, on two buses that a line without losses joins."""

import numpy as np
import pytest

import gridopt
from tests.grids import table


def two_buses(q_load=40.0, **generators):
    units = table(
        name=["cheap", "dear"], bus=["A", "B"], p_nom=200.0, marginal_cost=[10, 50.0], q_min=-100.0, q_max=100.0
    )
    return gridopt.Network.from_frames(
        buses=table(name=["A", "B"], v_nom=100.0),
        lines=table(name=["AB"], bus0="A", bus1="B", x=1e-3, s_nom=1000.0),
        generators=units.assign(**generators),
        loads=table(name=["town"], bus="B", p_set=100.0, q_set=q_load),
    )


CASES = {
    # `cheap` must give all 40 MVAr, which its curve allows up to 60 MW.
    "upper curve": ({"q_max": [100, 0.0], "q_max_at_zero": [70, np.inf], "q_max_slope": [-0.5, 0]}, 60 * 10 + 40 * 50),
    "lower curve": (
        {"q_load": -40.0, "q_min": [-100, 0.0], "q_min_at_zero": [-70, -np.inf], "q_min_slope": [0.5, 0]},
        60 * 10 + 40 * 50,
    ),
    "linear cost": ({"q_min": 0.0, "reactive_cost": [2, 3.0], "reactive_cost_constant": [5, 0.0]}, 1000 + 80 + 5),
    "quadratic cost": ({"reactive_cost_quadratic": [1, 3.0]}, 1000 + 30**2 + 3 * 10**2),
    "piecewise cost": ({"reactive_cost_curve": ["-10:10 0:0 25:25 50:150", "-10:30 0:0 10:30"]}, 1000 + 25 + 15 * 3),
    # `dear` is a load that is worth 50, and draws half a MVAr for each MW. `cheap` has 20 MVAr to spare for it.
    "power factor": (
        {"p_min_pu": [0, -1.0], "p_max_pu": [1, 0.0], "q_max": [60, 0.0], "q_per_p": [np.nan, 0.5]},
        140 * 10 - 40 * 50,
    ),
}


@pytest.mark.parametrize(("changes", "cost"), CASES.values(), ids=CASES)
def test_optimum_is_that_of_a_hand_calculation_by_every_file(changes, cost, tmp_path):
    sources = [two_buses(**changes), tmp_path / "case.m", tmp_path / "grid", tmp_path / "grid.nc"]
    for path in sources[1:]:
        gridopt.write_network(sources[0], path)
    found = [float(gridopt.optimal_power_flow(source).data.objective) for source in sources]
    assert found == pytest.approx([cost] * 4, rel=1e-3)


@pytest.mark.parametrize(
    ("case", "rule"), [("upper curve", "capability curve"), ("power factor", "power factor"), ("linear cost", "cost")]
)
def test_check_rejects_an_optimum_that_ignores_it(case, rule):
    result = gridopt.optimal_power_flow(two_buses(q_max=[100, 0.0]))
    result.network = two_buses(**CASES[case][0])
    assert rule in {violation.rule for violation in result.check().violations}


def test_crossed_limits_are_refused_on_ac_and_do_not_hinder_a_dispatch():
    network = two_buses(q_min=[-100, 20.0], q_max=[100, -20.0])
    with pytest.raises(gridopt.InputError, match='Generator "dear" has no room between q_min and q_max'):
        gridopt.optimal_power_flow(network)
    with pytest.raises(gridopt.InputError, match='Generator "dear" has no room'):
        gridopt.dispatch(network).on_ac()
    data = two_buses().data.assign(bus_v_mag_pu_min=("bus", [1.1, 0.9]), bus_v_mag_pu_max=("bus", [0.9, 1.1]))
    with pytest.raises(gridopt.InputError, match='Bus "A" has no room between v_mag_pu_min and v_mag_pu_max'):
        gridopt.optimal_power_flow(gridopt.Network(data))


def test_reactive_cost_curve_that_is_not_convex_is_refused():
    with pytest.raises(gridopt.InputError, match=r'"cheap" has the reactive_cost_curve.*slopes that do not fall'):
        gridopt.optimal_power_flow(two_buses(reactive_cost_curve=["0:0 10:50 20:60", ""]))


def test_storage_keeps_its_set_points_on_ac():
    """It draws 10 MW and 12 MVAr. `cheap` has the reactive power at 2 per MVAr."""
    data = two_buses(q_min=0.0, reactive_cost=[2, 3.0]).data
    battery = table(name=["battery"], bus="B", p_nom=20.0, p_set=-10.0, q_set=-12.0)
    storage = gridopt.Network.from_frames(buses=table(name=["B"], v_nom=100.0), storage_units=battery).data
    own = {key: values for key, values in storage.items() if "storage" in values.dims}
    result = gridopt.optimal_power_flow(gridopt.Network(data.drop_dims("storage").assign(own)))
    assert result.data.objective == pytest.approx(110 * 10 + 52 * 2, rel=1e-3)
