"""A linopy model of a network, and the wiring through which its blocks meet."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import linopy
import numpy as np
import xarray as xr
from linopy.constraints import ConstraintBase

from gridopt.algorithms.row_generation import LazyRows
from gridopt.errors import InputError, did_you_mean
from gridopt.model.algebra import Expression, coords_of, lines_of, zero
from gridopt.model.raw.rows import add_frozen
from gridopt.model.raw.terms import Coords, Terms, expression_of, terms_of
from gridopt.model.state import Installation
from gridopt.network import Network, quantities
from gridopt.network.hints import line_hint
from gridopt.network.quantities import SNAPSHOT
from gridopt.solver.live import LateColumns
from gridopt.solver.solution import Fixed, Solution

if TYPE_CHECKING:
    from gridopt.model.capacities import Capacities
    from gridopt.model.flowgates import Flowgates
    from gridopt.model.security import Security
    from gridopt.model.sources import Sources


class Flows(Protocol):
    """What either formulation of Kirchhoff's laws reads off a solution. Duals are the rise of the objective per MW."""

    def flows(self, solution: Solution) -> xr.DataArray:
        """MW over (scenario, time, line)."""

    def load_duals(self, solution: Solution) -> xr.DataArray:
        """For more load, over (scenario, time, bus)."""

    def insertion_duals(self, solution: Solution) -> xr.DataArray:
        """For power inserted on a line, over (scenario, time, line)."""

    def limit_duals(self, solution: Solution) -> xr.DataArray:
        """For a higher rating, over (scenario, time, line)."""

    def angle_duals(self, solution: Solution) -> xr.DataArray:
        """What the angle limit of a line adds to the dual of power inserted on it, over (scenario, time, line)."""

    def binding_limits(self, solution: Solution) -> np.ndarray:
        """The snapshot, the line and the sign of each row that was added at need and has a dual, side by side."""

    def expect_limits(self, snapshots: np.ndarray, lines: np.ndarray, signs: np.ndarray) -> None:
        """Add these limits now, as they are likely to bind."""


@dataclass(frozen=True)
class Injection:
    """Power fed into the grid, in MW over (scenario, time, member), with the bus of each member."""

    power: Expression
    bus: xr.DataArray


@dataclass
class Wiring:
    """What the blocks leave for Kirchhoff's laws and for the solver. Not public."""

    flow_labels: np.ndarray  # (scenario, time, line); −1 where the flow is no variable
    injections: list[Injection] = field(default_factory=list)
    insertions: list[linopy.LinearExpression] = field(default_factory=list)
    bypasses: list[linopy.LinearExpression] = field(default_factory=list)  # the insertions that free an open line
    rating_increases: list[linopy.LinearExpression] = field(default_factory=list)
    installations: dict[str, Installation] = field(default_factory=dict)  # by kind of device
    lazy: list[LazyRows] = field(default_factory=list)
    flows: Flows | None = None
    security: "Security | None" = None
    late: LateColumns | None = None
    flowgates: "Flowgates | None" = None
    sources: "Sources | None" = None  # of the flows, once they are all known

    @property
    def open_flowgates(self) -> "Flowgates | None":
        """While they hold the line limits, which are then no rows of the linopy model."""
        return self.flowgates if self.flowgates and self.flowgates.is_open else None

    @property
    def tracked(self) -> np.ndarray:
        """The positions of the lines whose flow is a variable."""
        return np.flatnonzero(self.flow_labels[0, 0] >= 0)


