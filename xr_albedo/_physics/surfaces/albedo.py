"""From a band's reflectance in one direction to its albedo, given the shape of its BRDF."""

from typing import NamedTuple

import numpy as np

from xr_albedo._engine.arrays import Field
from xr_albedo._physics.atmosphere.lambertian import AtmosphericTerms
from xr_albedo._physics.geometry import ViewingGeometry
from xr_albedo._physics.maths import smoothstep
from xr_albedo._physics.surfaces import ross_li
from xr_albedo._physics.surfaces.ross_li import BRDF, WHITE_SKY, Kernels, relative_reflectance

# The share of skylight that acts as if it came evenly from the whole sky. The rest is in the
# aureole, and acts as the sun does. Ours, from 6S: see tests/benchmarks/skylight.py.
ISOTROPIC_SKY = 0.55
# Ours, for `normalised_reflectance`: MODIS's mean BRDF in the red, whose shadows fade as the
# ground brightens toward sand; and the most that it may change a reflectance by.
MIDDLING_VOLUME, MIDDLING_GEOMETRIC, SHADOWS_FADE = 0.34, 0.12, (0.2, 0.5)
ANISOTROPY_LIMITS = (0.8, 1.6)


class Albedos(NamedTuple):
    """Albedo under the light of the moment, under direct light alone, and under diffuse light."""

    blue_sky: Field
    black_sky: Field
    white_sky: Field


class KernelPaths(NamedTuple):
    """The kernels for each way that light can take to the ground and from it."""

    direct: Kernels  # from the sun to the sensor
    from_sun: Kernels  # from the sun to the whole sky: their integrals at the sun's zenith
    to_sensor: Kernels  # from the whole sky to the sensor: their integrals at the view's zenith


def kernel_paths(geometry: ViewingGeometry) -> KernelPaths:
    """Return the kernels of an observation, with their integrals."""
    return KernelPaths(
        ross_li.kernels_of(geometry),
        ross_li.black_sky(geometry.cos_sun),
        ross_li.black_sky(geometry.cos_view),
    )


def under_skylight(
    direct: Field,
    from_sun: Field,
    to_sensor: Field,
    white_sky: Field,
    diffuse_down: Field,
    diffuse_up: Field,
) -> Field:
    """Return what a Lambertian correction finds of a BRDF, or of one kernel.

    Light goes down and up either directly or diffusely, which makes four paths, as in 6S:
    ``(1 - d)(1 - u) direct + (1 - d) u from_sun + d (1 - u) to_sensor + d u white_sky``.

    Parameters
    ----------
    direct, from_sun, to_sensor, white_sky
        The reflectance, the black-sky albedos at the sun's and the view's zenith, and the white-sky
        albedo.
    diffuse_down, diffuse_up
        The diffuse share of the light on each path. d and u are `ISOTROPIC_SKY` of these.
    """
    down, up = diffuse_down * ISOTROPIC_SKY, diffuse_up * ISOTROPIC_SKY
    sunlit = direct + up * (from_sun - direct)
    skylit = to_sensor + up * (white_sky - to_sensor)
    return (1 - down) * sunlit + down * skylit


def apparent_reflectance(
    brdf: BRDF, paths: KernelPaths, diffuse_down: Field, diffuse_up: Field
) -> Field:
    """Return a BRDF's reflectance `under_skylight`, over its isotropic weight."""
    direct, from_sun, to_sensor = (relative_reflectance(brdf, kernels) for kernels in paths)
    white_sky = relative_reflectance(brdf, WHITE_SKY)
    return under_skylight(direct, from_sun, to_sensor, white_sky, diffuse_down, diffuse_up)


def blue_sky_albedo(black_sky: Field, white_sky: Field, direct_fraction: Field) -> Field:
    """Return ``direct_fraction * black_sky + (1 - direct_fraction) * white_sky``."""
    return white_sky + direct_fraction * (black_sky - white_sky)


def band_albedos(
    reflectance: Field, brdf: BRDF, paths: KernelPaths, air: AtmosphericTerms
) -> Albedos:
    """Return a band's albedos from one observation.

    The BRDF's shape is given, and the observation sets its size::

        f_iso = reflectance / apparent_reflectance(brdf)
        albedo = f_iso (1 + v I_vol + g I_geo + s I_snow)

    Here v, g and s are the BRDF's relative weights. The integrals I are those at the sun's zenith
    for black sky, and those over all zeniths for white sky.

    Parameters
    ----------
    reflectance
        With the atmosphere removed, as if the surface were Lambertian.
    brdf
        The shape that the surface is taken to have.
    paths
        The kernels of the observation.
    air
        The band's diffuse fractions D, and its spherical albedo S. Some of the light on the ground
        has been there before, so the direct share of it all is ``(1 - D) (1 - S reflectance)``.
    """
    f_iso = reflectance / apparent_reflectance(brdf, paths, air.diffuse_down, air.diffuse_up)
    black_sky = relative_reflectance(brdf, paths.from_sun)
    white_sky = relative_reflectance(brdf, WHITE_SKY)
    direct_fraction = (1 - air.diffuse_down) * (1 - air.spherical_albedo * reflectance)
    blue_sky = blue_sky_albedo(black_sky, white_sky, direct_fraction)
    return Albedos(f_iso * blue_sky, f_iso * black_sky, f_iso * white_sky)


def normalised_reflectance(visible: Field, kernels: Kernels) -> Field:
    """Return a visible reflectance with a middling BRDF divided out, for the cloud tests.

    That is about the white-sky albedo of ground, whatever the angles. It needs no verdict on what
    the surface is, which comes only after those tests.
    """
    brdf = BRDF(MIDDLING_VOLUME, MIDDLING_GEOMETRIC * (1 - smoothstep(visible, *SHADOWS_FADE)))
    anisotropy = relative_reflectance(brdf, kernels) / relative_reflectance(brdf, WHITE_SKY)
    return visible / np.clip(anisotropy, *ANISOTROPY_LIMITS)
