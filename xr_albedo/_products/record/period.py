"""One period of a record, from its observations: by a fit where they allow it, else by the prior.

A cell's land and its sea are worked out apart, as its two *parts*, and are joined by their shares
of it. So cloud over one of them does not pull the cell toward the other.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from xr_albedo._definitions import calibrations, flags, platforms, quality
from xr_albedo._definitions import variables as v
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks.blocks import Arrays, Keyed
from xr_albedo._io.spatial import geometry
from xr_albedo._physics.geometry import cosine_of
from xr_albedo._physics.surfaces import broadband, sea_surface, water
from xr_albedo._products.record import new_ground, rows
from xr_albedo._products.record.job import Job
from xr_albedo._products.record.observations import SIGMA, SIGMA_BY_DAY
from xr_albedo._products.record.rows import Groups, Rows
from xr_albedo._retrievals.brdf.reduction import Reduction
from xr_albedo._retrievals.correction.choice import METHODS, STAND_IN
from xr_albedo._retrievals.correction.method import DEFAULTS
from xr_albedo._tables.sensor import Sensor

ROUTES = ("none", "prior", "brdf_fit")
BLUE, BLACK, WHITE = v.SKIES
FEWEST_IN_A_FIT = 7  # observations, as MODIS's product asks
# These are ours. A fit takes the ground as one surface that stays as it is. So it may have this
# share of open water, and this standard deviation in its share of snow.
MOST_WATER, MOST_MELT = 0.02, 0.05
# A cell has a value if no more than this share of it was never seen clear. That part is taken to
# be like the rest, within this much albedo.
MOST_UNSEEN, UNSEEN_SIGMA = 0.1, 0.15


def _observations(units: Sequence[tuple[Mapping[str, Any], Sequence[bytes]]]) -> tuple[Rows, list]:
    """Return the rows of all units, and what is said of each image that they number."""
    tables, images = [], list[dict[str, Any]]()
    for about, pieces in units:
        own = rows.expanded(rows.joined([rows.unpacked(piece) for piece in pieces]))
        tables.append(own | {"image": own["image"] + len(images)})
        for platform, aerosol_type in zip(about["instrument"], about["aerosol_type"], strict=True):
            if not platform and METHODS[about["method"]].avhrr_only:
                platform = STAND_IN
            images.append(
                {
                    "platform": platform,
                    "aerosol_type": aerosol_type,
                    "bands": about["bands"],
                    "calibration_error": calibrations.error(about["calibration"], platform),
                }
            )
    return rows.joined(tables), images


def _fit_of_one_sensor(job: Job, seen: Rows, images: list, part: np.ndarray) -> Arrays:
    """Fit the BRDF to the observations of one set of bands, as ``brdf()`` does."""
    weights = images[seen["image"][0]]["bands"]
    sensor = Sensor("", tuple(weights), Keyed({b: np.array(w) for b, w in weights.items() if w}))
    names = [*(v.SURFACE + band for band in weights), *v.ANGLES, "noon_zenith", *v.FRACTIONS]
    at = {name: seen[name] for name in (*names, "wind_speed", "aod550") if name in seen}
    if "aod550" in at:
        usual = np.full_like(at["aod550"], DEFAULTS["surface_pressure"])
        at["surface_pressure"] = seen.get("surface_pressure", usual)
    at["quality_flag"] = seen["typical_flag"]
    at["platform"] = np.array([platforms.canonical(k["platform"]) for k in images])[seen["image"]]
    at["aerosol_type"] = np.array([image["aerosol_type"] for image in images])[seen["image"]]
    errors = np.array([image["calibration_error"] for image in images])[seen["image"]]
    error = (np.bincount(part, errors) / np.bincount(part)).astype(np.float32)
    choice = broadband.checked(job.options.get("broadband", "auto"), sensor.bands)
    return Reduction.of(sensor, quality.Skip(), None, choice, True).of_scattered(at, part, error)


def _fits(job: Job, seen: Rows, images: list, parts: Groups) -> tuple[Rows, Rows]:
    """Return the mean of the sensors' sound fits, and of all their fits, for each part."""
    sensor_of = Groups(np.array([json.dumps(image["bands"]) for image in images], object)).index
    fit_for = (seen["water_fraction"] < 1) & ~np.isnan(seen.get("sensor_zenith", np.nan))
    names = [sky + end for sky in (BLACK, WHITE) for end in ("", "_uncertainty")]
    fits = []
    for sensor in np.unique(sensor_of[seen["image"][fit_for]]):
        own = np.flatnonzero(fit_for & (sensor_of[seen["image"]] == sensor))
        fitted = Groups(parts.index[own])
        fit = _fit_of_one_sensor(job, rows.chosen(seen, own), images, fitted.index)
        by_band = [name for name in fit if job.bands and name.startswith((BLACK, WHITE))]
        kept = (*names, *by_band, "look_count", "quality_flag")
        fits.append({name: fit[name] for name in kept} | {"cell": fitted.keys})
    nothing = dict.fromkeys((*names, "look_count"), np.empty(0))
    fit = rows.joined(fits or [nothing | dict.fromkeys(("cell", "quality_flag"), np.empty(0, int))])
    groups, count = parts.with_index(fit.pop("cell")), fit.pop("look_count")
    count = np.where(np.isnan(fit[WHITE]), 0, count)
    poor = flags.has(fit.pop("quality_flag"), Flag.POOR_FIT | Flag.OUT_OF_RANGE)
    sound, rough = (
        {name: groups.mean(x, weights) for name, x in fit.items()} | {"count": groups.sum(weights)}
        for weights in (np.where((count >= FEWEST_IN_A_FIT) & ~poor, count, 0), count)
    )
    return sound, rough


