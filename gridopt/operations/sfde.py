"""Successive flow direction enforcing: solve with directions fixed, and flip those whose flow is zero."""

import logging
from collections.abc import Callable
from dataclasses import replace
from math import inf

import numpy as np

from gridopt.algorithms.job import Follower, Steps
from gridopt.algorithms.outcome import Outcome
from gridopt.algorithms.row_generation import Search
from gridopt.assets.variable_reactance import DirectedReactances
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Fixed, Solution, Status, relative_gap

logger = logging.getLogger(__name__)

# Flips that gain nothing this often in a row are wandering among equal solutions.
PATIENCE = 3
# Random starts to try for one snapshot; fewer for more snapshots, where each costs more and all but never works.
MAX_DRAWS, MIN_DRAWS = 2000, 20
# A gap so wide that the first solution ends the search.
ANY_SOLUTION = 1.0
# Directions that gain less than this share of the gap are no reason to commit the units anew.
MIN_GAIN_OF_GAP = 0.1


def flip_directions(
    solve: Callable[[np.ndarray], Solution],
    at_zero: Callable[[Solution], np.ndarray],
    start: Solution,
    directions: np.ndarray,
    clock: Clock,
    patience: int,
    seen: set[bytes],
) -> tuple[Solution, np.ndarray]:
    """SFDE's loop. Gives the last of the best iterates, and its directions.

    `start` is the solution for `directions`, which are true where a flow must run forward. `solve` takes such
    directions, and `at_zero` marks those whose flow is zero. It ends when there are none, when a state is `seen` again,
    or after `patience` flips in a row that gain nothing.
    """
    incumbent, best_directions = start, directions
    current, stalled = start, 0
    while stalled < patience and not clock.expired:
        seen.add(directions.tobytes())
        directions = directions ^ at_zero(current)
        if directions.tobytes() in seen or not (current := solve(directions)).found:
            break
        stalled = 0 if relative_gap(incumbent.objective, current.objective) > 0 else stalled + 1
        if relative_gap(current.objective, incumbent.objective) == 0:
            incumbent, best_directions = current, directions
    return incumbent, best_directions


