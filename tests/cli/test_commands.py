import errno
import re
import signal
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import netCDF4
import pytest
from typer.testing import CliRunner

import gridopt
from gridopt import bundled
from gridopt.cli import app
from gridopt.study.problems import options_of
from tests.grids import triangle_tables, write_folder

STUDY = """
problem = "dispatch"
network = "grid"

[[devices]]
kind = "variable_reactance"
lines = ["AC"]
capacitive = 0.5
inductive = 0.5
"""


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    """A study in a folder below the working one, with its network beside it."""
    (tmp_path / "work").mkdir()
    write_folder(triangle_tables(), tmp_path / "work" / "grid")
    (tmp_path / "work" / "day.toml").write_text(STUDY, encoding="utf-8-sig", newline="\r\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def command(line, code=0):
    done = CliRunner().invoke(app, line, catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done


def test_run_prints_the_answer_and_writes_a_result_that_checks():
    done = command("run work/day.toml")
    for words in (
        "cost without devices  2,700.00",
        "cost with devices     1,900.00",
        "800.00 (29.63%)",
        "optimality gap",
        "+50%",
    ):
        assert words in done.stdout
    assert "Building the model" in done.stderr
    assert "Building the model" not in done.stdout
    assert "The result holds" in command("check day.nc").stdout


def test_set_reaches_plain_and_nested_keys():
    command("run work/day.toml -o out.nc --set method=exact --set devices.0.inductive=0.25 --set load_scale=2")
    data = gridopt.read_result("out.nc").data
    assert (data.method, data.objective) == ("exact", pytest.approx(130 * 10 + 170 * 50))


@pytest.mark.slow
@pytest.mark.guard
def test_result_can_be_run_again_by_itself(workplace):
    command("run work/day.toml --set load_scale=2")
    (workplace / "work").rename("gone")
    assert "is an input of this run" in command("run day.nc", 2).stderr
    command("run day.nc -o again.nc")
    assert gridopt.read_result("again.nc").data.objective == pytest.approx(140 * 10 + 160 * 50)


def test_check_of_a_tampered_file_lists_the_violations():
    command("run work/day.toml")
    with netCDF4.Dataset("day.nc", "a") as file:
        file["flow"][0, 0, 2] = 90
    assert 'line rating: line "AC" at now, by 10 MW' in command("check day.nc", 1).stdout


@pytest.mark.slow
@pytest.mark.guard
def test_result_with_a_damaged_study_is_refused_without_a_traceback():
    command("run work/day.toml")
    with netCDF4.Dataset("day.nc", "a") as file:
        file.study = file.study.replace("load_scale = 1.0", 'load_scale = "a"')
    assert "damaged" in command("check day.nc", 2).stderr


def test_infeasible_study_exits_1_and_writes_nothing(workplace):
    assert "MW short" in command("run work/day.toml --set load_scale=9", 1).stderr
    assert [path.name for path in workplace.iterdir()] == ["work"]


@pytest.mark.parametrize("output", ["missing/day.nc", "work"])
def test_unwritable_output_is_reported_before_solving(output):
    said = command(f"run work/day.toml -o {output}", 2).stderr
    assert said.startswith(f"Cannot write {output}")


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("run uc-fact", 'Did you mean "uc-facts"'),
        ("run work/grid/lines.csv", "not valid TOML"),
        ("run work/day.toml --set gap", "KEY=VALUE"),
        ("run work/day.toml --set devices.1.count=2", "Give a position below 1"),
        ("run work/day.toml --set problem=dispach", 'Did you mean "dispatch"'),
        ("run work/day.toml --set network=nowhere", "neither a path nor a bundled case"),
        ("run work/day.toml --set network=5", "neither a path nor a bundled case"),
        ("run work/day.toml -o work/grid/lines.csv", "is an input of this run"),
        ("run ~nobody-at-all.toml", "neither a file nor a bundled study"),
        pytest.param("check " + "n" * 300, "too long", id="long name"),
        ("check nothing.nc", "There is no file"),
        ("check work/day.toml", "not a whole NetCDF"),
        ("info work", "has no buses.csv"),
    ],
)
def test_bad_input_exits_2_with_a_remedy(line, said):
    assert said in command(line, 2).stderr


def test_faults_of_the_network_and_of_the_study_come_together(workplace):
    (workplace / "work/grid/loads.csv").write_text("name,bus,p_set\ntown,D,1\n")
    said = command("run work/day.toml --set devices.0.capacitive=1 --set gaps=1", 2).stderr
    assert said.startswith("The input has 3 faults")


def test_info_and_list():
    assert "118 in 1 island" in command("info ieee118").stdout
    assert all(name in command("list").stdout for name in ("ieee118", "uc-facts", "19 committable units"))


