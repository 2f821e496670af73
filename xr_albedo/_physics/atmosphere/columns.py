"""The atmosphere's columns, from what stands in for them: a height, a visibility, a dew point."""

import numpy as np

from xr_albedo._engine.arrays import Field
from xr_albedo._physics.geometry import cosine_of
from xr_albedo._physics.maths import exp

# The standard atmosphere.
SEA_LEVEL_PRESSURE, SEA_LEVEL_TEMPERATURE = 1013.25, 288.15  # hPa and K
LAPSE_RATE = 0.0065  # K m-1
BAROMETRIC_EXPONENT = 5.25588  # g M / (R * LAPSE_RATE)
# Pinty and Tanré (1987), section 3.
_VISIBILITY_KM, _AOD550 = np.array([35.0, 19.0, 11.0]), np.array([0.1, 0.3, 0.5])
# Ours, from LOWTRAN 7 by ``_tables/generator/split_window.py``: kg m-2 per kelvin, at nadir.
SPLIT_WINDOW_SLOPE = 20.1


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


def water_per_kelvin(sensor_zenith: np.ndarray) -> np.ndarray:
    """Return the kg m-2 of water vapour for each kelvin of T11 - T12, over clear sea."""
    return SPLIT_WINDOW_SLOPE * np.sqrt(cosine_of(sensor_zenith))


def pressure_from_altitude(metres: np.ndarray) -> np.ndarray:
    """Return hPa in the standard atmosphere: ``p0 (1 - lapse_rate z / T0) ** 5.25588``."""
    cooling = LAPSE_RATE * metres / SEA_LEVEL_TEMPERATURE
    return SEA_LEVEL_PRESSURE * np.maximum(1 - cooling, 0) ** BAROMETRIC_EXPONENT


def approximate_pressure(metres: Field) -> Field:
    """Do as `pressure_from_altitude` for the heights of the land, by a series for the logarithm."""
    x = metres * (LAPSE_RATE / SEA_LEVEL_TEMPERATURE)
    series = 1 + x * (0.5 + x * (1 / 3 + x * 0.28))  # -log(1 - x) / x; 0.28 stands for the rest
    return SEA_LEVEL_PRESSURE * exp(-BAROMETRIC_EXPONENT * x * series)


def approximate_altitude(pressure: Field) -> Field:
    """Return the metres at which the standard atmosphere has these hPa, within 10 m.

    It is ``44950 (1 - (p / p0) ** (3 / 16))``: square roots are far quicker than the true power,
    which is 1 / 5.25588, and the factor is fitted to make up for the difference.
    """
    eighth_root = np.sqrt(np.sqrt(np.sqrt(pressure * (1 / SEA_LEVEL_PRESSURE))))
    return 44950 * (1 - eighth_root * np.sqrt(eighth_root))


# By the quantity that is wanted: the one that can stand in for it, and the way from one to the
# other.
FALLBACKS = {
    "aod550": ("visibility", aod_from_visibility),
    "water_vapour": ("dew_point", water_from_dew_point),
    "surface_pressure": ("surface_altitude", pressure_from_altitude),
}
