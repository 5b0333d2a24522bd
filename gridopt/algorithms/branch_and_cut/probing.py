"""Fixes the integers that no solution below a cutoff can move: reduced-cost fixing, with each unit taken as a whole.

With the LP's prices on the joining rows, every unit is a small LP of its own. Any solution costs at least the LP's
optimum, plus what each unit loses against its own best. A plain reduced cost sees only one snapshot of that loss. Here
the start and the minimum up time count too, which fixes many times as much.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from gridopt.algorithms.branch_and_cut.milp import Milp
from gridopt.algorithms.branch_and_cut.relaxation import AbandonedError
from gridopt.solver.part import Part
from gridopt.solver.settings import Clock
from gridopt.tolerances import INTEGRALITY

# The slack is widened by this share and by this much, so that round-off cuts off nothing.
WIDENING_SHARE, WIDENING = 1e-3, 1e-3
# A block with more integers than this is no unit, and would take as many LPs.
MAX_INTEGERS = 400


def probed(milp: Milp, values: np.ndarray, duals: np.ndarray, slack: float, clock: Clock) -> tuple[np.ndarray, ...]:
    """The bounds of the solutions that cost at most `slack` more than the LP, which has these `values` and `duals`.

    A reward of M for each step of one integer leaves its unit a least cost z′. So M·x ≤ z + slack − z′, where z is
    the least cost without it. One LP does that for one integer of every unit.
    """
    own = milp.rows.at(~milp.is_joining)
    count, unit = connected_components((own.matrix != 0).T @ (own.matrix != 0), directed=False)
    integers = np.flatnonzero(milp.is_open & (np.bincount(unit, milp.is_open)[unit] <= MAX_INTEGERS))
    integers = integers[np.argsort(unit[integers], kind="stable")]
    turn = np.arange(integers.size) - np.searchsorted(unit[integers], unit[integers])
    cost = (milp.cost - (duals * milp.is_joining) @ milp.rows.matrix) * np.isin(unit, unit[integers])
    part = Part(milp.lower, milp.upper, np.zeros(cost.size, dtype=bool), own, clock)
    part.prepare_for_new_costs()

    def least_costs(cost: np.ndarray) -> np.ndarray | None:
        bound, best = part.minimise(cost)
        if clock.expired:
            raise AbandonedError
        return np.bincount(unit, cost * best, count) if best is not None and np.isfinite(bound) else None

    lower, upper = milp.lower.copy(), milp.upper.copy()
    slack, reward = ((1 + times * WIDENING_SHARE) * slack + times * WIDENING for times in (1, 2))
    if not integers.size or (without := least_costs(cost)) is None:
        return lower, upper
    for sign, limit in ((1, upper), (-1, lower)):
        has_room = sign * (limit - values)[integers] > 1 - INTEGRALITY
        for number in np.unique(turn[has_room]):
            chosen, rewarded = integers[has_room & (turn == number)], cost.copy()
            rewarded[chosen] -= sign * reward
            if (found := least_costs(rewarded)) is not None:
                furthest = np.floor((slack + without - found)[unit[chosen]] / reward + INTEGRALITY)
                limit[chosen] = sign * np.minimum(sign * limit[chosen], furthest)
    return lower, upper
