"""What is known about each plan that was tried, and the ways to learn more."""

import logging
from dataclasses import dataclass, replace
from math import inf

import numpy as np
import xarray as xr

from gridopt.algorithms.outcome import Outcome
from gridopt.assets.bounded import BoundedDevice
from gridopt.engine import Engine
from gridopt.errors import InfeasibleError, NoSolutionError
from gridopt.investment.blocks import Form, Setup
from gridopt.investment.catalogue import Catalogue
from gridopt.investment.cuts import Cuts
from gridopt.investment.passes import Pass, Passes
from gridopt.investment.reach import reach_of
from gridopt.investment.target import Plan
from gridopt.io.checkpoints import active_checkpoints, fingerprint
from gridopt.operations.decomposition import operated
from gridopt.options.operation import OperationOptions
from gridopt.solver.settings import Clock
from gridopt.solver.solution import ROUND_OFF

logger = logging.getLogger(__name__)

# Operating a plan with its integers takes about as long as this many passes.
PASSES_PER_OPERATION = 8


@dataclass
class Entry:
    """Operating costs of one plan."""

    cost: float = inf  # of a true operation
    bound: float = -inf
    relaxed: float | None = None  # of its pass in that form
    doubt: float = 0.0  # by how much that may be too high, as snapshots were skipped
    local: float | None = None
    methods: tuple[str, ...] = ()  # those that have operated it

    @property
    def is_settled(self) -> bool:
        return self.bound == inf or self.bound >= self.cost - ROUND_OFF * abs(self.cost)


