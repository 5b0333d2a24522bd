"""What an investment costs each year."""

import numpy as np


def annuity(interest: float, years: float) -> float:
    """The share of an investment that, paid every year of its life, repays it with interest."""
    return float(-interest / np.expm1(-years * np.log1p(interest))) if interest else 1 / years
