"""The nonlinear terms of the AC equations, in per unit and polar voltages. Each function is written for one element."""

from collections.abc import Sequence
from typing import Any

from casadi import cos, sin

LINE_PARAMETERS = ("r", "x", "g", "b", "ratio0", "ratio1", "shift", "closed", "leakage")


def steered_line(variables: Sequence[Any], parameters: Sequence[Any]) -> list[Any]:
    """P and Q that enter at bus0 and at bus1; |S|² at both ends; and |S|² and r² of a UPFC.

    A UPFC adds `boost` times the voltage at bus0 in series, and draws the active power of that from bus0.
    """
    magnitude0, magnitude1, angle0, angle1, added_shift, reactance_change, boost_real, boost_imag = variables
    r, x, g, b, ratio0, ratio1, shift, closed, leakage = parameters
    # Seen from behind both ratios, and turned so that the voltage at bus0 is real.
    near, far, across = magnitude0 / ratio0, magnitude1 / ratio1, angle0 - angle1 - shift - added_shift
    far_real, far_imag = far * cos(across), -far * sin(across)
    drop_real, drop_imag = near * (1 + boost_real) - far_real, near * boost_imag - far_imag
    reactance = x * (1 + reactance_change) + leakage
    conductance, susceptance = (closed * part / (r**2 + reactance**2) for part in (r, -reactance))
    current_real = conductance * drop_real - susceptance * drop_imag
    current_imag = conductance * drop_imag + susceptance * drop_real
    converter_p = near * (boost_real * current_real + boost_imag * current_imag)
    converter_q = near * (boost_imag * current_real - boost_real * current_imag)
    p0 = near * current_real + closed * g / 2 * near**2 + converter_p
    q0 = -near * current_imag - closed * b / 2 * near**2
    p1 = -(far_real * current_real + far_imag * current_imag) + closed * g / 2 * far**2
    q1 = far_real * current_imag - far_imag * current_real - closed * b / 2 * far**2
    apparent = [p0**2 + q0**2, p1**2 + q1**2, converter_p**2 + converter_q**2]
    return [p0, q0, p1, q1, *apparent, boost_real**2 + boost_imag**2]


def plain_line(variables: Sequence[Any], parameters: Sequence[Any]) -> list[Any]:
    """The same, for a line without a device."""
    return steered_line([*variables, 0, 0, 0, 0], parameters)[:6]


def shunt(variables: Sequence[Any], parameters: Sequence[Any]) -> list[Any]:
    """P and Q that it draws."""
    (magnitude,), (g, b) = variables, parameters
    return [g * magnitude**2, -b * magnitude**2]


def scaled(variables: Sequence[Any], parameters: Sequence[Any]) -> list[Any]:
    """One variable times each of some factors, which change from snapshot to snapshot."""
    return [factor * variables[0] for factor in parameters]
