"""Where the sun and the satellite stand in a pixel's sky. Degrees in and out."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pyorbital import astronomy

from xr_albedo._engine import compiler as lanes
from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._physics.maths import arctan2_degrees, sin_cos_degrees

_EQUATOR, _POLE = 6378137.0, 6356752.3  # WGS 84 radii in metres
SOLAR_CONSTANT = 1361.0  # W m-2, the IAU's nominal value
GEOSTATIONARY_HEIGHT = 35785831.0


def cosine_of(zenith: np.ndarray) -> np.ndarray:
    """Return the cosine of an angle in degrees."""
    return np.cos(zenith * np.float32(np.pi / 180))


def sunlight(zenith: np.ndarray, distance_squared: np.ndarray) -> np.ndarray:
    """Return the W m-2 that fall on a level surface at the top of the atmosphere."""
    return SOLAR_CONSTANT * cosine_of(zenith) / distance_squared


def _sky_angles(whose: str, east: Any, north: Any, up: Any) -> dict[str, Any]:
    return {
        f"{whose}_zenith": arctan2_degrees(np.sqrt(east * east + north * north), up),
        f"{whose}_azimuth": arctan2_degrees(east, north),
    }


def _on_flat_times(function: Callable[[np.ndarray], np.ndarray], time: np.ndarray) -> np.ndarray:
    """Call pyorbital, which wants one dimension and no NaT."""
    flat = np.ravel(time).astype("M8[us]")
    known = ~np.isnat(flat)
    found = np.where(known, function(np.where(known, flat, np.datetime64("2000", "us"))), np.nan)
    return found.reshape((*found.shape[:-1], *np.shape(time)))


def _subsolar(time: np.ndarray) -> np.ndarray:
    ascension, declination = astronomy.sun_ra_dec(time)
    return np.array([declination, (astronomy.gmst(time) - ascension) % (2 * np.pi)])


def _sun(at: Mapping[str, Any]) -> dict[str, Any]:
    (sin, cos), polar, level = sin_cos_degrees(at["latitude"]), at["polar"], at["level"]
    west, noon = (level * x for x in sin_cos_degrees(at["longitude"] + at["greenwich"]))
    return _sky_angles("solar", -west, cos * polar - sin * noon, sin * polar + cos * noon)


def sun(at: Arrays) -> Arrays:
    """Return the sun's zenith and azimuth from time, latitude and longitude, without refraction."""
    declination, greenwich = _on_flat_times(_subsolar, at["time"])
    given = {"polar": np.sin(declination), "level": np.cos(declination)}
    given |= {"greenwich": np.degrees(greenwich), **{k: at[k] for k in ("latitude", "longitude")}}
    return lanes.run(_sun, {name: np.asarray(x, np.float32) for name, x in given.items()})


def noon_zenith(time: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Return the sun's zenith at local noon, at about that time."""
    return np.abs(latitude - np.degrees(_on_flat_times(_subsolar, time)[0]))


def sun_distance_squared(time: np.ndarray) -> np.ndarray:
    """Return the square of the Earth's distance from the sun, in AU."""
    return _on_flat_times(astronomy.sun_earth_distance_correction, time) ** 2


def _meridian_plane(latitude: Any, height: Any) -> tuple[Any, ...]:
    """Return a point's distances from the axis and the equator, and its latitude's cos and sin."""
    (sin, cos), flat = sin_cos_degrees(latitude), (_POLE / _EQUATOR) ** 2
    radius = _EQUATOR / np.sqrt(cos * cos + flat * sin * sin)
    return (radius + height) * cos, (radius * flat + height) * sin, cos, sin


def _view(at: Mapping[str, Any]) -> dict[str, Any]:
    out, above, cos, sin = _meridian_plane(at["latitude"], 0)
    east, toward = sin_cos_degrees(at["satellite_longitude"] - at["longitude"])
    out, above = at["far"] * toward - out, at["high"] - above
    return _sky_angles("sensor", at["far"] * east, cos * above - sin * out, cos * out + sin * above)


def view(at: Arrays) -> Arrays:
    """Return the satellite's zenith and azimuth from a place and the satellite's position."""
    far, high, *_ = _meridian_plane(at["satellite_latitude"], at["satellite_height"])
    places = {name: at[name] for name in ("latitude", "longitude", "satellite_longitude")}
    return lanes.run(_view, places | {"far": far, "high": high})


def _between(first: Any, second: Any) -> Any:
    apart = first - (second + np.float32(0))
    return np.where(np.abs(apart) > 720, np.nan, np.abs(apart - 360 * np.rint(apart / 360)))


def azimuth_between(first: np.ndarray, second: np.ndarray | float = 0) -> np.ndarray:
    """Return the difference of two azimuths as 0 to 180."""
    return lanes.each(_between, (first, second))


def folded(azimuth: np.ndarray) -> np.ndarray:
    """Return a relative azimuth as 0 to 180. An impossible one stays, to be flagged."""
    if (
        np.fmin.reduce(azimuth, None, initial=0) >= 0
        and np.fmax.reduce(azimuth, None, initial=0) <= 180
    ):
        return azimuth
    return np.where(np.abs(azimuth) > 720, azimuth, azimuth_between(azimuth))


def _on_disc(at: Mapping[str, Any], sweeps_x: bool) -> dict[str, Any]:
    east, north, distance, stretch = (at[k] for k in ("east", "north", "distance", "stretch"))
    longer = 1 + (north * north if sweeps_x else east * east)
    east, north = (east * np.sqrt(longer), north) if sweeps_x else (east, north * np.sqrt(longer))
    # The ray (-1, east, north) leaves the satellite, and meets the ellipsoid after `reach`.
    off, root = east * east + stretch * north * north, np.sqrt(at["within"] * longer)
    x, reach = (distance * off + root) / (1 + off), (distance - root) / (1 + off)
    y, z = reach * east, stretch * reach * north
    longitude = arctan2_degrees(y, x) + at["longitude"]
    return {
        "latitude": arctan2_degrees(z, np.sqrt(x * x + y * y)),
        "longitude": longitude - 360 * np.rint(longitude / 360),
    }


def geostationary_place(mapping: Mapping[str, float], at: Arrays) -> Arrays:
    """Return latitude and longitude from scan angles ``x`` and ``y`` in radians; NaN is space.

    PROJ gives the same, far more slowly.
    """
    east, north = (np.tan(at[axis], dtype=float) for axis in "xy")
    distance = 1 + mapping["height"] / mapping["equator"]
    stretch = (mapping["equator"] / mapping["pole"]) ** 2
    # How far within the limb a ray lies is a small difference, so it needs double precision.
    squares = east**2 * (distance**2 - 1), north**2 * stretch * (distance**2 - 1)
    if mapping["sweeps_x"]:
        within = (1 - squares[1]) / (1 + north**2) - squares[0]
    else:
        within = (1 - squares[0]) / (1 + east**2) - squares[1]
    given = {"east": east.astype(np.float32), "north": north.astype(np.float32), "within": within}
    given |= {"distance": distance, "stretch": stretch, "longitude": mapping["longitude"]}
    return lanes.run(_on_disc, given, bool(mapping["sweeps_x"]))
