"""Piecewise linear curves that need not be convex, in the incremental form."""

import linopy
import xarray as xr

from gridopt.model.algebra import Expression
from gridopt.model.grid_model import GridModel
from gridopt.network.curves import Curves


def add_curves(
    model: GridModel, name: str, curves: Curves, argument: Expression, *, is_cost: bool = False
) -> linopy.LinearExpression:
    """The curves' values at `argument` = Σ fill, where a piece takes its fill only once the one before it is full.

    A convex cost fills its pieces in that order by itself, and so needs no binaries.
    """
    snapshots = xr.ones_like(model.weight)
    fill = model.linopy.add_variables(0, snapshots * curves.width, name=f"{name}_fill")
    model.add_constraints(fill.sum("piece") == argument, name=name)
    needs_order = ~curves.is_convex if is_cost else xr.ones_like(curves.is_convex)
    later, former = {"piece": slice(1, None)}, {"piece": slice(-1)}
    ordered = (needs_order & (curves.width > 0))[later]
    if ordered.any():
        reached = model.linopy.add_variables(0, snapshots * ordered, name=f"{name}_reached", integer=True)
        former_fill = fill.isel(former).assign_coords(piece=ordered.piece)
        former_width = curves.width[former].assign_coords(piece=ordered.piece)
        model.add_constraints(former_fill >= former_width * reached, name=f"{name}_full", mask=ordered)
        model.add_constraints(fill.isel(later) <= curves.width[later] * reached, name=f"{name}_in_order", mask=ordered)
    return (curves.slope * fill).sum("piece")
