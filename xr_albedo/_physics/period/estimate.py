"""A place's albedos over a period.

Each is ``trust * fitted + (1 - trust) * by the prior``, so the observations take over from the
prior BRDF smoothly.
"""

from typing import NamedTuple

import numpy as np

from xr_albedo._physics.geometry import cosine_of
from xr_albedo._physics.period import overcast, skies
from xr_albedo._physics.period.blending import Blend
from xr_albedo._physics.period.observations import Observations
from xr_albedo._physics.surfaces import broadband, mixture, ross_li
from xr_albedo._physics.surfaces.ross_li import BRDF, WHITE_SKY


class Assumptions(NamedTuple):
    """What the retrieval of the observations has taken for granted."""

    has_brdf: bool  # if not, an observation's albedo is the same under any sky
    models_water: bool  # whether open water's albedo is a model's
    follows_daylight: bool  # whether snow's conversion to broadband allows for the water vapour
    aerosol_type: str


class Albedos(NamedTuple):
    """Of each place, over the period."""

    blue_sky: np.ndarray  # at the hours of the observations, weighted by their sunlight
    black_sky: np.ndarray
    white_sky: np.ndarray
    daily_mean: np.ndarray  # blue-sky, weighted by the sunlight of all the period's hours
    solar_zenith: np.ndarray  # of the black-sky albedo, in degrees
    overcast: np.ndarray  # under a typical cloud


def _ground(
    seen: Observations, blend: Blend, share: np.ndarray, models_water: bool
) -> skies.Ground:
    """Return the mean ground, by some shares. The snow kernel's weight is always the prior's."""
    places, fitted, in_fit = seen.places, blend.fitted, blend.weights_in_fit(share)
    white_sky = ross_li.relative_reflectance(seen.brdf, WHITE_SKY)
    assumed = BRDF(*(places.mean(weight / white_sky, share) for weight in seen.brdf))
    shape = BRDF(
        blend.of(places.mean(fitted.volume, in_fit), assumed.volume),
        blend.of(places.mean(fitted.geometric, in_fit), assumed.geometric),
        assumed.snow,
    )
    return skies.Ground(
        blend.of(blend.fitted_albedo(fitted.white_sky, share), places.mean(seen.white_sky, share)),
        BRDF(*map(np.nan_to_num, shape)),
        places.mean(seen.water_fraction, share) * models_water,
        places.mean(seen.wind_speed, share),
    )


def _black_sky(
    seen: Observations, blend: Blend, ground: skies.Ground, evaluate: skies.Evaluate
) -> tuple[np.ndarray, ...]:
    """Return the black-sky albedo and its sun's zenith: that of noon, if there is a BRDF."""
    places, share, fitted = seen.places, seen.share, blend.fitted
    noon = places.mean(seen.noon_zenith, share)
    by_shape = skies.at_noon(ground, noon, evaluate)
    # The fit's own comes from each band's shape, and takes over last.
    ratio = blend.fitted_albedo(fitted.black_sky, share) / blend.fitted_albedo(
        fitted.white_sky, share
    )
    black = blend._replace(trust=blend.trust**2).of(ratio * ground.white_sky, by_shape)
    has_shape = (places.sum(~np.isnan(seen.brdf.volume)) > 0) | (ground.water_fraction == 1)
    return (
        np.where(has_shape, black, places.mean(seen.black_sky, share)),
        np.where(has_shape, noon, places.mean(seen.solar_zenith, share)),
    )


def albedos(
    seen: Observations,
    blend: Blend,
    assumed: Assumptions,
    declinations: np.ndarray,
    evaluate: skies.Evaluate,
) -> Albedos:
    """Return each place's albedos.

    The white-sky albedo is the mean over the period's time. The daily mean is made from the ground
    as it was over the period's *sunlight*, so that dark winter days count for little in a year.

    Parameters
    ----------
    declinations
        The sun's, in degrees, on some days that are spread evenly over the period.
    """
    places = seen.places
    ground = _ground(seen, blend, seen.share, assumed.models_water)
    sunlit = _ground(seen, blend, seen.sunlit_share, assumed.models_water)
    blue = places.mean(seen.blue_sky, seen.share * cosine_of(seen.solar_zenith))
    blue *= np.where(blend.trust > 0, ground.white_sky / places.mean(seen.white_sky, seen.share), 1)

    def in_sunlight(values: np.ndarray) -> np.ndarray:
        return places.mean(values, seen.sunlit_share)

    snow = in_sunlight(seen.snow_fraction)
    if not assumed.has_brdf:
        noon, daily = places.mean(seen.noon_zenith, seen.share), sunlit.white_sky
        cloudy = overcast.under_cloud(sunlit, daily, snow)
        return Albedos(blue, ground.white_sky, ground.white_sky, daily, noon, cloudy)

    air = in_sunlight(seen.aod550), in_sunlight(seen.surface_pressure), assumed.aerosol_type
    daily = skies.daily_mean(sunlit, places.any_of(seen.latitude), declinations, *air, evaluate)
    if assumed.follows_daylight:
        daily = daily * skies.moist_air_factor(snow, in_sunlight(seen.water_vapour))
    black, zenith = _black_sky(seen, blend, ground, evaluate)
    cloudy = overcast.under_cloud(sunlit, daily, snow)
    return Albedos(blue, black, ground.white_sky, daily, zenith, cloudy)


def visible_and_infrared(
    albedo: np.ndarray, white_sky: np.ndarray, visible: np.ndarray, water_fraction: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return the visible and the near-infrared albedo under any sky.

    The measured ground keeps the colour that it has under the white sky.

    Parameters
    ----------
    albedo
        In the shortwave, under that sky.
    white_sky, visible
        The white-sky albedo in the shortwave, and in the visible.
    """
    of_water = mixture.modelled_visible_excess(water_fraction)
    colour = (visible - white_sky - of_water) / np.maximum(white_sky, 1e-3)
    return tuple(broadband.halves(albedo, albedo * (1 + colour) + of_water))
