"""Snow, and the ice or coarse old snow that is darker than it. Both scatter forward."""

import numpy as np

from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.arrays import Field
from xr_albedo._physics.maths import fill_nan, smoothstep
from xr_albedo._physics.surfaces.broadband import LIANG, Recipe
from xr_albedo._physics.surfaces.model import Observation, Surface
from xr_albedo._physics.surfaces.ross_li import BRDF, WHITE_SKY, Kernels, relative_reflectance
from xr_albedo._physics.surfaces.sea_surface import CALM_SEA_MARGIN

# Kokhanovsky and Bréon's (2012) reflectance in our kernels: with no absorption, and what is added
# for each unit of (1 - albedo) / albedo. See tests/benchmarks/priors.py.
NONABSORBING, PER_ABSORPTION = BRDF(-0.105, 0.05, 0.539), BRDF(0.613, -0.117)
DARKEST_ALBEDO = 0.3  # their theory is for weak absorption, so the BRDF changes no further
# Dry air lets through the infrared, in which snow is dark. See tests/benchmarks/priors.py.
WATER_VAPOUR_EFFECT = (-0.052, 0.031)

# The steps below are ours. Each pair is where a share starts, and where it is whole.
SNOW_NDSI, SNOW_RED = (0.2, 0.6), (0.1, 0.2)  # with a band at 1.6 µm
BRIGHTER_THAN_SAND = (0.55, 0.7)  # in the visible, with no such band
SURELY_ICE_MARGIN = 0.08  # over the `dimmest_ice` of a place on or beside an ice sheet
GREY_ICE_RED, GREY_ICE_NIR_OVER_RED = (0.2, 0.35), (1.09, 1.0)  # darker, but not reddish as soil is
# What is this bright at sea is ice and not haze: where the sea is known to be icy, and elsewhere.
BRIGHTER_THAN_ICY_SEA, BRIGHTER_THAN_SEA = (0.02, 0.06), (0.06, 0.14)
ICY_SEA = (278.0, 275.0)  # K
# What is darker at sea than floes are is taken as floes among open water. Their albedo in the red
# goes from that of ponded ice to that of snow as their colour does.
FLOE_ALBEDO, FLOE_NIR_OVER_RED = (0.6, 0.93), (0.8, 0.9)
UNCOVERED_VISIBLE, TREES_NDVI = (0.1, 0.3), (0.05, 0.35)  # snow that trees do not hide
TOO_WARM = (281.0, 285.0)  # K: a pixel with melting snow in it can be some degrees above freezing
FROZEN_SEA = 271.0  # K: colder than this, what is bright cannot be glint
FINE_SNOW_ALBEDO = (0.7, 0.9)  # in the red. What is darker is taken as ice
# The same tests as sharp limits, in about the middle of those steps.
DETECTED_NDSI, DETECTED_RED = 0.4, 0.15
DETECTED_VISIBLE, DETECTED_GREY_RED, DETECTED_GREY_NIR_OVER_RED = 0.62, 0.3, 1.03
DETECTED_WARMEST, DETECTED_GREENEST = 283.0, 0.2  # K, and NDVI

PUBLISHED = {
    "liang": LIANG,
    # The LSA SAF's set for SEVIRI (Carrer et al. 2021), as its PYALUS code holds it.
    "lsa_saf": {"offset": 0.0175, "red": 0.3890, "nir": 0.3989, "swir": -0.0141},
}
# Ours. A dimmer observation may be dirtier snow, or an error of the BRDF or the calibration. Snow's
# conversion expects this relative error in the bands' level: of one observation, and of a fit to
# many. The larger it is, the less of a real darkening shows.
LEVEL_ERRORS = (0.01, 0.003)


