"""The search for the best plan: Benders decomposition, with a guide for what its cuts describe badly."""

import logging
from dataclasses import replace
from math import inf, isfinite, nan

import numpy as np

from gridopt.algorithms.master_loop import close_gap
from gridopt.algorithms.outcome import Outcome
from gridopt.investment import direct
from gridopt.investment.blocks import Form
from gridopt.investment.cuts import Cuts
from gridopt.investment.ledger import Ledger
from gridopt.investment.master import Master
from gridopt.investment.target import Plan, Target
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)

# An operation with integers may leave this share of the gap.
OPERATION_SHARE_OF_GAP = 0.25
# A pass skips the snapshots in which the plan can save least, up to this share of the gap that is left.
SKIPPED_SHARE_OF_GAP = 0.1
# The guide gets this share of a time limit, and stops after this many plans in a row that are no better.
GUIDE_SHARE_OF_TIME, GUIDE_PATIENCE = 0.5, 8
# A search has stalled if so many plans close less than this share of the gap.
STALL = 0.2
# Those plans: before a direct MILP takes over, with and without convex costs; and at least, where none can.
PATIENCE_IF_CONVEX, PATIENCE_BEFORE_MILP, MIN_PATIENCE = 12, 2, 6
# Where none can, the plans may together have this many snapshots times lines, up to so many plans.
STALLED_EFFORT, MAX_PATIENCE = 200_000, 500
# Units squared times snapshots that a direct MILP can hold, as the flow of each device is a dense row.
MAX_MILP_ENTRIES = 1_500_000


