"""Times a sweep on one worker and on two, and the driver's memory with ten times the points. Run nothing else."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import run_study


def swept(problem: str, points: int, workers: int, folder: Path, **keys: object) -> tuple[float, float]:
    over = {"load_scale": np.linspace(0.9, 1.0, points).tolist()}
    study = {"problem": problem, "threads": 1, "workers": workers, "sweep": over, **keys}
    return run_study(study, folder / f"{problem}-{points}-{workers}.nc")


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=30)
    points = parser.parse_args(arguments).points
    with tempfile.TemporaryDirectory() as folder:
        one, two = (swept("unit_commitment", points, n, Path(folder), network="ieee118")[0] for n in (1, 2))
        print(f"{points} commitments: {one:.1f} s on one worker, {two:.1f} s on two: {one / two:.2f} times faster")
        for count in (12, 120):
            seconds, megabytes = swept("dispatch", count, 2, Path(folder), network="rts96-dfacts")
            print(f"{count} dispatches on two workers: {seconds:.1f} s, and {megabytes:.0f} MB in the driver")
    return 0


if __name__ == "__main__":
    sys.exit(main())
