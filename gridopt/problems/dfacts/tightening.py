"""Tightens the bounds of each flow, which is what makes the envelope of the modules tight.

Modules can idle, so at the optimum no snapshot costs more than it does without them. Under that cutoff, and with
each snapshot free to place the whole budget as it likes, one LP bounds a line's flow in all snapshots at once.
"""

import logging

import numpy as np
import xarray as xr

from gridopt.assets.flow_split import FlowRange
from gridopt.model.angle_flows import AngleFlows
from gridopt.network import quantities
from gridopt.operations.subproblem import Subproblem
from gridopt.problems.dfacts.criteria import Criteria
from gridopt.problems.dfacts.emissions import add_emissions
from gridopt.problems.dfacts.formulation import rated_flows
from gridopt.problems.dfacts.modules import Modules
from gridopt.problems.dfacts.study import DfactsStudy
from gridopt.solver.live import LiveModel
from gridopt.solver.settings import Clock
from gridopt.tolerances import FLOW_BOUND_MARGIN

logger = logging.getLogger(__name__)

# Cutoffs are raised by this share, so that round-off cuts off nothing.
CUTOFF_MARGIN = 1e-7


class Tightening:
    """Keeps every operation whose cost, with emissions at `price`, is within `slack` of the best for its design."""

    def __init__(self, study: DfactsStudy, clock: Clock, price: float = 0.0, slack: float = 0.0) -> None:
        # Where hours are coupled, one hour may have to cost more for the sake of another.
        self._has_cutoff = slack < np.inf and not study.is_coupled
        self._study, self._clock, self._price, self._slack = study, clock, price, slack
        self._cutoff: xr.DataArray | None = None
        self._flows: FlowRange | None = None

    def tightened(self) -> FlowRange:
        """One more round. Each builds on the ranges of the last."""
        study = self._study
        model = study.generation(xr.ones_like(quantities.weight(study.data)), apart=True)
        flows = self._flows or rated_flows(model, study)
        modules = Modules(model, flows)
        modules.add_directions()
        modules.add_counts(study.limits, per_snapshot=True)
        hourly_cost = model.hourly_cost
        if self._price:
            emission_cost = self._price * add_emissions(model)
            model.add_cost(emission_cost)
            hourly_cost = hourly_cost + emission_cost
        AngleFlows(model)
        subproblem = Subproblem(model, study.options.solver_settings, self._clock)
        if self._has_cutoff and self._flows is None:
            self._cutoff = self._idle_cost(subproblem)
        if self._cutoff is not None:
            model.add_constraints(hourly_cost <= self._cutoff, name="cutoff")
        self._flows = _extremes(modules, subproblem.live, flows)
        return self._flows

    def _idle_cost(self, subproblem: Subproblem) -> xr.DataArray | None:
        idle = subproblem.search.relaxation({"raising": 0.0, "lowering": 0.0}, exact=True)
        if idle.primal is None:
            return None
        criteria, weight = Criteria(subproblem.model), quantities.weight(self._study.data)
        cost = criteria.hourly_cost(idle.primal)
        if self._price:
            cost = cost + self._price * criteria.hourly_emissions(idle.primal)
        hourly_slack = (self._slack / weight.where(weight > 0)).fillna(0)
        return hourly_slack + cost + CUTOFF_MARGIN * (1 + np.abs(cost))


def _extremes(modules: Modules, live: LiveModel, flows: FlowRange) -> FlowRange:
    """Minimise and maximise each line's flow, in all snapshots at once."""
    forward, reverse = modules.forward.labels.values, modules.reverse.labels.values
    lower_bounds = {1.0: flows.lower.values.copy(), -1.0: -flows.upper.values}  # on sign·flow
    count = forward.shape[-1]
    for line in range(count):
        logger.info("Tightening flow bounds: line %d of %d", line + 1, count, extra={"progress": (line, count)})
        for sign, lower in lower_bounds.items():
            cost = np.broadcast_to(sign * (np.arange(count) == line), forward.shape)
            primal = live.solve({}, cost={"flow_forward": cost, "flow_reverse": -cost}).primal
            if primal is not None:
                minimum = sign * (primal[forward[..., line]] - primal[reverse[..., line]])
                lower[..., line] = np.maximum(lower[..., line], minimum - FLOW_BOUND_MARGIN)
    return FlowRange(flows.lower.copy(data=lower_bounds[1.0]), flows.upper.copy(data=-lower_bounds[-1.0]))
