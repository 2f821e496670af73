"""The reflectance that sloping ground would show if it were level, in two steps.

The first allows for the light that falls on the slope, and needs no BRDF. The second turns the
slope's own angles into those of level ground.
"""

from typing import NamedTuple

import numpy as np

from xr_albedo._definitions import flags
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.arrays import Field
from xr_albedo._physics.atmosphere.lambertian import AtmosphericTerms
from xr_albedo._physics.geometry import viewing_geometry
from xr_albedo._physics.surfaces.albedo import (
    ISOTROPIC_SKY,
    KernelPaths,
    apparent_reflectance,
    kernel_paths,
)
from xr_albedo._physics.surfaces.ross_li import BRDF
from xr_albedo._physics.terrain.illumination import Illumination

# Ours. With less than this share of level ground's sunlight, an error in the slope counts for much.
GRAZING_SUNLIGHT = 1 / 3


class Irradiance(NamedTuple):
    """The light on a slope in one band, over all the light on level ground."""

    directional: Field  # from the sun and its aureole
    diffuse: Field  # from the rest of the sky, and from the slopes around


def irradiance_on_slope(reflectance: Field, diffuse_down: Field, slope: Illumination) -> Irradiance:
    """Return the light on a slope.

    The directional part is ``(1 - d) sunlit``, and the diffuse part ``d V + (1 - V) r``.

    Parameters
    ----------
    reflectance
        The pixel's, r. The slopes around it are taken to be as bright.
    diffuse_down
        The diffuse share of the light on level ground. d is `ISOTROPIC_SKY` of it.
    slope
        Its direct light, and the share V of the sky that it sees.
    """
    even_sky, surroundings = ISOTROPIC_SKY * diffuse_down, np.clip(reflectance, 0, 1)
    diffuse = even_sky * slope.sky_view + (1 - slope.sky_view) * surroundings
    return Irradiance((1 - even_sky) * slope.sunlit, diffuse)


def evenly_lit(reflectance: Field, light: Irradiance, diffuse_up: Field) -> Field:
    """Return a reflectance divided by the light on its slope: ``r / ((1 - u) light + u)``.

    u is the share of the signal that the air scatters widely on the way up. That comes from the
    surroundings, which are level on the whole.
    """
    stray = ISOTROPIC_SKY * diffuse_up
    return reflectance / ((1 - stray) * (light.directional + light.diffuse) + stray)


def at_level_angles(
    reflectance: Field,
    brdf: BRDF,
    light: Irradiance,
    air: AtmosphericTerms,
    slope: Illumination,
    level: KernelPaths,
) -> Field:
    """Return ``reflectance * BRDF(level ground's angles) / BRDF(the slope's own angles)``."""
    local = viewing_geometry(
        slope.local_solar_zenith, slope.local_sensor_zenith, slope.local_relative_azimuth
    )
    diffuse_on_slope = light.diffuse / (light.directional + light.diffuse) / ISOTROPIC_SKY
    on_slope = apparent_reflectance(brdf, kernel_paths(local), diffuse_on_slope, air.diffuse_up)
    on_level = apparent_reflectance(brdf, level, air.diffuse_down, air.diffuse_up)
    return reflectance * (on_level / on_slope)


def terrain_flags(slope: Illumination) -> Field:
    """Flag the pixels that are mostly in their own shadow or only grazed, or have no heights."""
    dark = (slope.shaded > 0.5) | (slope.sunlit < GRAZING_SUNLIGHT)
    return flags.combined({Flag.TERRAIN_SHADOW: dark, Flag.ANCILLARY_GAP: slope.unmapped > 0.5})
