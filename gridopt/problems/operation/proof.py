"""Proves the gap with variable reactances, by looking at each snapshot apart before the solver branches on all.

The hull of both directions lets a lightly loaded line act as if it were full. Each snapshot's own MILP has no such
slack, and shows which directions, and how much flow, any cheaper solution can have.
"""

import logging
from dataclasses import replace
from math import inf

import numpy as np

from gridopt.model import GridModel
from gridopt.model.rows import add_matrix_rows
from gridopt.model.sources import flat
from gridopt.network.quantities import SNAPSHOT
from gridopt.problems.operation.directions import Directions
from gridopt.solver.blocks import Lagrangian
from gridopt.solver.live import Fixed
from gridopt.solver.search import Outcome, Search, Steps, progress
from gridopt.solver.solution import Status, relative_gap

logger = logging.getLogger(__name__)

# A gap within this many times the one that is asked for closes sooner by branching at once.
NEAR = 3.0
MOST_ROUNDS = 3
CUTS = "snapshot_bound"
# The snapshots' searches may leave this share of the gap, and the cutoff keeps this share in hand.
SHARE_OF_GAP, SPARE = 0.02, 1e-3


def proven(model: GridModel, search: Search, directions: Directions, known: Outcome) -> Outcome:
    """`known` has a solution."""
    if model.weight.size > 1 and relative_gap(known.objective, known.bound) > NEAR * search.gap:
        known, apart, bound = _bounded_apart(model, search, directions, known)
        if apart and not known.proves(search.gap):
            known = _among_cheaper(model, search, directions, apart, bound, known)
    return search.optimise("Proving the gap", {}, search.live.integers, known, steps=Steps.BRANCH)


def _blocks(model: GridModel, size: int) -> np.ndarray:
    """The snapshot of each variable; −1 if it has none."""
    block = np.full(size, -1)
    for variable in model.linopy.variables.data.values():
        if variable.dims[:2] == SNAPSHOT and variable.shape[:2] == model.weight.shape:
            labels = variable.labels.values.reshape(model.weight.size, -1)
            block[labels[labels >= 0]] = np.nonzero(labels >= 0)[0]
    return block


def _bounded_apart(
    model: GridModel, search: Search, directions: Directions, known: Outcome
) -> tuple[Outcome, Lagrangian | None, float]:
    """The prices come from the best directions with the commitment relaxed. Better directions may turn up."""
    block, whole = _blocks(model, search.live.cost.size), [name for name in search.live.integers if name != "committed"]
    apart, bound = None, -inf
    for _ in range(MOST_ROUNDS):
        assert known.best
        prices = search.relaxation(search.decisions(known.best, whole), exact=True)
        if prices.duals is None or known.proves(search.gap):
            break
        logger.info("Bounding each snapshot apart: %s", progress(known.objective, known.bound))
        relaxation = Lagrangian(search.live, block, prices, whole)
        found, primal = relaxation.solve(SHARE_OF_GAP * search.gap * abs(known.objective))
        if found > bound:
            apart, bound = relaxation, found
        side_by_side, before = replace(prices, primal=primal), known.objective
        rows = sum(each.add_violated(side_by_side, inf, anticipate=False) for each in model.wiring.lazy)
        held = search.decisions(known.best, directions.commitment) | search.decisions(side_by_side, whole)
        known = known.improved(search.relaxation(held), bound)
        if not rows and relative_gap(before, known.objective) <= SHARE_OF_GAP * search.gap:
            break
    return known, apart, bound


def _among_cheaper(
    model: GridModel, search: Search, directions: Directions, apart: Lagrangian, bound: float, known: Outcome
) -> Outcome:
    """Searches only where a solution could beat `known` by more than the gap."""
    cutoff = known.objective - (1 - SPARE) * search.gap * abs(known.objective)
    limits = _narrowed(model, directions.reactances.corridor, apart, cutoff - bound)
    matrix, least = apart.cuts()
    add_matrix_rows(model.linopy, CUTS, matrix, ">=", least)
    within = Outcome(Status.STOPPED, bound=known.bound, rival=known.objective)
    within = search.optimise("Proving the gap", limits, search.live.integers, within, steps=Steps.REFUTE).settled
    return known.improved(within.best, min(within.bound, cutoff))


def _narrowed(model: GridModel, corridor: np.ndarray, apart: Lagrangian, slack: float) -> Fixed:
    labels = {name: flat(model[name].labels) for name in ("direction", "ahead", "back")}
    values = {name: np.full(each.shape, np.nan) for name, each in labels.items()}
    for snapshot, block in enumerate(apart.blocks):
        logger.info(
            "Narrowing the flows: snapshot %d of %d",
            snapshot + 1,
            len(apart.blocks),
            extra={"progress": (snapshot, len(apart.blocks))},
        )
        values["direction"][snapshot] = forced = block.settle(labels["direction"][snapshot], slack)
        for name in ("ahead", "back"):
            for line in np.flatnonzero(np.isnan(forced[corridor])):
                values[name][snapshot, line] = block.greatest(labels[name][snapshot, line])
    return {"direction": values["direction"], **{name: (0 * values[name], values[name]) for name in ("ahead", "back")}}