class GridModel:
    """A linopy model on the dimensions of a network.

    `model["p"]` gives a variable. The attributes below, `flow` and `add_cost` are public too; the rest is not.

    Parameters
    ----------
    network : Network
        The grid, from `gridopt.read_network`.

    Attributes
    ----------
    linopy : linopy.Model
        The model itself, which takes your own variables and constraints.
    network : Network
        The grid that is modelled.
    weight : xarray.DataArray
        The expected hours of each (scenario, time).

    Examples
    --------
    >>> from gridopt.model import GridModel, add_flows, add_generation
    >>> model = GridModel(gridopt.read_network("three-bus"))
    >>> add_generation(model)
    >>> _ = model.linopy.add_constraints(model.flow("2-3") <= 50, name="corridor")
    >>> add_flows(model)
    >>> result = gridopt.solve(model)
    """

    def __init__(self, network: Network) -> None:
        if not isinstance(network, Network):
            raise InputError(f"GridModel takes a Network, not {type(network).__name__}. Call gridopt.read_network.")
        self.network = network
        self.data = network.data
        self.linopy = linopy.Model()
        self.weight = quantities.weight(self.data)
        self.wiring = Wiring(np.full([self.data.sizes[dim] for dim in (*SNAPSHOT, "line")], -1, np.int32))
        self.study: dict[str, Any] = {}  # the study keys that the blocks stand for
        self.devices: list[Any] = []  # those that `add_devices` was given
        self.own_costs: list[Terms] = []
        self.max_rating_increase: xr.DataArray | float = 0.0
        self.tracks_device_flows = True  # if not, the limit of a device's line enters only once it is violated
        self.pools_limits = False  # if true, the line limits are kept as `Flowgates` for as long as LPs are solved
        self.has_independent_snapshots = False  # true only if it is known that no row joins two snapshots
        self.capacities: Capacities | None = None
        self.continued_storage: Sequence[str] = ()  # those that start from the variable `energy_before`
        self.max_energy_before: xr.DataArray | float = np.inf  # the most that its absolute value can be
        self.continues_commitment = False  # if true, each unit may have had any status before the first snapshot
        self.continues_output = False  # if true, ramps start from the variables `p_before` and `link_p_before`
        self.boundary: Fixed = {}  # what every solve holds fixed
        self.schedules_maintenance = True  # if false, `maintenance` is tied to a schedule outside this model
        self._hourly_costs: list[Any] = []
        self._unity = self.linopy.add_variables(1, 1, name="unity")  # linopy's objective takes no constant
        self.linopy.add_objective(0 * self._unity)

    def __getitem__(self, name: str) -> linopy.Variable:
        if name not in self:
            raise InputError(f'The model has no variable "{name}".{did_you_mean(name, self.linopy.variables)}')
        return self.linopy.variables[name]

    def __contains__(self, name: str) -> bool:
        return name in self.linopy.variables

    def flow(self, lines: Any) -> linopy.LinearExpression:
        """The flow on some lines, for use in constraints and costs.

        Parameters
        ----------
        lines : str or list of str
            The names of the lines.

        Returns
        -------
        linopy.LinearExpression
            The flow from bus0 to bus1 in MW, over (scenario, time, line).
        """
        names = [str(line) for line in np.atleast_1d(lines)]
        known = self.data.indexes["line"]
        positions = known.get_indexer(names)
        if unknown := [name for name, position in zip(names, positions, strict=True) if position < 0]:
            raise InputError(*(f'The network has no line "{name}".{line_hint(name, self.data)}' for name in unknown))
        untracked = np.setdiff1d(positions, self.wiring.tracked)
        if untracked.size:
            self.require_open("a flow")
            rating = self.max_rating.isel(line=untracked)
            variable = self.linopy.add_variables(-rating, rating, name=self.fresh_name("flow"))
            self.wiring.flow_labels[..., untracked] = variable.labels.values
        labels = self.wiring.flow_labels[..., positions, None]
        terms = Terms.of_arrays(1.0, labels, self.coords | {"line": known[positions]})
        return expression_of(self.linopy, terms)

    def add_cost(self, cost: Expression | xr.DataArray | float) -> None:
        """Add a term to the objective.

        Parameters
        ----------
        cost : linopy expression, xarray.DataArray or float
            In currency. All its entries are summed. Multiply a cost per hour by `model.weight` first.
        """
        self._add_to_objective(self._total(cost))

    def add_own_cost(self, cost: Expression | xr.DataArray) -> None:
        """Add a cost that follows from the network, and that the check therefore recomputes."""
        self.own_costs.append(self._total(cost))
        self._add_to_objective(self.own_costs[-1])

    def add_hourly_cost(self, cost: Expression | xr.DataArray) -> None:
        """Add a cost of the network's own, per hour over (scenario, time, member)."""
        self._hourly_costs.append(cost)
        self.add_own_cost(cost * self.weight)

    @property
    def hourly_cost(self) -> linopy.LinearExpression:
        """The cost per hour of each (scenario, time), starts and stops aside."""
        total = zero(self.linopy, self.coords)
        for cost in self._hourly_costs:
            dims = cost.dims if isinstance(cost, xr.DataArray) else coords_of(cost)
            total = total + cost.sum([dim for dim in dims if dim not in SNAPSHOT])
        return total

    def cost_per_hour(self, solution: Solution) -> xr.DataArray:
        """The value of `hourly_cost`."""
        assert solution.primal is not None
        total = np.zeros(self.weight.shape)
        for cost in self._hourly_costs:
            if isinstance(cost, xr.DataArray):
                values = cost.broadcast_like(self.weight).transpose(*SNAPSHOT, ...).values
            else:
                is_by_snapshot = tuple(coords_of(cost))[:2] == SNAPSHOT
                terms = terms_of(cost if is_by_snapshot else zero(self.linopy, self.coords) + cost)
                values = terms.constants + (terms.coefficients * solution.primal[terms.labels]).sum(axis=-1)
            total += values.reshape(*total.shape, -1).sum(axis=-1)
        return xr.DataArray(total, self.coords)

    def _add_to_objective(self, cost: Terms) -> None:
        so_far = self.linopy.objective.expression
        if isinstance(so_far, linopy.QuadraticExpression):  # a user has made it so, which the solver will refuse
            return
        known = terms_of(so_far)
        total = Terms.of_arrays(
            np.append(known.coefficients, cost.coefficients), np.append(known.labels, cost.labels), {}
        )
        self.linopy.objective.expression = expression_of(self.linopy, total)

    def _total(self, cost: Expression | xr.DataArray | float) -> Terms:
        """The sum of all entries, without the terms that are 0, and with the constant as a term."""
        if isinstance(cost, linopy.QuadraticExpression):
            raise InputError("add_cost takes linear terms only. Use marginal_cost_quadratic, or cost segments.")
        unity = self._unity.labels.values.ravel()
        if not isinstance(cost, linopy.Variable | linopy.LinearExpression):
            return Terms.of_arrays(float(np.sum(cost)), unity, {})
        terms = terms_of(cost)
        used = terms.coefficients != 0
        if not np.isfinite(terms.coefficients[used]).all():
            raise InputError("A cost term has a coefficient that is NaN or infinite. Give numbers.")
        coefficients = np.append(terms.coefficients[used], np.nansum(terms.constants))
        return Terms.of_arrays(coefficients, np.append(terms.labels[used], unity), {})

    @property
    def coords(self) -> Coords:
        return {dim: self.data.indexes[dim] for dim in SNAPSHOT}

    def add_setting(
        self, lower: xr.DataArray, upper: xr.DataArray, *, name: str, integer: bool = False
    ) -> linopy.Variable:
        """A variable over (scenario, time) and the last dimension of `upper`."""
        dim = str(upper.dims[-1])
        bounds = self.series(lower, dim), self.series(upper, dim)
        return self.linopy.add_variables(*bounds, name=self.fresh_name(name), integer=integer)

    def add_constraints(
        self, constraint: ConstraintBase, *, name: str, mask: xr.DataArray | None = None
    ) -> ConstraintBase:
        """Add a block's constraint, in linopy's sparse form. It gets a number if its name is taken."""
        is_taken = name in self.linopy.constraints
        return add_frozen(self.linopy, self.fresh_name(name) if is_taken else name, constraint, mask)

    def inject(self, power: Expression, bus: xr.DataArray) -> None:
        """Feed `power` (MW) into the grid, at the bus of each member."""
        self.require_open("an injection")
        self.wiring.injections.append(Injection(power, bus))

    def insert(self, power: Expression) -> None:
        """Let devices push `power` (MW) through their lines: flow = b·(θ0 − θ1 − shift) + power."""
        self.require_open("a device")
        lines = lines_of(power)
        if not self.tracks_device_flows:  # an angle limit bears on the flow less the insertion, so it needs both
            lines = lines[lines.isin(self.data.indexes["line"][quantities.has_angle_limit(self.data)])]
        self.flow(lines)
        self.wiring.insertions.append(1 * power)

    def define_flow(self, flow: linopy.LinearExpression, *, name: str) -> None:
        self.add_constraints(self.flow(lines_of(flow)) == flow, name=name)

    def raise_rating(self, increase: Expression, upper: xr.DataArray) -> None:
        """Add `increase` (MW) to the ratings of its lines, before and after any outage. It is at most `upper`.

        Call this before anything uses the flows of those lines, as their bounds follow from the ratings.
        """
        self.require_open("a higher rating")
        lines = self.data.indexes["line"]
        assert not lines[self.wiring.tracked].isin(lines_of(increase)).any()
        self.wiring.rating_increases.append(zero(self.linopy, self.coords) + increase)
        self.max_rating_increase = self.max_rating_increase + upper.reindex(line=lines, fill_value=0.0)

    @property
    def max_rating(self) -> xr.DataArray:
        """The highest that each rating can be, in MW over (scenario, time, line)."""
        rating = quantities.rating(self.data)
        return rating + self.max_rating_increase if self.wiring.rating_increases else rating

    def require_open(self, what: str) -> None:
        if self.wiring.flows is not None:
            raise InputError(
                f"Kirchhoff's laws are already in the model, so {what} comes too late. Call add_flows last."
            )

    def status(self, dim: str = "generator") -> linopy.Variable:
        """1 for each generator or link that is on, or the number of its modules that are."""
        name = "committed" if dim == "generator" else f"{dim}_committed"
        return self[name if name in self else "unity"]

    def series(self, values: xr.DataArray | float | np.int8, dim: str = "generator") -> xr.DataArray:
        """`values` spread over (scenario, time, dim)."""
        return quantities.over_snapshots(self.data, values, dim)

    def labelled(self, values: np.ndarray, dim: str) -> xr.DataArray:
        """An array over (snapshot, dim) as one over (scenario, time, dim)."""
        template = self.series(0.0, dim)
        return template.copy(data=values.reshape(template.shape))

    @property
    def label_count(self) -> int:
        return max(variable.range[1] for variable in self.linopy.variables.data.values())

    def snapshot_of_variables(self) -> np.ndarray:
        """By label: the flat position of each variable's snapshot; −1 if it has none."""
        snapshot, count = np.full(self.label_count, -1), self.weight.size
        for variable in self.linopy.variables.data.values():
            if variable.dims[:2] == SNAPSHOT and variable.shape[:2] == self.weight.shape:
                snapshot[slice(*variable.range)] = np.arange(count).repeat(variable.size // count)
        return snapshot

    def fresh_name(self, stem: str) -> str:
        """`stem`, with a number if a variable or a constraint has that name."""
        name, count = stem, 0
        while name in self.linopy.variables or name in self.linopy.constraints:
            count += 1
            name = f"{stem}_{count}"
        return name
