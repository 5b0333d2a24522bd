"""One step of UPFC settings, sizes and curtailment, on the AC power flow linearised at the present state."""

from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from gridopt.model.algebra import from_terms
from gridopt.model.rows import add_array_rows, add_rows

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
    least: np.ndarray
    most: np.ndarray
    price: np.ndarray
    value: np.ndarray
    slope: np.ndarray
    group: np.ndarray
    excess_price: np.ndarray
    most_r: np.ndarray  # (device, size)
    angle: np.ndarray | None  # by device: near which its source is likely to point; None if it follows from the size


def add_step(model: linopy.Model, step: Step) -> None:
    """The variables `controls`, `size` and `excess`."""
    index, groups = pd.RangeIndex(step.now.size, name="control"), pd.RangeIndex(step.excess_price.size, name="limit")
    controls = model.add_variables(xr.DataArray(step.least, [index]), xr.DataArray(step.most, [index]), name="controls")
    excess = model.add_variables(0, coords=[groups], name="excess")
    labels = controls.labels.values
    terms = np.column_stack([np.broadcast_to(labels, step.slope.shape), excess.labels.values[step.group]])
    slopes = np.column_stack([step.slope, -np.ones(step.value.size)])
    add_array_rows(model, "limits", slopes, terms, "<=", step.slope @ step.now - step.value)
    model.add_objective(
        from_terms(model, np.append(step.price, step.excess_price), np.append(labels, excess.labels), {})
    )
    if len(step.most_r):
        _add_devices(model, step, labels[: 3 * len(step.most_r)].reshape(3, -1, 1))


def _add_devices(model: linopy.Model, step: Step, controls: np.ndarray) -> None:
    """Sizes are whole, and |source| ≤ r ≤ r_max(size)."""
    devices = {"device": pd.RangeIndex(len(step.most_r), name="device")}
    size = model.add_variables(0, step.most_r.shape[1] - 1, coords=list(devices.values()), name="size", integer=True)
    add_rows("whole", [(1, size), (-1, controls[2, :, 0])], "=")
    if step.angle is None:
        return
    r = model.add_variables(0, coords=list(devices.values()), name="r")
    angles = step.angle[:, None] + np.append(np.arange(CORNERS) * 2 * np.pi / CORNERS, BESIDE)
    corners = {"corner": pd.RangeIndex(angles.shape[1], name="corner")} | devices
    within = [(-1, r), (np.cos(angles).T, controls[0].T), (np.sin(angles).T, controls[1].T)]
    add_rows("circle", within, "<=", coords=corners)
    present = step.now[2 * len(angles) : 3 * len(angles), None].astype(int)
    starts = np.hstack([np.broadcast_to(CHORDS_FROM, (len(angles), CHORDS_FROM.size)), present + CHORDS_BESIDE])
    starts = starts.clip(0, step.most_r.shape[1] - 2)
    low, high = (np.take_along_axis(step.most_r, starts + offset, axis=1).T for offset in (0, 1))
    chords = {"chord": pd.RangeIndex(len(low), name="chord")} | devices
    add_rows("r_max", [(1, r), (low - high, size)], "<=", low - (high - low) * starts.T, coords=chords)
