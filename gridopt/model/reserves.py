"""Spinning reserves, held for the whole system."""

import numpy as np
import xarray as xr

from gridopt.errors import InputError
from gridopt.model.commitment import in_service
from gridopt.model.grid_model import GridModel
from gridopt.model.rows import add_rows
from gridopt.network.units import Units


def add_reserves(model: GridModel, *, up: float = 0.0, down: float = 0.0) -> None:
    """Headroom of running units covers each requirement in MW: p + r ≤ p_max·on, p − r ≥ p_min·on, Σ r ≥ R.

    Renewables hold none.
    """
    if not (0 <= up < np.inf and 0 <= down < np.inf):
        raise InputError(f"The reserves are {up!r} and {down!r}. Give MW, from 0.")
    most = model.series(xr.where(model.data.generator_renewable, 0.0, np.inf))
    generators = Units(model.data)
    sides = {"reserve_up": (up, 1, generators.p_max), "reserve_down": (down, -1, generators.p_min)}
    for name, (requirement, sign, limit) in sides.items():
        if requirement > 0:
            reserve, on, is_limited = model.linopy.add_variables(0, most, name=name), model.status(), np.isfinite(limit)
            share = on if generators.is_plain is True else in_service(model, generators)
            headroom = [(-1, reserve), (-sign, model["p"]), (sign * limit.where(is_limited, 0), share)]
            add_rows(f"{name}_headroom", headroom, ">=", 0, is_limited)
            if "committed" in model:  # implied for a whole status, and tighter for a fractional one
                add_rows(f"{name}_running", [(1, reserve), (-requirement, on)], "<=")
            add_rows(name, [(1, reserve.sum("generator"))], ">=", requirement)
            if (price := model.data[f"generator_{name}_cost"]).any():
                model.add_hourly_cost(reserve * model.series(price))
            model.wiring.study[name] = float(requirement)
