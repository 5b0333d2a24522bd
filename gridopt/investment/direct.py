"""One MILP that chooses the plan together with its operation. It suits small studies, and checks Benders."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import isfinite

import linopy
import numpy as np
import xarray as xr

from gridopt.algorithms.outcome import Outcome
from gridopt.assets import LineSwitch, PhaseShifter, VariableReactance
from gridopt.assets.bounded import BoundedDevice
from gridopt.assets.bypasses import Bypasses
from gridopt.assets.controller import Controller
from gridopt.assets.device import Device
from gridopt.assets.investment import Grid, built_on_lines
from gridopt.assets.variable_reactance import DirectedReactances
from gridopt.errors import InputError, listing
from gridopt.investment.blocks import Setup
from gridopt.investment.catalogue import Catalogue
from gridopt.investment.target import Plan, Target
from gridopt.model import GridModel, add_flows
from gridopt.model.algebra import on_lines, zero
from gridopt.model.state import Installation
from gridopt.network import quantities
from gridopt.network.network import derived
from gridopt.network.outages import emergency_factors
from gridopt.operations.spec import OperationSpec, add_outages, build_without_flows
from gridopt.operations.subproblem import Subproblem
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Solution

logger = logging.getLogger(__name__)

# A study is small up to so many snapshots times: generators, lines and units; binaries of the operation; and
# circuits times outages.
SMALL_SIZE, SMALL_BINARIES, SMALL_CIRCUIT_STATES = 40_000, 800, 20_000


def is_small(catalogue: Catalogue, units: np.ndarray) -> bool:
    """Whether a MILP with these units is likely to be solved in about a minute."""
    spec = catalogue.spec
    sizes = spec.network.data.sizes
    snapshots, states = sizes["scenario"] * sizes["time"], 1 + (len(spec.security.outages) if spec.security else 0)
    binaries = states * sum(
        len(each.lines) for each in catalogue.devices(units) if each._has_taps or not isinstance(each, BoundedDevice)
    )
    if spec.decides_commitment:
        binaries += int(spec.network.data.generator_committable.sum())
    return bool(
        snapshots * (sizes["generator"] + sizes["line"] + units.sum()) <= SMALL_SIZE
        and snapshots * binaries <= SMALL_BINARIES
        and snapshots * states * (units & catalogue.of_kind("circuit")).sum() <= SMALL_CIRCUIT_STATES
    )


def obstacles(catalogue: Catalogue) -> list[str]:
    """What this MILP cannot express."""
    spec, found = catalogue.spec, []
    if catalogue.of_kind("circuit").any():
        if spec.security and (emergency_factors(spec.network.data, spec.security.emergency_rating) < 1).any():
            found.append("circuits with an emergency rating below the normal one")
        if any(isinstance(device, LineSwitch) for device in catalogue.devices(~catalogue.nothing)):
            found.append("circuits together with line switches")
    devices = catalogue.devices(catalogue.is_allowed)
    if replace(spec, devices=devices).holds_reactances:
        found.append("variable reactances that hold their settings through an outage")
    shifted = [line for device in devices if isinstance(device, PhaseShifter) for line in device.lines]
    if catalogue.has_taps and len(set(shifted)) < len(shifted):
        found.append("a choice between phase shifters on one line, if any has taps")
    return found


def solve(setup: Setup, allowed: np.ndarray, known: Outcome[Plan], target: Target, clock: Clock) -> Outcome[Plan]:
    """The best plan among the `allowed` units."""
    catalogue, zero_cost = setup.catalogue, target.without if isfinite(target.without) else 0.0
    logger.info("Building the direct MILP")
    allowed = catalogue.without_bridges((catalogue.built(allowed & catalogue.is_allowed) > 0)[catalogue.owner])
    model = build(catalogue, setup.reach, allowed)
    model.add_cost(xr.DataArray(catalogue.cost, coords=[catalogue.units]) * model["built"])
    model.add_cost(-zero_cost)  # so that the solver's relative gap is one on the saving
    subproblem = Subproblem(model, setup.options.solver_settings, clock, 0.5 * target.gap)
    start = Outcome[Solution](cutoff=known.objective - zero_cost)
    if known.incumbent and known.incumbent.units.any():
        start = start.improved(
            subproblem.solve("The best plan so far", {"built": 1.0 * known.incumbent.units}).incumbent
        )
    outcome = subproblem.search.optimise("Direct MILP", {}, subproblem.integers, start).settled
    plan = None
    if outcome.incumbent:
        plan = Plan(outcome.incumbent.value(model["built"]).values > 0.5, outcome.objective + zero_cost)
    return Outcome(outcome.status, plan, outcome.bound + zero_cost)


def build(
    catalogue: Catalogue, reach: Grid, allowed: np.ndarray, add_laws: Callable[[GridModel], object] = add_flows
) -> GridModel:
    """Every circuit and battery is in the network, and every device on its line. `built` gives each its capacity.

    The annuities are not in the objective.
    """
    spec, grid = _with_everything(catalogue, reach, allowed)
    model = spec.new_model()
    built = catalogue.add_plan(model.linopy, allowed)
    chosen = list(catalogue.chosen(allowed))
    for investment, candidates in sorted(chosen, key=lambda pair: pair[1][0].kind == "circuit"):
        investment.add_to_lines(model, grid, candidates, built)
    build_without_flows(spec, model=model)
    for investment, candidates in chosen:
        investment.add_capacity(model, candidates, built)
    add_laws(model)
    add_outages(model, spec)
    _add_device_capacities(model, catalogue, allowed, built)
    return model


def _with_everything(catalogue: Catalogue, reach: Grid, allowed: np.ndarray) -> tuple[OperationSpec, Grid]:
    """The circuits have a rating of 0 in the network, and their own in the grid."""
    circuits = allowed & catalogue.of_kind("circuit")
    spec = catalogue.spec_with(circuits | (allowed & catalogue.of_kind("battery")))
    data = spec.network.data
    is_circuit = data.line.isin(catalogue.units[circuits])
    rating = quantities.rating(data)
    rating = rating.where(rating < np.inf, reach.max_flow.sel(line=data.line))
    big_m = reach.max_bypass.loc[catalogue.units[circuits]]
    if not (np.isfinite(big_m.to_numpy()).all() and (rating.where(is_circuit, 0) < np.inf).all()):
        raise InputError(
            f"Nothing bounds the angle across {listing(big_m.index)}, as lines near it have no rating. "
            "Give them one, or remove that candidate."
        )
    if spec.security:  # the circuits at one site are alike, so the loss of the first stands for all
        later = set(catalogue.units[np.append(False, np.diff(catalogue.owner) == 0)])
        outages = tuple(outage for outage in spec.security.outages if outage.name not in later)
        spec = replace(spec, security=replace(spec.security, outages=outages))
    network = derived(data.assign(line_s_nom=data.line_s_nom.where(~is_circuit, 0.0)))
    max_built = None if catalogue.spec.devices else catalogue.count
    spec = replace(spec, network=network, devices=catalogue.devices(allowed), max_built=max_built)
    return spec, Grid(reach.network, rating, big_m)


def _add_device_capacities(model: GridModel, catalogue: Catalogue, allowed: np.ndarray, built: linopy.Variable) -> None:
    """The devices of a kind on a line are one, with their whole range. Each that is built adds its part."""
    offers = [(each.device, own) for each, own in catalogue.chosen(allowed) if isinstance(each, Controller)]
    for kind, part in model.wiring.installations.items():
        if own := [(device, built_on_lines(built, sites)) for device, sites in offers if device.kind == kind]:
            there = [device for device in catalogue.spec.devices if device.kind == kind]
            _add_capacity(model, own, there, part)
            if model.wiring.security:
                model.wiring.security.cases.capacities[kind] = partial(_add_capacity, model, own, there)


def _add_capacity(
    model: GridModel, offered: list[tuple[Device, linopy.LinearExpression]], there: list[Device], part: Installation
) -> None:
    """For one kind in one state. After an outage a switch follows its own state, and needs no capacity."""
    if isinstance(part, Bypasses):
        return
    capacity = zero(model.linopy, {"line": part.lines})
    for device, is_built in offered:
        capacity = capacity + _share(device, model, part.max_abs) * on_lines(is_built, part.lines)
        if isinstance(part, DirectedReactances) and isinstance(device, VariableReactance) and len(offered) > 1:
            part.narrow(device.capacitive, device.inductive, is_built)
    for device in there:
        capacity = capacity + _share(device, model, part.max_abs) * part.max_abs.line.isin(device.lines)
    part.add_capacity(capacity)


def _share(device: Device, model: GridModel, whole: xr.DataArray) -> xr.DataArray | float:
    if not isinstance(device, BoundedDevice):
        return 1.0
    return (device._limit_by_line(model.data).sel(line=whole.line) / whole.where(whole > 0)).fillna(0)
