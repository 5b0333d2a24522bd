"""Sums and shifts of linopy expressions that mean the same under both of linopy's semantics."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Model, Variable
from linopy.constants import TERM_DIM
from scipy import sparse

Expression = Variable | LinearExpression


def as_expression(terms: Expression) -> LinearExpression:
    return terms.to_linexpr() if isinstance(terms, Variable) else terms


def from_terms(
    model: Model, coefficients: np.ndarray, labels: np.ndarray, coords: dict[str, pd.Index]
) -> LinearExpression:
    """Σ coefficient·variable over the last axis, where the other axes are `coords`. A label of −1 is no variable."""
    dims = (*coords, TERM_DIM)
    coefficients, labels = np.broadcast_arrays(coefficients, labels)
    terms = {"coeffs": (dims, np.where(labels >= 0, coefficients, 0.0)), "vars": (dims, labels.copy())}
    return LinearExpression(xr.Dataset(terms | {"const": (dims[:-1], np.zeros(labels.shape[:-1]))}, coords), model)


def weighted_sum(coords: dict[str, pd.Index], *terms: tuple[Any, Variable | np.ndarray]) -> LinearExpression:
    """Σ coefficient·variable in one step, where each of linopy's operators takes one. The first must be a `Variable`.

    Coefficients and variables, or their labels, are in the order of `coords`, and broadcast as in numpy.
    """
    shape, first = [index.size for index in coords.values()], terms[0][1]
    assert isinstance(first, Variable)
    coefficients = [np.broadcast_to(np.asarray(factor, dtype=float), shape) for factor, _ in terms]
    labels = [np.broadcast_to(each.labels.values if isinstance(each, Variable) else each, shape) for _, each in terms]
    return from_terms(first.model, np.stack(coefficients, axis=-1), np.stack(labels, axis=-1), coords)


def term_arrays(terms: Expression, *dims: str) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients and the variable labels of `terms`, over (*dims, term)."""
    expression = as_expression(terms)
    coefficients, labels = (part.transpose(*dims, TERM_DIM).values for part in (expression.coeffs, expression.vars))
    return np.where(labels >= 0, coefficients, 0.0), labels


def padded(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The columns and the values of each row's entries, filled up with zeros to the longest row."""
    lengths = np.diff(matrix.indptr)
    used = np.arange(max(lengths.max(initial=0), 1)) < lengths[:, None]
    columns, weights = np.zeros(used.shape, dtype=int), np.zeros(used.shape)
    columns[used], weights[used] = matrix.indices, matrix.data
    return columns, weights


def combine(matrix: sparse.sparray, terms: Expression, dim: str, onto: pd.Index) -> LinearExpression:
    """`matrix @ terms` along `dim`, for a sparse matrix whose rows are `onto`. Constants are not carried."""
    others = [str(name) for name in terms.coord_dims if name != dim]
    coefficients, labels = term_arrays(terms, *others, dim)
    columns, weights = padded(sparse.csr_array(matrix))
    shape = (*labels.shape[:-2], onto.size, -1)
    return from_terms(
        terms.model,
        (coefficients[..., columns, :] * weights[..., None]).reshape(shape),
        np.where(weights[..., None] != 0, labels[..., columns, :], -1).reshape(shape),
        {**{name: terms.indexes[name] for name in others}, str(onto.name): onto},
    )


def earlier(
    variable: Variable, steps: xr.DataArray | int, through: xr.DataArray | int | None = None
) -> LinearExpression:
    """The variable `steps` snapshots ago, or its sum from there `through` that many ago; 0 outside the horizon.

    The variable is over (scenario, time, member), and the steps may differ by member. A negative step looks ahead.
    """
    labels = variable.labels.values
    count, members = labels.shape[1:]
    first, last = (
        np.broadcast_to(np.asarray(lag, dtype=int), members) for lag in (steps, steps if through is None else through)
    )
    lags = first[:, None] + np.arange(min(max((last - first).max(initial=0), 0), count) + 1)
    moments = np.arange(count)[:, None, None] - lags
    inside = (lags <= last[:, None]) & (moments >= 0) & (moments < count)
    picked = labels[:, moments.clip(0, count - 1), np.arange(members)[:, None]]
    coords = {str(dim): variable.indexes[dim] for dim in variable.dims}
    return from_terms(variable.model, np.ones(1), np.where(inside, picked, -1), coords)
