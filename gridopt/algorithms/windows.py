"""Relax and fix: the integers of one model are chosen a window at a time, while the later ones stay fractional."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridopt.algorithms.job import Job
from gridopt.algorithms.outcome import Outcome
from gridopt.solver.live import LiveModel
from gridopt.solver.solution import Fixed, Solution, relative_gap

# Under a time limit a window may take this many times its even share of what is left.
SHARE_OF_TIME = 2.0
# Integrality seldom adds more than this share to a window's cost. If it does, holding the far steps may be at fault.
USUAL_LOSS = 0.01


@dataclass(frozen=True)
class Windows:
    """Each decides `horizon` steps along the dimension `dim`, and looks `overlap` steps further."""

    live: LiveModel
    dim: str
    horizon: int
    overlap: int

    @cached_property
    def _steps(self) -> dict[str, np.ndarray]:
        """Of each entry of the variables that have that dimension."""
        variables = self.live.model.variables.data
        return {
            name: np.indices(variable.shape)[variable.dims.index(self.dim)]
            for name, variable in variables.items()
            if self.dim in variable.dims
        }

    @property
    def _starts(self) -> range:
        return range(0, 1 + max(steps.max(initial=0) for steps in self._steps.values()), self.horizon)

    def solution(
        self,
        job: Job,
        guide: Solution,
        optimise: Callable[[Job], Outcome[Solution]],
        relax: Callable[[Fixed], Solution],
    ) -> Solution | None:
        """None if earlier windows leave no way on. `guide` solves the relaxation, and is renewed after each window."""
        live, fixed, count = self.live, job.fixed, len(self._starts)
        # A gap is a share of the whole cost, so each window gets its own part of it.
        share = min((self.horizon + self.overlap) / self._starts.stop, 1)
        job = replace(job, gap=job.gap * share)
        try:
            for number, start in enumerate(self._starts):
                now, live.relaxed = live.clock.elapsed, self._later(start)
                deadline = now + min(SHARE_OF_TIME / (count - number), 1) * (job.deadline - now)
                own = replace(
                    job, label=f"{job.label}, window {number + 1} of {count}", deadline=deadline, shows_gap=False
                )
                best = Outcome[Solution]()
                for held in self._held(start, fixed, guide):
                    best = best.improved(optimise(replace(own, fixed=held)).incumbent)
                    if relative_gap(best.objective, guide.objective) <= USUAL_LOSS * share + job.gap:
                        break
                if not (found := best.incumbent):
                    return None
                fixed = self._decided(start, fixed, job.integer, found)
                guide = relax({**{name: live.decisions(name, found) for name in job.integer}, **fixed})
                if not guide.found:
                    return None
        finally:
            live.relaxed = np.zeros(0, dtype=int)
        return guide

    def _later(self, start: int) -> np.ndarray:
        """The labels of the variables beyond that window."""
        variables, stop = self.live.model.variables, start + self.horizon + self.overlap
        labels = np.concatenate([variables[name].labels.values[steps >= stop] for name, steps in self._steps.items()])
        return np.asarray(labels[labels >= 0])

    def _decided(self, start: int, fixed: Fixed, integer: Collection[str], solution: Solution) -> Fixed:
        """`fixed`, and the integers that `solution` has up to the end of what that window decides."""
        return dict(fixed) | {
            name: np.where(steps < start + self.horizon, self.live.decisions(name, solution), fixed.get(name, np.nan))
            for name, steps in self._steps.items()
            if name in integer
        }

    def _held(self, start: int, fixed: Fixed, guide: Solution) -> Iterator[Fixed]:
        """What to fix for that window: first all that is far from it, as `guide` has it; and then only `fixed`.

        A stretch as long as a window stays free on each side, to lead from the guide to the window and back.
        """
        first, stop = start - self.horizon, start + 2 * self.horizon + self.overlap
        far = {name: (steps < first) | (steps >= stop) for name, steps in self._steps.items()}
        if any(is_far.any() for is_far in far.values()):
            guided = {name: self.live.within_bounds(name, guide).reshape(far[name].shape) for name in far}
            yield dict(fixed) | {name: np.where(far[name], guided[name], fixed.get(name, np.nan)) for name in far}
        yield fixed
