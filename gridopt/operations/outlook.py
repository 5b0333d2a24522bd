"""The LP relaxation of a long horizon, one block of snapshots at a time. It bounds a rolling run, and plans its totals.

Each block may begin in any state, and trades stored energy with its neighbours at a fixed price. A limit on a total is
replaced by a price too. Whatever those prices are, the blocks' costs add up to a lower bound.
"""

import logging
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, inf

import numpy as np
import xarray as xr

from gridopt.algorithms.column_generation import Column, coordinated, priced_limits
from gridopt.errors import InfeasibleError, listing
from gridopt.model import GridModel
from gridopt.network import quantities, topology
from gridopt.network.energy_limits import energy_limit_titles
from gridopt.operations.sensitivities import Sensitivities
from gridopt.operations.spec import OperationSpec, build
from gridopt.operations.stretches import relaxed_stretch
from gridopt.operations.subproblem import Subproblem
from gridopt.operations.totals import Totals
from gridopt.operations.variables import dispatch_variables
from gridopt.solver.settings import Clock, SolverSettings
from gridopt.solver.solution import Fixed, Solution

logger = logging.getLogger(__name__)

# A block holds up to this many snapshots times generators and lines. Longer ones bound better, but take longer.
BLOCK_SIZE = 45_000
# A total must pass its limit by this share to prove that the study has no solution.
ROUND_OFF = 1e-6


@dataclass(frozen=True)
class Outlook:
    bound: float
    planned: np.ndarray  # over (stretch, scenario, limit): what each stretch between two `marks` adds to the totals
    stored: np.ndarray  # over (stretch, scenario, storage): the energy at its end that the plan relies on, or NaN


def outlook(spec: OperationSpec, marks: np.ndarray, settings: SolverSettings, clock: Clock) -> Outlook:
    """`marks` are rising positions, from 0 to the horizon's end. Without time or a solution, the plan is even."""
    blocks, data = _Blocks(spec, marks, settings, clock), spec.network.data
    lower, upper = blocks.totals.lower, blocks.totals.upper
    mix = coordinated(blocks.columns, lower, upper)
    if mix.misses and blocks.rule_out(mix.prices):
        titles = listing(energy_limit_titles(data), quote="")
        raise InfeasibleError(f"The study is infeasible.\n- No operation keeps to the network's {titles}. Relax that.")
    stored = np.full((marks.size - 1, data.sizes["scenario"], data.sizes["storage"]), np.nan)
    if mix.added is None:
        aim = np.where(upper < inf, upper, np.where(lower > -inf, lower, 0))
        return Outlook(mix.bound, np.diff(marks)[:, None, None] / marks[-1] * aim, stored)
    return Outlook(mix.bound, mix.added, mix.states if mix.states is not None and mix.prices.any() else stored)


