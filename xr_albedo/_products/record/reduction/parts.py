"""The albedos of a cell's land, or of its sea, over one period; and the budget of their errors.

Each albedo is ``trust * fitted + (1 - trust) * by the prior``, so the observations take over from
the prior smoothly.
"""

import numpy as np

from xr_albedo._definitions import variables as v
from xr_albedo._physics.geometry import cosine_of, viewing_geometry
from xr_albedo._physics.maths import fill_nan
from xr_albedo._physics.surfaces import broadband, mixture, ross_li, sampling, snow, water
from xr_albedo._physics.surfaces.ross_li import BRDF, WHITE_SKY, Kernels
from xr_albedo._products import budget
from xr_albedo._products.record.job import Job
from xr_albedo._products.record.observations import (
    HAZE_IN_A_DECADE,
    SIGMA,
    SIGMA_BY_CALIBRATION,
    SIGMA_BY_DAY,
)
from xr_albedo._products.record.reduction import fits, skies, weights
from xr_albedo._products.record.reduction.fits import Fits
from xr_albedo._products.record.rows import Groups, Rows
from xr_albedo._retrievals.brdf.reduction import FIT_NOISE
from xr_albedo._retrievals.surface.uncertainty import UNKNOWN_VIEW_ERROR

BLUE, BLACK, WHITE = v.SKIES


def _blended(trust: np.ndarray, fitted: np.ndarray, by_prior: np.ndarray) -> np.ndarray:
    return np.where(trust > 0, by_prior + trust * (fitted - by_prior), by_prior)


def _prior_of(looks: Rows) -> BRDF:
    return BRDF(*(looks[f"{name}_prior"] for name in BRDF._fields))


def _shape(fit: Fits, parts: Groups, share: np.ndarray) -> BRDF:
    """Return the kernels' weights over the white-sky albedo. Snow's is always the prior's."""
    prior = _prior_of(fit.looks)
    white_sky = ross_li.relative_reflectance(prior, WHITE_SKY)
    volume, geometric, of_snow = (parts.mean(weight / white_sky, share) for weight in prior)
    return BRDF(
        _blended(fit.trust, parts.mean(fit.looks["volume_fitted"], fit.weight), volume),
        _blended(fit.trust, parts.mean(fit.looks["geometric_fitted"], fit.weight), geometric),
        of_snow,
    )


def _reflectance_of_ground(seen: Rows, looks: Rows) -> np.ndarray:
    """Return each observation's broadband reflectance. With water in it, it is that of the rest."""
    afloat, prior = seen["water_fraction"], _prior_of(looks)._replace(snow=0.0)
    kernels = Kernels(looks["volume_kernel"], looks["geometric_kernel"], 0.0)
    rest = seen[WHITE] - afloat * water.sea_albedos(1.0, seen["wind_speed"])[1]
    rest *= ross_li.relative_reflectance(prior, kernels)
    rest /= ross_li.relative_reflectance(prior, WHITE_SKY)
    return np.where(afloat > fits.WATER[0], rest, looks["reflectance"])


def _statistics(seen: Rows, fit: Fits, parts: Groups, weight: np.ndarray) -> Rows:
    """Return `sampling.STATISTICS`, where all the observations have a view of ground."""
    reflectance = _reflectance_of_ground(seen, fit.looks)
    own = np.flatnonzero((parts.sum(~(reflectance > 0)) == 0)[parts.index])
    if not own.size:
        return dict.fromkeys(sampling.STATISTICS, np.full(parts.size, np.nan))
    parts, weight = parts.among(own), weight[own]
    terms = sampling.terms_of(viewing_geometry(*(seen[name][own] for name in v.ANGLES)))
    total = parts.sum(weight)

    def mean(values: np.ndarray) -> np.ndarray:
        return parts.sum(values * weight) / total

    columns = [np.log(reflectance[own]), *terms]
    level, *means = map(mean, columns)
    y, *x = (k - middle[parts.index] for k, middle in zip(columns, (level, *means), strict=True))
    spreads = [np.sqrt(mean(k**2)) + 1e-6 for k in x]
    telling = np.sqrt(fit.steady)  # only steady ground tells of its shape
    found = [
        np.exp(level),
        *means,
        *(spread * telling for spread in spreads),
        *(mean(x[i] * x[j]) / (spreads[i] * spreads[j]) for i, j in sampling.PAIRS),
        *(mean(y * k) / spread * telling for k, spread in zip(x, spreads, strict=True)),
    ]
    return dict(zip(sampling.STATISTICS, found, strict=True))