def snow_by_spectrum(observation: Observation) -> Field:
    """Say from 0 to 1 how much a pixel's surface reflectance is like snow's or ice's.

    Unlike other bright ground, they darken toward the infrared. With a band at 1.6 µm that shows in
    ``NDSI = (red - swir) / (red + swir)``. Without one, they are brighter than sand, or grey, or
    brighter than the bare ground beside an ice sheet is.
    """
    red, nir, swir = observation.red, observation.nir, observation.swir
    ndsi = (red - swir) / (red + swir)
    by_ndsi = smoothstep(ndsi, *SNOW_NDSI) * smoothstep(red, *SNOW_RED)
    grey = smoothstep(red, *GREY_ICE_RED) * smoothstep(nir / red, *GREY_ICE_NIR_OVER_RED)
    white = smoothstep(observation.visible, *BRIGHTER_THAN_SAND)
    excess = fill_nan(observation.visible - observation.dimmest_ice, 0)
    on_ice_sheet = smoothstep(excess, 0, SURELY_ICE_MARGIN)
    return np.where(np.isnan(ndsi), np.maximum(np.maximum(white, grey), on_ice_sheet), by_ndsi)


def frozen_share(observation: Observation) -> Field:
    """Return the share of snow and ice. Whatever a mask says, trees and leads are not that."""
    cold_enough = 1 - smoothstep(observation.temperature, *TOO_WARM)
    possible = cold_enough * fill_nan(observation.may_freeze, 1)
    treeless = 1 - smoothstep(observation.ndvi, *TREES_NDVI)

    snowy = fill_nan(observation.snow_mask, possible * snow_by_spectrum(observation))
    on_land = np.minimum(snowy, smoothstep(observation.visible, *UNCOVERED_VISIBLE) * treeless)

    at_sea = np.minimum(fill_nan(observation.snow_mask, possible), _afloat(observation) * treeless)
    return fill_nan(observation.snow_fraction, on_land + observation.at_sea * (at_sea - on_land))


def _afloat(observation: Observation) -> Field:
    """Return the share of a pixel at sea that floes cover, if there may be any."""
    visible, temperature = observation.visible, observation.temperature
    glint = np.where(temperature < FROZEN_SEA, 0, CALM_SEA_MARGIN * observation.glint)
    excess = np.minimum(visible, fill_nan(observation.nir, visible)) - glint
    icy = np.where(
        np.isnan(temperature),
        fill_nan(observation.may_freeze, 0),
        smoothstep(temperature, *ICY_SEA),
    )
    is_ice = np.maximum(
        fill_nan(observation.snow_mask, icy) * smoothstep(excess, *BRIGHTER_THAN_ICY_SEA),
        smoothstep(excess, *BRIGHTER_THAN_SEA),
    )
    return np.where(is_ice > 0, is_ice * _floe_cover(observation), 0)


def _floe_cover(observation: Observation) -> Field:
    """Return ``albedo / floes' albedo``, at most 1: open water is nearly black."""
    ponded, snowy = FLOE_ALBEDO
    colour = smoothstep(fill_nan(observation.nir / observation.red, 1), *FLOE_NIR_OVER_RED)
    floe = ponded + (snowy - ponded) * colour
    brdf, kernels = asymptotic_brdf(floe), observation.kernels
    seen = floe * relative_reflectance(brdf, kernels) / relative_reflectance(brdf, WHITE_SKY)
    return np.minimum(observation.visible / seen, 1)


def asymptotic_brdf(albedo: Field) -> BRDF:
    """Return the BRDF of a deep layer of ice grains that has this white-sky albedo in a band.

    Each weight is ``NONABSORBING + PER_ABSORPTION (1 - albedo) / albedo``, for albedos of 0.3 to 1.
    """
    albedo = np.minimum(np.where(albedo > DARKEST_ALBEDO, albedo, DARKEST_ALBEDO), 1)
    absorption = (1 - albedo) / albedo
    return BRDF(
        NONABSORBING.volume + absorption * PER_ABSORPTION.volume,
        NONABSORBING.geometric + absorption * PER_ABSORPTION.geometric,
        NONABSORBING.snow,
    )