class PlanSearch:
    def __init__(self, ledger: Ledger, gap: float, clock: Clock, on_saving: bool = True) -> None:
        """The gap is on the net saving where there is one, if `on_saving`, and otherwise on the objective."""
        self.ledger, self.catalogue, self.clock = ledger, ledger.catalogue, clock
        self._gap, self._on_saving = gap, on_saving and bool(ledger.catalogue.offers)
        self.bound = -inf
        self.history: list[tuple[float, float]] = []  # the incumbent's objective and the bound, step by step
        self.cut_short = self.prefers_milp = False

    @property
    def target(self) -> Target:
        return self.target_for(self.ledger[self.catalogue.nothing].cost)

    def target_for(self, without: float) -> Target:
        return Target(self._gap, without if self._on_saving and isfinite(without) else nan)

    @property
    def is_proven(self) -> bool:
        return self.bound >= self.target.proving_bound(self.ledger.best.objective)

    def run(self, method: str, prefers_milp: bool = False) -> None:
        """The ledger must have been started. If it `prefers_milp`, that takes over as soon as it can."""
        ledger, catalogue = self.ledger, self.catalogue
        self.prefers_milp = prefers_milp
        self.raise_bound(ledger.cuts.pools[0].least_with(catalogue.cost))
        is_convex = ledger.has_convex_units and not (catalogue.spec.decides_commitment or catalogue.has_taps)
        goes_direct = method == "milp" or (prefers_milp and self.suits_milp(~catalogue.nothing))
        guess = None if goes_direct or is_convex or not catalogue.offers else self._guide()
        gap = self.operation_gap(guess)
        self.settle(catalogue.nothing, gap, self.clock.share(0.4), needed=True)
        if guess and guess.units.any():
            self.settle(guess.units, gap, self.clock.share(0.7), needed=True, proves=False)
        if not catalogue.offers:
            self.raise_bound(ledger[catalogue.nothing].bound)
        elif method == "milp":
            self._solve_directly(~catalogue.nothing)
        else:
            self._prove(is_convex and ledger.base.is_exact)
        self.cut_short = self.clock.expired and not self.is_proven

    def suits_milp(self, units: np.ndarray) -> bool:
        """Whether the direct MILP should choose among these units."""
        is_within_reach = int(units.sum()) ** 2 * self.ledger.base.cost.size <= MAX_MILP_ENTRIES
        is_convex = self.ledger.has_convex_units and self.ledger.base.is_exact and not self.catalogue.has_taps
        is_needed = self.prefers_milp and not is_convex
        fits = direct.is_small(self.catalogue, units) or (is_needed and is_within_reach)
        return fits and not direct.obstacles(self.catalogue)

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self.history.append((self.ledger.best.objective, self.bound))

    def operation_gap(self, guess: Plan | None = None) -> float:
        """The relative gap to which a plan is operated. Large commitments keep to the gap of the ledger's options."""
        nothing = self.ledger[self.catalogue.nothing]
        without = nothing.cost if guess is None else nothing.local or nothing.relaxed or inf
        objective = self.ledger.best.objective if guess is None else guess.objective
        gap = OPERATION_SHARE_OF_GAP * self._gap
        if self._on_saving and isfinite(without - objective) and objective:
            gap *= min(max(without - objective, 0) / abs(objective), 1)
        is_hard = self.catalogue.spec.decides_commitment and not direct.is_small(self.catalogue, self.catalogue.nothing)
        return max(gap, self.ledger.options.gap or 0.0) if is_hard else gap

    def settle(self, plan: np.ndarray, gap: float, clock: Clock, needed: bool = False, proves: bool = True) -> None:
        """Find the true cost of a plan. If that is `needed`, a first solution is sought even after the clock's end."""
        entry = self.ledger[plan]
        method = "exact" if proves and direct.is_small(self.catalogue, plan) else "sfde"
        if not (entry.is_settled or method in entry.methods or (entry.cost < inf and method == "sfde")):
            logger.info("Operating %s", "the plan" if plan.any() else "the grid without investments")
            self.ledger.operate(plan, method, gap, clock)
            self.clock.in_solver += clock.in_solver
            was_cut_short = clock.interrupted or clock.time_limit < inf
            if needed and was_cut_short and entry.cost == inf and entry.bound < inf:
                self.ledger.operate(plan, "sfde", max(gap, 0.01), Clock())

    def _guide(self) -> Plan | None:
        """A good plan, from cuts that hold only near the plans that they come from, and with commitment relaxed."""
        clock = self.clock.share(GUIDE_SHARE_OF_TIME)
        guide = _Guide(self, Form.RELAXED if self.ledger.has_convex_units else Form.LOCAL, clock)
        starts = [Plan(self.catalogue.nothing, inf), *self._best_convex_plan(clock)]
        if all(guide.evaluate(start) is not None for start in starts):
            bound = close_gap(guide)
            if self.ledger.has_convex_units and not guide.has_excluded:
                self.raise_bound(bound)
        self.clock.in_solver += clock.in_solver
        return guide.best.incumbent

    def _best_convex_plan(self, clock: Clock) -> list[Plan]:
        """In a large study, the best plan of the convex kinds alone. Its passes are quick, and their cuts are exact."""
        catalogue, is_convex = self.catalogue, self.catalogue.nothing
        for offer in catalogue.offers:
            is_convex[offer.units] = offer.investment.is_convex
        if (
            is_convex.all()
            or not (is_convex.any() and self.ledger.base.is_exact)
            or self.suits_milp(~catalogue.nothing)
        ):
            return []
        guide = _Guide(self, Form.RELAXED, clock)
        guide.master.is_hopeless = ~is_convex
        guide.evaluate(Plan(catalogue.nothing, inf))
        close_gap(guide)
        return [best] if (best := guide.best.incumbent) and best.units.any() else []

    def _prove(self, is_convex: bool) -> None:
        catalogue = self.catalogue
        size = self.ledger.base.cost.size * max(catalogue.spec.network.data.sizes["line"], 1)
        patience = inf if is_convex or self.clock.time_limit < inf else STALLED_EFFORT // size
        proof = _Proof(self, patience if patience == inf else min(max(patience, MIN_PATIENCE), MAX_PATIENCE))
        proof.patience_if_small = 0 if self.prefers_milp else PATIENCE_IF_CONVEX if is_convex else PATIENCE_BEFORE_MILP
        self.raise_bound(close_gap(proof, proof.report))
        if proof.hands_over and not self.is_proven and not self.clock.expired:
            self._solve_directly(~proof.master.is_hopeless)

    def _solve_directly(self, allowed: np.ndarray) -> None:
        """No plan with a unit that is not `allowed` may be cheaper than the incumbent."""
        ledger, clock = self.ledger, self.clock.share(0.9)
        incumbent, known = ledger.best.incumbent, ledger.best.objective
        allowed = allowed | incumbent.units if incumbent else allowed
        found = direct.solve(ledger.passes.setup, allowed, ledger.best, self.target, clock)
        self.clock.in_solver += clock.in_solver
        if found.incumbent and found.objective < known:
            plan = self.catalogue.without_bridges(found.incumbent.units)
            ledger.solve(plan, Form.RELAXED, Clock())
            if not ledger[plan].is_settled:
                ledger.operate(plan, "exact", 0.01 * self.operation_gap(found.incumbent), self.clock.share(0.8))
            self.settle(plan, self.operation_gap(found.incumbent), self.clock.share(0.8), needed=True)
        self.raise_bound(min(found.bound, known))
        self.clock.time_limit = min(self.clock.time_limit, self.clock.elapsed if clock.expired else inf)


class _Loop:
    """What both loops over the master problem share."""

    def __init__(self, search: PlanSearch, cuts: Cuts, clock: Clock) -> None:
        self._search, self._ledger, self._clock = search, search.ledger, clock
        self.master = Master(search.catalogue, cuts, search.ledger.options.solver_settings)
        self.has_excluded = False

    def _exclude(self, plan: np.ndarray, bound: float) -> float:
        self.master.exclude(plan)
        self.has_excluded = True
        return bound


