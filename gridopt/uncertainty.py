"""Sets of set points, as polytopes."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gridopt.errors import Faults, InputError, did_you_mean, listing

# A point this far (MW) beyond a facet still counts as inside.
MEMBERSHIP_TOLERANCE = 1e-4

_INFEASIBLE, _UNBOUNDED = 2, 3

Points: TypeAlias = pd.DataFrame | pd.Series | Mapping[str, float]  # one column, or entry, for each set point


class UncertaintySet:
    """The set points `x` with `matrix @ x ≤ limit`. `a & b` is the intersection of two sets.

    An empty or an unbounded set is refused.

    Parameters
    ----------
    matrix : pandas.DataFrame
        A row for each facet, and a column for each set point.
    limit : array-like
        A number for each facet, in MW.

    Examples
    --------
    >>> samples = gridopt.merit_order("three-bus")
    >>> tight = gridopt.UncertaintySet.box(samples) & gridopt.UncertaintySet.principal_box(samples)
    >>> tight.contains(samples.iloc[0])
    True
    """

    def __init__(self, matrix: pd.DataFrame, limit: Any) -> None:
        if not isinstance(matrix, pd.DataFrame):
            raise InputError("The matrix of a set must be a DataFrame with one column for each set point.")
        self.matrix = as_table(matrix, "The set's matrix")
        try:
            self.limit = np.asarray(limit, dtype=float).reshape(len(matrix))
        except (TypeError, ValueError):
            raise InputError(f"The set's limit must be {len(matrix)} numbers, one for each row.") from None
        if not np.isfinite(self.limit).all():
            raise InputError("The set's limit holds NaN or inf. Give numbers, and drop the rows that limit nothing.")
        self._require_bounded()

    @classmethod
    def box(cls, samples: pd.DataFrame) -> "UncertaintySet":
        """The set in which each set point lies between its lowest and its highest sample.

        Parameters
        ----------
        samples : pandas.DataFrame
            MW, with a column for each set point.

        Returns
        -------
        UncertaintySet
        """
        table = as_table(samples, "The samples")
        return _enclosing(table, np.eye(table.shape[1]))

    @classmethod
    def principal_box(cls, samples: pd.DataFrame) -> "UncertaintySet":
        """The box along the samples' principal components. It is flat wherever the samples do not spread.

        Parameters
        ----------
        samples : pandas.DataFrame
            MW, with a column for each set point.

        Returns
        -------
        UncertaintySet
        """
        table = as_table(samples, "The samples")
        return _enclosing(table, principal_axes(table.to_numpy()))

    def __and__(self, other: "UncertaintySet") -> "UncertaintySet":
        if not isinstance(other, UncertaintySet):
            return NotImplemented
        theirs = as_table(other.matrix, "The second set", self.matrix.columns)
        both = known_set(pd.concat([self.matrix, theirs]), np.concatenate([self.limit, other.limit]))
        both.worst_case(both.matrix.iloc[0] * 0)  # the sets may not meet
        return both

    def contains(self, points: Points) -> Any:
        """Say whether points lie in the set.

        Parameters
        ----------
        points : mapping, pandas.Series or pandas.DataFrame
            MW for every set point. A DataFrame has a row for each point.

        Returns
        -------
        bool or pandas.Series
            For a DataFrame, the answer for each row.
        """
        table = as_table(points, "The points", self.matrix.columns)
        matrix = self.matrix.to_numpy()
        slack = self.limit + MEMBERSHIP_TOLERANCE * np.linalg.norm(matrix, axis=1)
        inside = (table.to_numpy() @ matrix.T <= slack).all(axis=1)
        return pd.Series(inside, points.index) if isinstance(points, pd.DataFrame) else bool(inside[0])

    def worst_case(self, weights: pd.Series | Mapping[str, float]) -> tuple[float, pd.Series]:
        """Maximise Σ weight·x over the set.

        Parameters
        ----------
        weights : mapping or pandas.Series
            By set point. Those left out are 0.

        Returns
        -------
        tuple of float and pandas.Series
            The maximum, and a point in MW that reaches it.
        """
        from scipy.optimize import linprog  # slow to import, and most runs have no set

        names = self.matrix.columns
        direction = as_table(weights, "The weights", names, missing=0.0).to_numpy()[0]
        # Presolve can take a set that is flat for one that is empty, and cannot tell empty from unbounded.
        found = linprog(
            -direction, self.matrix.to_numpy(), self.limit, bounds=(None, None), options={"presolve": False}
        )
        if found.status == _INFEASIBLE:
            raise InputError("The uncertainty set is empty: its limits contradict each other. Widen them.")
        if found.status == _UNBOUNDED:
            raise InputError(
                f"The uncertainty set is unbounded in {listing(names[direction != 0])}. Add a limit there."
            )
        if found.status:
            raise InputError(f"The uncertainty set cannot be searched ({found.message}). Scale its rows alike.")
        return float(direction @ found.x), pd.Series(found.x, names)

    def _require_bounded(self) -> None:
        matrix, names = self.matrix.to_numpy(), self.matrix.columns
        self.worst_case({names[0]: 0.0})
        alone = matrix[np.count_nonzero(matrix, axis=1) == 1]
        for sign in (1.0, -1.0):
            for name in names[~(sign * alone > 0).any(axis=0)]:
                self.worst_case({name: sign})

    def __repr__(self) -> str:
        return f"UncertaintySet of {self.matrix.shape[1]} set points, with {len(self.matrix)} facets"


def known_set(matrix: pd.DataFrame, limit: np.ndarray) -> UncertaintySet:
    """A set that is known to be bounded, which spares the test."""
    polytope = object.__new__(UncertaintySet)
    polytope.matrix, polytope.limit = matrix.reset_index(drop=True), limit
    return polytope


def _enclosing(samples: pd.DataFrame, axes: np.ndarray) -> UncertaintySet:
    along = samples.to_numpy() @ axes.T
    matrix = pd.DataFrame(np.vstack([axes, -axes]) + 0.0, columns=samples.columns)
    return known_set(matrix, np.concatenate([along.max(axis=0), -along.min(axis=0)]))


def principal_axes(samples: np.ndarray) -> np.ndarray:
    """An orthonormal basis, one axis in each row, from the greatest variance to the least."""
    centred = samples - samples.mean(axis=0)
    return np.linalg.svd(centred, full_matrices=len(samples) < samples.shape[1])[2]


def as_table(points: Any, what: str, names: pd.Index | None = None, missing: float | None = None) -> pd.DataFrame:
    """`points` as finite numbers under `names`, in that order. `missing` stands in for a column that is left out."""
    if isinstance(points, Mapping | pd.Series):
        points = pd.DataFrame([dict(points)])
    if not isinstance(points, pd.DataFrame) or points.empty:
        raise InputError(f"{what} must be a DataFrame or a mapping, not empty, with one column for each set point.")
    table, faults = points.rename(columns=str), Faults()
    if not table.columns.is_unique:
        raise InputError(f"{what}: {listing(table.columns[table.columns.duplicated()])} is named twice. Remove one.")
    if names is not None:
        absent, strangers = names.difference(table.columns, sort=False), table.columns.difference(names, sort=False)
        hints = (f'{what}: there is no set point "{name}".{did_you_mean(name, absent)}' for name in strangers)
        faults.add_alike(hints, strangers.size)
        if absent.size and missing is None:
            faults.add(f"{what}: the set point {listing(absent)} is missing. Give every generator and load.")
        faults.raise_if_any()
        table = table.reindex(columns=names, fill_value=missing)
    if not all(dtype.kind in "fiu" for dtype in table.dtypes):
        table = table.apply(pd.to_numeric, errors="coerce")
    values = table.to_numpy(dtype=float, na_value=np.nan)
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        raise InputError(f'{what}, row {row + 1}: "{table.columns[column]}" is no finite number. Write one.')
    return pd.DataFrame(values, table.index, pd.Index(table.columns, dtype=object))
