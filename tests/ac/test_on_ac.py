import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import gridopt
from gridopt.acopf.sampling import Sample
from gridopt.cli import app
from tests.ac.test_optimal_power_flow import cost, ring
from tests.grids import table, triangle

SHIFTER = gridopt.PhaseShifter(lines=["AC"], max_angle=2)
OFFER = {"kind": "phase_shifter", "lines": ["AC"], "max_angle": 2, "overnight_cost": 1e6}
LOADS = [150.0, 90.0, 200.0]


def test_saving_and_losses_are_those_of_two_optimal_power_flows():
    result = gridopt.dispatch(ring(LOADS), devices=[SHIFTER])
    data = result.on_ac().data
    after, before = (gridopt.optimal_power_flow(ring(LOADS), devices=devices).data for devices in ([SHIFTER], []))
    assert data.saving_on_dc == pytest.approx(float(result.data.saving))
    assert data.saving_on_ac == pytest.approx(float(before.objective - after.objective), rel=1e-5)
    assert data.losses_change == pytest.approx(float(after.losses.sum() - before.losses.sum()), abs=1e-3)
    assert data.saving_on_ac_error == data.sizes["fault"] == 0


@pytest.mark.slow
@pytest.mark.guard
@pytest.mark.parametrize("problem", ["planning", "device_siting"])
def test_saving_of_a_purchase_is_after_its_annuity(problem):
    result = getattr(gridopt, problem)(ring(LOADS), **{"investments" if problem == "planning" else "devices": [OFFER]})
    annuity = 1e6 / 20 * 3 / 8760
    expected = cost(ring(LOADS)) - cost(ring(LOADS), SHIFTER) - annuity
    assert result.on_ac().data.saving_on_ac == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
@pytest.mark.guard
@pytest.mark.parametrize(
    ("offer", "built"),
    [
        ({"kind": "uprating", "factor": 1.1}, {"s_nom": [200.0, 200.0, 88.0]}),
        (
            {"kind": "circuit"},
            {"s_nom": [200.0, 200.0, 160.0], "x": [10, 10, 5.0], "r": [1, 1, 0.5], "b": [1e-4, 1e-4, 2e-4]},
        ),
    ],
    ids=["uprating", "circuit"],
)
def test_wires_of_a_plan_are_built_on_ac(offer, built):
    data = gridopt.planning(ring(LOADS), investments=[offer | {"lines": ["AC"], "overnight_cost": 1}]).on_ac().data
    assert data.saving_on_ac == pytest.approx(cost(ring(LOADS)) - cost(ring(LOADS, lines=built)), rel=1e-5)


@pytest.mark.slow
@pytest.mark.guard
def test_commitment_and_storage_are_held():
    network = ring(
        [40.0, 200.0, 40.0],
        buses={"v_mag_pu_min": 0.9, "v_mag_pu_max": 1.1},
        generators={
            "committable": [False, True],
            "p_min_pu": [0, 0.1],
            "stand_by_cost": [0, 100.0],
            "up_time_before": 0,
        },
        storage_units=table(name=["battery"], bus="C", p_nom=20.0, max_hours=1.0),
    )
    on_dc = gridopt.unit_commitment(network).data
    data = gridopt.unit_commitment(network).on_ac().data
    assert on_dc.committed.sel(generator="dear").values.ravel().tolist() == [0, 1, 0]
    assert not data[["p", "q"]].sel(generator="dear").isel(time=[0, 2]).to_array().any()
    assert (data.p.sum("generator") - data.losses.sum("line")).values.ravel() == pytest.approx([60, 180, 40], abs=1e-3)


