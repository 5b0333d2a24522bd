"""Successive flow direction enforcing: solve with directions fixed, and flip those whose flow is zero."""

import logging
from dataclasses import replace
from math import inf

import numpy as np

from gridopt.algorithms.row_generation import Outcome, Search, Steps, progress
from gridopt.assets.variable_reactance import DirectedReactances
from gridopt.solver.solution import Solution, Status, relative_gap

logger = logging.getLogger(__name__)

# Flips that gain nothing this often in a row are wandering among equal solutions.
PATIENCE = 3
# Random starts to try for one snapshot; fewer for more snapshots, where each costs more and all but never works.
MOST_DRAWS, FEWEST_DRAWS = 2000, 20
# A gap so wide that the first solution ends the search.
ANY_SOLUTION = 1.0


class Directions:
    """Every step re-solves the same live model. `history` gains the cost of each iterate."""

    def __init__(self, reactances: DirectedReactances, search: Search, steps: Steps) -> None:
        self.reactances, self._search, self._steps = reactances, search, steps
        self._name = reactances.direction.name
        self.commitment = [name for name in search.live.integers if name != self._name]
        self.history: list[float] = []

    def of(self, solution: Solution, chosen: bool) -> np.ndarray:
        """1 where the flow runs ahead. A zero flow counts as ahead, unless the solution has `chosen` its direction."""
        flows = self.reactances.corridor_flows(solution)
        at_zero = solution.value(self.reactances.direction).values.round() if chosen else 1.0
        return np.where(flows == 0, at_zero, flows > 0) + 0.0

    def first_stage(self, base: Solution | None, relaxed: Solution) -> Outcome:
        """One solve with the directions of the run without devices, or else with the first that admit a solution."""
        directions = self.of(base or relaxed, chosen=False)
        outcome = self._recommit("First directions", directions, base and self._redispatch(base, directions))
        if base or outcome.status is not Status.INFEASIBLE:
            return outcome
        found = self._search.optimise("Seeking directions", {}, self._search.live.integers, gap=ANY_SOLUTION)
        return self._recommit("First directions", self.of(found.best, chosen=True), found.best) if found.best else found

    def random_start(self, seed: int) -> Outcome | None:
        """The paper's Algorithm 1. One direction stands for all parallel lines, so no draw opposes them."""
        shape, generator = self.reactances.direction.shape, np.random.default_rng(seed)
        draws = max(MOST_DRAWS // (shape[0] * shape[1]), FEWEST_DRAWS)
        for draw in range(1, draws + 1):
            outcome = self._recommit(f"Random start {draw}", generator.integers(0, 2, shape).astype(float), None)
            if outcome.status is not Status.INFEASIBLE:
                return outcome
        logger.warning("None of %d random starts was feasible; starting from the run without devices.", draws)
        return None

    def enforce(self, known: Outcome) -> Outcome:
        """Flips run on the LP, with the commitment held; the units are committed anew once the flips settle."""
        seen: set[bytes] = set()
        while known.best and not self._search.clock.expired:
            start, flipped = known.best, self._flip(known.best, seen)
            known = known.improved(flipped)
            if not self.commitment or flipped is start or known.proves(self._search.gap):
                break
            label = f"SFDE iteration {len(self.history) + 1}"
            known = known.improved(self._recommit(label, self.of(flipped, chosen=True), flipped).best)
            if relative_gap(start.objective, known.objective) <= self._search.gap:
                break
        return known

    def _flip(self, start: Solution, seen: set[bytes]) -> Solution:
        """Flip until no flow is zero or a state repeats. Gives the last of the best iterates."""
        best, current, stalled = start, start, 0
        directions = self.of(start, chosen=True)
        while stalled < PATIENCE and not self._search.clock.expired:
            seen.add(directions.tobytes())
            at_zero = self.reactances.corridor_flows(current) == 0
            directions = np.where(at_zero, 1 - directions, directions)
            if directions.tobytes() in seen or not (flipped := self._redispatch(current, directions)):
                break
            current = flipped
            self.history.append(current.objective)
            state = progress(current.objective, -inf)
            logger.info("SFDE iteration %d: %d flipped, %s", len(self.history), at_zero.sum(), state)
            stalled = 0 if relative_gap(best.objective, current.objective) > 0 else stalled + 1
            if relative_gap(current.objective, best.objective) == 0:
                best = current
        return best

    def _redispatch(self, solution: Solution, directions: np.ndarray) -> Solution | None:
        """The LP with the commitment of `solution` and these directions."""
        found = self._search.relaxation(self._search.decisions(solution, self.commitment) | {self._name: directions})
        return found if found.found else None

    def _recommit(self, label: str, directions: np.ndarray, start: Solution | None) -> Outcome:
        """The best solution with these directions. Its bound says nothing of the true problem, and is dropped."""
        known = Outcome(Status.STOPPED, start)
        outcome = self._search.optimise(label, {self._name: directions}, self.commitment, known, steps=self._steps)
        if outcome.best:
            self.history.append(outcome.objective)
        return replace(outcome, bound=-inf)