def _step_to_noon(seen: Rows, parts: Groups, rough: Rows) -> np.ndarray:
    """Return the black-sky albedo at noon less the white-sky one, where there is no sound fit.

    With few observations a fit has the prior's BRDF, which gives that step. Open water's is
    modelled. Failing both, the black-sky albedo is that of the observations' own sun.
    """
    step = rough[BLACK][parts.index] - rough[WHITE][parts.index]
    afloat = np.flatnonzero(seen["water_fraction"] == 1)
    wind = sea_surface.usable_wind(seen["wind_speed"][afloat])
    step[afloat] = np.subtract(*water.sea_albedos(cosine_of(seen["noon_zenith"][afloat]), wind))
    return parts.mean(np.where(np.isnan(step), seen[BLACK] - seen[WHITE], step))


def _of_parts(job: Job, seen: Rows, images: list, parts: Groups) -> tuple[Rows, np.ndarray]:
    """Return each part's variables from its usable observations, and the number in its fit."""
    anisotropy = job.options.get("anisotropy")
    named = (
        anisotropy if isinstance(anisotropy, str) else "prior" if anisotropy is None else "given"
    )
    fit, rough = _fits(job, seen, images, parts)
    found = {name: parts.mean(seen[name]) for name in ("water_fraction", "snow_fraction")}
    melt = np.nan_to_num(parts.mean(seen["snow_fraction"] ** 2) - found["snow_fraction"] ** 2)
    steady = (found["water_fraction"] <= MOST_WATER) & (melt <= MOST_MELT**2)
    fitted = (fit["count"] > 0) & steady & (named == "prior")

    # Blue-sky albedo is weighted by the sunlight. Of its error, a part is new on each day.
    sun = cosine_of(seen["solar_zenith"])
    blue, white = parts.mean(seen[BLUE], sun), parts.mean(seen[WHITE])
    days = Groups(parts.index.astype(np.int64) << 20 | seen["seconds"].clip(0) // rows.DAY)
    by_day = parts.with_index(days.any_of(parts.index)).sum(days.sum(sun * seen[SIGMA_BY_DAY]) ** 2)
    by_day = by_day / parts.sum(sun) ** 2
    sigma, of_air = (parts.mean(seen[name], sun) for name in (SIGMA, SIGMA_BY_DAY))
    of_prior = np.maximum(sigma**2 - of_air**2, 0) + by_day
    # The observations are a sample of a period in which the ground may change.
    spread = np.maximum(parts.mean(seen[BLUE].astype(float) ** 2) - parts.mean(seen[BLUE]) ** 2, 0)
    sampling = spread / np.maximum(parts.count - 1, 1)

    to_noon = 0 if named == "lambertian" else _step_to_noon(seen, parts, rough)
    by_prior = {BLUE: blue, BLACK: white + to_noon, WHITE: white}
    by_fit = {BLUE: blue * fit[WHITE] / white, BLACK: fit[BLACK], WHITE: fit[WHITE]}
    for sky in v.SKIES:
        # As much again of the air's error is a bias, which no mean shrinks.
        of_fit = fit[f"{BLACK if sky == BLACK else WHITE}_uncertainty"] ** 2 + of_air**2 + by_day
        found[sky] = np.where(fitted, by_fit[sky], by_prior[sky])
        found[f"{sky}_uncertainty"] = np.sqrt(np.where(fitted, of_fit, of_prior) + sampling)
    with_view = ~np.isnan(rough[WHITE]) | (found["water_fraction"] == 1)
    found["solar_zenith"] = np.where(
        with_view, parts.mean(seen["noon_zenith"]), parts.mean(seen["solar_zenith"])
    )
    for band in v.bands(seen, v.SURFACE) if job.bands else ():
        found[v.SURFACE + band] = parts.mean(seen[v.SURFACE + band])
        for name in (f"{BLACK}_{band}", f"{WHITE}_{band}"):
            found[name] = np.where(fitted, fit.get(name, np.nan), np.nan)
    return found, np.where(fitted, fit["count"], 0)


def _noon_zenith(job: Job, seen: Rows, start: np.datetime64) -> np.ndarray:
    latitude = job.target.coords.variables["latitude"].set_dims(job.target.sizes).values
    hours = Groups(seen["seconds"] // 3600)
    declination = geometry.declination(start + hours.keys * np.timedelta64(1, "h"))
    return np.abs(latitude.flat[seen["cell"]] - declination[hours.index]).astype(np.float32)


def _reduced(job: Job, every: Rows, images: list, start: np.datetime64) -> Rows:
    every = new_ground.settled(every, quality.Skip.read(job.skip))
    parts = Groups(every["cell"].astype(np.int64) << 1 | every["part"])
    cells = Groups(every["cell"])
    cell_of = parts.any_of(cells.index)
    whole = cells.with_index(cell_of)  # the parts, by their cell
    rank, marks, used = parts.best(every["rank"], every["quality_flag"])
    found = {
        "cell": cells.keys,
        "cloud_fraction": cells.sum(every["cloudy"]) / cells.sum(every["judged"]),
    }

    # A part's share is its mean share of the cell in each image, by the pixels that those have.
    looks = Groups(rows.cell_in_image(every))
    share = parts.sum(every["share"] * looks.sum(every["daylit"])[looks.index])
    share = np.nan_to_num(share / whole.sum(share)[cell_of])
    known = rank > quality.UNUSABLE
    unseen = 1 - whole.sum(share * known)
    filled = unseen <= MOST_UNSEEN
    lacking = whole.among(np.flatnonzero(~known)).best(rank[~known], marks[~known])[1]
    found["quality_flag"] = flags.why_empty(lacking)
    if not (used := used[filled[cells.index[used]]]).size:
        return found

    seen, parts = rows.chosen(every, used), parts.among(used)
    seen.setdefault("snow_fraction", np.full(used.size, np.nan, np.float32))
    seen["noon_zenith"] = _noon_zenith(job, seen, start)
    of_parts, in_fit = _of_parts(job, seen, images, parts)
    share = share * known * filled[cell_of]
    found |= {name: whole.mean(values, share) for name, values in of_parts.items()}
    fitted = whole.sum(share * (in_fit > 0))
    for name in found:
        if name.endswith("_uncertainty"):
            found[name] = np.hypot(found[name], unseen * UNSEEN_SIGMA)
        elif name.startswith((f"{BLACK}_", f"{WHITE}_")):  # water has no bands' albedos
            found[name] = np.where(fitted >= 1 - MOST_WATER, found[name], np.nan)

    always = parts.reduce(np.bitwise_and, seen["typical_flag"], -1) * (share > 0)
    typical = flags.combined(
        {
            flag: whole.sum(share * flags.has(always, flag)) >= 0.5
            for flag in Flag(int(np.bitwise_or.reduce(always)))
        }
    )
    doubts = whole.reduce(np.bitwise_or, marks * known, 0) & int(flags.DOUBTFUL)
    beyond = np.any([(found[sky] < 0) | (found[sky] > 1) for sky in v.SKIES], 0)
    of_value = typical | doubts | flags.where(beyond, Flag.OUT_OF_RANGE)
    counted = cells.with_index(looks.any_of(cells.index)).sum(looks.among(used).count > 0)
    return found | {
        f"{BLUE}_count": counted.astype(np.int32),
        "look_count": (whole.reduce(np.maximum, in_fit, 0) * (fitted > 0.5)).astype(np.int32),
        "pixel_count": cells.among(used).sum(seen["used"]).astype(np.int32),
        "route": filled.astype(np.int8) + (fitted > 0.5),
        "quality_flag": np.where(filled, of_value, found["quality_flag"]),
    }


def reduce(
    job: Job, units: Sequence[tuple[Mapping[str, Any], Sequence[bytes]]], start: np.datetime64
) -> tuple[bytes, dict[str, Any]]:
    """Return a period's variables in the cells that some pieces hold, packed; and a summary."""
    with np.errstate(all="ignore"):
        found = _reduced(job, *_observations(units), start)
        filled = found.get("route", np.zeros(found["cell"].size)) > 0
        summary = {
            "filled": int(filled.sum()),
            "reasons": int(np.bitwise_or.reduce(found["quality_flag"][~filled], initial=0)),
        }
        return rows.packed(rows.compact(found)), summary
