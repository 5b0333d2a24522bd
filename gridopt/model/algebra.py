"""Sums and shifts in time that linopy lacks, or that mean different things under its two semantics."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Model, Variable
from scipy import sparse

from gridopt.model.raw.terms import Coords, Expression, Terms, coords_of, expression_of, terms_of
from gridopt.network.chronology import position_in_run, run_numbers
from gridopt.network.quantities import SNAPSHOT


def lines_of(expression: Expression) -> pd.Index:
    return coords_of(expression)["line"]


def numbered(values: np.ndarray, *dims: str) -> xr.DataArray:
    """`values` on dimensions whose labels are their positions."""
    indexes = [pd.RangeIndex(size, name=dim) for size, dim in zip(values.shape, dims, strict=True)]
    return xr.DataArray(values, coords=indexes)


def zero(model: Model, coords: Coords) -> LinearExpression:
    """An expression without terms."""
    shape = (*(index.size for index in coords.values()), 1)  # linopy compares no expression that has no room for a term
    return expression_of(model, Terms.of_arrays(0.0, np.full(shape, -1, dtype=np.int32), coords))


def combine(matrix: sparse.sparray, expression: Expression, dim: str, onto: pd.Index) -> LinearExpression:
    """`matrix @ expression` along `dim`, for a sparse matrix whose rows are `onto`."""
    return expression_of(expression.model, terms_of(expression).combined(matrix, dim, onto))


def _summed_by(expression: Expression, group: xr.DataArray, onto: pd.Index) -> Terms:
    (dim,) = group.dims
    rows = onto.get_indexer(group.values)
    members = np.flatnonzero(rows >= 0)
    membership = sparse.coo_array((np.ones(members.size), (rows[members], members)), shape=(onto.size, rows.size))
    return terms_of(expression).combined(membership, str(dim), onto)


def sum_by(expression: Expression, group: xr.DataArray, onto: pd.Index) -> LinearExpression:
    """For each label of `onto`, the sum over the members to which `group` gives that label; 0 if there are none."""
    return expression_of(expression.model, _summed_by(expression, group, onto))


def sum_all_by(grouped: Sequence[tuple[Expression, xr.DataArray]], onto: pd.Index) -> LinearExpression:
    """The same for several expressions over (scenario, time, member), each with its own groups."""
    parts = [
        _summed_by(expression, group, onto).transposed([*SNAPSHOT, str(onto.name)]) for expression, group in grouped
    ]
    coefficients, labels = (
        np.concatenate([getattr(part, name) for part in parts], axis=-1) for name in ("coefficients", "labels")
    )
    total = Terms(parts[0].coords, coefficients, labels, np.sum([part.constants for part in parts], axis=0))
    return expression_of(grouped[0][0].model, total)


def pick(expression: Expression, source: xr.DataArray, dim: str) -> LinearExpression:
    """For each member of `source`, the entry along `dim` whose label `source` gives; 0 if there is no such entry."""
    known = coords_of(expression)[dim]
    columns = known.get_indexer(source.values)
    rows = np.flatnonzero(columns >= 0)
    selection = sparse.coo_array((np.ones(rows.size), (rows, columns[rows])), shape=(columns.size, known.size))
    return combine(selection, expression, dim, source.indexes[source.dims[0]])


def on_lines(expression: Expression, lines: pd.Index) -> LinearExpression:
    """The expression on `lines`; 0 on those that it does not cover."""
    return pick(expression, xr.DataArray(lines, coords={"line": lines}), "line")


def sum_on_lines(expressions: Iterable[Expression], lines: pd.Index) -> LinearExpression | float:
    """The sum on `lines` of expressions that each cover lines of their own."""
    parts = [on_lines(expression, lines) for expression in expressions]
    return sum(parts[1:], parts[0]) if parts else 0.0


def one_earlier(data: xr.Dataset, expression: Expression) -> LinearExpression:
    """An expression over (scenario, time, member), one snapshot ago; 0 in the first of a run."""
    _, count, members = (index.size for index in coords_of(expression).values())
    previous = np.where(position_in_run(data).values > 0, np.arange(count) - 1, -1)
    return taken_from(expression, previous[:, None].repeat(members, axis=1))


def earlier(
    data: xr.Dataset, variable: Variable, steps: xr.DataArray | int, through: xr.DataArray | int | None = None
) -> LinearExpression:
    """The variable `steps` snapshots ago, or its sum from there `through` that many ago; 0 outside its run.

    The variable is over (scenario, time, member). The steps may differ by time and member; a negative one looks ahead.
    """
    labels, coords = variable.labels.values, coords_of(variable)
    count, members = labels.shape[1:]
    first = _by_time_and_member(steps, coords)
    last = first if through is None else _by_time_and_member(through, coords)
    longest = min((last - first).max(initial=0), count)
    lags = first + np.arange(longest + 1)
    wanted = np.arange(count)[:, None, None] - lags
    moments, run = wanted.clip(0, count - 1), run_numbers(data)
    inside = (lags <= last) & (moments == wanted) & (run[moments] == run[:, None, None])
    picked = labels[:, moments, np.arange(members)[:, None]]
    return expression_of(variable.model, Terms.of_arrays(1.0, np.where(inside, picked, -1), coords))


def _by_time_and_member(steps: xr.DataArray | int, coords: Coords) -> np.ndarray:
    steps = xr.DataArray(steps)
    assert all(coords[str(dim)].equals(index) for dim, index in steps.indexes.items())
    sizes = {dim: index.size for dim, index in coords.items() if dim != "scenario"}
    return steps.variable.set_dims(sizes).values.astype(int)[..., None]


def taken_from(expression: Expression, moments: np.ndarray) -> LinearExpression:
    """Each entry from the position in time that `moments` (time, member) gives; 0 where that is −1."""
    terms = terms_of(expression)
    assert tuple(terms.coords)[:2] == SNAPSHOT
    assert not terms.constants.any()
    coefficients, labels = (
        np.take_along_axis(part, moments[None, ..., None], axis=1) for part in (terms.coefficients, terms.labels)
    )
    labels = np.where(moments[..., None] >= 0, labels, -1)
    return expression_of(expression.model, Terms.of_arrays(coefficients, labels, terms.coords))
