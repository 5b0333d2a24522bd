"""The whole of a dispatch or commitment as one linopy model, with every row that a solve would add only at need."""

import logging

import linopy

from gridopt.assets.line_switch import Switches
from gridopt.errors import InfeasibleError, InputError
from gridopt.model import GridModel
from gridopt.model.angle_flows import AngleFlows
from gridopt.model.tangents import Tangents
from gridopt.operations.spec import OperationSpec, build, build_as_printed
from gridopt.solver.live import has_false_empty_row

logger = logging.getLogger(__name__)

# With integers a quadratic cost stays linear. This many tangents undercount it by at most 1/40,000 of factor·range².
FINE_TANGENTS = 101


def complete_model(spec: OperationSpec, as_printed: bool) -> linopy.Model:
    if spec.holds_reactances:
        raise InputError(
            "A variable reactance that holds its setting through an outage is not linear, so there is no such model. "
            "Set corrective = true."
        )
    model = build_as_printed(spec) if as_printed else build(spec, AngleFlows)
    if model.wiring.security:
        model.wiring.security.add_all()
    for part in model.wiring.installations.values():
        if isinstance(part, Switches):
            part.add_connectivity()
    _complete_quadratic_costs(model)
    for name, constraint in model.linopy.constraints.items():
        if has_false_empty_row(constraint, model.linopy):
            raise InfeasibleError(
                f'The study is infeasible: a row of "{name}" has no variable and does not hold. linopy would drop that '
                "row, so there is no model to give. Solve the study to see why."
            )
    return model.linopy


def _complete_quadratic_costs(model: GridModel) -> None:
    costs = [rows for rows in model.wiring.lazy if isinstance(rows, Tangents)]
    if not costs:
        return
    if len(model.linopy.integers) or len(model.linopy.binaries):
        for cost in costs:
            cost.add_evenly(FINE_TANGENTS)
        logger.warning(
            "The model has integers, so each quadratic cost is given as %d tangents, which lie a little below it.",
            FINE_TANGENTS,
        )
        return
    objective = model.linopy.objective.expression
    for cost in costs:
        objective = cost.exact() + (objective - (model.weight * cost.cost).sum())
    model.linopy.add_objective(objective, overwrite=True)
