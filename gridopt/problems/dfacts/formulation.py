"""The allocation MILP, and its relaxations."""

from dataclasses import dataclass

from gridopt.algorithms.row_generation import Search
from gridopt.assets.flow_bounds import flow_reach
from gridopt.assets.switching import Switches
from gridopt.model import GridModel
from gridopt.model.angle_flows import AngleFlows
from gridopt.problems.dfacts.emissions import add_emission_cap, add_emissions
from gridopt.problems.dfacts.modules import FlowRange, Modules
from gridopt.problems.dfacts.setting import Setting, hourly_price
from gridopt.solver.live import LiveModel
from gridopt.solver.settings import Clock


@dataclass(frozen=True)
class Formulation:
    model: GridModel
    search: Search
    switches: Switches | None


def rated_flows(model: GridModel, setting: Setting) -> FlowRange:
    reach = flow_reach(model, setting.limits.most_change).isel(line=setting.takes_modules)
    return FlowRange(-reach, reach)


def formulate(
    setting: Setting,
    clock: Clock,
    flows: FlowRange | None = None,
    *,
    exact_product: bool = False,
    switching: bool = False,
    emission_price: float | None = None,
) -> Formulation:
    """Without `exact_product`, modules are relaxed to their envelope. An `emission_price` stands in for the cap."""
    model, limits, options = setting.generation(), setting.limits, setting.options
    switches = None
    if switching:
        most_change = limits.change(limits.most).reindex(line=setting.data.line, fill_value=0)
        switches = Switches(model, flow_reach(model, limits.most_change), most_change, options.max_switched)
    if limits.total and limits.most.size:
        modules = Modules(model, flows or rated_flows(model, setting))
        modules.add_directions()
        model.add_cost(hourly_price(options) * modules.add_counts(limits))
        if exact_product:
            modules.add_exact_product(limits)
    if setting.emission_cap is not None and emission_price is None:
        add_emission_cap(model, add_emissions(model), setting.emission_cap)
    elif setting.emission_cap is not None and emission_price:
        model.add_cost(emission_price * ((add_emissions(model) * model.weight).sum() - setting.emission_cap))
    AngleFlows(model)
    live = LiveModel(model.linopy, options.solver_settings, clock)
    return Formulation(model, Search(live, model.wiring.lazy, options.gap), switches)
