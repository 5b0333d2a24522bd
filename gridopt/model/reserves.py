"""Spinning reserves, held for the whole system."""

import numpy as np
import xarray as xr

from gridopt.errors import InputError
from gridopt.model.commitment import in_service
from gridopt.model.grid_model import GridModel
from gridopt.network.units import Units


def add_reserves(model: GridModel, *, up: float = 0.0, down: float = 0.0) -> None:
    """Add spinning reserves, which the headroom of running units must cover. Renewables hold none.

    The rows are p + r ≤ p_max·on for upward reserve, p − r ≥ p_min·on for downward reserve, and Σ r ≥ R for each.

    Parameters
    ----------
    model : GridModel
        A model that has its generators.
    up, down : float, default 0
        The requirement R in each snapshot, in MW. One above 0 adds the variable `reserve_up` or `reserve_down`.

    Examples
    --------
    >>> from gridopt.model import GridModel, add_generation, add_reserves
    >>> model = GridModel(gridopt.read_network("ieee118"))
    >>> add_generation(model)
    >>> add_reserves(model, up=200)
    """
    if not (0 <= up < np.inf and 0 <= down < np.inf):
        raise InputError(f"The reserves are {up!r} and {down!r}. Give MW, from 0.")
    generators = Units(model.data)
    if up > 0:
        _add_reserve(model, generators, "reserve_up", up, +1, generators.p_max)
    if down > 0:
        _add_reserve(model, generators, "reserve_down", down, -1, generators.p_min)


def _add_reserve(
    model: GridModel, generators: Units, name: str, requirement: float, sign: int, limit: xr.DataArray
) -> None:
    max_reserve = model.series(xr.where(model.data.generator_renewable, 0.0, np.inf))
    reserve = model.linopy.add_variables(0, max_reserve, name=name)
    is_limited = abs(limit) < np.inf
    headroom = sign * (limit.where(is_limited, 0) * in_service(model, generators) - model["p"])
    if model.capacities:
        headroom, is_limited = model.capacities.with_margins(sign, headroom, is_limited)
    model.add_constraints(headroom >= reserve, name=f"{name}_headroom", mask=is_limited)
    if "committed" in model:  # implied for an integer status, and tighter for a fractional one
        model.add_constraints(reserve <= requirement * model["committed"], name=f"{name}_running")
    model.add_constraints(reserve.sum("generator") >= requirement, name=name)
    price = model.data[f"generator_{name}_cost"]
    if price.any():
        model.add_hourly_cost(price * reserve)
    model.study[name] = float(requirement)
