"""How new designs are drawn, crossed, mutated and brought back within the limits."""

import numpy as np

from gridopt.network import topology
from gridopt.problems.dfacts.study import OPEN, Design, DfactsStudy

# The dissertation's chance that a gene comes from the other parent.
MUTATION_FACTOR = 0.05


class Breeder:
    """The dissertation's operators (its chapter 4). They pass genes on, and never resize one but to fit the budget."""

    def __init__(self, study: DfactsStudy, generator: np.random.Generator) -> None:
        self._random, self._limits, self._max_open = generator, study.limits, study.options.max_switched
        self._max_count = np.zeros(study.data.sizes["line"], dtype=int)
        self._max_count[study.takes_modules] = study.limits.max_count.values
        self._splits = topology.splits(study.data)

    def draw(self) -> Design:
        design = np.zeros_like(self._max_count)
        if (eligible := np.flatnonzero(self._max_count)).size:
            lines = self._random.choice(eligible, min(self._limits.lines, eligible.size))
            design[lines] = np.round(self._random.random(lines.size) * self._max_count[lines])
        design[self._random.choice(design.size, self._random.integers(min(self._max_open, design.size) + 1))] = OPEN
        return self.repaired(design)

    def child(self, mother: Design, father: Design) -> Design:
        from_mother = np.arange(mother.size) < self._random.integers(1, max(mother.size, 2))
        from_mother ^= self._random.random(mother.size) < MUTATION_FACTOR
        return self.repaired(np.where(from_mother, mother, father))

    def repaired(self, design: Design) -> Design:
        design = np.minimum(design, self._max_count)
        design[self._random.permutation(np.flatnonzero(design > 0))[self._limits.lines :]] = 0
        opened = self._random.permutation(np.flatnonzero(design == OPEN))
        for count in range(opened.size, 0, -1):
            if count <= self._max_open and not self._splits(design == OPEN):
                break
            design[opened[count - 1]] = 0
        return self._scaled(design) if design.clip(min=0).sum() > self._limits.total else design

    def _scaled(self, design: Design) -> Design:
        """The design with its counts scaled to the budget, rounded down."""
        counts = design.clip(min=0)
        return np.where(
            design > 0, np.minimum(counts * self._limits.total // max(counts.sum(), 1), self._max_count), design
        )


class ResizingBreeder(Breeder):
    """Adds moves that change sizes. The best designs put the whole budget on very few lines, which they seek."""

    CROSSOVER, FILL = 0.3, 0.6

    def draw(self) -> Design:
        design = super().draw()
        design[self._random.permutation(np.flatnonzero(design > 0))[self._random.geometric(0.6) :]] = 0
        return self._filled(design)

    def child(self, mother: Design, father: Design) -> Design:
        crossed = self._random.random() < self.CROSSOVER
        design = np.where(crossed & (self._random.random(mother.size) < 0.5), father, mother)
        moves = [self._add, self._drop, self._shift, self._resize] if self._max_count.any() else []
        moves += [self._switch] * 2 if self._max_open else []
        for _ in range(self._random.geometric(0.7) * bool(moves)):
            moves[self._random.integers(len(moves))](design)
        design = self.repaired(design)
        return self._filled(design) if self._random.random() < self.FILL else design

    def _filled(self, design: Design) -> Design:
        design = self._scaled(design)
        line = self._any(np.where(design > 0, self._max_count - design, 0) > 0)
        design[line] = np.minimum(design[line] + self._limits.total - design.clip(min=0).sum(), self._max_count[line])
        return design

    def _any(self, where: np.ndarray) -> np.ndarray:
        """One of the marked lines; none if none is marked."""
        return self._random.permutation(np.flatnonzero(where))[:1]

    def _add(self, design: Design) -> None:
        line = self._any((design == 0) & (self._max_count > 0))
        design[line] = np.ceil(self._random.random() * self._max_count[line])

    def _drop(self, design: Design) -> None:
        design[self._any(design > 0)] = 0

    def _resize(self, design: Design) -> None:
        line = self._any(design > 0)
        design[line] = np.round(design[line] * self._random.lognormal(0, 0.4))

    def _shift(self, design: Design) -> None:
        """Move some or all of one line's modules, to a line that has some or to any other."""
        source = self._any(design > 0)
        target = self._any((design > 0) if self._random.random() < 0.5 else (design >= 0) & (self._max_count > 0))
        moved = np.ceil(design[source] * min(self._random.uniform(0, 1.5), 1)).astype(int)
        design[source] -= moved
        design[target] += moved.sum()

    def _switch(self, design: Design) -> None:
        """Close a line, open one, or both."""
        choice, full = self._random.random(), np.sum(design == OPEN) >= self._max_open
        if choice < 0.6 or full:
            design[self._any(design == OPEN)] = 0
        if choice > 0.15:
            design[self._any(design != OPEN)] = OPEN
