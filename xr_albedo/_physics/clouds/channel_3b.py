"""The reflectance at 3.7 µm, where snow is black and water cloud is not."""

from typing import Any

import numpy as np

from xr_albedo._physics.maths import ONE, F, exp

# The centre in µm, and the sunlight in mW m-2 (cm-1)-1, from NOAA STAR's curves and ASTM E490.
BANDS = {
    "TIROS-N": (3.775, 15.55), "NOAA-6": (3.754, 15.71), "NOAA-7": (3.735, 15.87),
    "NOAA-8": (3.783, 15.49), "NOAA-9": (3.727, 15.94), "NOAA-10": (3.752, 15.74),
    "NOAA-11": (3.737, 15.86), "NOAA-12": (3.781, 15.52), "NOAA-14": (3.771, 15.60),
    "NOAA-16": (3.718, 15.98), "NOAA-17": (3.755, 15.70), "NOAA-18": (3.766, 15.62),
    "NOAA-19": (3.754, 15.71), "Metop-A": (3.730, 15.92), "Metop-B": (3.761, 15.67),
}  # fmt: skip
STAND_INS = {"NOAA-13": "NOAA-14", "NOAA-15": "NOAA-16", "Metop-C": "Metop-B"}
_C1, _C2 = 1.191042e-5, 1.4387769  # Planck's law, in mW m-2 sr-1 cm4 and K cm


def constants(platform: str) -> tuple[F, F]:
    """Return the scale of Planck's exponent, and the sunlight in the law's own unit; else NaN."""
    centre, sunlight = BANDS.get(STAND_INS.get(platform, platform), (np.nan, np.nan))
    wavenumber = 1e4 / centre
    return F(_C2 * wavenumber), F(sunlight / np.pi / (_C1 * wavenumber**3))


def reflectance(t37: Any, t11: Any, cos_sun: Any, band: tuple[F, F]) -> Any:
    """Return it for an opaque surface at the 11 µm temperature, under no air, as CLAVR-x does."""
    seen, emitted, sun = exp(-band[0] / t37), exp(-band[0] / t11), band[1] * cos_sun
    return np.where(emitted < F(0.7) * sun, (seen - emitted) / (sun - emitted), ONE * F(np.nan))


def temperature(reflectance: Any, t11: Any, cos_sun: Any, band: tuple[F, F]) -> Any:
    """Return the inverse of `reflectance`."""
    emitted = np.exp(-band[0] / t11)
    return -band[0] / np.log(emitted + reflectance * (band[1] * cos_sun - emitted))
