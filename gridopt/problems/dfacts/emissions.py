"""What generators release, weighted by impact, and a study's cap on that."""

import linopy

from gridopt.model.costs import add_convex_curve
from gridopt.model.grid_model import GridModel
from gridopt.network import quantities


def add_emissions(model: GridModel) -> linopy.LinearExpression:
    """Tonnes per hour over (scenario, time). It is exact wherever a cap or a price presses it down."""
    curves = quantities.emission_curves(model.data)
    slope = curves.rate.where(curves.end > curves.start)
    ends = curves.end.where(slope.shift(segment=-1).notnull())
    return add_convex_curve(model, "emissions", slope, ends).sum("generator")


def add_emission_cap(
    model: GridModel, emissions: linopy.LinearExpression, cap: float, excess: linopy.Variable | int = 0
) -> None:
    """Σ weight·emissions ≤ cap, with the network's own weights; by `excess` more, if one is given."""
    total = (emissions * quantities.weight(model.data)).sum()
    model.add_constraints(total <= cap + excess, name="emission_cap")
