"""Kirchhoff's laws, in whichever of two forms solves faster.

Shift factors need a row only for a line that binds or has a device, but each holds every injection. Bus angles need a
short row for every bus and line.
"""

import numpy as np

from gridopt.model.angle_flows import AngleFlows
from gridopt.model.grid_model import GridModel
from gridopt.model.shift_factor_flows import ShiftFactorFlows
from gridopt.model.sources import Sources

# The two are about as fast where shift factors take this many entries for each bus and line; see docs/benchmarks.md.
DENSEST = 40
# Up to this many entries, either takes no time.
FEW_ENTRIES = 100_000


def add_flows(model: GridModel) -> None:
    """Each island balances, and every line keeps within its limits. Call this last."""
    add_faster_flows(model, may_give_up=False)


def add_faster_flows(model: GridModel, may_give_up: bool) -> None:
    """Solving shows how many limits bind. With `may_give_up`, too many in the first LP raise `TooDenseError`."""
    model.require_open("a second add_flows")
    sizes, wiring = model.data.sizes, model.wiring
    snapshots = sizes["scenario"] * sizes["time"]
    most = max(DENSEST * snapshots * (sizes["bus"] + sizes["line"]), FEW_ENTRIES)
    terms = sum(
        part.vars.size for part in (*(each.power for each in wiring.injections), *wiring.insertions, *wiring.bypasses)
    )
    if wiring.tracked.size * (terms + snapshots) > most or trades_without_limit(model):
        AngleFlows(model)
    else:
        ShiftFactorFlows(model, most if may_give_up else float("inf"))


def trades_without_limit(model: GridModel) -> bool:
    """Whether only the lines may keep the cost from falling for ever, so that their limits cannot be left out."""
    capacities = (f"{dim}_{name}" for dim in ("generator", "link") for name in ("p_nom", "p_min_pu", "p_max_pu"))
    if all(np.isfinite(model.data.variables[key].values).all() for key in capacities):
        return False
    return not np.isfinite(Sources(model).injection_ranges(model)).all()
