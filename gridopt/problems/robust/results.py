"""The variables of a robust result: the policy in terms of the set points, and the set that it holds on."""

import logging
from typing import Any

import numpy as np
import xarray as xr

from gridopt.network import set_points
from gridopt.operations.variables import cost_variables
from gridopt.problems.robust.affine import Trial
from gridopt.problems.robust.blocks import Goal
from gridopt.problems.robust.inputs import Uncertainty
from gridopt.problems.robust.methods import Placing
from gridopt.problems.robust.recourse import Recourse
from gridopt.problems.robust.setting import NO_CANDIDATE, Setting
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)


def robust_variables(
    data: xr.Dataset, setting: Setting, uncertainty: Uncertainty, placing: Placing, clock: Clock
) -> xr.Dataset:
    best, space = placing.best, setting.subspace
    assert best
    assert best.gain is not None
    assert best.counts is not None
    of_units, of_lines = _spread(data, setting, best.counts)
    gain = best.gain / space.radius @ space.axes
    offset = best.offset - gain @ space.centre
    variables = {
        **cost_variables(placing.objective, placing.bound, placing.without.score, placing.without.bound),
        "worst_case_cost": best.score,
        "worst_case_point": ("set_point", space.centre + space.basis @ best.worst_point),
        "placed": ("line", of_lines.any(axis=1).astype("int8")),
        "equivalent_site": ("line", np.where(setting.site_of_line == NO_CANDIDATE, np.nan, setting.site_of_line)),
        "redispatch_gain": (("generator", "set_point"), of_units @ gain),
        "redispatch_offset": ("generator", of_units @ offset),
        "phase_shift_gain": (("line", "set_point"), of_lines @ gain),
        "phase_shift_offset": ("line", of_lines @ offset),
        "polytope_matrix": (("facet", "set_point"), uncertainty.polytope.matrix.to_numpy()),
        "polytope_limit": ("facet", uncertainty.polytope.limit),
    }
    coords: dict[str, Any] = {dim: data[dim] for dim in ("scenario", "time", "generator", "line")}
    coords |= {
        "set_point": set_points.names(data).to_numpy(),
        "facet": np.arange(1, uncertainty.polytope.limit.size + 1),
    }
    if uncertainty.samples is not None:
        samples, coords["sample"] = uncertainty.samples.to_numpy(), uncertainty.samples.index.to_numpy()
        variables["samples"] = (("sample", "set_point"), samples)
        variables["redispatch_cost"] = ("sample", (samples @ gain.T + offset) @ setting.limits.of_control[-1])
        if setting.options.compare_samples:
            points = np.where(uncertainty.polytope.contains(uncertainty.samples).to_numpy()[:, None], samples, np.nan)
            controls = _optimised(setting, best, space.coordinates(points), clock)
            variables["optimised_cost"] = ("sample", controls @ setting.limits.of_control[-1])
            variables["optimised_redispatch"] = (("sample", "generator"), controls @ of_units.T)
    return xr.Dataset(variables, coords)


def _spread(data: xr.Dataset, setting: Setting, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(generator, control) and (line, control). The first lines of a site get its shifters, and share its shift."""
    units, width = setting.units, setting.limits.of_control.shape[1]
    of_units, of_lines = np.zeros((data.sizes["generator"], width)), np.zeros((data.sizes["line"], width))
    of_units[units, np.arange(units.size)] = 1
    for site in np.flatnonzero(counts):
        count = counts[site]
        of_lines[setting.sites.lines[site][:count], units.size + site] = setting.sites.signs[site][:count] / count
    return of_units, of_lines


def _optimised(setting: Setting, best: Trial, points: np.ndarray, clock: Clock) -> np.ndarray:
    """The cheapest controls for each sample alone; NaN for one outside the set, or after time has run out."""
    assert best.counts is not None
    recourse = Recourse(setting, Goal(), clock)
    controls = np.full((len(points), setting.limits.of_control.shape[1]), np.nan)
    for number, point in enumerate(points):
        if clock.expired:
            logger.warning("Time ran out: %d samples are not compared.", len(points) - number)
            break
        if number % 200 == 0:
            logger.info(
                "Comparing: sample %d of %d", number + 1, len(points), extra={"progress": (number, len(points))}
            )
        if np.isfinite(point).all() and (found := recourse.at(point, best.counts)) and not found.overloaded:
            controls[number] = found.controls
    return controls
