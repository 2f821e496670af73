"""Fits the BRDF to a period's observations, and says whether the ground was steady enough."""

import json
from typing import NamedTuple

import numpy as np

from xr_albedo._definitions import flags, platforms, quality
from xr_albedo._definitions import variables as v
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks.blocks import Arrays, Keyed
from xr_albedo._physics.maths import smoothstep
from xr_albedo._physics.surfaces import broadband, sampling
from xr_albedo._physics.surfaces.ross_li import BRDF, WHITE_SKY
from xr_albedo._products.record import rows
from xr_albedo._products.record.job import Job
from xr_albedo._products.record.reduction import weights
from xr_albedo._products.record.rows import Groups, Rows
from xr_albedo._retrievals.brdf.reduction import BROADBAND, SKIES, WEIGHTS, Reduction
from xr_albedo._retrievals.correction.method import DEFAULTS
from xr_albedo._tables.sensor import Sensor

FEWEST_IN_A_FIT = 7  # observations, as MODIS's product asks
# These are ours. Each pair is where the fit starts to count, and where it alone does. It takes the
# ground as one surface that stays as it is, so these are its limits: the number of observations,
# the share of open water, the standard deviation of the share of snow, and the scatter about the
# fit, relative to the albedo plus `DARK_GROUND`.
OBSERVATIONS, WATER, MELT, SCATTER = (1, 6), (0.04, 0.01), (0.08, 0.03), (0.12, 0.07)
DARK_GROUND = 0.08
MOST_MISSED_CLOUD = 0.3  # of the observations. If more are too bright, it is the ground that was


class Fits(NamedTuple):
    """The fits of each sensor's observations in each part."""

    looks: Rows  # for each observation: what it is in its fit, and that fit's results
    trust: np.ndarray  # for each part, from 0 to 1: how far the fit takes the place of the prior
    steady: np.ndarray  # the same, before the number of observations is considered
    look_count: np.ndarray  # of the observations in its fits
    weight: np.ndarray  # of each observation in the fits' mean over the period
    scatter: np.ndarray  # for each part: the relative standard deviation about the fits

    def mean(self, name: str, parts: Groups) -> np.ndarray:
        """Return an albedo of the fits, moved to the level that the ground had over the period."""
        return parts.mean(self.looks[name] * self.looks["level"], self.weight)


def _of_one_sensor(job: Job, seen: Rows, images: list, part: Groups) -> Arrays:
    """Fit the observations of one set of bands as ``brdf()`` does, and give each its results."""
    by_band = images[seen["image"][0]]["bands"]
    sensor = Sensor("", tuple(by_band), Keyed({b: np.array(w) for b, w in by_band.items() if w}))
    names = [*(v.SURFACE + band for band in by_band), *v.ANGLES, "noon_zenith", *v.FRACTIONS]
    at = {name: seen[name] for name in (*names, "wind_speed", "aod550") if name in seen}
    if "aod550" in at:
        usual = np.full_like(at["aod550"], DEFAULTS["surface_pressure"])
        at["surface_pressure"] = seen.get("surface_pressure", usual)
    if np.isnan(at["snow_fraction"]).all():  # with no surface models, the flags say what there is
        del at["snow_fraction"], at["water_fraction"]
    at["quality_flag"] = seen["typical_flag"]
    at["platform"] = np.array([platforms.canonical(k["platform"]) for k in images])[seen["image"]]
    at["aerosol_type"] = np.array([image["aerosol_type"] for image in images])[seen["image"]]
    error = part.mean(np.array([image["calibration_error"] for image in images])[seen["image"]])
    choice = broadband.checked(job.options.get("broadband", "auto"), sensor.bands)
    reduction = Reduction.of(sensor, quality.Skip(), None, choice, True, halves=bool(job.halves))
    fit, row, weight = reduction.of_scattered(at, part.index, error.astype(np.float32))

    f_iso, f_vol, f_geo = (fit[f"{name}_{BROADBAND}"][part.index] for name in WEIGHTS[:3])
    level = row.reflectance / (f_iso + f_vol * row.volume_kernel + f_geo * row.geometric_kernel)
    kept = ~np.isnan(level) & ~_dropped(level, part, fit["look_count"])
    white_sky = f_iso + f_vol * WHITE_SKY.volume + f_geo * WHITE_SKY.geometric
    wanted = [k for k in fit if k.startswith(SKIES) and not k.endswith(BROADBAND)]
    return {
        **{name: fit[name][part.index] for name in wanted},
        **{"reflectance": row.reflectance, "weight": weight, "kept": kept.astype(np.float32)},
        **{"volume_kernel": row.volume_kernel, "geometric_kernel": row.geometric_kernel},
        **{"volume_fitted": f_vol / white_sky, "geometric_fitted": f_geo / white_sky},
        **{f"{name}_prior": x for name, x in zip(BRDF._fields, row.prior, strict=True)},
        "level": level / part.mean(level, np.nan_to_num(weight) * kept)[part.index],
        "poor": flags.has(fit["quality_flag"], Flag.POOR_FIT | Flag.OUT_OF_RANGE)[part.index] * 1.0,
    }


