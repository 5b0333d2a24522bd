"""Proves the gap with variable reactances, by looking at each snapshot apart before the solver branches on all.

The hull of both directions lets a lightly loaded line act as if it were full. Each snapshot's own MILP has no such
slack, and shows which directions, and how much flow, any cheaper solution can have.
"""

import logging
from dataclasses import replace
from math import inf

import numpy as np

from gridopt.algorithms.job import Steps
from gridopt.algorithms.lagrangian import Lagrangian, prices_with_cuts
from gridopt.algorithms.outcome import Outcome, progress
from gridopt.algorithms.row_generation import Search
from gridopt.model import GridModel
from gridopt.model.raw.rows import add_matrix_rows
from gridopt.network.quantities import by_snapshot
from gridopt.operations.sfde import Directions
from gridopt.solver.solution import Fixed, Solution, relative_gap

logger = logging.getLogger(__name__)

# A gap within this many times the one that is asked for closes sooner by branching at once. With many units the cuts
# of `branch_and_cut` act on the directions too, which closes more.
NEAR, NEAR_WITH_UNITS = 3.0, 7.0
MAX_PRICING_ROUNDS = 3
CUTS = "snapshot_bound"
# The snapshots' searches may leave this share of the gap, and the cutoff keeps this share in hand.
SNAPSHOT_SHARE_OF_GAP, RESERVED_SHARE_OF_GAP = 0.02, 1e-3


def proven(model: GridModel, search: Search, directions: Directions, known: Outcome[Solution]) -> Outcome[Solution]:
    """`known` has a solution."""
    is_apart = model.weight.size > 1 and not model.wiring.late and not search.windows
    follower = directions.follower if search.has_many_units({}, search.live.integers) else None
    if is_apart and _needs_snapshot_bounds(search, directions, known, has_units=follower is not None):
        if directions.commitment:  # the bounds take their prices from the incumbent's directions
            known = directions.improved_by_relaxing(known)
        apart = _SnapshotBounds(model, search, directions)
        known = apart.with_commitment(apart.with_directions(known))
        known = apart.among_cheaper(known)
    return search.optimise("Proving the gap", {}, search.live.integers, known, steps=Steps.BRANCH, follower=follower)


def _needs_snapshot_bounds(search: Search, directions: Directions, known: Outcome[Solution], has_units: bool) -> bool:
    """Branching is good at the commitment of many units, so the part of the gap that is due to them does not count."""
    assert known.incumbent
    near = (NEAR_WITH_UNITS if has_units else NEAR) * search.gap
    if known.proves(near):
        return False
    if not has_units:
        return True
    relaxed = search.relaxation(search.decisions(known.incumbent, directions.commitment))
    return relaxed.found and relative_gap(known.objective, relaxed.objective) > near


class _SnapshotBounds:
    """Three steps that each cost more than the last, and are skipped once the gap is proven."""

    def __init__(self, model: GridModel, search: Search, directions: Directions) -> None:
        self._model, self._search, self._directions = model, search, directions
        self._block = model.snapshot_of_variables()[: search.live.cost.size]
        self._steering = [name for name in search.live.integers if name != "committed"]
        self._best: Lagrangian | None = None
        self._bound = -inf

    def _is_over(self, known: Outcome[Solution]) -> bool:
        return known.proves(self._search.gap) or self._search.clock.expired

    def _solved(self, prices: Solution, integer: list[str], known: Outcome[Solution]) -> Solution:
        """Keeps the relaxation if its bound is the best so far. Gives the snapshots' own solutions, side by side."""
        relaxation = Lagrangian(self._search.live, self._block, prices, integer)
        bound, primal = relaxation.solve(SNAPSHOT_SHARE_OF_GAP * self._search.gap * abs(known.objective))
        if bound > self._bound:
            self._best, self._bound = relaxation, bound
        return replace(prices, primal=primal)

    def with_directions(self, known: Outcome[Solution]) -> Outcome[Solution]:
        """The prices come from the best directions with the commitment relaxed. Better directions may turn up."""
        search = self._search
        for _ in range(MAX_PRICING_ROUNDS):
            assert known.incumbent
            prices = search.relaxation(search.decisions(known.incumbent, self._steering), exact=True)
            if prices.duals is None or known.proves(search.gap):
                break
            logger.info("Lagrangian bound on the directions: %s", progress(known.objective, known.bound))
            found, before = self._solved(prices, self._steering, known), known.objective
            rows = sum(each.add_violated(found, inf, anticipate=False) for each in self._model.wiring.lazy)
            fixed = search.decisions(known.incumbent, self._directions.commitment) | search.decisions(
                found, self._steering
            )
            known = known.improved(search.relaxation(fixed), self._bound)
            if not rows and relative_gap(before, known.objective) <= SNAPSHOT_SHARE_OF_GAP * search.gap:
                break
        return known

    def with_commitment(self, known: Outcome[Solution]) -> Outcome[Solution]:
        """Each snapshot gets an integer commitment, which gains more than cuts in the whole MILP do."""
        search, integers = self._search, self._search.live.integers
        assert known.incumbent
        if self._is_over(known) or self._steering == integers:
            return known
        logger.info("Lagrangian bound on the commitment: %s", progress(known.objective, known.bound))
        fixed = search.decisions(known.incumbent, self._steering)
        if not (prices := prices_with_cuts(search.live, self._block, fixed, known.incumbent)):
            return known
        found = self._solved(prices, integers, known)
        return search.polished("Seeking a cheaper solution", known.improved(bound=self._bound), found)

    def among_cheaper(self, known: Outcome[Solution]) -> Outcome[Solution]:
        """Searches only where a solution could beat `known` by more than the gap."""
        search = self._search
        if self._is_over(known) or not self._best:
            return known
        cutoff = known.objective - (1 - RESERVED_SHARE_OF_GAP) * search.gap * abs(known.objective)
        limits = _tightened(
            self._model, self._directions.reactances.corridors.of_line, self._best, cutoff - self._bound
        )
        matrix, lower = self._best.cuts()
        within = Outcome[Solution](bound=known.bound, cutoff=known.objective)
        add_matrix_rows(self._model.linopy, CUTS, matrix, ">=", lower)
        within = search.optimise("Proving the gap", limits, search.live.integers, within, steps=Steps.REFUTE).settled
        return known.improved(within.incumbent, min(within.bound, cutoff))


def _tightened(model: GridModel, corridor: np.ndarray, apart: Lagrangian, slack: float) -> Fixed:
    labels = {name: by_snapshot(model[name].labels) for name in ("direction", "flow_forward", "flow_reverse")}
    values = {name: np.full(each.shape, np.nan) for name, each in labels.items()}
    for snapshot, block in enumerate(apart.blocks):
        logger.info(
            "Tightening flow bounds: snapshot %d of %d",
            snapshot + 1,
            len(apart.blocks),
            extra={"progress": (snapshot, len(apart.blocks))},
        )
        values["direction"][snapshot] = forced = block.settle(labels["direction"][snapshot], slack)
        for name in ("flow_forward", "flow_reverse"):
            for line in np.flatnonzero(np.isnan(forced[corridor])):
                values[name][snapshot, line] = block.upper_bound(labels[name][snapshot, line])
    ranges = {name: (0 * values[name], values[name]) for name in ("flow_forward", "flow_reverse")}
    return {"direction": values["direction"], **ranges}
