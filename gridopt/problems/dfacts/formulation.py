"""The allocation MILP, and its relaxations."""

from dataclasses import dataclass

from gridopt.algorithms.row_generation import Search
from gridopt.assets.flow_bounds import max_abs_flow
from gridopt.assets.flow_split import FlowRange
from gridopt.assets.line_switch import Switches
from gridopt.model import GridModel
from gridopt.model.angle_flows import AngleFlows
from gridopt.operations.subproblem import Subproblem
from gridopt.problems.dfacts.emissions import add_emission_cap, add_emissions
from gridopt.problems.dfacts.modules import Modules
from gridopt.problems.dfacts.study import DfactsStudy, hourly_price
from gridopt.problems.dfacts.topology import add_switches
from gridopt.solver.settings import Clock


@dataclass(frozen=True)
class Formulation:
    model: GridModel
    search: Search
    switches: Switches | None


def rated_flows(model: GridModel, study: DfactsStudy) -> FlowRange:
    max_flow = max_abs_flow(model, study.limits.max_change).isel(line=study.takes_modules)
    return FlowRange(-max_flow, max_flow)


def formulate(
    study: DfactsStudy,
    clock: Clock,
    flows: FlowRange | None = None,
    *,
    exact_product: bool = False,
    switching: bool = False,
    emission_price: float | None = None,
) -> Formulation:
    """Without `exact_product`, modules are relaxed to their envelope. An `emission_price` stands in for the cap."""
    model, limits, options = study.generation(), study.limits, study.options
    switches = add_switches(model, limits, options.max_switched) if switching else None
    if limits.total and limits.max_count.size:
        modules = Modules(model, flows or rated_flows(model, study))
        modules.add_directions()
        model.add_cost(hourly_price(options) * modules.add_counts(limits))
        if exact_product:
            modules.add_exact_product(limits)
    if study.emission_cap is not None and emission_price is None:
        add_emission_cap(model, add_emissions(model), study.emission_cap)
    elif study.emission_cap is not None and emission_price:
        model.add_cost(emission_price * ((add_emissions(model) * model.weight).sum() - study.emission_cap))
    AngleFlows(model)
    return Formulation(model, Subproblem(model, options.solver_settings, clock, options.gap).search, switches)
