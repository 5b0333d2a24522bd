"""Branch and bound on the flow directions of independent snapshots, all in step on one LP.

A MILP solver sees one tree that is the product of all the snapshots' trees. Here each has its own, and every LP solves
one node of each. A direction is enforced by a penalty, so that a dead end in one tree does not make the LP infeasible.
"""

from collections.abc import Callable

import numpy as np

from gridopt.problems.dfacts.modules import Modules
from gridopt.solver.solution import ABSOLUTE_GAP, ROUND_OFF
from gridopt.tolerances import ZERO_FLOW

# Per MWh of flow against a node's direction. Any value gives a valid bound; one above all prices gives the exact one.
PENALTY = 1e4

# Given the extra costs of `forward` and `reverse`: the LP's solution and each snapshot's hourly cost, or None.
Relaxation = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray] | None]


def best_directions(
    relax: Relaxation, modules: Modules, changes: np.ndarray, runs_forward: np.ndarray, costs: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Improve on the directions `runs_forward`, which give `costs`, until they are proven best. Gives both, or None.

    Directions are over (scenario, time, line) and costs over (scenario, time). `changes` is 0 on lines without modules.
    """
    runs_forward, costs = runs_forward.copy(), costs.copy()
    labels = [part.labels.values for part in (modules.forward, modules.reverse, modules.raising, modules.lowering)]
    trees = {snapshot: [np.zeros(changes.size)] for snapshot in np.ndindex(costs.shape)}
    while trees:
        nodes = np.zeros(runs_forward.shape)  # +1 forward, −1 in reverse, 0 open
        for snapshot, tree in trees.items():
            nodes[snapshot] = tree.pop()
        if (solved := relax(PENALTY * (nodes < 0), PENALTY * (nodes > 0))) is None:
            return None
        forward, reverse, raising, lowering = (solved[0][part] for part in labels)
        bounds = solved[1] + PENALTY * (forward * (nodes < 0) + reverse * (nodes > 0)).sum(axis=-1)
        excess = np.abs(raising - lowering) - changes * np.abs(forward - reverse)
        for snapshot, tree in trees.items():
            if bounds[snapshot] >= costs[snapshot] - max(ABSOLUTE_GAP, ROUND_OFF * abs(costs[snapshot])):
                continue
            leans_forward = forward[snapshot] >= reverse[snapshot]
            undecided = excess[snapshot] * (nodes[snapshot] == 0)
            if excess[snapshot].max() <= ZERO_FLOW:
                runs_forward[snapshot], costs[snapshot] = leans_forward, solved[1][snapshot]
            elif undecided.max() <= 0:
                return None  # the penalty is too low for this grid's prices
            else:
                line = np.arange(changes.size) == undecided.argmax()
                likely = np.where(leans_forward, 1.0, -1.0) * line
                tree += [nodes[snapshot] - likely, nodes[snapshot] + likely]
        trees = {snapshot: tree for snapshot, tree in trees.items() if tree}
    return runs_forward, costs
