"""How the sun and the sensor meet a pixel's slopes. Angles are in degrees."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xr_albedo._definitions.variables import MAX_SENSOR_ZENITH, MAX_SOLAR_ZENITH
from xr_albedo._engine.arrays import Field
from xr_albedo._engine.caching import scipy

LEAST_SPREAD = 1e-4  # of the facets' cosines, which keeps one plane facet from dividing by zero


class Vector(NamedTuple):
    """A direction, or the mean of some."""

    east: Field
    north: Field
    up: Field


LEVEL = Vector(0.0, 0.0, 1.0)


class SecondMoments(NamedTuple):
    """The means over a pixel's facets of the products of their unit normals' components."""

    east_east: Field
    east_north: Field
    east_up: Field
    north_north: Field
    north_up: Field
    up_up: Field


class Illumination(NamedTuple):
    """How a sloping pixel is lit and seen."""

    sunlit: Field  # its direct light, over that on level ground
    sky_view: Field  # the share of the sky that it sees
    shaded: Field  # the share of it that faces away from the sun
    # The three angles, measured from its own normal.
    local_solar_zenith: Field
    local_sensor_zenith: Field
    local_relative_azimuth: Field
    unmapped: Field  # 1 where there are no heights, and it is taken as level


def unit_vector(zenith: Field, azimuth: Field) -> Vector:
    """Return the direction of a zenith angle and an azimuth clockwise from north."""
    zenith, azimuth = np.radians(zenith), np.radians(azimuth)
    return Vector(
        np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), np.cos(zenith)
    )


def dot(a: Vector, b: Vector) -> Field:
    """Return the scalar product."""
    return a.east * b.east + a.north * b.north + a.up * b.up


def products(normal: Vector) -> SecondMoments:
    """Return one facet's part in the `SecondMoments`."""
    east, north, up = normal
    return SecondMoments(east * east, east * north, east * up, north * north, north * up, up * up)


def mean_square_cosine(moments: SecondMoments, sun: Vector) -> Field:
    """Return the mean over the facets of ``(normal · sun)²``, which is the form ``sun' M sun``.

    The matrix M of the moments is symmetric, so each product of two components counts twice.
    """
    squares = (
        moments.east_east * sun.east**2
        + moments.north_north * sun.north**2
        + moments.up_up * sun.up**2
    )
    mixed = (
        moments.east_north * sun.east * sun.north
        + moments.east_up * sun.east * sun.up
        + moments.north_up * sun.north * sun.up
    )
    return squares + 2 * mixed


def sunlit_facets(mean: Field, spread: Field) -> tuple[Field, Field]:
    """Return the share of the facets that face the sun, and the mean of ``max(cosine, 0)``.

    The cosines of the sun's angle on the facets are taken to be normal, with this mean m and this
    standard deviation s. The two are then ``Φ(m/s)`` and ``m Φ(m/s) + s φ(m/s)``, where φ is the
    normal density and Φ its integral.
    """
    share = scipy("special").ndtr(mean / spread)
    density = np.exp(-((mean / spread) ** 2) / 2) / np.sqrt(2 * np.pi)
    return share, mean * share + spread * density


def _degrees(cosine: Field) -> Field:
    return np.degrees(np.arccos(np.clip(cosine, -1, 1)))


def illumination(
    normal: Vector,
    moments: SecondMoments | None,
    solar_zenith: Field,
    solar_azimuth: Field,
    sensor_zenith: Field,
    sensor_azimuths: Sequence[Field],
) -> Illumination:
    """Return how a pixel is lit and seen. Shadows that one hill casts on another are left out.

    Parameters
    ----------
    normal
        The mean of its facets' unit normals. NaN is taken as level ground.
    moments
        Of those normals, or None if the pixel is one facet.
    solar_zenith, solar_azimuth, sensor_zenith
        Over level ground.
    sensor_azimuths
        One; or the two on either side of the sun if only the relative azimuth is known. The view's
        cosine on the slope is then their mean.
    """
    unmapped = np.isnan(normal.up)
    normal = Vector(*(np.where(unmapped, *pair) for pair in zip(LEVEL, normal, strict=True)))
    sun = unit_vector(solar_zenith, solar_azimuth)
    views = [unit_vector(sensor_zenith, azimuth) for azimuth in sensor_azimuths]

    mean_cosine = dot(normal, sun)
    variance = (
        np.zeros(()) if moments is None else mean_square_cosine(moments, sun) - mean_cosine**2
    )
    lit_share, lit_cosine = sunlit_facets(mean_cosine, np.sqrt(np.fmax(variance, LEAST_SPREAD**2)))

    # The phase angle is the same on any slope, which gives the local azimuth by the law of cosines.
    length = np.sqrt(dot(normal, normal))
    cos_sun = mean_cosine / length
    cos_view = sum(dot(normal, view) for view in views) / len(views) / length
    sines = np.sqrt(np.maximum((1 - cos_sun**2) * (1 - cos_view**2), 1e-12))
    cos_azimuth = (dot(sun, views[0]) - cos_sun * cos_view) / sines
    return Illumination(
        sunlit=np.where(solar_zenith > MAX_SOLAR_ZENITH, 1, lit_cosine / sun.up),
        sky_view=(1 + normal.up) / 2,
        shaded=1 - lit_share,
        local_solar_zenith=np.minimum(_degrees(cos_sun), MAX_SOLAR_ZENITH),
        local_sensor_zenith=np.minimum(_degrees(cos_view), MAX_SENSOR_ZENITH),
        local_relative_azimuth=_degrees(cos_azimuth),
        unmapped=unmapped,
    )
