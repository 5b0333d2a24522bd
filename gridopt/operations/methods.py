"""The four methods, from a built model to its best solution, its bound and its prices."""

import logging
from dataclasses import dataclass, field, replace

import numpy as np

from gridopt.algorithms.job import Steps
from gridopt.algorithms.outcome import Outcome
from gridopt.model.tangents import Tangents
from gridopt.operations.proof import proven
from gridopt.operations.sfde import Directions
from gridopt.operations.subproblem import MAX_IN_LOCKSTEP, Subproblem
from gridopt.options.operation import MethodOptions
from gridopt.solver.solution import Solution, Status, relative_gap

logger = logging.getLogger(__name__)

# The run without devices only gives the start and the saving, so it gets this share of a time limit.
BASE_SHARE_OF_TIME = 0.4


@dataclass(frozen=True)
class Operation:
    outcome: Outcome[Solution]  # its bound holds for the true problem
    without_devices: Outcome[Solution] | None = None
    history: list[float] = field(default_factory=list)
    cut_short: bool = False
    compares: bool = False  # whether the result is to describe the run without devices


class Operator:
    def __init__(self, subproblem: Subproblem, options: MethodOptions, compares: bool = True) -> None:
        """Unless it `compares`, the run without devices is left out where no method needs it as a start."""
        self._compares, self._subproblem = compares, subproblem
        self._model, self._search, self._options = subproblem.model, subproblem.search, options
        self._integers = subproblem.integers
        self._idle = subproblem.idle()
        # For `exact`, SFDE only supplies a start, so its MILPs need no proof.
        steps = Steps.DIVE if options.method == "exact" else Steps.ALL
        self._directions = Directions(subproblem.reactances, self._search, steps) if subproblem.reactances else None
        self._commitment = self._directions.commitment if self._directions else self._integers

    def run(self) -> Operation:
        operation = self._run()
        cut_short = self._search.cut_short or self._search.clock.expired
        return replace(operation, cut_short=cut_short, compares=self._compares)

    def _run(self) -> Operation:
        search, is_baseline = self._search, self._options.method == "big_m"
        if is_baseline or not self._idle:
            plain = "Commitment" if self._integers else "Dispatch"
            label, steps = ("Direct MILP", Steps.BRANCH) if is_baseline else (plain, Steps.ALL)
            outcome = self._finished(search.optimise(label, {}, self._integers, steps=steps))
            return Operation(outcome, None if self._idle else outcome, [outcome.objective])

        if not self._integers:
            return self._run_lp()

        logger.info("Bounding the cost with devices")
        relaxed = search.relaxation({}, anticipate=bool(self._commitment))
        if not relaxed.found:
            return Operation(Outcome(relaxed.status))
        base = search.optimise(
            "Without devices",
            self._idle,
            self._commitment,
            share_of_time=BASE_SHARE_OF_TIME,
            steps=Steps.ALL | Steps.ASIDE,
        )
        outcome = self._with_devices(base.incumbent, relaxed)
        base = self._refined(base)
        # Idle devices are a solution too, if time ran out or a random start led astray.
        outcome = self._finished(outcome.improved(base.incumbent))
        history = self._directions.history if self._directions else []
        if not history or relative_gap(history[-1], outcome.objective) > 0:
            history = [*history, outcome.objective]
        return Operation(outcome, base, history)

    def _run_lp(self) -> Operation:
        """The run without devices comes first, as its solution is a good start for that with them."""
        base = self._refined(self._search.optimise("Without devices", self._idle, ())) if self._compares else None
        outcome = self._search.optimise("With devices", {}, ())
        if not outcome.incumbent:  # if time ran out, idle devices are a solution too
            return Operation(outcome.improved(base.incumbent if base else None), base, [base.objective] if base else [])
        priced = self._search.relaxation({}, finish=True, exact=True)
        if priced.found:
            outcome = replace(outcome, incumbent=self._tidied(priced, {}), bound=max(outcome.bound, priced.bound))
        return Operation(outcome, base, [outcome.objective])

    def _with_devices(self, base: Solution | None, relaxed: Solution) -> Outcome[Solution]:
        known = Outcome[Solution](bound=relaxed.bound)
        method = self._options.method
        if not self._directions:
            return self._search.optimise("With devices", {}, self._integers, known.improved(base))
        drawn = self._directions.random_start(self._options.seed) if self._options.start == "random" else None
        first = drawn or self._directions.first_stage(base, relaxed)
        known = replace(known.improved(first.incumbent), status=first.status)
        if base and not known.incumbent:  # the directions after an outage were guessed badly
            known = replace(known.improved(base), status=Status.STOPPED)
        if method != "two_stage":
            known = self._directions.enforce(known)
        if method == "exact" and known.incumbent:
            if self._directions.reactances.lines.size <= MAX_IN_LOCKSTEP and not known.proves(self._search.gap):
                known = self._subproblem.in_lockstep({}, known)
            known = proven(self._model, self._search, self._directions, known)
        elif self._commitment and known.incumbent:  # relaxed commitment alone can cost the bound over 1 %
            known = self._search.tightened("Tightening the bound", known)
        return known

    def _finished(self, outcome: Outcome[Solution]) -> Outcome[Solution]:
        """Fix every decision and solve the LP that is left: its duals are the prices."""
        if not outcome.incumbent:
            return outcome
        fixed = self._search.decisions(outcome.incumbent, self._integers)
        if self._directions:
            fixed["direction"] = self._directions.of(outcome.incumbent, chosen=True)
        final = self._search.relaxation(fixed, finish=True, exact=True)
        if not final.found:
            return outcome
        final = self._tidied(final, fixed)
        bound = outcome.bound if self._integers else max(outcome.bound, final.bound)
        return replace(outcome, incumbent=final, bound=bound)

    def _tidied(self, final: Solution, fixed: dict[str, np.ndarray]) -> Solution:
        """Where settings tie, the solution that leaves the devices alone."""
        if switches := [name for name in self._idle if name in self._integers]:
            fewest_open = self._search.nearest_zero(final, fixed, switches, kept=["p"])
            with_fewer = fixed | self._search.decisions(fewest_open, switches)
            if (closed := self._search.relaxation(with_fewer, finish=True, exact=True)).found:
                fixed, final = with_fewer, closed
        if controls := [name for name in self._idle if name not in switches]:
            final = self._search.nearest_zero(final, fixed, controls, kept=["p"])
        return final

    def _refined(self, base: Outcome[Solution]) -> Outcome[Solution]:
        """The run without devices, with its prices, and with quadratic costs followed as closely as with devices."""
        has_tangents = any(isinstance(rows, Tangents) for rows in self._model.wiring.lazy)
        if not base.incumbent or not (self._compares or has_tangents):
            return base
        final = self._search.relaxation(
            self._idle | self._search.decisions(base.incumbent, self._commitment), exact=True
        )
        if not final.found:
            return base
        return replace(base, incumbent=final, bound=base.bound if self._commitment else max(base.bound, final.bound))
