"""The limits that bound in one solve, by their labels, so that a later model of the same hours can start with them."""

import numpy as np
import pandas as pd

from gridopt.model.grid_model import GridModel
from gridopt.solver.solution import Solution

INTACT = ""  # stands for the outage of a limit in the intact grid


def binding_limits(model: GridModel, solution: Solution) -> pd.DataFrame:
    """One row for each lazy limit that has a dual: its scenario, time, outage, line and sign."""
    assert model.wiring.flows is not None
    intact, security = model.wiring.flows.binding_limits(solution), model.wiring.security
    rows, outages = np.insert(intact, 1, -1, axis=1), [INTACT]
    if security:
        rows, outages = np.vstack([rows, security.binding_limits(solution)]), [*security.names, INTACT]
    scenarios, times = np.divmod(rows[:, 0], model.data.sizes["time"])
    columns = {
        "scenario": model.data.scenario.values[scenarios],
        "time": model.data.time.values[times],
        "outage": np.array(outages, dtype=object)[rows[:, 1]],
        "line": model.data.line.values[rows[:, 2]],
        "sign": rows[:, 3],
    }
    return pd.DataFrame({name: pd.Series(values, dtype=values.dtype) for name, values in columns.items()})


def expect_limits(model: GridModel, limits: pd.DataFrame) -> None:
    """Add those of `limits` that this model can have."""
    assert model.wiring.flows is not None
    scenarios, times, lines = (model.data.indexes[dim].get_indexer(limits[dim]) for dim in ("scenario", "time", "line"))
    snapshots, signs = scenarios * model.data.sizes["time"] + times, limits["sign"].to_numpy()
    exists = (scenarios >= 0) & (times >= 0) & (lines >= 0)
    own = exists & (limits["outage"] == INTACT).to_numpy()
    model.wiring.flows.expect_limits(snapshots[own], lines[own], signs[own])
    if security := model.wiring.security:
        outages = security.names.get_indexer(limits["outage"])
        own = exists & (outages >= 0)
        security.expect_limits(snapshots[own], outages[own], lines[own], signs[own])
