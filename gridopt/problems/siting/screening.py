"""What the duals of the grid without devices say about every site at once.

The cost of the relaxed problem is convex in the insertions, so it never falls below its tangent at none.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridopt.assets.line_switch import LineSwitch
from gridopt.model import GridModel
from gridopt.model.shift_factor_flows import ShiftFactorFlows
from gridopt.model.sources import flat
from gridopt.network import quantities
from gridopt.network.outages import emergency_ratings
from gridopt.operations.sensitivities import Sensitivities
from gridopt.operations.spec import OperationSpec, build
from gridopt.operations.subproblem import Subproblem
from gridopt.solver.settings import Clock, SolverSettings

# A slope below this (currency per MW) is round-off.
NEGLIGIBLE_SLOPE = 1e-9


@dataclass(frozen=True)
class ScreeningBound:
    """No set of devices brings the cost below `base` less the sum of their `together`; none alone, less its `alone`."""

    base: float
    alone: np.ndarray  # (device, line)
    together: np.ndarray


def screen(spec: OperationSpec, settings: SolverSettings, clock: Clock) -> ScreeningBound:
    """The devices of `spec` are each on all their candidate lines."""
    data = spec.network.data
    model = build(replace(spec, devices=()), ShiftFactorFlows)
    sensitivities = Subproblem(model, settings, clock).relax({})
    if sensitivities is None:
        return ScreeningBound(0.0, *np.full((2, len(spec.devices), data.sizes["line"]), np.inf))
    slope = _slopes(model, sensitivities, corrective=bool(spec.security and spec.security.corrective))
    max_flow = quantities.rating(data)
    if spec.security and spec.security.lines:
        max_flow = max_flow.clip(min=emergency_ratings(data, spec.security.emergency_rating))

    alone, together = [], []
    for device in spec.devices:
        is_switch = isinstance(device, LineSwitch)
        insertion = flat(model.series(device._max_insertion(data, max_flow), "line").fillna(np.inf))
        if is_switch and "own_phase_shift" in model:
            insertion = np.where(insertion > 0, np.inf, 0)
        helps = (slope > NEGLIGIBLE_SLOPE) & (insertion > 0)
        saving = (np.where(helps, slope, 0) * np.where(helps, insertion, 0)).sum(axis=0)
        alone.append(saving)
        # What a switch inserts depends on the other devices.
        together.append(np.where(helps.any(axis=0), np.inf, 0) if is_switch else saving)
    return ScreeningBound(sensitivities.bound, np.array(alone), np.array(together))


def _slopes(model: GridModel, sensitivities: Sensitivities, corrective: bool) -> np.ndarray:
    """(snapshot, line): the most that 1 MW, inserted either way, can save."""
    preventive = flat(sensitivities.insertion).copy()
    slope = np.zeros(preventive.shape)
    if (cases := sensitivities.after_outages) is not None:
        if corrective:
            np.add.at(slope, cases.snapshot.values, np.abs(cases.insertion.values))
        else:
            np.add.at(preventive, cases.snapshot.values, cases.insertion.values)
    slope += np.abs(preventive)

    # An angle limit bears on the flow less the line's own insertion.
    lower, upper = map(flat, quantities.angle_window(model.data))
    angle_is_tighter = np.minimum(-lower, upper) < flat(quantities.rating(model.data))
    on_angles = np.abs(flat(sensitivities.limit)) * angle_is_tighter
    tracked = model.wiring.tracked
    on_angles[:, tracked] = np.where(np.isfinite(lower) | np.isfinite(upper), np.inf, 0)[:, tracked]
    return slope + on_angles
