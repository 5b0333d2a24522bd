"""Operates a long horizon in blocks, and then improves the seams that cost the most, until the gap is met.

The gap is the sum of what each block loses by being held to its seams. Two blocks with a dear seam become one. If that
one would be too large, the seam is estimated again from a window that is twice as long.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf

import numpy as np
import xarray as xr

from gridopt.algorithms.column_generation import priced_limits
from gridopt.algorithms.outcome import progress
from gridopt.engine import Engine
from gridopt.errors import InfeasibleError, NoSolutionError
from gridopt.operations.assembly import Assembly
from gridopt.operations.horizon import Portion, max_length
from gridopt.operations.linked.blocks import Block, solve_block
from gridopt.operations.linked.relaxation import Relaxation
from gridopt.operations.solve import solve_as_one_model
from gridopt.operations.spec import OperationSpec
from gridopt.options.operation import OperationOptions
from gridopt.solver.settings import Clock
from gridopt.solver.solution import relative_gap

logger = logging.getLogger(__name__)

# The prices of the totals may leave this share of the gap.
SHARE_OF_GAP_FOR_TOTALS = 0.3
# A round takes on seams that cost this many times what is to be gained, as none of them gains all that it costs.
AIM = 1.5
# The search has stalled once so many rounds in a row have each left more than this share of the gap.
PATIENCE, STALLED = 2, 0.9


@dataclass(frozen=True)
class _Solved:
    block: Block
    answer: xr.Dataset

    @property
    def cost(self) -> float:
        return float(self.answer.get("objective", inf))

    @property
    def bound(self) -> float:
        """On its cost between its seams."""
        return float(self.answer.bound.fillna(self.cost)) if self.cost < inf else inf

    @property
    def loss(self) -> float:
        """What its seams and its allowance cost it. A gap that its own search has left does not count."""
        block = self.block
        assert block.allowance is not None
        paid = block.first.worth - block.last.worth + priced_limits(block.total_prices, *block.allowance)
        return max(self.bound + paid - float(self.answer.attrs["priced_cost"]), 0.0)


def operated_in_blocks(spec: OperationSpec, clock: Clock, options: OperationOptions, engine: Engine) -> xr.Dataset:
    search = _Search(spec, options, clock, engine)
    if search.run():
        return search.operation()
    logger.info("Solving the horizon as one model")
    try:
        return solve_as_one_model(replace(spec, compares=False), options, clock)
    except NoSolutionError:
        if search.cost == inf:
            raise
        return search.operation()


class _Search:
    def __init__(self, spec: OperationSpec, options: OperationOptions, clock: Clock, engine: Engine) -> None:
        self._data, self._clock, self._gap = spec.network.data, clock, options.gap or 0.0
        self._relaxation = Relaxation(spec, options, clock, engine)
        self._max_length = max_length(self._data)
        self._solved: list[_Solved] = []
        self._history: list[float] = []
        self._bound, self._total_prices = -inf, np.zeros(self._relaxation.totals.lower.shape)
        self._windows_tried: dict[int, int] = {}  # by the position of a seam

    @property
    def cost(self) -> float:
        return sum(each.cost for each in self._solved)

    @property
    def _proves(self) -> bool:
        return relative_gap(self.cost, self._bound) <= self._gap

    def run(self) -> bool:
        """False if the horizon should be one model after all."""
        self._take(list(self._solve(self._first_blocks())))
        slow_rounds, allowed = 0, self._gap * abs(self._bound)
        while not self._proves and slow_rounds < PATIENCE and (seams := self._dearest_seams()):
            if len(self._solved) == 2 and self._merges(1):
                return False
            before = self.cost - self._bound
            try:
                self._improve(seams)
            except NoSolutionError as error:
                if self.cost == inf or isinstance(error, InfeasibleError):
                    raise
                return True
            slow_rounds = slow_rounds + 1 if self.cost - self._bound > STALLED * before else 0
        is_due_to_seams = sum(each.loss for each in self._solved) > allowed
        fits = self._data.sizes["time"] <= self._max_length
        return self.cost < inf and (self._proves or self._clock.expired or not (is_due_to_seams and fits))

    def _first_blocks(self) -> list[Block]:
        """Each may add to the totals what the relaxation plans for it, and its share of any spare room."""
        relaxation, totals = self._relaxation, self._relaxation.totals
        blocks = relaxation.blocks(self._total_prices)
        planned = np.zeros((len(blocks), *totals.lower.shape))
        if totals:
            outlook = relaxation.outlook(SHARE_OF_GAP_FOR_TOTALS * self._gap)
            self._bound, self._total_prices, planned = outlook.bound, outlook.total_prices, outlook.planned
            blocks = relaxation.blocks(self._total_prices, renew_seams=bool(self._total_prices.any()))
        spare = np.array([totals.lower, totals.upper]) - planned.sum(axis=0)
        return [
            replace(block, allowance=own + spare * block.times.size / self._data.sizes["time"])
            for block, own in zip(blocks, planned, strict=True)
        ]

    def _solve(self, blocks: list[Block]) -> Iterator[_Solved]:
        """As they finish."""
        for number, answer in self._relaxation.runner.solved("Blocks", solve_block, blocks, self._relaxation.task_of):
            yield _Solved(blocks[number], answer)

    def _take(self, solved: list[_Solved]) -> None:
        totals = self._relaxation.totals
        priced = sum(float(each.answer.attrs["priced_cost"]) for each in solved)
        self._solved = sorted(solved, key=lambda each: each.block.start)
        self._bound = max(self._bound, priced - priced_limits(self._total_prices, totals.lower, totals.upper))
        self._history += [self.cost] * (self.cost < inf)
        logger.info("%d blocks: %s", len(solved), progress(self.cost, self._bound))

    def _merges(self, seam: int) -> bool:
        """Seam n lies before block n. Blocks without a solution are merged whatever their size."""
        pair = self._solved[seam - 1], self._solved[seam]
        fits = sum(each.block.times.size for each in pair) <= self._max_length
        return seam > 0 and (fits or any(each.cost == inf for each in pair))

    def _next_window(self, seam: int) -> int | None:
        """A seam beside a block without a solution gets one more estimate. Then that block is merged instead."""
        first = self._solved[seam].block.first
        if first.position in self._windows_tried and inf in (self._solved[seam - 1].cost, self._solved[seam].cost):
            return None
        window = 2 * self._windows_tried.get(first.position, first.window)
        return window if first.values and window <= min(self._max_length, self._data.sizes["time"]) else None

    def _dearest_seams(self) -> list[int]:
        """No two of them lie at the same block."""
        losses = np.array([each.loss for each in self._solved])
        beside = losses + np.roll(losses, 1)
        allowed = self._gap * abs(self.cost) if self.cost < inf else 0.0
        if losses.sum() <= SHARE_OF_GAP_FOR_TOTALS * allowed:
            return []
        wanted = AIM * (min(self.cost - self._bound, losses.sum() + allowed) - allowed)
        chosen, is_taken = [], np.zeros(losses.size, dtype=bool)
        for seam in np.lexsort((-np.minimum(losses, np.roll(losses, 1)), -beside)).tolist():
            is_needed = beside[seam] == inf if losses.sum() == inf else wanted > 0
            if is_needed and not is_taken[[seam - 1, seam]].any() and (self._merges(seam) or self._next_window(seam)):
                chosen.append(seam)
                is_taken[[seam - 1, seam]] = True
                wanted -= beside[seam] / 2 if wanted < inf else 0
        return chosen

    def _improve(self, seams: list[int]) -> None:
        """If time runs out, the changes that are solved by then still count."""
        old = {seam: [self._solved[seam - 1], self._solved[seam]] for seam in seams}
        windows = {
            old[seam][1].block.first.position: self._next_window(seam) or 0 for seam in seams if not self._merges(seam)
        }
        self._windows_tried |= windows
        renewed = self._relaxation.finder.estimated(windows, self._total_prices)

        changes = {}
        for seam, (before, after) in ((seam, [each.block for each in pair]) for seam, pair in old.items()):
            if new := renewed.get(after.first.position):
                changes[seam] = [replace(before, last=new), replace(after, first=new)]
            else:
                assert before.allowance is not None
                marks = np.array([before.marks[0], after.marks[-1]])
                changes[seam] = [
                    replace(before, marks=marks, last=after.last, allowance=before.allowance + after.allowance)
                ]
        solved: dict[int, _Solved] = {}
        try:
            for each in self._solve([block for blocks in changes.values() for block in blocks]):
                solved[each.block.start] = each
        finally:
            self._adopt(changes, solved)

    def _adopt(self, changes: dict[int, list[Block]], solved: dict[int, _Solved]) -> None:
        """Those that do not widen the gap. `changes` are by seam, and `solved` is by the start of each block."""
        kept = {each.block.start: each for each in self._solved}
        for seam, blocks in changes.items():
            old = [self._solved[seam - 1], self._solved[seam]]
            new = [solved[block.start] for block in blocks if block.start in solved]
            if len(new) == len(blocks) and _gap_of(new) <= _gap_of(old):
                for each in old:
                    del kept[each.block.start]
                kept |= {each.block.start: each for each in new}
        self._take(list(kept.values()))

    def operation(self) -> xr.Dataset:
        cut_short = self._clock.expired or any(each.answer.attrs["cut_short"] for each in self._solved)
        is_due_to_seams = relative_gap(sum(each.bound for each in self._solved), self._bound) > self._gap
        flags = {"cut_short": int(cut_short), "needs_devices": 0, "stalled": int(is_due_to_seams and not cut_short)}
        history = xr.DataArray(self._history, coords={"iteration": np.arange(1, len(self._history) + 1)})
        totals = xr.Dataset({"objective": self.cost, "bound": self._bound, "objective_history": history}, attrs=flags)
        assembly, scenarios = Assembly(self._data), np.arange(self._data.sizes["scenario"])
        while self._solved:
            each = self._solved.pop()
            assembly.add(Portion(scenarios, each.block.times, True), each.answer)
        return assembly.joined(totals)


def _gap_of(blocks: list[_Solved]) -> float:
    """But for a constant, which is the same for any blocks between the same two seams."""
    return sum(each.cost - float(each.answer.attrs["priced_cost"]) for each in blocks)
