"""The BRDF kernels: RossThick, LiSparse-Reciprocal (Lucht et al. 2000), and one for snow.

A surface's reflectance is ``f_iso + f_vol K_vol + f_geo K_geo + f_snow K_snow``. Its albedo is the
same sum of the kernels' integrals. Below, θs and θv are the zeniths of the sun and the view, φ is
their relative azimuth, and ξ is the phase angle between them. The kernels hold for zeniths to 80°.
"""

from typing import NamedTuple

import numpy as np

from xr_albedo._engine.arrays import Field
from xr_albedo._engine.caching import cached
from xr_albedo._physics.geometry import ViewingGeometry, viewing_geometry
from xr_albedo._physics.maths import arccos, exp, polynomial, sin_degrees


class Kernels(NamedTuple):
    """The kernels' values in one observation, or their integrals over the sky."""

    volume: Field
    geometric: Field
    snow: Field


class BRDF(NamedTuple):
    """The shape of a BRDF: each kernel's weight over the isotropic one."""

    volume: Field
    geometric: Field
    snow: Field = 0.0


LAMBERTIAN = BRDF(0.0, 0.0, 0.0)
# The integrals over both hemispheres. The first two are Lucht's, and the third is ours: see
# tests/benchmarks/priors.py.
WHITE_SKY = Kernels(0.189184, -1.377622, -0.02931)
JIAO_ALPHA = 0.3  # the strength of snow's forward peak: the usual value of Jiao et al. (2019)


def relative_reflectance(brdf: BRDF, kernels: Kernels) -> Field:
    """Return a BRDF's reflectance over its isotropic weight; or its albedo, given integrals."""
    ross_li = brdf.volume * kernels.volume + brdf.geometric * kernels.geometric
    return 1 + ross_li + brdf.snow * kernels.snow


def ross_thick(cos_sun: Field, cos_view: Field, cos_phase: Field) -> Field:
    """Return the kernel of a deep canopy of small leaves.

    ``K_vol = ((π/2 - ξ) cos ξ + sin ξ) / (cos θs + cos θv) - π/4``
    """
    sin_phase = np.sqrt(np.maximum(1 - cos_phase**2, 0))
    scattered = (np.pi / 2 - arccos(cos_phase)) * cos_phase + sin_phase
    return scattered / (cos_sun + cos_view) - np.pi / 4


def li_sparse_reciprocal(
    sec_sun: Field,
    tan_sun: Field,
    sec_view: Field,
    tan_view: Field,
    versine: Field,
    cos_phase: Field,
) -> Field:
    """Return the kernel of scattered spheres and their shadows, for h/b = 2 and b/r = 1.

    ``K_geo = O - sec θs - sec θv + (1 + cos ξ) sec θs sec θv / 2``. The shadows that are cast from
    the sun and from the sensor overlap by ``O = (t - sin t cos t) (sec θs + sec θv) / π``, where
    ``cos t = 2 sqrt(D² + (tan θs tan θv sin φ)²) / (sec θs + sec θv)``, and D is the distance
    between their centres.

    Parameters
    ----------
    sec_sun, tan_sun, sec_view, tan_view
        The secants and the tangents of the two zeniths.
    versine
        ``1 - cos φ``, which keeps its precision near the hot spot.
    cos_phase
        cos ξ.
    """
    secants, tangents = sec_sun + sec_view, tan_sun * tan_view
    apart = (tan_sun - tan_view) ** 2 + tangents * versine * (2 + tangents * (2 - versine))
    cos_t = np.minimum(2 * np.sqrt(np.maximum(apart, 0)) / secants, 1)
    overlap = (arccos(cos_t) - np.sqrt(1 - cos_t**2) * cos_t) * (1 / np.pi)
    return secants * (overlap - 1) + 0.5 * (1 + cos_phase) * sec_sun * sec_view


def nonabsorbing_snow(cos_sun: Field, cos_view: Field, cos_phase: Field) -> Field:
    """Return the reflectance R0 of snow that absorbs nothing (Kokhanovsky and Bréon 2012).

    ``R0 = (1.247 + 1.186 (μs + μv) + 5.157 μs μv + p) / (4 (μs + μv))``, where μ is a zenith's
    cosine, and p is the grains' phase function of the scattering angle in degrees.
    """
    scattering_angle = 180 - arccos(cos_phase) * (180 / np.pi)
    phase = 11.1 * exp(-0.087 * scattering_angle) + 1.1 * exp(-0.014 * scattering_angle)
    cosines = cos_sun + cos_view
    return (1.247 + 1.186 * cosines + 5.157 * cos_sun * cos_view + phase) / (4 * cosines)


def jiao_snow(cos_sun: Field, cos_view: Field, cos_phase: Field) -> Field:
    """Return the snow kernel of Jiao et al. (2019), which adds to the forward peak of R0.

    ``K_snow = R0 (1 - alpha cos ξ exp(-cos ξ)) + 0.4076 alpha - 1.1081``. The two constants make it
    0 for a sun and a view that are overhead.
    """
    forward = 1 - JIAO_ALPHA * cos_phase * exp(-cos_phase)
    return nonabsorbing_snow(cos_sun, cos_view, cos_phase) * forward + 0.4076 * JIAO_ALPHA - 1.1081


def kernels_of(geometry: ViewingGeometry) -> Kernels:
    """Return the three kernels of an observation."""
    cos_sun, sin_sun = geometry.cos_sun, geometry.sin_sun
    cos_view, sin_view = geometry.cos_view, geometry.sin_view
    half_sine = sin_degrees(0.5 * geometry.relative_azimuth)
    versine = 2 * half_sine * half_sine
    cos_phase = np.minimum(cos_sun * cos_view + sin_sun * sin_view * (1 - versine), 1)
    sec_sun, sec_view = 1 / cos_sun, 1 / cos_view
    tan_sun, tan_view = sin_sun * sec_sun, sin_view * sec_view
    return Kernels(
        ross_thick(cos_sun, cos_view, cos_phase),
        li_sparse_reciprocal(sec_sun, tan_sun, sec_view, tan_view, versine, cos_phase),
        jiao_snow(cos_sun, cos_view, cos_phase),
    )


def kernels_at(solar_zenith: Field, sensor_zenith: Field, relative_azimuth: Field) -> Kernels:
    """Return the three kernels, for angles in degrees."""
    return kernels_of(viewing_geometry(solar_zenith, sensor_zenith, relative_azimuth))


@cached()
def _black_sky_polynomials() -> list[list[float]]:
    """Fit each kernel's integral, found by quadrature, in the root of the sun's cosine."""
    nodes, weights = np.polynomial.legendre.leggauss(48)
    cos_view, sun = (nodes + 1) / 2, np.linspace(0, 85, 35)
    view, azimuth = np.degrees(np.arccos(cos_view)), 90 * (nodes + 1)
    values = np.array(kernels_at(sun[:, None, None], view[:, None], azimuth))
    integrals = np.einsum("ksva,v,a->sk", values, weights * cos_view, weights / 2)
    return np.polyfit(np.sqrt(np.cos(np.radians(sun))), integrals, 4).T.tolist()


def black_sky(cos_zenith: Field) -> Kernels:
    """Return the kernels' integrals over the upper hemisphere, for a sun as far as 85 degrees.

    The polynomials are ours. Lucht's published ones are off by 0.075 at 80 degrees.
    """
    root = np.sqrt(cos_zenith)
    return Kernels(*(polynomial(coefficients, root) for coefficients in _black_sky_polynomials()))
