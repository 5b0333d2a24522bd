"""The least-cost design, with a proven gap.

Sets of open lines come from a MILP in which the modules are relaxed, cheapest first, until its bound rules out the
rest. For each, the modules are then allocated on tightened flow bounds.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from math import inf

import numpy as np

from gridopt.algorithms.job import Steps
from gridopt.algorithms.master_loop import close_gap
from gridopt.algorithms.outcome import Outcome
from gridopt.problems.dfacts.evaluator import Evaluator, OperatedDesign
from gridopt.problems.dfacts.formulation import Formulation, formulate
from gridopt.problems.dfacts.study import OPEN, Design, DfactsStudy
from gridopt.problems.dfacts.tightening import Tightening
from gridopt.problems.dfacts.topology import exclude
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Solution, Status, relative_gap

# Tightening ends after this many rounds, or with the first that closes less than this share of the gap.
MAX_TIGHTENING_ROUNDS, MIN_GAIN = 6, 0.3
# Prices to try in place of an emission cap; the first few nearly always settle on one design.
MAX_CAP_PRICES, SAME_PRICE = 5, 0.01


class ExactSearch:
    """`outcome` has the best design so far; and after `run`, the bound, which is inf if there is no design."""

    def __init__(self, study: DfactsStudy, clock: Clock) -> None:
        self._study, self._clock = study, clock
        self.evaluator = Evaluator(study, clock, proving=True)
        self.outcome = Outcome[OperatedDesign]()
        self.cut_short = False
        self._tried: dict[bytes, Outcome[OperatedDesign]] = {}

    def rules_out(self, bound: float) -> bool:
        return self.outcome.rules_out(bound, self._study.options.gap)

    @property
    def is_stopped(self) -> bool:
        return self.cut_short or self._clock.expired

    def run(self, starts: Iterable[Design] = ()) -> Outcome[OperatedDesign]:
        none_open = np.zeros(self._study.data.sizes["line"], dtype=bool)
        for design in (none_open.astype(int), *starts):
            self._consider(design)
        bound = close_gap(self) if self._study.options.max_switched else self._allocate(none_open)
        if self.outcome.incumbent and not self.is_stopped:
            self._close_needless_lines(self.outcome.incumbent.design)
        self.outcome = self.outcome.improved(bound=min(bound, self.outcome.objective))
        return self.outcome

    def _close_needless_lines(self, design: Design) -> None:
        for line in np.flatnonzero(design == OPEN):
            assert self.outcome.incumbent
            closed = self.outcome.incumbent.design.copy()
            closed[line] = 0
            found = self._consider(closed)
            if relative_gap(found.objective, self.outcome.objective) == 0:
                self.outcome = replace(self.outcome, incumbent=found.incumbent)

    def _consider(self, design: Design) -> Outcome[OperatedDesign]:
        if design.tobytes() not in self._tried:
            self._tried[design.tobytes()] = self.evaluator.evaluate(design, "Evaluating a design")
        found = self._tried[design.tobytes()]
        self.outcome = self.outcome.improved(found.incumbent)
        return found

    def _optimise(
        self,
        label: str,
        formulation: Formulation,
        integer: list[str],
        gap: float | None = None,
        steps: Steps = Steps.ALL,
    ) -> Outcome[Solution]:
        known = Outcome[Solution](cutoff=self.outcome.objective)
        outcome = formulation.search.optimise(label, {}, integer, known, gap=gap, steps=steps)
        self.cut_short |= formulation.search.cut_short
        return outcome.settled

    @cached_property
    def _master(self) -> Formulation:
        return formulate(self._study, self._clock, switching=True)

    def propose(self) -> Outcome[Solution]:
        """The set of open lines that is cheapest with the modules relaxed."""
        return self._optimise("Choosing lines to open", self._master, ["switched_off"])

    def evaluate(self, candidate: Solution) -> float:
        assert self._master.switches
        opened = self._master.switches.opened(candidate)
        exclude(self._master.model, opened)
        return self._allocate(opened)

    def _allocate(self, opened: np.ndarray) -> float:
        """Find the best modules with these lines open, and bound their cost."""
        study = self._study.without(opened)
        idle = self._consider(OPEN * opened)
        if not (study.limits.total and study.limits.max_count.size):
            return idle.bound
        if self.is_stopped:
            return -inf
        if study.emission_cap is None:
            return self._tighten_and_solve(study, opened, Tightening(study, self._clock))[0]
        return self._allocate_under_cap(study, opened, idle.incumbent)

    def _allocate_under_cap(self, study: DfactsStudy, opened: np.ndarray, latest: OperatedDesign | None) -> float:
        """A cap ties the snapshots together, which spoils the cutoff. A price does not, and gives a bound too."""
        relaxed = formulate(study, self._clock)
        solution = relaxed.search.relaxation({}, exact=True)
        if not solution.found:
            return inf if solution.status is Status.INFEASIBLE else -inf
        cap = relaxed.model.linopy.constraints["emission_cap"]
        price = latest.emission_price if latest else -float(solution.dual(cap))
        bounds: dict[float, float] = {}
        while len(bounds) < MAX_CAP_PRICES and not np.isclose(price, list(bounds), rtol=SAME_PRICE).any():
            tightening = Tightening(study, self._clock, price)
            bounds[price], latest = self._tighten_and_solve(study, opened, tightening, price)
            if self.rules_out(bounds[price]) or self.is_stopped:
                return max(solution.bound, *bounds.values())
            price = latest.emission_price if latest else 4 * max(*bounds, 1.0)
        price = max(bounds, key=bounds.__getitem__)
        tightening = Tightening(study, self._clock, price, slack=self.outcome.objective - bounds[price])
        bound_of_cheaper, _ = self._tighten_and_solve(study, opened, tightening)
        return max(solution.bound, bounds[price], min(bound_of_cheaper, self.outcome.objective))

    def _tighten_and_solve(
        self, study: DfactsStudy, opened: np.ndarray, tightening: Tightening, price: float | None = None
    ) -> tuple[float, OperatedDesign | None]:
        """The bound, and the last design found. With a `price`, it stops short of the exact product."""
        bound, latest, gap = -inf, None, study.options.gap
        for round_number in range(MAX_TIGHTENING_ROUNDS):
            flows = tightening.tightened()
            envelope = formulate(study, self._clock, flows, emission_price=price)
            outcome = self._optimise("Allocating modules", envelope, ["modules", "has_modules"], gap / 2, Steps.DIVE)
            latest = self._consider_solution(envelope, outcome, opened) or latest
            before, bound = bound, max(bound, outcome.bound)
            if self.rules_out(bound) or self.is_stopped:
                return bound, latest
            goal = min(self.outcome.objective, bound + 0.01 * abs(bound))
            if round_number and bound - before < MIN_GAIN * (goal - before):
                break
        if price is not None:
            return bound, latest
        final = formulate(study, self._clock, flows, exact_product=True)
        outcome = self._optimise("Proving the gap", final, final.search.live.integers, steps=Steps.BRANCH)
        return max(bound, outcome.bound), self._consider_solution(final, outcome, opened) or latest

    def _consider_solution(
        self, formulation: Formulation, outcome: Outcome[Solution], opened: np.ndarray
    ) -> OperatedDesign | None:
        if not outcome.incumbent:
            return None
        counts = outcome.incumbent.value(formulation.model["modules"]).reindex(line=self._study.data.line, fill_value=0)
        return self._consider(np.where(opened, OPEN, counts.values.round().astype(int))).incumbent
