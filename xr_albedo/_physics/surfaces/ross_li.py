"""The BRDF kernels: RossThick, LiSparse-Reciprocal (Lucht et al. 2000), and one for snow."""

from typing import Any, NamedTuple

import numpy as np

from xr_albedo._engine import compiler as lanes
from xr_albedo._engine.caching import cached
from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._physics.maths import (
    HALF,
    ONE,
    PI,
    ZERO,
    F,
    arccos,
    cos_degrees,
    exp,
    folded,
    polynomial,
    sin_degrees,
)


class Kernels(NamedTuple):
    """Something for each kernel: its value, its integral, or its weight over the isotropic one."""

    volume: Any
    geometric: Any
    snow: Any


WHITE = Kernels(F(0.189184), F(-1.377622), F(-0.02931))
ISOTROPIC = Kernels(ZERO, ZERO, ZERO)
# The share of skylight that acts as if it came evenly from the whole sky. The rest is in the
# aureole, and acts as the sun does. Ours: see tests/benchmarks/skylight.py.
EVEN_SKY = F(0.55)
_ALPHA = F(0.3)  # the strength of Jiao's forward peak


def relative(shape: Kernels, kernels: Kernels) -> Any:
    """Return a shape's reflectance or albedo, over its isotropic weight."""
    usual = shape.volume * kernels.volume + shape.geometric * kernels.geometric
    return ONE + usual + shape.snow * kernels.snow


def ross_thick(cos_s: Any, cos_v: Any, cos_phase: Any) -> Any:
    """Return the kernel of a deep canopy of small leaves."""
    sin_phase = np.sqrt(np.maximum(ONE - cos_phase * cos_phase, ZERO))
    scattered = (HALF * PI - arccos(cos_phase)) * cos_phase + sin_phase
    return scattered / (cos_s + cos_v) - HALF * HALF * PI


def li_sparse(sec_s: Any, tan_s: Any, sec_v: Any, tan_v: Any, versine: Any, cos_phase: Any) -> Any:
    """Return the kernel of scattered spheres and their shadows, for h/b = 2."""
    mass, both = sec_s + sec_v, tan_s * tan_v
    apart = (tan_s - tan_v) * (tan_s - tan_v) + both * versine * (F(2) + both * (F(2) - versine))
    cos_t = np.minimum(F(2) * np.sqrt(np.maximum(apart, ZERO)) / mass, ONE)
    overlap = (arccos(cos_t) - np.sqrt(ONE - cos_t * cos_t) * cos_t) * (ONE / PI)
    return mass * (overlap - ONE) + HALF * (ONE + cos_phase) * sec_s * sec_v


def white_snow(cos_s: Any, cos_v: Any, cos_phase: Any) -> Any:
    """Return the reflectance of snow that absorbs nothing (Kokhanovsky and Bréon 2012)."""
    turned = F(180) - arccos(cos_phase) * F(180 / np.pi)
    phase = F(11.1) * exp(F(-0.087) * turned) + F(1.1) * exp(F(-0.014) * turned)
    both = cos_s + cos_v
    return (F(1.247) + F(1.186) * both + F(5.157) * cos_s * cos_v + phase) / (F(4) * both)


def jiao(cos_s: Any, cos_v: Any, cos_phase: Any) -> Any:
    """Return the snow kernel of Jiao et al. (2019), which adds to that forward peak."""
    forward = ONE - _ALPHA * cos_phase * exp(-cos_phase)
    return white_snow(cos_s, cos_v, cos_phase) * forward + F(0.4076) * _ALPHA - F(1.1081)


def kernels_of(cos_s: Any, sin_s: Any, cos_v: Any, sin_v: Any, azimuth: Any) -> Kernels:
    """Return the kernels, for an azimuth of 0 to 180 degrees from backscatter."""
    half = sin_degrees(HALF * azimuth)
    versine = F(2) * half * half  # 1 - cos, without its cancellation near the hot spot
    cos_phase = np.minimum(cos_s * cos_v + sin_s * sin_v * (ONE - versine), ONE)
    sec_s, sec_v = ONE / cos_s, ONE / cos_v
    return Kernels(
        ross_thick(cos_s, cos_v, cos_phase),
        li_sparse(sec_s, sin_s * sec_s, sec_v, sin_v * sec_v, versine, cos_phase),
        jiao(cos_s, cos_v, cos_phase),
    )


def at_angles(sun: Any, view: Any, azimuth: Any) -> Kernels:
    """Return the kernels. Angles are in degrees."""
    return kernels_of(
        cos_degrees(sun), sin_degrees(sun), cos_degrees(view), sin_degrees(view), folded(azimuth)
    )


def _kernels(at: Arrays) -> Arrays:
    return at_angles(at["sun"], at["view"], at["azimuth"])._asdict()


def kernels(sun: np.ndarray, view: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Do the same for arrays, quickly, and return the kernels along a first axis."""
    return np.array([*lanes.run(_kernels, {"sun": sun, "view": view, "azimuth": azimuth}).values()])


@cached()
def black_sky_series() -> np.ndarray:
    """Return each kernel's integral over the sky as a polynomial in the root of the sun's cosine.

    It is fitted to quadrature as far as 85 degrees. The published polynomial is off by 0.075 at 80.
    """
    nodes, weights = np.polynomial.legendre.leggauss(48)
    cosine, sun = (nodes + 1) / 2, np.linspace(0, 85, 35)
    values = kernels(sun[:, None, None], np.degrees(np.arccos(cosine))[:, None], 90 * (nodes + 1))
    integrals = np.einsum("ksva,v,a->sk", values, weights * cosine, weights / 2)
    return np.polyfit(np.sqrt(np.cos(np.radians(sun))), integrals, 4).T.astype(F, order="C")


def integral(c: Any, cosine: Any) -> Any:
    """Return a kernel's black-sky albedo for a sun at this cosine, from its series."""
    return polynomial(c, np.sqrt(cosine))


def integrals(cosine: Any) -> Kernels:
    """Return the kernels' integrals for a sun at this cosine."""
    return Kernels(*(integral(c, cosine) for c in black_sky_series()))


def black_sky(sun: np.ndarray) -> Kernels:
    """Return them for a sun at this zenith."""
    return integrals(np.cos(np.radians(sun, dtype=F)))


def under_sky(direct: Any, to_sun: Any, to_view: Any, white: Any, down: Any, up: Any) -> Any:
    """Return what a Lambertian correction sees of a kernel, given each path's diffuse fraction."""
    down, up = down * EVEN_SKY, up * EVEN_SKY
    from_sun, from_sky = direct + up * (to_sun - direct), to_view + up * (white - to_view)
    return (ONE - down) * from_sun + down * from_sky
