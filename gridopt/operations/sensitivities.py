"""How the cost of an operation responds to small changes, from the duals of one LP."""

from functools import cached_property

import xarray as xr

from gridopt.model import GridModel
from gridopt.solver.solution import Solution


class Sensitivities:
    """Each is the rise of the objective per MW, with the snapshots' weights in it. They are computed when asked for."""

    def __init__(self, model: GridModel, solution: Solution) -> None:
        assert solution.duals is not None
        assert model.wiring.flows is not None
        self._model, self._flows, self._security = model, model.wiring.flows, model.wiring.security
        self.solution = solution

    @property
    def cost(self) -> float:
        return self.solution.objective

    @property
    def bound(self) -> float:
        return self.solution.bound

    @cached_property
    def load(self) -> xr.DataArray:
        """For more load, over (scenario, time, bus), before and after every outage."""
        return self.intact_load + self._security.load_duals(self.solution) if self._security else self.intact_load

    @cached_property
    def intact_load(self) -> xr.DataArray:
        """For more load in the intact grid alone, over (scenario, time, bus)."""
        return self._flows.load_duals(self.solution)

    @cached_property
    def limit(self) -> xr.DataArray:
        """For a higher rating in the intact grid, over (scenario, time, line)."""
        return self._flows.limit_duals(self.solution)

    @cached_property
    def insertion(self) -> xr.DataArray:
        """For power inserted on a line in the intact grid alone, over (scenario, time, line)."""
        return self._flows.insertion_duals(self.solution) + self.angle_limit

    @cached_property
    def angle_limit(self) -> xr.DataArray:
        """The part of `insertion` that comes from the line's own angle limit."""
        return self._flows.angle_duals(self.solution)

    @cached_property
    def after_outages(self) -> xr.Dataset | None:
        """`limit`, `insertion` and `load`, for each case of a snapshot and an outage that binds."""
        return self._security.duals(self.solution) if self._security else None

    def of_variable(self, name: str) -> xr.DataArray:
        """Per unit of a variable that is fixed, such as a capacity: its reduced costs."""
        assert self.solution.reduced_costs is not None
        labels = self._model[name].labels
        return labels.copy(data=self.solution.reduced_costs[labels.values]).rename(None)
