"""The cloud tests on reflected sunlight, over sea, land and snow.

Reflectances have the atmosphere removed. ``brightness`` is the visible one with land's usual BRDF
divided out. ``glint`` is the most that water could add. Temperatures are in K.

All the limits are ours. They were set by judgement, with the real scenes of the manual in view.
"""

import numpy as np

from xr_albedo._definitions import flags
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.arrays import Field
from xr_albedo._physics.maths import fill_nan

# Clear sea may reflect this in the near-infrared. Haze adds more along slanted paths: the first
# factor is for haze of any colour, and the second for what is as grey as cloud.
SEA_REFLECTANCE, SEA_HAZE, SEA_GREY_HAZE = 0.04, 0.06, 0.01
SEA_GREY_NIR_OVER_RED = 0.7  # silt and thin haze reflect less than this in the near-infrared

# Land may be this much brighter than the map's brightest ground nearby: a factor, and a margin.
MAPPED_RED_FACTOR, MAPPED_RED_MARGIN = 1.2, 0.1
USUAL_RED = 0.1  # in the map's place, where there is none
# Plants brighten the other bands: a margin over the red, and the least that each is allowed.
PLANTS_MARGIN, LEAST_WIDE_CEILING, LEAST_NIR_CEILING = 0.04, 0.29, 0.55
SURELY_CLOUD_MARGIN = 0.1  # over the ceiling. Between the two, a pixel is possibly cloud
SURELY_CLOUD_WITH_NO_MAP = 0.5
BRIGHTEST_NEW_GROUND = 0.4  # as stubble or bare soil is: no map can make less than this cloud
# An albedo is unusual beyond the month's usual one by both this margin and this factor, unless the
# map has ground nearby that is as bright within the margin. No cloud is as hot as the last.
USUAL_ALBEDO_MARGIN, USUAL_ALBEDO_FACTOR, HOTTER_THAN_ANY_CLOUD = 0.05, 1.3, 305

BRIGHTEST_DESERT = 0.7
# Bare ground is brighter at 1.6 µm than in the red. So is low water cloud, a little, which is cool.
DESERT_SWIR_OVER_RED, COOL_DESERT_SWIR_OVER_RED, COOL_DESERT = 1.2, 1.4, 280
HOT_DESERT, DESERT_NIR_OVER_RED = 295, 0.95  # no cloud is so warm; and sand is not bluish

# A salt flat is as white as cloud, in a bright land. But what is this white is opaque, and so no
# warmer than a cloud's top can be. Cloud is never that warm within the last limit of freezing.
SALT_BRIGHTNESS, SALT_MAPPED_RED, COOLEST_SALT = 0.45, 0.25, 283
DESERT_MAPPED_RED = 0.12  # where the map is this bright, ground may be as grey as it is

# Cloud is as bright in the red as at 0.86 and at 1.6 µm, and land is darker in the red.
PALE_BRIGHTNESS, GREY_NIR_OVER_RED, VEILED_SWIR_OVER_RED = 0.15, 1.08, 1.1
# Water droplets reflect more than this at 3.7 µm; plants and snow reflect less. Sand does too, so
# the test is for cool pixels of some brightness, at places that should be dark.
WATER_CLOUD_REFLECTANCE_37 = 0.18
DROPLETS_BRIGHTNESS, DROPLETS_DARK_PLACE, DROPLETS_WARMEST = 0.12, 0.3, 290
# Bright ground is warmer than this, and by so much more under an overhead sun.
CHILLY_BRIGHTNESS, CHILLY_TEMPERATURE, CHILLY_WARMING = 0.25, 268, 20
CHILLY_ABOVE_COLDEST = 20  # where winters are hard, clear ground may be this near to its coldest

# Snow is darker at 1.6 µm than the first line in the red (offset, slope), and water cloud is
# brighter than the second. Ice cloud lies between. The same holds at 3.7 µm.
SNOW_SWIR, CLOUD_SWIR, CLOUD_SWIR_OVER_RED = (0.1, 0.12), (0.2, 0.15), 0.9
SNOW_REFLECTANCE_37, CLOUD_REFLECTANCE_37 = 0.055, 0.1
# Snow is this red, and what lies between its patches about this. Bare ground in the sun makes a
# pixel warmer than melting snow, and brighter at 3.7 and 1.6 µm, by up to these amounts.
SNOW_IN_RED, BARE_IN_RED, WARMEST_SNOW = 0.9, 0.1, 279
BARE_WARMING, BARE_REFLECTANCE_37, BARE_SWIR, THAWING = 10, 0.05, 0.12, 268
FLOES_37 = (0.005, 0.2)  # among black water, floes are darker at 3.7 µm than this line in the red
SNOW_ABOVE_COLDEST = 10  # what is nearer than this to the coldest ground may be ice cloud