def approximate_albedo(reflectance: Field, kernels: Kernels) -> Field:
    """Return a band's white-sky albedo, nearly enough to choose its BRDF by."""
    brdf = asymptotic_brdf(reflectance)
    return reflectance * relative_reflectance(brdf, WHITE_SKY) / relative_reflectance(brdf, kernels)


def snow_share(observation: Observation) -> Field:
    """Return the share of fine, bright snow."""
    frozen = frozen_share(observation)
    water = fill_nan(observation.water_fraction, observation.at_sea * (1 - frozen))
    cover = np.maximum(1 - water, np.maximum(_floe_cover(observation), 1e-3))
    albedo = approximate_albedo(observation.visible / cover, observation.kernels)
    return frozen * smoothstep(albedo, *FINE_SNOW_ALBEDO)


def ice_share(observation: Observation) -> Field:
    """Return the rest of what is frozen, as a share of what the snow has left of the pixel."""
    snow = snow_share(observation)
    return (frozen_share(observation) - snow) / np.maximum(1 - snow, 1e-6)


def frozen_brdf(observation: Observation, wavelength: Field, reflectance: Field) -> BRDF:
    """Return the `asymptotic_brdf` of a band, which follows from its reflectance alone."""
    return asymptotic_brdf(approximate_albedo(reflectance, observation.kernels))


def is_frozen(observation: Observation) -> Field:
    """Say where a whole pixel is snow or ice: by the mask, or else by sharp limits."""
    red, nir, swir = observation.red, observation.nir, observation.swir
    by_ndsi = (red > DETECTED_RED) & (red - swir > DETECTED_NDSI * (red + swir))
    grey = (red > DETECTED_GREY_RED) & (nir < DETECTED_GREY_NIR_OVER_RED * red)
    dimmest = fill_nan(observation.dimmest_ice + SURELY_ICE_MARGIN / 2, DETECTED_VISIBLE)
    bright = (observation.visible > dimmest) & ~(observation.ndvi > DETECTED_GREENEST)
    seen = np.where(np.isnan(red + swir), bright | grey, by_ndsi)
    icy = (observation.at_sea > 0.5) & (observation.temperature < ICY_SEA[1])
    seen = seen | (icy & (observation.visible > DETECTED_RED))  # with ponds, or water between
    impossible = (observation.temperature > DETECTED_WARMEST) | (observation.may_freeze < 0.5)
    return np.where(
        np.isnan(observation.snow_mask), seen & ~impossible, observation.snow_mask >= 0.5
    )


SNOW = Surface(
    flag=Flag.SNOW,
    share=snow_share,
    brdf=frozen_brdf,
    brdf_spread=BRDF(0.15, 0.04, 0.4),  # ours
    floats=True,
    relative_error=0.05,  # the two published BRDFs differ by 7 % in level
    conversion=Recipe({"snow": 1, "dirty snow": 1, "patchy snow": 0.3}, 2, PUBLISHED, LEVEL_ERRORS),
    water_vapour_effect=WATER_VAPOUR_EFFECT,
    valid_reflectance=(0.0, 3.0),
)
ICE = Surface(
    flag=Flag.SNOW,
    share=ice_share,
    brdf=frozen_brdf,
    brdf_spread=BRDF(0.35, 0.07, 0.4),  # ours
    relative_error=0.1,  # it is rough, dirty and wet, and the theory knows none of that
    conversion=Recipe(
        {"snow": 1, "patchy snow": 1, "ponded ice": 1, "glacier ice": 0.2}, 2, PUBLISHED
    ),
    floats=True,
    water_vapour_effect=WATER_VAPOUR_EFFECT,
    valid_reflectance=SNOW.valid_reflectance,
    masked=lambda observation: observation.snow_mask >= 0.5,
    detected=is_frozen,
)
