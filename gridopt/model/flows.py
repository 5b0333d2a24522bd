"""Kirchhoff's laws, in whichever of two forms solves faster.

PTDFs need a row only for a line that binds or has a device, but each holds every injection. Bus angles need a
short row for every bus and line.
"""

import numpy as np

from gridopt.model.angle_flows import AngleFlows
from gridopt.model.grid_model import GridModel
from gridopt.model.shift_factor_flows import ShiftFactorFlows
from gridopt.model.sources import Sources

# The two are about as fast where PTDFs take this many entries for each bus and line; see docs/benchmarks.md.
DENSEST = 40
# Up to this many entries, either takes no time.
FEW_ENTRIES = 100_000


def add_flows(model: GridModel) -> None:
    """Add Kirchhoff's laws and the line limits. Call this last.

    Each island balances, and every line keeps within its rating and its angle limits.

    Parameters
    ----------
    model : GridModel
        A model that has its generators, its devices, and every constraint that uses `model.flow`.

    Examples
    --------
    >>> from gridopt.model import GridModel, add_flows, add_generation
    >>> model = GridModel(gridopt.read_network("ieee118"))
    >>> add_generation(model)
    >>> add_flows(model)
    """
    add_faster_flows(model, may_give_up=False)


def add_faster_flows(model: GridModel, may_give_up: bool) -> None:
    """Solving shows how many limits bind. With `may_give_up`, too many in the first LP raise `TooDenseError`."""
    model.require_open("a second add_flows")
    sizes, wiring, snapshots = model.data.sizes, model.wiring, model.weight.size
    max_entries = max(DENSEST * snapshots * (sizes["bus"] + sizes["line"]), FEW_ENTRIES)
    drivers = [*(each.power for each in wiring.injections), *wiring.insertions, *wiring.bypasses]
    entries_per_line = snapshots + sum(each.size for each in drivers)
    # Extendable capacities are often unlimited, but their cost nearly always holds them back.
    may_run_away = not model.capacities and trades_without_limit(model)
    if wiring.tracked.size * entries_per_line > max_entries or may_run_away:
        AngleFlows(model)
    else:
        ShiftFactorFlows(model, max_entries if may_give_up else float("inf"))


def add_lazy_flows(model: GridModel) -> None:
    """PTDFs however many limits bind, unless no limit can be left out."""
    (AngleFlows if trades_without_limit(model) else ShiftFactorFlows)(model)


def trades_without_limit(model: GridModel) -> bool:
    """Whether only the lines may keep the cost from falling for ever, so that their limits cannot be left out."""
    capacities = (f"{dim}_{name}" for dim in ("generator", "link") for name in ("p_nom", "p_min_pu", "p_max_pu"))
    if all(np.isfinite(model.data.variables[key].values).all() for key in capacities):
        return False
    return not np.isfinite(Sources(model).injection_ranges(model)).all()
