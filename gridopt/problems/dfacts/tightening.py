"""Narrows the range of each flow, which is what makes the envelope of the modules tight.

Modules can idle, so at the optimum no snapshot costs more than it does without them. Under that cutoff, and with
each snapshot free to place the whole budget as it likes, one LP bounds a line's flow in all snapshots at once.
"""

import logging

import numpy as np
import xarray as xr

from gridopt.algorithms.row_generation import Search
from gridopt.model import GridModel
from gridopt.model.algebra import Term, times
from gridopt.model.angle_flows import AngleFlows
from gridopt.model.rows import add_rows
from gridopt.network import quantities
from gridopt.problems.dfacts.criteria import Criteria
from gridopt.problems.dfacts.emissions import add_emissions
from gridopt.problems.dfacts.formulation import rated_flows
from gridopt.problems.dfacts.modules import FlowRange, Modules
from gridopt.problems.dfacts.setting import Setting
from gridopt.solver.live import LiveModel
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)

# Ranges are widened by this (MW) and cutoffs by this share, so that round-off cuts off nothing.
MARGIN, CUTOFF_MARGIN = 1e-3, 1e-7


class Tightening:
    """Keeps every operation whose cost, with emissions at `price`, is within `slack` of the best for its design."""

    def __init__(self, setting: Setting, clock: Clock, price: float = 0.0, slack: float = 0.0) -> None:
        # Where hours are coupled, one hour may have to cost more for the sake of another.
        self._has_cutoff = slack < np.inf and not setting.is_coupled
        self._setting, self._clock, self._price, self._slack = setting, clock, price, slack
        self._cutoff: xr.DataArray | None = None
        self._flows: FlowRange | None = None

    def narrowed(self) -> FlowRange:
        """One more round. Each builds on the ranges of the last."""
        setting = self._setting
        model = setting.generation(xr.ones_like(quantities.weight(setting.data)), apart=True)
        flows = self._flows or rated_flows(model, setting)
        modules = Modules(model, flows)
        modules.add_directions()
        modules.add_counts(setting.limits, per_snapshot=True)
        hourly: list[Term] = [(1, model.hourly_cost)]
        if self._price:
            model.add_cost(charge := times(self._price, add_emissions(model)))
            hourly.append((1, charge))
        AngleFlows(model)
        live = LiveModel(model.linopy, setting.options.solver_settings, self._clock)
        if self._has_cutoff and self._flows is None:
            self._cutoff = self._idle_cost(model, Search(live, model.wiring.lazy, gap=0.0))
        if self._cutoff is not None:
            add_rows("cutoff", hourly, "<=", self._cutoff)
        self._flows = _extremes(model, live, flows)
        return self._flows

    def _idle_cost(self, model: GridModel, search: Search) -> xr.DataArray | None:
        idle = search.relaxation({"raising": 0.0, "lowering": 0.0}, exact=True)
        if idle.primal is None:
            return None
        criteria, weight = Criteria(model), quantities.weight(model.data)
        cost = criteria.hourly_cost(idle.primal) + (
            self._price and self._price * criteria.hourly_emissions(idle.primal)
        )
        return weight.copy(data=cost + CUTOFF_MARGIN * (1 + np.abs(cost))) + (
            self._slack / weight.where(weight > 0)
        ).fillna(0)


def _extremes(model: GridModel, live: LiveModel, flows: FlowRange) -> FlowRange:
    ahead, back = model["ahead"].labels.values, model["back"].labels.values
    ends = {1.0: flows.least.values.copy(), -1.0: -flows.most.values}  # the least of sign·flow
    count = ahead.shape[-1]
    for line in range(count):
        logger.info("Narrowing the flows: line %d of %d", line + 1, count, extra={"progress": (line, count)})
        for sign, least in ends.items():
            cost = np.broadcast_to(sign * (np.arange(count) == line), ahead.shape)
            primal = live.solve({}, cost={"ahead": cost, "back": -cost}).primal
            if primal is not None:
                found = sign * (primal[ahead[..., line]] - primal[back[..., line]])
                least[..., line] = np.maximum(least[..., line], found - MARGIN)
    return FlowRange(flows.least.copy(data=ends[1.0]), flows.most.copy(data=-ends[-1.0]))
