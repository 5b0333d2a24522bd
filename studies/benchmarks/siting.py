"""Times the best single site beside a dispatch with the device on each line, from a sample. Run nothing else."""

import argparse
import sys
import time

import numpy as np

import gridopt

KIND = {"kind": "variable_reactance", "capacitive": 0.5, "inductive": 0.5}


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network")
    parser.add_argument("--sample", type=int, default=10, help="lines that are tried")
    given = parser.parse_args(arguments)
    network, keys = gridopt.read_network(given.network), {"threads": 1, "workers": 1, "gap": 1e-5}
    start = time.perf_counter()
    data = gridopt.device_siting(network, devices=[KIND], unit_status="on", **keys).data
    siting, lines, start = time.perf_counter() - start, data.line.values, time.perf_counter()
    for line in np.random.default_rng(0).choice(lines, given.sample, replace=False):
        gridopt.dispatch(network, devices=[KIND | {"lines": [line]}], method="exact", **keys)
    each = (time.perf_counter() - start) / given.sample
    print(
        f"Siting: {siting:.1f} s, {data.status}, line {lines[data.placed.values[0] > 0]}, "
        f"saving {float(data.total_saving):,.2f}"
    )
    print(f"One line: {each:.2f} s, so all {lines.size} take {each * lines.size / siting:.0f} times as long.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
