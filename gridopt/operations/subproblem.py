"""The operation of some snapshots, kept in a solver so that it can be solved again with other assets."""

from collections.abc import Mapping, Sequence
from math import inf

import numpy as np

from gridopt.algorithms.job import Steps
from gridopt.algorithms.lockstep import Relaxed, best_directions
from gridopt.algorithms.outcome import Outcome
from gridopt.algorithms.row_generation import LazyRows, Search
from gridopt.assets.variable_reactance import DirectedReactances
from gridopt.model import GridModel
from gridopt.operations.sensitivities import Sensitivities
from gridopt.solver.live import LiveModel
from gridopt.solver.settings import Clock, SolverSettings
from gridopt.solver.solution import Fixed, Solution, Status

# With more reactances than this, the tree of each snapshot is left to a MILP solver.
MAX_IN_LOCKSTEP = 4


class Subproblem:
    """Each solve starts from the last basis, and keeps the line limits and outage rows that earlier ones needed."""

    def __init__(
        self,
        model: GridModel,
        settings: SolverSettings,
        clock: Clock,
        gap: float = 0.0,
        lazy: Sequence[LazyRows] | None = None,
        may_cut: bool = True,
    ) -> None:
        """`lazy` replaces the model's own families of lazy rows. Unless it `may_cut`, the solver does all branching."""
        self.model = model
        self.live = LiveModel(model.linopy, settings, clock, model.wiring.late, model.wiring.open_flowgates)
        self.live.held = model.boundary
        units = ("committed", "link_committed") if may_cut and settings.leaves_branching_open else ()
        last_resorts = [name for name in ("load_shed",) if name in model]
        self.search = Search(self.live, model.wiring.lazy if lazy is None else lazy, gap, units, last_resorts)
        self.integers = self.live.integers
        parts = model.wiring.installations.values()
        self.reactances = next((part for part in parts if isinstance(part, DirectedReactances)), None)

    def idle(self, but: Mapping[str, np.ndarray] | None = None) -> dict[str, np.ndarray | float]:
        """What to fix so that every device idles. `but` marks, by kind and over all lines, those that may act."""
        lines = self.model.data.indexes["line"]
        fixed: dict[str, np.ndarray | float] = {}
        for kind, part in self.model.wiring.installations.items():
            for variable in part.idle_variables:
                fixed[str(variable.name)] = 0.0
                if but is not None:
                    acts = but[kind][lines.get_indexer(part.lines)]
                    fixed[str(variable.name)] = np.broadcast_to(np.where(acts, np.nan, 0.0), variable.shape)
        return fixed

    def relax(self, fixed: Fixed) -> Sensitivities | None:
        """The LP relaxation with its cost, its bound and its sensitivities; None if it has no solution, or no time."""
        solution = self.search.relaxation(fixed, exact=True)
        return None if solution.duals is None else Sensitivities(self.model, solution)

    def solve(self, label: str, fixed: Fixed, cutoff: float = inf) -> Outcome[Solution]:
        """The least cost, to the gap; or only a bound, if that reaches `cutoff`. If infeasible, the bound is inf."""
        relaxed = self.search.relaxation(fixed)
        if not relaxed.found or relaxed.bound >= cutoff:
            return Outcome[Solution](relaxed.status, bound=relaxed.bound).settled
        known = Outcome[Solution](Status.STOPPED, bound=relaxed.bound, cutoff=cutoff)
        known = self.in_lockstep(fixed, known)
        if self.reactances and self.integers == ["direction"] and not known.incumbent:
            as_relaxed = 1.0 * (self.reactances.corridor_flows(relaxed) >= 0)
            known = known.improved(self.search.relaxation({**fixed, "direction": as_relaxed}))
        steps = Steps.BRANCH if known.incumbent else Steps.ALL
        return self.search.optimise(label, fixed, self.integers, known, steps=steps).settled

    def in_lockstep(self, fixed: Fixed, known: Outcome[Solution]) -> Outcome[Solution]:
        """Prove the directions of a few reactances snapshot by snapshot, if those are independent. Else `known`."""
        model, reactances = self.model, self.reactances
        if not (reactances and self.integers == ["direction"] and model.has_independent_snapshots):
            return known
        weight = model.weight.values

        def relax(on_forward: np.ndarray, on_reverse: np.ndarray) -> Relaxed | None:
            penalties = reactances.penalties(weight[..., None] * on_forward, weight[..., None] * on_reverse)
            solution = self.search.relaxation(fixed, cost_perturbation=penalties)
            return reactances.as_relaxed(solution, model.cost_per_hour(solution).values) if solution.found else None

        unknown = np.zeros(reactances.control.shape, dtype=bool), np.full(weight.shape, inf)
        if (found := best_directions(relax, *unknown)) is None:
            return known
        runs_forward, costs = found
        best = self.search.relaxation({**fixed, "direction": reactances.along_corridors(runs_forward)})
        if not best.found:
            return known
        above_proven = float((weight * (model.cost_per_hour(best).values - costs)).sum())
        return known.improved(best, best.bound - max(above_proven, 0.0))
