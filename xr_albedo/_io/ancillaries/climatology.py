"""What the built-in maps say of a place and a date."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_albedo._definitions.variables import ATMOSPHERE, MIX, VOLCANIC
from xr_albedo._engine import compiler as lanes
from xr_albedo._engine.chunks.blocks import Arrays, each, pixelwise
from xr_albedo._io.metadata import layout
from xr_albedo._physics.maths import HALF, NAN, ONE, ZERO, F, exp, ramp
from xr_albedo._tables import planet

# 0 for open water, 1 inland and 0.5 near a shore; from 0 to 1, whether snow or ice may lie; and
# the red reflectance of the brightest ground nearby, in June.
GROUND = ("mapped_land", "may_freeze", "mapped_red")
OUTPUTS = (*ATMOSPHERE, VOLCANIC, *MIX, *GROUND)
# Clear days' water vapour over the month's mean. Ours, from sun photometers: see
# tests/benchmarks/climatology.py.
CLEAR_DAYS = F(0.73)
_FIRST_YEAR, _LAST_YEAR = F(9), F(42.8)  # of the volcanoes, since 1970
# 6S's types have the Ångström exponents 1.1, 0.3, 1.1 and 2.1, and single-scattering albedos of
# 0.893, 0.989, 0.966 and 0.932. Each pair is where a share starts, and where it is whole.
_COARSE, _SALT = (F(1), F(0.5)), (F(0.94), F(0.965))
_FINE, _SOOTY = (F(1.3), F(1.6)), (F(0.95), F(0.89))


def _pressure(height: Any) -> Any:
    """Do as `stand_ins.pressure_from_altitude`, in a form that vectorises."""
    x = height * F(0.0065 / 288.15)
    return F(1013.25) * exp(F(-5.25588) * x * (ONE + x * (HALF + x * (F(1 / 3) + x * F(0.28)))))


def height_of(pressure: Any) -> Any:
    """Return the inverse of that, within 10 m."""
    root = np.sqrt(np.sqrt(np.sqrt(pressure * F(1 / 1013.25))))
    return F(44950) * (ONE - root * np.sqrt(root))


def _mix(angstrom: Any, scattering: Any) -> tuple[Any, Any, Any]:
    """Return the shares of `MIX`. Desert is also 6S's nearest type to a haze with little soot."""
    coarse, smoke = ramp(angstrom, *_COARSE), ramp(angstrom, *_FINE)
    maritime = coarse * ramp(scattering, *_SALT)
    sooty = (ONE - coarse - smoke) * ramp(scattering, *_SOOTY)
    return maritime, np.maximum(ONE - maritime - smoke - sooty, ZERO), smoke


def _ground(north: Any, east: Any, m: planet.Maps) -> tuple[Any, Any, Any]:
    """Return the first and the last of `GROUND`, and the height."""
    rows = len(m.kinds)
    row, column = (
        np.floor(np.minimum(x * F(rows / 180), F(count - 1)))
        for x, count in ((F(90) - north, rows), (east + F(180), 2 * rows))
    )

    def cell(values: np.ndarray, tall: int, wide: int) -> Any:
        y, x = (((k + HALF) * F(1 / n)).astype(np.int32) for k, n in ((row, tall), (column, wide)))
        return lanes.take(values, y * values.shape[1] + x)

    kind = cell(m.kinds, 1, 4) >> 2 * (column.astype(np.int32) & 3)
    land = np.where(kind & planet.SHORE != 0, HALF, kind & planet.LAND)
    height = F(planet.LOWEST) + F(planet.STEP) * cell(m.heights, 2, 2)
    return land, F(0.01) * cell(m.reds, 6, 6), height


def _placed(at: Mapping[str, Any], north: Any, east: Any) -> dict[str, Any]:
    m, time, given = planet.maps(), at["years"], at.get("given_pressure", NAN)
    land, red, mapped = _ground(north, east, m)
    f = dict(zip(planet.FIELDS, m.seasons.at(time - np.floor(time), north, east), strict=True))
    height = np.where(given > ZERO, height_of(given), mapped)
    lifted = height * F(1 / planet.SCALE_HEIGHT)
    year = F(1970) + np.clip(time, _FIRST_YEAR - F(0.1), _LAST_YEAR)
    # A lake is as its land.
    snow = ramp(height - f["snow_line"], ZERO, F(300)) * ((land > ZERO) | (mapped > F(100)))
    ice = ramp(f["sea_ice"], F(0.15), F(0.4)) * (land < ONE)
    return {
        "aod550": exp(f["log_aod550"] - lifted),
        "ozone": f["ozone"],
        "water_vapour": CLEAR_DAYS * exp(f["log_water_vapour"] - lifted),
        "surface_pressure": _pressure(mapped),
        VOLCANIC: m.volcanoes.at(year, north)[0],
        **dict(zip(MIX, _mix(f["angstrom_exponent"], f["single_scattering_albedo"]), strict=True)),
        **dict(zip(GROUND, (land, np.maximum(snow, ice), red), strict=True)),
    }


def read(at: Mapping[str, Any], maps: "Maps") -> dict[str, Any]:
    """Return what is wanted of the maps, within a function of `_lanes`."""
    north, east = at["latitude"], at["longitude"]
    east = east - F(360) * np.floor((east + F(180)) * F(1 / 360))
    placed = (np.abs(north) <= F(90)) & (np.abs(east) <= F(180)) & ~np.isnan(at["years"])
    north, east = (np.where(placed, x, ZERO) for x in (north, east))
    usual = dict(zip(ATMOSPHERE, maps.usual, strict=True)) | dict.fromkeys((VOLCANIC, *MIX), ZERO)
    found = lanes.sometimes(placed, partial(_placed, at, north, east), usual)
    return {name: found[name] for name in maps.wanted}


@dataclass(frozen=True)
class Maps:
    """Reads some of `OUTPUTS`. With no place or time, the atmosphere is the `usual` one."""

    wanted: tuple[str, ...]
    usual: tuple[float, ...]

    def __call__(self, at: Arrays) -> Arrays:
        return lanes.run(read, at, self)


def years(time: np.ndarray) -> np.ndarray:
    """Return the mean years since 1970."""
    return (time - np.datetime64(0, "D")) / np.timedelta64(31556952, "s")


def known_for(ds: xr.Dataset) -> bool:
    """Say whether a Dataset in the standard layout has the place and the time."""
    return "latitude" in ds and "longitude" in ds and layout.pixel_time(ds.variables) is not None


class Reading(NamedTuple):
    """What was found, and how a later step may find it again."""

    found: dict[str, xr.Variable]
    maps: Maps
    inputs: dict[str, xr.Variable]


def of(
    ds: xr.Dataset,
    like: xr.Variable,
    wanted: Iterable[str],
    usual: Mapping[str, float],
    pressure: xr.Variable | None,
) -> Reading:
    """Return some of `OUTPUTS`. A known `pressure` says how high each pixel lies."""
    time = layout.pixel_time(ds.variables)
    assert time is not None
    at = {role: ds.variables[role] for role in ("latitude", "longitude")}
    at |= {"years": each(years, time)} | ({} if pressure is None else {"given_pressure": pressure})
    maps = Maps(tuple(wanted), tuple(float(usual[name]) for name in ATMOSPHERE))
    return Reading(pixelwise(maps, at, dict.fromkeys(maps.wanted, F), like=like), maps, at)
