"""Rows that go into a linopy model in its sparse form."""

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constants import TERM_DIM
from linopy.constraints import ConstraintBase
from linopy.csr import Grid
from scipy import sparse

from gridopt.model.raw.terms import Coords
from gridopt.solver.live import breaks_when_empty


def add_frozen(model: linopy.Model, name: str, constraint: ConstraintBase, mask: xr.DataArray | None) -> ConstraintBase:
    """A comparison of linopy's, where the `mask` is true. Unlike linopy, this keeps a false row without variables."""
    data = constraint.data
    arrays, dims = data.variables, [str(dim) for dim in data.variables["rhs"].dims]
    coords = {dim: data.get_index(dim) for dim in dims}
    applies: np.ndarray | bool = True
    if mask is not None:
        assert all(coords[str(dim)].equals(index) for dim, index in mask.indexes.items()), name
        applies = mask.variable.set_dims({dim: index.size for dim, index in coords.items()}).values
    coefficients, labels = (arrays[part].transpose(*dims, TERM_DIM).values for part in ("coeffs", "vars"))
    sign = str(arrays["sign"].values.flat[0]) if arrays["sign"].size else "="
    return add_array_rows(model, name, coefficients, labels, sign, arrays["rhs"].values, applies, coords)


def add_array_rows(
    model: linopy.Model,
    name: str,
    coefficients: np.ndarray,
    labels: np.ndarray,
    sign: str,
    rhs: np.ndarray | float = 0.0,
    mask: np.ndarray | bool = True,
    coords: Coords | None = None,
) -> ConstraintBase:
    """Σ coefficient·variable along the last axis, against `rhs`. Without `coords`, the rows are numbered."""
    coefficients, labels = np.broadcast_arrays(coefficients, labels)
    shape = labels.shape[:-1]
    matrix = _matrix(model, coefficients, labels, mask)
    rhs, mask = np.broadcast_to(rhs, shape).ravel(), np.broadcast_to(mask, shape).ravel()
    return add_matrix_rows(model, name, matrix, sign, rhs, mask, coords)


def add_matrix_rows(
    model: linopy.Model,
    name: str,
    matrix: sparse.csr_array,
    sign: str,
    rhs: np.ndarray,
    mask: np.ndarray | bool = True,
    coords: Coords | None = None,
) -> ConstraintBase:
    """`matrix @ variables` against `rhs`, where the columns are the variables' labels."""
    matrix.sum_duplicates()
    matrix.resize(rhs.size, _label_count(model))
    # linopy drops a row without entries, even `0 = 1`. One with a stored 0 stays, for the solver to find.
    is_false = mask & (np.diff(matrix.indptr) == 0) & breaks_when_empty(sign[0], rhs)
    if is_false.any():
        starts = matrix.indptr[:-1][is_false]
        entries = np.insert(matrix.data, starts, 0), np.insert(matrix.indices, starts, 0)
        matrix = sparse.csr_array((*entries, matrix.indptr + np.append(0, is_false.cumsum())), shape=matrix.shape)
    rows = np.flatnonzero(mask & (np.diff(matrix.indptr) > 0))
    assert not np.isnan(rhs[rows]).any(), name
    assert np.isfinite(matrix.data).all(), name
    indexes = {name: pd.RangeIndex(rhs.size)} if coords is None else coords
    grid = Grid({dim: index.rename(dim) for dim, index in indexes.items()})
    constraint = linopy.CSRConstraint(matrix[rows], rows, rhs[rows].astype(float), sign, grid, model)
    return model.add_constraints(constraint, name=name, freeze=True)


def _matrix(
    model: linopy.Model, coefficients: np.ndarray, labels: np.ndarray, mask: np.ndarray | bool
) -> sparse.csr_array:
    used = (labels >= 0) & (coefficients != 0) & np.expand_dims(mask, -1)
    starts = np.append(0, used.sum(axis=-1).cumsum())
    entries = coefficients[used].astype(float), labels[used].astype(np.int32), starts.astype(np.int32)
    return sparse.csr_array(entries, shape=(starts.size - 1, _label_count(model)))


def _label_count(model: linopy.Model) -> int:
    return max(variable.range[1] for variable in model.variables.data.values())
