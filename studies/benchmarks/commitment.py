"""Times unit commitment beside PyPSA, and SFDE beside the direct MILP. Run nothing else meanwhile.

Each run is a process of its own, from start-up to the written result, on one thread of the same HiGHS.
It needs PyPSA, and Linux or macOS.
"""

import argparse
import sys
import tempfile
from dataclasses import dataclass
from math import nan
from pathlib import Path

import pandas as pd
import tomli_w
import xarray as xr
from measuring import measured

GAP = 1e-3
JOBS = ("pypsa", "no_devices", "sfde", "exact", "big_m")
RATIOS = (("no_devices", "pypsa"), ("sfde", "pypsa"), ("big_m", "sfde"), ("big_m", "exact"))


@dataclass(frozen=True)
class Run:
    job: str
    load_scale: float
    seconds: float
    megabytes: float
    cost: float
    gap: float = nan
    solver_share: float = nan
    capped: bool = False


def run_pypsa(network: Path, load_scale: float, cap: float, folder: Path) -> Run:
    script, log = Path(__file__).with_name("pypsa_commitment.py"), folder / "log"
    arguments = [script, network, load_scale, GAP, cap, folder / "pypsa.nc"]
    seconds, megabytes, code = measured([sys.executable, *map(str, arguments)], log)
    if code:
        sys.exit(log.read_text())
    return Run("pypsa", load_scale, seconds, megabytes, float(log.read_text().split()[-1]))


def run_gridopt(job: str, network: Path, load_scale: float, cap: float, lines: list[str], folder: Path) -> Run:
    study = {"problem": "unit_commitment", "network": str(network), "load_scale": load_scale}
    study |= {"gap": GAP, "threads": 1, "time_limit": cap}
    if job != "no_devices":
        where = {"lines": lines} if lines else {"place": "most_loaded", "count": 10}
        device = {"kind": "variable_reactance", "capacitive": 0.5, "inductive": 0.5, **where}
        study |= {"method": job, "devices": [device]}
    path, result, log = folder / "study.toml", folder / f"{job}-{load_scale}.nc", folder / "log"
    path.write_text(tomli_w.dumps(study))
    seconds, megabytes, code = measured([sys.executable, "-m", "gridopt", "run", str(path), "-o", str(result)], log)
    if code and "before any solution" in log.read_text():
        return Run(job, load_scale, cap, megabytes, nan, capped=True)
    if code:
        sys.exit(log.read_text())
    data = xr.load_dataset(result)
    capped, share = "stopped_by" in data.attrs, float(data.solver_time) / seconds
    return Run(
        job, load_scale, cap if capped else seconds, megabytes, float(data.objective), float(data.gap), share, capped
    )


def report(runs: pd.DataFrame) -> int:
    print(runs.round({"seconds": 1, "megabytes": 0, "cost": 0, "gap": 5, "solver_share": 2}).to_string(index=False))
    by_job = runs.pivot(index="load_scale", columns="job")
    for above, below in RATIOS:
        if {above, below} <= set(runs.job):
            time_ratio, memory_ratio = (
                (by_job[m][above] / by_job[m][below]).median() for m in ("seconds", "megabytes")
            )
            at_least = "at least " * bool(by_job.capped[above].any())
            print(f"{above} / {below}: time {at_least}{time_ratio:.2f}, memory {memory_ratio:.2f} (medians)")
    if {"no_devices", "pypsa"} <= set(runs.job):
        apart = (by_job.cost.no_devices / by_job.cost.pypsa - 1).abs().max()
        print(f"The costs of gridopt and PyPSA differ by at most {apart:.3%}; the gap is {GAP:.1%}.")
        return int(not apart <= GAP / (1 - GAP))
    return 0


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", type=Path, help="a PyPSA CSV folder with committable units")
    parser.add_argument("--lines", nargs="+", default=[], help="lines for the devices; default: the 10 most loaded")
    parser.add_argument("--load-scales", type=float, nargs="+", default=[0.98, 1.0, 1.02])
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=JOBS)
    parser.add_argument("--cap", type=float, default=600, help="seconds; a run that reaches it counts as that long")
    given = parser.parse_args(arguments)
    network, runs = given.network.resolve(), []
    with tempfile.TemporaryDirectory() as folder:
        for scale in given.load_scales:
            for job in given.jobs:
                if job == "pypsa":
                    runs.append(run_pypsa(network, scale, given.cap, Path(folder)))
                else:
                    runs.append(run_gridopt(job, network, scale, given.cap, given.lines, Path(folder)))
                print(runs[-1], file=sys.stderr)
    return report(pd.DataFrame(runs))


if __name__ == "__main__":
    sys.exit(main())
