"""Runs the chosen search, restart by restart."""

import numpy as np

from gridopt.engine import Engine
from gridopt.problems.upfc.descent import Descent, Task
from gridopt.problems.upfc.designs import Designs, Restarts, Scores
from gridopt.problems.upfc.moves import Space
from gridopt.problems.upfc.options import UpfcOptions
from gridopt.problems.upfc.searches import greedy, parallel_tempering
from gridopt.solver.settings import Clock

# Greedy restarts run in step, this many at a time. Each batch has its own stream of random numbers.
RESTARTS_PER_TASK = 10


def search(space: Space, options: UpfcOptions, clock: Clock) -> Restarts:
    if options.method == "sequential_milp":
        return _sequential_milp(space, options, clock)
    sizes = np.diff(
        [*range(0, options.restarts, RESTARTS_PER_TASK if options.method == "greedy" else 1), options.restarts]
    )
    with Engine(options.workers) as engine:
        parts = engine.all(_batch, (space, options, clock), list(enumerate(sizes.tolist())))
    return _joined([part for part in parts if part is not None])


def _batch(shared: tuple[Space, UpfcOptions, Clock], task: tuple[int, int]) -> Restarts | None:
    (space, options, clock), (number, size) = shared, task
    if number and clock.expired:
        return None
    random = np.random.default_rng([options.seed, number])
    if options.method == "greedy":
        return greedy(space, size, options.sweeps, random, clock)
    return parallel_tempering(space, options.sweeps, random, clock)


def _joined(parts: list[Restarts]) -> Restarts:
    def joined(records: list[dict]) -> dict:
        return {name: np.concatenate([record[name] for record in records]) for name in records[0]}

    return Restarts(
        Designs(**joined([vars(part.designs) for part in parts])),
        Scores(**joined([vars(part.scores) for part in parts])),
        parts[0].sweeps,
        np.hstack([part.history for part in parts]),
        sum(part.evaluations for part in parts),
        joined([part.statistics for part in parts]),
    )


def _sequential_milp(space: Space, options: UpfcOptions, clock: Clock) -> Restarts:
    grid, nothing = space.grid, np.zeros(0)
    descent = Descent(grid, Task(space.allowed, space.is_full), options.solver_settings, clock)
    bare = descent.confirmed(Designs.none(space.allowed.size), nothing, grid.base)
    assert bare
    start = space.start and descent.confirmed(space.legal(space.start), nothing, grid.base)
    best = descent.run(start or bare, options.sweeps, options.gap, "Sequential MILP")
    best = best if best.is_feasible and best.merit < bare.merit else bare
    designs, history = best.design[None], np.array(descent.history)[:, None]
    scores = grid.scored(designs, grid.ports(designs), best.state.logarithm[None])
    return Restarts(designs, scores, np.arange(len(history)), history, len(history), {})
