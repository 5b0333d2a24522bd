"""The errors for a search that ends without a solution."""

from collections.abc import Callable

from gridopt.errors import InfeasibleError, InputError, NoSolutionError
from gridopt.solver.settings import Clock
from gridopt.solver.solution import Status


def no_solution(status: Status, clock: Clock, explain: Callable[[], list[str] | None] = list) -> Exception:
    """`explain` gives the reasons for infeasibility, or None if it finds none."""
    if status is Status.UNBOUNDED:
        return InputError(
            "The cost has no lower limit. Limit the infinite capacities that trade with each other, "
            "and any variables that you added to the model."
        )
    if status is Status.STOPPED:
        cause = "Interrupted" if clock.interrupted else "The time limit, or a limit in solver_options, was reached"
        return NoSolutionError(f"{cause} before any solution was found. Allow more time.")
    reasons = explain()
    if reasons is None or (status is Status.FAILED and not reasons):
        return NoSolutionError(
            "The solver found no solution, although none is ruled out. The study is at the edge of feasibility, or "
            "its numbers are too far apart: look for tiny reactances and huge costs."
        )
    return InfeasibleError("\n".join(["The study is infeasible.", *(f"- {reason}" for reason in reasons)]))
