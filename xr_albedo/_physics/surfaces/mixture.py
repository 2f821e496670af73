"""The surface models together: each takes a share of a pixel, and they add up by those shares."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from xr_albedo._definitions import flags
from xr_albedo._definitions.bands import Roles
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.arrays import Field, parameter, weighted_sum
from xr_albedo._engine.caching import cached
from xr_albedo._physics.maths import fill_nan, indicator
from xr_albedo._physics.surfaces import broadband
from xr_albedo._physics.surfaces.land import DENSE_CANOPY, LAND
from xr_albedo._physics.surfaces.model import Observation, Surface
from xr_albedo._physics.surfaces.ross_li import BRDF, Kernels
from xr_albedo._physics.surfaces.sand import SAND
from xr_albedo._physics.surfaces.snow import ICE, SNOW
from xr_albedo._physics.surfaces.water import WATER, WATER_LEAVING_ALBEDO
from xr_albedo._tables.sensor import Sensor

SURFACES = (SNOW, ICE, WATER, SAND, DENSE_CANOPY, LAND)  # as they take their shares
BRDF_SPREADS = np.array([surface.brdf_spread for surface in SURFACES], np.float32)
IS_MODELLED = np.array([surface.modelled_albedo is not None for surface in SURFACES])
BRIGHTEST_FLOE = 0.97  # ours: in any band. What is brighter fills its pixel
Shares = Sequence[Field]  # one for each of `SURFACES`, which add up to 1


def shares_of(observation: Observation, whole_pixels: bool = False) -> list[Field]:
    """Return each surface's share. With `whole_pixels`, a pixel is all snow, water or land."""
    shares, left = [], np.float32(1)
    for surface in SURFACES:
        of_rest = surface.detected(observation) if whole_pixels else surface.share(observation)
        shares.append(left * of_rest)
        left = left - shares[-1]
    return shares


def share_flagged(shares: Shares, flag: Flag) -> Field:
    """Return the share of all the surfaces that have one flag, as snow and ice do."""
    return sum(
        share for share, surface in zip(shares, SURFACES, strict=True) if surface.flag == flag
    )


def flag_of(shares: Shares, observation: Observation) -> Field:
    """Return the flag of what has over half of a pixel, or what a mask asks for."""
    found: Field = np.int32(0)
    for surface in reversed(SURFACES):
        if surface.flag:
            holds = (share_flagged(shares, surface.flag) > 0.5) | surface.masked(observation)
            found = np.where(holds, np.int32(surface.flag), found)
    return found


def valid_reflectance(quality_flag: Field) -> tuple[Field, Field]:
    """Return the lowest and the highest reflectance that is no fault, for the flagged surface."""
    low, high = np.array(LAND.valid_reflectance, np.float32)
    for surface in (surface for surface in SURFACES if surface.flag):
        here, (own_low, own_high) = flags.has(quality_flag, surface.flag), surface.valid_reflectance
        low, high = np.where(here, own_low, low), np.where(here, own_high, high)
    return low, high


def _on_its_own(surface: Surface, shares: Shares, bands: Sequence[Field]) -> Sequence[Field]:
    """Return a surface's own reflectances or albedos, given those of the whole pixel.

    Fluxes add by area, and open water sends next to nothing to the sensor. So floes are
    ``1 / (1 - share of water)`` times as bright as their pixel.
    """
    if not surface.floats:
        return bands
    brightest = reduce(np.maximum, (fill_nan(x, 0) for x in bands))
    cover = np.maximum(1 - share_flagged(shares, Flag.WATER), brightest * (1 / BRIGHTEST_FLOE))
    factor = 1 / np.clip(cover, 1e-3, 1)
    return [x * factor for x in bands]


def brdfs_of(
    shares: Shares,
    observation: Observation,
    wavelengths: Sequence[Field],
    reflectances: Sequence[Field],
) -> list[BRDF]:
    """Return the BRDF in each of some bands, given their wavelengths in µm and reflectances."""

    def of_one(surface: Surface) -> list[BRDF]:
        bands = zip(wavelengths, _on_its_own(surface, shares, reflectances), strict=True)
        return [surface.brdf(observation, *band) for band in bands]

    return weighted_sum(shares, (partial(of_one, surface) for surface in SURFACES))


def modelled_albedos(shares: Shares, cos_sun: Field, wind_speed: Field) -> tuple[Field, Field]:
    """Return the part of the black-sky and the white-sky albedo that no observation can measure."""
    models = (surface.modelled_albedo for surface in SURFACES)
    return weighted_sum(shares, (model and partial(model, cos_sun, wind_speed) for model in models))


def modelled_visible_excess(water_fraction: Field) -> Field:
    """Return the modelled albedo in the visible, less that in the shortwave.

    The surface of water is grey, and all the light that comes from within it is visible.
    """
    return water_fraction * (WATER_LEAVING_ALBEDO * (1 / broadband.visible_share() - 1))


def measured_albedos(
    shares: Shares, conversion: broadband.Conversion, by_sky: Sequence[Sequence[Field]]
) -> list[Field]:
    """Return the rest of the broadband albedo under some skies, given each one's band albedos."""

    def converted(surface: Surface, matrix: np.ndarray) -> list[Field]:
        own = (_on_its_own(surface, shares, bands) for bands in by_sky)
        return [broadband.quadratic(matrix, bands, parameter) for bands in own]

    if not conversion.matrices.any():
        return [np.float32(0) for _ in by_sky]
    pairs = zip(SURFACES, conversion.matrices, strict=True)
    works = (partial(converted, s, matrix) if matrix.any() else None for s, matrix in pairs)
    return weighted_sum(shares, works)


def daylight_factor(shares: Shares, water_vapour: Field) -> Field:
    """Return the broadband albedo in the daylight of the moment, over that in the conversions'.

    It is ``1 + Σ share (a + b w^(1/4))``, for each surface's `water_vapour_effect` and w in kg m-2.
    """
    root = np.sqrt(np.sqrt(fill_nan(water_vapour, broadband.DAYLIGHT_WATER_VAPOUR)))
    effects = zip(shares, (surface.water_vapour_effect for surface in SURFACES), strict=True)
    return sum((share * (a + b * root) for share, (a, b) in effects if b), np.float32(1))


def observation_in_result(
    reflectances: Roles,
    kernels: Kernels,
    quality_flag: Field,
    snow_fraction: Field | None,
    water_fraction: Field | None,
) -> Observation:
    """Return the observation in a result of ``surface()``.

    If it lacks the shares of snow or of water, its flags stand for the masks.
    """
    land = 1 - indicator(flags.has(quality_flag, Flag.WATER))
    snow = indicator(flags.has(quality_flag, Flag.SNOW)) if snow_fraction is None else snow_fraction
    found = Observation(*reflectances, kernels, land_mask=land, snow_mask=snow)
    if snow_fraction is None or water_fraction is None:
        return found
    return found._replace(snow_fraction=snow_fraction, water_fraction=water_fraction)


@cached(64)
def conversion(
    sensor: Sensor, choice: Any, modelling: bool, of_fit: bool = False, part: str = "shortwave"
) -> broadband.Conversion:
    """Return the conversion for a `broadband.checked` choice, less what is being modelled."""
    found = broadband.conversion(
        sensor, choice, [surface.conversion for surface in SURFACES], of_fit, part
    )
    measured = ~(IS_MODELLED & modelling)
    return found._replace(
        matrices=found.matrices * measured[:, None, None], errors=found.errors * measured
    )
