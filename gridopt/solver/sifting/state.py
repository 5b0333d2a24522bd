"""The whole LP, and the point, the basis and the working set that the rounds have reached."""

from dataclasses import dataclass, field

import numpy as np
from highspy import HighsBasisStatus
from scipy import sparse

from gridopt.solver.sifting.components import Components
from gridopt.solver.sifting.pool import RowPool

AT_LOWER, BASIC, AT_UPPER, AT_ZERO = (
    int(status)
    for status in (HighsBasisStatus.kLower, HighsBasisStatus.kBasic, HighsBasisStatus.kUpper, HighsBasisStatus.kZero)
)
# A row may also be violated, so that its slack is basic; and a pooled row may be outside the working LP.
VIOLATED, LEFT_OUT = -1, -2


def _nothing(dtype: type = float) -> np.ndarray:
    return np.zeros(0, dtype)


@dataclass
class State:
    pool: RowPool

    # By variable. One that is left out of the working LP stays at the bound that its status names.
    lower: np.ndarray = field(default_factory=_nothing)
    upper: np.ndarray = field(default_factory=_nothing)
    cost: np.ndarray = field(default_factory=_nothing)
    values: np.ndarray = field(default_factory=_nothing)
    reduced_costs: np.ndarray = field(default_factory=_nothing)
    status: np.ndarray = field(default_factory=lambda: _nothing(np.int8))
    is_working: np.ndarray = field(default_factory=lambda: _nothing(bool))

    # By row of the linopy model.
    matrix: sparse.csr_array = field(default_factory=lambda: sparse.csr_array((0, 0)))
    row_lower: np.ndarray = field(default_factory=_nothing)
    row_upper: np.ndarray = field(default_factory=_nothing)
    row_duals: np.ndarray = field(default_factory=_nothing)
    row_status: np.ndarray = field(default_factory=lambda: _nothing(np.int8))

    def __post_init__(self) -> None:
        # Over (snapshot, pooled row). The equations that the pool begins with are in the working LP from the start.
        self.pool_status = np.where(self.pool.lower == self.pool.upper, BASIC, LEFT_OUT).astype(np.int8)
        self.pool_duals = np.zeros(self.pool_status.shape)

    def add_variables(self, count: int) -> None:
        for name in ("lower", "upper", "cost", "values", "reduced_costs"):
            setattr(self, name, np.append(getattr(self, name), np.zeros(count)))
        self.status = np.append(self.status, np.full(count, AT_LOWER, np.int8))
        self.is_working = np.append(self.is_working, np.ones(count, bool))
        self.matrix.resize(self.matrix.shape[0], self.cost.size)

    def add_rows(self, matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> None:
        self.matrix = sparse.vstack([self.matrix, matrix], format="csr")
        self.row_lower = np.append(self.row_lower, lower)
        self.row_upper = np.append(self.row_upper, upper)
        self.row_duals = np.append(self.row_duals, np.zeros(lower.size))
        self.row_status = np.append(self.row_status, np.full(lower.size, BASIC, np.int8))

    def follow_pool(self) -> None:
        """Make room for the rows that the pool has gained. Each enters the working LP where it is violated."""
        new = slice(self.pool_status.shape[1], None)
        status = np.full(self.pool.lower[:, new].shape, LEFT_OUT, np.int8)
        self.pool_status = np.hstack([self.pool_status, status])
        self.pool_duals = np.hstack([self.pool_duals, np.zeros(status.shape)])

    def terms(self, snapshots: np.ndarray) -> np.ndarray:
        """The values of the pool's terms, over (snapshot, term)."""
        return np.asarray(self.pool.coefficients[snapshots] * self.values[self.pool.labels[snapshots]])

    def move_to_bounds(self, variables: np.ndarray) -> None:
        """After a change of bounds or of statuses."""
        lower, upper, status = self.lower[variables], self.upper[variables], self.status[variables]
        at_upper = (upper < np.inf) & ((status == AT_UPPER) | (lower == -np.inf))
        bound = np.where(at_upper, upper, lower)
        is_free, is_basic = bound == -np.inf, status == BASIC
        bound[is_free] = 0
        self.values[variables] = np.where(is_basic, self.values[variables].clip(lower, upper), bound)
        self.status[variables] = np.where(is_basic, BASIC, np.where(is_free, AT_ZERO, at_upper * AT_UPPER))

    def start_between(self, parts: Components, new: np.ndarray, earlier: np.ndarray, later: np.ndarray) -> None:
        """The `new` components take the basis of the `earlier` ones, and all that matters in the `later` ones too."""
        own, source = parts.variables.paired(new, earlier)
        for values in (self.values, self.status, self.is_working):
            values[own] = values[source]
        own, source = parts.variables.paired(new, later)
        self.is_working[own] |= (self.status[source] == BASIC) | (self.status[source] != self.status[own])

        own, source = parts.rows.paired(new, earlier)
        self.row_status[own] = self.row_status[source]

        own, source = parts.snapshots.paired(new, earlier)
        status, other = self.pool_status[source], self.pool_status[parts.snapshots.of(later)]
        is_binding = (status != BASIC) & (status != LEFT_OUT)
        may_bind = ((other != BASIC) & (other != LEFT_OUT)) | (self.pool.lower[own] == self.pool.upper[own])
        self.pool_status[own] = np.where(is_binding, status, np.where(may_bind, BASIC, LEFT_OUT))
        self.move_to_bounds(parts.variables.of(new))
