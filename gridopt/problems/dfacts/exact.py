"""The least-cost design, with a proven gap.

Sets of open lines come from a MILP in which the modules are relaxed, cheapest first, until its bound rules out the
rest. For each, the modules are then allocated on narrowed flow ranges.
"""

from collections.abc import Iterable
from math import inf

import numpy as np

from gridopt.algorithms.row_generation import Outcome, Steps
from gridopt.problems.dfacts.evaluator import Evaluation, Evaluator
from gridopt.problems.dfacts.formulation import Formulation, formulate
from gridopt.problems.dfacts.setting import OPEN, Design, Setting
from gridopt.problems.dfacts.tightening import Tightening
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Status, relative_gap

# Narrowing ends after this many rounds, or with the first that closes less than this share of the gap.
MOST_ROUNDS, LEAST_GAIN = 6, 0.3
# Prices to try in place of an emission cap; the first few nearly always settle on one design.
MOST_PRICES, SAME_PRICE = 5, 0.01


class ExactSearch:
    def __init__(self, setting: Setting, clock: Clock) -> None:
        self._setting, self._clock = setting, clock
        self.evaluator = Evaluator(setting, clock, proving=True)
        self.best: Evaluation | None = None
        self.cut_short = False
        self._tried: dict[bytes, Evaluation | Status] = {}

    @property
    def _cost(self) -> float:
        return self.best.cost if self.best else inf

    def rules_out(self, bound: float) -> bool:
        return bound == inf or relative_gap(self._cost, bound) <= self._setting.options.gap

    @property
    def _stopped(self) -> bool:
        return self.cut_short or self._clock.expired

    def run(self, starts: Iterable[Design] = ()) -> float:
        """Leaves the design in `best`, and gives the bound: inf if there is no design."""
        closed = np.zeros(self._setting.data.sizes["line"], dtype=bool)
        for design in (closed.astype(int), *starts):
            self._consider(design)
        bound = self._over_topologies() if self._setting.options.max_switched else self._allocate(closed)
        for line in np.flatnonzero(self.best.design == OPEN) if self.best and not self._stopped else ():
            assert self.best
            found = self._consider(np.where(np.arange(closed.size) == line, 0, self.best.design))
            if found and relative_gap(found.cost, self._cost) == 0:  # opening it gained nothing
                self.best = found
        return min(bound, self._cost)

    def _consider(self, design: Design) -> Evaluation | None:
        if design.tobytes() not in self._tried:
            self._tried[design.tobytes()] = self.evaluator.evaluate(design, "Evaluating a design")
        found = self._tried[design.tobytes()]
        if isinstance(found, Status):
            return None
        self.best = found if found.cost < self._cost else self.best
        return found

    def _optimise(
        self,
        label: str,
        formulation: Formulation,
        integer: list[str],
        gap: float | None = None,
        steps: Steps = Steps.ALL,
    ) -> Outcome:
        outcome = formulation.search.optimise(
            label, {}, integer, Outcome(Status.STOPPED, rival=self._cost), gap=gap, steps=steps
        )
        self.cut_short |= formulation.search.cut_short
        return outcome.settled

    def _over_topologies(self) -> float:
        master = formulate(self._setting, self._clock, switching=True)
        assert master.switches
        tried, rest = inf, -inf
        while not self._stopped:
            outcome = self._optimise("Choosing lines to open", master, ["switched_off"])
            rest = max(rest, outcome.bound)
            if not outcome.best or self.rules_out(rest):
                break
            opened = master.switches.opened(outcome.best)
            tried = min(tried, max(self._allocate(opened), rest))
            if self.rules_out(rest):
                break
            master.switches.exclude(opened)
        return min(tried, rest)

    def _allocate(self, opened: np.ndarray) -> float:
        """Find the best modules with these lines open, and bound their cost."""
        setting = self._setting.without(opened)
        idle = self._consider(OPEN * opened)
        if not (setting.limits.total and setting.limits.most.size):
            return idle.bound if idle else inf if self._tried[(OPEN * opened).tobytes()] is Status.INFEASIBLE else -inf
        if self._stopped:
            return -inf
        if setting.emission_cap is None:
            return self._narrow_and_solve(setting, opened, Tightening(setting, self._clock))[0]
        return self._allocate_under_cap(setting, opened, idle)

    def _allocate_under_cap(self, setting: Setting, opened: np.ndarray, latest: Evaluation | None) -> float:
        """A cap ties the snapshots together, which spoils the cutoff. A price does not, and gives a bound too."""
        relaxed = formulate(setting, self._clock)
        solution = relaxed.search.relaxation({}, exact=True)
        if not solution.found:
            return inf if solution.status is Status.INFEASIBLE else -inf
        price = (
            latest.emission_price if latest else -float(solution.dual(relaxed.model.linopy.constraints["emission_cap"]))
        )
        bounds: dict[float, float] = {}
        while len(bounds) < MOST_PRICES and not np.isclose(price, list(bounds), rtol=SAME_PRICE).any():
            tightening = Tightening(setting, self._clock, price)
            bounds[price], latest = self._narrow_and_solve(setting, opened, tightening, price)
            if self.rules_out(bounds[price]) or self._stopped:
                return max(solution.bound, *bounds.values())
            price = latest.emission_price if latest else 4 * max(*bounds, 1.0)
        price = max(bounds, key=bounds.__getitem__)
        tightening = Tightening(setting, self._clock, price, slack=self._cost - bounds[price])
        return max(
            solution.bound, bounds[price], min(self._narrow_and_solve(setting, opened, tightening)[0], self._cost)
        )

    def _narrow_and_solve(
        self, setting: Setting, opened: np.ndarray, tightening: Tightening, price: float | None = None
    ) -> tuple[float, Evaluation | None]:
        """The bound, and the last design found. With a `price`, it stops short of the exact product."""
        bound, latest, gap = -inf, None, setting.options.gap
        for round_number in range(MOST_ROUNDS):
            flows = tightening.narrowed()
            envelope = formulate(setting, self._clock, flows, emission_price=price)
            outcome = self._optimise("Allocating modules", envelope, ["modules", "has_modules"], gap / 2, Steps.DIVE)
            latest = self._consider_solution(envelope, outcome, opened) or latest
            before, bound = bound, max(bound, outcome.bound)
            if self.rules_out(bound) or self._stopped:
                return bound, latest
            if round_number and bound - before < LEAST_GAIN * (min(self._cost, bound + 0.01 * abs(bound)) - before):
                break
        if price is not None:
            return bound, latest
        final = formulate(setting, self._clock, flows, exact_product=True)
        outcome = self._optimise("Proving the gap", final, final.search.live.integers, steps=Steps.BRANCH)
        return max(bound, outcome.bound), self._consider_solution(final, outcome, opened) or latest

    def _consider_solution(self, formulation: Formulation, outcome: Outcome, opened: np.ndarray) -> Evaluation | None:
        if not outcome.best:
            return None
        counts = outcome.best.value(formulation.model["modules"]).reindex(line=self._setting.data.line, fill_value=0)
        return self._consider(np.where(opened, OPEN, counts.values.round().astype(int)))
