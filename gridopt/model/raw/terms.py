"""A linear expression on labelled dimensions, held as plain arrays."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

Coords = dict[str, pd.Index]
Part = tuple[np.ndarray, np.ndarray]  # coefficients, and the labels of their variables; a label of −1 is no variable


@dataclass(frozen=True)
class Terms:
    """constant + Σ coefficient·variable.

    Every array has an axis for each of `coords`, of length 1 where it does not vary. A part has one more,
    for its terms.
    """

    coords: Coords
    parts: tuple[Part, ...]
    constant: np.ndarray

    @classmethod
    def of_arrays(cls, coefficients: np.ndarray, labels: np.ndarray, coords: Coords) -> Self:
        return cls(coords, ((coefficients, labels),), np.zeros((1,) * len(coords)))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(index.size for index in self.coords.values())

    @property
    def size(self) -> int:
        """The number of terms in all entries together."""
        return prod(self.shape) * sum(labels.shape[-1] for _, labels in self.parts)

    def aligns_with(self, other: "Terms") -> bool:
        """Whether the dimensions that both have bear the same labels, in the same order."""
        shared = self.coords.keys() & other.coords.keys()
        return all(self.coords[dim].equals(other.coords[dim]) for dim in shared)

    def over(self, coords: Coords) -> "Terms":
        """The same with the axes of `coords`, which holds its own dimensions and maybe more."""
        own = list(self.coords)
        if own == list(coords):
            return self
        order = [own.index(dim) for dim in coords if dim in own]
        new_axes = tuple(axis for axis, dim in enumerate(coords) if dim not in own)

        def moved(values: np.ndarray) -> np.ndarray:
            return np.expand_dims(values.transpose(*order, *range(len(own), values.ndim)), new_axes)

        parts = tuple((moved(coefficients), moved(labels)) for coefficients, labels in self.parts)
        return Terms(coords, parts, moved(self.constant) if own else np.expand_dims(self.constant, new_axes))

    def plus(self, other: "Terms") -> "Terms":
        coords = self.coords | other.coords
        left, right = self.over(coords), other.over(coords)
        return Terms(coords, left.parts + right.parts, np.asarray(left.constant + right.constant))

    def times(self, factor: "Terms") -> "Terms":
        """The product with the constant of `factor`."""
        coords = self.coords | factor.coords
        own, scale = self.over(coords), factor.over(coords).constant
        parts = tuple((coefficients * scale[..., None], labels) for coefficients, labels in own.parts)
        return Terms(coords, parts, np.asarray(own.constant * scale))

    def negated(self) -> "Terms":
        parts = tuple((-coefficients, labels) for coefficients, labels in self.parts)
        return Terms(self.coords, parts, np.asarray(-self.constant))

    def summed(self, dims: Collection[str]) -> "Terms":
        kept = {dim: index for dim, index in self.coords.items() if dim not in dims}
        ordered = self.over(kept | self.coords)
        coefficients, labels = ordered.arrays()
        shape = (*ordered.shape[: len(kept)], prod(labels.shape[len(kept) :]))
        constant = ordered.constants().sum(axis=tuple(range(len(kept), len(self.coords))))
        return Terms(kept, ((coefficients.reshape(shape), labels.reshape(shape)),), np.asarray(constant))

    def combined(self, matrix: sparse.sparray, dim: str, onto: pd.Index) -> "Terms":
        """`matrix @ self` along `dim`. The rows of the matrix are `onto`, which becomes the last dimension."""
        kept = {name: index for name, index in self.coords.items() if name != dim}
        ordered = self.over(kept | self.coords)
        coefficients, labels = ordered.arrays()
        columns, weights = _padded(sparse.csr_array(matrix))
        shape = (*ordered.shape[:-1], onto.size, columns.shape[1] * labels.shape[-1])
        coefficients = coefficients[..., columns, :] * weights[..., None]
        labels = np.where(weights[..., None] != 0, labels[..., columns, :], -1)
        constant = np.zeros((1,) * len(self.coords))
        if ordered.constant.any():
            constant = (ordered.constants()[..., columns] * weights).sum(axis=-1)
        return Terms(kept | {str(onto.name): onto}, ((coefficients.reshape(shape), labels.reshape(shape)),), constant)

    def at(self, positions: Mapping[str, np.ndarray]) -> "Terms":
        """The entries at these positions, which are taken together and numbered along a first dimension, "case"."""
        kept = {dim: index for dim, index in self.coords.items() if dim not in positions}
        ordered = self.over({dim: self.coords[dim] for dim in positions} | kept)

        def picked(values: np.ndarray) -> np.ndarray:
            sizes = zip(positions.values(), values.shape, strict=False)
            return values[tuple(chosen.clip(max=size - 1) for chosen, size in sizes)]

        parts = tuple((picked(coefficients), picked(labels)) for coefficients, labels in ordered.parts)
        cases = pd.RangeIndex(len(next(iter(positions.values()))), name="case")
        return Terms({"case": cases} | kept, parts, picked(ordered.constant))

    def arrays(self, dims: Sequence[str] | None = None) -> Part:
        """All coefficients and labels, over (*dims, term). The coefficient of no variable is 0."""
        ordered = self if dims is None else self.over({dim: self.coords[dim] for dim in dims})
        shape = ordered.shape
        widths = [labels.shape[-1] for _, labels in ordered.parts]
        all_coefficients = np.empty((*shape, sum(widths)))
        all_labels = np.empty((*shape, sum(widths)), dtype=np.result_type(np.int32, *(x for _, x in ordered.parts)))
        start = 0
        for (coefficients, labels), width in zip(ordered.parts, widths, strict=True):
            all_coefficients[..., start : start + width] = coefficients
            all_labels[..., start : start + width] = labels
            start += width
        all_coefficients[all_labels < 0] = 0
        return all_coefficients, all_labels

    def constants(self) -> np.ndarray:
        """The constant of every entry."""
        return np.broadcast_to(self.constant, self.shape)


def _padded(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The columns and the values of each row's entries, filled up with zeros to the longest row."""
    lengths = np.diff(matrix.indptr)
    used = np.arange(lengths.max(initial=0)) < lengths[:, None]
    columns, weights = np.zeros(used.shape, dtype=int), np.zeros(used.shape)
    columns[used], weights[used] = matrix.indices, matrix.data
    return columns, weights
