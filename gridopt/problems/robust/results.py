"""The variables of a robust result: the policy in terms of the set points, and the set that it holds on."""

import logging
from typing import Any

import numpy as np
import xarray as xr

from gridopt.algorithms.outcome import Outcome
from gridopt.network import set_points
from gridopt.operations.variables import cost_variables
from gridopt.problems.robust.affine import AffinePolicy
from gridopt.problems.robust.blocks import Goal
from gridopt.problems.robust.inputs import Uncertainty
from gridopt.problems.robust.recourse import Recourse
from gridopt.problems.robust.study import NO_CANDIDATE, RobustStudy
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)


def robust_variables(
    data: xr.Dataset,
    study: RobustStudy,
    uncertainty: Uncertainty,
    outcome: Outcome[AffinePolicy],
    without: Outcome[AffinePolicy],
    clock: Clock,
) -> xr.Dataset:
    policy, space = outcome.incumbent, study.subspace
    assert policy
    of_units, of_lines = _spread(data, study, policy.counts)
    gain = policy.gain / space.radius @ space.axes
    offset = policy.offset - gain @ space.centre
    variables = {
        **cost_variables(outcome.objective, outcome.bound, without.objective, without.bound),
        "worst_case_cost": policy.score,
        "worst_case_point": ("set_point", space.centre + space.basis @ policy.worst_point),
        "placed": ("line", of_lines.any(axis=1).astype("int8")),
        "equivalent_site": ("line", np.where(study.site_of_line == NO_CANDIDATE, np.nan, study.site_of_line)),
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
        variables["redispatch_cost"] = ("sample", (samples @ gain.T + offset) @ study.limits.of_control[-1])
        if study.options.compare_samples:
            points = np.where(uncertainty.polytope.contains(uncertainty.samples).to_numpy()[:, None], samples, np.nan)
            controls = _optimised(study, policy, space.coordinates(points), clock)
            variables["optimised_cost"] = ("sample", controls @ study.limits.of_control[-1])
            variables["optimised_redispatch"] = (("sample", "generator"), controls @ of_units.T)
    return xr.Dataset(variables, coords)


def _spread(data: xr.Dataset, study: RobustStudy, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(generator, control) and (line, control). The first lines of a site get its shifters, and share its shift."""
    units, width = study.units, study.limits.of_control.shape[1]
    of_units, of_lines = np.zeros((data.sizes["generator"], width)), np.zeros((data.sizes["line"], width))
    of_units[units, np.arange(units.size)] = 1
    for site in np.flatnonzero(counts):
        count = counts[site]
        of_lines[study.sites.lines[site][:count], units.size + site] = study.sites.signs[site][:count] / count
    return of_units, of_lines


def _optimised(study: RobustStudy, policy: AffinePolicy, points: np.ndarray, clock: Clock) -> np.ndarray:
    """The cheapest controls for each sample alone; NaN for one outside the set, or after time has run out."""
    recourse = Recourse(study, Goal(), clock)
    controls = np.full((len(points), study.limits.of_control.shape[1]), np.nan)
    for number, point in enumerate(points):
        if clock.expired:
            logger.warning("Time ran out: %d samples are not compared.", len(points) - number)
            break
        if number % 200 == 0:
            logger.info(
                "Comparing: sample %d of %d", number + 1, len(points), extra={"progress": (number, len(points))}
            )
        if np.isfinite(point).all() and (found := recourse.at(point, policy.counts)) and not found.overloaded:
            controls[number] = found.controls
    return controls
