"""Lines that may be opened, once for all snapshots."""

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.assets.bypass_bounds import max_bypass
from gridopt.assets.flow_bounds import max_abs_flow
from gridopt.assets.line_switch import Switches
from gridopt.model import GridModel
from gridopt.model.algebra import pick
from gridopt.problems.dfacts.modules import ModuleLimits


def add_switches(model: GridModel, limits: ModuleLimits, max_switched: int) -> Switches:
    """A switch on every line, of which at most `max_switched` are open."""
    data = model.data
    max_flow = max_abs_flow(model, limits.max_change)
    max_change = limits.change(limits.max_count).reindex(line=data.line, fill_value=0)
    big_m = max_bypass(data, max_flow * (1 + max_change), max_switched, np.ones(data.sizes["line"], dtype=bool))
    switches = Switches(model, max_flow, big_m, per_snapshot=False)
    off = switches.control
    model.add_constraints(off.sum() <= max_switched, name="max_switched")
    # Of identical parallel lines the earlier opens first, which spares the search their mirror images.
    if (twins := _twins(data)) is not None:
        model.add_constraints(pick(off, twins.earlier, "line") >= pick(off, twins.later, "line"), name="twins")
    return switches


def exclude(model: GridModel, opened: np.ndarray) -> None:
    """Rule out this very set of open lines."""
    off = model["switched_off"]
    signs = off.labels.copy(data=np.where(opened, 1.0, -1.0))
    model.add_constraints((signs * off).sum() <= opened.sum() - 1, name="tried")


def _twins(data: xr.Dataset) -> xr.Dataset | None:
    """The pairs of lines that are alike in everything, each line with the last such before it."""
    names = data.indexes["line"]
    columns = [
        data[key].transpose("line", ...).values.reshape(names.size, -1) for key in data if "line" in data[key].dims
    ]
    latest: dict[tuple, str] = {}
    pairs = []
    for name, traits in zip(names, map(tuple, np.hstack(columns)), strict=True):
        if traits in latest:
            pairs.append((latest[traits], name))
        latest[traits] = name
    return pd.DataFrame(pairs, columns=["earlier", "later"]).rename_axis("twins").to_xarray() if pairs else None
