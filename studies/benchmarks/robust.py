"""Times robust placement: one fixed placement, `exact`, and the direct MILP. Run nothing else meanwhile."""

import argparse
import resource
import sys
import time
from typing import Any

import numpy as np
import pandas as pd

import gridopt
from gridopt.problems.robust.affine import Policies
from gridopt.problems.robust.blocks import Goal
from gridopt.problems.robust.inputs import read_uncertainty
from gridopt.problems.robust.options import RobustOptions
from gridopt.problems.robust.study import study_of
from gridopt.problems.robust.subspace import subspace_of
from gridopt.solver.settings import Clock

JOBS = ("single", "samples", "two", "reduced", "milp")


def timed(label: str, network: gridopt.Network, **keys: Any) -> gridopt.Result:
    result = gridopt.robust_pst(network, threads=1, pst_cost=1, **keys)
    data, peak = result.data, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{label}: {float(data.runtime):.1f} s, objective {float(data.objective):,.2f}, gap {float(data.gap):.4%}, "
        f"without {float(data.objective_without_devices):,.2f}, "
        f"lines {data.line.values[data.placed > 0]}, peak so far {peak:.0f} MB",
        flush=True,
    )
    return result


def fixed_placement(network: gridopt.Network, line: str) -> float:
    """Seconds for the policy of one placement, from the samples on, with no other placement looked at."""
    start, options = time.perf_counter(), RobustOptions(candidates=(line,), threads=1)
    uncertain = read_uncertainty(network.data, None, "intersection")
    study = study_of(network.data, options, subspace_of(uncertain.polytope, uncertain.samples))
    Policies(study, Goal(), Clock()).best(np.ones(1), np.ones(1))
    return time.perf_counter() - start


def noisy_118(hours: int = 2000) -> gridopt.Network:
    """The bundled grid at PGLib's ratings and without minimum outputs; loads at 50 to 90 % of the peak, ±5 %."""
    data, random = gridopt.read_network("ieee118").data, np.random.default_rng(0)
    share = random.uniform(0.5, 0.9, (hours, 1)) + random.uniform(-0.05, 0.05, (hours, data.sizes["load"]))
    peak, data = data.load_p_set.max("time").values, data.isel(time=[0] * hours).assign_coords(time=range(hours))
    changes = {"generator_p_min_pu": 0 * data.generator_p_nom, "line_s_nom": data.line_s_nom / 0.9}
    return gridopt.Network(data.assign(**changes, load_p_set=(("time", "load"), share * peak)))


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", nargs="?", default="ieee39")
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=JOBS)
    parser.add_argument("--cap", type=float, default=400, help="seconds for each of the longer runs")
    given = parser.parse_args(arguments)
    network = gridopt.read_network(given.network)
    data = timed("exact, one shifter", network, max_devices=1).data
    one = fixed_placement(network, data.line.values[data.placed.values.argmax()])
    print(f"one fixed placement: {one:.1f} s; exact takes {float(data.runtime) / one:.1f} times that")
    if "samples" in given.jobs:
        timed("ten times the samples", network, max_devices=1, samples=pd.concat([gridopt.merit_order(network)] * 10))
    if "two" in given.jobs:
        timed("exact, two shifters", network, max_devices=2, time_limit=given.cap)
    if "reduced" in given.jobs:
        timed("118 buses, 5 components", noisy_118(), max_devices=1, components=5, time_limit=given.cap)
    if "milp" in given.jobs:
        direct = timed("milp, one shifter", network, max_devices=1, method="milp", time_limit=given.cap).data
        at_least = "at least " * ("stopped_by" in direct.attrs)
        print(f"milp takes {at_least}{float(direct.runtime / data.runtime):.0f} times as long")
    return 0


if __name__ == "__main__":
    sys.exit(main())
