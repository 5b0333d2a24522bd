"""One step of UPFC settings, sizes and curtailment, on the AC power flow linearised at the present state."""

from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd

from gridopt.model.algebra import numbered, pick

# A circle is held by this many tangents all round, and by these more (radians) beside the present angle.
CORNERS, BESIDE = 16, np.deg2rad([-10, -4, -1.5, 1.5, 4, 10])
# r_max is concave in the size. It is held by its chords from these sizes, and from those beside the present one.
CHORDS_FROM, CHORDS_BESIDE = np.array([0, 2, 5, 10, 20, 35, 55, 80]), np.array([-4, -2, -1, 0, 1, 3])


@dataclass(frozen=True)
class Step:
    """Controls are, for each device, the two parts of its source and its size; then each generator's curtailment.

    Each row says that value + slope·(controls − now) is at most the `excess` of its group.
    """

    now: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    price: np.ndarray
    value: np.ndarray
    slope: np.ndarray
    group: np.ndarray
    excess_price: np.ndarray
    max_r: np.ndarray  # (device, size)
    angle: np.ndarray | None  # by device: near which its source is likely to point; None if it follows from the size


def add_step(model: linopy.Model, step: Step) -> None:
    """The variables `controls`, `size` and `excess`."""
    lower, upper = numbered(step.lower, "control"), numbered(step.upper, "control")
    excess_price = numbered(step.excess_price, "limit")
    controls = model.add_variables(lower, upper, name="controls")
    excess = model.add_variables(0, coords=[excess_price.indexes["limit"]], name="excess")
    change = controls - numbered(step.now, "control")
    linearised = numbered(step.value, "row") + change @ numbered(step.slope, "row", "control")
    model.add_constraints(linearised <= pick(excess, numbered(step.group, "row"), "limit"), name="limits")
    model.add_objective(controls @ numbered(step.price, "control") + excess @ excess_price)
    if len(step.max_r):
        _add_devices(model, step, controls)


def _add_devices(model: linopy.Model, step: Step, controls: linopy.Variable) -> None:
    """Sizes are integers, and |source| ≤ r ≤ r_max(size)."""
    count, sizes = step.max_r.shape
    positions = np.arange(3 * count).reshape(3, count)
    in_phase, quadrature, size_control = (pick(controls, numbered(own, "device"), "control") for own in positions)
    devices = pd.RangeIndex(count, name="device")
    size = model.add_variables(0, sizes - 1, coords=[devices], name="size", integer=True)
    model.add_constraints(size == size_control, name="integer_size")
    if step.angle is None:
        return

    r = model.add_variables(0, coords=[devices], name="r")
    angles = np.append(np.arange(CORNERS) * 2 * np.pi / CORNERS, BESIDE)[:, None] + step.angle
    cosine, sine = numbered(np.cos(angles), "corner", "device"), numbered(np.sin(angles), "corner", "device")
    model.add_constraints(cosine * in_phase + sine * quadrature <= r, name="circle")

    present = step.now[positions[2], None].astype(int)
    starts = np.hstack([np.broadcast_to(CHORDS_FROM, (count, CHORDS_FROM.size)), present + CHORDS_BESIDE])
    starts = starts.clip(0, sizes - 2)
    at_start, at_end = (np.take_along_axis(step.max_r, starts + offset, axis=1) for offset in (0, 1))
    slope = numbered((at_end - at_start).T, "chord", "device")
    intercept = numbered((at_start - (at_end - at_start) * starts).T, "chord", "device")
    model.add_constraints(r <= intercept + slope * size, name="r_max")
