"""The daytime cloud tests on one pixel, put together in the manner of Saunders and Kriebel (1988).

The limits are fixed, where theirs come from each scene's histograms: a pixel's verdict must not
depend on its chunk. What is unknown is NaN, so a test on it finds nothing and vouches for nothing.
"""

from typing import NamedTuple

import numpy as np

from xr_albedo._definitions import flags
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.arrays import Field
from xr_albedo._physics.clouds import channel_3b, solar_tests, thermal_tests
from xr_albedo._physics.maths import UNKNOWN, fill_nan, indicator
from xr_albedo._physics.surfaces.model import Observation
from xr_albedo._physics.surfaces.sea_surface import CALM_SEA_MARGIN
from xr_albedo._physics.surfaces.water import MOST_GLINT

FLAGS = (
    Flag.POSSIBLY_CLOUD
    | Flag.CLOUD_GROSS_COLD
    | Flag.CLOUD_THIN_CIRRUS
    | Flag.CLOUD_VISIBLE_THRESHOLD
    | Flag.CLOUD_BAND_RATIO
)
# These limits are ours. Temperatures are in K.
GREEN_NIR_OVER_RED, GREEN_NIR_MARGIN = 1.5, 0.05  # so green a pixel is land, whatever the map says
# With no mask and no map, snow may lie where the ground can get so cold, or beyond this latitude.
WINTRY_GROUND, POLAR_LATITUDE = 252, 60
BRIGHTER_THAN_BARE_GROUND = 0.55  # where snow may lie, this is snow or cloud, and no desert
COLD_SNOW, SNOWS_OWN_SPLIT = 260, 1.0  # below the first, snow may add the second to T11 - T12


class Context(NamedTuple):
    """What the tests know of a pixel beside its `Observation`. NaN is unknown."""

    brightness_temperature_12: Field = UNKNOWN  # K
    brightness_temperature_37: Field = UNKNOWN  # K
    skin_temperature: Field = UNKNOWN  # K, from a reanalysis
    water_vapour: Field = UNKNOWN  # kg m-2
    surface_pressure: Field = UNKNOWN  # hPa
    mapped_red: Field = UNKNOWN  # these two as `MappedGround` has them
    usual_albedo: Field = UNKNOWN
    latitude: Field = UNKNOWN
    years: Field = UNKNOWN  # since 1970


def _coldest_ground(context: Context) -> Field:
    return thermal_tests.coldest_ground(context.latitude, context.years, context.surface_pressure)


def is_too_cold(t11: Field, context: Context, cos_view: Field, open_sea: Field = False) -> Field:
    """Say where a pixel is colder at 11 µm than clear ground is; by default, of any kind."""
    return t11 <= thermal_tests.cold_limit(
        _coldest_ground(context), context.skin_temperature, context.water_vapour, cos_view, open_sea
    )


def _is_sea(pixel: Observation) -> Field:
    green = pixel.nir > GREEN_NIR_OVER_RED * pixel.red + GREEN_NIR_MARGIN
    by_map = (pixel.mapped_land < 0.5) & ~green
    return np.where(np.isnan(pixel.land_mask), by_map, pixel.land_mask < 0.5)


def _may_be_frozen(pixel: Observation, coldest: Field, latitude: Field) -> Field:
    wintry = (coldest < WINTRY_GROUND) | (np.abs(latitude) > POLAR_LATITUDE)
    return fill_nan(pixel.snow_mask, fill_nan(pixel.may_freeze, indicator(wintry))) >= 0.5


