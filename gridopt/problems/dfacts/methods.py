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
from gridopt.problems.dfacts.evaluator import Evaluation, Evaluator
from gridopt.problems.dfacts.exact import ExactSearch
from gridopt.problems.dfacts.formulation import formulate
from gridopt.problems.dfacts.setting import OPEN, Design, Setting, given_design
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Status

logger = logging.getLogger(__name__)


@dataclass
class Found:
    front: list[Evaluation]  # cheapest first
    evaluator: Evaluator  # the one that solved the cheapest
    bound: float
    cut_short: bool = False
    extras: dict[str, Any] = field(default_factory=dict)
    complete: bool = True  # false if a front of caps has a point that is missing or unproven


def _evaluated(setting: Setting, clock: Clock) -> Found:
    design, evaluator = given_design(setting.data, setting.options), Evaluator(setting, clock, proving=True)
    found = evaluator.evaluate(design)
    if isinstance(found, Status):
        raise no_solution(found, clock, lambda: _reasons(setting, clock, design))
    return Found([found], evaluator, found.bound)


@dataclass(frozen=True)
class _Step:
    """The least cost under one cap."""

    best: Evaluation
    bound: float
    cap: float | None
    evaluator: Evaluator


def _proven(setting: Setting, clock: Clock) -> Found:
    """The least cost under each cap, loosest first. A design found under one cap is a start for the next."""
    steps: list[_Step] = []
    complete, cut_short = True, False
    for cap in (*sorted(set(setting.options.emission_cap), reverse=True),) or (None,):
        if steps and cap is not None and steps[-1].best.criteria[1] <= cap:
            continue
        search = ExactSearch(replace(setting, emission_cap=cap), clock)
        bound = search.run(step.best.design for step in steps)
        complete, cut_short = complete and search.rules_out(bound), cut_short or search.cut_short
        if not search.best and not steps:
            status = Status.INFEASIBLE if bound == inf else Status.STOPPED
            raise no_solution(status, clock, lambda: _reasons(setting, clock))
        if not search.best:
            why = "No design keeps" if bound == inf else "There was no time to find a design that keeps"
            logger.warning("%s the emissions within %g t/h, so the front ends there.", why, cap)
            break
        steps.append(_Step(search.best, bound, cap, search.evaluator))
    loosest, extras = steps[0], {}
    if setting.emission_cap is not None:
        steps.sort(key=lambda step: step.best.cost)
        steps = [steps[position] for position in non_dominated(np.array([step.best.criteria[:2] for step in steps]))]
        extras = {
            "front_bound": ("solution", [step.bound if np.isfinite(step.bound) else np.nan for step in steps]),
            "front_emission_cap": ("solution", [step.cap for step in steps]),
        }
    return Found([step.best for step in steps], steps[0].evaluator, loosest.bound, cut_short, extras, complete)


def _evolved(setting: Setting, clock: Clock) -> Found:
    from gridopt.problems.dfacts.evolution import evolve  # pymoo loads only when it is used

    logger.info("Bounding the cost")
    relaxed = formulate(setting, clock, switching=bool(setting.options.max_switched)).search.relaxation({})
    if not relaxed.found:
        raise no_solution(relaxed.status, clock, lambda: _reasons(setting, clock))
    with Engine(setting.options.workers, setting.options.threads) as engine:
        evolved = evolve(setting, clock, engine)
    designs, seen, cut_short = evolved.designs, evolved.seen, evolved.cut_short
    evaluator = Evaluator(setting, clock, proving=True)
    members: list[Evaluation] = []
    for number, design in enumerate(designs):
        if members and clock.elapsed > clock.time_limit:
            logger.warning("Time ran out: the %d dearest designs of the front are left out.", len(designs) - number)
            break
        logger.info(
            "Proving the front: design %d of %d", number + 1, len(designs), extra={"progress": (number, len(designs))}
        )
        if isinstance(found := evaluator.evaluate(design, "Proving the front"), Evaluation):
            members.append(found)
    if not members and cut_short:
        raise no_solution(Status.STOPPED, clock)
    if not members:
        raise NoSolutionError(
            f'None of the {seen:,} designs tried is feasible. Method "exact" finds one if there is any.'
        )
    members.sort(key=lambda member: member.cost)
    columns = [CRITERIA.index(name) for name in setting.options.objectives]
    front = [
        members[position] for position in non_dominated(np.array([member.criteria[columns] for member in members]))
    ]
    history = xr.DataArray(evolved.least_costs, {"iteration": np.arange(1, len(evolved.least_costs) + 1)})
    return Found(front, evaluator, relaxed.bound, cut_short, {"evaluations": seen, "objective_history": history})


def _reasons(setting: Setting, clock: Clock, design: Design | None = None) -> list[str] | None:
    """Why the design cannot be operated; without one, why the grid cannot even with all the modules it can take."""
    counts = setting.data.line_length.copy(data=np.full(setting.data.sizes["line"], inf) if design is None else design)
    ranges = setting.limits.change(counts).to_series()
    setting = setting if design is None else setting.without(design == OPEN)
    devices = [
        VariableReactance(lines=(line,), capacitive=most, inductive=most) for line, most in ranges.items() if most > 0
    ]
    spec = OperationSpec(setting.network, False, devices, setting.options.reserve_up, setting.options.reserve_down)
    if reasons := explain_infeasibility(spec, setting.options.solver_settings, clock):
        return (
            reasons
            if design is not None
            else ["Even with every module that the lines can take, and none open:", *reasons]
        )
    if setting.emission_cap is not None:
        return [
            f"No operation within the limits keeps the emissions to {setting.emission_cap:g} t/h. Raise emission_cap."
        ]
    return None if design is not None else ["More modules would make it feasible. Raise budget or max_lines."]


METHODS = {"evaluate": _evaluated, "exact": _proven, "evolutionary": _evolved}
