"""The tables of Rui and Sahraei-Ardakani for any network: two-stage against SFDE against the proven optimum.

One row for each number of devices, rule of placement and setting. Example:

    python studies/sfde_tables.py ieee118 --snapshot peak
"""

import argparse
import logging
import sys
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import pandas as pd

import gridopt

RULES = ("most_loaded", "highest_reactance")
SETTINGS = ((0.5, 0.5), (0.8, 0.2))  # capacitive, inductive


def at_peak(network: gridopt.Network) -> gridopt.Network:
    load = network.data.load_p_set.sum("load")
    return gridopt.Network(network.data.isel(time=[int(load.argmax("time")) if "time" in load.dims else 0]))


def rows(
    problem: Callable[..., gridopt.Result], network: gridopt.Network, counts: list[int], **options: Any
) -> Iterator[dict[str, Any]]:
    for count, place, (capacitive, inductive) in product(counts, RULES, SETTINGS):
        print(f"{count} devices, {place}, -{capacitive:.0%} to +{inductive:.0%}", file=sys.stderr)
        device = gridopt.VariableReactance(place=place, count=count, capacitive=capacitive, inductive=inductive)
        runs = {
            method: problem(network, devices=[device], method=method, **options).data
            for method in ("two_stage", "sfde", "exact")
        }
        yield {
            "devices": count,
            "rule": place,
            "setting": f"-{capacitive:g}/+{inductive:g}",
            "without": float(runs["exact"].objective_without_devices),
            **{method: float(run.objective) for method, run in runs.items()},
            "exact gap %": 100 * float(runs["exact"].gap),
            "sfde iterations": runs["sfde"].sizes["iteration"],
            **{f"{method} s": float(run.runtime) for method, run in runs.items()},
        }


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("network", help="a bundled name, a CSV folder or a MATPOWER file")
    parser.add_argument("--problem", choices=["dispatch", "unit_commitment"], default="dispatch")
    parser.add_argument("--snapshot", choices=["all", "peak"], default="all")
    parser.add_argument("--counts", type=int, nargs="+", default=[5, 10, 15])
    parser.add_argument("--gap", type=float, help="default: 1e-6 for dispatch, 1e-3 for unit commitment")
    parser.add_argument("--time-limit", type=float, default=300, help="seconds for each run")
    parser.add_argument("--csv", action="store_true", help="print CSV")
    given = parser.parse_args(arguments)
    gap = {"dispatch": 1e-6, "unit_commitment": 1e-3}[given.problem] if given.gap is None else given.gap
    logging.getLogger("gridopt.problems").setLevel(logging.ERROR)  # the rules pick bridges in run after run
    try:
        network = gridopt.read_network(given.network)
        network = at_peak(network) if given.snapshot == "peak" else network
        problem = getattr(gridopt, given.problem)
        table = pd.DataFrame(rows(problem, network, given.counts, gap=gap, time_limit=given.time_limit))
    except (gridopt.InputError, gridopt.NoSolutionError) as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, gridopt.InputError) else 1
    print(table.to_csv(index=False) if given.csv else table.to_string(index=False, float_format="{:.2f}".format))
    return 0


if __name__ == "__main__":
    sys.exit(main())
