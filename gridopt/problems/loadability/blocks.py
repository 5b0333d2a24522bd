"""A factor on all loads, and series modules whose number bounds the voltage that they insert."""

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from gridopt.model.algebra import sum_by
from gridopt.model.grid_model import GridModel
from gridopt.network import quantities


def add_load_factor(model: GridModel, loads: xr.DataArray) -> linopy.Variable:
    """`loadability` (α) draws α·loads. The model's own network must be without them."""
    factor = model.linopy.add_variables(0, name="loadability")
    model.inject(factor * -model.series(loads, "load"), model.data.load_bus)
    return factor


def add_series_modules(model: GridModel, voltage: xr.DataArray, group: np.ndarray) -> None:
    """|insertion| ≤ |b|·voltage·modules on each line of `voltage`, and Σ modules ≤ budget; all per phase.

    The insertion is raising − lowering, in modules' worth, so that its size is linear. Lines of one `group` are
    interchangeable, so only their `total` need be an integer, which spares the search their mirror images.
    """
    lines, groups = voltage.indexes["line"], pd.RangeIndex(group.max() + 1, name="group")
    modules = model.linopy.add_variables(0, coords=[lines], name="modules")
    budget = model.linopy.add_variables(0, name="budget")
    total = model.linopy.add_variables(0, coords=[groups], name="total", integer=True)
    model.add_constraints(sum_by(modules, voltage.copy(data=group), groups) == total, name="total")

    raising = model.linopy.add_variables(0, coords=model.coords | {"line": lines}, name="raising")
    lowering = model.linopy.add_variables(0, coords=model.coords | {"line": lines}, name="lowering")
    megawatts_per_module = quantities.insertion_per_unit(model.data, "series_voltage").sel(line=lines) * voltage
    model.insert(megawatts_per_module * (raising - lowering))
    model.add_constraints(raising + lowering <= modules, name="module_range")
    model.add_constraints(total.sum() <= budget, name="budget")
