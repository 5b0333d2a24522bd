"""A UPFC's limits and price, and the measure of congestion (Bodenstein and others)."""

import numpy as np

from gridopt.network.attributes import BASE_MVA

SHORT_CIRCUIT_VOLTAGE = 0.1  # u_k of the series transformer
MAX_R, MAX_SIZE = 0.3, 100
VOLTAGE_BAND, VOLTAGE_WEIGHT = 0.1, 5.0
# The objective is the investment in millions, plus this many times the congestion.
CONGESTION_WEIGHT = 100.0
# A converter may pass its size by this share.
CONVERTER_TOLERANCE = 1e-6


def r_max(size: np.ndarray, near: np.ndarray, far: np.ndarray, reactance: np.ndarray) -> np.ndarray:
    """The largest r that keeps a converter of `size` MVA within it for every γ, between the voltages `near` and `far`.

    It is the positive root of (V² − u_k)·r² + V·|ΔV|·r − S·X = 0, in per unit.
    """
    square, linear = np.abs(near) ** 2 - SHORT_CIRCUIT_VOLTAGE, np.abs(near) * np.abs(near - far)
    constant = size / BASE_MVA * np.abs(reactance)
    root = np.sqrt((linear**2 + 4 * square * constant).clip(min=0))
    return np.minimum(2 * constant / (linear + root).clip(min=1e-300), MAX_R)


def leakage(size: np.ndarray, max_r: np.ndarray) -> np.ndarray:
    """X_se, the series transformer's reactance in per unit; 0 for a size of 0."""
    return SHORT_CIRCUIT_VOLTAGE * max_r**2 * BASE_MVA / np.where(size > 0, size, np.inf)


def investment(size: np.ndarray) -> np.ndarray:
    """In dollars, for each device."""
    return (0.3 * size**2 - 269.1 * size + 188200) * size


def congestion(loading: np.ndarray, magnitude: np.ndarray) -> np.ndarray:
    """Over the last axis of each. `loading` is that of the lines alone."""
    beyond_band = np.fmax(np.abs(magnitude - 1) - VOLTAGE_BAND, 0)
    return np.maximum(loading - 1, 0).sum(axis=-1) + VOLTAGE_WEIGHT * beyond_band.sum(axis=-1)
