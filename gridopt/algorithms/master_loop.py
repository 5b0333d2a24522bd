"""A master problem proposes, a subproblem evaluates, and a cut tells the master what was learnt."""

from collections.abc import Callable
from math import inf
from typing import Protocol

from gridopt.algorithms.outcome import Candidate, Outcome


class Decomposed(Protocol[Candidate]):
    """A minimisation that keeps its own incumbent."""

    def propose(self) -> Outcome[Candidate]:
        """Solve the master problem. Its bound holds for every candidate that it still admits."""

    def evaluate(self, candidate: Candidate) -> float | None:
        """Solve the subproblem, and add its cut to the master problem.

        Gives a bound on the candidates that the cut removes, which is inf if it only makes some dearer. None says that
        there was nothing to learn.
        """

    def rules_out(self, bound: float) -> bool:
        """Whether nothing that costs `bound` or more could beat the incumbent by more than the gap."""

    @property
    def is_stopped(self) -> bool: ...


def close_gap(problem: Decomposed[Candidate], on_bound: Callable[[float], object] = lambda _: None) -> float:
    """Go on until the master problem's bound rules out all that it admits. Gives a bound for the whole problem.

    `on_bound` hears that bound after each solve of the master problem.
    """
    bound_of_removed, bound_of_admitted = inf, -inf
    while not (problem.is_stopped or problem.rules_out(bound_of_admitted)):
        proposal = problem.propose()
        bound_of_admitted = max(bound_of_admitted, proposal.bound)
        on_bound(min(bound_of_removed, bound_of_admitted))
        if proposal.incumbent is None or problem.rules_out(bound_of_admitted):
            break
        bound = problem.evaluate(proposal.incumbent)
        if bound is None:
            break
        bound_of_removed = min(bound_of_removed, max(bound, bound_of_admitted))
    return min(bound_of_removed, bound_of_admitted)
