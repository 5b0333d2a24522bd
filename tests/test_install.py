"""The package as users get it, away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from gridopt import bundled

ROOT = Path(__file__).parents[1]
# Each study's own problem, method and network, with less searching.
SHORTER = {
    "dfacts-emissions": ["emission_cap=[1000]", "gap=0.02"],
    "dfacts-front": ["population=6", "generations=2"],
    "dfacts-least-cost": ["gap=0.02"],
    "dpfc-compromise": ["curve_step=270"],
    "plan": ["snapshots={step=200,run=4}"],
    "robust-ieee39": ['candidates=["1"]'],
    "sweep-load": ["sweep.load_scale=[1.0]"],
    "technologies": ['candidates=["18"]'],
    "uc-facts": ["gap=0.02"],
    "uc-shifters": ["gap=0.02"],
    "upfc-greedy": ["restarts=2", "sweeps=50", "find_curtailment=false"],
    "upfc-milp": ["sweeps=2", "find_curtailment=false"],
    "upfc-profitability": ["restarts=2", "sweeps=50", "find_curtailment=false"],
}


def run(*command, cwd):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.release
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_fresh_install_runs_checks_and_reports_the_bundled_studies(source, tmp_path):
    from hatchling.builders.wheel import WheelBuilder

    if source == "wheel":
        package = next(WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"]))
    elif shutil.which("git") and (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}@{run('git', 'rev-parse', 'HEAD', cwd=ROOT).strip()}"
    else:
        pytest.skip("this is no git checkout")
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    python, command = (tmp_path / "env" / "bin" / name for name in ("python", "gridopt"))
    run(python, "-m", "pip", "install", "--quiet", package, cwd=tmp_path)
    assert str(tmp_path) in run(python, "-c", "from gridopt import bundled; print(bundled.cases())", cwd=tmp_path)
    listed = run(command, "list", cwd=tmp_path).split()
    assert {*bundled.cases(), *bundled.studies()} <= set(listed)
    for name in bundled.studies() if source == "wheel" else ["robust-three-bus"]:
        run(command, "run", name, *(f"--set={key}" for key in SHORTER.get(name, ())), cwd=tmp_path)
        run(command, "report", f"{name}.nc", cwd=tmp_path)
        assert "The check: passed" in (tmp_path / f"{name}.html").read_text(encoding="utf-8")
