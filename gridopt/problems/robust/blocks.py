"""Limits that must hold for every point of a polytope, and three ways to put them into a model.

A point is `z`, with each coordinate within ±1. Controls are redispatch, then one shift for each site.
"""

from dataclasses import dataclass, replace
from math import inf

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from gridopt.model.algebra import Term, combine, from_terms
from gridopt.model.rows import add_array_rows, add_rows


@dataclass(frozen=True)
class Polytope:
    """−1 ≤ z ≤ 1 and least ≤ facets·z ≤ most."""

    facets: np.ndarray
    least: np.ndarray
    most: np.ndarray


@dataclass(frozen=True)
class Limits:
    """of_point·z + of_control·controls ≤ limit + allowance, in each row; and balance·controls = 0.

    The allowance is the worst-case cost in the row of the cost, the overload in a line's rows, and `max_angle` for
    each shifter in a site's rows.
    """

    of_point: np.ndarray
    of_control: np.ndarray
    limit: np.ndarray
    is_cost: np.ndarray
    line: np.ndarray  # −1 in the rows of no line
    site: np.ndarray  # −1 in the rows of no site
    balance: np.ndarray
    units: int
    max_angle: float

    @property
    def sites(self) -> int:
        return self.of_control.shape[1] - self.units

    def rows(self, kept: np.ndarray) -> "Limits":
        by_row = ("of_point", "of_control", "limit", "is_cost", "line", "site")
        return replace(self, **{name: getattr(self, name)[kept] for name in by_row})

    def rows_of_sites(self, kept: np.ndarray) -> np.ndarray:
        """Which rows are left if only the sites that `kept` marks are."""
        return np.append(kept, True)[self.site]

    def at_sites(self, kept: np.ndarray) -> "Limits":
        """With the rows of the other sites left empty, so that rows keep their positions."""
        columns = np.concatenate([np.ones(self.units, dtype=bool), kept])
        site = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)[self.site]
        return replace(self, of_control=self.of_control[:, columns], balance=self.balance[:, columns], site=site)


@dataclass(frozen=True)
class Goal:
    """What the objective pays for one unit of each allowance."""

    cost: float = 1.0
    overload: float = inf
    shifter: float = 0.0


def _index(size: int, name: str) -> pd.Index:
    return pd.RangeIndex(size, name=name)


def _times(matrix: np.ndarray, terms: linopy.Variable, dim: str, onto: str = "row") -> linopy.LinearExpression:
    return combine(sparse.csr_array(matrix), terms, dim, _index(len(matrix), onto))


