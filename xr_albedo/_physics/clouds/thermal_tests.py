"""The cloud tests at 11 and 12 µm. Temperatures are in K. The limits are ours, but for cirrus."""

import numpy as np

from xr_albedo._engine.arrays import Field
from xr_albedo._engine.lookup import LookupTable
from xr_albedo._physics.atmosphere.columns import (
    LAPSE_RATE,
    SPLIT_WINDOW_SLOPE,
    approximate_altitude,
)
from xr_albedo._physics.maths import fill_nan

# The coldest that clear ground at sea level gets by day, by the distance from the equator.
LATITUDES = (0, 20, 30, 40, 50, 60, 70, 90)
COLDEST_IN_WINTER = (278, 272, 260, 248, 232, 225, 220, 215)
COLDEST_IN_SUMMER = (278, 278, 275, 273, 270, 262, 250, 245)
# The warmest that the top of an opaque cloud gets, over ground at sea level.
WARMEST_CLOUD_IN_WINTER = (298, 296, 289, 284, 280, 277, 275, 273)
WARMEST_CLOUD_IN_SUMMER = (298, 298, 298, 296, 293, 290, 286, 278)
WARMEST_CLOUD_WITH_NO_PLACE = 298
NORTHERN_MIDSUMMER = 0.57  # of the year: 25 days after the solstice
ANTARCTIC_LATITUDE, COLDEST_IN_ANTARCTICA = -62, 190
COLDEST_WITH_NO_PLACE, COLDEST_OPEN_SEA = 250, 268
# How far below a reanalysis's skin temperature a clear pixel may read; and what each kg m-2 of
# water vapour on the path to the sensor adds to that.
SKIN_MARGIN_AT_SEA, SKIN_MARGIN_ON_LAND, COOLING_BY_WATER_VAPOUR = 5, 14, 0.12
USUAL_WATER_VAPOUR = 20  # kg m-2
USUAL_ABOVE_COLDEST = 25  # how much warmer than its coldest the ground mostly is
LOWEST_CLOUD_TOP, HIGHEST_CLOUD_TOP = 1, 12  # km
# The T11 - T12 of clear sky by Saunders and Kriebel (1988), as fogpy quotes the paper. Its 11.22
# breaks the last row's rise: 10.22 is the neighbours' mean.
CIRRUS_T11 = (260, 270, 280, 290, 300, 310)
CIRRUS_VIEW_SECANT = (1.0, 1.25, 1.5, 1.75, 2.0)
CIRRUS_LIMITS = (
    (0.55, 0.60, 0.65, 0.90, 1.10),
    (0.58, 0.63, 0.81, 1.03, 1.13),
    (1.30, 1.61, 1.88, 2.14, 2.30),
    (3.06, 3.72, 3.95, 4.27, 4.73),
    (5.77, 6.92, 7.00, 7.42, 8.43),
    (9.41, 10.22, 11.03, 11.60, 13.39),
)


def _by_latitude(temperatures: tuple[int, ...], latitude: Field) -> Field:
    """Join the values at `LATITUDES` by straight lines. Each node adds its change of slope."""
    bends = np.diff(np.diff(temperatures) / np.diff(LATITUDES), prepend=0).tolist()
    beyond = (np.maximum(np.abs(latitude) - node, 0) for node in LATITUDES)
    return sum((bend * x for bend, x in zip(bends, beyond, strict=False)), temperatures[0])


def summer_share(latitude: Field, years: Field) -> Field:
    """Return 1 at the height of the local summer and 0 in midwinter, or if the date is unknown.

    Parameters
    ----------
    latitude
        In degrees. South of the equator, the seasons are half a year later.
    years
        Since the start of any year.
    """
    since = years - NORTHERN_MIDSUMMER
    toward_winter = 2 * np.abs(since - np.rint(since))
    northern = 1 - toward_winter**2 * (3 - 2 * toward_winter)
    return fill_nan(np.where(latitude >= 0, northern, 1 - northern), 0)


