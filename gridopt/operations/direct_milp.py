"""The direct MILP of Rui and Sahraei-Ardakani (their equations 22–41). It is the baseline, so it stays as printed.

Where the paper is silent (initial state, stop costs, start-up ramps) the meanings are those of the other methods.
"""

from collections.abc import Sequence

import numpy as np

from gridopt.assets import install
from gridopt.assets.device import Device, Fleet, by_line
from gridopt.assets.flow_bounds import flow_bounds
from gridopt.assets.variable_reactance import Reactances, VariableReactance
from gridopt.model.algebra import earlier, sum_on_lines
from gridopt.model.angle_flows import AngleFlows
from gridopt.model.commitment import CommitmentRules, add_status, add_switching_costs, status_before
from gridopt.model.costs import add_running_costs
from gridopt.model.generation import add_equipment, add_output, add_units
from gridopt.model.grid_model import GridModel
from gridopt.model.ramps import RampLimits
from gridopt.network import quantities
from gridopt.network.chronology import position_in_run
from gridopt.network.units import Units


def add_printed_units(model: GridModel, rules: CommitmentRules | None) -> None:
    generators = Units(model.data)
    is_as_in_the_paper = generators.is_plain is True and np.isfinite(generators.p_max - generators.p_min).all()
    if not (rules and generators.uses("committable") and is_as_in_the_paper):
        add_units(model, rules)
        return
    add_output(model, commitment=True)
    _add_printed_commitment(model, generators, rules)
    _add_printed_ramps(model, generators)
    add_running_costs(model, generators)
    add_equipment(model, rules)


def _add_printed_commitment(model: GridModel, generators: Units, rules: CommitmentRules) -> None:
    """Equations 23 and 37–41: a binary status and a continuous start."""
    data, add = model.data, model.linopy.add_constraints
    committable = model.series(data.generator_committable)
    on = add_status(model, generators, rules)
    start = model.linopy.add_variables(0, 1.0 * committable, name="start_up")
    switch = on - earlier(model.data, on, 1) - status_before(generators)
    up, down = data.generator_min_up_time, data.generator_min_down_time
    on_long_ago = earlier(model.data, on, down) + model.series(
        1.0 * (generators.starts_on & (position_in_run(data) < down))
    )
    add(model["p"] - quantities.p_min(data) * on >= 0, name="p_min", mask=committable)
    add(model["p"] - quantities.p_max(data) * on <= 0, name="p_max", mask=committable)
    add(earlier(model.data, start, 0, through=up - 1) - on <= 0, name="min_up_time", mask=committable & (up > 0))
    add(
        earlier(model.data, start, 0, through=down - 1) + on_long_ago <= 1,
        name="min_down_time",
        mask=committable & (down > 0),
    )
    add(switch - start <= 0, name="transition", mask=committable)
    add_switching_costs(model, generators, start, start - switch)


def _add_printed_ramps(model: GridModel, generators: Units) -> None:
    """Equation 36, −RD ≤ p − p₋₁ ≤ RU, for the units that it describes; PyPSA's rows for the others."""
    limits, on = RampLimits.of(generators), model["committed"]
    was_on, change = earlier(model.data, on, 1) + status_before(generators), limits.change(model.data, model["p"])
    plain = (quantities.p_min(model.data).min("time") >= 0) & (model.data.generator_p_init.fillna(0) >= 0)
    sides = (
        ("ramp_up", change, limits.rise, limits.start, was_on, on, limits.rise_is_limited),
        ("ramp_down", -change, limits.fall, limits.stop, on, was_on, limits.fall_is_limited),
    )
    for name, step, running, switching, low_end, high_end, limited in sides:
        printed = 1.0 * ((running == switching) & plain)
        general = low_end * ((1 - printed) * (running - switching)) + high_end * ((1 - printed) * switching)
        model.linopy.add_constraints(step - general <= printed * running, name=name, mask=limited)


def install_as_printed(model: GridModel, devices: Sequence[Device], fleet: Fleet) -> None:
    """The variable reactances get their rows later, as those need the bus angles."""
    install(model, [device for device in devices if not isinstance(device, VariableReactance)], fleet)
    if reactances := [device for device in devices if isinstance(device, VariableReactance) and device.lines]:
        capacitive, inductive = by_line(model, reactances, "capacitive"), by_line(model, reactances, "inductive")
        flows = flow_bounds(model, capacitive, inductive)
        model.wiring.installations[VariableReactance.kind] = Reactances(model, capacitive, inductive, flows)


def add_printed_flows(model: GridModel) -> None:
    """Equations 24–35: bus angles, every limit, and one binary for each variable reactance and snapshot."""
    flows = AngleFlows(model)
    for reactances in model.wiring.installations.values():
        if isinstance(reactances, Reactances):
            _add_big_m_rows(model, flows, reactances)


def _add_big_m_rows(model: GridModel, flows: AngleFlows, reactances: Reactances) -> None:
    """Equations 26–33, in MW throughout, with each M taken from its own line's rating."""
    cap, ind, lines = reactances.capacitive, reactances.inductive, reactances.lines
    rating = quantities.rating(model.data).sel(line=lines)
    max_flow = rating.where(np.isfinite(rating), reactances.flows.max_abs)
    flow = model.flow(lines)
    driven = flows.driven(lines) + sum_on_lines([*model.wiring.insertions[:-1], *model.wiring.bypasses], lines)
    forwards = model.linopy.add_variables(coords=rating.coords, name="direction", binary=True)
    backwards, add = 1 - forwards, model.linopy.add_constraints
    over_weakest = flow - driven / (1 + ind)
    over_strongest = flow - driven / (1 - cap)
    big_m = max_flow * (cap + ind) / (1 - cap)
    big_m_of_angles = max_flow * (1 + ind)
    add(over_weakest + backwards * big_m >= 0, name="forward_lower")
    add(over_strongest - backwards * big_m <= 0, name="forward_upper")
    add(over_weakest - forwards * big_m <= 0, name="reverse_upper")
    add(over_strongest + forwards * big_m >= 0, name="reverse_lower")
    add(driven - forwards * big_m_of_angles <= 0, name="only_forward")
    add(driven + backwards * big_m_of_angles >= 0, name="only_reverse")