class Allowances:
    """`worst_case_cost`, `overload` by line and `shifters` by site, with the objective that `goal` makes of them."""

    def __init__(
        self, model: linopy.Model, limits: Limits, goal: Goal, counts: tuple[np.ndarray, np.ndarray], most: float
    ) -> None:
        self._max_angle = limits.max_angle
        self._cost = model.add_variables(name="worst_case_cost")
        self._overload, self._shifters = np.full(limits.line.max() + 2, -1), np.full(limits.sites + 1, -1)
        self.score = goal.cost * self._cost
        if goal.overload < inf and limits.line.max() >= 0:
            overload = model.add_variables(0, coords=[_index(limits.line.max() + 1, "line")], name="overload")
            self._overload[:-1] = overload.labels.values
            self.score = self.score + goal.overload * overload.sum()
        objective = self.score
        if limits.sites:
            fewest, most_each = (xr.DataArray(1.0 * count, coords=[_index(limits.sites, "site")]) for count in counts)
            shifters = model.add_variables(fewest, most_each, name="shifters", integer=True)
            self._shifters[:-1] = shifters.labels.values
            objective = objective + goal.shifter * shifters.sum()
            if most < counts[1].sum():
                add_rows("max_devices", [(1, shifters.sum())], "<=", most)
        model.add_objective(objective)

    def taken_off(self, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
        """The coefficient and the variable that take each row's allowance off its left side."""
        labels = np.maximum(self._overload[limits.line], self._shifters[limits.site])
        labels[limits.is_cost] = self._cost.labels.item()
        return -np.where(limits.site >= 0, self._max_angle, 1.0), labels


def add_point(model: linopy.Model, polytope: Polytope) -> linopy.Variable:
    """`point`, anywhere in the polytope."""
    point = model.add_variables(-1, 1, coords=[_index(polytope.facets.shape[1], "component")], name="point")
    along = _times(polytope.facets, point, "component")
    add_rows("most", [(1, along)], "<=", polytope.most)
    add_rows("least", [(1, along)], ">=", polytope.least)
    return point


def add_free_controls(model: linopy.Model, limits: Limits, allowances: Allowances, points: np.ndarray | None) -> None:
    """The limits at each of `points`, with controls of its own. Without points, at the variable `point`."""
    cases = _index(1 if points is None else len(points), "case")
    controls = model.add_variables(coords=[cases, _index(limits.of_control.shape[1], "control")], name="controls")
    used: list[Term] = [(1, _times(limits.of_control, controls, "control")), allowances.taken_off(limits)]
    if points is None:
        point = model.add_variables(coords=[_index(limits.of_point.shape[1], "component")], name="point")
        used.append((1, _times(limits.of_point, point, "component")))
    add_rows("limits", used, "<=", limits.limit - (0 if points is None else points @ limits.of_point.T))
    add_rows("balance", [(1, _times(limits.balance, controls, "control", "island"))], "=")


class AffineControls:
    """controls = gain·z + offset, where the gain is 0 on the components that are not `watched`."""

    def __init__(self, model: linopy.Model, limits: Limits, allowances: Allowances, watched: np.ndarray) -> None:
        self._model, self._allowances, self._watched = model, allowances, watched
        controls = _index(limits.of_control.shape[1], "control")
        free = np.broadcast_to(np.where(watched, inf, 0.0), (controls.size, watched.size))
        bound = xr.DataArray(free, coords=[controls, _index(watched.size, "component")])
        self.gain = model.add_variables(-bound, bound, name="gain")
        self.offset = model.add_variables(coords=[controls], name="offset")
        for part in (self.gain, self.offset):
            add_rows(f"{part.name}_balance", [(1, _times(limits.balance, part, "control", "island"))], "=")

    def hold_everywhere(self, limits: Limits, polytope: Polytope) -> None:
        """By LP duality, max a·z = min Σ most·λ⁺ − least·λ⁻ + ν⁺ + ν⁻, where facetsᵀ(λ⁺ − λ⁻) + ν⁺ − ν⁻ = a."""
        model, rows = self._model, _index(limits.limit.size, "row")
        components, facets = self.gain.indexes["component"], _index(polytope.most.size, "facet")
        above, below = (model.add_variables(0, coords=[rows, facets], name=name) for name in ("above", "below"))
        plus, minus = (model.add_variables(0, coords=[rows, components], name=name) for name in ("plus", "minus"))
        across = [_times(polytope.facets.T, side, "facet", "component") for side in (above, below)]
        slope: list[Term] = [(1, across[0]), (-1, across[1]), (1, plus), (-1, minus)]
        add_rows("dual", [*slope, (-1, _times(limits.of_control, self.gain, "control"))], "=", limits.of_point)
        weights = np.concatenate([polytope.most, -polytope.least, np.ones(2 * components.size)])
        duals = np.hstack([each.labels.values for each in (above, below, plus, minus)])
        greatest = from_terms(model, weights, duals, {"row": rows})
        constant = _times(limits.of_control, self.offset, "control")
        add_rows("limits", [(1, greatest), (1, constant), self._allowances.taken_off(limits)], "<=", limits.limit)

    def hold_at(self, limits: Limits, points: np.ndarray) -> None:
        """Each row at its own point."""
        name, rows = f"cuts_{len(self._model.constraints)}", len(points)
        seen = np.column_stack([points[:, self._watched], np.ones(rows)])
        policy = np.column_stack([self.gain.labels.values[:, self._watched], self.offset.labels.values]).ravel()
        share, allowance = self._allowances.taken_off(limits)
        coefficients = np.column_stack([(limits.of_control[:, :, None] * seen[:, None]).reshape(rows, -1), share])
        labels = np.column_stack([np.broadcast_to(policy, (rows, policy.size)), allowance])
        room = limits.limit - (limits.of_point * points).sum(axis=1)
        add_array_rows(self._model, name, coefficients, labels, "<=", room)