def test_help_does_not_load_the_solver_stack():
    code = "import sys, gridopt.cli; print({'linopy', 'xarray', 'highspy', 'pandas'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"


def test_run_does_not_load_dask_but_leaves_it_usable():
    code = """
import sys
from gridopt.cli import app
app(["run", "work/day.toml"], standalone_mode=False)
print("loaded:", "dask.array" in sys.modules)
import dask.array
print("sum:", dask.array.ones(3).sum().compute())
"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.endswith("loaded: False\nsum: 3.0\n")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_inside_the_solver_writes_the_best_solution():
    line = [sys.executable, "-m", "gridopt", "run", "uc-facts", "--set", "gap=0", "--set", "method=exact"]
    with subprocess.Popen(
        line,
        stderr=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(2, signal.SIG_DFL),
    ) as process:
        next(text for text in process.stderr if "First directions" in text)
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        printed, _ = process.communicate(timeout=120)
    assert process.returncode == 0
    assert "feasible: interrupted" in printed
    command("check uc-facts.nc")


@pytest.mark.slow
@pytest.mark.guard
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_second_ctrl_c_ends_the_run_without_a_result():
    """The first pass of a plan outlasts one Ctrl-C, and spends most of its time in the solver."""
    with subprocess.Popen(
        [sys.executable, "-m", "gridopt", "run", "plan", "--workers", "1"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(2, signal.SIG_DFL),
    ) as process:
        next(text for text in process.stderr if "Solving the grid" in text)
        for _ in range(2):
            time.sleep(0.7)
            process.send_signal(signal.SIGINT)
        said = process.communicate(timeout=60)[1]
    assert (process.returncode, "Interrupted." in said, "Traceback" in said) == (1, True, False)
    assert not Path("plan.nc").exists()


@pytest.mark.slow
@pytest.mark.guard
def test_solved_hour_is_converted_and_a_grid_without_resistance_is_not_checked_on_ac():
    def invoked(*arguments):
        return CliRunner().invoke(app, arguments)

    assert invoked("run", "work/day.toml", "-o", "day.nc").exit_code == 0
    assert invoked("convert", "day.nc", "hour.m", "--time", "now").exit_code == 0
    assert gridopt.read_network("hour.m").data.line_x.values == pytest.approx([0.1, 0.1, 0.15])
    refused = invoked("check", "day.nc", "--ac")
    assert (refused.exit_code, "no AC data" in refused.stderr) == (2, True)


@pytest.mark.slow
@pytest.mark.guard
def test_report_and_export_write_beside_the_result_and_never_over_it(workplace):
    command("run work/day.toml")
    command("report day.nc")
    assert "that saves 800.00" in (workplace / "day.html").read_text(encoding="utf-8")
    assert "is an input" in command("report day.nc -o day.nc", 2).stderr
    command("export day.nc tables")
    assert (workplace / "tables" / "time-line.csv").is_file()
    with netCDF4.Dataset("day.nc", "a") as file:
        file["objective"][...] = 1
    assert "violation" in command("report day.nc", 1).stdout


@pytest.mark.parametrize("name", bundled.studies())
def test_copy_is_the_same_study_and_its_comments_are_valid_keys(name, workplace):
    command(f"copy {name} mine.toml")
    text, original = (path.read_text(encoding="utf-8") for path in (workplace / "mine.toml", bundled.studies()[name]))
    study = tomllib.loads(original)
    assert tomllib.loads(text) == study
    opened = tomllib.loads(re.sub(r"(?m)^# (\w+ = [^…])", r"\1", text))
    added = {key: value for key, value in opened.items() if key not in study}
    record = options_of(study["problem"])
    plain, full = (record(**{key: keys[key] for key in keys if key in record.model_fields}) for keys in (study, opened))
    assert "solver" in added
    assert full.model_dump() == plain.model_dump()
    assert "exists already" in command(f"copy {name} mine.toml", 2).stderr


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("std::bad_alloc"), OSError(errno.ENOMEM, "no room")])
def test_running_out_of_memory_is_one_sentence(error, monkeypatch, tmp_path):
    def fail(*_):
        raise error

    monkeypatch.setattr("highspy.Highs.run", fail)
    (study := tmp_path / "study.toml").write_text('problem = "dispatch"\nnetwork = "three-bus"\n')
    done = CliRunner().invoke(app, ["run", str(study), "-o", str(tmp_path / "out.nc")], catch_exceptions=False)
    assert (done.exit_code, "ran out of memory" in done.stderr) == (1, True)
    assert not (tmp_path / "out.nc").exists()