@pytest.mark.slow
@pytest.mark.guard
def test_each_period_has_its_own_plan_and_weight():
    """The load is 100 MW in the first ten years and 200 MW in the next ten. Only then is the shifter of use."""
    periods = {"years": [2030, 2040], "end": 2050, "load_growth": 2**0.1 - 1}
    result = gridopt.planning(ring(100.0), investments=[OFFER | {"lifetime": 10}], periods=periods)
    data, grown = result.on_ac().data, ring(200.0, loads={"q_set": 40.0})
    assert result.data.build_period.item() == 2040
    assert data.phase_shift.sel(line="AC").values.ravel() == pytest.approx([0, 2], abs=1e-4)
    assert data.saving_on_ac == pytest.approx(10 * (cost(grown) - cost(grown, SHIFTER) - 1e5 / 8760), rel=1e-5)


@pytest.mark.slow
@pytest.mark.guard
def test_snapshot_without_a_solution_is_listed_with_its_limit_and_saves_nothing(tmp_path):
    """On DC, 149 MW just fit without the shifter. On AC, the losses leave no room for them."""
    network = ring([130.0, 149.9], generators={"p_nom": [300.0, 30.0]})
    gridopt.dispatch(network, devices=[SHIFTER]).on_ac().to_netcdf(tmp_path / "ac.nc")
    result = gridopt.read_result(tmp_path / "ac.nc")
    data, first = result.data, ring(130.0, generators={"p_nom": [300.0, 30.0]})
    fault = [data[f"fault_{name}"].item() for name in ("time", "case", "limit", "element")]
    assert fault == [1, "without", "rating", 'line "AC"']
    assert data.saving_on_ac == pytest.approx(cost(first) - cost(first, SHIFTER), rel=1e-5)
    assert 'rating of line "AC"' in str(result)
    assert result.check().ok
    result.to_html(tmp_path / "ac.html")
    assert "counts as saving nothing" in (tmp_path / "ac.html").read_text()


@pytest.mark.slow
@pytest.mark.guard
def test_sample_says_so_and_is_within_three_standard_errors():
    result = gridopt.dispatch(ring(list(np.linspace(60, 280, 90))), devices=[SHIFTER])
    sampled, whole = result.on_ac(samples=20), result.on_ac(samples=None).data
    assert 0 < sampled.data.saving_on_ac_error < 0.02 * whole.saving_on_ac
    assert abs(sampled.data.saving_on_ac - whole.saving_on_ac) < 3 * sampled.data.saving_on_ac_error
    assert "among 90" in str(sampled)
    assert "standard error" in str(sampled)


def test_standard_error_of_a_sample_is_that_of_its_estimator():
    rng = np.random.default_rng(1)
    savings = rng.exponential(size=5000) * (rng.random(5000) < 0.2)
    values = 0.1 * savings + rng.normal(scale=0.01, size=5000)
    sample = Sample.of(np.ones(5000), savings, 2000)
    chances = (1 / 5000 + savings / savings.sum()) / 2
    exact = np.sqrt(((values**2 / chances).sum() - values.sum() ** 2) / 2000)
    total, error = sample.total(values[sample.times])
    assert error == pytest.approx(exact, rel=0.1)
    assert abs(total - values.sum()) < 3 * exact


def test_what_is_not_held_on_ac_is_said():
    result = gridopt.dispatch(ring(70.0), contingencies="n-1").on_ac()
    assert "leaves out the contingencies" in str(result)


@pytest.mark.slow
@pytest.mark.guard
@pytest.mark.parametrize(
    "solve",
    [
        lambda **keys: gridopt.dispatch(ring(LOADS), devices=[SHIFTER], **keys),
        lambda **keys: gridopt.dispatch(ring(LOADS), devices=[SHIFTER, gridopt.LineSwitch(lines=["AB"])], **keys),
        lambda **keys: gridopt.planning(ring(LOADS), investments=[OFFER | {"overnight_cost": 1}], **keys),
        lambda **keys: gridopt.device_siting(ring(LOADS), devices=[OFFER | {"overnight_cost": 1}], **keys),
        lambda **keys: gridopt.planning(
            ring(LOADS), investments=[OFFER | {"overnight_cost": 1}], periods=[2030, 2035], **keys
        ),
    ],
    ids=["shifter", "switch", "planning", "siting", "periods"],
)
def test_saving_on_ac_stands_beside_that_of_the_intact_grid_on_dc(solve):
    """After the loss of BC, all that `cheap` gives takes AC. No shifter can lift that cap of 128 MW."""
    secure, intact = solve(contingencies=["BC"], emergency_rating=1.6), solve()
    found, expected = secure.on_ac(), intact.on_ac().data
    assert found.data.saving_on_dc == pytest.approx(float(expected.saving_on_dc), rel=1e-4)
    assert found.data.saving_on_ac == pytest.approx(float(expected.saving_on_ac), rel=1e-4)
    assert found.data.saving_in_study < 0.9 * found.data.saving_on_dc
    assert "Both savings leave out the contingencies" in " ".join(str(found).split())


