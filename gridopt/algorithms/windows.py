"""Relax and fix: the integers of one model are chosen a window at a time, while the later ones stay fractional."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridopt.solver.live import LiveModel
from gridopt.solver.solution import Fixed, Solution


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
    def starts(self) -> range:
        return range(0, 1 + max(steps.max(initial=0) for steps in self._steps.values()), self.horizon)

    def later(self, start: int) -> np.ndarray:
        """The labels of the variables beyond that window."""
        variables, stop = self.live.model.variables, start + self.horizon + self.overlap
        labels = np.concatenate([variables[name].labels.values[steps >= stop] for name, steps in self._steps.items()])
        return np.asarray(labels[labels >= 0])

    def decided(self, start: int, fixed: Fixed, integer: list[str], solution: Solution) -> Fixed:
        """`fixed`, and the integers that `solution` has up to the end of what that window decides."""
        return dict(fixed) | {
            name: np.where(steps < start + self.horizon, self.live.decisions(name, solution), fixed.get(name, np.nan))
            for name, steps in self._steps.items()
            if name in integer
        }

    def held(self, start: int, fixed: Fixed, guide: Solution) -> Iterator[Fixed]:
        """What to fix for that window: first all that is far from it, as `guide` has it; and then only `fixed`.

        A stretch as long as a window stays free on each side, to lead from the guide to the window and back.
        """
        first, stop = start - self.horizon, start + 2 * self.horizon + self.overlap
        far = {name: (steps < first) | (steps >= stop) for name, steps in self._steps.items()}
        if any(is_far.any() for is_far in far.values()):
            guided = {name: self.live.within_bounds(name, guide).reshape(far[name].shape) for name in far}
            yield dict(fixed) | {name: np.where(far[name], guided[name], fixed.get(name, np.nan)) for name in far}
        yield fixed