class Directions:
    """Every step re-solves the same live model. `history` gains the cost of each iterate."""

    def __init__(self, reactances: DirectedReactances, search: Search, steps: Steps) -> None:
        self.reactances, self._search, self._steps = reactances, search, steps | Steps.ASIDE
        self._name = reactances.direction.name
        # The directions after the outages are those of the last iterate's flows.
        self._following = [name for name in search.live.integers if name == f"outage_{self._name}"]
        self.commitment = [name for name in search.live.integers if name not in (self._name, *self._following)]
        self.history: list[float] = []

    def of(self, solution: Solution, chosen: bool) -> np.ndarray:
        """1 where the flow runs forward. A zero flow counts as forward, unless its direction was `chosen`."""
        flows = self.reactances.corridor_flows(solution)
        at_zero = solution.value(self.reactances.direction).values.round() if chosen else 1.0
        return np.where(flows == 0, at_zero, flows > 0) + 0.0

    @property
    def follower(self) -> Follower:
        """A solution with fractional directions gets those of its flows, and then SFDE's flips."""

        def solve(decided: Fixed, rough: Solution) -> Solution:
            def at(directions: np.ndarray) -> Solution:
                return self._search.relaxation({**decided, self._name: 1.0 * directions}, finish=True)

            directions = self.of(rough, chosen=True) > 0
            if not (start := at(directions)).found:  # the relaxation has leant on a range that no flow allows
                others = {name: values for name, values in decided.items() if name != self._name}
                dived = self._search.optimise("", others, [self._name], steps=Steps.DIVE | Steps.AT_ONCE)
                return dived.incumbent or start
            return flip_directions(at, self._at_zero, start, directions, self._search.clock, 1, set())[0]

        return Follower(self._name, solve)

    def _at_zero(self, solution: Solution) -> np.ndarray:
        return self.reactances.corridor_flows(solution) == 0

    def first_stage(self, base: Solution | None, relaxed: Solution) -> Outcome[Solution]:
        """One solve with the directions of the run without devices, or else with the first that admit a solution."""
        directions = self.of(base or relaxed, chosen=False)
        start = self._redispatch(base, directions) if base else None
        # With many units a dive ends far off, and branching on them costs much less while the directions are fixed.
        steps = self._steps | Steps.BRANCH if self._search.has_many_units({}, self.commitment) else self._steps
        outcome = self._recommit("First directions", directions, start if start and start.found else None, steps)
        if base or outcome.status is not Status.INFEASIBLE:
            return outcome
        found = self._search.optimise("Seeking directions", {}, self._search.live.integers, gap=ANY_SOLUTION)
        if found.incumbent is None:
            return found
        return self._recommit("First directions", self.of(found.incumbent, chosen=True), found.incumbent)

    def random_start(self, seed: int) -> Outcome[Solution] | None:
        """The paper's Algorithm 1. One direction stands for all parallel lines, so no draw opposes them."""
        shape, generator = self.reactances.direction.shape, np.random.default_rng(seed)
        draws = max(MAX_DRAWS // (shape[0] * shape[1]), MIN_DRAWS)
        for draw in range(1, draws + 1):
            outcome = self._recommit(f"Random start {draw}", generator.integers(0, 2, shape).astype(float), None)
            if outcome.status is not Status.INFEASIBLE:
                return outcome
        logger.warning("None of %d random starts was feasible; starting from the run without devices.", draws)
        return None

    def enforce(self, known: Outcome[Solution]) -> Outcome[Solution]:
        """Flips run on the LP, with the commitment fixed; the units are committed anew once the flips settle."""
        seen: set[bytes] = set()
        while known.incumbent and not self._search.clock.expired:
            start = known.incumbent
            flipped = self._flip(start, seen)
            known = known.improved(flipped)
            if not self.commitment or flipped is start or known.proves(self._search.gap):
                break
            label = f"SFDE iteration {len(self.history) + 1}"
            known = known.improved(self._recommit(label, self.of(flipped, chosen=True), flipped).incumbent)
            if relative_gap(start.objective, known.objective) <= self._search.gap:
                break
        return known

    def improved_by_relaxing(self, known: Outcome[Solution]) -> Outcome[Solution]:
        """A fixed commitment can hide better directions. So flip with it relaxed, and then commit the units anew."""
        assert known.incumbent

        def relax(directions: np.ndarray) -> Solution:
            return self._search.relaxation({self._name: 1.0 * directions})

        directions = self.of(known.incumbent, chosen=True) > 0
        if not (start := relax(directions)).found:
            return known
        best, directions = flip_directions(relax, self._at_zero, start, directions, self._search.clock, PATIENCE, set())
        if relative_gap(start.objective, best.objective) <= MIN_GAIN_OF_GAP * self._search.gap:
            return known
        recommitted = self._recommit("Better directions", 1.0 * directions, None, self._steps | Steps.BRANCH)
        return self.enforce(known.improved(recommitted.incumbent))

    def _flip(self, start: Solution, seen: set[bytes]) -> Solution:
        def solve(directions: np.ndarray) -> Solution:
            solution = self._redispatch(start, 1.0 * directions)
            if solution.found:
                self.history.append(solution.objective)
                logger.info("SFDE iteration %d: cost %s", len(self.history), f"{solution.objective:,.2f}")
            return solution

        directions = self.of(start, chosen=True) > 0
        return flip_directions(solve, self._at_zero, start, directions, self._search.clock, PATIENCE, seen)[0]

    def _redispatch(self, solution: Solution, directions: np.ndarray) -> Solution:
        """The LP with the commitment of `solution` and these directions."""
        fixed = self._search.decisions(solution, [*self.commitment, *self._following])
        return self._search.relaxation(fixed | {self._name: directions})

    def _recommit(
        self, label: str, directions: np.ndarray, start: Solution | None, steps: Steps | None = None
    ) -> Outcome[Solution]:
        """The best solution with these directions. Its bound says nothing of the true problem, and is dropped."""
        known = Outcome[Solution]().improved(start)
        fixed = self._search.decisions(start, self._following) if start else dict.fromkeys(self._following, np.zeros(0))
        outcome = self._search.optimise(
            label, fixed | {self._name: directions}, self.commitment, known, steps=steps or self._steps
        )
        if outcome.incumbent:
            self.history.append(outcome.objective)
        return replace(outcome, bound=-inf)
