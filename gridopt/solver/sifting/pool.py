"""Dense rows that every snapshot has alike, and of which few bind. They are kept once, outside the linopy model."""

from typing import Protocol

import numpy as np


class RowPool(Protocol):
    """lower ≤ Σ factor·term ≤ upper, where a term is a coefficient times a variable. No row is ever removed."""

    labels: np.ndarray  # of the variables, over (snapshot, term); −1 where there is none
    coefficients: np.ndarray  # over (snapshot, term)
    lower: np.ndarray  # over (snapshot, row)
    upper: np.ndarray
    revision: int  # rises whenever a row that was there already changes

    def activity(self, snapshots: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Σ factor·term over (snapshot, row), from values over (snapshot, term)."""

    def priced(self, snapshots: np.ndarray, duals: np.ndarray) -> np.ndarray:
        """Σ dual·factor over (snapshot, term), from duals over (snapshot, row)."""

    def factors(self, snapshots: np.ndarray, rows: np.ndarray, counts: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Those of `terms`, which come row by row. Each row has its snapshot, and the count of its terms."""

    def snapshot_of_variables(self) -> np.ndarray:
        """By label; −1 for a variable that belongs to none."""

    def is_constant(self) -> np.ndarray:
        """By label: whether the variable is fixed for good, and is in no term."""

    def add_violated(self, snapshots: np.ndarray, terms: np.ndarray) -> None:
        """Add rows that these values of the terms violate. If there are none, no row is missing."""

    def write_out(self, is_needed: np.ndarray) -> None:
        """Close the pool, and put the rows that `is_needed` marks over (snapshot, row) into the linopy model."""
