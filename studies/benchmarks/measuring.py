"""Times a whole process, from its start to the written result. It needs Linux or macOS."""

import compileall
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from math import nan
from pathlib import Path
from typing import Any

import tomli_w
import xarray as xr

# A child inherits the peak memory of the process that starts it, so a small one stands between.
_STARTER = """
import os, signal, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[2:], stdout=sys.stderr).pid
signal.signal(signal.SIGALRM, lambda *_: os.kill(child, signal.SIGKILL))
signal.setitimer(signal.ITIMER_REAL, float(sys.argv[1]))
_, status, usage = os.wait4(child, 0)
print(time.perf_counter() - start, usage.ru_maxrss, os.waitstatus_to_exitcode(status))
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    in_solver: float = nan
    call: float = nan  # the seconds of the problem's function alone
    cost: float = nan
    gap: float = nan
    capped: bool = False  # whether the time limit ended it
    outages: tuple[str, ...] = field(default=(), repr=False)


@cache
def _compile(package: str) -> None:
    """An installed package comes with its bytecode. A checkout may lack it, and would be compiled in every run."""
    if (spec := find_spec(package)) and spec.origin:
        compileall.compile_dir(Path(spec.origin).parent, quiet=1)


def measured(*arguments: object, cap: float = 0) -> tuple[float, float, int, str]:
    """The seconds, the peak MB, the exit code and the output of Python with those arguments. A `cap` stops it."""
    _compile("gridopt")
    command = [sys.executable, "-c", _STARTER, str(cap), sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    seconds, peak, code = map(float, done.stdout.split())
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024), int(code), done.stderr


def run_gridopt(study: dict[str, Any] | str, *more: str, setup: str = "") -> Run:
    """`study` is its keys, or a bundled one's name. `setup` is code to run first."""
    with tempfile.TemporaryDirectory() as folder:
        path, result = Path(folder) / "study.toml", Path(folder) / "result.nc"
        path.write_text("" if isinstance(study, str) else tomli_w.dumps({"threads": 1, "workers": 1} | study))
        start = ["-c", f"{setup}\nfrom gridopt.cli import main; main()"] if setup else ["-m", "gridopt"]
        seconds, megabytes, code, log = measured(
            *start, "run", study if isinstance(study, str) else path, "-o", result, *more
        )
        if code and "before any solution" in log:
            return Run(seconds, megabytes, call=seconds, capped=True)
        if code:
            sys.exit(log)
        with xr.open_dataset(result, decode_timedelta=False) as data:
            totals = (
                float(data[name].sum(min_count=1)) if name in data else nan
                for name in ("solver_time", "runtime", "objective", "gap")
            )
            outages = (
                data.line.values[data.outage_studied.values > 0]
                if data.problem == "dispatch" and "outage" in data.dims
                else ()
            )
            return Run(seconds, megabytes, *totals, "stopped_by" in data.attrs, tuple(outages))


def run_pypsa(network: str, load_scale: float, gap: float, *more: object, cap: float = 0) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        script = Path(__file__).with_name("pypsa_side.py")
        arguments = network, load_scale, gap, Path(folder) / "result.nc", *more
        seconds, megabytes, code, log = measured(script, *arguments, cap=cap)
    if code and 0 < cap <= seconds:
        return Run(seconds, megabytes, capped=True)
    if code:
        sys.exit(log)
    cost, in_solver = map(float, log.split()[-2:])
    return Run(seconds, megabytes, in_solver, cost=cost, gap=gap)
