"""A linear expression on labelled dimensions as plain arrays, for sums and selections that linopy lacks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constants import TERM_DIM
from scipy import sparse

Coords = dict[str, pd.Index]
Expression = linopy.Variable | linopy.LinearExpression


@dataclass(frozen=True)
class Terms:
    """constant + Σ coefficient·variable. A label of −1 is no variable, and has the coefficient 0."""

    coords: Coords
    coefficients: np.ndarray  # over the `coords`, and then the terms
    labels: np.ndarray
    constants: np.ndarray  # over the `coords`

    @classmethod
    def of_arrays(cls, coefficients: np.ndarray | float, labels: np.ndarray, coords: Coords) -> "Terms":
        return cls(coords, np.where(labels >= 0, coefficients, 0.0), labels, np.zeros(labels.shape[:-1]))

    def transposed(self, dims: Sequence[str]) -> "Terms":
        order = [list(self.coords).index(dim) for dim in dims]
        coefficients, labels = (each.transpose(*order, -1) for each in (self.coefficients, self.labels))
        return Terms({dim: self.coords[dim] for dim in dims}, coefficients, labels, self.constants.transpose(order))

    def combined(self, matrix: sparse.sparray, dim: str, onto: pd.Index) -> "Terms":
        """`matrix @ self` along `dim`. The rows of the matrix are `onto`, which becomes the last dimension."""
        kept = {name: index for name, index in self.coords.items() if name != dim}
        own = self.transposed([*kept, dim])
        columns, weights = _padded(sparse.csr_array(matrix))
        shape = (*own.constants.shape[:-1], onto.size, columns.shape[1] * own.labels.shape[-1])
        coefficients = own.coefficients[..., columns, :] * weights[..., None]
        labels = np.where(weights[..., None] != 0, own.labels[..., columns, :], -1)
        constants = (
            (own.constants[..., columns] * weights).sum(axis=-1) if own.constants.any() else np.zeros(shape[:-1])
        )
        return Terms(kept | {str(onto.name): onto}, coefficients.reshape(shape), labels.reshape(shape), constants)

    def at(self, positions: Mapping[str, np.ndarray]) -> "Terms":
        """The entries at these positions, which are taken together and numbered along a first dimension, "case"."""
        kept = {dim: index for dim, index in self.coords.items() if dim not in positions}
        own, chosen = self.transposed([*positions, *kept]), tuple(positions.values())
        cases = pd.RangeIndex(chosen[0].size, name="case")
        return Terms({"case": cases} | kept, own.coefficients[chosen], own.labels[chosen], own.constants[chosen])


def coords_of(expression: Expression) -> Coords:
    data = expression.data
    dims = data.variables["labels" if isinstance(expression, linopy.Variable) else "const"].dims
    indexes = data.indexes
    return {str(dim): indexes[dim] if dim in indexes else data.get_index(dim) for dim in dims}


def terms_of(expression: Expression) -> Terms:
    arrays, coords = expression.data.variables, coords_of(expression)
    if isinstance(expression, linopy.Variable):
        return Terms.of_arrays(1.0, arrays["labels"].values[..., None], coords)
    coefficients, labels = (arrays[name].transpose(*coords, TERM_DIM).values for name in ("coeffs", "vars"))
    return Terms(coords, np.where(labels >= 0, coefficients, 0.0), labels, arrays["const"].values)


def expression_of(model: linopy.Model, terms: Terms) -> linopy.LinearExpression:
    dims = tuple(terms.coords)
    arrays = {
        "coeffs": ((*dims, TERM_DIM), terms.coefficients),
        "vars": ((*dims, TERM_DIM), terms.labels),
        "const": (dims, terms.constants),
    }
    return linopy.LinearExpression(xr.Dataset(arrays, terms.coords), model)


def _padded(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The columns and the values of each row's entries, filled up with zeros to the longest row."""
    lengths = np.diff(matrix.indptr)
    used = np.arange(lengths.max(initial=min(matrix.shape[1], 1))) < lengths[:, None]
    columns, weights = np.zeros(used.shape, dtype=int), np.zeros(used.shape)
    columns[used], weights[used] = matrix.indices, matrix.data
    return columns, weights
