"""A part's albedo under the sun of noon, and over the whole day, from its white-sky albedo."""

from typing import NamedTuple

import numpy as np

from xr_albedo._engine.arrays import Field
from xr_albedo._engine.evaluation import evaluate
from xr_albedo._io.spatial import geometry
from xr_albedo._physics import daylight
from xr_albedo._physics.geometry import cosine_of
from xr_albedo._physics.maths import arccos, fill_nan
from xr_albedo._physics.surfaces import broadband, ross_li, water
from xr_albedo._physics.surfaces.ross_li import BRDF
from xr_albedo._retrievals.correction.method import DEFAULTS
from xr_albedo._tables import skylight

DAYS_FOR_EACH_SUN = 16  # a period's sunlight is summed over one day in so many


class Ground(NamedTuple):
    """What decides how albedo follows the sun."""

    white_sky: Field
    shape: BRDF  # the kernels' weights over the white-sky albedo
    water_fraction: Field
    wind_speed: Field


def black_less_white(ground: Ground, cos_sun: Field) -> Field:
    """Return the black-sky albedo less the white-sky one: by the shape, and by water's model."""
    black_water, white_water = water.sea_albedos(cos_sun, ground.wind_speed)
    measured = ground.white_sky - ground.water_fraction * white_water
    integrals = ross_li.black_sky(cos_sun), ross_li.WHITE_SKY
    relative = np.subtract(*(ross_li.relative_reflectance(ground.shape, k) for k in integrals))
    return measured * relative + ground.water_fraction * (black_water - white_water)


def at_noon(ground: Ground, noon_zenith: Field) -> np.ndarray:
    """Return the black-sky albedo."""
    step = evaluate(black_less_white, ground=ground, cos_sun=cosine_of(noon_zenith))
    return ground.white_sky + step


def _blue_less_white(ground: Ground, cos_sun: Field, aod550: Field, pressure: Field) -> Field:
    table = skylight.diffuse_fraction(broadband.daylight().before_scattering[None], "continental")
    aod550 = fill_nan(aod550, DEFAULTS["aod550"])
    pressure = fill_nan(pressure, DEFAULTS["surface_pressure"])
    (diffuse,) = table.at(arccos(cos_sun) * (180 / np.pi), aod550, pressure)
    return (1 - diffuse) * black_less_white(ground, cos_sun)


def declinations(ends: np.ndarray) -> list[float]:
    """Return the sun's declination on some days that are spread evenly over a period."""
    count = int(np.ceil((ends[1] - ends[0]) / np.timedelta64(DAYS_FOR_EACH_SUN, "D")))
    middles = ends[0] + (ends[1] - ends[0]) * ((np.arange(count) + 0.5) / count)
    return geometry.declination(middles).tolist()


def daily_mean(
    ground: Ground, latitude: Field, ends: np.ndarray, aod550: Field, pressure: Field
) -> np.ndarray:
    """Return ``Σ E blue-sky albedo / Σ E``, for the sunlight E of all a period's hours, if clear.

    If those have none, the sun rose on only a few of its days, and their light is diffuse.
    """
    total = reflected = np.zeros(np.shape(latitude), np.float32)
    for declination in declinations(ends):
        for cos_sun, sunlight in daylight.suns(latitude, declination):
            air = {"cos_sun": cos_sun, "aod550": aod550, "pressure": pressure}
            reflected = reflected + sunlight * evaluate(_blue_less_white, ground=ground, **air)
            total = total + sunlight
    return ground.white_sky + reflected / np.maximum(total, 1e-20)
