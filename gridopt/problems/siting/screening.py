"""What the prices of the grid without devices say about every site at once.

The cost of the relaxed problem is convex in the insertions, so it never falls below its tangent at none.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridopt.algorithms.row_generation import Search
from gridopt.assets.line_switch import LineSwitch
from gridopt.model.shift_factor_flows import ShiftFactorFlows
from gridopt.model.sources import flat
from gridopt.network import quantities
from gridopt.network.outages import emergency_ratings
from gridopt.operations.spec import OperationSpec, build
from gridopt.powerflow.shift_factors import ShiftFactors
from gridopt.solver.live import LiveModel
from gridopt.solver.settings import Clock, SolverSettings

# A slope below this (currency per MW) is round-off.
FLAT = 1e-9


@dataclass(frozen=True)
class Tangent:
    """No set of devices brings the cost below `base` less the sum of their `together`; none alone, less its `alone`."""

    base: float
    alone: np.ndarray  # (device, line)
    together: np.ndarray


def tangent(spec: OperationSpec, settings: SolverSettings, clock: Clock) -> Tangent:
    """The spec's devices are each on all their candidate lines."""
    data, model = spec.network.data, build(replace(spec, devices=()), ShiftFactorFlows)
    relaxed = Search(LiveModel(model.linopy, settings, clock), model.wiring.lazy, 0.0).relaxation({}, exact=True)
    if relaxed.duals is None:
        return Tangent(0.0, *np.full((2, len(spec.devices), data.sizes["line"]), np.inf))
    assert isinstance(model.wiring.flows, ShiftFactorFlows)
    grid, weights, most_flow = ShiftFactors(data), model.wiring.flows.weights(relaxed), quantities.rating(data)
    # An angle limit bears on the flow less the line's own insertion.
    least, most = map(flat, quantities.angle_window(data))
    slope = np.abs(weights) * (np.minimum(-least, most) < flat(most_flow))
    slope[:, model.wiring.tracked] = np.where(np.isfinite(least) | np.isfinite(most), np.inf, 0)[
        :, model.wiring.tracked
    ]
    if model.wiring.security and spec.security:
        for (snapshot, _), after in model.wiring.security.weights(relaxed).items():
            if spec.security.corrective:
                slope[snapshot] += np.abs(grid.insertion_sum(after[None])[0])
            else:
                weights[snapshot] += after
        most_flow = most_flow.clip(min=emergency_ratings(data, spec.security.emergency_rating))
    slope += np.abs(grid.insertion_sum(weights))
    matters, alone, together = slope > FLAT, [], []
    for device in spec.devices:
        reach = flat(model.series(device.most_insertion(data, most_flow), "line").fillna(np.inf))
        reach = (
            reach
            if not (isinstance(device, LineSwitch) and "own_phase_shift" in model)
            else np.where(reach > 0, np.inf, 0)
        )
        used = matters & (reach > 0)
        alone.append((np.where(used, slope, 0) * np.where(used, reach, 0)).sum(axis=0))
        # What a switch inserts depends on the other devices.
        together.append(np.where(used.any(axis=0), np.inf, 0) if isinstance(device, LineSwitch) else alone[-1])
    return Tangent(relaxed.bound, np.array(alone), np.array(together))
