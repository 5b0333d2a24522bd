import pickle
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import gridopt
from gridopt.catalogue import PROBLEMS
from gridopt.cli import app
from gridopt.io import sweep_file
from gridopt.io.checkpoints import parts_beside
from gridopt.study import read_study
from tests.grids import tcsc, triangle, triangle_tables, write_folder


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    over = {"load_scale": [1.0, 9.0], "devices.0.inductive": [0, 0.5], "gap": [1e-3]}
    return gridopt.sweep(
        "dispatch", triangle(), over, devices=[tcsc(["AC"])], workers=1, output=tmp_path_factory.mktemp("out") / "s.nc"
    )


@pytest.mark.slow
@pytest.mark.guard
def test_each_key_becomes_a_dimension_and_a_point_without_a_solution_has_its_reason(swept):
    data = swept.data.squeeze("gap_swept")
    assert data.objective.values == pytest.approx(np.array([[2700, 1900], [np.nan, np.nan]]), nan_ok=True)
    assert data.flow.dims == ("load_scale", "devices.0.inductive", "scenario", "time", "line")
    assert data.status.values[:, 0].tolist() == ["optimal", "no solution"]
    assert "exceeds all capacity" in str(data.reason.values[1, 0])
    assert "2 of 4 points solved" in str(swept)


@pytest.mark.slow
@pytest.mark.guard
def test_file_opens_lazily_and_gives_each_point_back(swept, tmp_path):
    swept.to_netcdf(tmp_path / "copy.nc")
    with xr.open_dataset(tmp_path / "copy.nc", chunks={}) as data:
        assert data.flow.chunks
        assert all({"units", "long_name"} <= set(variable.attrs) for variable in data.data_vars.values())
        again = gridopt.read_result(tmp_path / "copy.nc")
        assert gridopt.read_result(tmp_path / "copy.nc").data.status.equals(again.data.status)
    assert pickle.loads(pickle.dumps(again.data)).objective.equals(swept.data.objective)
    point = again.point({"devices.0.inductive": 0.5}, load_scale=1, gap=1e-3)
    alone = gridopt.dispatch(triangle(), devices=[tcsc(["AC"])], gap=1e-3)
    xr.testing.assert_equal(*(each.data.drop_vars(["runtime", "solver_time"]) for each in (point, alone)))
    assert (point.study, again.check().ok) == (alone.study, True)
    assert (
        read_study(str(tmp_path / "copy.nc"), ["workers=1", "sweep.load_scale=[0.5]"]).run().data.objective.max() == 750
    )


@pytest.mark.slow
@pytest.mark.guard
def test_networks_and_problems_can_be_swept_in_a_study_file(tmp_path):
    write_folder(triangle_tables(), tmp_path / "grid")
    (tmp_path / "s.toml").write_text(
        'workers = 1\n[sweep]\nproblem = ["dispatch", "power_flow"]\nnetwork = ["grid", "three-bus"]'
    )
    result = read_study(str(tmp_path / "s.toml")).run()
    assert result.data.objective.values[0, 0] == pytest.approx(2700)
    assert (result.data.status.isin(["optimal", "feasible"]).all().item(), result.check().ok) == (True, True)
    assert result.point(problem="dispatch", network="three-bus").data.sizes["time"] == 21


@pytest.fixture
def calls(monkeypatch):
    """The load scales that were solved. 0.7 crashes, and 0.9 is a Ctrl-C the first time."""
    seen = []

    def dispatch(network, **keys):
        seen.append(keys["load_scale"])
        if seen.count(0.9) == 1 and seen[-1] == 0.9:
            raise KeyboardInterrupt
        return gridopt.dispatch(network, **keys) if seen[-1] != 0.7 else 1 / 0

    monkeypatch.setattr(sys.modules[gridopt.sweep.__module__], "problem_named", lambda _: dispatch)
    return seen


@pytest.mark.slow
@pytest.mark.guard
@pytest.mark.parametrize(
    ("change", "solved_again"), [({}, []), ({"gap": 0.01}, [0.5]), ({"network": triangle(151.0)}, [0.5])]
)
def test_second_run_solves_what_is_missing_or_changed(calls, tmp_path, change, solved_again):
    keys = {"network": triangle(), "over": {"load_scale": [0.5, 0.7, 0.9]}, "workers": 1, "output": tmp_path / "s.nc"}
    with pytest.raises(KeyboardInterrupt):
        gridopt.sweep("dispatch", **keys)
    data = gridopt.sweep("dispatch", **keys | change).data
    assert calls[3:] == [*solved_again, 0.7, 0.9]
    assert data.status.values.tolist() == ["optimal", "crashed", "optimal"]
    assert "ZeroDivisionError" in str(data.reason.values[1])
    assert len(list(tmp_path.glob("s.nc.parts/*"))) == len(solved_again)  # the first study can still resume
    assert (tmp_path / "s.nc.parts").exists() == bool(change)


def test_second_run_on_the_same_output_waits_its_turn(tmp_path):
    with parts_beside(tmp_path / "s.nc", "first"), pytest.raises(gridopt.InputError, match="Another run is working"):
        gridopt.sweep("dispatch", triangle(), {"load_scale": [1]}, workers=1, output=tmp_path / "s.nc")


@pytest.mark.parametrize("kind", [list, pd.DatetimeIndex, lambda dates: pd.DatetimeIndex(dates).to_numpy()])
def test_each_date_gets_its_own_answer(kind):
    dates = list(pd.date_range("2030-01-01", periods=3, freq="h"))
    network = triangle(pd.Series([50.0, 60.0, 70.0], dates))
    swept = gridopt.sweep("dispatch", network, {"snapshots.start": kind(dates)}, workers=1)
    assert swept.data.objective.values == pytest.approx([1800, 1300, 700])


