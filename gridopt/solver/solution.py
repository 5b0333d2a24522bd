"""One run of a solver: what is asked of it, and what comes back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from math import inf

import linopy
import numpy as np
import xarray as xr
from highspy import HighsBasisStatus
from linopy.constants import TERM_DIM
from linopy.constraints import ConstraintBase

# Solvers prove nothing finer than this, in units of the objective.
ABSOLUTE_GAP = 1e-6
# Nor finer than this share of it: two solves of one model differ by round-off.
ROUND_OFF = 1e-9

# By variable name: the value to fix, or a lower and an upper bound. NaN leaves an entry free.
Fixed = Mapping[str, np.ndarray | float | tuple[np.ndarray, np.ndarray]]


class Status(Enum):
    SOLVED = "solved"  # to the gap that was asked for
    STOPPED = "stopped"  # by a limit or by Ctrl-C, with or without a solution
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    FAILED = "failed"


class Effort(Enum):
    """What a MILP run is for. Short of a proof, a solver may stop early."""

    PROOF = "close the gap"
    REFUTATION = "show that nothing beats a solution found elsewhere"
    SOLUTION = "find a good solution soon"
    BOUND = "raise the bound by cuts"


@dataclass(frozen=True)
class Request:
    """Arrays are indexed by linopy's variable labels."""

    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    cost: np.ndarray
    gap: float
    seconds: float
    should_stop: Callable[[], bool]
    start: np.ndarray | None = None
    target: float = -inf  # a solution this good ends the search
    cutoff: float = inf  # and so does a bound this high
    effort: Effort = Effort.PROOF
    on_progress: Callable[[float, float], None] | None = None  # given the best objective and bound
    duals: bool = False


@dataclass(frozen=True)
class Basis:
    """HiGHS's status of each column, by its label; and of each row, in the order in which they were added."""

    columns: np.ndarray
    rows: np.ndarray

    def of_first(self, shape: tuple[int, int]) -> "Basis":
        """Cut to so many rows and columns."""
        return Basis(self.columns[: shape[1]], self.rows[: shape[0]])

    def extended(self, shape: tuple[int, int]) -> "Basis":
        """To so many rows and columns. The new rows are slack, and the new columns at their lower bounds."""
        columns = np.pad(self.columns, (0, shape[1] - self.columns.size), constant_values=int(HighsBasisStatus.kLower))
        rows = np.pad(self.rows, (0, shape[0] - self.rows.size), constant_values=int(HighsBasisStatus.kBasic))
        return Basis(columns, rows)


@dataclass(frozen=True)
class Solution:
    """`primal` is there only if the solver vouches that it is feasible; `duals` only if asked of a solved LP."""

    status: Status
    objective: float = inf
    bound: float = -inf
    primal: np.ndarray | None = None  # by variable label
    duals: np.ndarray | None = None  # by constraint label
    reduced_costs: np.ndarray | None = None  # by variable label, beside the duals
    fixed: Fixed = field(default_factory=dict)  # what the run had fixed
    pool_duals: np.ndarray | None = None  # over (snapshot, pooled row), beside the duals

    @property
    def found(self) -> bool:
        return self.primal is not None

    def value(self, of: linopy.Variable | linopy.LinearExpression) -> xr.DataArray:
        assert self.primal is not None
        if isinstance(of, linopy.Variable):
            return _look_up(self.primal, of.labels, np.nan)
        terms = of.coeffs.variable * _look_up(self.primal, of.vars, 0.0).variable
        return of.const.copy(data=(of.const.variable + terms.sum(TERM_DIM)).values)

    def dual(self, constraint: ConstraintBase) -> xr.DataArray:
        """The rise of the objective per unit of right-hand side; 0 for rows added since."""
        assert self.duals is not None
        return _look_up(self.duals, constraint.labels, 0.0)

    def flat_dual(self, constraint: ConstraintBase) -> np.ndarray:
        return self.dual(constraint).values.ravel()


def _look_up(values: np.ndarray, labels: xr.DataArray, absent: float) -> xr.DataArray:
    present = (labels.values >= 0) & (labels.values < values.size)
    found = np.full(labels.shape, absent)
    found[present] = values[labels.values[present]]
    return labels.copy(deep=False, data=found).rename(None).drop_attrs(deep=False)


def relative_gap(objective: float, bound: float) -> float:
    """(objective − bound) / |objective|, where a difference that is only round-off counts as none."""
    if not np.isfinite(objective - bound):
        return inf
    if objective - bound <= max(ABSOLUTE_GAP, ROUND_OFF * abs(objective)):
        return 0.0
    return (objective - bound) / abs(objective) if objective else inf
