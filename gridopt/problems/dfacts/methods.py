"""The three methods: each gives the designs of a front, and a bound."""

import logging
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

import numpy as np
import xarray as xr

from gridopt.assets.variable_reactance import VariableReactance
from gridopt.engine import Engine
from gridopt.errors import NoSolutionError
from gridopt.front import CRITERIA, non_dominated
from gridopt.operations.diagnosis import explain_infeasibility
from gridopt.operations.failures import no_solution
from gridopt.operations.spec import OperationSpec
from gridopt.problems.dfacts.evaluator import Evaluator, OperatedDesign
from gridopt.problems.dfacts.exact import ExactSearch
from gridopt.problems.dfacts.formulation import formulate
from gridopt.problems.dfacts.study import OPEN, Design, DfactsStudy, given_design
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Status

logger = logging.getLogger(__name__)


@dataclass
class FrontOfDesigns:
    front: list[OperatedDesign]  # cheapest first
    evaluator: Evaluator  # the one that solved the cheapest
    bound: float
    cut_short: bool = False
    extras: dict[str, Any] = field(default_factory=dict)
    complete: bool = True  # false if a front of caps has a point that is missing or unproven


def _evaluated(study: DfactsStudy, clock: Clock) -> FrontOfDesigns:
    design, evaluator = given_design(study.data, study.options), Evaluator(study, clock, proving=True)
    found = evaluator.evaluate(design)
    if found.incumbent is None:
        raise no_solution(found.status, clock, lambda: _reasons(study, clock, design))
    return FrontOfDesigns([found.incumbent], evaluator, found.bound)


@dataclass(frozen=True)
class _UnderCap:
    """The least cost under one cap."""

    incumbent: OperatedDesign
    bound: float
    cap: float | None
    evaluator: Evaluator


def _proven(study: DfactsStudy, clock: Clock) -> FrontOfDesigns:
    """The least cost under each cap, loosest first. A design found under one cap is a start for the next."""
    steps: list[_UnderCap] = []
    complete, cut_short = True, False
    caps: list[float | None] = [*sorted(set(study.options.emission_cap), reverse=True)]
    for cap in caps or [None]:
        if steps and cap is not None and steps[-1].incumbent.criteria[1] <= cap:
            continue
        search = ExactSearch(replace(study, emission_cap=cap), clock)
        outcome = search.run(step.incumbent.design for step in steps)
        bound = outcome.bound
        complete &= search.rules_out(bound)
        cut_short |= search.cut_short
        if not outcome.incumbent and not steps:
            status = Status.INFEASIBLE if bound == inf else Status.STOPPED
            raise no_solution(status, clock, lambda: _reasons(study, clock))
        if not outcome.incumbent:
            why = "No design keeps" if bound == inf else "There was no time to find a design that keeps"
            logger.warning("%s the emissions within %g t/h, so the front ends there.", why, cap)
            break
        steps.append(_UnderCap(outcome.incumbent, bound, cap, search.evaluator))
    loosest, extras = steps[0], {}
    if study.emission_cap is not None:
        steps.sort(key=lambda step: step.incumbent.objective)
        steps = [
            steps[position] for position in non_dominated(np.array([step.incumbent.criteria[:2] for step in steps]))
        ]
        extras = {
            "front_bound": ("solution", [step.bound if np.isfinite(step.bound) else np.nan for step in steps]),
            "front_emission_cap": ("solution", [step.cap for step in steps]),
        }
    return FrontOfDesigns(
        [step.incumbent for step in steps], steps[0].evaluator, loosest.bound, cut_short, extras, complete
    )


def _evolved(study: DfactsStudy, clock: Clock) -> FrontOfDesigns:
    from gridopt.problems.dfacts.evolution import evolve  # pymoo loads only when it is used

    logger.info("Bounding the cost")
    relaxed = formulate(study, clock, switching=bool(study.options.max_switched)).search.relaxation({})
    if not relaxed.found:
        raise no_solution(relaxed.status, clock, lambda: _reasons(study, clock))
    with Engine(study.options.workers, study.options.threads) as engine:
        evolved = evolve(study, clock, engine)
    designs, seen, cut_short = evolved.designs, evolved.seen, evolved.cut_short
    evaluator = Evaluator(study, clock, proving=True)
    members: list[OperatedDesign] = []
    for number, design in enumerate(designs):
        if members and clock.elapsed > clock.time_limit:
            logger.warning("Time ran out: the %d dearest designs of the front are left out.", len(designs) - number)
            break
        logger.info(
            "Proving the front: design %d of %d", number + 1, len(designs), extra={"progress": (number, len(designs))}
        )
        if found := evaluator.evaluate(design, "Proving the front").incumbent:
            members.append(found)
    if not members and cut_short:
        raise no_solution(Status.STOPPED, clock)
    if not members:
        raise NoSolutionError(
            f'None of the {seen:,} designs tried is feasible. Method "exact" finds one if there is any.'
        )
    members.sort(key=lambda member: member.objective)
    columns = [CRITERIA.index(name) for name in study.options.objectives]
    front = [
        members[position] for position in non_dominated(np.array([member.criteria[columns] for member in members]))
    ]
    history = xr.DataArray(evolved.least_costs, {"iteration": np.arange(1, len(evolved.least_costs) + 1)})
    return FrontOfDesigns(
        front, evaluator, relaxed.bound, cut_short, {"evaluations": seen, "objective_history": history}
    )


def _reasons(study: DfactsStudy, clock: Clock, design: Design | None = None) -> list[str] | None:
    """Why the design cannot be operated; without one, why the grid cannot even with all the modules it can take."""
    counts = study.data.line_length.copy(data=np.full(study.data.sizes["line"], inf) if design is None else design)
    ranges = study.limits.change(counts).to_series()
    study = study if design is None else study.without(design == OPEN)
    devices = [
        VariableReactance(lines=(line,), capacitive=change, inductive=change)
        for line, change in ranges.items()
        if change > 0
    ]
    spec = OperationSpec(study.network, False, devices, study.options.reserve_up, study.options.reserve_down)
    if reasons := explain_infeasibility(spec, study.options.solver_settings, clock):
        return (
            reasons
            if design is not None
            else ["Even with every module that the lines can take, and none open:", *reasons]
        )
    if study.emission_cap is not None:
        return [
            f"No operation within the limits keeps the emissions to {study.emission_cap:g} t/h. Raise emission_cap."
        ]
    return None if design is not None else ["More modules would make it feasible. Raise budget or max_lines."]


METHODS = {"evaluate": _evaluated, "exact": _proven, "evolutionary": _evolved}
