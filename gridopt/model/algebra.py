"""Sums and shifts of linopy expressions that mean the same under both of linopy's semantics."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Model, Variable
from linopy.constants import TERM_DIM
from scipy import sparse

Expression = Variable | LinearExpression
Term = tuple[Any, Expression | np.ndarray]  # a coefficient, and variables or their labels


def as_expression(terms: Expression) -> LinearExpression:
    return times(1, terms) if isinstance(terms, Variable) else terms


def from_terms(
    model: Model,
    coefficients: np.ndarray,
    labels: np.ndarray,
    coords: dict[str, pd.Index],
    constant: np.ndarray | float = 0.0,
) -> LinearExpression:
    """Σ coefficient·variable over the last axis, where the other axes are `coords`. A label of −1 is no variable."""
    dims = (*coords, TERM_DIM)
    coefficients, labels = np.broadcast_arrays(coefficients, labels)
    terms = {"coeffs": (dims, np.where(labels >= 0, coefficients, 0.0)), "vars": (dims, labels.copy())}
    return LinearExpression(
        xr.Dataset(terms | {"const": (dims[:-1], np.zeros(labels.shape[:-1]) + constant)}, coords), model
    )


def coords_of(terms: Any) -> dict[str, pd.Index]:
    return {str(dim): terms.indexes[dim] for dim in terms.coord_dims}


def spread(values: Any, coords: dict[str, pd.Index], *more: str) -> np.ndarray:
    """Over `coords`, and then any `more` dimensions of its own. Labelled values go by name, and must be in order."""
    shape = {dim: index.size for dim, index in coords.items()}
    if not isinstance(values, xr.DataArray):
        return np.broadcast_to(values, tuple(shape.values()))
    shape |= {dim: values.sizes[dim] for dim in more}
    assert all(shape[str(dim)] == size for dim, size in values.sizes.items())
    return values.variable.set_dims(shape).values


def gathered(coords: dict[str, pd.Index], terms: Sequence[Term]) -> tuple[np.ndarray, np.ndarray, np.ndarray | float]:
    """The coefficients and labels of Σ coefficient·variable over (*coords, term), and its constant."""
    coefficients, labels, constant = [], [], 0.0
    for given, each in terms:
        factor = spread(given, coords)[..., None]
        if isinstance(each, LinearExpression):
            labels.append(spread(each.vars, coords, TERM_DIM))
            coefficients.append(factor * np.where(labels[-1] >= 0, spread(each.coeffs, coords, TERM_DIM), 0))
            constant = constant + factor[..., 0] * spread(each.const, coords)
        else:
            labels.append(spread(each.labels if isinstance(each, Variable) else each, coords)[..., None])
            coefficients.append(factor)
    return np.concatenate(coefficients, axis=-1, dtype=float), np.concatenate(labels, axis=-1), constant


def weighted_sum(coords: dict[str, pd.Index], *terms: Term) -> LinearExpression:
    """Σ coefficient·variable in one step, where each of linopy's operators takes one. The first is no bare label."""
    assert not isinstance(terms[0][1], np.ndarray)
    coefficients, labels, constant = gathered(coords, terms)
    return from_terms(terms[0][1].model, coefficients, labels, coords, constant)


def times(factor: Any, terms: Expression) -> LinearExpression:
    return weighted_sum(coords_of(terms), (factor, terms))


def summed(terms: Expression, dim: str) -> LinearExpression:
    """Σ over `dim`."""
    coords = coords_of(terms)
    kept = {name: index for name, index in coords.items() if name != dim}
    coefficients, labels, constant = gathered(kept | {dim: coords[dim]}, [(1, terms)])
    shape = (*labels.shape[:-2], labels.shape[-2] * labels.shape[-1])
    constant = np.broadcast_to(constant, labels.shape[:-1]).sum(axis=-1)
    return from_terms(terms.model, coefficients.reshape(shape), labels.reshape(shape), kept, constant)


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

    The variable is over (scenario, time, member). The steps may differ by time and member; a negative one looks ahead.
    """
    labels, coords = variable.labels.values, coords_of(variable)
    count, members = labels.shape[1:]
    over = {dim: index for dim, index in coords.items() if dim != "scenario"}
    first, last = (spread(lag, over).astype(int)[..., None] for lag in (steps, steps if through is None else through))
    lags = first + np.arange(min(max((last - first).max(initial=0), 0), count) + 1)
    moments = np.arange(count)[:, None, None] - lags
    inside = (lags <= last) & (moments >= 0) & (moments < count)
    picked = labels[:, moments.clip(0, count - 1), np.arange(members)[:, None]]
    return from_terms(variable.model, np.ones(1), np.where(inside, picked, -1), coords)


def taken_from(terms: Expression, moments: np.ndarray) -> LinearExpression:
    """Terms over (scenario, time, member), each from the position in time that `moments` gives; 0 where that is −1."""
    coords = coords_of(terms)
    coefficients, labels = (
        np.take_along_axis(part, moments[None, ..., None], axis=1) for part in term_arrays(terms, *coords)
    )
    return from_terms(terms.model, coefficients, np.where(moments[..., None] >= 0, labels, -1), coords)
