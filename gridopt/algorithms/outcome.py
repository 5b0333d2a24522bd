"""The one record of a search for a minimum: its incumbent and its bound."""

from dataclasses import dataclass, replace
from math import inf, isfinite
from typing import Generic, Protocol, Self, TypeVar

from gridopt.solver.solution import ABSOLUTE_GAP, ROUND_OFF, Status, relative_gap

# A bound that is to prove a gap passes it by this much, so that rounding cannot undo the proof.
_HAIR = 1e-12


class HasObjective(Protocol):
    @property
    def objective(self) -> float: ...


Candidate = TypeVar("Candidate", bound=HasObjective)


@dataclass(frozen=True)
class Outcome(Generic[Candidate]):
    """The incumbent meets every constraint and bears its true cost. The bound holds for the problem as posed."""

    status: Status = Status.STOPPED
    incumbent: Candidate | None = None
    bound: float = -inf
    cutoff: float = inf  # the cost of a solution found elsewhere; nothing dearer is of interest

    @property
    def objective(self) -> float:
        return inf if self.incumbent is None else self.incumbent.objective

    @property
    def settled(self) -> Self:
        """With an infinite bound, if it is proven that there is no solution."""
        return replace(self, bound=inf) if self.status is Status.INFEASIBLE and self.incumbent is None else self

    def proves(self, gap: float) -> bool:
        return relative_gap(min(self.objective, self.cutoff), self.bound) <= gap

    def rules_out(self, bound: float, gap: float) -> bool:
        """Whether solutions that cost `bound` or more are too dear to beat the incumbent by more than `gap`."""
        return bound == inf or relative_gap(self.objective, bound) <= gap

    def improved(self, candidate: Candidate | None = None, bound: float = -inf) -> Self:
        """With the cheaper of the two solutions, and the higher of the two bounds."""
        is_better = candidate is not None and candidate.objective < self.objective
        return replace(self, incumbent=candidate if is_better else self.incumbent, bound=max(self.bound, bound))


def proving_bound(objective: float, gap: float) -> float:
    """The bound that would prove `objective` to be within `gap`, or to within round-off."""
    if objective == inf:
        return inf
    return objective - max((gap - _HAIR) * abs(objective), 0.5 * max(ABSOLUTE_GAP, ROUND_OFF * abs(objective)))


def progress(objective: float, bound: float) -> str:
    """The state of a search, for a progress line."""
    if objective == inf:
        return f"no incumbent yet, bound {bound:,.2f}" if isfinite(bound) else "no incumbent yet"
    if isfinite(bound):
        return f"incumbent {objective:,.2f}, optimality gap {relative_gap(objective, bound):.3%}"
    return f"incumbent {objective:,.2f}"
