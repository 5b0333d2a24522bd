"""The master problem of Benders: the plan whose annuities and estimated operating cost are least."""

from math import inf, isfinite

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from gridopt.algorithms.outcome import Outcome
from gridopt.investment.catalogue import Catalogue
from gridopt.investment.cuts import Cuts
from gridopt.investment.estimates import Estimates
from gridopt.investment.target import Plan, Target
from gridopt.model.raw.rows import add_matrix_rows
from gridopt.solver.live import LiveModel
from gridopt.solver.settings import PLAIN_BRANCHING, Clock, SolverSettings
from gridopt.solver.solution import Solution, Status

# The most that can be saved is this many of the master's units of money, which suits the solver's tolerances.
MONEY_UNITS = 1e5
# A row is violated from this many of those units, or from this share of an imbalance.
VIOLATION = 1e-5
# The relaxation gets new rows until a round gains less than this share of the gap that is left.
MIN_GAIN = 0.01
# The MILP is solved to this share of the gap that is left, or of the gap that is wanted.
SHARE_OF_GAP_LEFT, SHARE_OF_GAP_WANTED = 0.25, 0.7
# A local search may propose so many plans in a row. Then the MILP is solved, which alone raises the bound far.
MAX_DESCENTS = 5
MAX_ROUNDS = 30
MAX_INFEASIBLE_ROWS = 100


