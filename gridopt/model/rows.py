"""Adds rows to a linopy model in its sparse form, in a tenth of the time that its operators and comparisons take."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from linopy import CSRConstraint, Model
from linopy.constraints import ConstraintBase
from linopy.csr import Grid
from scipy import sparse

from gridopt.model.algebra import Term, coords_of, gathered, spread
from gridopt.solver.live import breaks_when_empty

Sign = Literal["<=", ">=", "="]


def add_rows(
    name: str,
    terms: Sequence[Term],
    sign: Sign,
    rhs: Any = 0.0,
    mask: Any = True,
    coords: dict[str, pd.Index] | None = None,
) -> ConstraintBase:
    """Σ coefficient·variable against `rhs`, wherever `mask` holds. Rows are over `coords`, or as the first term."""
    coords = coords_of(terms[0][1]) if coords is None else coords
    coefficients, labels, constant = gathered(coords, terms)
    model = next(each.model for _, each in terms if not isinstance(each, np.ndarray))
    return add_array_rows(
        model, name, coefficients, labels, sign, spread(rhs, coords) - constant, spread(mask, coords), coords
    )


def add_array_rows(
    model: Model,
    name: str,
    coefficients: np.ndarray,
    labels: np.ndarray,
    sign: Sign,
    rhs: np.ndarray | float = 0.0,
    mask: np.ndarray | bool = True,
    coords: dict[str, pd.Index] | None = None,
) -> ConstraintBase:
    """The same for terms along the last axis. A label of −1 is no variable. Without `coords`, the rows are numbered."""
    coefficients, labels = np.broadcast_arrays(coefficients, labels)
    used = (labels >= 0) & (coefficients != 0) & np.expand_dims(mask, -1)
    starts = np.append(0, used.sum(axis=-1).cumsum())
    entries = coefficients[used].astype(float), labels[used].astype(np.int32), starts.astype(np.int32)
    matrix = sparse.csr_array(entries, shape=(starts.size - 1, labels.max(initial=0) + 1))
    rhs, mask = (np.broadcast_to(each, used.shape[:-1]).ravel() for each in (rhs, mask))
    return add_matrix_rows(model, name, matrix, sign, rhs, mask, coords)


def add_matrix_rows(
    model: Model,
    name: str,
    matrix: sparse.csr_array,
    sign: Sign,
    rhs: np.ndarray,
    mask: np.ndarray | bool = True,
    coords: dict[str, pd.Index] | None = None,
) -> ConstraintBase:
    """The same for a matrix whose columns are the variables' labels."""
    matrix.sum_duplicates()
    matrix.resize(rhs.size, max(variable.range[1] for variable in model.variables.data.values()))
    # linopy drops a row without entries, even `0 = 1`. One with a stored 0 stays, for the solver to find.
    if (false := mask & (np.diff(matrix.indptr) == 0) & breaks_when_empty(sign[0], rhs)).any():
        starts = matrix.indptr[:-1][false]
        entries = np.insert(matrix.data, starts, 0), np.insert(matrix.indices, starts, 0)
        matrix = sparse.csr_array((*entries, matrix.indptr + np.append(0, false.cumsum())), shape=matrix.shape)
    rows = np.flatnonzero(mask & (np.diff(matrix.indptr) > 0))
    assert not np.isnan(rhs[rows]).any(), name
    assert np.isfinite(matrix.data).all(), name
    indexes = {name: pd.RangeIndex(rhs.size)} if coords is None else coords
    grid = Grid({dim: index.rename(dim) for dim, index in indexes.items()})
    constraint = CSRConstraint(matrix[rows], rows, rhs[rows].astype(float), sign, grid, model)
    return model.add_constraints(constraint, name=name, freeze=True)