def _dropped(level: np.ndarray, part: Groups, count_in_fit: np.ndarray) -> np.ndarray:
    """Say which observations the fits took for missed cloud. They are the brightest."""
    lacking = part.sum(~np.isnan(level)) - np.nan_to_num(count_in_fit)
    suspects = np.flatnonzero((lacking > 0)[part.index] & ~np.isnan(level))
    suspects = suspects[np.lexsort([-level[suspects], part.index[suspects]])]
    owner, found = part.index[suspects], np.zeros(level.size, bool)
    found[suspects] = np.arange(owner.size) - np.searchsorted(owner, owner) < lacking[owner]
    return found


def _stays_bright(seconds: np.ndarray, parts: Groups, dropped: np.ndarray) -> np.ndarray:
    """Say where the dropped observations are many, or fill two days in a row, as snow's would."""
    days = weights.days_of(seconds, parts)
    order = np.argsort(days.keys)
    part, bright = days.keys[order] >> 20, (days.sum(dropped) == days.count)[order]
    twice = bright[1:] & bright[:-1] & (part[1:] == part[:-1])
    many = parts.sum(dropped) > MOST_MISSED_CLOUD * parts.count
    return (np.bincount(part[1:], twice, parts.size) > 0) | (many & (parts.sum(dropped) > 1))


def _all_sensors(job: Job, seen: Rows, images: list, parts: Groups) -> Rows:
    """Return `_of_one_sensor` for every observation, or NaN where it has no view, or no ground."""
    sensor_of = Groups(np.array([json.dumps(image["bands"]) for image in images], object)).index
    fit_for = (seen["water_fraction"] < 1) & ~np.isnan(seen.get("sensor_zenith", np.nan))
    looks: Rows = _Blanks(parts.index.size)
    for sensor in np.unique(sensor_of[seen["image"][fit_for]]):
        own = np.flatnonzero(fit_for & (sensor_of[seen["image"]] == sensor))
        found = _of_one_sensor(job, rows.chosen(seen, own), images, Groups(parts.index[own]))
        for name, values in found.items():
            looks[name][own] = values
    return looks


class _Blanks(dict[str, np.ndarray]):
    """A table in which a column that is asked for starts as NaN."""

    def __init__(self, size: int) -> None:
        self.size = size

    def __missing__(self, name: str) -> np.ndarray:
        return self.setdefault(name, np.full(self.size, np.nan, np.float32))


def of_parts(job: Job, seen: Rows, images: list, parts: Groups, share: np.ndarray) -> Fits:
    """Fit each part's observations, given the `share` of the period that each stands for."""
    looks = _all_sensors(job, seen, images, parts)
    kept, dropped = looks["kept"] == 1, looks["kept"] == 0
    count, in_fit = parts.sum(kept), np.nan_to_num(looks["weight"]) * kept
    variance = parts.mean((looks["level"] - 1) ** 2, in_fit) * count / np.maximum(count - 1, 1)
    scatter, albedo = np.sqrt(variance), parts.mean(looks[SKIES[1]], in_fit)

    snow = seen["snow_fraction"]
    melt = np.sqrt(np.nan_to_num(parts.mean(snow**2) - parts.mean(snow) ** 2).clip(0))
    steady = smoothstep(scatter * albedo / (albedo + DARK_GROUND), *SCATTER)
    steady *= smoothstep(melt, *MELT) * ~(parts.sum(looks["poor"] == 1) > 0)
    if dropped.any():
        steady *= ~_stays_bright(seen["seconds"], parts, dropped)
    dry = smoothstep(parts.mean(seen["water_fraction"]), *WATER)
    anisotropy = job.options.get("anisotropy")
    by_prior = anisotropy is None or (isinstance(anisotropy, str) and anisotropy == "prior")
    steady *= by_prior

    # Noise is least if the observations count as they do in the fit. The more that they scatter
    # beyond noise, the more the ground has changed, and the more they count by their days.
    changing = np.nan_to_num(1 - sampling.NOISE**2 / variance).clip(0)[parts.index]
    by_days = weights.normalised(share * kept, parts)
    weight = changing * by_days + (1 - changing) * weights.normalised(in_fit, parts)
    trust = steady * dry * smoothstep(count, *OBSERVATIONS)
    return Fits(looks, trust, steady, count, weight, scatter)
