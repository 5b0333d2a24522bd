"""The direct MILP of Rui and Sahraei-Ardakani (their equations 22–41). It is the baseline, so it stays as printed.

Where the paper is silent (initial state, stop costs, start-up ramps) the meanings are those of the other methods.
"""

from collections.abc import Sequence

import numpy as np

from gridopt.assets import add_devices
from gridopt.assets.device import Device, by_line
from gridopt.assets.variable_reactance import Reactances, VariableReactance
from gridopt.model.algebra import earlier
from gridopt.model.angle_flows import AngleFlows, inserted_on
from gridopt.model.commitment import add_status, add_switching_costs, status_before
from gridopt.model.costs import add_running_costs
from gridopt.model.generation import add_equipment, add_generation, add_output
from gridopt.model.grid_model import GridModel
from gridopt.model.ramps import RampLimits, position_in_time
from gridopt.network import quantities
from gridopt.network.units import Units


def add_printed_generation(model: GridModel, *, commitment: bool) -> None:
    generators = Units(model.data)
    is_as_in_the_paper = generators.is_plain is True and np.isfinite(generators.p_max - generators.p_min).all()
    if not (commitment and generators.uses("committable") and is_as_in_the_paper):
        add_generation(model, commitment=commitment)
        return
    add_output(model, commitment)
    _add_printed_commitment(model, generators)
    _add_printed_ramps(model, generators)
    add_running_costs(model, generators)
    add_equipment(model, commitment=commitment)


def _add_printed_commitment(model: GridModel, generators: Units) -> None:
    """Equations 23 and 37–41: a binary status and a continuous start."""
    data, add = model.data, model.linopy.add_constraints
    committable = model.series(data.generator_committable)
    on, start = add_status(model, generators), model.linopy.add_variables(0, 1.0 * committable, name="start_up")
    switch = on - earlier(on, 1) - status_before(generators)
    up, down = data.generator_min_up_time, data.generator_min_down_time
    on_long_ago = earlier(on, down) + model.series(1.0 * (generators.starts_on & (position_in_time(data) < down)))
    add(model["p"] - quantities.p_min(data) * on >= 0, name="p_min", mask=committable)
    add(model["p"] - quantities.p_max(data) * on <= 0, name="p_max", mask=committable)
    add(earlier(start, 0, through=up - 1) - on <= 0, name="min_up_time", mask=committable & (up > 0))
    add(earlier(start, 0, through=down - 1) + on_long_ago <= 1, name="min_down_time", mask=committable & (down > 0))
    add(switch - start <= 0, name="transition", mask=committable)
    add_switching_costs(model, generators, start, start - switch)


def _add_printed_ramps(model: GridModel, generators: Units) -> None:
    """Equation 36, −RD ≤ p − p₋₁ ≤ RU, for the units that it describes; PyPSA's rows for the others."""
    limits, on = RampLimits.of(generators), model["committed"]
    was_on, change = earlier(on, 1) + status_before(generators), limits.change(model["p"])
    plain = (quantities.p_min(model.data).min("time") >= 0) & (model.data.generator_p_init.fillna(0) >= 0)
    sides = (
        ("ramp_up", change, limits.rise, limits.start, was_on, on, limits.rise_is_limited),
        ("ramp_down", -change, limits.fall, limits.stop, on, was_on, limits.fall_is_limited),
    )
    for name, step, running, switching, low_end, high_end, limited in sides:
        printed = 1.0 * ((running == switching) & plain)
        general = low_end * ((1 - printed) * (running - switching)) + high_end * ((1 - printed) * switching)
        model.linopy.add_constraints(step - general <= printed * running, name=name, mask=limited)


def add_printed_devices(model: GridModel, devices: Sequence[Device]) -> None:
    variable = [device for device in devices if isinstance(device, VariableReactance) and device.lines]
    model.wiring.most_capacitive, model.wiring.most_inductive = (
        max((getattr(each, side) for each in variable), default=0.0) for side in ("capacitive", "inductive")
    )
    add_devices(model, [device for device in devices if not isinstance(device, VariableReactance)])
    if variable:
        ranges = (by_line(model, variable, side) for side in ("capacitive", "inductive"))
        model.wiring.installations.append(Reactances(model, *ranges))


def add_printed_flows(model: GridModel) -> None:
    """Equations 24–35: bus angles, every limit, and one binary for each variable reactance and snapshot."""
    flows = AngleFlows(model)
    for reactances in model.wiring.installations:
        if isinstance(reactances, Reactances):
            _add_big_m_rows(model, flows, reactances)


def _add_big_m_rows(model: GridModel, flows: AngleFlows, reactances: Reactances) -> None:
    """Equations 26–33, in MW throughout, with each M taken from its own line's rating."""
    cap, ind, lines = reactances.capacitive, reactances.inductive, reactances.lines
    rating = quantities.rating(model.data).sel(line=lines)
    reach = rating.where(np.isfinite(rating), reactances.most.clip(min=-reactances.least))
    driven = flows.driven(lines)
    for other_device in inserted_on(lines, [*model.wiring.insertions[:-1], *model.wiring.bypasses]):
        driven = driven + other_device
    forwards = model.linopy.add_variables(coords=rating.coords, name="direction", binary=True)
    backwards, add = 1 - forwards, model.linopy.add_constraints
    over_weakest, over_strongest = reactances.flow - driven / (1 + ind), reactances.flow - driven / (1 - cap)
    big_m, big_m_of_angles = reach * (cap + ind) / (1 - cap), reach * (1 + ind)
    add(over_weakest + backwards * big_m >= 0, name="least_ahead")
    add(over_strongest - backwards * big_m <= 0, name="most_ahead")
    add(over_weakest - forwards * big_m <= 0, name="least_back")
    add(over_strongest + forwards * big_m >= 0, name="most_back")
    add(driven - forwards * big_m_of_angles <= 0, name="only_ahead")
    add(driven + backwards * big_m_of_angles >= 0, name="only_back")
