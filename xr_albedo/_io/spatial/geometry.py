"""The sun's and the satellite's angles, and a geostationary grid's places, for named inputs."""

from collections.abc import Callable, Mapping

import numpy as np
from pyorbital import astronomy

from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._engine.evaluation import evaluate, evaluate_keeping_precision
from xr_albedo._physics import geometry


def _on_flat_times(function: Callable[[np.ndarray], np.ndarray], time: np.ndarray) -> np.ndarray:
    """Call pyorbital, which wants one dimension and no NaT."""
    flat = np.ravel(time).astype("M8[us]")
    known = ~np.isnat(flat)
    found = np.where(known, function(np.where(known, flat, np.datetime64("2000", "us"))), np.nan)
    return found.reshape((*found.shape[:-1], *np.shape(time)))


def _subsolar(time: np.ndarray) -> np.ndarray:
    """Return the sun's declination, and its hour angle at Greenwich, in radians."""
    ascension, declination = astronomy.sun_ra_dec(time)
    return np.array([declination, (astronomy.gmst(time) - ascension) % (2 * np.pi)])


def sun(at: Arrays) -> Arrays:
    """Return the sun's zenith and azimuth from time, latitude and longitude, without refraction."""
    declination, hour_angle = _on_flat_times(_subsolar, at["time"])
    zenith, azimuth = evaluate(
        geometry.direction_of_sun,
        latitude=np.asarray(at["latitude"], np.float32),
        longitude=np.asarray(at["longitude"], np.float32),
        sin_declination=np.sin(declination).astype(np.float32),
        cos_declination=np.cos(declination).astype(np.float32),
        greenwich_hour_angle=np.degrees(hour_angle).astype(np.float32),
    )
    return {"solar_zenith": zenith, "solar_azimuth": azimuth}


def declination(time: np.ndarray) -> np.ndarray:
    """Return the latitude at which the sun is overhead."""
    return np.degrees(_on_flat_times(_subsolar, time)[0])


def noon_zenith(time: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Return the sun's zenith at local noon, at about that time."""
    return np.abs(latitude - declination(time))


def sun_distance_squared(time: np.ndarray) -> np.ndarray:
    """Return the square of the Earth's distance from the sun, in AU."""
    return _on_flat_times(astronomy.sun_earth_distance_correction, time) ** 2


def view(at: Arrays) -> Arrays:
    """Return the satellite's zenith and azimuth from a place and the satellite's position."""
    from_axis, from_equator = geometry.meridian_position(
        at["satellite_latitude"], at["satellite_height"]
    )
    zenith, azimuth = evaluate(
        geometry.direction_of_satellite,
        latitude=at["latitude"],
        longitude=at["longitude"],
        satellite_longitude=at["satellite_longitude"],
        satellite_from_axis=from_axis,
        satellite_from_equator=from_equator,
    )
    return {"sensor_zenith": zenith, "sensor_azimuth": azimuth}


def azimuth_between(first: np.ndarray, second: np.ndarray | float = 0) -> np.ndarray:
    """Return the difference of two azimuths as 0 to 180."""
    return evaluate_keeping_precision(geometry.azimuth_difference, first=first, second=second)


def folded(azimuth: np.ndarray) -> np.ndarray:
    """Return a relative azimuth as 0 to 180. An impossible one stays, to be flagged."""
    if (
        np.fmin.reduce(azimuth, None, initial=0) >= 0
        and np.fmax.reduce(azimuth, None, initial=0) <= 180
    ):
        return azimuth
    return np.where(np.abs(azimuth) > geometry.LARGEST_AZIMUTH, azimuth, azimuth_between(azimuth))


def geostationary_place(mapping: Mapping[str, float], at: Arrays) -> Arrays:
    """Return latitude and longitude from scan angles ``x`` and ``y`` in radians; NaN is space.

    PROJ gives the same, far more slowly.
    """
    east, north = (np.tan(at[axis], dtype=float) for axis in "xy")
    distance = 1 + mapping["height"] / mapping["equator"]
    stretch = (mapping["equator"] / mapping["pole"]) ** 2
    # How far within the limb a ray lies is a small difference, so it needs double precision.
    east_term, north_term = east**2 * (distance**2 - 1), north**2 * stretch * (distance**2 - 1)
    if mapping["sweeps_x"]:
        within_limb = (1 - north_term) / (1 + north**2) - east_term
    else:
        within_limb = (1 - east_term) / (1 + east**2) - north_term
    latitude, longitude = evaluate(
        geometry.geostationary_place,
        bool(mapping["sweeps_x"]),
        tan_east=east.astype(np.float32),
        tan_north=north.astype(np.float32),
        within_limb=within_limb,
        distance=distance,
        stretch=stretch,
        satellite_longitude=mapping["longitude"],
    )
    return {"latitude": latitude, "longitude": longitude}
