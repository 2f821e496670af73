"""Open water. Its albedo is mostly glint, which no single view can measure, so it is modelled."""

from collections.abc import Callable
from functools import partial

import numpy as np

from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.arrays import Field
from xr_albedo._physics.maths import exp, fill_nan, smoothstep
from xr_albedo._physics.surfaces import sea_surface
from xr_albedo._physics.surfaces.land import LAND
from xr_albedo._physics.surfaces.model import Observation, Surface
from xr_albedo._physics.surfaces.ross_li import LAMBERTIAN

# Jin et al. (2011): p0 to p10 of their fit, the albedo of the light from within the water, and
# that of foam.
JIN = (0.0152, -1.7873, 6.8972, -8.5778, 4.071, -7.6446, 0.1643, -7.8409, -3.5639, -2.3588, 10.0538)
WATER_LEAVING_ALBEDO, FOAM_ALBEDO = 0.006, 0.55

# The steps below are ours. Each pair is where a share starts, and where it is whole.
DARKER_THAN_LAND_NIR = (0.06, 0.04)
DARK_NIR, NIR_LESS_RED = (0.12, 0.08), (0.01, -0.01)  # turbid water is both of these
GLINT_REDDENING = 0.15  # of the glint: how much more of it there may be in the near-infrared
MOST_GLINT = 0.1  # that is allowed for with no mask, as land may be just as bright
DETECTED_BLACK_NIR, DETECTED_DARK_NIR = 0.04, 0.1  # the same tests as sharp limits


def jin_direct(cos_sun: Field, slope: Field) -> Field:
    """Return the albedo of the sea's surface for direct light: Fresnel's, less what waves change.

    By Jin et al. (2011), that change is
    ``(p0 + p1 μ + p2 μ² + p3 μ³ + p4 s + p5 s μ) exp(p6 + p7 μ + p8 μ² + p9 s + p10 s μ)``,
    where μ is the sun's cosine, and s the root mean square `slope` of the waves.
    """
    p, mu = JIN, cos_sun
    factor = p[0] + mu * (p[1] + mu * (p[2] + mu * p[3])) + slope * (p[4] + p[5] * mu)
    exponent = p[6] + mu * (p[7] + mu * p[8]) + slope * (p[9] + p[10] * mu)
    return sea_surface.fresnel_reflectance(mu) - factor * exp(exponent)


def jin_diffuse(slope: Field) -> Field:
    """Return the albedo of the sea's surface for the light of a clear sky (Jin et al. 2011)."""
    n = sea_surface.REFRACTIVE_INDEX
    return -0.1482 - 0.012 * slope + 0.1608 * n - 0.0244 * n * slope


def jin_overcast(slope: Field) -> Field:
    """Return the same for the light of an overcast sky, which is dim near the horizon."""
    n = sea_surface.REFRACTIVE_INDEX
    return -0.1479 + 0.1502 * n - 0.0176 * n * slope


def whitecap_share(wind_speed: Field) -> Field:
    """Return the share of foam. Jin's 2.95e-6 W^3.52 is this within 2 % from 4 to 30 m s-1."""
    return 3.09e-6 * wind_speed * wind_speed * wind_speed * np.sqrt(wind_speed)


def _whole_sea(of_surface: Callable[[Field], Field], wind_speed: Field) -> Field:
    """Return ``foam * FOAM_ALBEDO + (1 - foam) * (surface + WATER_LEAVING_ALBEDO)``."""
    wind_speed = sea_surface.usable_wind(wind_speed)
    unbroken = of_surface(np.sqrt(sea_surface.slope_variance(wind_speed))) + WATER_LEAVING_ALBEDO
    return unbroken + whitecap_share(wind_speed) * (FOAM_ALBEDO - unbroken)


def sea_albedos(cos_sun: Field, wind_speed: Field) -> tuple[Field, Field]:
    """Return black-sky and white-sky albedo by Jin et al. (2011), equations 15 to 17.

    The wind is in m s-1 at 10 m, and NaN is taken as the usual one. Turbid or shallow water is
    brighter than this.
    """
    return _whole_sea(partial(jin_direct, cos_sun), wind_speed), _whole_sea(jin_diffuse, wind_speed)


def sea_albedo_under_cloud(wind_speed: Field) -> Field:
    """Do as `sea_albedos` does, for an overcast sky."""
    return _whole_sea(jin_overcast, wind_speed)


def water_share(observation: Observation) -> Field:
    """Return the share of water: by the mask or the map, or by the spectrum if no mask has land.

    Water is darker than any land in the near-infrared, or dark there and darker than in the red.
    """
    red, nir = observation.red, observation.nir
    glint = np.minimum(sea_surface.CALM_SEA_MARGIN * observation.glint, MOST_GLINT)
    black = smoothstep(fill_nan(nir, observation.wide), *DARKER_THAN_LAND_NIR)
    falling = smoothstep(nir - red - GLINT_REDDENING * glint, *NIR_LESS_RED)
    by_spectrum = np.maximum(black, smoothstep(nir - glint, *DARK_NIR) * falling)
    found = np.maximum(observation.at_sea, np.where(observation.land_mask >= 0.5, 0, by_spectrum))
    known = observation.water_fraction / np.maximum(1 - observation.snow_fraction, 1e-6)
    return fill_nan(np.minimum(known, 1), found)


def is_water(observation: Observation) -> Field:
    """Say where a whole pixel is water, by sharp limits."""
    red, nir = observation.red, observation.nir
    black = fill_nan(nir, observation.wide) < DETECTED_BLACK_NIR
    by_spectrum = black | ((nir < DETECTED_DARK_NIR) & (nir < red))
    return (observation.at_sea > 0.5) | (by_spectrum & ~(observation.land_mask >= 0.5))


WATER = Surface(
    flag=Flag.WATER,
    share=water_share,
    brdf=lambda observation, wavelength, reflectance: LAMBERTIAN,
    brdf_spread=LAND.brdf_spread,
    relative_error=0.2,  # about how far it lies from the fits to aircraft and ship data
    conversion=LAND.conversion,
    modelled_albedo=sea_albedos,
    valid_reflectance=(-0.03, 10.0),  # from too much aerosol taken away, to the heart of the glint
    detected=is_water,
)
