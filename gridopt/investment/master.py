"""The master problem of Benders: the plan whose annuities and estimated operating cost are least.

The cuts are on single periods, which would be millions of rows. So the master has one estimate for each group of
periods with the same bottleneck, and takes the sum of their highest cuts wherever a solution violates that.
"""

from dataclasses import dataclass
from math import inf, isfinite

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from gridopt.algorithms.cut_pool import CutPool
from gridopt.algorithms.outcome import Outcome
from gridopt.investment.catalogue import Catalogue
from gridopt.investment.cuts import Cuts
from gridopt.investment.target import Plan, Target
from gridopt.model.raw.rows import add_matrix_rows
from gridopt.model.raw.shortcuts import FastModel
from gridopt.solver.live import LiveModel
from gridopt.solver.settings import PLAIN_BRANCHING, Clock, SolverSettings
from gridopt.solver.solution import Solution, Status

GROUPS = 60
# The most that can be saved is this many of the master's units of money, which suits the solver's tolerances.
MONEY_UNITS = 1e5
# A row is violated from this many of those units, or MW of imbalance.
VIOLATION = 1e-5
# A row that has not bound in this many solves is dropped. It comes back from the pool if it is violated again.
MAX_AGE = 4
# The relaxation gets new rows until a round gains less than this share of the gap that is left.
MIN_GAIN = 0.01
# The MILP is solved to this share of the gap that is left, and again if its plan looks this much better than it is.
SHARE_OF_GAP = 0.25
MAX_ROUNDS = 30
MAX_INFEASIBLE_ROWS = 100


@dataclass
class _Rows:
    """estimate of `group` + slopes·built ≥ constant, in currency."""

    group: np.ndarray
    constant: np.ndarray
    slopes: sparse.csr_array
    age: np.ndarray

    def where(self, keep: np.ndarray) -> "_Rows":
        return _Rows(self.group[keep], self.constant[keep], self.slopes[np.flatnonzero(keep)], self.age[keep])

    def joined(self, other: "_Rows") -> "_Rows":
        group, constant, age = (np.append(getattr(self, n), getattr(other, n)) for n in ("group", "constant", "age"))
        return _Rows(group, constant, sparse.vstack([self.slopes, other.slopes], format="csr"), age)


