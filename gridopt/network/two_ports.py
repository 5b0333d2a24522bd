"""Each line's impedances for AC."""

import numpy as np
import xarray as xr


def as_pi(data: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The series impedance and the whole shunt admittance, in per unit, with each T turned into its equivalent π."""
    series, shunt = data.line_r.values + 1j * data.line_x.values, data.line_g.values + 1j * data.line_b.values
    factor = np.where(data.line_model.values == "t", 1 + series * shunt / 4, 1)
    return series * factor, shunt / factor
