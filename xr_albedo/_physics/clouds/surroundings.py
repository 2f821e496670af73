"""What a cloud does to the pixels around it: it makes the sea look rough, and it casts a shadow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xr_albedo._engine.arrays import Field
from xr_albedo._physics.maths import fill_nan, indicator, sin_cos_degrees, wrapped

# Ours: a standard deviation at 11 µm among 3 x 3 pixels, in K, that is more than the noise of any
# of these sensors. Clear sea is more even than that, as Saunders and Kriebel (1988) make use of.
EVEN_SEA_DEVIATION = 0.4
KM_PER_DEGREE = 111.2
CROWD = 7  # ours: pixels each way. Where over half of these are doubted, the rest seldom are clear


class Offset(NamedTuple):
    """A step along the ground, in km."""

    east: Field
    north: Field


def is_uneven(centre: Field, temperatures: Sequence[Field], present: Sequence[Field]) -> Field:
    """Say where the temperature of some pixels deviates by more than that of clear sea.

    Parameters
    ----------
    centre
        The temperature of the pixel in their middle, in K. The variance is summed about it, which
        keeps single precision exact enough.
    temperatures, present
        Each pixel's temperature, and whether it lies within the image.
    """
    steps = [np.where(p, t - centre, 0) for t, p in zip(temperatures, present, strict=True)]
    count = sum(map(indicator, present))
    # The variance is sum(step²) / count - (sum(step) / count)². Both sides are times count².
    scaled_variance = sum(step**2 for step in steps) * count - sum(steps) ** 2
    return scaled_variance > EVEN_SEA_DEVIATION**2 * count * count


def is_crowded(doubted: np.ndarray) -> Field:
    """Say where over half of the `CROWD` x `CROWD` pixels are doubted, along the last two axes."""
    rows, columns = doubted.shape[-2:]
    padding = [(0, 0)] * (doubted.ndim - 2) + [(CROWD // 2, CROWD // 2)] * 2
    padded = np.pad(doubted.astype(np.uint8), padding)
    down = sum(padded[..., k : k + rows, :] for k in range(CROWD))
    return sum(np.asarray(down)[..., k : k + columns] for k in range(CROWD)) > CROWD**2 // 2


def offset_between(
    from_latitude: Field, from_longitude: Field, to_latitude: Field, to_longitude: Field
) -> Offset:
    """Return the step from one place to another nearby, given in degrees."""
    east = wrapped(to_longitude - from_longitude) * sin_cos_degrees(from_latitude)[1]
    return Offset(KM_PER_DEGREE * east, KM_PER_DEGREE * (to_latitude - from_latitude))


def _lean(zenith: Field, azimuth: Field) -> Offset:
    """Return how far a line toward the sun or the sensor leans for each km of height."""
    (sin_zenith, cos_zenith), (east, north) = sin_cos_degrees(zenith), sin_cos_degrees(azimuth)
    return Offset(sin_zenith / cos_zenith * east, sin_zenith / cos_zenith * north)


def shadow_offset(
    height: Field,
    solar_zenith: Field,
    solar_azimuth: Field,
    sensor_zenith: Field,
    sensor_azimuth: Field,
) -> Offset:
    """Return the step from where a cloud is seen to where its shadow falls.

    By parallax, the cloud stands ``height tan θv`` toward the sensor from where it is seen. Its
    shadow falls ``height tan θs`` from there, away from the sun.

    Parameters
    ----------
    height
        Of the cloud's top, in km.
    solar_zenith, solar_azimuth, sensor_zenith, sensor_azimuth
        In degrees, with the azimuths clockwise from north. An unknown view is taken as from above.
    """
    sun, sensor = _lean(solar_zenith, solar_azimuth), _lean(sensor_zenith, sensor_azimuth)
    return Offset(
        height * (fill_nan(sensor.east, 0) - sun.east),
        height * (fill_nan(sensor.north, 0) - sun.north),
    )


def in_pixels(offset: Offset, down: Offset, across: Offset) -> tuple[Field, Field]:
    """Solve ``offset = rows * down + columns * across``, by Cramer's rule."""
    determinant = down.east * across.north - across.east * down.north
    rows = (offset.east * across.north - offset.north * across.east) / determinant
    columns = (offset.north * down.east - offset.east * down.north) / determinant
    return rows, columns
