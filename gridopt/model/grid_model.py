"""A linopy model of a network, and the wiring through which blocks meet."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, cast

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from gridopt.algorithms.row_generation import LazyRows
from gridopt.errors import InputError, did_you_mean
from gridopt.model.algebra import (
    Expression,
    Term,
    as_expression,
    coords_of,
    from_terms,
    gathered,
    summed,
    times,
    weighted_sum,
)
from gridopt.network import Network, quantities
from gridopt.network.hints import line_hint
from gridopt.network.quantities import SNAPSHOT
from gridopt.solver.live import Fixed
from gridopt.solver.solution import Solution

if TYPE_CHECKING:
    from gridopt.model.security import Security

ANY_NUMBER = 10**9


class Flows(Protocol):
    """What either formulation of Kirchhoff's laws reads off a solution."""

    def flows(self, solution: Solution) -> xr.DataArray:
        """MW over (scenario, time, line)."""

    def marginal_costs(self, solution: Solution) -> xr.DataArray:
        """The rise of the objective for 1 MW more load, over (scenario, time, bus)."""


class Installation(Protocol):
    """All devices of one kind, as they stand in a model."""

    control: linopy.Variable  # over (scenario, time, line); 0 where a device is idle
    reach: xr.DataArray  # its greatest size

    @property
    def idle(self) -> Fixed:
        """What to hold so that the grid behaves as if they were absent."""

    def settings(self, solution: Solution) -> xr.Dataset:
        """Their setting over (scenario, time, line), with its `_min` and `_max` by line."""


@dataclass(frozen=True)
class Injection:
    """Power fed into the grid, in MW over (scenario, time, member), with the bus of each member."""

    power: linopy.LinearExpression
    bus: xr.DataArray

    @property
    def dim(self) -> str:
        return str(self.bus.dims[0])


@dataclass
class Wiring:
    """What blocks leave for each other and for the solver. Not public."""

    flow_labels: np.ndarray  # (scenario, time, line); −1 where the flow is no variable
    injections: list[Injection] = field(default_factory=list)
    insertions: list[linopy.LinearExpression] = field(default_factory=list)
    installations: list[Installation] = field(default_factory=list)
    lazy: list[LazyRows] = field(default_factory=list)
    own_costs: list[linopy.LinearExpression] = field(default_factory=list)
    hourly_costs: list[Any] = field(default_factory=list)
    bypasses: list[linopy.LinearExpression] = field(default_factory=list)  # the insertions that free an open line
    study: dict[str, Any] = field(default_factory=dict)  # the study keys that the blocks stand for
    switched_off: linopy.Variable | None = None
    flows: Flows | None = None
    security: "Security | None" = None
    shares_commitment: bool = True  # among the scenarios
    held_commitment: dict[str, np.ndarray] = field(default_factory=dict)  # by the variable's name
    # By kind of unit: the status less the share that maintenance takes, where any is scheduled.
    in_service: dict[str, linopy.LinearExpression] = field(default_factory=dict)
    # What the bounds of a line switch must allow for: the other devices' ranges, and how many lines are open at once.
    most_capacitive: float = 0.0
    most_inductive: float = 0.0
    most_open: int = ANY_NUMBER

    @property
    def tracked(self) -> np.ndarray:
        """The positions of the lines whose flow is a variable."""
        return np.flatnonzero(self.flow_labels[0, 0] >= 0)


