"""The reflectance at 3.7 µm, where snow is black and water cloud is not."""

from typing import NamedTuple

import numpy as np

from xr_albedo._engine.arrays import Field
from xr_albedo._physics.maths import exp

# The centre in µm, and the sunlight in mW m-2 (cm-1)-1, from NOAA STAR's curves and ASTM E490.
BANDS = {
    "TIROS-N": (3.775, 15.55), "NOAA-6": (3.754, 15.71), "NOAA-7": (3.735, 15.87),
    "NOAA-8": (3.783, 15.49), "NOAA-9": (3.727, 15.94), "NOAA-10": (3.752, 15.74),
    "NOAA-11": (3.737, 15.86), "NOAA-12": (3.781, 15.52), "NOAA-14": (3.771, 15.60),
    "NOAA-16": (3.718, 15.98), "NOAA-17": (3.755, 15.70), "NOAA-18": (3.766, 15.62),
    "NOAA-19": (3.754, 15.71), "Metop-A": (3.730, 15.92), "Metop-B": (3.761, 15.67),
}  # fmt: skip
STAND_INS = {"NOAA-13": "NOAA-14", "NOAA-15": "NOAA-16", "Metop-C": "Metop-B"}
PLANCK_C1, PLANCK_C2 = 1.191042e-5, 1.4387769  # mW m-2 sr-1 cm4, and K cm
# Ours. Where the ground emits more than this share of the sunlight, the two cannot be parted.
MOST_EMISSION = 0.7


class Channel3b(NamedTuple):
    """One instrument's channel at the wavenumber k. Radiances are in units of ``c1 k³``."""

    planck_temperature: Field  # c2 k, in K. A black body at T emits exp(-this / T), by Wien's law
    solar_radiance: Field  # of a white surface under an overhead sun


def of(platform: str) -> Channel3b:
    """Return a platform's channel, or NaN if it has none."""
    centre, sunlight = BANDS.get(STAND_INS.get(platform, platform), (np.nan, np.nan))
    wavenumber = 1e4 / centre
    return Channel3b(PLANCK_C2 * wavenumber, sunlight / np.pi / (PLANCK_C1 * wavenumber**3))


def reflectance(t37: Field, t11: Field, cos_sun: Field, channel: Channel3b) -> Field:
    """Return the reflectance of an opaque surface under no air, as CLAVR-x does.

    ``r = (B(T37) - B(T11)) / (S cos θs - B(T11))``, where B is Planck's law at 3.7 µm, and S the
    sunlight. It is NaN where the ground's own emission is nearly as strong as the sun.

    Parameters
    ----------
    t37, t11
        Brightness temperatures in K. The surface is taken to have the second.
    cos_sun
        The cosine of the sun's zenith.
    """
    seen, emitted = exp(-channel.planck_temperature / t37), exp(-channel.planck_temperature / t11)
    sun = channel.solar_radiance * cos_sun
    return np.where(emitted < MOST_EMISSION * sun, (seen - emitted) / (sun - emitted), np.nan)


def temperature(reflectance: Field, t11: Field, cos_sun: Field, channel: Channel3b) -> Field:
    """Return the brightness temperature at 3.7 µm in K, by the inverse of `reflectance`."""
    emitted = np.exp(-channel.planck_temperature / t11)
    seen = emitted + reflectance * (channel.solar_radiance * cos_sun - emitted)
    return -channel.planck_temperature / np.log(seen)
