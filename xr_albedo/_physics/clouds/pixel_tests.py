"""Daytime cloud tests on one pixel, in the manner of Saunders and Kriebel (1988).

The thresholds are ours, but for thin cirrus, and are fixed where theirs come from each scene's
histograms: a pixel's verdict must not depend on its chunk. What is unknown is NaN, so that a test
on it finds nothing, and vouches for nothing.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from xr_albedo._definitions.flags import Flag
from xr_albedo._engine import compiler as lanes
from xr_albedo._io.ancillaries.climatology import GROUND, height_of
from xr_albedo._physics.clouds import channel_3b
from xr_albedo._physics.maths import HALF, ONE, ZERO, F, known
from xr_albedo._physics.surfaces.sea_surface import MARGIN
from xr_albedo._tables.sensor import Roles

THERMAL = tuple(f"brightness_temperature_{n}" for n in (11, 12, 37))
# What the tests read in a look, besides its angles, its air and its glint.
INPUTS = (*THERMAL, "skin_temperature", "land_mask", "snow_mask", *GROUND, "latitude", "years")

# The coldest that clear ground at sea level gets by day, in K, by latitude.
_LATITUDES = np.array([0, 20, 30, 40, 50, 60, 70, 90])
_WINTER = np.array([278, 272, 260, 248, 232, 225, 220, 215])
_SUMMER = np.array([278, 278, 275, 273, 270, 262, 250, 245])
_KNOTS = tuple(map(F, _LATITUDES[:-1]))
_BENDS = tuple(
    tuple(map(F, np.diff(np.diff(t) / np.diff(_LATITUDES), prepend=0))) for t in (_WINTER, _SUMMER)
)
_EQUATOR, _ANTARCTICA, _ANYWHERE, _OPEN_SEA = F(278), F(190), F(250), F(268)
# The T11 - T12 of clear sky, by T11 from 260 K in steps of 10 and the view's secant from 1 in steps
# of 0.25, as fogpy quotes the paper. Its 11.22 breaks the last row's rise: 10.22 is the neighbours'
# mean.
_CIRRUS = np.array(
    [
        [0.55, 0.60, 0.65, 0.90, 1.10],
        [0.58, 0.63, 0.81, 1.03, 1.13],
        [1.30, 1.61, 1.88, 2.14, 2.30],
        [3.06, 3.72, 3.95, 4.27, 4.73],
        [5.77, 6.92, 7.00, 7.42, 8.43],
        [9.41, 10.22, 11.03, 11.60, 13.39],
    ],
    F,
)
_RAYLEIGH = Roles(0.055, 0.02, 0.001, 0.06)  # optical depths
_PASSING = Roles(0.9, 0.85, 0.95, 0.85)  # of the ground's light, in usual air
_I = np.int32
_NONE, _CLOUD, _POSSIBLY = _I(0), _I(Flag.CLOUD), _I(Flag.POSSIBLY_CLOUD)
_COLD, _CIRRUS_FLAG = _I(Flag.CLOUD_GROSS_COLD), _I(Flag.CLOUD_THIN_CIRRUS)
_BRIGHT, _COLOUR = _I(Flag.CLOUD_VISIBLE_THRESHOLD), _I(Flag.CLOUD_BAND_RATIO)
FLAGS = _POSSIBLY | _COLD | _CIRRUS_FLAG | _BRIGHT | _COLOUR


class Pixel(NamedTuple):
    """What the tests on the solar bands see. Reflectances are corrected for the air."""

    red: Any
    nir: Any
    swir: Any
    wide: Any
    at_37: Any
    level: Any
    t11: Any
    cos_sun: Any


def _piecewise(latitude: Any, bends: tuple[F, ...]) -> Any:
    terms = (bend * np.maximum(latitude - k, ZERO) for bend, k in zip(bends, _KNOTS, strict=True))
    return sum(terms, _EQUATOR)


def _coldest_ground(latitude: Any, years: Any, pressure: Any) -> Any:
    """Return the coldest clear ground in K. The height of summer is 25 days after the solstice."""
    apart = abs(years - F(0.57) - np.rint(years - F(0.57))) * F(2)
    northern = ONE - apart * apart * (F(3) - F(2) * apart)
    summer = known(np.where(latitude >= ZERO, northern, ONE - northern), ZERO)
    cold, warm = (_piecewise(abs(latitude), bends) for bends in _BENDS)
    floor = known(
        np.where(latitude < F(-62), _ANTARCTICA, cold + summer * (warm - cold)), _ANYWHERE
    )
    return floor - F(0.0065) * np.maximum(known(height_of(pressure), ZERO), ZERO)


def _cirrus_limit(t11: Any, cos_view: Any) -> Any:
    """Interpolate the table, holding its edges."""
    row, column = (t11 - F(260)) * F(0.1), (ONE / cos_view - ONE) * F(4)
    table = lanes.Table([range(n) for n in _CIRRUS.shape], [_CIRRUS])
    return table.at(np.clip(row, ZERO, F(5)), np.clip(column, ZERO, F(4)))[0]


def _flag(holds: Any, flag: np.int32) -> Any:
    return np.where(holds, flag, _NONE)


def _over_sea(p: Pixel, slant: Any, glare: Any) -> Any:
    """Water is black in the near-infrared, but for haze, silt and glint."""
    seen = known(p.nir, known(p.wide, p.red)) - glare
    bright = seen > F(0.04) + F(0.06) * slant
    grey = (seen > F(0.04) + F(0.01) * slant) & ~(p.nir < F(0.7) * p.red)
    return np.where(np.isnan(seen), _POSSIBLY, _flag(bright, _BRIGHT) | _flag(grey, _COLOUR))


def _over_land(p: Pixel, mapped_red: Any, glare: Any) -> Any:
    """Ground is no brighter than the place allows, and bright ground is reddish and warm."""
    ceiling = F(1.2) * known(mapped_red, F(0.1)) + F(0.1) + glare
    # Plants brighten the other bands.
    raised = np.maximum(ceiling + F(0.04), np.where(np.isnan(p.wide), F(0.55), F(0.29)))
    ceiling = np.where(np.isnan(p.red), raised, ceiling)
    desert = (p.level < F(0.7)) & (
        (p.swir > p.red * np.where(p.t11 < F(280), F(1.4), F(1.2)))
        | ((p.t11 > F(295)) & ~(p.nir < F(0.95) * p.red))
    )
    grey = (p.nir < F(1.08) * p.red) & (p.level > F(0.15) + glare)
    # Cloud over plants is pale, with the near-infrared of the plants below.
    veiled = (p.swir < F(1.1) * p.red) & (p.level > F(0.15) + glare)
    droplets = (p.at_37 > F(0.18)) & (p.level > F(0.12)) & (ceiling < F(0.3)) & (p.t11 < F(290))
    bright = p.level > np.where(np.isnan(mapped_red), F(0.5), ceiling + F(0.1))
    found = _flag(bright, _BRIGHT) | _flag(grey | veiled | droplets, _COLOUR)
    chilly = (p.level > F(0.25)) & (p.t11 < F(268) + F(20) * p.cos_sun)
    doubt = _flag(~(p.level <= ceiling) | chilly, _POSSIBLY)
    return np.where(desert, _NONE, np.where(found != 0, found, doubt))


def _over_snow(p: Pixel, coldest: Any, otherwise: Any) -> Any:
    """Snow is dark at 1.6 and 3.7 µm. Water cloud is not, and ice cloud lies between."""
    red = known(p.red, p.wide)
    by_swir = (p.swir < F(0.1) + F(0.12) * red) & (p.swir < F(0.9) * red)
    snow = (by_swir | (p.at_37 < F(0.055))) & ~(p.t11 < coldest + F(10))
    cloud = (p.swir > F(0.2) + F(0.15) * red) | (p.swir > F(0.9) * red) | (p.at_37 > F(0.1))
    return np.where(snow, _NONE, np.where(cloud, otherwise, _POSSIBLY))


def _cold_limit(look: Any, coldest: Any, open_sea: Any) -> Any:
    moist = F(0.12) * known(look.water_vapour, F(20)) / known(look.cos_view, ONE)
    limit = look.skin_temperature - np.where(open_sea, F(5), F(14)) - moist
    return known(limit, np.where(open_sea, np.maximum(coldest, _OPEN_SEA), coldest))


def surely_cold(look: Any) -> Any:
    """Say where there is cloud whatever the ground, so that the air need not be known well."""
    coldest = _coldest_ground(look.latitude, look.years, look.surface_pressure)
    return look.brightness_temperature_11 <= _cold_limit(look, coldest, False)


def rough_air(role: str, cos_sun: Any, cos_view: Any, cos_phase: Any) -> tuple[Any, Any]:
    """Return a band's path reflectance and transmittance, with no tables."""
    per_depth = F(3 / 16) * (ONE + cos_phase * cos_phase) / (cos_sun * cos_view)
    return F(getattr(_RAYLEIGH, role)) * per_depth, F(getattr(_PASSING, role))


