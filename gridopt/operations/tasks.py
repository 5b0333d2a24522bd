"""Runs the subproblems of an operation on the workers, each with its share of the time, and saves those that finish."""

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import xarray as xr

from gridopt.engine import Engine
from gridopt.errors import InfeasibleError, NoSolutionError
from gridopt.io.checkpoints import active_checkpoints, fingerprint
from gridopt.network.blocks import without_zeros
from gridopt.options.operation import OperationOptions
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)

# Under a time limit a subproblem may take this many times its even share of what is left.
SHARE_OF_TIME = 2.0

Item = TypeVar("Item")
Task = TypeVar("Task")


class Runner:
    def __init__(self, engine: Engine, options: OperationOptions, clock: Clock, study: object) -> None:
        """A saved part is used again only for an equal `study`."""
        self._engine, self._options, self.clock = engine, options, clock
        self._store = active_checkpoints()
        self._study, self._study_key = study, ""

    def solved(
        self,
        label: str,
        solve: Callable[[Task, OperationOptions, Clock], xr.Dataset],
        items: Sequence[Item],
        task_of: Callable[[Item], Task],
    ) -> Iterator[tuple[int, xr.Dataset]]:
        """The position of each item with its answer, as they finish. A task is made only shortly before it starts."""
        store, missing = self._store, []
        if store and not self._study_key:
            self._study_key = fingerprint(self._study, self._options.model_dump())
        keys = [fingerprint(self._study_key, solve.__name__, item) for item in items] if store else []
        for number in range(len(items)):
            if store and (saved := store.get(keys[number])) is not None:
                yield number, saved
            else:
                missing.append(number)

        def tasks() -> Iterator[tuple[Callable, Task, Clock, float]]:
            for started, number in enumerate(missing):
                share = SHARE_OF_TIME * self._engine.width / (len(missing) - started)
                yield solve, task_of(items[number]), self.clock.share(1.0), share

        answers = self._engine.map(_solved, self._options, tasks(), len(missing))
        for done, (position, answer) in enumerate(answers, start=len(items) - len(missing) + 1):
            if isinstance(answer, Exception):
                raise answer
            self.clock.in_solver += answer.attrs["solver_time"]
            if store and not answer.attrs.get("cut_short"):
                store.put(keys[missing[position]], answer)
            logger.info("%s: %d of %d", label, done, len(items), extra={"progress": (done, len(items))})
            yield missing[position], answer


def _solved(options: OperationOptions, task: tuple[Callable, Any, Clock, float]) -> xr.Dataset:
    """Its share of the time runs from its start. If that is too short for a solution, it may take the rest."""
    solve, given, clock, share = task
    try:
        answer = solve(given, options, own := clock.share(share))
    except NoSolutionError as error:
        if isinstance(error, InfeasibleError) or own.time_limit >= clock.remaining:
            raise
        answer = solve(given, options, own := clock.share(1.0))
    return without_zeros(answer).assign_attrs(solver_time=own.in_solver)
