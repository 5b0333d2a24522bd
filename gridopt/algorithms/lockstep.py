"""Branch and bound on the flow directions of independent snapshots, all in step on one LP.

A MILP solver sees one tree that is the product of all the snapshots' trees. Here each has its own, and every LP solves
one node of each. A direction is enforced by a penalty, so that a dead end in one tree does not make the LP infeasible.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridopt.solver.solution import ABSOLUTE_GAP, ROUND_OFF
from gridopt.tolerances import ZERO_FLOW

# Per MWh of flow against a node's direction. Any value gives a valid bound; one above all prices gives the exact one.
# Where it proves too low, it is raised by this factor, up to the last value.
PENALTY, PENALTY_FACTOR, MAX_PENALTY = 1e4, 100, 1e8


@dataclass(frozen=True)
class Relaxed:
    """One solution of the LP. All but the first are in MW over (scenario, time, line)."""

    cost: np.ndarray  # per hour, over (scenario, time), without the penalties
    forward: np.ndarray
    reverse: np.ndarray
    excess: np.ndarray  # what a device inserts beyond what its line's flow allows


# Solves the LP, given the penalties on `forward` and on `reverse`. It gives None if that fails.
Relaxation = Callable[[np.ndarray, np.ndarray], Relaxed | None]


def best_directions(
    relax: Relaxation, runs_forward: np.ndarray, costs: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Improve on the directions `runs_forward`, which give `costs`, until they are proven best. Gives both, or None.

    Directions are over (scenario, time, line) and costs over (scenario, time). A cost is inf where none is known.
    """
    runs_forward, costs = runs_forward.copy(), costs.copy()
    lines = np.arange(runs_forward.shape[-1])
    trees = {snapshot: [np.zeros(lines.size)] for snapshot in np.ndindex(costs.shape)}
    nodes = np.zeros(runs_forward.shape)  # the penalty: positive to run forward, negative in reverse, 0 if open
    while trees:
        for snapshot, tree in trees.items():
            nodes[snapshot] = tree.pop()
        on_forward, on_reverse = (-nodes).clip(min=0), nodes.clip(min=0)
        if (solved := relax(on_forward, on_reverse)) is None:
            return None
        bounds = solved.cost + (solved.forward * on_forward + solved.reverse * on_reverse).sum(axis=-1)
        for snapshot, tree in trees.items():
            if bounds[snapshot] + max(ABSOLUTE_GAP, ROUND_OFF * abs(bounds[snapshot])) >= costs[snapshot]:
                continue
            node, excess = nodes[snapshot], solved.excess[snapshot]
            leans_forward = solved.forward[snapshot] >= solved.reverse[snapshot]
            if excess.max() <= ZERO_FLOW:
                runs_forward[snapshot], costs[snapshot] = leans_forward, solved.cost[snapshot]
            elif (undecided := excess * (node == 0)).max() > ZERO_FLOW:
                likely = np.where(leans_forward, PENALTY, -PENALTY) * (lines == undecided.argmax())
                tree += [node - likely, node + likely]
            elif np.abs(node).max() < MAX_PENALTY:
                tree.append(PENALTY_FACTOR * node)
            else:
                return None
        trees = {snapshot: tree for snapshot, tree in trees.items() if tree}
    return runs_forward, costs