class Ledger:
    """Every true operation that beats the `best` plan replaces it. Passes are saved, and read again by a later run."""

    def __init__(self, catalogue: Catalogue, options: OperationOptions, engine: Engine) -> None:
        """`options` say how a plan is operated."""
        self.catalogue, self.options, self._engine = catalogue, options, engine
        self.passes = Passes(Setup(catalogue, reach_of(catalogue), options), engine)
        self.best = Outcome[Plan]()
        self.tie = 0.1 * ROUND_OFF  # plans whose objectives differ by less than this share cost the same
        self.has_convex_units = all(offer.investment.is_convex for offer in catalogue.offers) and all(
            isinstance(device, BoundedDevice) for device in catalogue.spec.devices
        )
        self._entries: dict[bytes, Entry] = {}
        self._operations: dict[bytes, xr.Dataset] = {}
        self._may_skip = False
        self._store, self._saved = active_checkpoints(), 0
        self._key = fingerprint(catalogue, options.solver, options.solver_options, options.seed) if self._store else ""

    def __getitem__(self, plan: np.ndarray) -> Entry:
        return self._entries.setdefault(plan.tobytes(), Entry())

    def start(self, clock: Clock) -> None:
        """Solve the copper plate and the grid as it is. Nothing can be said without them, so they outlast the clock."""
        catalogue, own = self.catalogue, Clock()
        logger.info("Bounding the cost by the copper plate")
        joined = np.array([candidate.corridor is not None for candidate in catalogue.candidates], dtype=bool)
        plate = self._next_saved() or self._run(joined[catalogue.owner], Form.COPPER_PLATE, own)
        assert plate
        self.copper_plate, self.cuts = plate, Cuts(self.passes, plate)
        self.local_cuts = self.cuts if self.has_convex_units else Cuts(self.passes, plate)
        logger.info("Solving the grid without investments")
        base = self._next_saved() or self._run(catalogue.nothing, Form.RELAXED, own)
        assert base
        self.base, self.seconds_per_pass = base, own.elapsed
        clock.in_solver += own.in_solver
        self._may_skip = base.is_exact and not base.is_coupled and not catalogue.of_kind("battery").any()
        self._learn(base)
        while saved := self._next_saved():
            self._learn(saved)

    def _next_saved(self) -> Pass | None:
        saved = self._store.get(fingerprint(self._key, self._saved)) if self._store else None
        self._saved += saved is not None
        return None if saved is None else Pass.of_dataset(saved)

    def _run(self, plan: np.ndarray, form: Form, clock: Clock, tolerance: float = 0.0) -> Pass | None:
        known, doubt = self.known_costs(plan, tolerance)
        done = self.passes.run(plan, form, clock, known)
        done = done and replace(done, doubt=doubt)
        if done and self._store:
            self._store.put(fingerprint(self._key, self._saved), done.as_dataset())
            self._saved += 1
        return done

    def known_costs(self, plan: np.ndarray, tolerance: float = 0.0) -> tuple[np.ndarray | None, float]:
        """The cost of the snapshots that need no solve, and by how much at most the sum of those is too high.

        A plan can run as the bare grid does, wherever it does no harm. Where the cuts show that it cannot do much
        better, as in an hour without congestion, that cost stands in for its own.
        """
        if not self._may_skip:
            return None, 0.0
        network, bare = self.catalogue.spec.network.data, self.base.cost
        doubt = (bare - self.cuts.pools[0].highest(plan)[0]).clip(min=0)
        doubt[doubt <= 1e-3 * ROUND_OFF * np.abs(bare)] = 0
        for investment, candidates in self.catalogue.chosen(plan):
            doubt = np.where(np.ravel(investment.may_cost_more(network, candidates)), inf, doubt)
        order = np.argsort(doubt, kind="stable")
        skipped = order[doubt[order].cumsum() <= tolerance]
        known = np.full(bare.size, np.nan)
        known[skipped] = bare[skipped]
        return known, float(doubt[skipped].sum())

    def _learn(self, done: Pass) -> None:
        entry = self[done.plan]
        if done.form is Form.RELAXED:
            entry.relaxed, entry.doubt = done.total, done.doubt
            entry.bound = max(entry.bound, done.total - done.doubt)
            self.cuts.add(done)
            self.local_cuts.infeasible = self.cuts.infeasible
        else:
            entry.local = done.total
            if done.total < inf:
                self.local_cuts.add(done)
        if done.is_exact:
            self.record(done.plan, done.total)

    def record(self, plan: np.ndarray, cost: float) -> None:
        """A true operation of the plan costs this much. Of two plans that cost the same, the smaller is the best."""
        entry, best = self[plan], self.best.incumbent
        entry.cost = min(entry.cost, cost)
        objective = entry.cost + self.catalogue.cost[plan].sum()
        if objective == inf or not self.catalogue.keeps_to_limits(plan):
            return
        tie = self.tie * abs(objective) * (np.sign(best.units.sum() - plan.sum()) if best else 0)
        if objective < self.best.objective + tie:
            self.best = replace(self.best, incumbent=Plan(plan, objective))

    def solve(self, plan: np.ndarray, form: Form, clock: Clock, tolerance: float = 0.0) -> float | None:
        """The operating cost of the plan in that form, too high by `tolerance` at most. None if the clock runs out."""
        entry, name = self[plan], "relaxed" if form is Form.RELAXED else "local"
        if getattr(entry, name) is None or (form is Form.RELAXED and entry.doubt > tolerance):
            if not (done := self._run(plan, form, clock, tolerance)):
                return None
            self._learn(done)
        return getattr(entry, name)

    def operate(self, plan: np.ndarray, method: str, gap: float, clock: Clock) -> None:
        """Operate the plan with all its integers."""
        entry, options = self[plan], self.options.model_copy(update={"method": method, "gap": gap})
        entry.methods += (method,)
        self.passes.solved += PASSES_PER_OPERATION * self.base.cost.size
        try:
            operation = self._operated(plan, options, clock, explains=False)
        except InfeasibleError:
            entry.bound = inf
            return
        except NoSolutionError:
            return
        entry.bound = max(entry.bound, float(operation.bound.fillna(-inf)))
        if float(operation.objective) < entry.cost:
            self._operations[plan.tobytes()] = operation
        self.record(plan, float(operation.objective))
        kept = [self.catalogue.nothing, *([self.best.incumbent.units] if self.best.incumbent else [])]
        self._operations = {key: each for key, each in self._operations.items() if key in map(np.ndarray.tobytes, kept)}

    def operation(self, plan: np.ndarray, clock: Clock, explains: bool = True) -> xr.Dataset:
        """The variables of the plan's operation. This outlasts the clock, as no result is whole without them."""
        if (kept := self._operations.get(plan.tobytes())) is not None:
            return kept
        own, method = Clock(), "exact" if "exact" in self[plan].methods else "sfde"
        operation = self._operated(plan, self.options.model_copy(update={"method": method}), own, explains)
        clock.in_solver += own.in_solver
        return operation

    def _operated(self, plan: np.ndarray, options: OperationOptions, clock: Clock, explains: bool) -> xr.Dataset:
        spec = self.catalogue.spec_with(plan)
        spec = replace(spec, compares=False, explains=explains, known_limits=self.passes.limits)
        return operated(spec, options, clock, self._engine)