class Master:
    def __init__(self, catalogue: Catalogue, cuts: Cuts, settings: SolverSettings) -> None:
        self._catalogue, self._cuts, self._settings = catalogue, cuts, settings.with_defaults(PLAIN_BRANCHING)
        self._excluded: list[np.ndarray] = []
        self._estimates = Estimates(catalogue, cuts.pools)
        self._descents = 0
        # Units of which it is proven that no plan with them beats the incumbent.
        self.is_hopeless = catalogue.nothing

    def exclude(self, plan: np.ndarray) -> None:
        self._excluded.append(plan)

    def propose(self, known: Outcome[Plan], target: Target, clock: Clock) -> Outcome[Plan]:
        """A plan that may beat the incumbent, with its estimated cost; and a bound on all plans not excluded."""
        self._live = LiveModel(self.rows(target.without if isfinite(target.without) else 0.0), self._settings, clock)
        wanted = target.proving_bound(known.objective)
        start = known.incumbent.units if known.incumbent else self._catalogue.nothing
        self._add_violated(start)
        found = self._relax(known, wanted)
        if found.status is not Status.SOLVED or found.bound >= wanted:
            return found
        found = found.improved(self._descend(start))
        self._descents += 1
        if found.objective < wanted and self._descents <= MAX_DESCENTS:
            return found
        self._descents = 0
        for _ in range(MAX_ROUNDS):
            solution = self._branch(known, found, wanted)
            if solution.status is Status.INFEASIBLE:
                return Outcome(bound=inf)
            found = found.improved(bound=self._in_currency(solution.bound))
            if not solution.found or found.bound >= wanted:
                break
            units = solution.value(self._built).values > 0.5
            is_violated = self._add_violated(units)
            found = found.improved(self._estimated(units)).improved(self._descend(units))
            if found.objective < wanted or not is_violated:
                break
        return found

    def _estimated(self, plan: np.ndarray) -> Plan | None:
        """None if the master does not admit the plan."""
        if self._violated_feasibility(plan)[0].size or any(np.array_equal(plan, each) for each in self._excluded):
            return None
        return Plan(plan, self._cuts.estimate(plan) + self._catalogue.cost[plan].sum())

    def _descend(self, start: np.ndarray) -> Plan | None:
        return self._estimated(self._estimates.descend(start, ~self.is_hopeless, VIOLATION * self.money))

    def rows(self, zero: float) -> linopy.Model:
        """A new model. Its objective counts from `zero`, so that the solver's relative gap is the study's.

        Each group's estimate counts from that of the empty plan, which keeps the numbers small.
        """
        if self._estimates.pools != self._cuts.pools:
            self._estimates = Estimates(self._catalogue, self._cuts.pools)
        self._estimates.grow_older()
        catalogue, estimates, self._zero = self._catalogue, self._estimates, zero
        self._origin = np.nan_to_num(estimates.from_pools(catalogue.nothing), neginf=0)
        at_stake = np.nan_to_num(self._origin - estimates.least, posinf=0)[estimates.pool_of == 0].sum()
        self.money = money = (max(at_stake, catalogue.cost.max(initial=0) / 100) or 1.0) / MONEY_UNITS
        self._model = model = linopy.Model()
        self._built = catalogue.add_plan(model, ~self.is_hopeless)
        groups = pd.RangeIndex(self._origin.size, name="group")
        estimate = model.add_variables(
            xr.DataArray((estimates.least - self._origin) / money, [groups]), name="estimate"
        )
        operating_cost = model.add_variables(name="operating_cost")
        for number in range(len(estimates.pools)):
            own = np.flatnonzero(estimates.pool_of == number)
            offset = (self._origin[own].sum() - zero) / money
            model.add_constraints(operating_cost >= estimate.isel(group=own).sum() + offset)
        annuities = xr.DataArray(catalogue.cost / money, coords=[catalogue.units]) * self._built
        model.add_objective(annuities.sum() + operating_cost)
        if self._excluded:  # a plan differs from each of these in at least one unit
            excluded = np.array(self._excluded)
            self._add_rows(1.0 - excluded.sum(axis=1), 1.0 - 2 * excluded)
        self._loaded = 0
        return model

    def add_violated_rows(self, plan: np.ndarray) -> bool:
        """For a solver of the model that `rows` gave, other than this master's own."""
        before = len(self._model.constraints)
        self._add_violated(plan)
        self._load_estimates()
        return len(self._model.constraints) > before

    def _in_currency(self, objective: float) -> float:
        return objective * self.money + self._zero

    def _add_rows(self, constants: np.ndarray, matrix: np.ndarray | sparse.csr_array) -> None:
        """matrix·variables ≥ constants, where the variables are `built` and then `estimate`."""
        name = f"cuts_{len(self._model.constraints)}"
        add_matrix_rows(self._model, name, sparse.csr_array(matrix, copy=True), ">=", constants)

    def _load_estimates(self) -> None:
        rows = self._estimates.rows
        new, self._loaded = rows.where(np.arange(self._loaded, rows.group.size)), rows.group.size
        if new.group.size:
            matrix = np.hstack([new.slopes * ~self.is_hopeless / self.money, np.eye(self._origin.size)[new.group]])
            self._add_rows((new.constant - self._origin[new.group]) / self.money, matrix)

    def _violated_feasibility(self, plan: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """The worst violated of the rows that remove infeasible plans, scaled to right-hand sides up to 1."""
        if not self._cuts.infeasible:
            return np.zeros(0), sparse.csr_array((0, plan.size))
        constants = np.concatenate([own for own, _ in self._cuts.infeasible])
        slopes = sparse.vstack([own for _, own in self._cuts.infeasible], format="csr")
        scale = np.abs(constants).clip(min=1.0)
        shortfall = (constants - slopes @ (1.0 * plan)) / scale
        worst = np.argsort(-shortfall, kind="stable")[:MAX_INFEASIBLE_ROWS]
        worst = worst[shortfall[worst] > VIOLATION]
        return constants[worst] / scale[worst], sparse.csr_array(slopes[worst].multiply(1 / scale[worst, None]))

    def _add_violated(self, plan: np.ndarray) -> bool:
        constants, slopes = self._violated_feasibility(plan)
        if constants.size:
            self._add_rows(constants, slopes)
        return self._estimates.add_violated(plan, VIOLATION * self.money) or bool(constants.size)

    def _relax(self, known: Outcome[Plan], wanted: float) -> Outcome[Plan]:
        """The bound of the linear relaxation. Its reduced costs show which units are hopeless."""
        bound = -inf
        for _ in range(MAX_ROUNDS):
            self._load_estimates()
            solution = self._live.solve({}, duals=True)
            if solution.reduced_costs is None:
                return Outcome[Plan](solution.status, bound=bound).settled
            gain, bound = self._in_currency(solution.bound) - bound, self._in_currency(solution.bound)
            rise = self.money * solution.reduced_costs[self._built.labels.values]
            self.is_hopeless = self.is_hopeless | ((bound + rise > known.objective) & (rise > 0))
            if bound >= wanted or gain < MIN_GAIN * (known.objective - bound) < inf:
                break
            if not self._add_violated(solution.value(self._built).values.clip(0, 1)):
                break
        return Outcome(Status.SOLVED, bound=bound)

    def _branch(self, known: Outcome[Plan], found: Outcome[Plan], wanted: float) -> Solution:
        self._load_estimates()
        best, bound = known.improved(found.incumbent), max(known.bound, found.bound)
        leeway = SHARE_OF_GAP_WANTED * (known.objective - wanted) if known.incumbent else 0.0
        if found.objective < wanted:  # this round cannot be the last
            leeway = max(leeway, SHARE_OF_GAP_LEFT * (known.objective - bound))
        size = max(abs(best.objective - self._zero), abs(bound - self._zero))
        return self._live.solve(
            {"built": np.where(self.is_hopeless, 0.0, np.nan)},
            ["built"],
            gap=min(leeway / size, 0.05) if 0 < size < inf else 0.01,
            start=self._start(best.incumbent.units) if best.incumbent else None,
            cutoff=(wanted - self._zero) / self.money + 1e-9 * MONEY_UNITS,
        )

    def _start(self, plan: np.ndarray) -> Solution:
        estimates = self._estimates.from_rows(plan)
        operating_cost = self._estimates.operating_cost(estimates) - self._zero
        values = plan, (estimates - self._origin) / self.money, [operating_cost / self.money]
        return Solution(Status.STOPPED, primal=np.concatenate(values))
