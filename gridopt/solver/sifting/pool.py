"""Dense rows that every snapshot has alike, and of which few bind. They are kept once, outside the linopy model."""

from typing import Protocol

import numpy as np


class RowPool(Protocol):
    """lower ≤ Σ factor·term ≤ upper, where a term is a coefficient times a variable. Rows are only ever added."""

    labels: np.ndarray  # of the variables, over (snapshot, term)
    coefficients: np.ndarray  # over (snapshot, term)
    factors: np.ndarray  # over (row, term)
    lower: np.ndarray  # over (snapshot, row)
    upper: np.ndarray

    def snapshot_of_variables(self) -> np.ndarray:
        """By label; −1 for a variable that belongs to none."""

    def is_constant(self) -> np.ndarray:
        """By label: whether the variable is fixed for good, and is in no term."""

    def add_violated(self, snapshots: np.ndarray, terms: np.ndarray) -> int:
        """Add rows that these values of the terms violate, and count them. If there are none, no row is missing."""

    def write_out(self, is_needed: np.ndarray) -> None:
        """Close the pool, and put the rows that `is_needed` marks over (snapshot, row) into the linopy model."""
