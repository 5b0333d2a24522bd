"""The paper's random designs and random changes (its section 2.8), for many chains at once."""

from dataclasses import dataclass

import numpy as np

from gridopt.powerflow.upfc import MAX_SIZE
from gridopt.problems.upfc.designs import AcGrid, Designs, Scores

# Each row: the steps of count, size, r and γ; then the probability of taking each.
GREEDY_STEPS = np.array([[1, 5, 0.01, 30, 0.3, 0.4, 0.6, 0.8]])  # Table 3
TEMPERING_STEPS = np.array(  # Table A1, from the coldest replica to the hottest
    [
        [1, 3, 0.001, 1, 0.45, 0.55, 0.65, 0.65],
        [1, 3, 0.002, 4, 0.45, 0.55, 0.65, 0.65],
        [1, 4, 0.002, 5, 0.50, 0.60, 0.60, 0.60],
        [1, 4, 0.003, 7, 0.53, 0.63, 0.63, 0.63],
        [2, 5, 0.003, 7, 0.52, 0.62, 0.72, 0.72],
        [2, 6, 0.003, 7, 0.58, 0.68, 0.78, 0.78],
        [2, 6, 0.007, 10, 0.65, 0.75, 0.85, 0.85],
        [2, 12, 0.007, 15, 0.70, 0.80, 0.90, 0.90],
        [3, 17, 0.020, 19, 0.85, 0.95, 0.95, 0.95],
        [13, 65, 0.030, 60, 1, 1, 1, 1],
    ]
)


@dataclass(frozen=True)
class Space:
    """Where a search may go."""

    grid: AcGrid
    allowed: np.ndarray
    is_full: bool
    start: Designs | None

    def legal(self, designs: Designs) -> Designs:
        size = designs.size * self.allowed
        if not self.is_full:
            return self.grid.of_sizes(size)
        return Designs(size, np.clip(designs.r, 0, self.grid.r_max(size)), designs.gamma % 360 * (size > 0))


class Chains:
    """Metropolis chains that move in step. `best` holds each one's best design whose converters keep their ratings."""

    def __init__(self, space: Space, steps: np.ndarray, random: np.random.Generator) -> None:
        self._space, self._grid, self._steps, self.random = space, space.grid, steps, random
        self._shape = (len(steps), space.allowed.size)
        self.best = Designs.none(*self._shape)
        self.best_scores, self.evaluations = self._grid.score(self.best), 0
        if space.start is None:
            self.now = self._resized(self.best, random.integers(1, max(space.allowed.sum(), 1) + 1, len(steps)))
        else:
            self.now = space.legal(space.start[None][np.zeros(len(steps), dtype=int)])
        while np.isinf((scores := self._grid.score(self.now)).objective).any():  # a start must converge
            self.now = self._resized(
                self.now, -(((self.now.size > 0).sum(axis=1) + 1) // 2) * np.isinf(scores.objective)
            )
        self.scores = scores
        self._remember(self.now, scores)

    def _remember(self, designs: Designs, scores: Scores) -> None:
        if (better := scores.within_ratings & (scores.objective < self.best_scores.objective)).any():
            self.best, self.best_scores = (
                designs.where(better[:, None], self.best),
                scores.where(better, self.best_scores),
            )

    def _resized(self, designs: Designs, change: np.ndarray) -> Designs:
        """With that many devices more, drawn afresh on free lines; or fewer."""
        size, r, gamma = (values.copy() for values in vars(designs).values())
        for chain in np.flatnonzero(change):
            adds = change[chain] > 0
            lines = self.random.permutation(np.flatnonzero(self._space.allowed & ((size[chain] == 0) == adds)))[
                : abs(change[chain])
            ]
            draws = self.random.random((3, lines.size))
            size[chain, lines] = adds * (1 + (draws[0] * MAX_SIZE).astype(int))
            r[chain, lines], gamma[chain, lines] = (
                draws[1] * self._grid.max_r[lines, size[chain, lines]],
                np.floor(360 * draws[2]),
            )
        return self._space.legal(Designs(size, r, gamma))

    def _changed(self) -> Designs:
        chains, lines = np.nonzero(self.now.size)
        steps, chances = self._steps[:, :4], self._steps[:, 4:]

        def drawn(step: np.ndarray, chance: np.ndarray) -> np.ndarray:
            draws = self.random.random(chance.shape)
            return step * (draws < chance) * np.where(draws < chance / 2, 1, -1)

        size, r, gamma = (values.copy() for values in vars(self.now).values())
        change = drawn(steps[chains, 1:], chances[chains, 1:])
        size[chains, lines] = (size[chains, lines] + change[:, 0]).clip(1, MAX_SIZE)
        r[chains, lines] += change[:, 1]
        gamma[chains, lines] += change[:, 2]
        return self._resized(Designs(size, r, gamma), drawn(steps[:, 0], chances[:, 0]).astype(int))

    def sweep(self, temperature: np.ndarray | float, moving: np.ndarray | bool = True) -> tuple[np.ndarray, np.ndarray]:
        """One trial for each chain that is `moving`. Gives which trials changed anything, and which were taken."""
        trial = self._changed()
        scores = self._grid.score(trial, self.scores.logarithm)
        tried = moving & (
            (trial.size != self.now.size) | (trial.r != self.now.r) | (trial.gamma != self.now.gamma)
        ).any(axis=1)
        taken = tried & (
            scores.objective - self.scores.objective < temperature * self.random.exponential(size=tried.size)
        )
        self.now, self.scores = trial.where(taken[:, None], self.now), scores.where(taken, self.scores)
        self.evaluations += tried.size
        self._remember(trial, scores)
        return tried, taken

    def sweeps_for_every_freedom(self) -> np.ndarray:
        """The paper's equations 25 and 26."""
        count, chances = (self.now.size > 0).sum(axis=1), self._steps[:, 4:]
        return np.round((4 * count + 1) / (chances[:, 0] + count * chances[:, 1:].sum(axis=1))).astype(int)

    def reorder(self, order: np.ndarray) -> None:
        self.now, self.scores = self.now[order], self.scores[order]
