"""The wind-roughened sea as a mirror (Cox and Munk 1954), for all that must allow for its glint."""

from typing import Any

import numpy as np

from xr_albedo._definitions.variables import ANGLES
from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._physics.maths import HALF, ONE, ZERO, F, exp

INDEX = F(1.34)  # of refraction
USUAL_WIND, _STRONGEST = F(7), F(30)  # m/s. The fits were made for winds up to about 20
BRIGHT = F(0.01)  # a glint that is flagged
MARGIN = F(3)  # times the expected glint: what a calmer sea than was thought may show


def usable(wind: Any) -> Any:
    """Return a wind speed, or the usual one if it is unknown or impossible."""
    return np.where((wind >= ZERO) & (wind <= F(100)), np.minimum(wind, _STRONGEST), USUAL_WIND)


def slope_variance(wind: Any) -> Any:
    """Return the mean square slope of the waves, whatever their direction."""
    return F(0.003) + F(0.00512) * wind


def fresnel(cosine: Any) -> Any:
    """Return the reflectance of flat water for unpolarised light."""
    inside = np.sqrt(INDEX * INDEX - ONE + cosine * cosine)
    across = (cosine - inside) / (cosine + inside)
    along = (INDEX * INDEX * cosine - inside) / (INDEX * INDEX * cosine + inside)
    return HALF * (across * across + along * along)


def glint(cos_sun: Any, cos_view: Any, cos_phase: Any, wind: Any) -> Any:
    """Return the reflectance factor of the facets that mirror the sun into the sensor."""
    variance, incidence_2 = slope_variance(usable(wind)), HALF * (ONE + cos_phase)
    sec_tilt_2 = F(4) * incidence_2 / ((cos_sun + cos_view) * (cos_sun + cos_view))
    facets = exp((ONE - sec_tilt_2) / variance) * sec_tilt_2 * sec_tilt_2 / variance
    return fresnel(np.sqrt(incidence_2)) * facets / (F(4) * cos_sun * cos_view)


def glint_at(at: Arrays) -> np.ndarray:
    """Return the glint for inputs of the standard layout, or 0 where the view is unknown."""
    sun, view, azimuth = (np.radians(at.get(name, np.nan), dtype=F) for name in ANGLES)
    cos_sun, cos_view = np.cos(sun), np.cos(view)
    cos_phase = cos_sun * cos_view + np.sin(sun) * np.sin(view) * np.cos(azimuth)
    return np.nan_to_num(glint(cos_sun, cos_view, cos_phase, at.get("wind_speed", USUAL_WIND)))
