"""Smooth steps, and elementary functions that are made of arithmetic alone.

The compiler turns arithmetic into vector code, which it cannot do with ``np.sin`` or ``np.exp``.
These versions are good to single precision, and give the same values in numpy.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from xr_albedo._engine.arrays import Field

UNKNOWN = np.float32("nan")  # in place of an input that is absent


def _fitted_polynomial(function: Callable[[np.ndarray], np.ndarray], degree: int) -> list[float]:
    """Return the polynomial nearest to a function on 0 to 1, by a fit at Chebyshev's nodes."""
    nodes = (np.cos(np.pi * (np.arange(32) + 0.5) / 32) + 1) / 2
    return np.polyfit(nodes, function(nodes), degree).tolist()


_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(5, -1, -1)]  # Taylor's series
_EXPONENTIAL = [1 / math.factorial(k) for k in range(5, -1, -1)]
_ARCCOS = _fitted_polynomial(lambda x: np.arccos(x) / np.sqrt(1 - x), 7)
_ARCTAN = _fitted_polynomial(lambda q: np.degrees(np.arctan(np.sqrt(q))) / np.sqrt(q), 8)


def polynomial(coefficients: Sequence[Field], x: Field) -> Field:
    """Return a polynomial's value. The highest power comes first."""
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


def sin_degrees(angle: Field) -> Field:
    """Return the sine of -90 to 90 degrees, within 2e-7."""
    radians = angle * (np.pi / 180)
    return radians * polynomial(_SINE, radians**2)


def cos_degrees(angle: Field) -> Field:
    """Return the cosine of 0 to 180 degrees, within 2e-7."""
    return sin_degrees(90 - angle)


def wrapped(angle: Field) -> Field:
    """Return any angle as -180 to 180 degrees."""
    return angle - 360 * np.rint(angle * (1 / 360))


def sin_cos_degrees(angle: Field) -> tuple[Field, Field]:
    """Return the sine and the cosine of any angle in degrees, within 3e-7."""
    angle = wrapped(angle)
    size = np.abs(angle)
    sine = sin_degrees(np.minimum(size, 180 - size))
    return np.where(angle < 0, -sine, sine), cos_degrees(size)


def arctan2_degrees(y: Field, x: Field) -> Field:
    """Return the angle of a point from the x axis, within 2e-5 degrees."""
    across, along = np.abs(y), np.abs(x)
    ratio = np.minimum(across, along) / np.maximum(np.maximum(across, along), 1e-30)
    angle = ratio * polynomial(_ARCTAN, ratio**2)
    angle = np.where(across > along, 90 - angle, angle)
    angle = np.where(x < 0, 180 - angle, angle)
    return np.where(y < 0, -angle, angle)


def arccos(cosine: Field) -> Field:
    """Return the angle in radians, within 5e-7. A cosine beyond 1 is taken as 1."""
    size = np.minimum(np.abs(cosine), 1)
    angle = np.sqrt(1 - size) * polynomial(_ARCCOS, size)
    return np.where(cosine >= 0, angle, np.pi - angle)


def exp(x: Field) -> Field:
    """Return ``exp(x / 128) ** 128``: within 5e-5 of itself from -25 to 5, and nearly 0 below."""
    power = polynomial(_EXPONENTIAL, np.maximum(x, -40) * (1 / 128))
    for _ in range(7):
        power = power**2
    return power


def smoothstep(x: Field, start: float, end: float) -> Field:
    """Return ``3 t² - 2 t³``, where t goes from 0 at `start` to 1 at `end`, and stays there.

    `end` may be the lower of the two. NaN gives 0.
    """
    t = (x - start) * (1 / (end - start))
    t = np.minimum(np.where(t > 0, t, 0), 1)
    return t**2 * (3 - 2 * t)


def fill_nan(value: Field, fallback: Field) -> Field:
    """Return `value`, or where that is NaN, `fallback`."""
    return np.where(np.isnan(value), fallback, value)


def indicator(condition: Field) -> Field:
    """Return 1 where a condition holds and 0 elsewhere, in single precision."""
    return np.float32(1) * condition