def cloud_flags(
    pixel: Observation,
    brightness: Field,
    albedo: Field,
    context: Context,
    cos_sun: Field,
    cos_view: Field,
    channel: channel_3b.Channel3b,
) -> tuple[Field, Field]:
    """Return the flags of all the tests, and the height of a cloud's top in km, or 0.

    Parameters
    ----------
    pixel, context
        The corrected reflectances, the temperatures, and what masks and maps say.
    brightness, albedo
        The visible and the broadband reflectance, with land's usual BRDF divided out.
    cos_sun, cos_view
        The cosines of the two zeniths.
    channel
        The instrument's channel at 3.7 µm.
    """
    t11, coldest, sea = pixel.temperature, _coldest_ground(context), _is_sea(pixel)
    reflectance_37 = channel_3b.reflectance(
        context.brightness_temperature_37, t11, cos_sun, channel
    )

    # First, what would be cloud if there were no snow.
    glint = CALM_SEA_MARGIN * fill_nan(pixel.glint, 0)
    near_shore = np.isnan(pixel.land_mask) & (pixel.mapped_land < 1)
    shore_glint = np.where(near_shore, np.minimum(glint, MOST_GLINT), 0)
    at_sea = solar_tests.over_sea(pixel.red, pixel.nir, pixel.wide, glint, cos_sun, cos_view)
    on_land = solar_tests.over_land(
        brightness=brightness,
        red=pixel.red,
        nir=pixel.nir,
        swir=pixel.swir,
        wide=pixel.wide,
        reflectance_37=reflectance_37,
        t11=t11,
        cos_sun=cos_sun,
        coldest=coldest,
        mapped_red=context.mapped_red,
        glint=shore_glint,
    )
    unusual = solar_tests.is_unusual(
        brightness, albedo, t11, context.usual_albedo, context.mapped_red + shore_glint
    )
    on_land = np.where(unusual & (on_land == 0), np.int32(flags.UNUSUALLY_BRIGHT), on_land)
    warmest = thermal_tests.warmest_cloud(context.latitude, context.years, context.surface_pressure)
    salt = solar_tests.is_salt(brightness, t11, warmest, context.mapped_red)
    found: Field = np.where(sea, at_sea, np.where(salt, 0, on_land))

    # Where snow may lie, that may be snow. The bands at 1.6 and 3.7 µm decide, or leave it open.
    frozen, red = _may_be_frozen(pixel, coldest, context.latitude), fill_nan(pixel.red, pixel.wide)
    bare = np.where(sea, 0, solar_tests.bare_share(red))
    white = ~sea & (brightness > BRIGHTER_THAN_BARE_GROUND) & ~salt
    maybe_snow = frozen & ((found != 0) | white) & ~np.isnan(brightness)
    snow = maybe_snow & ~solar_tests.is_too_warm_for_snow(t11, bare)
    snow = snow & solar_tests.is_clear_snow(
        red, pixel.swir, reflectance_37, t11, coldest, bare, sea
    )
    maybe_snow = maybe_snow & ~solar_tests.is_too_warm_for_snow(t11, 0)
    not_snow = solar_tests.is_brighter_than_snow(red, pixel.swir, reflectance_37, t11, bare)
    stands = not_snow | (flags.is_only_unusual(found) & ~white)
    unless_snow = np.where(stands & (found != 0), found, np.int32(Flag.POSSIBLY_CLOUD))
    found = np.where(snow, 0, np.where(maybe_snow, unless_snow, found))
    failed = np.where(flags.is_only_unusual(found), 0, flags.without(found, Flag.POSSIBLY_CLOUD))

    # The thermal tests hold over any ground. The table for cirrus expects dry air over cold
    # ground, but melting ice stays at the freezing point under any air.
    moist = np.where(snow, thermal_tests.split_by_water_vapour(context.water_vapour, cos_view), 0)
    split = t11 - context.brightness_temperature_12
    own = np.where(maybe_snow & (t11 < COLD_SNOW), SNOWS_OWN_SPLIT, 0)
    cirrus = split > thermal_tests.cirrus_limit(t11, cos_view) + np.maximum(moist, own)
    failed = failed | flags.combined(
        {
            Flag.CLOUD_GROSS_COLD: is_too_cold(t11, context, cos_view, open_sea=sea & ~frozen),
            Flag.CLOUD_THIN_CIRRUS: cirrus,
        }
    )
    top = thermal_tests.cloud_top_height(t11, context.skin_temperature, coldest)
    top = np.where((failed != 0) & ~np.isnan(t11), top, 0)
    return np.where(failed != 0, failed | np.int32(Flag.CLOUD), found), top