def _albedos(
    job: Job, seen: Rows, fit: Fits, parts: Groups, share: np.ndarray, shape: BRDF, ends: np.ndarray
) -> Rows:
    """Return the four albedos, and the shares of snow and water."""

    def mean(name: str) -> np.ndarray:
        return parts.mean(seen[name], share) if name in seen else np.full(parts.size, np.nan)

    found, by_prior = {name: mean(name) for name in v.FRACTIONS}, mean(WHITE)
    white = _blended(fit.trust, fit.mean(WHITE, parts), by_prior)
    blue = parts.mean(seen[BLUE], share * cosine_of(seen["solar_zenith"])) * np.where(
        fit.trust > 0, white / by_prior, 1
    )
    anisotropy = job.options.get("anisotropy")
    if isinstance(anisotropy, str) and anisotropy == "lambertian":
        return found | dict.fromkeys((BLACK, WHITE, v.DAILY), white) | {BLUE: blue}

    known = BRDF(*map(np.nan_to_num, shape))
    ground = skies.Ground(white, known, found["water_fraction"], mean("wind_speed"))
    black = skies.at_noon(ground, mean("noon_zenith"))
    black = _blended(fit.trust**2, fit.mean(BLACK, parts) * white / fit.mean(WHITE, parts), black)
    # With no view there is no shape, and the black sky is that of the observations' own sun.
    with_view = ~np.isnan(shape.volume) | (found["water_fraction"] == 1)
    found["solar_zenith"] = np.where(with_view, mean("noon_zenith"), mean("solar_zenith"))
    daily = skies.daily_mean(
        ground, mean("latitude"), ends, mean("aod550"), mean("surface_pressure")
    )
    if job.options.get("broadband", "auto") in ("auto", "fitted"):
        a, b = snow.WATER_VAPOUR_EFFECT
        moist = fill_nan(mean("water_vapour"), broadband.DAYLIGHT_WATER_VAPOUR)
        daily *= 1 + np.nan_to_num(found["snow_fraction"]) * (a + b * moist**0.25)
    black = np.where(with_view, black, mean(BLACK))
    return found | {BLUE: blue, BLACK: black, WHITE: white, v.DAILY: daily}


def _errors(seen: Rows, fit: Fits, parts: Groups, weight: np.ndarray, found: Rows) -> Rows:
    """Return each albedo's uncertainty, and the parts of it that `budget` names."""
    sigma, of_air, of_gain = (
        parts.mean(seen[k], weight) for k in (SIGMA, SIGMA_BY_DAY, SIGMA_BY_CALIBRATION)
    )
    days = weights.days_of(seen["seconds"], parts)
    by_day = days.sum(weight * seen[SIGMA_BY_DAY]) ** 2
    by_day = parts.with_index(days.any_of(parts.index)).sum(by_day)

    # The observations are noisy, and are a sample of a period in which the ground may change.
    white, shrinking = found[WHITE], parts.sum(weight**2)
    spread = np.maximum(
        parts.mean(seen[WHITE].astype(float) ** 2) - parts.mean(seen[WHITE]) ** 2, 0
    )
    spread *= parts.count / np.maximum(parts.count - 1, 1)
    measured = white * (1 - found["water_fraction"])
    about_fit = (measured * fit.scatter) ** 2
    scatter = np.maximum(_blended(fit.trust, about_fit, spread), (sampling.NOISE * measured) ** 2)
    of_shape = (
        parts.mean(fit.looks[FIT_NOISE], fit.weight) ** 2 * (1 - found["water_fraction"]) ** 2
    )
    of_shape = fill_nan(of_shape, (UNKNOWN_VIEW_ERROR * measured) ** 2 * shrinking)
    by_period = by_day + scatter * shrinking + of_shape
    by_platform = (budget.PLATFORM_SHARE * of_gain) ** 2 + (budget.CONVERSION_STEP * measured) ** 2

    # A fit leans on its oblique views, which the haze alters most. So does a root mean square.
    by_haze = np.sqrt(parts.mean(seen[HAZE_IN_A_DECADE] ** 2, weight))
    errors = {budget.HAZE: by_haze * parts.mean(seen["decades_ago"], weight)}
    errors[budget.SHAPE] = np.sqrt(of_shape)
    of_prior = np.maximum(sigma**2 - of_air**2, 0) + by_day
    for sky in v.RECORD_SKIES:
        # As much again of the air's error is a bias, which no mean shrinks.
        own = fit.looks[f"{BLACK if sky == BLACK else WHITE}_uncertainty"]
        of_fit = parts.mean(own, fit.weight) ** 2 + of_air**2 + by_day
        total = _blended(fit.trust, of_fit, of_prior) + scatter * shrinking
        total = np.maximum(total, by_period + by_platform) + errors[budget.HAZE] ** 2
        errors[f"{sky}_uncertainty"] = np.sqrt(total)
        errors[sky + budget.BY_PERIOD] = np.sqrt(by_period)
        errors[sky + budget.BY_PLATFORM] = np.sqrt(by_platform)
    return errors