class _Blocks:
    def __init__(self, spec: OperationSpec, marks: np.ndarray, settings: SolverSettings, clock: Clock) -> None:
        data = spec.network.data
        self.totals, self._data = Totals(data), data
        self._spec, self._marks, self._settings, self._clock = spec, marks, settings, clock
        size = data.sizes["scenario"] * data.sizes["time"] * max(data.sizes["generator"] + data.sizes["line"], 1)
        self._stretches = np.array_split(np.arange(marks.size - 1), min(ceil(size / BLOCK_SIZE), marks.size - 1))
        self._energy_price: xr.DataArray | None = None

    def columns(self, prices: np.ndarray) -> list[Column] | None:
        """The cheapest operation of each block at these prices on the totals; None if one of them has none."""
        if self._energy_price is None and self._data.sizes["storage"] and len(self._stretches) > 1:
            if (first := self._solved(0, prices)) is None:
                return None
            self._energy_price = _value_of_energy(*first)
        found = []
        for number in range(count := len(self._stretches)):
            logger.info("Relaxing the horizon: block %d of %d", number + 1, count, extra={"progress": (number, count)})
            if (solved := self._solved(number, prices)) is None:
                return None
            found.append(Column(solved[1].bound, self._added(number, *solved), self._stored(number, *solved)))
        return found

    def rule_out(self, prices: np.ndarray) -> bool:
        """Whether the totals, weighed by these prices, pass their limits even where nothing else has a cost."""
        prices, least = prices / np.abs(prices).max(), 0.0
        for number in range(len(self._stretches)):
            if (solved := self._solved(number, prices, has_costs=False)) is None:
                return False
            least += solved[1].bound
        limit = priced_limits(prices, self.totals.lower, self.totals.upper)
        return least > limit + ROUND_OFF * (1 + abs(limit))

    def _stored(self, number: int, model: GridModel, solution: Solution) -> np.ndarray:
        """At a block's end the energy follows a guessed price, and so tells nothing."""
        stretches = self._stretches[number]
        stored = np.full((stretches.size, model.data.sizes["scenario"], model.data.sizes["storage"]), np.nan)
        if stored.size:
            lasts = self._marks[stretches[1:]] - self._marks[stretches[0]] - 1
            stored[:-1] = solution.value(model["state_of_charge"]).values[:, lasts].swapaxes(0, 1)
        return stored

    def _solved(self, number: int, prices: np.ndarray, has_costs: bool = True) -> tuple[GridModel, Solution] | None:
        if self._clock.expired:
            return None
        whole, stretches = self._data, self._stretches[number]
        start, stop = self._marks[[stretches[0], stretches[-1] + 1]]
        spec = relaxed_stretch(self._spec, start, stop)
        model, takes = build(spec), whole.storage.isin(spec.continued_storage)
        gives = (whole.storage_e_cyclic & takes) | (stop < whole.sizes["time"])
        if not has_costs:
            model.linopy.add_objective(0 * model["unity"], overwrite=True)
        for cost in self.totals.priced(model, prices) if self.totals else ():
            model.add_cost(cost)
        fixed: Fixed = {}
        if spec.continued_storage:
            limits = quantities.storage_limits(whole.isel(time=[start - 1]))
            lower, upper = (np.where(takes.values, limits[end].values, np.nan) for end in ("e_min", "e_max"))
            fixed = {"energy_before": (lower, upper)}
        if has_costs and self._energy_price is not None:
            model.add_cost(-(self._energy_price * gives) * model["state_of_charge"].isel(time=[-1]))
            if spec.continued_storage:
                model.add_cost(self._energy_price * model["energy_before"])
        solution = Subproblem(model, self._settings, self._clock).search.relaxation(fixed, exact=True)
        return (model, solution) if solution.duals is not None else None

    def _added(self, number: int, model: GridModel, solution: Solution) -> np.ndarray:
        """What each of the block's stretches adds to the totals."""
        stretches, data = self._stretches[number], model.data
        added = np.zeros((stretches.size, *self.totals.lower.shape))
        if not self.totals:
            return added
        operation, before = xr.Dataset(dispatch_variables(model, solution)), data.storage_e_initial
        if model.continued_storage:
            before = solution.value(model["energy_before"]).where(data.storage.isin(model.continued_storage), before)
        marks = self._marks[stretches[0] : stretches[-1] + 2] - self._marks[stretches[0]]
        for place, (start, stop) in enumerate(pairwise(marks)):
            own = operation.isel(time=slice(start, stop))
            added[place] = self.totals.of(own, data.isel(time=slice(start, stop)), before)
            before = own.state_of_charge.isel(time=-1, drop=True) if data.sizes["storage"] else before
        return added


def _value_of_energy(model: GridModel, solution: Solution) -> xr.DataArray:
    """Over (scenario, storage): what one stored MWh earns at its bus, on average."""
    data, hours = model.data, model.data.time_weight_stores
    at_buses = Sensitivities(model, solution).load.values[..., topology.bus_positions(data, data.storage_bus)]
    per_power = model.series(0.0, "storage").copy(data=at_buses) * data.storage_efficiency_dispatch
    return (per_power / hours.where(hours > 0)).fillna(0).mean("time")
