"""Times a sweep on one worker and on two, and the memory with ten times the points. Run nothing else."""

import argparse
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from measuring import Run, run_gridopt


def swept(problem: str, network: str, scales: np.ndarray, workers: int) -> Run:
    over = {"load_scale": scales.tolist()}
    return run_gridopt({"problem": problem, "network": network, "workers": workers, "sweep": over})


def speed_up(points: int) -> None:
    scales = np.linspace(0.9, 1.0, points)
    one, two = (swept("unit_commitment", "ieee118", scales, workers) for workers in (1, 2))
    with ThreadPoolExecutor(2) as pool:  # what the machine allows, without dask
        halves = list(pool.map(lambda start: swept("unit_commitment", "ieee118", scales[start::2], 1), (0, 1)))
    runs = {
        "one worker": (one.seconds, one.call),
        "two workers": (two.seconds, two.call),
        "two separate runs of half the points": (max(run.seconds for run in halves), sum(run.call for run in halves)),
    }
    for name, (seconds, in_points) in runs.items():
        print(f"{name}: {seconds:.1f} s, {one.seconds / seconds:.2f} times as fast; the points took {in_points:.1f} s")


def memory() -> None:
    for count in (12, 120):
        run = swept("dispatch", "rts96-dfacts", np.linspace(0.9, 1.0, count), 2)
        print(f"{count} dispatches on two workers: {run.megabytes:.0f} MB in the largest process")


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=30)
    speed_up(parser.parse_args(arguments).points)
    memory()
    return 0


if __name__ == "__main__":
    sys.exit(main())
