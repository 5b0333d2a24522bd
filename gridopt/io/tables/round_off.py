"""Mends limits that round-off has carried just past each other, or past 0, as in the output of an optimisation."""

import numpy as np

from gridopt.network.attributes import attributes_of

# In shares of a capacity, or in MW for a capacity itself: the last digit of a number printed to six decimals.
LIMIT_ROUND_OFF = 1e-6
_PAIRS = (("p_min_pu", "p_max_pu"), ("e_min_pu", "e_max_pu"))


def mend_round_off(component: str, values: dict[str, np.ndarray]) -> None:
    attributes = attributes_of(component)
    for name, array in values.items():
        if array.dtype.kind == "f" and (tiny := (array != 0) & (np.abs(array) <= LIMIT_ROUND_OFF)).any():
            holds = attributes[name].rule.holds
            values[name] = np.where(tiny & ~holds(array) & holds(np.zeros(1)), 0.0, array)
    for lower, upper in (pair for pair in _PAIRS if pair[0] in values):
        crossed = (values[lower] > values[upper]) & (values[lower] <= values[upper] + LIMIT_ROUND_OFF)
        if crossed.any():
            values[lower] = np.where(crossed, values[upper], values[lower])
