"""Single-precision functions made of arithmetic alone, which serve arrays and `_lanes` alike."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

F = np.float32
ONE, HALF, ZERO, PI, NAN = F(1), F(0.5), F(0), F(np.pi), F("nan")


def _series(function: Callable[[np.ndarray], np.ndarray], degree: int) -> tuple[F, ...]:
    x = (np.cos(np.pi * (np.arange(32) + 0.5) / 32) + 1) / 2
    return tuple(np.polyfit(x, function(x), degree).astype(F))


_SINE = tuple(F((-1) ** k / math.factorial(2 * k + 1)) for k in range(5, -1, -1))
_ARCCOS = _series(lambda x: np.arccos(x) / np.sqrt(1 - x), 7)
_ARCTAN = _series(lambda q: np.degrees(np.arctan(np.sqrt(q))) / np.sqrt(q), 8)


def polynomial(coefficients: Sequence[Any], x: Any) -> Any:
    """Return a polynomial's value. The highest power comes first."""
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


def sin_degrees(angle: Any) -> Any:
    """Return the sine of -90 to 90 degrees, within 2e-7."""
    x = angle * F(np.pi / 180)
    return x * polynomial(_SINE, x * x)


def cos_degrees(angle: Any) -> Any:
    """Return the cosine of 0 to 180 degrees, within 2e-7."""
    return sin_degrees(F(90) - angle)


def sin_cos_degrees(angle: Any) -> tuple[Any, Any]:
    """Return the sine and the cosine of any angle."""
    turned = angle - F(360) * np.rint(angle * F(1 / 360))
    size = np.abs(turned)
    sine = sin_degrees(np.minimum(size, F(180) - size))
    return np.where(turned < ZERO, -sine, sine), cos_degrees(size)


def arctan2_degrees(y: Any, x: Any) -> Any:
    """Return the angle of a point, within 2e-5 degrees."""
    across, along = np.abs(y), np.abs(x)
    ratio = np.minimum(across, along) / np.maximum(np.maximum(across, along), F(1e-30))
    angle = ratio * polynomial(_ARCTAN, ratio * ratio)
    angle = np.where(across > along, F(90) - angle, angle)
    angle = np.where(x < ZERO, F(180) - angle, angle)
    return np.where(y < ZERO, -angle, angle)


def arccos(cosine: Any) -> Any:
    """Return the angle in radians, within 5e-7."""
    x = np.minimum(np.abs(cosine), ONE)
    angle = np.sqrt(ONE - x) * polynomial(_ARCCOS, x)
    return np.where(cosine >= 0, angle, PI - angle)


def exp(x: Any) -> Any:
    """Return the exponential, within 5e-5 of it from -25 to 5. Far below that, it is nearly 0."""
    x = np.maximum(x, F(-40)) * F(1 / 128)
    x = ONE + x * (ONE + x * (HALF + x * (F(1 / 6) + x * (F(1 / 24) + x * F(1 / 120)))))
    for _ in range(7):
        x = x * x
    return x


def ramp(x: Any, start: np.float32, end: np.float32) -> Any:
    """Return a smooth step from 0 at `start` to 1 at `end`, which may be the lower. NaN gives 0."""
    part = (x - start) * (ONE / (end - start))
    part = np.minimum(np.where(part > ZERO, part, ZERO), ONE)
    return part * part * (F(3) - F(2) * part)


def known(first: Any, second: Any) -> Any:
    """Return `first`, or where it is NaN, `second`."""
    return np.where(first == first, first, second)


def folded(azimuth: Any) -> Any:
    """Return an azimuth difference as 0 to 180 degrees."""
    return np.abs(azimuth - F(360) * np.rint(azimuth * F(1 / 360)))