@pytest.mark.slow
@pytest.mark.guard
@pytest.mark.parametrize(("rating", "solved_again"), [(90, []), (100, [1.0])])
def test_resumed_sweep_follows_the_contents_of_a_nested_file(rating, solved_again, tmp_path, monkeypatch):
    seen = []

    def planning(network, **keys):
        seen.append(keys["load_scale"])
        if len(seen) == 2:
            raise KeyboardInterrupt
        return gridopt.planning(network, **keys)

    monkeypatch.setattr(sys.modules[gridopt.sweep.__module__], "problem_named", lambda _: planning)
    write_folder(triangle_tables(), tmp_path / "grid")
    (tmp_path / "s.toml").write_text(
        'problem = "planning"\nnetwork = "grid"\nworkers = 1\n[sweep]\nload_scale = [1.0, 1.1]\n'
        '[[investments]]\nkind = "dynamic_rating"\nratings = "ratings.csv"\novernight_cost = 1'
    )
    command = ["run", str(tmp_path / "s.toml"), "-o", str(tmp_path / "s.nc")]
    for value in (90, rating):
        (tmp_path / "ratings.csv").write_text(f"snapshot,AC\n0,{value}\n")
        done = CliRunner().invoke(app, command)
    assert done.exit_code == 0, done.output
    assert seen[2:] == [*solved_again, 1.1]


def test_failed_write_leaves_the_earlier_file_whole_and_the_points_saved(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    (output := tmp_path / "s.nc").write_bytes(b"earlier")
    monkeypatch.setattr(sweep_file, "_write_point", full_disk)
    with pytest.raises(gridopt.InputError, match="No space left"):
        gridopt.sweep("dispatch", triangle(), {"load_scale": [1]}, workers=1, output=output)
    assert output.read_bytes() == b"earlier"
    assert len(list(tmp_path.glob("s.nc.parts/*"))) == 1


@pytest.mark.parametrize(
    ("over", "words"),
    [
        ({"load_scale": range(1000), "seed": range(10**9)}, "the limit is 100,000"),
        ({"load_scal": [1, 2]}, 'Did you mean "load_scale"'),
        ({"load_scale": [1, 1.0]}, "twice"),
        ({"load_scale": 1}, "Give a list"),
        ({"devices.3.max_angle": [1]}, 'there is no "3"'),
        ({"problem": ["dispach"]}, 'Did you mean "dispatch"'),
    ],
)
def test_bad_sweep_is_refused(over, words):
    with pytest.raises(gridopt.InputError, match=words):
        gridopt.sweep("dispatch", triangle(), over, devices=[], workers=1)


def test_every_problem_is_public():
    assert set(PROBLEMS) <= set(gridopt.__all__)


@pytest.mark.slow
@pytest.mark.guard
def test_every_point_gets_all_its_keys_whatever_their_order_and_form():
    shifters = (gridopt.PhaseShifter(lines=["AC"], max_angle=5) for _ in range(1))
    scales = xr.DataArray(np.arange(0.8, 1.05, 0.1)[1:])
    swept = gridopt.sweep("dispatch", triangle(), {"load_scale": scales}, devices=shifters, workers=1)
    assert swept.data.objective.values == pytest.approx([1350, 1500])
    assert swept.point(load_scale=0.9).data.objective == pytest.approx(1350)
    over = {"devices.0.inductive": [0, 0.5], "devices": [[tcsc(["AC"], inductive=0.1)]]}
    assert gridopt.sweep("dispatch", triangle(), over, workers=1).data.objective.values.ravel() == pytest.approx(
        [2700, 1900]
    )


def test_what_would_be_ignored_or_overwritten_is_refused(tmp_path):
    def dispatch(network, **keys):
        raise AssertionError

    with pytest.raises(gridopt.InputError, match="not your function"):
        gridopt.sweep(dispatch, triangle(), {"seed": [1]})
    with pytest.raises(gridopt.InputError, match="would be lost"):
        read_study("sweep-load", ["load_scale=0.5"])
    gridopt.write_network(triangle(), path := tmp_path / "grid.nc")
    with pytest.raises(gridopt.InputError, match="is an input"):
        gridopt.sweep("dispatch", path, {"seed": [1]}, output=path)


@pytest.mark.slow
@pytest.mark.guard
def test_sweep_writes_itself_after_another_took_its_file(tmp_path):
    first, second = (
        gridopt.sweep("dispatch", triangle(), {"load_scale": [scale]}, workers=1, output=tmp_path / "s.nc")
        for scale in (0.5, 9)
    )
    first.to_netcdf(tmp_path / "first.nc")
    assert gridopt.read_result(tmp_path / "first.nc").point(load_scale=0.5).data.objective == pytest.approx(750)
    assert not second.check()


@pytest.mark.slow
@pytest.mark.guard
def test_misspelt_key_on_resuming_costs_no_saved_point(calls, tmp_path):
    keys = {"network": triangle(), "over": {"load_scale": [0.5, 0.9]}, "workers": 1, "output": tmp_path / "s.nc"}
    with pytest.raises(KeyboardInterrupt):
        gridopt.sweep("dispatch", **keys)
    with pytest.raises(gridopt.InputError, match="threads"):
        gridopt.sweep("dispatch", **keys, thread=1)
    gridopt.sweep("dispatch", **keys)
    assert calls[4:] == [0.9]
