"""The relaxation of a long horizon in blocks. It gives a lower bound, and plans how the totals are spent."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from math import ceil, inf

import numpy as np

from gridopt.algorithms.column_generation import Column, coordinated, priced_limits
from gridopt.engine import Engine
from gridopt.errors import InfeasibleError, NoSolutionError, listing
from gridopt.network.energy_limits import energy_limit_titles
from gridopt.operations.linked.blocks import Block, solve_block, task_of
from gridopt.operations.linked.seams import Seam, SeamFinder, block_length, first_window
from gridopt.operations.spec import OperationSpec
from gridopt.operations.tasks import Runner
from gridopt.operations.totals import Totals
from gridopt.options.operation import OperationOptions
from gridopt.solver.settings import Clock

# A total must pass its limit by this share to prove that the study has no solution.
ROUND_OFF = 1e-6


@dataclass(frozen=True)
class Outlook:
    bound: float
    total_prices: np.ndarray  # over (scenario, limit)
    planned: np.ndarray  # over (stretch, scenario, limit): what each stretch between two marks adds to the totals
    stored: np.ndarray  # over (stretch, scenario, storage): the energy at its end that the plan relies on, or NaN


class Relaxation:
    def __init__(
        self,
        spec: OperationSpec,
        options: OperationOptions,
        clock: Clock,
        engine: Engine,
        marks: np.ndarray | None = None,
    ) -> None:
        """`marks` are rising positions, from 0 to the horizon's end. Blocks begin and end only there."""
        self._spec, data, count = spec, spec.network.data, spec.network.data.sizes["time"]
        self.totals = Totals(data)
        self.runner = Runner(engine, options, clock, replace(spec, known_limits=None))
        self.task_of = partial(task_of, spec, self.totals)
        self.finder = SeamFinder(spec, options, self.runner, self.totals)

        blocks = ceil(count / block_length(spec))
        self._marks = np.linspace(0, count, blocks + 1).round().astype(int) if marks is None else marks
        self._ends = np.unique(np.linspace(0, self._marks.size - 1, blocks + 1).round().astype(int))
        self._seams: dict[int, Seam] = {}

    def blocks(self, total_prices: np.ndarray, renew_seams: bool = False) -> list[Block]:
        if renew_seams or not self._seams:
            positions = self._marks[self._ends[:-1]].tolist()
            windows = dict.fromkeys(positions, first_window(self._spec.network.data))
            whole = {0: Seam(0, 0, {}, {})}  # a single block has its cycle within itself
            self._seams = self.finder.estimated(windows, total_prices) if len(positions) > 1 else whole
        seams = [*self._seams.values(), self._seams[0]]
        return [
            Block(self._marks[first : last + 1], *ends, total_prices)
            for (first, last), ends in zip(pairwise(self._ends), pairwise(seams), strict=True)
        ]

    def outlook(self, gap: float) -> Outlook:
        """It seeks the prices of the totals until the bound is within `gap`. Without time, the plan is even."""
        data, lower, upper = self._spec.network.data, self.totals.lower, self.totals.upper
        mix = coordinated(self._columns, lower, upper, gap)
        if mix.misses and self._rules_out(mix.prices):
            titles = listing(energy_limit_titles(data), quote="")
            raise InfeasibleError(
                f"The study is infeasible.\n- No operation keeps to the network's {titles}. Relax that."
            )
        stored = np.full((self._marks.size - 1, data.sizes["scenario"], data.sizes["storage"]), np.nan)
        if mix.added is None:
            aim = np.where(upper < inf, upper, np.where(lower > -inf, lower, 0))
            return Outlook(mix.bound, mix.prices, np.diff(self._marks)[:, None, None] / self._marks[-1] * aim, stored)
        return Outlook(
            mix.bound, mix.prices, mix.added, mix.states if mix.states is not None and mix.prices.any() else stored
        )

    def _columns(self, prices: np.ndarray, has_costs: bool = True) -> list[Column] | None:
        """The cheapest operation of each block at these prices on the totals; None if one of them has none in time."""
        try:
            blocks = [replace(block, has_costs=has_costs) for block in self.blocks(prices)]
            answers = dict(self.runner.solved("Relaxing the horizon", solve_block, blocks, self.task_of))
        except InfeasibleError:
            raise
        except NoSolutionError:
            return None
        found = [answers[number] for number in range(len(blocks))]
        if not all("added" in answer for answer in found):
            return None
        return [Column(answer.attrs["priced_cost"], answer.added.values, answer.stored.values) for answer in found]

    def _rules_out(self, prices: np.ndarray) -> bool:
        """Whether the totals, weighed by these prices, pass their limits even where nothing else has a cost."""
        prices = prices / np.abs(prices).max()
        columns, limit = (
            self._columns(prices, has_costs=False),
            priced_limits(prices, self.totals.lower, self.totals.upper),
        )
        return bool(columns) and sum(column.priced_cost for column in columns or ()) > limit + ROUND_OFF * (
            1 + abs(limit)
        )
