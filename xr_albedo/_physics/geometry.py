"""Where the sun and the satellite stand in a pixel's sky. Angles are in degrees."""

from typing import NamedTuple

import numpy as np

from xr_albedo._engine.arrays import Field
from xr_albedo._physics.maths import (
    UNKNOWN,
    arctan2_degrees,
    cos_degrees,
    sin_cos_degrees,
    sin_degrees,
    wrapped,
)

EQUATORIAL_RADIUS, POLAR_RADIUS = 6378137.0, 6356752.3  # m, of WGS 84
SOLAR_CONSTANT = 1361.0  # W m-2, the IAU's nominal value
GEOSTATIONARY_HEIGHT = 35785831.0  # m
LARGEST_AZIMUTH = 720  # two turns either way: anything beyond is a fill value


class Direction(NamedTuple):
    """A direction in the sky."""

    zenith: Field
    azimuth: Field  # clockwise from north, from -180 to 180


class ViewingGeometry(NamedTuple):
    """The three angles of an observation, and what the equations need of them."""

    solar_zenith: Field
    sensor_zenith: Field
    relative_azimuth: Field  # from 0, which is backscatter, to 180
    cos_sun: Field
    sin_sun: Field
    cos_view: Field
    sin_view: Field
    cos_phase: Field  # of the angle between the directions to the sun and to the sensor
    air_mass: Field  # down and up


def viewing_geometry(
    solar_zenith: Field, sensor_zenith: Field, relative_azimuth: Field
) -> ViewingGeometry:
    """Work out the sines and cosines of an observation, for zeniths of 0 to 90.

    ``cos_phase = cos θs cos θv + sin θs sin θv cos φ``, and ``air_mass = 1/cos θs + 1/cos θv``.
    """
    azimuth = np.abs(wrapped(relative_azimuth))
    cos_sun, sin_sun = cos_degrees(solar_zenith), sin_degrees(solar_zenith)
    cos_view, sin_view = cos_degrees(sensor_zenith), sin_degrees(sensor_zenith)
    cos_phase = cos_sun * cos_view + sin_sun * sin_view * cos_degrees(azimuth)
    air_mass = 1 / cos_sun + 1 / cos_view
    trigonometry = cos_sun, sin_sun, cos_view, sin_view, cos_phase, air_mass
    return ViewingGeometry(solar_zenith, sensor_zenith, azimuth, *trigonometry)


def solar_geometry(solar_zenith: Field) -> ViewingGeometry:
    """Do the same where the view is unknown. It is taken to be from above for its path alone."""
    return viewing_geometry(solar_zenith, UNKNOWN, UNKNOWN)._replace(cos_view=np.float32(1))


def cosine_of(zenith: np.ndarray) -> np.ndarray:
    """Return the cosine of an angle in degrees, by numpy's own function."""
    return np.cos(zenith * np.float32(np.pi / 180))


def toa_sunlight(solar_zenith: np.ndarray, distance_squared: np.ndarray) -> np.ndarray:
    """Return the W m-2 on a level surface above the atmosphere: ``S cos θs / d²``, for d in AU."""
    return SOLAR_CONSTANT * cosine_of(solar_zenith) / distance_squared


def azimuth_difference(first: Field, second: Field) -> Field:
    """Return the angle between two azimuths, from 0 to 180; NaN if one is a fill value."""
    apart = first - (second + np.float32(0))  # unsigned integers cannot be subtracted
    return np.where(np.abs(apart) > LARGEST_AZIMUTH, np.nan, np.abs(wrapped(apart)))


def _direction(east: Field, north: Field, up: Field) -> Direction:
    return Direction(arctan2_degrees(np.sqrt(east**2 + north**2), up), arctan2_degrees(east, north))


def direction_of_sun(
    latitude: Field,
    longitude: Field,
    sin_declination: Field,
    cos_declination: Field,
    greenwich_hour_angle: Field,
) -> Direction:
    """Return the sun's zenith and azimuth, without refraction.

    ``cos θs = sin(latitude) sin δ + cos(latitude) cos δ cos h``, where δ is the declination, and
    the local hour angle h is Greenwich's plus the longitude.
    """
    sin_latitude, cos_latitude = sin_cos_degrees(latitude)
    sin_hour, cos_hour = sin_cos_degrees(longitude + greenwich_hour_angle)
    toward_meridian = cos_declination * cos_hour
    return _direction(
        east=-(cos_declination * sin_hour),
        north=cos_latitude * sin_declination - sin_latitude * toward_meridian,
        up=sin_latitude * sin_declination + cos_latitude * toward_meridian,
    )


def meridian_position(latitude: Field, height: Field) -> tuple[Field, Field]:
    """Return a point's distances from the Earth's axis and from the equator's plane, in m.

    They are ``(N + h) cos(latitude)`` and ``(N b²/a² + h) sin(latitude)``, where h is the height in
    m, a and b are the Earth's radii, and N is the radius of curvature in the prime vertical.
    """
    sin_latitude, cos_latitude = sin_cos_degrees(latitude)
    flatness = (POLAR_RADIUS / EQUATORIAL_RADIUS) ** 2
    radius = EQUATORIAL_RADIUS / np.sqrt(cos_latitude**2 + flatness * sin_latitude * sin_latitude)
    return (radius + height) * cos_latitude, (radius * flatness + height) * sin_latitude


def direction_of_satellite(
    latitude: Field,
    longitude: Field,
    satellite_longitude: Field,
    satellite_from_axis: Field,
    satellite_from_equator: Field,
) -> Direction:
    """Return a satellite's zenith and azimuth from sea level, given its `meridian_position`."""
    from_axis, from_equator = meridian_position(latitude, 0)
    sin_latitude, cos_latitude = sin_cos_degrees(latitude)
    sin_apart, cos_apart = sin_cos_degrees(satellite_longitude - longitude)
    outward = satellite_from_axis * cos_apart - from_axis
    poleward = satellite_from_equator - from_equator
    return _direction(
        east=satellite_from_axis * sin_apart,
        north=cos_latitude * poleward - sin_latitude * outward,
        up=cos_latitude * outward + sin_latitude * poleward,
    )


def geostationary_place(
    sweeps_x: bool,
    tan_east: Field,
    tan_north: Field,
    within_limb: Field,
    distance: Field,
    stretch: Field,
    satellite_longitude: Field,
) -> tuple[Field, Field]:
    """Return the latitude and longitude at which a line of sight meets the ellipsoid.

    Parameters
    ----------
    sweeps_x
        Whether x is the axis of the sweep, as for GOES. For METEOSAT it is y.
    tan_east, tan_north
        The tangents of the two scan angles.
    within_limb
        The discriminant of the quadratic for the range. It is negative in space, which gives NaN.
    distance
        Of the satellite from the Earth's centre, in equatorial radii.
    stretch
        The square of the equatorial radius over the polar one.
    """
    lengthening = 1 + (tan_north if sweeps_x else tan_east) ** 2
    east = tan_east * np.sqrt(lengthening) if sweeps_x else tan_east
    north = tan_north if sweeps_x else tan_north * np.sqrt(lengthening)
    # The ray (-1, east, north) leaves the satellite, and meets the ellipsoid after `reach`.
    off_axis, root = east**2 + stretch * north * north, np.sqrt(within_limb * lengthening)
    reach = (distance - root) / (1 + off_axis)
    x, y, z = (distance * off_axis + root) / (1 + off_axis), reach * east, stretch * reach * north
    latitude = arctan2_degrees(z, np.sqrt(x**2 + y**2))
    return latitude, wrapped(arctan2_degrees(y, x) + satellite_longitude)
