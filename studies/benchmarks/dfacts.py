"""D-FACTS allocation beside its baselines, on one thread. Run nothing else during `exact` or `evaluation`."""

import argparse
import sys
import time

import numpy as np
from pymoo.indicators.hv import HV

import gridopt
from gridopt.algorithms.outcome import progress
from gridopt.front import normalised
from gridopt.problems.dfacts.breeding import ResizingBreeder
from gridopt.problems.dfacts.evaluator import Evaluator
from gridopt.problems.dfacts.formulation import formulate
from gridopt.problems.dfacts.options import DfactsOptions
from gridopt.problems.dfacts.study import study_of
from gridopt.solver.settings import Clock

GAP = 1e-4
LIVE_DESIGNS, FRESH_DESIGNS = 300, 20
# The corner from which hypervolumes are measured, with each criterion scaled to 0–1 over both fronts of a seed.
REFERENCE = 1.1


def exact(network: gridopt.Network, given: argparse.Namespace) -> None:
    """The whole call, against the same MILP on the lines' ratings."""
    data = gridopt.dfacts_allocation(network, gap=GAP, threads=1).data
    print(f"exact: {float(data.runtime):.1f} s, {progress(float(data.objective), float(data.bound))}")
    clock = Clock(given.cap)
    search = formulate(study_of(network, DfactsOptions(gap=GAP, threads=1)), clock, exact_product=True).search
    outcome = search.optimise("Without tightening", {}, search.live.integers)
    seconds = min(clock.elapsed, given.cap)
    print(f"without tightening: {seconds:.1f} s, {progress(outcome.objective, outcome.bound)}")
    print(f"ratio: {'at least ' * (not outcome.proves(GAP))}{seconds / float(data.runtime):.1f}")


def evaluation(network: gridopt.Network, _: argparse.Namespace) -> None:
    """Random designs on one live model, its building included, against a new model for each."""
    study = study_of(network, DfactsOptions(threads=1))
    breeder = ResizingBreeder(study, np.random.default_rng(0))
    designs = [breeder.draw() for _ in range(LIVE_DESIGNS)]
    start = time.perf_counter()
    evaluator = Evaluator(study, Clock(), proving=False)
    live = [evaluator.estimate(design) for design in designs]
    middle = time.perf_counter()
    fresh = [Evaluator(study, Clock(), proving=False).estimate(design) for design in designs[:FRESH_DESIGNS]]
    each_live, each_fresh = (middle - start) / LIVE_DESIGNS, (time.perf_counter() - middle) / FRESH_DESIGNS
    np.testing.assert_allclose(
        np.array(live[:FRESH_DESIGNS], dtype=float), np.array(fresh, dtype=float), rtol=1e-6, atol=1e-6
    )
    print(f"per design: live {each_live:.4f} s, afresh {each_fresh:.3f} s, ratio {each_fresh / each_live:.0f}")


def hypervolume(network: gridopt.Network, given: argparse.Namespace) -> None:
    """The default search, against the dissertation's operators and ranking."""
    searches = {"default": {}, "dissertation": {"operators": "dissertation", "survival": "dissertation"}}
    for seed in given.seeds:
        keys = {"method": "evolutionary", "seed": seed, "generations": given.generations, "threads": 1}
        runs = {name: gridopt.dfacts_allocation(network, **keys, **own).data for name, own in searches.items()}
        scaled = normalised(np.vstack([run.front for run in runs.values()]))
        for (name, run), front in zip(runs.items(), np.split(scaled, [runs["default"].sizes["solution"]]), strict=True):
            volume = HV(ref_point=np.full(front.shape[1], REFERENCE))(front)
            print(
                f"seed {seed}, {name}: hypervolume {volume:.4f}, {len(front)} solutions, cheapest "
                f"{float(run.objective):,.2f}, {int(run.evaluations)} evaluations",
                flush=True,
            )


def main(arguments: list[str] | None = None) -> int:
    parts = {part.__name__: part for part in (exact, evaluation, hypervolume)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--network", default="rts96-dfacts")
    parser.add_argument("--cap", type=float, default=600, help="seconds for the MILP without tightening")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3, 4, 5])
    parser.add_argument("--generations", type=int, default=100)
    given = parser.parse_args(arguments)
    for name in given.parts:
        parts[name](gridopt.read_network(given.network), given)
    return 0


if __name__ == "__main__":
    sys.exit(main())
