"""What a robust study asks, in the terms of the models: its limits as rows, and its sites."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridopt.network import quantities, set_points
from gridopt.network.quantities import SNAPSHOT
from gridopt.powerflow.shift_factors import shift_factors
from gridopt.problems.robust.blocks import Limits
from gridopt.problems.robust.options import RobustOptions
from gridopt.problems.robust.subspace import Subspace
from gridopt.tolerances import NEGLIGIBLE_FACTOR

# Shifters whose effects on every limit agree to this (MW per degree) are interchangeable.
SAME_EFFECT = 1e-7
NO_EFFECT, NO_CANDIDATE = 0, -1


@dataclass(frozen=True)
class Sites:
    """Groups of lines on which a shifter does the same, such as lines in series. Its shifts add up."""

    lines: list[np.ndarray]
    signs: list[np.ndarray]

    @property
    def sizes(self) -> np.ndarray:
        return np.array([lines.size for lines in self.lines], dtype=int)


@dataclass(frozen=True)
class RobustStudy:
    options: RobustOptions
    subspace: Subspace
    limits: Limits
    units: np.ndarray  # the positions of the generators that redispatch can move
    sites: Sites
    site_of_line: np.ndarray  # equivalent lines share a number from 1; or NO_EFFECT, or NO_CANDIDATE

    @property
    def max_devices(self) -> int:
        wanted, places = self.options.max_devices, int(self.sites.sizes.sum())
        return places if wanted is None else min(wanted, places)


def study_of(data: xr.Dataset, options: RobustOptions, subspace: Subspace) -> RobustStudy:
    lines = data.indexes["line"]
    allowed = np.ones(lines.size, dtype=bool) if options.candidates is None else lines.isin(options.candidates)
    allowed &= ~quantities.on_dc_grid(data)
    line, of_set_points, of_shifts, rhs = _line_rows(data, allowed * options.max_angle)
    sites, site_of_line = _sites(of_shifts, allowed)
    if options.method == "milp":
        each = np.flatnonzero(allowed)
        sites = Sites(list(each[:, None]), list(np.ones((each.size, 1))))
    if options.max_devices == 0 or options.max_angle == 0:
        sites = Sites([], [])
    ranges = set_points.Ranges.of(data)
    movable = (ranges.upper > ranges.lower) & (ranges.may_rise | ranges.may_fall)
    units = np.flatnonzero(movable) if movable.any() else np.array([0])
    count, width = len(sites.lines), units.size + len(sites.lines)
    output, redispatch, shift = (
        np.eye(of_set_points.shape[1])[units],
        np.eye(units.size, width),
        np.eye(width)[units.size :],
    )
    rise, fall = ranges.may_rise[units], ranges.may_fall[units]
    upper, lower = np.where(rise, ranges.upper[units], 0), np.where(fall, ranges.lower[units], 0)
    has_upper, has_lower = np.isfinite(upper), np.isfinite(lower)
    blocks = [  # of set points, of controls, limit
        (of_set_points, np.hstack([of_set_points[:, units], of_shifts[:, [group[0] for group in sites.lines]]]), rhs),
        ((output * rise[:, None])[has_upper], redispatch[has_upper], upper[has_upper]),
        (-(output * fall[:, None])[has_lower], -redispatch[has_lower], -lower[has_lower]),
        (np.zeros((2 * count, output.shape[1])), np.vstack([shift, -shift]), np.zeros(2 * count)),
        (0 * output[:1], set_points.prices(data)[None, units] @ redispatch, np.zeros(1)),
    ]
    of_x, of_control, limit = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    of_point, balance = of_x @ subspace.basis, set_points.island_balance(data)[0][:, units] @ redispatch
    limits = Limits(
        of_point=np.where(np.abs(of_point) < NEGLIGIBLE_FACTOR, 0, of_point),
        of_control=np.where(np.abs(of_control) < NEGLIGIBLE_FACTOR, 0, of_control),
        limit=limit - of_x @ subspace.centre,
        is_cost=np.arange(limit.size) == limit.size - 1,
        line=np.pad(line, (0, limit.size - line.size), constant_values=-1),
        site=np.pad(np.tile(np.arange(count), 2), (limit.size - 2 * count - 1, 1), constant_values=-1),
        balance=balance[balance.any(axis=1)],
        units=units.size,
        max_angle=options.max_angle,
    )
    return RobustStudy(options, subspace, limits, units, sites, site_of_line)


def _line_rows(data: xr.Dataset, max_angle: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each limit of a line: its position, its rise with each set point and each shift, and its right-hand side."""
    grid, every = shift_factors(data), np.arange(data.sizes["line"])
    per_degree = quantities.insertion_per_unit(data, "phase_shift").values
    ptdf = grid.ptdf(every)
    of_set_points = ptdf @ set_points.injection(data)
    of_shifts = grid.insertion_factors(every, ptdf, every) * per_degree
    own_phase_shift = quantities.over_snapshots(data, data.line_phase_shift, "line").values[0, 0]
    fixed = of_shifts @ own_phase_shift - ptdf @ data.bus_shunt_g.values
    rating = quantities.rating(data).min(SNAPSHOT).values
    lower, upper = (end.values[0, 0] for end in quantities.angle_window(data))
    max_abs = rating + np.abs(per_degree) * max_angle
    # The angles drive the flow less what the line's own shifter inserts.
    of_angles = of_shifts - np.diag(per_degree)
    kinds = [(1, of_shifts, rating, np.isfinite(rating)), (-1, of_shifts, rating, np.isfinite(rating))]
    kinds += [(1, of_angles, upper, upper < max_abs), (-1, of_angles, -lower, -lower < max_abs)]
    parts = [
        (every[used], sign * of_set_points[used], sign * effect[used], (limit - sign * fixed)[used])
        for sign, effect, limit, used in kinds
    ]
    line, of_x, of_shift, rhs = (np.concatenate(part) for part in zip(*parts, strict=True))
    return line, of_x, of_shift, rhs


def _sites(of_shifts: np.ndarray, allowed: np.ndarray) -> tuple[Sites, np.ndarray]:
    number, sites = np.where(allowed, NO_EFFECT, NO_CANDIDATE), Sites([], [])
    effective = allowed & (np.abs(of_shifts) > SAME_EFFECT).any(axis=0)
    size = np.abs(of_shifts).sum(axis=0)
    for first in np.flatnonzero(effective):
        if number[first] == NO_EFFECT:
            alike = np.flatnonzero(effective & (number == NO_EFFECT) & np.isclose(size, size[first], rtol=1e-4))
            signs = np.sign(of_shifts[:, first] @ of_shifts[:, alike])
            same = np.abs(of_shifts[:, alike] * signs - of_shifts[:, [first]]).max(axis=0) <= SAME_EFFECT
            sites.lines.append(alike[same])
            sites.signs.append(signs[same])
            number[alike[same]] = len(sites.lines)
    return sites, number
