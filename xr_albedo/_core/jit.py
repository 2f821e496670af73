"""Compiling with numba, and single-precision trigonometry that vectorises.

The maths library's own functions are calls, which keep a loop from using vector instructions.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

BLOCK = 960  # pixels worked on at once. At 1024, all the rows would crowd the same cache sets.
F = np.float32
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}
UNCOUNTED: Any = {"_nrt": False}  # no reference counts


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use and cache on disk, if there is anywhere to write."""
    try:
        return numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS, **options)(function)


def stage(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing, without the reference counts that slow it."""
    return compiled(function, **UNCOUNTED)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a small function of numbers into its callers."""
    return numba.njit(forceinline=True, **UNCOUNTED, **_OPTIONS)(function)


def emitted(generator: Callable[..., Any]) -> Any:
    """Make a function for kernels out of one that writes its LLVM code."""
    return intrinsic(generator)


def zeros(*shape: int) -> np.ndarray:
    """Return rows of `BLOCK` numbers that start on a cache line, so no vector straddles two."""
    size = math.prod(shape) * BLOCK
    room = np.zeros(size + 16, F)
    return room[-room.ctypes.data % 64 // 4 :][:size].reshape(*shape, BLOCK)


def _arccos_series() -> tuple[np.float32, ...]:
    x = (np.polynomial.chebyshev.chebpts1(32) + 1) / 2
    return tuple(np.polyfit(x, np.arccos(x) / np.sqrt(1 - x), 7).astype(F))


_SINE = tuple(F((-1) ** k / math.factorial(2 * k + 1)) for k in range(5, -1, -1))
_ARCCOS = _arccos_series()
ONE, HALF, ZERO, PI = F(1), F(0.5), F(0), F(np.pi)


@inlined
def sin_degrees(angle: np.float32) -> np.float32:
    """Return the sine of -90 to 90 degrees, within 2e-7."""
    x = angle * F(np.pi / 180)
    q, c = x * x, _SINE
    return x * (((((c[0] * q + c[1]) * q + c[2]) * q + c[3]) * q + c[4]) * q + c[5])


@inlined
def cos_degrees(angle: np.float32) -> np.float32:
    """Return the cosine of 0 to 180 degrees, within 2e-7."""
    return sin_degrees(F(90) - angle)


@inlined
def arccos(cosine: np.float32) -> np.float32:
    """Return the angle in radians, within 5e-7."""
    x, c = min(abs(cosine), ONE), _ARCCOS
    series = (((c[0] * x + c[1]) * x + c[2]) * x + c[3]) * x + c[4]
    angle = np.sqrt(ONE - x) * (((series * x + c[5]) * x + c[6]) * x + c[7])
    return angle if cosine >= 0 else PI - angle


@inlined
def folded(azimuth: np.float32) -> np.float32:
    """Return an azimuth difference as 0 to 180 degrees."""
    return abs(azimuth - F(360) * np.rint(azimuth * F(1 / 360)))
