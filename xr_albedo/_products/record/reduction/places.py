"""The variables of a cell's land, or of its sea, over one period."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from xr_albedo._definitions import variables as v
from xr_albedo._definitions.groups import Groups
from xr_albedo._engine.evaluation import evaluate
from xr_albedo._io.spatial import geometry
from xr_albedo._physics import budget
from xr_albedo._physics.budget import Errors
from xr_albedo._physics.maths import fill_nan
from xr_albedo._physics.period import angles, blending, errors, estimate, observations, overcast
from xr_albedo._physics.period.observations import Observations
from xr_albedo._physics.surfaces.ross_li import BRDF
from xr_albedo._products.record import rows
from xr_albedo._products.record.job import Job
from xr_albedo._products.record.reduction import fits
from xr_albedo._products.record.reduction.fits import Fits, Image
from xr_albedo._products.record.rows import Rows
from xr_albedo._retrievals.correction.method import DEFAULTS
from xr_albedo._retrievals.surface import uncertainty

BLUE, BLACK, WHITE = v.SKIES
# A period's sunlight is taken on one day in so many: for the days' weights, and for the sun's path.
DAYS_FOR_EACH_WEIGHT, DAYS_FOR_EACH_SUN = 4, 16


class Estimates(NamedTuple):
    """For each place."""

    values: Rows  # by the record's names
    of_fits: Rows  # those that only a fit gives
    errors: dict[str, Errors]  # of each albedo
    error_ratios: Rows  # the sigma of each half of the spectrum over the shortwave's
    statistics: Rows  # of the angles
    look_count: np.ndarray  # or 0 if the route is not a fit


def _declinations(ends: np.ndarray, days: int) -> np.ndarray:
    """Return the sun's declination on some days that are spread evenly over a period."""
    count = int(np.ceil((ends[1] - ends[0]) / np.timedelta64(days, "D")))
    return geometry.declination(ends[0] + (ends[1] - ends[0]) * ((np.arange(count) + 0.5) / count))


def _table(
    seen: Rows, images: list[Image], places: Groups, prior: BRDF, ends: np.ndarray
) -> Observations:
    unknown = np.full(places.index.size, np.nan, np.float32)
    days = Groups(places.index, seen["solar_day"])
    platform = Groups(np.array([image.platform for image in images], object)).index[seen["image"]]
    shares = observations.shares_of_period(
        seen["seconds"],
        places,
        days,
        length=(ends[1] - ends[0]) / np.timedelta64(1, "s"),
        latitude=places.any_of(seen["latitude"]),
        declinations=_declinations(ends, DAYS_FOR_EACH_WEIGHT),
    )
    as_they_are = (*v.FRACTIONS, *v.ANGLES, "noon_zenith", "latitude", "wind_speed", "water_vapour")
    return Observations(
        places,
        days,
        Groups(places.index, platform),
        *shares,
        blue_sky=seen[BLUE],
        black_sky=seen[BLACK],
        white_sky=seen[WHITE],
        brdf=BRDF(*(seen.get(name, x) for name, x in zip(rows.OWN_BRDF, prior, strict=True))),
        aod550=fill_nan(seen.get("aod550", unknown), DEFAULTS["aod550"]),
        surface_pressure=fill_nan(
            seen.get("surface_pressure", unknown), DEFAULTS["surface_pressure"]
        ),
        sigmas={source: seen[name] for source, name in rows.SIGMAS.items()},
        shrinking=seen["shrinking"],
        **{name: seen.get(name, unknown) for name in as_they_are},
    )


def _assumptions(job: Job, images: list[Image]) -> estimate.Assumptions:
    types = Counter(image.aerosol_type for image in images if image.aerosol_type in v.AEROSOLS)
    return estimate.Assumptions(
        has_brdf=job.anisotropy != "lambertian",
        models_water=job.anisotropy == "prior",
        follows_daylight=all(image.to_broadband in ("auto", "fitted") for image in images),
        aerosol_type=min(types, key=lambda kind: (-types[kind], kind), default=v.AEROSOLS[0]),
    )


