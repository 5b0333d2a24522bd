"""Limits that must hold for every point of a polytope, and three ways to put them into a model.

A point is `z`, with each coordinate within ±1. Controls are redispatch, then one shift for each site.
"""

from dataclasses import dataclass, replace
from math import inf

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from gridopt.model.algebra import numbered, pick


@dataclass(frozen=True)
class Polytope:
    """−1 ≤ z ≤ 1 and lower ≤ facets·z ≤ upper."""

    facets: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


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


class Allowances:
    """`worst_case_cost`, `overload` by line and `shifters` by site, with the objective that `goal` makes of them."""

    def __init__(
        self, model: linopy.Model, limits: Limits, goal: Goal, counts: tuple[np.ndarray, np.ndarray], max_devices: float
    ) -> None:
        """`counts` are the lower and the upper bound on the shifters of each site."""
        self._max_angle = limits.max_angle
        self._cost = model.add_variables(name="worst_case_cost")
        self._overload: linopy.Variable | None = None
        self._shifters: linopy.Variable | None = None
        self.score = goal.cost * self._cost
        if goal.overload < inf and limits.line.max() >= 0:
            self._overload = model.add_variables(0, coords=[_index(limits.line.max() + 1, "line")], name="overload")
            self.score = self.score + goal.overload * self._overload.sum()
        objective = self.score
        if limits.sites:
            lower, upper = (numbered(1.0 * count, "site") for count in counts)
            self._shifters = model.add_variables(lower, upper, name="shifters", integer=True)
            objective = objective + goal.shifter * self._shifters.sum()
            if max_devices < counts[1].sum():
                model.add_constraints(self._shifters.sum() <= max_devices, name="max_devices")
        model.add_objective(objective)

    def of(self, limits: Limits) -> linopy.LinearExpression:
        """The allowance of each row."""
        allowance = numbered(limits.is_cost, "row") * self._cost
        if self._overload is not None:
            allowance = allowance + pick(self._overload, numbered(limits.line, "row"), "line")
        if self._shifters is not None:
            allowance = allowance + self._max_angle * pick(self._shifters, numbered(limits.site, "row"), "site")
        return allowance


def add_point(model: linopy.Model, polytope: Polytope) -> linopy.Variable:
    """`point`, anywhere in the polytope."""
    facets = numbered(polytope.facets, "facet", "component")
    point = model.add_variables(-1, 1, coords=[facets.indexes["component"]], name="point")
    if polytope.facets.any():
        along_facets = point @ facets
        model.add_constraints(along_facets <= numbered(polytope.upper, "facet"), name="upper")
        model.add_constraints(along_facets >= numbered(polytope.lower, "facet"), name="lower")
    return point


def add_free_controls(model: linopy.Model, limits: Limits, allowances: Allowances, points: np.ndarray | None) -> None:
    """The limits at each of `points`, with controls of its own. Without points, at the variable `point`."""
    of_control = numbered(limits.of_control, "row", "control")
    cases = _index(1 if points is None else len(points), "case")
    controls = model.add_variables(coords=[cases, of_control.indexes["control"]], name="controls")
    at_point: linopy.LinearExpression | xr.DataArray
    if points is None:
        of_point = numbered(limits.of_point, "row", "component")
        at_point = model.add_variables(coords=[of_point.indexes["component"]], name="point") @ of_point
    else:
        at_point = numbered(points @ limits.of_point.T, "case", "row")
    limit = numbered(limits.limit, "row") + allowances.of(limits)
    model.add_constraints(controls @ of_control + at_point <= limit, name="limits")
    _add_balance(model, limits, controls)


def _add_balance(model: linopy.Model, limits: Limits, controls: linopy.Variable) -> None:
    """The redispatch adds up to 0 in each island."""
    in_island = numbered(limits.balance, "island", "control")
    if controls.size and limits.balance.any():
        model.add_constraints(controls @ in_island == 0, name=f"{controls.name}_balance")


class AffineControls:
    """controls = gain·z + offset, where the gain is 0 on the components that are not `watched`."""

    def __init__(self, model: linopy.Model, limits: Limits, allowances: Allowances, watched: np.ndarray) -> None:
        self._model, self._allowances, self._watched = model, allowances, watched
        shape = (limits.of_control.shape[1], watched.size)
        max_gain = numbered(np.broadcast_to(np.where(watched, inf, 0.0), shape), "control", "component")
        self.gain = model.add_variables(-max_gain, max_gain, name="gain")
        self.offset = model.add_variables(coords=[max_gain.indexes["control"]], name="offset")
        self._watched_gain = self.gain.isel(component=watched)
        _add_balance(model, limits, self.gain)
        _add_balance(model, limits, self.offset)

    def hold_everywhere(self, limits: Limits, polytope: Polytope) -> None:
        """By LP duality, max a·z = min Σ upper·λ⁺ − lower·λ⁻ + ν⁺ + ν⁻, where facetsᵀ(λ⁺ − λ⁻) + ν⁺ − ν⁻ = a."""
        model = self._model
        of_point = numbered(limits.of_point, "row", "component")
        of_control = numbered(limits.of_control, "row", "control")
        facets = numbered(polytope.facets, "facet", "component")
        upper, lower = numbered(polytope.upper, "facet"), numbered(polytope.lower, "facet")

        def add_duals(name: str, dim: str) -> linopy.Variable:
            return model.add_variables(0, coords=[of_point.indexes["row"], facets.indexes[dim]], name=name)

        above, below = add_duals("above", "facet"), add_duals("below", "facet")
        plus, minus = add_duals("plus", "component"), add_duals("minus", "component")
        slope = of_point + self.gain @ of_control
        model.add_constraints(above @ facets - below @ facets + plus - minus == slope, name="dual")
        worst = above @ upper - below @ lower + (plus + minus).sum("component")
        limit = numbered(limits.limit, "row") + self._allowances.of(limits)
        model.add_constraints(worst + self.offset @ of_control <= limit, name="limits")

    def hold_at(self, limits: Limits, points: np.ndarray) -> None:
        """Each row at its own point."""
        point = numbered(points, "row", "component").isel(component=self._watched)
        controls = self._watched_gain @ point + self.offset
        effect = (numbered(limits.of_control, "row", "control") * controls).sum("control")
        rhs = numbered(limits.limit - (limits.of_point * points).sum(axis=1), "row")
        name = f"cuts_{len(self._model.constraints)}"
        self._model.add_constraints(effect <= rhs + self._allowances.of(limits), name=name)
