"""The wind-roughened sea as a mirror (Cox and Munk 1954), for all that must allow for its glint."""

import numpy as np

from xr_albedo._engine.arrays import Field
from xr_albedo._physics.maths import exp

REFRACTIVE_INDEX = 1.34  # of sea water over the shortwave, as Jin et al. (2011) take it
USUAL_WIND = 7.0  # m s-1, about the mean over the oceans
STRONGEST_WIND = 30.0  # m s-1, beyond which nothing changes. The fits were made up to about 20
IMPOSSIBLE_WIND = 100.0  # m s-1
# Ours.
FLAGGED_GLINT = 0.01  # in reflectance
CALM_SEA_MARGIN = 3.0  # times the expected glint: what a calmer sea than was thought may show


def usable_wind(wind_speed: Field) -> Field:
    """Return a wind speed in m s-1, or the usual one if it is unknown or impossible."""
    possible = (wind_speed >= 0) & (wind_speed <= IMPOSSIBLE_WIND)
    return np.where(possible, np.minimum(wind_speed, STRONGEST_WIND), USUAL_WIND)


def slope_variance(wind_speed: Field) -> Field:
    """Return the mean square slope of the waves, whatever their direction, for a wind in m s-1."""
    return 0.003 + 0.00512 * wind_speed


def fresnel_reflectance(cos_incidence: Field) -> Field:
    """Return the reflectance of flat water for unpolarised light: the mean of Fresnel's two."""
    n2 = REFRACTIVE_INDEX**2
    refracted = np.sqrt(n2 - 1 + cos_incidence**2)  # n times the cosine of the refracted ray
    perpendicular = (cos_incidence - refracted) / (cos_incidence + refracted)
    parallel = (n2 * cos_incidence - refracted) / (n2 * cos_incidence + refracted)
    return 0.5 * (perpendicular**2 + parallel**2)


def glint(cos_sun: Field, cos_view: Field, cos_phase: Field, wind_speed: Field) -> Field:
    """Return the reflectance factor of the facets that mirror the sun into the sensor.

    It is ``r(ω) exp(-tan²β / σ²) / (4 σ² cos θs cos θv cos⁴β)``. The facets are lit at ω, which is
    half the phase angle, and tilted by β. r is Fresnel's reflectance, and σ² the `slope_variance`.

    Parameters
    ----------
    cos_sun, cos_view, cos_phase
        Of the two zeniths, and of the angle between the sun and the sensor.
    wind_speed
        In m s-1 at 10 m. NaN is taken as the usual wind.
    """
    variance = slope_variance(usable_wind(wind_speed))
    cos2_incidence = 0.5 * (1 + cos_phase)
    sec2_tilt = 4 * cos2_incidence / (cos_sun + cos_view) ** 2
    facets = exp((1 - sec2_tilt) / variance) * sec2_tilt * sec2_tilt / variance
    return fresnel_reflectance(np.sqrt(cos2_incidence)) * facets / (4 * cos_sun * cos_view)
