"""The complete model, solved by linopy alone, costs what gridopt finds."""

import highspy
import linopy
import numpy as np
import pytest
from hypothesis import given

import gridopt
from tests.grids import random_commitment, random_grid, random_system, seeds, tcsc, triangle
from tests.problems.test_outages import with_spare_units

SHIFTER = gridopt.PhaseShifter(lines=["L1"], max_angle=2)


def linopys_cost(model):
    _, condition = model.solve("highs", log_to_console=False, mip_rel_gap=1e-9, io_api="direct")
    assert condition == "optimal"
    return model.objective.value


def with_switches(seed):
    return random_grid(seed, hours=2, quirks=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "tables", "keys"),
    [
        ("dispatch", random_system, {"devices": [tcsc(["L0"]), SHIFTER], "reserve_up": 5}),
        ("dispatch", with_switches, {"devices": [gridopt.LineSwitch(lines=["L0", "L1", "L2"])]}),
        ("dispatch", with_spare_units, {"devices": [SHIFTER], "contingencies": "n-1"}),
        (
            "dispatch",
            with_spare_units,
            {"devices": [SHIFTER, tcsc(["L2"])], "contingencies": "n-1", "corrective": True},
        ),
        ("unit_commitment", random_commitment, {"devices": [SHIFTER]}),
    ],
    ids=["equipment", "switches", "preventive", "corrective", "commitment"],
)
@given(seeds)
def test_complete_model_has_the_same_optimum(problem, tables, keys, seed):
    network, keys = gridopt.Network.from_frames(**tables(seed)), keys | {"shedding_price": 1e3}
    try:
        ours = float(getattr(gridopt, problem)(network, method="exact", gap=1e-8, **keys).data.objective)
    except gridopt.NoSolutionError:
        model = gridopt.to_linopy(network, problem, **keys)
        assert model.solve("highs", log_to_console=False)[1] == "infeasible"
    else:
        assert linopys_cost(gridopt.to_linopy(network, problem, **keys)) == pytest.approx(ours, rel=1e-6)


@pytest.mark.parametrize("suffix", [".lp", ".mps", ".nc"])
def test_model_is_written_to_a_file_and_solved_from_there(suffix, tmp_path):
    model, path = gridopt.to_linopy(triangle(), devices=[tcsc(["AC"])]), tmp_path / f"model{suffix}"
    if suffix == ".nc":
        model.to_netcdf(path)
        cost = linopys_cost(linopy.read_netcdf(path))
    else:
        model.to_file(path, progress=False)
        solver = highspy.Highs()
        solver.silent()
        solver.readModel(str(path))
        solver.run()
        cost = solver.getObjectiveValue()
    assert cost == pytest.approx(140 * 10 + 10 * 50)


def test_duals_are_selected_by_bus_line_and_outage():
    model = gridopt.to_linopy(triangle(), contingencies=["AB"])
    assert linopys_cost(model) == pytest.approx(80 * 10 + 70 * 50)
    np.testing.assert_allclose(model.constraints["balance"].dual.sel(bus=["A", "C"]).squeeze(), [10, 50])
    assert model.constraints["outage_limit"].dual.sel(outage="AB", line="AC").item() == pytest.approx(-40)


def test_switches_never_split_the_grid():
    """With AB and AC open, A would stand alone. That costs no less, so only a forced choice shows it."""

    def open_both(model):
        model.linopy.add_constraints(model["switched_off"] == 1, name="both")

    model = gridopt.to_linopy(triangle(), devices=[gridopt.LineSwitch(lines=["AB", "AC"])], extra_constraints=open_both)
    assert model.solve("highs", log_to_console=False)[1] == "infeasible"


def test_quadratic_cost_is_exact_without_integers_and_close_with_them(caplog):
    """10 + 0.5·p = 50 at 80 MW."""
    network = triangle(generators={"marginal_cost_quadratic": [0.25, 0.0]})
    cost = 80 * 10 + 0.25 * 80**2 + 70 * 50
    assert linopys_cost(gridopt.to_linopy(network)) == pytest.approx(cost, rel=1e-7)
    assert "tangents" not in caplog.text
    assert cost - 0.6 <= linopys_cost(gridopt.to_linopy(network, devices=[tcsc(["AC"])])) <= cost + 1e-6
    assert "tangents" in caplog.text


def test_what_is_no_single_model_is_refused():
    with pytest.raises(gridopt.InputError, match="Remove horizon"):
        gridopt.to_linopy(triangle([100, 150]), horizon=1)
    with pytest.raises(gridopt.InputError, match="not 'loadability'"):
        gridopt.to_linopy(triangle(), "loadability")
    with pytest.raises(gridopt.NoSolutionError, match="linopy would drop"):
        gridopt.to_linopy(triangle(), extra_constraints=lambda m: m.linopy.add_constraints(0 * m["p"].sum() == 1))
