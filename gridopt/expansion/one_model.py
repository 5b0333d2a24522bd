"""All blocks and their decisions as one LP, or as one MILP."""

from dataclasses import replace
from math import inf, isfinite

import numpy as np
import xarray as xr

from gridopt.algorithms.job import Steps
from gridopt.algorithms.outcome import Outcome
from gridopt.algorithms.row_generation import Search
from gridopt.assets.variable_reactance import DirectedReactances
from gridopt.expansion.decisions import Decisions, Design, Operation
from gridopt.expansion.subproblems import Setup
from gridopt.investment.target import Target
from gridopt.model.raw.joined import JoinedLateColumns, Member
from gridopt.model.raw.rows import add_array_rows
from gridopt.operations.variables import dispatch_variables
from gridopt.solver.live import LiveModel
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Fixed, Solution, Status

# Up to this many integers of the operation, the solver branches on them until the gap is proven.
MAX_BRANCHED = 2000


class OneModel:
    relaxes = False  # its designs are true operations

    def __init__(self, decisions: Decisions, setup: Setup, clock: Clock) -> None:
        layout, model, settings = setup.layout, decisions.model, setup.options.solver_settings
        self.decisions = decisions
        self._blocks = blocks = [layout.block(number, setup.plans, setup.add_laws) for number in range(layout.size)]
        self.history: list[tuple[float, float]] = []  # one solve has no steps to tell
        self._own_integers, self._members = list(model.integers), list[Member]()
        # The objective counts from this, so that the solver's relative gap can be one on the saving.
        objective = decisions.cost - model.add_variables(name="origin")
        for number, block in enumerate(blocks):
            wiring, links = block.model.wiring, setup.linking.of(block)
            member = Member(model, block.model.linopy, f"block {number}: ", block.weight, wiring.lazy, wiring.late)
            self._members.append(member)
            objective = objective + member.cost
            if links.own.size:
                pairs = np.column_stack([member.columns[links.own], links.shared])
                add_array_rows(model, f"links {number}", np.array([1.0, -1.0]), pairs, "=")
        model.add_objective(objective)
        self._live = LiveModel(model, settings, clock, JoinedLateColumns(self._members))
        self._search = Search(self._live, self._members, 0.0)
        self._integers = [name for name in self._live.integers if not name.endswith(": built")]

    def solve(self, label: str, fixed: Fixed, target: Target, start: Design | None = None) -> Outcome[Design]:
        origin = target.without if isfinite(target.without) else 0.0
        search, fixed = self._search, {**fixed, "origin": origin}
        search.gap = target.gap / 2
        known = Outcome[Solution](cutoff=start.objective - origin if start else inf)
        of_operation = [name for name in self._integers if name not in self._own_integers]
        if self._live.undecided(fixed, of_operation) and (
            self._live.undecided(fixed, self._own_integers) or self._reactances
        ):
            known = self._from_relaxed_operation(label, fixed, known)
        is_too_large = self._live.undecided(fixed, of_operation) > MAX_BRANCHED and search.clock.time_limit == inf
        if known.status is not Status.INFEASIBLE and not (known.incumbent and is_too_large):
            known = search.optimise(label, fixed, self._integers, known)
        known = known.settled
        found = Outcome(known.status, start, known.bound + origin)
        return found.improved(Design(known.objective + origin, known.incumbent)) if known.incumbent else found

    @property
    def _reactances(self) -> list[tuple[Member, DirectedReactances]]:
        pairs = zip(self._members, self._blocks, strict=True)
        parts = ((member, part) for member, block in pairs for part in block.model.wiring.installations.values())
        return [(member, part) for member, part in parts if isinstance(part, DirectedReactances)]

    def _from_relaxed_operation(self, label: str, fixed: Fixed, known: Outcome[Solution]) -> Outcome[Solution]:
        """A bound from the relaxation of the operation; and a solution with its plan and its flows' directions."""
        search = self._search
        guide = search.optimise(f"{label}, with the operation relaxed", fixed, self._own_integers, share_of_time=0.5)
        if not guide.incumbent:
            return replace(known, status=guide.status)
        chosen = {**fixed, **search.decisions(guide.incumbent, self._own_integers)}
        for member, part in self._reactances:
            chosen[f"{member.prefix}direction"] = 1.0 * (part.corridor_flows(member.view(guide.incumbent)) >= 0)
        first = search.optimise(label, chosen, self._integers, share_of_time=0.5, steps=Steps.DIVE)
        return known.improved(first.incumbent, guide.bound)

    def operation(self, design: Design, gap: float) -> Operation:
        """With the duals of the LP that its integers leave, and with the devices idle where that costs nothing."""
        search, pairs = self._search, list(zip(self._members, self._blocks, strict=True))
        fixed: Fixed = {"origin": 0.0, **search.decisions(design.decisions, self._integers)}
        if (final := search.relaxation(fixed, finish=True, exact=True)).found:
            if controls := [member.prefix + name for member, block in pairs for name in block.controls]:
                final = search.nearest_zero(final, fixed, controls, [f"{member.prefix}p" for member in self._members])
            design = Design(final.objective, final)
        views = [member.view(design.decisions) for member in self._members]
        parts = [
            xr.Dataset(dispatch_variables(block.model, own)) for block, own in zip(self._blocks, views, strict=True)
        ]
        costs = [own.objective + member.own_missing_cost(own) for member, own in zip(self._members, views, strict=True)]
        return Operation(design, parts, costs)

    def relaxed(self, fixed: Fixed) -> Solution:
        return self._search.relaxation({**fixed, "origin": 0.0}, exact=True)
