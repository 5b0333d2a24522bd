"""Times each of the package's inner choices against the alternative. Run nothing else meanwhile."""

import argparse
import logging
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from unittest import mock

import numpy as np

import gridopt
from gridopt.model import GridModel, add_flows, add_generation
from gridopt.model.algebra import numbered
from gridopt.model.raw.rows import add_array_rows
from gridopt.problems.dfacts import evaluator
from gridopt.problems.dfacts.breeding import ResizingBreeder
from gridopt.problems.dfacts.options import DfactsOptions
from gridopt.problems.dfacts.study import study_of
from gridopt.solver.settings import Clock

DESIGNS = 10


def seconds(job: Callable[[], object], *patches: mock._patch, repeats: int = 5) -> float:
    """The median."""
    times = []
    with ExitStack() as stack:
        for patch in patches:
            stack.enter_context(patch)
        for _ in range(repeats):
            start = time.perf_counter()
            job()
            times.append(time.perf_counter() - start)
    return float(np.median(times))


def lazy_rows() -> None:
    """One round of 200 line limits on 54 units."""
    model, random = GridModel(gridopt.read_network("ieee118")), np.random.default_rng(0)
    add_generation(model)
    add_flows(model)
    p, hours = model["p"], random.integers(0, 24, 200)
    ptdf = random.normal(size=(hours.size, p.sizes["generator"]))

    def from_arrays() -> None:
        add_array_rows(model.linopy, model.fresh_name("row"), ptdf, p.labels.values[0, hours], "<=", 1.0)

    def by_operators() -> None:
        output = p.isel(scenario=0, time=numbered(hours, "row"), drop=True)
        factors = numbered(ptdf, "row", "generator").assign_coords(generator=p.indexes["generator"])
        model.add_constraints((factors * output).sum("generator") <= 1, name="row")

    print(f"lazy rows: {1e3 * seconds(from_arrays):.1f} ms, and {1e3 * seconds(by_operators):.1f} ms by operators")


def directions() -> None:
    """Three ways to prove the flow directions of a D-FACTS design."""
    study = study_of(gridopt.read_network("rts96-dfacts"), DfactsOptions(threads=1))
    breeder = ResizingBreeder(study, np.random.default_rng(0))
    designs = [breeder.draw() for _ in range(DESIGNS)]

    def on_one_model() -> None:
        live = evaluator.Evaluator(study, Clock(), proving=True)
        for design in designs:
            live.evaluate(design)

    def by_dispatch() -> None:
        for design in designs:
            ranges = study.limits.change(study.data.line_x.copy(data=design)).to_series()
            devices = [
                gridopt.VariableReactance(lines=[line], capacitive=change, inductive=change)
                for line, change in ranges[ranges > 0].items()
            ]
            gridopt.dispatch(study.network, devices=devices, method="exact", gap=evaluator.PROOF_GAP, threads=1)

    without_lockstep = mock.patch.object(evaluator.Evaluator, "_in_lockstep", return_value=None)
    print(f"{DESIGNS} designs in lockstep: {seconds(on_one_model, repeats=1):.1f} s", flush=True)
    print(f"as one MILP each: {seconds(on_one_model, without_lockstep, repeats=1):.1f} s", flush=True)
    print(f"by dispatch with method exact: {seconds(by_dispatch, repeats=1):.1f} s")


def main(arguments: list[str] | None = None) -> int:
    logging.disable(logging.WARNING)
    parts = {part.__name__: part for part in (lazy_rows, directions)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    for name in parser.parse_args(arguments).parts:
        parts[name]()
    return 0


if __name__ == "__main__":
    sys.exit(main())
