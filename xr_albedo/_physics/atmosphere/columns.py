"""The atmosphere from what a weather station measures."""

import numpy as np

# Pinty and Tanré (1987), section 3.
_VISIBILITY_KM, _AOD550 = np.array([35.0, 19.0, 11.0]), np.array([0.1, 0.3, 0.5])


def aod_from_visibility(km: np.ndarray) -> np.ndarray:
    """Return aod550: linear in 1 / visibility through the paper's pairs, proportional beyond."""
    inverse = np.concatenate([[0], 1 / _VISIBILITY_KM, [1e3]])
    depth = np.concatenate([[0], _AOD550, [1e3 * _AOD550[-1] * _VISIBILITY_KM[-1]]])
    return np.interp(1 / km, inverse, depth, left=np.inf)


def visibility_from_aod(aod550: np.ndarray) -> np.ndarray:
    """Return visibility in km, by the inverse of `aod_from_visibility`."""
    km = np.array([1e9, *_VISIBILITY_KM, 1e-3])
    return 1 / np.interp(aod550, aod_from_visibility(km), 1 / km)


def water_from_dew_point(kelvin: np.ndarray) -> np.ndarray:
    """Return kg m-2 by equation 4 of Perez et al. (1992), as pvlib's ``dirint`` has it."""
    return 10 * np.exp(0.07 * (kelvin - 273.15) - 0.075)


def pressure_from_altitude(metres: np.ndarray) -> np.ndarray:
    """Return hPa in the standard atmosphere: 288.15 K at sea level, falling 6.5 K a kilometre."""
    return 1013.25 * np.maximum(1 - 0.0065 * metres / 288.15, 0) ** 5.25588


# By the quantity that is wanted: the one that can stand in for it, and the way from one to the
# other.
FALLBACKS = {
    "aod550": ("visibility", aod_from_visibility),
    "water_vapour": ("dew_point", water_from_dew_point),
    "surface_pressure": ("surface_altitude", pressure_from_altitude),
}
