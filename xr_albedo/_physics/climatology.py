"""What the built-in maps say of a place and a date."""

from functools import partial
from typing import NamedTuple

import numpy as np

from xr_albedo._engine.arrays import Field, only_where, take
from xr_albedo._physics.atmosphere import haze_history
from xr_albedo._physics.atmosphere.columns import approximate_altitude, approximate_pressure
from xr_albedo._physics.atmosphere.lambertian import Atmosphere
from xr_albedo._physics.maths import UNKNOWN, exp, smoothstep
from xr_albedo._tables import planet

# Clear days' water vapour over the month's mean. Ours, from sun photometers: see
# tests/benchmarks/climatology.py.
CLEAR_DAY_WATER_SHARE = 0.73
VOLCANIC_RECORD = (8.9, 42.8)  # years since 1970. Before and after, its first and last values hold
# Ours. Each pair is where a share starts, and where it is whole.
ABOVE_SNOW_LINE = (0.0, 300.0)  # m
SEA_ICE_INDEX = (0.15, 0.4)
LOWEST_LAKE = 100  # m: water that lies higher is no sea, and freezes as its land does
# An ice sheet is near where the land's usual albedo stays over this all year, at latitudes with no
# sand seas. Low down there is tundra beside it, which may be nearly as bright as dirty ice. High up
# there is little but ice.
LASTING_ICE_ALBEDO, ICE_SHEET_LATITUDE, ABOVE_THE_TUNDRA = 0.35, 55.0, (600.0, 1000.0)  # m
DIMMEST_ICE_LOW_DOWN, DIMMEST_ICE_HIGH_UP = 0.26, 0.17


class MappedGround(NamedTuple):
    """What the maps know of the ground."""

    mapped_land: Field = UNKNOWN  # 0 for open water, 1 inland, and 0.5 near a shore
    may_freeze: Field = UNKNOWN  # from 0 to 1, whether snow or ice may lie at that time of year
    mapped_red: Field = UNKNOWN  # the red reflectance of the brightest ground nearby, in June
    usual_albedo: Field = UNKNOWN  # of the land at that time of year, snow included
    dimmest_ice: Field = (
        UNKNOWN  # on or beside an ice sheet, what is brighter in the visible is ice
    )


def _land_red_and_height(latitude: Field, longitude: Field) -> tuple[Field, Field, Field]:
    """Read the three maps of bytes, whose rows run from the north and columns from 180° W."""
    maps = planet.maps()
    rows = len(maps.kinds)
    row = np.floor(np.minimum((90 - latitude) * (rows / 180), rows - 1))
    column = np.floor(np.minimum((longitude + 180) * (rows / 180), 2 * rows - 1))

    def byte(table: np.ndarray, rows_in_one: int, columns_in_one: int) -> Field:
        y = ((row + 0.5) * (1 / rows_in_one)).astype(np.int32)
        x = ((column + 0.5) * (1 / columns_in_one)).astype(np.int32)
        return take(table, y * table.shape[1] + x)

    kind = byte(maps.kinds, 1, 4) >> 2 * (column.astype(np.int32) & 3)  # two bits for each cell
    land = np.where(kind & planet.SHORE != 0, 0.5, (kind & planet.LAND).astype(np.float32))
    height = planet.LOWEST + planet.STEP * byte(maps.heights, 2, 2).astype(np.float32)
    return land, 0.01 * byte(maps.reds, 6, 6).astype(np.float32), height


def _usual_albedos(latitude: Field, longitude: Field, years: Field) -> tuple[Field, Field]:
    """Return the land's albedo at a date, and in its darkest month.

    The first is the higher of the two months whose middles lie on either side of the date.
    """
    maps, row = planet.maps(), np.minimum(90 - latitude, 179).astype(np.int32)
    cell = row * 360 + np.minimum(longitude + 180, 359).astype(np.int32)
    later = np.rint(12 * (years - np.floor(years))).astype(np.int32)
    months = np.where(later > 0, later - 1, 11), np.where(later < 12, later, 0)
    code = np.maximum(*(take(maps.albedos, m * (180 * 360) + cell) for m in months))
    return (
        np.where(code > 0, planet.ALBEDO_STEP * code.astype(np.float32), np.nan),
        planet.ALBEDO_STEP * take(maps.darkest_albedos, cell).astype(np.float32),
    )


def _climate(
    latitude: Field, longitude: Field, years: Field, given_pressure: Field
) -> tuple[Atmosphere, MappedGround, Field]:
    maps = planet.maps()
    land, red, mapped_height = _land_red_and_height(latitude, longitude)
    season = planet.Season(*maps.seasons.at(years - np.floor(years), latitude, longitude))
    height: Field = np.where(
        given_pressure > 0, approximate_altitude(given_pressure), mapped_height
    )
    scale_heights = height * (1 / planet.SCALE_HEIGHT)
    (volcanic,) = maps.volcanoes.at(1970 + np.clip(years, *VOLCANIC_RECORD), latitude)
    year = np.clip(1970 + years, *haze_history.HISTORY)
    (change,) = maps.haze.at(year, years - np.floor(years), latitude, longitude)
    optics = season.angstrom_exponent, season.single_scattering_albedo
    usual, thinning = exp(season.log_aod550), exp(-scale_heights)
    aod550, shares = haze_history.with_change(usual, *optics, change)
    air = Atmosphere(
        aod550 * thinning,
        season.ozone,
        CLEAR_DAY_WATER_SHARE * exp(season.log_water_vapour) * thinning,
        approximate_pressure(mapped_height),
        volcanic,
        *shares,
    )
    land_or_lake = (land > 0) | (mapped_height > LOWEST_LAKE)
    snow = smoothstep(height - season.snow_line, *ABOVE_SNOW_LINE) * land_or_lake
    sea_ice = smoothstep(season.sea_ice, *SEA_ICE_INDEX) * (land < 1)
    usual_albedo, darkest_albedo = _usual_albedos(latitude, longitude, years)
    high_up = smoothstep(height, *ABOVE_THE_TUNDRA)
    dimmest_ice = DIMMEST_ICE_LOW_DOWN + high_up * (DIMMEST_ICE_HIGH_UP - DIMMEST_ICE_LOW_DOWN)
    ice_sheet = (darkest_albedo > LASTING_ICE_ALBEDO) & (np.abs(latitude) > ICE_SHEET_LATITUDE)
    dimmest_ice = np.where(ice_sheet, dimmest_ice, np.nan)
    ground = MappedGround(land, np.maximum(snow, sea_ice), red, usual_albedo, dimmest_ice)
    return air, ground, (aod550 - usual) * thinning


def climate(
    latitude: Field, longitude: Field, years: Field, given_pressure: Field, usual: Atmosphere
) -> tuple[Atmosphere, MappedGround, Field]:
    """Return the air and the ground at a place and a time, and the haze that its year has added.

    The maps hold aerosol and water vapour above sea level. Over ground at the height z, each is
    ``exp(-z / 2 km)`` of that.

    Parameters
    ----------
    latitude, longitude
        In degrees.
    years
        Since 1970.
    given_pressure
        In hPa. Where it is known it says how high the pixel lies, and elsewhere the map does.
    usual
        The air where the place or the time is unknown.
    """
    longitude = longitude - 360 * np.floor((longitude + 180) * (1 / 360))
    placed = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 180) & ~np.isnan(years)
    latitude, longitude = np.where(placed, latitude, 0), np.where(placed, longitude, 0)
    look_up = partial(_climate, latitude, longitude, years, given_pressure)
    return only_where(placed, look_up, (usual, MappedGround(), np.float32(0)))
