"""What ties a generator's reactive output to its active output, and what it costs. Only an AC optimum uses these."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from gridopt.errors import Faults, InputError, listing
from gridopt.network.attributes import values_of
from gridopt.network.validation import CONVEXITY_TOLERANCE


def curve_text(points: Iterable[Iterable[float]]) -> str:
    """The attribute `reactive_cost_curve`, from pairs of MVAr and cost per hour."""
    return " ".join(f"{output:.15g}:{cost:.15g}" for output, cost in points)


def curve_points(data: xr.Dataset) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """By the position of each generator that has a reactive cost curve: its MVAr and its costs."""
    curves, texts = {}, values_of(data, "generator_reactive_cost_curve").values
    for position in np.flatnonzero(texts != "").tolist():
        try:
            output, cost = np.array([point.split(":") for point in texts[position].split()], dtype=float).T
            is_curve = output.size > 1 and (np.diff(output) > 0).all()
            is_convex = is_curve and (np.diff(np.diff(cost) / np.diff(output)) >= -CONVEXITY_TOLERANCE).all()
        except ValueError:
            is_convex = False
        if not is_convex:
            raise InputError(
                f'Generator "{data.generator.values[position]}" has the reactive_cost_curve "{texts[position]}". Give '
                'two or more points of MVAr and cost, as in "-50:100 0:0 50:100", with slopes that do not fall.'
            )
        curves[position] = output, cost
    return curves


def require_open_ranges(data: xr.Dataset) -> None:
    """A DC study needs none of these limits, so they are refused only where they are used."""
    faults = Faults()
    for dim, lower, upper in (("generator", "q_min", "q_max"), ("bus", "v_mag_pu_min", "v_mag_pu_max")):
        least, most = data[f"{dim}_{lower}"].values, data[f"{dim}_{upper}"].values
        if (is_crossed := (least > most) | (least == np.inf) | (most == -np.inf)).any():
            names = listing(data[dim].values[is_crossed])
            faults.add(f"{dim.capitalize()} {names} has no room between {lower} and {upper}. Swap or correct them.")
    faults.raise_if_any()