def _halves(seen: Rows, fit: Fits, parts: Groups, share: np.ndarray, found: Rows) -> Rows:
    """Return the visible and near-infrared albedos, and their uncertainties."""

    def blended(name: str, fitted: np.ndarray) -> np.ndarray:
        return _blended(fit.trust, fitted, parts.mean(seen[name], share))

    # The measured ground keeps its colour, whatever the level and the sky.
    white, visible = (blended(k, fit.mean(k, parts)) for k in (WHITE, f"{WHITE}_visible"))
    of_water = mixture.modelled_visible_excess(found["water_fraction"])
    colour = (visible - white - of_water) / np.maximum(white, 1e-3)
    halves = {}
    for sky in (BLACK, WHITE):
        albedos = broadband.halves(found[sky], found[sky] * (1 + colour) + of_water)
        # Each has the ratio to the shortwave's error that it has in the observations, or the fit.
        for half, albedo in zip(v.HALVES, albedos, strict=True):
            name = f"{WHITE}_{half}_uncertainty"
            own = blended(name, parts.mean(fit.looks[name], fit.weight))
            whole = _blended(
                fit.trust,
                parts.mean(fit.looks[f"{WHITE}_uncertainty"], fit.weight),
                parts.mean(seen[SIGMA], share),
            )
            halves[f"{sky}_{half}"] = albedo
            halves[f"{sky}_{half}_uncertainty"] = found[f"{sky}_uncertainty"] * own / whole
    return halves


def reduced(
    job: Job, seen: Rows, images: list, parts: Groups, ends: np.ndarray
) -> tuple[Rows, Rows, np.ndarray]:
    """Return each part's variables and its observations' statistics, and the number in its fit."""
    length = (ends[1] - ends[0]) / np.timedelta64(1, "s")
    share = weights.shares_of_period(seen["seconds"], parts, length)
    fit = fits.of_parts(job, seen, images, parts, share)
    shape = _shape(fit, parts, share)
    found = {"solar_zenith": parts.mean(seen["noon_zenith"], share)}
    found |= _albedos(job, seen, fit, parts, share, shape, ends)

    weight = share + fit.steady[parts.index] * (fit.weight - share)
    looks = _statistics(seen, fit, parts, weight)
    found |= _errors(seen, fit, parts, weight, found)
    found |= _halves(seen, fit, parts, share, found) if job.halves else {}
    found["looks_solar_zenith"] = parts.mean(seen["solar_zenith"], weight)
    found["local_solar_time"] = parts.mean(seen["local_solar_time"])

    fitted = (fit.look_count >= fits.FEWEST_IN_A_FIT) & (fit.trust > 0.5)
    for band in v.bands(seen, v.SURFACE) if job.bands else ():
        found[v.SURFACE + band] = parts.mean(seen[v.SURFACE + band], share)
        for name in (f"{BLACK}_{band}", f"{WHITE}_{band}"):
            found[name] = np.where(fitted, fit.mean(name, parts), np.nan)
    return found, looks, np.where(fitted, fit.look_count, 0)