class GridModel:
    """A linopy model on the dimensions of a network.

    Public are `model["p"]` for a variable, `flow`, `add_cost`, `weight`, `network`, and `linopy`, the `linopy.Model`.
    """

    def __init__(self, network: Network) -> None:
        if not isinstance(network, Network):
            raise InputError(f"GridModel takes a Network, not {type(network).__name__}. Call gridopt.read_network.")
        self.network = network
        self.data = network.data
        self.linopy = linopy.Model()
        self.weight = quantities.weight(self.data)
        self.wiring = Wiring(np.full([self.data.sizes[dim] for dim in (*SNAPSHOT, "line")], -1))
        self._unity = self.linopy.add_variables(1, 1, name="unity")  # linopy's objective takes no constant
        self.linopy.add_objective(self._total(0.0))

    def __getitem__(self, name: str) -> linopy.Variable:
        if name not in self:
            raise InputError(f'The model has no variable "{name}".{did_you_mean(name, self.linopy.variables)}')
        return self.linopy.variables[name]

    def __contains__(self, name: str) -> bool:
        return name in self.linopy.variables

    def flow(self, lines: Any) -> linopy.LinearExpression:
        """The flow from bus0 to bus1 in MW, over (scenario, time, line), on the named lines."""
        names = [str(line) for line in np.atleast_1d(lines)]
        known = self.data.indexes["line"]
        positions = known.get_indexer(names)
        if unknown := [name for name, position in zip(names, positions, strict=True) if position < 0]:
            raise InputError(*(f'The network has no line "{name}".{line_hint(name, self.data)}' for name in unknown))
        if (new := np.setdiff1d(positions, self.wiring.tracked)).size:
            self.require_open("a flow")
            rating = quantities.rating(self.data).isel(line=new)
            variable = self.linopy.add_variables(-rating, rating, name=self.fresh_name("flow"))
            self.wiring.flow_labels[..., new] = variable.labels.values
        coords = self.snapshot_coords | {"line": known[positions]}
        return from_terms(self.linopy, np.ones(1), self.wiring.flow_labels[..., positions, None], coords)

    def add_cost(self, cost: Expression | xr.DataArray | float) -> None:
        """Add the sum of `cost` to the objective. Multiply an hourly cost by `model.weight` first."""
        self._charge(self._total(cost))

    def add_own_cost(self, cost: Expression | xr.DataArray) -> None:
        """Add a cost that follows from the network, and that the check therefore recomputes."""
        self.wiring.own_costs.append(self._total(cost))
        self._charge(self.wiring.own_costs[-1])

    def _charge(self, total: linopy.LinearExpression) -> None:
        so_far = cast(linopy.LinearExpression, self.linopy.objective.expression)
        self.linopy.add_objective(weighted_sum({}, (1, so_far), (1, total)), overwrite=True)

    def add_hourly_cost(self, cost: Expression | xr.DataArray) -> None:
        """Add a cost of the network's own, per hour over (scenario, time, member)."""
        self.wiring.hourly_costs.append(cost)
        self.add_own_cost(cost * self.weight if isinstance(cost, xr.DataArray) else times(self.weight, cost))

    @property
    def hourly_cost(self) -> linopy.LinearExpression:
        """The cost per hour of each (scenario, time), starts and stops aside."""
        terms: list[Term] = []
        for cost in self.wiring.hourly_costs:
            is_fixed = isinstance(cost, xr.DataArray)
            (member,) = set(cost.dims if is_fixed else cost.coord_dims) - set(SNAPSHOT)
            terms.append((cost.sum(member), self._unity) if is_fixed else (1, summed(cost, member)))
        return weighted_sum(self.snapshot_coords, *terms)

    def _total(self, cost: Expression | xr.DataArray | float) -> linopy.LinearExpression:
        if isinstance(cost, linopy.QuadraticExpression):
            raise InputError("add_cost takes linear terms only. Use marginal_cost_quadratic, or cost segments.")
        if not isinstance(cost, linopy.Variable | linopy.LinearExpression):
            return times(float(np.sum(cost)), self._unity)
        coefficients, labels, constant = gathered(coords_of(cost), [(1, cost)])
        used = (labels >= 0) & (coefficients != 0)
        if not np.isfinite(coefficients[used]).all():
            raise InputError("A cost term has a coefficient that is NaN or infinite. Give numbers.")
        terms = np.append(coefficients[used], np.nansum(constant)), np.append(labels[used], self._unity.labels)
        return from_terms(self.linopy, *terms, {})

    def inject(self, power: Expression, bus: xr.DataArray) -> None:
        self.require_open("an injection")
        self.wiring.injections.append(Injection(as_expression(power), bus))

    def insert(self, power: Expression) -> None:
        """Let devices push `power` (MW) through their lines: flow = b·(θ0 − θ1 − shift) + power."""
        self.require_open("a device")
        self.flow(power.indexes["line"])
        self.wiring.insertions.append(as_expression(power))

    def require_open(self, what: str) -> None:
        if self.wiring.flows is not None:
            raise InputError(
                f"Kirchhoff's laws are already in the model, so {what} comes too late. Call add_flows last."
            )

    def status(self, dim: str = "generator") -> linopy.Variable:
        """1 for each generator or link that is on, or the number of its modules that are."""
        name = "committed" if dim == "generator" else f"{dim}_committed"
        return self[name if name in self else "unity"]

    @property
    def snapshot_coords(self) -> dict[str, pd.Index]:
        return {dim: self.data.indexes[dim] for dim in SNAPSHOT}

    def series(self, values: xr.DataArray | float, dim: str = "generator") -> xr.DataArray:
        return quantities.over_snapshots(self.data, values, dim)

    def fresh_name(self, stem: str) -> str:
        taken = {*self.linopy.variables, *self.linopy.constraints}
        return next(
            name for count in range(len(taken) + 1) if (name := f"{stem}_{count}" if count else stem) not in taken
        )