def over_sea(
    red: Field, nir: Field, wide: Field, glint: Field, cos_sun: Field, cos_view: Field
) -> Field:
    """Return the flags of the tests over water, which is black but for haze, silt and glint."""
    slant = 1 / (cos_sun * cos_view)
    excess = fill_nan(nir, fill_nan(wide, red)) - glint
    bright = excess > SEA_REFLECTANCE + SEA_HAZE * slant
    falls_like_haze = np.less(nir, SEA_GREY_NIR_OVER_RED * red)
    grey = (excess > SEA_REFLECTANCE + SEA_GREY_HAZE * slant) & ~falls_like_haze
    return flags.combined(
        {
            Flag.CLOUD_VISIBLE_THRESHOLD: bright,
            Flag.CLOUD_BAND_RATIO: grey,
            Flag.POSSIBLY_CLOUD: np.isnan(excess),
        }
    )


def brightness_ceiling(mapped_red: Field, red: Field, wide: Field, glint: Field) -> Field:
    """Return the most that clear land reflects at a place: ``1.2 mapped_red + 0.1`` in the red.

    Where the red is unknown, it is for the wide band, or else for the near-infrared.
    """
    for_red = MAPPED_RED_FACTOR * fill_nan(mapped_red, USUAL_RED) + MAPPED_RED_MARGIN + glint
    for_wide = np.maximum(for_red + PLANTS_MARGIN, LEAST_WIDE_CEILING)
    for_nir = np.maximum(for_red + PLANTS_MARGIN, LEAST_NIR_CEILING)
    return np.where(np.isnan(red), np.where(np.isnan(wide), for_nir, for_wide), for_red)


def is_desert(brightness: Field, red: Field, nir: Field, swir: Field, t11: Field) -> Field:
    """Say where bright ground is surely bare: it is brighter still at 1.6 µm, or it is hot."""
    least_swir = np.where(
        t11 < COOL_DESERT, COOL_DESERT_SWIR_OVER_RED * red, DESERT_SWIR_OVER_RED * red
    )
    hot = (t11 > HOT_DESERT) & ~(nir < DESERT_NIR_OVER_RED * red)
    return (brightness < BRIGHTEST_DESERT) & ((swir > least_swir) | hot)


def is_salt(brightness: Field, t11: Field, warmest_cloud: Field, mapped_red: Field) -> Field:
    """Say where a white pixel is too warm for opaque cloud, in a land that may have salt flats."""
    warm = t11 > np.maximum(warmest_cloud, COOLEST_SALT)
    return (brightness > SALT_BRIGHTNESS) & warm & ~(mapped_red < SALT_MAPPED_RED)


def is_unusual(
    brightness: Field, albedo: Field, t11: Field, usual_albedo: Field, mapped_red: Field
) -> Field:
    """Say where land is brighter than the maps have it for the month."""
    limit = np.maximum(usual_albedo + USUAL_ALBEDO_MARGIN, USUAL_ALBEDO_FACTOR * usual_albedo)
    beyond_neighbours = brightness > mapped_red + USUAL_ALBEDO_MARGIN
    return (albedo > limit) & beyond_neighbours & ~(t11 > HOTTER_THAN_ANY_CLOUD)


def is_pale(brightness: Field, red: Field, nir: Field, swir: Field, glint: Field) -> Field:
    """Say where a pixel is as grey as cloud, or has the red of thin cloud over plants."""
    grey, veiled = nir < GREY_NIR_OVER_RED * red, swir < VEILED_SWIR_OVER_RED * red
    return (grey | veiled) & (brightness > PALE_BRIGHTNESS + glint)


def has_droplets(brightness: Field, reflectance_37: Field, t11: Field, ceiling: Field) -> Field:
    """Say where a cool pixel reflects at 3.7 µm as water cloud does, at a place with no sand."""
    reflective = (reflectance_37 > WATER_CLOUD_REFLECTANCE_37) & (brightness > DROPLETS_BRIGHTNESS)
    return reflective & (ceiling < DROPLETS_DARK_PLACE) & (t11 < DROPLETS_WARMEST)


