"""What each built candidate adds to the best plan, and what each of the others would."""

import logging
from dataclasses import dataclass
from math import inf

import numpy as np
from scipy import sparse

from gridopt.investment.blocks import Form
from gridopt.investment.search import PlanSearch

logger = logging.getLogger(__name__)

# Without a number from the study, so many candidates that are left out are solved for.
USUAL_RANKED = 5
# It then solves at most this share of the snapshots that the search has solved; or at least so many, times lines.
SHARE_OF_EFFORT, MIN_EFFORT = 0.2, 500_000
# A pass counts as this many snapshots at least, since building its model takes as long.
MIN_SNAPSHOTS = 50


@dataclass(frozen=True)
class Appraisal:
    """By candidate: what leaving it out of the plan would lose; or, if it is not built, what one unit would save."""

    saving: np.ndarray  # NaN unless that plan was solved
    bound: np.ndarray  # the least for a candidate that is built, and the most for one that is not


def appraise(search: PlanSearch, ranked: int | None) -> Appraisal:
    """Solves the plans next to the best one. If one of those is better still, it becomes the best.

    Given `ranked`, every built candidate and so many others are solved for, however long that takes.
    """
    ledger, lines = search.ledger, max(search.catalogue.spec.network.data.sizes["line"], 1)
    effort = inf if ranked is not None else max(SHARE_OF_EFFORT * ledger.passes.solved, MIN_EFFORT / lines)
    tried: set[bytes] = set()
    assert ledger.best.incumbent
    ledger.solve(ledger.best.incumbent.units, Form.RELAXED, search.clock)  # with every snapshot that was skipped
    neighbours = _Neighbours(search)
    while effort > 0 and not search.clock.expired:
        waiting = [
            plan
            for plan in neighbours.in_order(USUAL_RANKED if ranked is None else ranked)
            if plan.tobytes() not in tried
        ]
        if not waiting:
            break
        logger.info("Valuing the candidates one by one: %d to go", len(waiting))
        plan, before = search.catalogue.without_bridges(waiting[0]), ledger.passes.solved
        tried.add(waiting[0].tobytes())
        if ledger.solve(plan, Form.RELAXED, search.clock) is not None:
            search.settle(plan, search.operation_gap(), search.clock.share(0.5))
        effort -= max(ledger.passes.solved - before, MIN_SNAPSHOTS)
        if ledger.best.incumbent is not neighbours.best:
            neighbours = _Neighbours(search)
    return neighbours.appraisal()


class _Neighbours:
    """For each candidate, the best plan without it, or with one unit of it."""

    def __init__(self, search: PlanSearch) -> None:
        self._ledger, catalogue = search.ledger, search.catalogue
        assert search.ledger.best.incumbent
        self.best = search.ledger.best.incumbent
        plan, count = self.best.units, len(catalogue.candidates)
        self._is_built = catalogue.built(plan) > 0
        change = 1.0 * (catalogue.has_room_for(plan) & ~self._is_built[catalogue.owner]) - plan
        self._changes = sparse.csc_array((change, (np.arange(plan.size), catalogue.owner)), (plan.size, count))
        self._changes.eliminate_zeros()
        self._exists = np.diff(self._changes.indptr) > 0
        self._annuities = np.abs(self._changes.T @ catalogue.cost)
        self._least = np.max([pool.around(plan, self._changes) for pool in self._ledger.cuts.pools], axis=0)
        self._plans = [catalogue.without_bridges(self._plan(number)) for number in range(count)]

    def _plan(self, number: int) -> np.ndarray:
        plan = self.best.units.copy()
        plan[self._changes.indices[self._changes.indptr[number] : self._changes.indptr[number + 1]]] ^= True
        return plan

    def appraisal(self) -> Appraisal:
        entries, own = [self._ledger[plan] for plan in self._plans], self._ledger[self.best.units]
        bounds = np.fmax(self._least, [entry.bound for entry in entries])
        is_solved = [entry.bound == inf or (entry.cost < inf and not entry.doubt + own.doubt) for entry in entries]
        costs = np.where(is_solved, [entry.cost for entry in entries], np.nan)
        sign = np.where(self._exists, np.where(self._is_built, 1.0, -1.0), np.nan)
        return Appraisal(sign * (costs - own.cost) + 0.0, sign * (np.fmin(bounds, costs) - own.cost) + 0.0)

    def in_order(self, ranked: int) -> list[np.ndarray]:
        """The plans still to solve. First come those without a candidate that may not pay, as they may be better."""
        known = self.appraisal()
        worth = np.where(np.isnan(known.saving), known.bound, known.saving)
        ratio = worth / self._annuities.clip(min=1e-9)
        rising, falling = np.argsort(ratio, kind="stable"), np.argsort(-ratio, kind="stable")
        doubtful, sure = (rising[self._is_built[rising] & side] for side in (ratio[rising] <= 1, ratio[rising] > 1))
        left_out = falling[~self._is_built[falling] & (worth[falling] > 1e-9 * abs(self.best.objective))][:ranked]
        return [
            self._plans[number]
            for number in (*doubtful, *sure[::-1][:USUAL_RANKED], *left_out, *sure[::-1][USUAL_RANKED:])
            if np.isnan(known.saving[number])
        ]
