"""Times a sweep on one worker and on two, and the driver's memory with ten times the points. Run nothing else."""

import argparse
import sys

import numpy as np
from measuring import Run, run_gridopt


def swept(problem: str, network: str, points: int, workers: int) -> Run:
    over = {"load_scale": np.linspace(0.9, 1.0, points).tolist()}
    return run_gridopt({"problem": problem, "network": network, "workers": workers, "sweep": over})


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=60)
    points = parser.parse_args(arguments).points
    one, two = (swept("unit_commitment", "ieee118", points, workers) for workers in (1, 2))
    print(f"{points} commitments: {one.seconds:.1f} s on one worker, {two.seconds:.1f} s on two")
    print(
        f"That is {one.seconds / two.seconds:.2f} times faster. "
        f"The points took {one.call:.1f} and {two.call:.1f} s in all."
    )
    for count in (12, 120):
        run = swept("dispatch", "rts96-dfacts", count, 2)
        print(
            f"{count} dispatches on two workers: {run.seconds:.1f} s, and {run.megabytes:.0f} MB in the largest process"
        )
    return 0


if __name__ == "__main__":
    sys.exit(main())