def is_chilly(brightness: Field, t11: Field, cos_sun: Field, coldest: Field) -> Field:
    """Say where a bright pixel is colder than bright ground is, under this sun and at its place."""
    return (brightness > CHILLY_BRIGHTNESS) & (
        t11
        < np.minimum(CHILLY_TEMPERATURE + CHILLY_WARMING * cos_sun, coldest + CHILLY_ABOVE_COLDEST)
    )


def over_land(
    *,
    brightness: Field,
    red: Field,
    nir: Field,
    swir: Field,
    wide: Field,
    reflectance_37: Field,
    t11: Field,
    cos_sun: Field,
    coldest: Field,
    mapped_red: Field,
    glint: Field,
) -> Field:
    """Return the flags of the tests over land.

    Ground is no brighter than its place allows, and bright ground is reddish and warm.
    """
    ceiling = brightness_ceiling(mapped_red, red, wide, glint)
    # A field that has been bared would be much brighter at 1.6 µm than in the red.
    not_bare = (t11 < COOL_DESERT) & (swir < COOL_DESERT_SWIR_OVER_RED * red)
    by_map = np.maximum(ceiling + SURELY_CLOUD_MARGIN, np.where(not_bare, 0, BRIGHTEST_NEW_GROUND))
    sure = np.where(np.isnan(mapped_red), SURELY_CLOUD_WITH_NO_MAP, by_map)
    as_mapped = (mapped_red > DESERT_MAPPED_RED) & (brightness < mapped_red + USUAL_ALBEDO_MARGIN)
    grey = is_pale(brightness, red, nir, swir, glint)
    grey = (grey | has_droplets(brightness, reflectance_37, t11, ceiling)) & ~as_mapped
    failed = flags.combined(
        {Flag.CLOUD_VISIBLE_THRESHOLD: brightness > sure, Flag.CLOUD_BAND_RATIO: grey}
    )
    above_ceiling = ~(brightness <= ceiling)
    doubtful = is_chilly(brightness, t11, cos_sun, coldest)
    doubtful = doubtful | (above_ceiling & np.isnan(mapped_red + brightness))
    doubts = np.where(
        doubtful, np.int32(Flag.POSSIBLY_CLOUD), flags.where(above_ceiling, flags.UNUSUALLY_BRIGHT)
    )
    found = np.where(failed != 0, failed, doubts)
    return np.where(is_desert(brightness, red, nir, swir, t11), 0, found)


def bare_share(red: Field) -> Field:
    """Return the share of bare ground that would leave a snowy pixel as bright as it is."""
    return np.clip((SNOW_IN_RED - fill_nan(red, 1)) * (1 / (SNOW_IN_RED - BARE_IN_RED)), 0, 1)


def is_too_warm_for_snow(t11: Field, bare: Field) -> Field:
    """Say where a pixel is warmer than melting snow with this share of bare ground in it."""
    return t11 > WARMEST_SNOW + BARE_WARMING * bare


def is_clear_snow(
    red: Field,
    swir: Field,
    reflectance_37: Field,
    t11: Field,
    coldest: Field,
    bare: Field,
    sea: Field,
) -> Field:
    """Say where a bright pixel is as dark as snow at 1.6 or 3.7 µm, and too warm for ice cloud.

    In a thaw, the `bare` share of the pixel may brighten it at both.
    """
    offset, slope = SNOW_SWIR
    patches = np.where(t11 > THAWING, bare, 0)
    dark_swir = swir < offset + slope * red + BARE_SWIR * patches
    limit_37 = np.where(
        sea,
        np.minimum(FLOES_37[0] + FLOES_37[1] * red, SNOW_REFLECTANCE_37),
        SNOW_REFLECTANCE_37 + BARE_REFLECTANCE_37 * patches,
    )
    dark = (dark_swir & (swir < CLOUD_SWIR_OVER_RED * red)) | (reflectance_37 < limit_37)
    return dark & ~(t11 < coldest + SNOW_ABOVE_COLDEST)


def is_brighter_than_snow(
    red: Field, swir: Field, reflectance_37: Field, t11: Field, bare: Field
) -> Field:
    """Say where a pixel is brighter at 1.6 or 3.7 µm than snow or ice cloud is."""
    offset, slope = CLOUD_SWIR
    patches = np.where(t11 > THAWING, bare, 0)
    bright_swir = (swir > offset + slope * red + BARE_SWIR * patches) | (
        swir > CLOUD_SWIR_OVER_RED * red
    )
    return bright_swir | (reflectance_37 > CLOUD_REFLECTANCE_37 + BARE_REFLECTANCE_37 * patches)
