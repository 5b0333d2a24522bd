"""Generators that move after an outage, at no cost."""

import linopy
import numpy as np
import xarray as xr

from gridopt.model.commitment import finite_range, in_service
from gridopt.model.grid_model import GridModel
from gridopt.model.sources import flat
from gridopt.model.state import AfterOutages
from gridopt.network import topology
from gridopt.network.outages import Contingencies, redispatch_limits
from gridopt.network.quantities import SNAPSHOT
from gridopt.network.units import Units
from gridopt.solver.solution import Solution


class Redispatch:
    """|change| ≤ share·p_nom and p_min·on ≤ p + change ≤ p_max·on, for each generator that can move and is not lost."""

    def __init__(self, model: GridModel, contingencies: Contingencies) -> None:
        data, units = model.data, Units(model.data)
        limit = redispatch_limits(data, contingencies.redispatch) if contingencies.redispatches else model.series(0.0)
        limit = limit.where(units.p_max > units.p_min, 0)
        self.generators = np.flatnonzero(limit.any(SNAPSHOT))
        self.buses = topology.bus_positions(data, data.generator_bus)[self.generators]
        own = {"generator": self.generators}
        self._limit, names = limit.isel(own), data.indexes["generator"][self.generators]
        self.is_lost = np.zeros((len(contingencies.outages), names.size), dtype=bool)  # over (outage, generator)
        for is_lost, outage in zip(self.is_lost, contingencies.outages, strict=True):
            if outage.generators:
                is_lost[:] = names.isin(outage.generators)
        self._margins: list[tuple[linopy.LinearExpression, xr.DataArray]] = []  # down and up, and where they are finite
        if not names.size:
            return
        ends = units.p_min, units.p_max
        running = finite_range(units) if "committed" in model else ends
        for sign, end, useful in zip((-1, 1), ends, running, strict=True):
            is_finite = abs(end) < np.inf
            output = useful.where(units["committable"], end).where(is_finite, 0) * in_service(model, units)
            self._margins.append(((sign * (output - model["p"])).isel(own), is_finite.isel(own)))

    def room(self, solution: Solution) -> list[np.ndarray]:
        """The MW that each can go down, and up, over (snapshot, generator)."""
        limit = flat(self._limit)
        margins = [np.where(flat(is_finite), flat(solution.value(each)), np.inf) for each, is_finite in self._margins]
        return [margin.clip(0, limit) for margin in margins] or [limit, limit]

    def add_to(self, state: AfterOutages, outages: np.ndarray) -> linopy.Variable:
        """The change of each output, in the cases of `state`, which have these outages."""
        limit = state.at(self._limit).where(~self.is_lost[outages], 0)
        change = state.add_setting(-limit, limit, name="redispatch")
        for sign, (margin, is_finite) in zip((-1, 1), self._margins, strict=True):
            applies = state.at(is_finite) & (limit > 0)
            state.add_constraints(sign * change <= state.at(margin), name="margin", mask=applies)
        return change
