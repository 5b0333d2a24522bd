"""Descent by steps on a local model, within a region that shrinks whenever the model promises too much."""

import logging
from collections.abc import Callable
from typing import Protocol, TypeVar

from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)

# A step that gains less than this share of what it promised shrinks the region by this factor.
MIN_SHARE_OF_PROMISE, SHRINK = 0.1, 0.35
MIN_RADIUS = 1e-4


class HasMerit(Protocol):
    @property
    def merit(self) -> float: ...

    @property
    def is_feasible(self) -> bool: ...


Point = TypeVar("Point", bound=HasMerit)
# Given a point and a radius: the merit that the model promises, and the point that its step reaches, if any.
Step = Callable[[Point, float], tuple[float, Point | None] | None]


def descend(
    step: Step[Point], start: Point, radius: float, *, max_steps: int, gap: float, clock: Clock, label: str = ""
) -> tuple[Point, list[float]]:
    """The incumbent, and its merit after each step.

    A step goes on from the last, even a worse one, which corrects the model's error.
    """
    current = incumbent = start
    history = [incumbent.merit]
    for number in range(1, max_steps + 1):
        if label:
            logger.info("%s: step %d, objective %.3f", label, number, incumbent.merit)
        if clock.expired or radius < MIN_RADIUS or (stepped := step(current, radius)) is None:
            break
        promised, trial = stepped
        min_gain = gap * abs(incumbent.merit) + 1e-9
        if trial is None or incumbent.merit - trial.merit < MIN_SHARE_OF_PROMISE * (incumbent.merit - promised):
            radius *= SHRINK
        if trial and trial.merit < incumbent.merit and (trial.is_feasible or not incumbent.is_feasible):
            incumbent = trial
        history.append(incumbent.merit)
        promises_more = incumbent.merit - promised > min_gain
        if not promises_more and (current is incumbent or trial is incumbent):
            break
        current = trial if trial and promises_more else incumbent
    return incumbent, history