def run(look: Any, by_role: Sequence[Any], level: Any, band_3b: tuple[Any, Any]) -> tuple[Any, Any]:
    """Return the tests' flags, and a cloud's top in km.

    `level` is the visible reflectance with the usual shape of land divided out.
    """
    t11, sun, view = look.brightness_temperature_11, look.cos_sun, known(look.cos_view, ONE)
    coldest = _coldest_ground(look.latitude, look.years, look.surface_pressure)
    at_37 = channel_3b.reflectance(look.brightness_temperature_37, t11, sun, band_3b)
    red, nir, swir, wide = by_role
    p, mask, mapped = (
        Pixel(red, nir, swir, wide, at_37, level, t11, sun),
        look.land_mask,
        look.mapped_land,
    )
    green = nir > F(1.5) * red + F(0.05)
    sea = (mask < HALF) | (np.isnan(mask) & (mapped < HALF) & ~green)
    glare, shore = MARGIN * known(look.glint, ZERO), np.isnan(mask) & (mapped < ONE)
    found = np.where(
        sea,
        _over_sea(p, ONE / (sun * view), glare),
        _over_land(p, look.mapped_red, np.where(shore, np.minimum(glare, F(0.1)), ZERO)),
    )
    wintry, cool = (coldest < F(252)) | (abs(look.latitude) > F(60)), ~(t11 > F(279))
    frozen = known(look.snow_mask, known(look.may_freeze, ONE * wintry)) >= HALF
    found |= _flag(frozen & ~sea & (level > F(0.55)) & cool, _POSSIBLY)
    snowy = frozen & (found != 0) & cool & ~np.isnan(level)
    found = np.where(snowy, _over_snow(p, coldest, found), found)

    found |= _flag(t11 <= _cold_limit(look, coldest, sea & ~frozen), _COLD)
    # Very cold snow has a difference of its own.
    thin = t11 - look.brightness_temperature_12 > _cirrus_limit(t11, view)
    found |= _flag(thin & ~(snowy & (t11 < F(260))), _CIRRUS_FLAG)
    certain = found & ~_POSSIBLY
    height = np.clip(
        known((known(look.skin_temperature, coldest + F(25)) - t11) * F(1 / 6.5), ONE), ONE, F(12)
    )
    return np.where(certain != 0, certain | _CLOUD, found), np.where(certain != 0, height, ZERO)
