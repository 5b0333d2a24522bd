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
    add, require = model.linopy.add_variables, model.linopy.add_constraints
    snapshots = xr.ones_like(model.weight)
    fill = add(0, snapshots * curves.width, name=f"{name}_fill")
    require(fill.sum("piece") - argument == 0, name=name)
    needs_order = ~curves.is_convex if is_cost else xr.ones_like(curves.is_convex)
    ordered = (needs_order & (curves.width > 0)).isel(piece=slice(1, None))
    if ordered.any():
        width, earlier_width = curves.width.isel(piece=slice(1, None)), curves.width.isel(piece=slice(-1))
        reached = add(0, snapshots * ordered, name=f"{name}_reached", integer=True)
        earlier_fill = fill.isel(piece=slice(-1)).assign_coords(piece=width.piece)
        earlier_width = earlier_width.assign_coords(piece=width.piece)
        require(earlier_fill - reached * earlier_width >= 0, name=f"{name}_full", mask=ordered)
        require(fill.isel(piece=slice(1, None)) - reached * width <= 0, name=f"{name}_in_order", mask=ordered)
    return (fill * curves.slope).sum("piece")
