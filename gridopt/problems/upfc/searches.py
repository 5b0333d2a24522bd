"""The paper's two searches."""

import logging
from collections.abc import Iterator

import numpy as np

from gridopt.problems.upfc.designs import Restarts
from gridopt.problems.upfc.moves import GREEDY_STEPS, TEMPERING_STEPS, Chains, Space
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)

GREEDY_TEMPERATURE = 5e-4
# The paper's temperatures are lost. They start on this ladder, and in the first part of a run are tuned towards taking
# half of all trials, each time by this factor's logarithm.
FIRST_TEMPERATURES, TUNING_SHARE, TUNING_RATE = np.geomspace(0.5, 500, len(TEMPERING_STEPS)), 0.4, 0.02
MAX_HISTORY = 200


class _History:
    def __init__(self, label: str, chains: Chains, sweeps: int, clock: Clock) -> None:
        self._label, self._chains, self._sweeps, self._clock = label, chains, sweeps, clock
        self.marks = np.unique(np.linspace(0, sweeps, MAX_HISTORY + 1).astype(int))
        self.rows = [chains.best_scores.objective]

    def __iter__(self) -> Iterator[int]:
        """The numbers of the sweeps, until time runs out. The rest of the history is then NaN."""
        for sweep in range(1, self._sweeps + 1):
            if self._clock.expired:
                break
            yield sweep
            if sweep == self.marks[len(self.rows)]:
                self.rows.append(self._chains.best_scores.objective)
                progress = {"progress": (sweep, self._sweeps)}
                logger.info(
                    "%s: sweep %d of %d, objective %.2f",
                    self._label,
                    sweep,
                    self._sweeps,
                    self.rows[-1].min(),
                    extra=progress,
                )
        self.rows += [self.rows[0] * np.nan] * (self.marks.size - len(self.rows))


def greedy(space: Space, restarts: int, sweeps: int, random: np.random.Generator, clock: Clock) -> Restarts:
    chains = Chains(space, GREEDY_STEPS.repeat(restarts, axis=0), random)
    history, counts = _History("Greedy search", chains, sweeps, clock), np.zeros((2, restarts))
    for _ in history:
        counts += chains.sweep(GREEDY_TEMPERATURE)
    statistics = {"acceptance": _rate(counts)}
    return Restarts(
        chains.best, chains.best_scores, history.marks, np.array(history.rows), chains.evaluations, statistics
    )


def parallel_tempering(space: Space, sweeps: int, random: np.random.Generator, clock: Clock) -> Restarts:
    """One run. A round trip is a design's way from the hottest replica to the coldest and back."""
    chains, temperature = Chains(space, TEMPERING_STEPS, random), FIRST_TEMPERATURES.copy()
    history, replicas = _History("Parallel tempering", chains, sweeps, clock), temperature.size
    moves, swaps = np.zeros((2, 2, replicas))
    leg, round_trips = np.zeros(replicas, dtype=int), 0  # by replica: 1 on the way down, 2 on the way back up
    for sweep in history:
        tuning, lengths = sweep <= TUNING_SHARE * sweeps, chains.sweeps_for_every_freedom()
        for step in range(lengths.max()):
            tried, taken = chains.sweep(temperature, step < lengths)
            if tuning:
                temperature = np.sort(temperature * np.exp(TUNING_RATE * tried * (1 - 2 * taken)))
            else:
                moves += tried, taken
        order, energy = np.arange(replicas), chains.scores.objective
        for pair, luck in zip(
            random.integers(0, replicas - 1, replicas - 1), random.exponential(size=replicas - 1), strict=True
        ):
            swapped = (1 / temperature[pair] - 1 / temperature[pair + 1]) * (
                energy[order[pair]] - energy[order[pair + 1]]
            ) > -luck
            order[pair : pair + 2] = order[pair : pair + 2][:: -1 if swapped else 1].copy()
            swaps[:, pair] += np.array([1, swapped]) * (not tuning)
        chains.reorder(order)
        leg = leg[order]
        round_trips += leg[-1] == 2
        leg[0], leg[-1] = 2 * (leg[0] > 0), 1
    best = np.array([chains.best_scores.objective.argmin()])
    statistics = {
        "temperature": temperature,
        "move_acceptance": _rate(moves),
        "swap_acceptance": _rate(swaps),
        "round_trips": np.array(round_trips),
    }
    rows = np.array(history.rows).min(axis=1, keepdims=True)
    return Restarts(
        chains.best[best],
        chains.best_scores[best],
        history.marks,
        rows,
        chains.evaluations,
        {name: values[None] for name, values in statistics.items()},
    )


def _rate(counts: np.ndarray) -> np.ndarray:
    return counts[1] / np.where(counts[0] > 0, counts[0], np.nan)
