"""One period of a record, from its observations.

A cell's land and its sea are worked out apart, as its two *parts*, and are joined by their shares
of it. So cloud over one of them does not pull the cell toward the other.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from xr_albedo._definitions import calibrations, flags, quality
from xr_albedo._definitions import variables as v
from xr_albedo._definitions.flags import Flag
from xr_albedo._io.ancillaries import climatology
from xr_albedo._io.spatial import geometry
from xr_albedo._products import budget
from xr_albedo._products.record import rows
from xr_albedo._products.record.job import Job
from xr_albedo._products.record.reduction import new_ground
from xr_albedo._products.record.reduction import parts as each_part
from xr_albedo._products.record.rows import Groups, Rows
from xr_albedo._retrievals.correction.choice import METHODS, STAND_IN

BLUE, BLACK, WHITE = v.SKIES
MOST_WATER = 0.02  # ours: the share of a cell that may be left out of its bands and its shape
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


def _add_sun_and_time(job: Job, seen: Rows, start: np.datetime64) -> None:
    """Add each observation's latitude, its sun at noon, and its time in two more forms."""
    north, east = (
        job.target.coords.variables[role].set_dims(job.target.sizes).values.flat[seen["cell"]]
        for role in ("latitude", "longitude")
    )
    hours = Groups(seen["seconds"] // 3600)
    time = start + hours.keys * np.timedelta64(1, "h")
    declination, years = geometry.declination(time), 1970 + climatology.years(time)
    since_midnight = (start - start.astype("M8[D]")) / np.timedelta64(1, "s") + seen["seconds"]
    found = {
        "latitude": north,
        "noon_zenith": np.abs(north - declination[hours.index]),
        "local_solar_time": (since_midnight / 3600 + east / 15) % 24,
        "decades_ago": (budget.MAPS_YEAR - years[hours.index]) / 10,
    }
    seen |= {name: values.astype(np.float32) for name, values in found.items()}


def _joined_statistics(looks: Rows, measured: np.ndarray, whole: Groups, share: np.ndarray) -> Rows:
    """Return the statistics of each cell's observations, if its parts have them but for water."""
    ground, reflectance = np.nan_to_num(share * measured), looks["reflectance"]
    found = {name: whole.mean(values, ground) for name, values in looks.items()}
    found["reflectance"] = whole.sum(np.nan_to_num(share * reflectance)) / whole.sum(share)
    lacking = whole.sum(ground * np.isnan(reflectance)) > MOST_WATER
    lacking |= found["reflectance"] == 0
    return {v.LOOKS + name: np.where(lacking, np.nan, x) for name, x in found.items()}


def _reduced(job: Job, every: Rows, images: list, ends: np.ndarray) -> Rows:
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
    found["land_fraction"] = whole.sum(share * (parts.keys & 1 == 0)) / whole.sum(share)
    known = rank > quality.UNUSABLE
    unseen = 1 - whole.sum(share * known)
    filled = unseen <= MOST_UNSEEN
    lacking = whole.among(np.flatnonzero(~known)).best(rank[~known], marks[~known])[1]
    found["quality_flag"] = flags.why_empty(lacking)
    if not (used := used[filled[cells.index[used]]]).size:
        return found

    seen, parts = rows.chosen(every, used), parts.among(used)
    seen.setdefault("snow_fraction", np.full(used.size, np.nan, np.float32))
    _add_sun_and_time(job, seen, ends[0])
    of_parts, statistics, in_fit = each_part.reduced(job, seen, images, parts, ends)
    share = share * known * filled[cell_of]
    found |= {name: whole.mean(values, share) for name, values in of_parts.items()}
    found |= _joined_statistics(statistics, 1 - of_parts["water_fraction"], whole, share)
    fitted = whole.sum(share * (in_fit > 0))
    for name in found:
        if name.endswith("_uncertainty"):
            found[name] = np.hypot(
                found[name], unseen * UNSEEN_SIGMA * (budget.BY_PLATFORM not in name)
            )
        elif name.startswith((f"{BLACK}_", f"{WHITE}_")) and name not in v.SPLIT:
            # Water has no albedos by band.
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
    job: Job, units: Sequence[tuple[Mapping[str, Any], Sequence[bytes]]], ends: np.ndarray
) -> tuple[bytes, dict[str, Any]]:
    """Return a period's variables in the cells that some pieces hold, packed; and a summary."""
    with np.errstate(all="ignore"):
        found = _reduced(job, *_observations(units), ends)
        filled = found.get("route", np.zeros(found["cell"].size)) > 0
        summary = {
            "filled": int(filled.sum()),
            "reasons": int(np.bitwise_or.reduce(found["quality_flag"][~filled], initial=0)),
        }
        return rows.packed(rows.compact(found)), summary
