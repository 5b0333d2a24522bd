"""The master problem of Benders for expansion: the decisions, and an estimate of each block's cost."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from math import inf

import numpy as np
import pandas as pd
from scipy import sparse

from gridopt.expansion.decisions import Decisions
from gridopt.expansion.links import CONTINUOUS
from gridopt.expansion.subproblems import Answer
from gridopt.model.raw.rows import add_array_rows, add_matrix_rows
from gridopt.model.raw.terms import terms_of
from gridopt.solver.live import LiveModel
from gridopt.solver.settings import PLAIN_BRANCHING, Clock, SolverSettings
from gridopt.solver.solution import Fixed, Solution

Box = tuple[np.ndarray | float, np.ndarray | float]


class Master:
    """A point is an array by the labels of the decisions. Its costs are in currency, though the solver's are not."""

    def __init__(
        self, decisions: Decisions, weights: np.ndarray, money: float, settings: SolverSettings, clock: Clock
    ) -> None:
        """`weights` are those of the blocks. `money` is the currency in one unit of the solver's objective."""
        self._model = model = decisions.model
        self._weights, self._money, self.integers = weights, money, list(model.integers)
        self.size = max(variable.range[1] for variable in model.variables.data.values())
        self.cost = np.zeros(self.size)
        cost = terms_of(decisions.cost)
        coefficients, labels = cost.coefficients, cost.labels
        np.add.at(self.cost, labels[labels >= 0], coefficients[labels >= 0])
        self.labels = {name: decisions[name].labels.values.ravel() for name in CONTINUOUS if name in decisions}
        self.lower, self.upper = np.full(self.size, -inf), np.full(self.size, inf)
        self._least = np.full(weights.size, -inf)

        self._estimate = model.add_variables(coords=[pd.RangeIndex(weights.size, name="block")], name="estimate")
        self._linked = np.concatenate([np.zeros(0, int), *self.labels.values()])
        numbers = [pd.RangeIndex(self._linked.size, name="number")]
        wanted = model.add_variables(coords=numbers, name="wanted")
        more, less = (model.add_variables(0, coords=numbers, name=name) for name in ("more", "less"))
        if self._linked.size:
            labels = np.column_stack([self._linked, *(variable.labels.values for variable in (wanted, more, less))])
            add_array_rows(model, "distance", np.array([1.0, -1.0, -1.0, 1.0]), labels, "=")
        model.add_objective(decisions.cost / money + self._estimate.sum() - model.add_variables(name="origin"))
        self._live = LiveModel(model, settings.with_defaults(PLAIN_BRANCHING), clock)

    def add_cuts(self, point: np.ndarray, answers: Mapping[int, Answer]) -> None:
        """estimate ≥ bound + slopes·(decisions − point), for each of those blocks."""
        rows, columns, entries, constants = [], [], [], []
        for row, (block, answer) in enumerate(answers.items()):
            scale, facts = self._weights[block] / self._money, answer.facts
            rows.append(np.full(facts.shared.size + 1, row))
            columns.append(np.append(facts.shared, self._estimate.range[0] + block))
            entries.append(np.append(-scale * answer.slopes, 1.0))
            constants.append(scale * (answer.bound - answer.slopes @ point[facts.shared]))
            self._least[block] = scale * facts.least
            np.maximum.at(self.lower, facts.shared, facts.lower)
            np.minimum.at(self.upper, facts.shared, facts.upper)
        matrix = sparse.csr_array((np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns))))
        add_matrix_rows(self._model, f"cuts {len(self._model.constraints)}", matrix, ">=", np.array(constants))

    def undecided(self, fixed: Fixed) -> list[str]:
        """The integers, unless `fixed` leaves none of them to choose."""
        is_open = self._live.undecided(fixed, [name for name in self.integers if not name.startswith("built")]) > 0
        return self.integers if is_open else []

    def _within(self, fixed: Fixed, lower: np.ndarray | float, upper: np.ndarray | float) -> Fixed:
        lower, upper = np.maximum(lower, self.lower), np.minimum(upper, self.upper)
        box = {name: (lower[labels], upper[labels]) for name, labels in self.labels.items()}
        return {**box, **fixed, "estimate": (self._least, np.full(self._least.size, inf))}

    def cheapest(
        self,
        fixed: Fixed,
        integers: Collection[str] = (),
        box: Box = (-inf, inf),
        origin: float = 0.0,
        gap: float = 0.0,
    ) -> Solution:
        """The point whose estimate is least. `gap` is a share of that estimate less `origin`."""
        limits = {**self._within(fixed, *box), "origin": origin / self._money}
        found = self._live.solve(limits, integers, gap=gap, duals=not integers)
        slopes = None if found.reduced_costs is None else found.reduced_costs * self._money
        costs = {name: getattr(found, name) * self._money + origin for name in ("objective", "bound")}
        return replace(self._rounded(found, integers), reduced_costs=slopes, **costs)

    def nearest(
        self, point: np.ndarray, scale: np.ndarray, fixed: Fixed, integers: Collection[str] = (), box: Box = (-inf, inf)
    ) -> Solution:
        """The point that the decisions' own rows allow, and whose distance from `point` is least."""
        limits = {**self._within(fixed, *box), "wanted": point[self._linked], "origin": 0.0}
        weights = 1 / scale[self._linked]
        found = self._live.solve(limits, integers, gap=0.01, seconds=inf, cost={"more": weights, "less": weights})
        return self._rounded(found, integers)

    def _rounded(self, found: Solution, integers: Collection[str]) -> Solution:
        """Cut to the decisions, whose integers become whole."""
        if found.primal is None:
            return found
        point = found.primal[: self.size].copy()
        for name in integers:
            labels = self._model.variables[name].labels.values
            point[labels] = point[labels].round()
        return replace(found, primal=point)
