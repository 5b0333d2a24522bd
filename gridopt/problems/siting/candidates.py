"""One live model with a device on each of some sites, of which any can be tried, or chosen."""

from dataclasses import replace
from math import inf

import numpy as np
import xarray as xr

from gridopt.algorithms.outcome import Outcome
from gridopt.operations.spec import OperationSpec, build
from gridopt.operations.subproblem import Subproblem, add_capacities
from gridopt.solver.settings import PLAIN_BRANCHING, Clock, SolverSettings
from gridopt.solver.solution import Solution


class CandidateModel:
    """`sites` is over (device, line), as are `prices`. With prices, the variable `placed` chooses up to `count`."""

    def __init__(
        self,
        spec: OperationSpec,
        sites: np.ndarray,
        settings: SolverSettings,
        clock: Clock,
        gap: float,
        count: int = 1,
        prices: np.ndarray | None = None,
    ) -> None:
        lines = spec.network.data.indexes["line"]
        devices = [device.on(lines[own]) for device, own in zip(spec.devices, sites, strict=True)]
        self._kinds = [device.kind for device in devices]
        self._model = model = build(replace(spec, devices=devices, max_built=count))
        if prices is None:
            settings = settings.with_defaults(PLAIN_BRANCHING)
        else:
            coords = {"device": self._kinds, "line": lines}
            placed = model.linopy.add_variables(0, xr.DataArray(1.0 * sites, coords), name="placed", integer=True)
            model.add_constraints(placed.sum() <= count, name="count")
            model.add_cost(xr.DataArray(prices, coords) * placed)
            add_capacities(model, placed)
        self._subproblem = Subproblem(model, settings, clock, gap)

    def try_out(self, chosen: np.ndarray, cutoff: float = inf) -> Outcome[Solution]:
        """The least cost with the `chosen` devices alone; or only a bound, if that reaches `cutoff`."""
        fixed = self._subproblem.idle(but=dict(zip(self._kinds, chosen, strict=True)))
        if "placed" in self._model:
            fixed["placed"] = 1.0 * chosen
        return self._subproblem.solve("Trying a site", fixed, cutoff)

    def choose(self, start: Solution | None) -> Outcome[Solution]:
        search = self._subproblem.search
        return search.optimise("Choosing sites", {}, self._subproblem.integers, Outcome(incumbent=start)).settled

    def placed(self, solution: Solution) -> np.ndarray:
        return solution.value(self._model["placed"]).values > 0.5
