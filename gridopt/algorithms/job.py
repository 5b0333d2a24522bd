"""What is asked of one search for an integer solution."""

import logging
from collections.abc import Callable, Collection
from dataclasses import dataclass
from enum import Flag, auto
from math import inf

from gridopt.algorithms.outcome import Outcome, progress
from gridopt.solver.solution import Fixed, Solution

logger = logging.getLogger(__name__)


class Steps(Flag):
    DIVE = auto()  # solve the relaxation, and search near it
    BRANCH = auto()  # branch on the whole MILP; the solver also does so if the dive finds nothing
    ALL = DIVE | BRANCH
    REFUTE = auto()  # when branching, expect no better solution, and spend no time on heuristics
    ASIDE = auto()  # the problem is only a step towards the user's, so its gap is not shown
    AT_ONCE = auto()  # open no windows, as the problem is a step within one


@dataclass(frozen=True)
class Follower:
    """An integer variable that can be read off a solution in which it is fractional, as a direction can off a flow."""

    name: str
    solve: Callable[[Fixed, Solution], Solution]  # given all decisions, of which it may change its own, and the source


@dataclass(frozen=True)
class Job:
    """One MILP, and how far to take it."""

    label: str
    fixed: Fixed
    integer: Collection[str]
    gap: float
    deadline: float
    shows_gap: bool = True
    follower: Follower | None = None

    def report(self, state: Outcome[Solution]) -> None:
        self.say(progress(min(state.objective, state.cutoff), state.bound if self.shows_gap else -inf))

    def say(self, news: str) -> None:
        """A job without a label is silent."""
        if self.label:
            logger.info("%s: %s", self.label, news)
