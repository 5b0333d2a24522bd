"""What an investment costs each year."""

import numpy as np

# Lengths in km and annuities are not exact, so a count of modules this near an integer is that integer.
COUNT_ROUND_OFF = 1e-6


def annuity(interest: float, years: float) -> float:
    """The share of an investment that, paid every year of its life, repays it with interest."""
    if years == np.inf:
        return max(interest, 0.0)
    return float(-interest / np.expm1(-years * np.log1p(interest))) if interest else 1 / years