@pytest.mark.slow
@pytest.mark.guard
def test_both_savings_hold_the_storage_and_the_commitment_of_the_study():
    """Contingencies that never bind leave the saving on DC as the study has it."""
    units = {"committable": [False, True], "p_min_pu": [0, 0.01], "stand_by_cost": [0, 100.0]}
    battery = table(name=["battery"], bus="C", p_nom=10.0, max_hours=1.0)
    network = ring([40.0, 200.0, 170.0], generators=units, storage_units=battery)
    result = gridopt.unit_commitment(network, devices=[SHIFTER], contingencies=["BC"], emergency_rating=5, gap=0)
    assert result.on_ac().data.saving_on_dc == pytest.approx(float(result.data.saving))
    assert result.data.saving > 0


@pytest.mark.parametrize(("saved", "flags", "expected"), [(1, [], 1), (1, ["--workers", "2"], 2), (None, [], None)])
def test_command_takes_its_workers_from_the_flag_or_else_the_study(saved, flags, expected, tmp_path, monkeypatch):
    def engine(workers):
        raise gridopt.InputError(f"workers: {workers}")

    monkeypatch.setattr("gridopt.study.on_ac.Engine", engine)
    gridopt.dispatch(ring(), workers=saved).to_netcdf(tmp_path / "dc.nc")
    command = ["check", "--ac-opf", str(tmp_path / "dc.nc"), "-o", str(tmp_path / "ac.nc"), *flags]
    assert f"workers: {expected}" in CliRunner().invoke(app, command).output


@pytest.mark.slow
@pytest.mark.guard
def test_scenarios_count_by_their_probabilities():
    scenarios = [
        {"name": "low", "probability": 0.75, "load_scale": 0.9},
        {"name": "high", "probability": 0.25, "load_scale": 1.2},
    ]
    data = gridopt.dispatch(ring(), devices=[SHIFTER], scenarios=scenarios).on_ac().data
    savings = [cost(ring(), load_scale=scale) - cost(ring(), SHIFTER, load_scale=scale) for scale in (0.9, 1.2)]
    assert data.saving_on_ac == pytest.approx(np.dot(savings, [0.75, 0.25]), rel=1e-5)


@pytest.mark.slow
@pytest.mark.guard
def test_command_takes_a_result_to_ac(tmp_path):
    on_dc, on_ac = str(tmp_path / "dc.nc"), str(tmp_path / "ac.nc")
    gridopt.dispatch(ring(), devices=[SHIFTER]).to_netcdf(on_dc)
    done = CliRunner().invoke(app, ["check", "--ac-opf", on_dc, "-o", on_ac])
    assert (done.exit_code, "saving on AC" in done.stdout) == (0, True)
    assert CliRunner().invoke(app, ["check", on_ac]).exit_code == 0
    assert CliRunner().invoke(app, ["export", on_ac, str(tmp_path / "tables")]).exit_code == 0
    assert pd.read_csv(tmp_path / "tables" / "time-bus.csv").v_mag.count() == 3
    refused = CliRunner().invoke(app, ["check", "--ac-opf", on_ac])
    assert (refused.exit_code, "optimal_power_flow is not taken" in refused.output) == (2, True)


def test_number_of_samples_is_checked():
    with pytest.raises(gridopt.InputError, match="samples is 1"):
        gridopt.dispatch(triangle()).on_ac(samples=1)
