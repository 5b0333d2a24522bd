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

from gridopt.algorithms.column_generation import Column, coordinated
from gridopt.model import GridModel
from gridopt.network import quantities, topology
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


@dataclass(frozen=True)
class Outlook:
    bound: float
    # Over (stretch, scenario, limit): what each stretch between two `marks` is to add to the totals.
    planned: np.ndarray


def outlook(spec: OperationSpec, marks: np.ndarray, settings: SolverSettings, clock: Clock) -> Outlook:
    """`marks` are rising positions, from 0 to the horizon's end. Without time or a solution, the plan is even."""
    blocks = _Blocks(spec, marks, settings, clock)
    totals = blocks.totals
    bound, planned = coordinated(blocks.columns, totals.lower, totals.upper)
    if planned is None:
        aim = np.where(totals.upper < inf, totals.upper, np.where(totals.lower > -inf, totals.lower, 0))
        planned = np.diff(marks)[:, None, None] / marks[-1] * aim
    return Outlook(bound, planned)


class _Blocks:
    def __init__(self, spec: OperationSpec, marks: np.ndarray, settings: SolverSettings, clock: Clock) -> None:
        data = spec.network.data
        self.totals, self._data = Totals(data), data
        self._spec, self._marks, self._settings, self._clock = spec, marks, settings, clock
        size = data.sizes["scenario"] * data.sizes["time"] * (data.sizes["generator"] + data.sizes["line"])
        stretches = np.array_split(np.arange(marks.size - 1), min(ceil(size / BLOCK_SIZE), marks.size - 1))
        self._stretches = stretches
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
            found.append(Column(solved[1].bound, self._added(number, *solved)))
        return found

    def _solved(self, number: int, prices: np.ndarray) -> tuple[GridModel, Solution] | None:
        if self._clock.expired:
            return None
        whole, stretches = self._data, self._stretches[number]
        start, stop = self._marks[[stretches[0], stretches[-1] + 1]]
        spec = relaxed_stretch(self._spec, start, stop)
        model, takes = build(spec), whole.storage.isin(spec.continued_storage)
        gives = (whole.storage_e_cyclic & takes) | (stop < whole.sizes["time"])
        for cost in self.totals.priced(model, prices) if self.totals else ():
            model.add_cost(cost)
        fixed: Fixed = {}
        if spec.continued_storage:
            limits = quantities.storage_limits(whole.isel(time=[start - 1]))
            lower, upper = (np.where(takes.values, limits[end].values, np.nan) for end in ("e_min", "e_max"))
            fixed = {"energy_before": (lower, upper)}
        if self._energy_price is not None:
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
