"""Study files that are wrong, or that come from someone else."""

import pytest
from typer.testing import CliRunner

import gridopt
from gridopt.cli import app
from gridopt.errors import did_you_mean
from gridopt.study import read_study

HEAD = 'problem = "dispatch"\nnetwork = "three-bus"\n'


def run(tmp_path, text, *more):
    (tmp_path / "study.toml").write_text(text)
    return CliRunner().invoke(app, ["run", str(tmp_path / "study.toml"), "-o", str(tmp_path / "out.nc"), *more])


@pytest.mark.parametrize(
    "keys",
    [
        'solver_options = {log_file = "notes.txt"}',
        "solver_options = {write_model_to_file = true}",
        'sweep = {"solver_options.solution_file" = ["notes.txt"]}',
        'sweep = {solver_options = [{}, {log_file = "notes.txt"}]}',
        'solver_options = {hsllib = "./mine.so"}',
        'solver = "scip"\nsolver_options = {log_fn = "notes.txt"}',
        'solver = "gurobi"\nsolver_options = {ServerHost = "notes"}',
        'solver = "cbc"\nsolver_options = {export = 1}',
    ],
)
def test_study_file_cannot_make_a_solver_touch_a_file(keys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    done = run(tmp_path, HEAD + keys)
    assert (done.exit_code, (tmp_path / "notes.txt").read_text()) == (2, "mine")
    assert "could write a file or load a library" in done.output


def test_user_may_still_steer_the_solver_and_ask_for_its_log(tmp_path):
    log = tmp_path / "highs.log"
    keys = 'solver_options = {presolve = "off", output_flag = true, log_to_console = false}'
    assert run(tmp_path, HEAD + keys, "--set", f"solver_options.log_file={log}").exit_code == 0
    assert log.exists()


def test_result_of_someone_else_cannot_either(tmp_path):
    shifter = gridopt.PhaseShifter(lines=["2-3"], max_angle=5)
    options = {"log_file": str(log := tmp_path / "highs.log"), "output_flag": True, "log_to_console": False}
    gridopt.dispatch("three-bus", devices=[shifter], solver_options=options).to_netcdf(tmp_path / "theirs.nc")
    log.unlink()
    with pytest.raises(gridopt.InputError, match=r'theirs\.nc: the solver option "log_file"'):
        read_study(str(tmp_path / "theirs.nc"))
    gridopt.read_result(tmp_path / "theirs.nc").on_ac()
    assert not log.exists()


def test_option_file_in_the_working_folder_is_not_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "ipopt.opt").write_text("output_file notes.txt\n")
    gridopt.optimal_power_flow("three-bus", solver_options={"tol": 1e-8})
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (HEAD + "gap = " + "[" * 5000 + "]" * 5000, "more than 20 deep"),
        (HEAD + "a." * 900 + "b = 1", "more than 20 deep"),
        (HEAD + '[[devices]]\nkind = "line_switch"\nlines = ["2-3"]\ngap = 0.01', '"gap" stands below [[devices]]'),
        (HEAD + "[solver_options]\nload_scale = 0.9", '"load_scale" stands below [solver_options]'),
        (HEAD + "[sweep]\ngap = [0.1]\nload_scale = 0.9", '"load_scale" stands below [sweep]'),
        ('problem = "dispatch"\n[snapshots]\nstop = 1\nnetwork = "three-bus"', '"network" stands below [snapshots]'),
        ('problem = "dispatch"\nnetwork = "C:\\grids\\case.m"', "Write a Windows path with /"),
        ('problem = "dispatch"\nnetwork = "C:\\Users\\me"', "Write a Windows path with /"),
        ('problem = "dispatch"\nnetwork = "grids\\new.m"', "Write a Windows path with /"),
        ("problem = 'dispatch'\nnetwork = 'grids\\new.m'", "has a backslash"),
    ],
    ids=lambda text: text[-30:],
)
def test_slip_in_a_study_file_is_explained(text, said, tmp_path):
    done = run(tmp_path, text)
    assert (done.exit_code, said in done.output) == (2, True), done.output


@pytest.mark.parametrize(
    ("name", "known", "meant"),
    [
        ("Sued", ["Süd", "Nord"], "Süd"),
        ("time_limt", ["time_limit", "threads"], "time_limit"),
        ("999", ["99", "9"], None),
        ("L7", ["L1", "L2"], None),
        ("storage", ["start", "solver"], None),
    ],
)
def test_name_is_suggested_only_if_it_is_close(name, known, meant):
    assert did_you_mean(name, known) == (f' Did you mean "{meant}"?' if meant else "")


def test_network_with_nothing_in_it_has_no_traceback(tmp_path):
    (tmp_path / "grid").mkdir()
    (tmp_path / "grid" / "buses.csv").write_text("name\nA\n")
    for problem in gridopt.catalogue.PROBLEMS:
        done = run(tmp_path, f'problem = "{problem}"\nnetwork = "grid"')
        assert (done.exit_code, "nothing to study" in done.output) == (2, True), (problem, done.exception)
