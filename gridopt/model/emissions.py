"""What generators release: weighted by impact for a study's cap, and by carrier for the network's CO2 limit."""

from math import inf

import linopy

from gridopt.model.algebra import summed
from gridopt.model.costs import add_convex_curve
from gridopt.model.grid_model import GridModel
from gridopt.network import quantities


def add_emissions(model: GridModel) -> linopy.LinearExpression:
    """Tonnes per hour over (scenario, time). It is exact wherever a cap or a price presses it down."""
    curves = quantities.emission_curves(model.data)
    slope = curves.rate.where(curves.end > curves.start)
    ends = curves.end.where(slope.shift(segment=-1).notnull())
    return summed(add_convex_curve(model, "emissions", slope, ends), "generator")


def add_co2_limit(model: GridModel) -> None:
    """The network's own limit, in each scenario: fuel burnt, and storage drawn down, times their carriers' CO2."""
    data = model.data
    if not quantities.has_co2_limit(data):
        return
    rate = data.generator_co2_emissions / data.generator_efficiency.where(data.generator_co2_emissions != 0, 1)
    total = (model["p"] * model.series(rate * data.time_weight_generators)).sum(["time", "generator"])
    if (stored := data.storage_co2_emissions.where(~data.storage_e_cyclic, 0)).any():
        final = model["state_of_charge"].isel(time=[-1])
        total = total - (final * stored).sum(["time", "storage"]) + float((stored * data.storage_e_initial).sum())
    for name, sign in (("co2_max", 1), ("co2_min", -1)):
        if (applies := abs(limit := data[f"scenario_{name}"]) < inf).any():
            model.linopy.add_constraints(sign * total <= sign * limit.where(applies, 0), name=name, mask=applies)


def add_emission_cap(
    model: GridModel, emissions: linopy.LinearExpression, cap: float, excess: linopy.Variable | int = 0
) -> None:
    """Σ weight·emissions ≤ cap, with the network's own weights; by `excess` more, if one is given."""
    total = (emissions * quantities.weight(model.data)).sum()
    model.linopy.add_constraints(total - excess <= cap, name="emission_cap")
