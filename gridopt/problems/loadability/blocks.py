"""A factor on all loads, and series modules whose number bounds the voltage that they insert."""

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from gridopt.model.algebra import combine, coords_of, weighted_sum
from gridopt.model.grid_model import GridModel
from gridopt.model.rows import add_rows
from gridopt.network import quantities


def add_load_factor(model: GridModel, loads: xr.DataArray) -> linopy.Variable:
    """`loadability` (α) draws α·loads. The model's own network must be without them."""
    factor = model.linopy.add_variables(0, name="loadability")
    model.inject(factor * -model.series(loads, "load"), model.data.load_bus)
    return factor


def add_series_modules(model: GridModel, voltage: xr.DataArray, group: np.ndarray) -> None:
    """|insertion| ≤ |b|·voltage·modules on each line of `voltage`, and Σ modules ≤ budget; all per phase.

    The insertion is raising − lowering, in modules' worth, so that its size is linear. Lines of one `group` are
    interchangeable, so only their `total` need be whole, which spares the search their mirror images.
    """
    add, lines = model.linopy.add_variables, voltage.indexes["line"]
    modules, budget = add(0, coords=[lines], name="modules"), add(0, name="budget")
    groups = pd.RangeIndex(group.max() + 1, name="group")
    members = sparse.csr_array((np.ones(group.size), (group, np.arange(group.size))))
    total = add(0, coords=[groups], name="total", integer=True)
    add_rows("total", [(1, combine(members, modules, "line", groups)), (-1, total)], "=")
    raising, lowering = (
        add(0, coords=model.snapshot_coords | {"line": lines}, name=n) for n in ("raising", "lowering")
    )
    worth = quantities.susceptance(model.data).sel(line=lines) * voltage
    model.insert(weighted_sum(coords_of(raising), (worth, raising), (-worth, lowering)))
    add_rows("module_range", [(1, raising), (1, lowering), (-1, modules)], "<=")
    add_rows("budget", [(1, total.sum()), (-1, budget)], "<=")
