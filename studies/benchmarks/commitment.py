"""Times unit commitment beside PyPSA, on five days or load scales. Run nothing else meanwhile.

Every run is a process of its own, on one thread of the same HiGHS. It needs the extras `test` and `pypsa`.
"""

import argparse
import compileall
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any

from measuring import Run, run_gridopt, run_pypsa

GAP = 1e-3
# The first snapshot of each case: 13 February, and then every 73 days.
DAYS = (1056, 2808, 4560, 6312, 8064)
SCALES = (0.92, 0.94, 0.96, 0.98, 1.0)
WEEKS, HORIZON, OVERLAP = 4, 24, 24
LOADED = ["8", "37", "41", "54", "78", "104", "134", "159", "155", "38"]

# gridopt's jobs on one case by their names, and the run that they are set against.
Cases = Iterator[tuple[dict[str, Run], Run]]


def reactances(**where: Any) -> list[dict[str, Any]]:
    where = {"place": "highest_reactance", **where} if "count" in where else where
    return [{"kind": "variable_reactance", "capacitive": 0.5, "inductive": 0.5, **where}]


def study(network: Path | str, **keys: Any) -> dict[str, Any]:
    return {"problem": "unit_commitment", "network": str(network), "gap": GAP, **keys}


def two_days(given: argparse.Namespace) -> Cases:
    for start in given.days:
        plain = study(given.data / "rts-gmlc-commitment.nc", snapshots={"start": start, "stop": start + 48})
        steered = plain | {"devices": reactances(place="most_loaded", count=10), "method": "exact"}
        ours = {"plain": run_gridopt(plain), "ten reactances": run_gridopt(steered)}
        yield ours, run_pypsa(plain["network"], 1, GAP, "--snapshots", start, start + 48, cap=given.cap)


def four_weeks(given: argparse.Namespace) -> Cases:
    for start in given.days:
        snapshots = {"start": start, "stop": start + WEEKS * 168}
        rolling = study(given.data / "rts-gmlc-commitment.nc", snapshots=snapshots, horizon=HORIZON, overlap=OVERLAP)
        ours, keys = run_gridopt(rolling), ("--snapshots", *snapshots.values(), "--window", HORIZON, OVERLAP)
        yield {"rolling": ours}, run_pypsa(rolling["network"], 1, GAP, *keys, cap=given.times * ours.seconds)


def ieee118(given: argparse.Namespace) -> Cases:
    for scale in SCALES:
        plain = study(given.data / "ieee118-uc", load_scale=scale)
        studies = {
            "plain": plain,
            "ten reactances": plain | {"devices": reactances(lines=LOADED)},
            "15 on the highest reactances": plain | {"devices": reactances(count=15), "method": "exact"},
        }
        yield {name: run_gridopt(each) for name, each in studies.items()}, run_pypsa(plain["network"], scale, GAP)


def branch_and_cut(given: argparse.Namespace) -> Cases:
    """Beside the same study with HiGHS's branching alone, which is stopped at the cap."""
    parts = [{"snapshots": {"start": start, "stop": start + 48}} for start in given.days]
    studies = [
        study(given.data / "ieee118-uc"),
        *(study(given.data / "rts-gmlc-commitment.nc", **keys) for keys in parts),
    ]
    for each in studies:
        alone = run_gridopt(each | {"branch_and_cut": False, "time_limit": given.cap})
        yield {"plain": run_gridopt(each | {"branch_and_cut": True})}, alone


def uc_facts(given: argparse.Namespace) -> Cases:
    """Beside the bundled study of another version of gridopt."""
    if not given.other:
        sys.exit("uc_facts needs --other, the folder of the version to compare with.")
    compileall.compile_dir(given.other / "gridopt", quiet=1)
    for scale in SCALES:
        keys = ("--workers=1", "--set=threads=1", f"--set=load_scale={scale}")
        other = f"import sys; sys.path.insert(0, {str(given.other.resolve())!r})"
        yield {"uc-facts": run_gridopt("uc-facts", *keys)}, run_gridopt("uc-facts", *keys, setup=other)


COMPARISONS: dict[str, Callable[[argparse.Namespace], Cases]] = {
    each.__name__: each for each in (two_days, four_weeks, ieee118, branch_and_cut, uc_facts)
}


def described(run: Run) -> str:
    if run.capped:
        return f"stopped after {run.seconds:.1f} s"
    return f"{run.seconds:.1f} s, {run.megabytes:.0f} MB, cost {run.cost:,.0f}, gap {run.gap:.3%}"


def compare(name: str, cases: Cases) -> bool:
    """Prints each case, and the ratios. Says whether the costs without devices agree to within their gaps."""
    ratios: dict[str, list[float]] = {}
    agree, is_capped = True, False
    for ours, baseline in cases:
        for job, run in {**ours, "baseline": baseline}.items():
            print(f"{name}, {job}: {described(run)}", flush=True)
        for job, run in ours.items():
            ratios.setdefault(job, []).append(run.seconds / baseline.seconds)
        is_capped |= baseline.capped
        if "plain" in ours and not baseline.capped:
            agree &= abs(ours["plain"].cost / baseline.cost - 1) <= GAP / (1 - GAP)
    for job, found in ratios.items():
        summary = f"{median(found):.3f} of the baseline's time as the median, and {max(found):.3f} at worst"
        print(f"{name}, {job}: {'at most ' * is_capped}{summary}", flush=True)
    return agree


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the networks that docs/benchmarks.md names")
    parser.add_argument("--only", nargs="+", choices=list(COMPARISONS), default=["two_days", "four_weeks", "ieee118"])
    parser.add_argument("--days", nargs="+", type=int, default=DAYS, help="the first snapshot of each case")
    parser.add_argument("--cap", type=float, default=600, help="seconds after which a baseline is stopped on two days")
    parser.add_argument("--times", type=float, default=10, help="rolling PyPSA is stopped at so many times our time")
    parser.add_argument("--other", type=Path, help="for uc_facts: a checkout of the version to compare with")
    given = parser.parse_args(arguments)
    given.data = given.data.resolve()
    agreeing = [compare(name, COMPARISONS[name](given)) for name in given.only]
    return int(not all(agreeing))


if __name__ == "__main__":
    sys.exit(main())
