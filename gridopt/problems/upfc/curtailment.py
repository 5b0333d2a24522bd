"""The least curtailment that clears each snapshot's congestion, with and without the devices, and what that saves."""

import logging
from dataclasses import replace

import numpy as np
import xarray as xr

from gridopt.economics import annuity
from gridopt.engine import Engine
from gridopt.network import quantities
from gridopt.network.quantities import moment_name
from gridopt.powerflow import newton
from gridopt.powerflow.circuit import SLACK, Circuits
from gridopt.problems.upfc.descent import Descent, Iterate, Task
from gridopt.problems.upfc.designs import AcGrid, Designs
from gridopt.problems.upfc.options import UpfcOptions
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)

# One unit of congestion is worth this many MW: more than any generator within reach needs to clear it.
CONGESTION_PRICE = 2e4
MAX_STEPS, CURTAILMENT_GAP = 25, 1e-4


def least_curtailment(
    shared: tuple[Circuits, AcGrid, Designs, UpfcOptions, Clock], snapshot: int
) -> tuple[Iterate, Iterate] | None:
    """Without and with the devices, retuned or else bypassed; None if the flow fails or time runs out."""
    circuits, built, design, options, clock = shared
    circuit, lines = circuits[snapshot], design.size.size
    if not (base := newton.solve(circuit, circuit.two_ports(), built.base)).converged:
        return None
    curtailable = circuits.data.generator_renewable.values & (circuits.roles(snapshot) != SLACK)
    available = circuits.output(snapshot).real.clip(min=0) * curtailable
    grid, units = built.at(circuit, base, circuits.rating[snapshot]), np.flatnonzero(available)
    task = Task(np.zeros(lines, dtype=bool), True, True, CONGESTION_PRICE, circuits.at_bus[units], available[units])
    descent = Descent(grid, task, options.solver_settings, clock)
    start = descent.confirmed(Designs.none(lines), np.zeros(units.size), base)
    assert start
    without = best = descent.run(start, MAX_STEPS, CURTAILMENT_GAP) if start.congestion else start
    if without.merit and design.size.any():
        descent = Descent(grid, replace(task, allowed=design.size > 0), options.solver_settings, clock)
        if idle := descent.confirmed(replace(design, r=0 * design.r), without.curtailed, without.state):
            tuned = descent.run(idle, MAX_STEPS, CURTAILMENT_GAP)
            best = tuned if tuned.merit < without.merit and tuned.is_feasible else without
    if clock.expired:
        return None
    return tuple(
        replace(
            each, state=replace(each.state, jacobian=None), curtailed=np.bincount(units, each.curtailed, available.size)
        )
        for each in (without, best)
    )  # type: ignore[return-value]


def curtailment_variables(
    circuits: Circuits, built: AcGrid, design: Designs, investment: float, options: UpfcOptions, clock: Clock
) -> xr.Dataset:
    data, count = circuits.data, circuits.count
    by_unit, by_line = (
        np.full((2, count, data.sizes["generator"]), np.nan),
        np.full((2, count, data.sizes["line"]), np.nan),
    )
    left = np.full((2, count), np.nan)
    with Engine(options.workers) as engine:
        pairs = engine.map(least_curtailment, (circuits, built, design, options, clock), range(count), count)
        for done, (snapshot, pair) in enumerate(pairs, start=1):
            logger.info("Curtailment: state %d of %d", done, count, extra={"progress": (done, count)})
            if isinstance(pair, Exception):
                raise pair
            if clock.expired and pair is None:
                logger.warning("Time ran out: the curtailment of %d states is not known.", count - done + 1)
                break
            if pair is None:
                logger.warning(
                    "The power flow fails at %s, so its curtailment is not known.", moment_name(data, snapshot)
                )
                continue
            by_unit[:, snapshot], left[:, snapshot] = (
                [each.curtailed for each in pair],
                [each.congestion for each in pair],
            )
            by_line[:, snapshot] = np.where(pair[1].design.size > 0, [pair[1].design.r, pair[1].design.gamma], np.nan)
    weight = quantities.weight(data).transpose(*quantities.SNAPSHOT).values.ravel()
    hours = weight / (weight.sum() or np.nan) * quantities.hours_per_year(data)
    before, after = (float(np.where(hours == 0, 0, hours * total).sum()) for total in by_unit.sum(axis=2))
    saving, cost = (
        (before - after) * options.curtailment_price,
        investment * annuity(options.interest, options.lifetime),
    )
    variables = {
        "state_hours": ("state", hours),
        "curtailed_before": (("state", "generator"), by_unit[0]),
        "curtailed_after": (("state", "generator"), by_unit[1]),
        "uncleared_before": ("state", left[0]),
        "uncleared_after": ("state", left[1]),
        "retuned_r": (("state", "line"), by_line[0]),
        "retuned_gamma": (("state", "line"), by_line[1]),
        "annual_curtailment_before": before,
        "annual_curtailment_after": after,
        "annual_saving": saving,
        "annual_cost": cost,
        "break_even_curtailment": cost / (options.curtailment_price or np.nan),
        "payback": investment / saving if saving > 0 else np.nan,
    }
    return xr.Dataset(
        variables, {"state": np.array([moment_name(data, snapshot) for snapshot in range(count)], dtype=object)}
    )
