"""Times one design's power flow beside pandapower's, and `sequential_milp` beside 20 greedy runs.

Run nothing else meanwhile. It needs pandapower, numba and simbench, and so pandas 2.
"""

import argparse
import runpy
import sys
import time
from collections.abc import Callable

import numpy as np

import gridopt
from gridopt import bundled
from gridopt.powerflow import newton
from gridopt.powerflow.circuit import Circuits
from gridopt.problems.upfc.designs import AcGrid, Designs

DESIGNS, DEVICES = 200, 3


def median_seconds(run: Callable[[int], object], count: int) -> float:
    times = []
    for number in range(count + 1):
        start = time.perf_counter()
        run(number % count)
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))  # the first call compiles, or factorises


def evaluation() -> None:
    """Random designs, each from the state without devices. pandapower solves that state, from its last result."""
    import pandapower

    net, data = (
        runpy.run_path(str(bundled.cases()["simbench-hv"] / "make.py"))["study_case"](),
        gridopt.read_network("simbench-hv").data,
    )
    pandapower.runpp(net, numba=True)
    theirs = median_seconds(lambda _: pandapower.runpp(net, numba=True, init="results"), 50)
    circuits, is_line, random = Circuits(data), ~data.line_is_transformer.values, np.random.default_rng(0)
    circuit = circuits[0]
    grid = AcGrid(circuit, newton.solve(circuit, circuit.two_ports()), circuits.rating[0], is_line, count_cost=True)
    size = np.zeros((DESIGNS, is_line.size), dtype=int)
    for row in size:
        row[random.choice(np.flatnonzero(is_line), DEVICES, replace=False)] = random.integers(1, 101, DEVICES)
    designs = Designs(size, grid.r_max(size) * random.random(size.shape), 360 * random.random(size.shape))
    alone = median_seconds(lambda n: grid.score(designs[n : n + 1]), DESIGNS)
    in_tens = median_seconds(lambda n: grid.score(designs[10 * n : 10 * n + 10]), DESIGNS // 10) / 10
    print(f"pandapower: {1000 * theirs:.1f} ms. One design: {1000 * alone:.2f} ms, {theirs / alone:.0f} times faster.")
    print(f"Ten at a time, as the searches run: {1000 * in_tens:.2f} ms each, {theirs / in_tens:.0f} times faster.")


def searches() -> None:
    def run(method: str, **limit: float) -> float:
        keys = {"variant": "full", "find_curtailment": False, "seed": 1, "threads": 1, "workers": 1}
        data = gridopt.upfc_placement("simbench-hv", method=method, **keys, **limit).data
        print(
            f"{method}{', cut short' * bool(limit)}: objective {float(data.objective):.1f} in "
            f"{float(data.runtime):.1f} s"
        )
        return float(data.runtime)

    run("sequential_milp", time_limit=run("greedy") / 20)
    run("sequential_milp")


def main(arguments: list[str] | None = None) -> int:
    parser, jobs = argparse.ArgumentParser(description=__doc__), {"evaluation": evaluation, "searches": searches}
    parser.add_argument("--jobs", nargs="+", choices=jobs, default=list(jobs))
    for job in parser.parse_args(arguments).jobs:
        jobs[job]()
    return 0


if __name__ == "__main__":
    sys.exit(main())