class _Guide(_Loop):
    """Its costs and cuts are those of one form of the blocks, and it stops when they promise nothing better."""

    def __init__(self, search: PlanSearch, form: Form, clock: Clock) -> None:
        super().__init__(search, search.ledger.cuts if form is Form.RELAXED else search.ledger.local_cuts, clock)
        self._form, self._fruitless, self._count = form, 0, 0
        self._target, self.best = search.target_for(nan), Outcome[Plan]()
        self._seen: set[bytes] = set()

    def propose(self) -> Outcome[Plan]:
        proposal = self.master.propose(self.best, self._target, self._clock)
        self.best = self.best.improved(bound=proposal.bound)
        return proposal

    def evaluate(self, candidate: Plan) -> float | None:
        catalogue, ledger = self._search.catalogue, self._ledger
        plan = catalogue.without_bridges(candidate.units)
        if candidate.units.tobytes() in self._seen:
            return self._exclude(candidate.units, inf)
        self._seen.add(candidate.units.tobytes())
        cost = ledger.solve(plan, self._form, self._clock)
        if cost is None or (cost == inf and ledger.solve(plan, Form.RELAXED, self._clock) is None):
            return None
        if not plan.any():
            self._target = self._search.target_for(cost)
        objective = cost + catalogue.cost[plan].sum()
        self._fruitless = 0 if objective < self.best.objective else self._fruitless + 1
        self._count += 1
        if catalogue.keeps_to_limits(plan):
            self.best = self.best.improved(Plan(plan, objective))
        found = self._target.without - min(self.best.objective, ledger.best.objective)
        state = f"estimated net saving {found:,.0f}" if isfinite(found) else f"{self._count} tried"
        logger.info("Seeking a good plan: %s", state)
        return inf

    def rules_out(self, bound: float) -> bool:
        return bound >= self._target.proving_bound(self.best.objective)

    @property
    def is_stopped(self) -> bool:
        is_heuristic = self._form is Form.LOCAL
        patience = GUIDE_PATIENCE * (1 if self.best.incumbent and is_heuristic else 3)
        return self._clock.expired or self._fruitless >= patience


class _Proof(_Loop):
    """A plan gets its cuts when it is first proposed, its true cost when it comes again, and is then excluded."""

    def __init__(self, search: PlanSearch, patience: float) -> None:
        super().__init__(search, search.ledger.cuts, search.clock)
        self._patience, self.patience_if_small = patience, inf
        self._gaps: list[float] = []
        self.hands_over = False

    def propose(self) -> Outcome[Plan]:
        known = replace(self._ledger.best, bound=self._search.bound)
        return self.master.propose(known, self._search.target, self._clock)

    def report(self, bound: float) -> None:
        search, objective = self._search, self._ledger.best.objective
        search.raise_bound(min(bound, objective))
        self._gaps.append(objective - search.bound)
        logger.info("Benders iteration %d: %s", len(self._gaps), search.target.progress(objective, search.bound))

    def evaluate(self, candidate: Plan) -> float | None:
        search, ledger = self._search, self._ledger
        plan = search.catalogue.without_bridges(candidate.units)
        entry, annuities = ledger[plan], search.catalogue.cost[plan].sum()
        if not search.catalogue.keeps_to_limits(plan):  # by the solver's tolerance
            return self._exclude(candidate.units, inf)
        if entry.relaxed is None or entry.doubt > 0:
            left = ledger.best.objective - search.bound if entry.relaxed is None else 0.0
            tolerance = SKIPPED_SHARE_OF_GAP * left if left < inf else 0.0
            return None if ledger.solve(plan, Form.RELAXED, self._clock, tolerance) is None else inf
        for method in ("sfde", "exact"):
            is_open = not entry.is_settled and not self.rules_out(entry.bound + annuities)
            if (
                is_open
                and method not in entry.methods
                and (method == "sfde" or direct.is_small(search.catalogue, plan))
            ):
                ledger.operate(plan, method, search.operation_gap(), self._clock)
        return self._exclude(candidate.units, entry.bound + annuities)

    def rules_out(self, bound: float) -> bool:
        return bound >= self._search.target.proving_bound(self._ledger.best.objective)

    def _has_stalled(self, patience: float) -> bool:
        gaps = self._gaps
        return len(gaps) > patience and not gaps[-1] < (1 - STALL) * gaps[-1 - int(patience)]

    @property
    def is_stopped(self) -> bool:
        if self._has_stalled(self.patience_if_small):
            self.hands_over = self._search.suits_milp(~self.master.is_hopeless)
        lacks_a_plan = self._ledger.best.incumbent is None
        return self._clock.expired or self.hands_over or (self._has_stalled(self._patience) and not lacks_a_plan)
