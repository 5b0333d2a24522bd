"""D-FACTS allocation with reserves, emissions and line switching (Castillo Fatule)."""

import logging
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

import numpy as np

from gridopt.errors import Faults, NoSolutionError
from gridopt.front import CRITERIA, non_dominated
from gridopt.io.networks import NetworkSource, read_network
from gridopt.model.devices.variable_reactance import VariableReactance
from gridopt.problems.dfacts.evaluator import Evaluation, Evaluator
from gridopt.problems.dfacts.exact import ExactSearch
from gridopt.problems.dfacts.formulation import formulate
from gridopt.problems.dfacts.options import DfactsOptions
from gridopt.problems.dfacts.results import allocation_variables
from gridopt.problems.dfacts.setting import OPEN, Design, Setting, given_design, setting_of
from gridopt.problems.failures import no_solution
from gridopt.problems.operation.build import Statement
from gridopt.problems.operation.diagnosis import explain_infeasibility
from gridopt.problems.results import finished
from gridopt.result import Result
from gridopt.solver.live import check_settings
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Status

logger = logging.getLogger(__name__)


@dataclass
class _Found:
    front: list[Evaluation]  # cheapest first
    evaluator: Evaluator  # the one that solved the cheapest
    bound: float
    cut_short: bool = False
    extras: dict[str, Any] = field(default_factory=dict)
    complete: bool = True  # false if a front of caps has a point that is missing or unproven


def dfacts_allocation(network: NetworkSource, **options: Any) -> Result:
    """How many D-FACTS modules go on each line, and which lines to open, once for all scenarios and hours.

    `options` are a study's keys. `method` is `exact` for the least cost with a proven gap, `evolutionary` for a
    Pareto front, or `evaluate` for the design in `modules` and `switched_off`. The limits are `budget`, `max_lines`,
    `max_reactance_change`, `max_switched` and `emission_cap`. Raises `InputError` or `NoSolutionError`.
    """
    clock, faults, given, parsed = Clock(), Faults(), None, None
    with faults.gather():
        given = read_network(network)
    with faults.gather():
        parsed = DfactsOptions(**options)
        check_settings(parsed.solver_settings, faults)
        setting = given and setting_of(given, parsed)
    faults.raise_if_any()
    assert given
    assert setting
    clock.time_limit = setting.options.time_limit or inf
    with clock.catching_interrupt():
        found = {"evaluate": _evaluated, "exact": _proven, "evolutionary": _evolved}[setting.options.method](
            setting, clock
        )
        cut_short = found.cut_short or clock.expired
        without = found.evaluator.evaluate(np.zeros_like(found.front[0].design), "Without modules")
    variables = allocation_variables(
        setting, found.evaluator.model, found.front, found.bound, None if isinstance(without, Status) else without
    )
    variables = variables.assign(found.extras)
    needs_devices = without is Status.INFEASIBLE
    result = finished(
        variables, given, setting.options.as_study(), clock, cut_short=cut_short, needs_devices=needs_devices
    )
    if not found.complete:
        result.data.attrs["status"] = "feasible"
    return result


def _evaluated(setting: Setting, clock: Clock) -> _Found:
    design, evaluator = given_design(setting.data, setting.options), Evaluator(setting, clock, proving=True)
    found = evaluator.evaluate(design)
    if isinstance(found, Status):
        raise no_solution(found, clock, lambda: _reasons(setting, clock, design))
    return _Found([found], evaluator, found.bound)


def _proven(setting: Setting, clock: Clock) -> _Found:
    """The least cost under each cap, loosest first. A design found under one cap is a start for the next."""
    steps: list[tuple[Evaluation, ExactSearch, float, float | None]] = []
    complete = True
    for cap in (*sorted(set(setting.options.emission_cap), reverse=True),) or (None,):
        if steps and cap is not None and steps[-1][0].criteria[1] <= cap:
            continue
        search = ExactSearch(replace(setting, emission_cap=cap), clock)
        bound = search.run(step[0].design for step in steps)
        complete &= search.rules_out(bound)
        if not search.best and not steps:
            raise no_solution(
                Status.INFEASIBLE if bound == inf else Status.STOPPED, clock, lambda: _reasons(setting, clock)
            )
        if not search.best:
            why = "No design keeps" if bound == inf else "There was no time to find a design that keeps"
            logger.warning("%s the emissions within %g t/h, so the front ends there.", why, cap)
            break
        steps.append((search.best, search, bound, cap))
    bound, cut_short = steps[0][2], any(step[1].cut_short for step in steps)
    steps.sort(key=lambda step: step[0].cost)
    if setting.emission_cap is None:
        return _Found([steps[0][0]], steps[0][1].evaluator, bound, cut_short)
    front, searches, bounds, caps = zip(
        *(steps[n] for n in non_dominated(np.array([step[0].criteria[:2] for step in steps]))), strict=True
    )
    extras = {
        "front_bound": ("solution", np.where(np.isfinite(bounds), bounds, np.nan)),
        "front_emission_cap": ("solution", list(caps)),
    }
    return _Found(list(front), searches[0].evaluator, bound, cut_short, extras, complete)


def _evolved(setting: Setting, clock: Clock) -> _Found:
    from gridopt.problems.dfacts.evolution import evolve  # pymoo loads only when it is used

    logger.info("Bounding the cost")
    relaxed = formulate(setting, clock, switching=bool(setting.options.max_switched)).search.relaxation({})
    if not relaxed.found:
        raise no_solution(relaxed.status, clock, lambda: _reasons(setting, clock))
    designs, seen, cut_short = evolve(setting, clock)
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
    return _Found(front, evaluator, relaxed.bound, cut_short, {"evaluations": seen})


def _reasons(setting: Setting, clock: Clock, design: Design | None = None) -> list[str] | None:
    """Why the design cannot be operated; without one, why the grid cannot even with all the modules it can take."""
    counts = setting.data.line_length.copy(data=np.full(setting.data.sizes["line"], inf) if design is None else design)
    ranges = setting.limits.change(counts).to_series()
    setting = setting if design is None else setting.without(design == OPEN)
    devices = [
        VariableReactance(lines=(line,), capacitive=most, inductive=most) for line, most in ranges.items() if most > 0
    ]
    statement = Statement(setting.network, False, devices, setting.options.reserve_up, setting.options.reserve_down)
    if reasons := explain_infeasibility(statement, setting.options.solver_settings, clock):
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
