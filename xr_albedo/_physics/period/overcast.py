"""A place's albedo under all skies, from that under a clear one and the share of cloud.

The cloud is taken to be a typical one: stratus with an optical depth of 10, and drops of 10 µm. Its
light is diffuse, and has lost infrared, in which snow and leaves are dark. The light that goes to
and fro between it and the ground is the richest where the ground is the brightest.
"""

from typing import NamedTuple

import numpy as np

from xr_albedo._physics import budget
from xr_albedo._physics.period.skies import Ground
from xr_albedo._physics.surfaces import water

# Ours, from our library of spectra under that cloud: see tests/benchmarks/priors.py. The first two
# are what it adds to the albedo, as a share of that.
GAIN_OF_SNOW_AND_ICE, GAIN_OF_LAND = 0.083, 0.054
CLOUD_TRANSMITTANCE, CLOUD_ALBEDO = 0.45, 0.53  # for diffuse light
SHARE_ERROR = 0.2  # ours: one sigma of the share of cloud, relative to it


class AllSky(NamedTuple):
    """The albedo under all skies, and one sigma of what the cloud has added to it."""

    albedo: np.ndarray
    error: np.ndarray


def under_cloud(ground: Ground, clear: np.ndarray, snow_fraction: np.ndarray) -> np.ndarray:
    """Return the albedo under the typical cloud: the ground's with its gain, and open water's.

    Land gains on its white-sky albedo. Snow and ice gain on their daily mean under a `clear` sky:
    in theory diffuse light would take back half of that gain, but towers do not show it.
    """
    snow_fraction = np.nan_to_num(snow_fraction)
    _, clear_sea = water.sea_albedos(1.0, ground.wind_speed)
    before = ground.white_sky + snow_fraction * (clear - ground.white_sky)
    measured = before - ground.water_fraction * clear_sea
    frozen = np.minimum(snow_fraction / np.maximum(1 - ground.water_fraction, 1e-6), 1)
    gain = GAIN_OF_LAND + frozen * (GAIN_OF_SNOW_AND_ICE - GAIN_OF_LAND)
    of_water = ground.water_fraction * water.sea_albedo_under_cloud(ground.wind_speed)
    return np.minimum(measured * (1 + gain), np.maximum(measured, 1)) + of_water


def all_sky(clear: np.ndarray, overcast: np.ndarray, cloud_fraction: np.ndarray) -> AllSky:
    """Return ``(1 - w) clear + w overcast``, where w of the sunlight falls under cloud.

    With the share of cloud c, ``w = c T / (1 - c + c T)``. The cloud lets through
    ``T = CLOUD_TRANSMITTANCE / (1 - CLOUD_ALBEDO overcast)`` of a clear sky's light.
    """
    through = CLOUD_TRANSMITTANCE / (1 - CLOUD_ALBEDO * np.clip(overcast, 0, 1))
    weight = cloud_fraction * through / (1 - cloud_fraction + cloud_fraction * through)
    of_cloud = budget.SOURCES["typical_cloud"].size.at(overcast)
    return AllSky(
        albedo=clear + weight * (overcast - clear),
        error=weight * np.hypot(of_cloud, SHARE_ERROR * (overcast - clear)),
    )