def _add_halves(
    found: Estimates, seen: Rows, table: Observations, blend: blending.Blend, by_fit: Fits
) -> None:
    def mean(values: np.ndarray) -> np.ndarray:
        return table.places.mean(values, table.share)

    name = f"{WHITE}_visible"
    of_fit = blend.fitted_albedo(by_fit.in_bands.get(name, by_fit.fitted.white_sky), table.share)
    visible, values = blend.of(of_fit, mean(seen[name])), found.values
    for sky in (BLACK, WHITE):
        both = estimate.visible_and_infrared(
            values[sky], values[WHITE], visible, values["water_fraction"]
        )
        values |= {f"{sky}_{half}": x for half, x in zip(v.HALVES, both, strict=True)}
    for half in v.HALVES:
        own = mean(seen[f"{WHITE}_{half}_uncertainty"])
        found.error_ratios[half] = own / mean(seen[uncertainty.TOTAL])


def estimated(
    job: Job,
    seen: Rows,
    images: list[Image],
    places: Groups,
    ends: np.ndarray,
    cloud_fraction: np.ndarray,
) -> Estimates:
    """Return what the observations that count say of each place, given its share of cloud."""
    by_fit = fits.of_places(seen, images, places, bool(job.halves))
    table, fitted = _table(seen, images, places, by_fit.prior, ends), by_fit.fitted
    blend = blending.blend(table, fitted, may_fit=job.anisotropy == "prior")
    weight, suns = blend.weights(table.share), _declinations(ends, DAYS_FOR_EACH_SUN)
    albedos = estimate.albedos(table, blend, _assumptions(job, images), suns, evaluate)
    all_sky = overcast.all_sky(albedos.daily_mean, albedos.overcast, cloud_fraction)
    values = {
        BLUE: albedos.blue_sky,
        BLACK: albedos.black_sky,
        WHITE: albedos.white_sky,
        v.DAILY: albedos.daily_mean,
        v.ALL_SKY: all_sky.albedo,
        "solar_zenith": albedos.solar_zenith,
    }
    values |= {name: places.mean(getattr(table, name), table.share) for name in v.FRACTIONS}
    values["looks_solar_zenith"] = places.mean(table.solar_zenith, weight)
    values["local_solar_time"] = places.mean(seen["local_solar_time"])

    sigmas = errors.sources_left(table, blend, "anisotropy" in (job.options.get("errors") or ()))
    measured = albedos.white_sky * (1 - values["water_fraction"])
    noise = [fitted.black_sky_noise, fitted.white_sky_noise]
    (of_black, _), (of_white, values[v.SHAPE_ERROR]) = errors.of_period(
        table, blend, sigmas, measured, noise
    )
    of_all_sky = of_white.plus(budget.of_sources({"typical_cloud": all_sky.error}))
    if job.shows_sources:
        values |= {k: places.mean(x, weight) for k, x in uncertainty.as_shown(sigmas).items()}

    found = Estimates(
        values=values,
        of_fits={},
        errors=dict.fromkeys(v.RECORD_SKIES, of_white) | {BLACK: of_black, v.ALL_SKY: of_all_sky},
        error_ratios={},
        statistics=angles.statistics(table, blend),
        look_count=np.where(blend.is_fit, blend.look_count, 0),
    )
    if job.halves:
        _add_halves(found, seen, table, blend, by_fit)
    for band in v.bands(seen, v.SURFACE) if job.bands else ():
        values[v.SURFACE + band] = places.mean(seen[v.SURFACE + band], table.share)
        for name in {f"{BLACK}_{band}", f"{WHITE}_{band}"} & by_fit.in_bands.keys():
            albedo = blend.fitted_albedo(by_fit.in_bands[name], table.share)
            found.of_fits[name] = np.where(blend.is_fit, albedo, np.nan)
    return found