def _by_season(
    winter: tuple[int, ...], summer: tuple[int, ...], latitude: Field, years: Field
) -> Field:
    """Return ``winter + summer_share (summer - winter)``, each at the latitude."""
    low, high = _by_latitude(winter, latitude), _by_latitude(summer, latitude)
    return low + summer_share(latitude, years) * (high - low)


def _cooling_with_height(surface_pressure: Field) -> Field:
    return LAPSE_RATE * np.maximum(fill_nan(approximate_altitude(surface_pressure), 0), 0)


def coldest_ground(latitude: Field, years: Field, surface_pressure: Field) -> Field:
    """Return the coldest that clear ground gets by day, at a latitude, a season and a height.

    It falls by 6.5 K for each km of height. The pressure is in hPa.
    """
    at_sea_level = _by_season(COLDEST_IN_WINTER, COLDEST_IN_SUMMER, latitude, years)
    at_sea_level = np.where(latitude < ANTARCTIC_LATITUDE, COLDEST_IN_ANTARCTICA, at_sea_level)
    return fill_nan(at_sea_level, COLDEST_WITH_NO_PLACE) - _cooling_with_height(surface_pressure)


def warmest_cloud(latitude: Field, years: Field, surface_pressure: Field) -> Field:
    """Return the warmest that an opaque cloud's top gets, as `coldest_ground` does its limit."""
    at_sea_level = _by_season(WARMEST_CLOUD_IN_WINTER, WARMEST_CLOUD_IN_SUMMER, latitude, years)
    at_sea_level = np.where(np.isnan(latitude + years), WARMEST_CLOUD_WITH_NO_PLACE, at_sea_level)
    return at_sea_level - _cooling_with_height(surface_pressure)


def cold_limit(
    coldest: Field, skin_temperature: Field, water_vapour: Field, cos_view: Field, open_sea: Field
) -> Field:
    """Return the 11 µm temperature at and below which a pixel is surely cloud.

    Parameters
    ----------
    coldest
        The `coldest_ground`, which serves where the skin temperature is unknown.
    skin_temperature
        From a reanalysis. The limit is that, less a margin, less the cooling by water vapour.
    water_vapour, cos_view
        The column in kg m-2, and the cosine of the view's zenith.
    open_sea
        Where there is water that cannot be frozen.
    """
    cooling = COOLING_BY_WATER_VAPOUR * fill_nan(water_vapour, USUAL_WATER_VAPOUR) / cos_view
    at_sea = skin_temperature - SKIN_MARGIN_AT_SEA - cooling
    on_land = skin_temperature - SKIN_MARGIN_ON_LAND - cooling
    return np.where(
        open_sea,
        fill_nan(at_sea, np.maximum(coldest, COLDEST_OPEN_SEA)),
        fill_nan(on_land, coldest),
    )


def cirrus_limit(t11: Field, cos_view: Field) -> Field:
    """Return the most that T11 - T12 is under a clear sky. Beyond the table, its edges hold."""
    table = LookupTable([CIRRUS_T11, CIRRUS_VIEW_SECANT], [np.array(CIRRUS_LIMITS)])
    t11 = np.clip(t11, CIRRUS_T11[0], CIRRUS_T11[-1])
    secant = np.clip(1 / cos_view, CIRRUS_VIEW_SECANT[0], CIRRUS_VIEW_SECANT[-1])
    return table.at(t11, secant)[0]


def split_by_water_vapour(water_vapour: Field, cos_view: Field) -> Field:
    """Return the T11 - T12 that a column of water vapour in kg m-2 gives over clear sea."""
    return fill_nan(water_vapour, 0) / (SPLIT_WINDOW_SLOPE * np.sqrt(cos_view))


def cloud_top_height(t11: Field, skin_temperature: Field, coldest: Field) -> Field:
    """Return the km at which air that cools by 6.5 K a km is as cold as a cloud, for its shadow."""
    ground = fill_nan(skin_temperature, coldest + USUAL_ABOVE_COLDEST)
    km = fill_nan((ground - t11) * (1 / (1000 * LAPSE_RATE)), LOWEST_CLOUD_TOP)
    return np.clip(km, LOWEST_CLOUD_TOP, HIGHEST_CLOUD_TOP)