class Master:
    def __init__(self, catalogue: Catalogue, cuts: Cuts, settings: SolverSettings) -> None:
        self._catalogue, self._cuts, self._settings = catalogue, cuts, settings.with_defaults(PLAIN_BRANCHING)
        self._excluded: list[np.ndarray] = []
        self._pools: list[CutPool] = []
        # Units of which it is proven that no plan with them beats the incumbent.
        self.is_hopeless = catalogue.nothing

    def exclude(self, plan: np.ndarray) -> None:
        self._excluded.append(plan)

    def _regroup(self) -> None:
        """Each group's estimate counts from the cost that its cuts give the empty plan, to keep the numbers small."""
        self._pools, nothing = list(self._cuts.pools), self._catalogue.nothing
        self._groups = [_grouped(pool, nothing) for pool in self._pools]
        pairs = list(zip(self._groups, self._pools, strict=True))
        self._pool_of = np.repeat(np.arange(len(pairs)), [groups.shape[0] for groups in self._groups])
        self._least = np.concatenate([groups @ pool.least for groups, pool in pairs])
        origin = np.concatenate([groups @ pool.highest(nothing)[0] for groups, pool in pairs])
        self._origin = np.where(np.isfinite(origin), origin, 0)
        at_stake = np.nan_to_num(self._origin - self._least, posinf=0)[self._pool_of == 0].sum()
        self._money = (max(at_stake, self._catalogue.cost.max(initial=0) / 100) or 1.0) / MONEY_UNITS
        self._rows = _Rows(np.zeros(0, int), np.zeros(0), sparse.csr_array((0, nothing.size)), np.zeros(0, int))

    def propose(self, known: Outcome[Plan], target: Target, clock: Clock) -> Outcome[Plan]:
        """A plan that may beat the incumbent, with its estimated cost; and a bound on all plans not excluded."""
        if self._pools != self._cuts.pools:
            self._regroup()
        self._rows = self._rows.where(self._rows.age < MAX_AGE)
        self._rows.age += 1
        wanted = target.proving_bound(known.objective)
        self._build(clock, zero=target.without if isfinite(target.without) else 0.0)
        self._add_violated(known.incumbent.units if known.incumbent else self._catalogue.nothing, None)
        found = self._relax(known, wanted)
        for _ in range(MAX_ROUNDS):
            if found.status is not Status.SOLVED or found.bound >= wanted:
                break
            solution = self._branch(known.improved(found.incumbent), max(found.bound, known.bound), wanted)
            found = found.improved(bound=self._in_currency(solution.bound))
            if solution.status is Status.INFEASIBLE:
                return Outcome(bound=inf)
            if not solution.found:
                break
            units = solution.value(self._built).values > 0.5
            is_violated = self._add_violated(units, solution)
            if not self._violated_feasibility(units)[0].size:
                estimate = self._cuts.estimate(units) + self._catalogue.cost[units].sum()
                found = found.improved(Plan(units, estimate))
            left = known.objective - max(found.bound, known.bound)
            if not is_violated or (
                found.incumbent and found.objective <= known.objective - (1 - 2 * SHARE_OF_GAP) * left
            ):
                break
            if found.incumbent and not known.incumbent:
                break
        return found

    def _build(self, clock: Clock, zero: float) -> None:
        """The objective counts from `zero`, so that the solver's relative gap is the study's."""
        catalogue, money, self._zero = self._catalogue, self._money, zero
        self._model = model = FastModel(freezes=False)
        self._built = catalogue.add_plan(model, ~self.is_hopeless)
        groups = pd.RangeIndex(self._origin.size, name="group")
        least = xr.DataArray((self._least - self._origin) / money, coords=[groups])
        self._estimate = model.add_variables(least, name="estimate")
        self._operating_cost = model.add_variables(name="operating_cost")
        for number in range(len(self._pools)):
            own = np.flatnonzero(self._pool_of == number)
            offset = (self._origin[own].sum() - zero) / money
            model.add_constraints(self._operating_cost >= self._estimate.isel(group=own).sum() + offset)
        annuities = xr.DataArray(catalogue.cost / money, coords=[catalogue.units]) * self._built
        model.add_objective(annuities.sum() + self._operating_cost)
        self._add_rows(self._rows)
        if self._excluded:  # a plan differs from each of these in at least one unit
            excluded = np.array(self._excluded)
            self._add_covers(1.0 - excluded.sum(axis=1), sparse.csr_array(1.0 - 2 * excluded))
        self._live = LiveModel(model, self._settings, clock)

    def _in_currency(self, objective: float) -> float:
        return objective * self._money + self._zero

    def _add_rows(self, rows: _Rows) -> None:
        if count := rows.group.size:
            estimates = sparse.csr_array((np.ones(count), (np.arange(count), rows.group)), (count, self._origin.size))
            constants = (rows.constant - self._origin[rows.group]) / self._money
            self._add_covers(constants, sparse.hstack([rows.slopes / self._money, estimates], format="csr"))

    def _add_covers(self, constants: np.ndarray, matrix: sparse.csr_array) -> None:
        """matrix·variables ≥ constants, where the variables are `built` and then `estimate`."""
        name = f"cuts_{len(self._model.constraints)}"
        add_matrix_rows(self._model, name, sparse.csr_array(matrix, copy=True), ">=", constants)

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

    def _add_violated(self, plan: np.ndarray, solution: Solution | None) -> bool:
        """Take the highest cuts at `plan` from the pools, for each group whose estimate in `solution` is below them."""
        constants, slopes = self._violated_feasibility(plan)
        if constants.size:
            self._add_covers(constants, slopes)
        is_violated, rows = bool(constants.size), self._rows
        stated = np.full(self._origin.size, -inf)
        if solution:
            stated = self._origin + self._money * solution.value(self._estimate).values
        slack = stated[rows.group] + rows.slopes @ (1.0 * plan) - rows.constant
        rows.age[np.abs(slack) <= VIOLATION * self._money] = 0
        for number, (pool, groups) in enumerate(zip(self._pools, self._groups, strict=True)):
            bounds, which = pool.highest(plan)
            own = np.flatnonzero(self._pool_of == number)
            short = np.flatnonzero(groups @ bounds > stated[own] + VIOLATION * self._money)
            if short.size:
                new = _Rows(own[short], *pool.summed(which, groups[short].tocsc()), np.zeros(short.size, int))
                self._add_rows(new)
                self._rows, is_violated = self._rows.joined(new), True
        return is_violated

    def _relax(self, known: Outcome[Plan], wanted: float) -> Outcome[Plan]:
        bound = -inf
        for _ in range(MAX_ROUNDS):
            solution = self._live.solve({}, duals=True)
            if solution.reduced_costs is None:
                return Outcome[Plan](solution.status, bound=bound).settled
            gain, bound = self._in_currency(solution.bound) - bound, self._in_currency(solution.bound)
            rise = self._money * solution.reduced_costs[self._built.labels.values]
            self.is_hopeless = self.is_hopeless | (bound + rise.clip(min=0) > known.objective) & (rise > 0)
            if bound >= wanted or gain < MIN_GAIN * (known.objective - bound) < inf:
                break
            if not self._add_violated(solution.value(self._built).values.clip(0, 1), solution):
                break
        return Outcome(Status.SOLVED, bound=bound)

    def _branch(self, known: Outcome[Plan], bound: float, wanted: float) -> Solution:
        size = max(abs(known.objective - self._zero), abs(bound - self._zero))
        gap = SHARE_OF_GAP * (known.objective - bound) / size if 0 < size < inf else 0.01
        return self._live.solve(
            {"built": np.where(self.is_hopeless, 0.0, np.nan)},
            ["built"],
            gap=min(max(gap, 0.0), 0.05),
            start=self._start(known.incumbent.units) if known.incumbent else None,
            cutoff=(wanted - self._zero) / self._money + 1e-9 * MONEY_UNITS,
        )

    def _start(self, plan: np.ndarray) -> Solution:
        estimates, rows = self._least.copy(), self._rows
        np.maximum.at(estimates, rows.group, rows.constant - rows.slopes @ (1.0 * plan))
        operating_cost = np.bincount(self._pool_of, estimates).max() - self._zero
        values = plan, (estimates - self._origin) / self._money, [operating_cost / self._money]
        return Solution(Status.STOPPED, primal=np.concatenate(values))


def _grouped(pool: CutPool, nothing: np.ndarray) -> sparse.csr_array:
    """(group, period). Periods that the same unit helps most stand together, and each group has as much at stake."""
    count = pool.steepest.size
    group = np.arange(count)
    if count > GROUPS:
        at_stake = np.nan_to_num(pool.highest(nothing)[0] - pool.least, posinf=0)
        weight = np.sqrt(at_stake.clip(min=0)) + 1e-9
        order = np.lexsort([at_stake, pool.steepest])
        group[order] = (GROUPS * (weight[order].cumsum() - weight[order] / 2) / weight.sum()).astype(int)
        group = np.unique(group, return_inverse=True)[1]
    return sparse.csr_array((np.ones(count), (group, np.arange(count))))
