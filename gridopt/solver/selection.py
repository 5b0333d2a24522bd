"""Picks the few rows or variables of each snapshot that enter a model in one round."""

import numpy as np


def among_lowest(values: np.ndarray, count: int) -> np.ndarray:
    """Whether each entry is one of the `count` lowest of its row."""
    is_among = np.full(values.shape, values.shape[1] <= count)
    if values.shape[1] > count:
        np.put_along_axis(is_among, np.argpartition(values, count, axis=1)[:, :count], True, axis=1)
    return is_among
