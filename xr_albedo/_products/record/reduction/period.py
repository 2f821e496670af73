"""One period of a record, from its rows: each cell's land and sea apart, and then together."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from xr_albedo._definitions import flags, quality
from xr_albedo._definitions import variables as v
from xr_albedo._definitions.flags import Flag
from xr_albedo._definitions.groups import Groups
from xr_albedo._io.metadata import stated_errors
from xr_albedo._io.spatial import geometry
from xr_albedo._physics import daylight
from xr_albedo._physics.period.coasts import MOST_LACKING, Parts
from xr_albedo._products.record import rows
from xr_albedo._products.record.job import Job
from xr_albedo._products.record.reduction import new_ground, places
from xr_albedo._products.record.reduction.fits import Image
from xr_albedo._products.record.rows import Rows
from xr_albedo._retrievals.correction.choice import METHODS, STAND_IN

BLUE, BLACK, WHITE = v.SKIES
STATED_PARTS = ("period", "platform", "ground")  # of each albedo's error, beside the total
Units = Sequence[tuple[Mapping[str, Any], Sequence[bytes]]]  # what is said of each, and its pieces


def _observations(units: Units) -> tuple[Rows, list[Image]]:
    """Return the rows of all units, and the images that they number."""
    tables, images = [], list[Image]()
    for about, pieces in units:
        own = rows.expanded(rows.joined([rows.unpacked(piece) for piece in pieces]))
        tables.append(own | {"image": own["image"] + len(images)})
        for platform, aerosol_type in zip(about["instrument"], about["aerosol_type"], strict=True):
            if not platform and METHODS[about["method"]].avhrr_only:
                platform = STAND_IN
            images.append(Image(platform, aerosol_type, about["bands"], about["to_broadband"]))
    return rows.joined(tables), images


def _place(job: Job, role: str, cell: np.ndarray) -> np.ndarray:
    return job.target.coords.variables[role].set_dims(job.target.sizes).values.flat[cell]


def _days_since_midnight(table: Rows, start: np.datetime64) -> np.ndarray:
    into_the_day = (start - start.astype("M8[D]")) / np.timedelta64(1, "s")
    return (into_the_day + np.nan_to_num(table["seconds"])) / rows.DAY


def _add_sun(job: Job, seen: Rows, start: np.datetime64) -> None:
    """Add each observation's latitude, its sun at noon, and its local solar time."""
    north, east = (_place(job, role, seen["cell"]) for role in ("latitude", "longitude"))
    hour = (seen["seconds"] // 3600).astype(int)
    hours = Groups(hour)
    declination = geometry.declination(start + hours.any_of(hour) * np.timedelta64(1, "h"))
    seen["latitude"] = north.astype(np.float32)
    seen["noon_zenith"] = np.abs(north - hours.spread(declination)).astype(np.float32)
    seen["local_solar_time"] = (24 * _days_since_midnight(seen, start) + east / 15) % 24


def _shares_of_cells(every: Rows, each_part: Groups, by_cell: Groups, looks: Groups) -> np.ndarray:
    """Return each part's mean share of its cell in the images, by the pixels that those have."""
    pixels = every["share"] * looks.spread(looks.sum(every["daylit"]))
    return by_cell.normalised(each_part.sum(pixels))


def _variables(found: places.Estimates, parts: Parts) -> Rows:
    """Return the cells' variables, from those of their parts."""
    cells = {name: parts.mean(values) for name, values in found.values.items()}
    statistics = parts.statistics(found.statistics, found.values["water_fraction"])
    cells |= {v.LOOKS + name: values for name, values in statistics.items()}
    for sky, errors in found.errors.items():
        stated = (*STATED_PARTS, "drift")
        cells |= stated_errors.written(parts.errors_of_mean(errors), sky, stated)
    for half, ratio in found.error_ratios.items():
        for sky in (BLACK, WHITE):
            cells[f"{sky}_{half}_uncertainty"] = cells[f"{sky}_uncertainty"] * parts.mean(ratio)
    fitted = parts.cells.sum(parts.weight * (found.look_count > 0))
    for name, values in found.of_fits.items():  # water has no albedos by band
        cells[name] = np.where(fitted >= 1 - MOST_LACKING, parts.mean(values), np.nan)
    look_count = parts.cells.reduce(np.maximum, found.look_count, 0) * (fitted > 0.5)
    return cells | {
        "look_count": look_count.astype(np.int32),
        "route": parts.has_value.astype(np.int8) + (fitted > 0.5),
    }


def _flags_of_values(
    found: Rows, parts: Parts, always: np.ndarray, marks: np.ndarray
) -> np.ndarray:
    """Return the flags that half of a cell `always` has, and the doubts in its parts' `marks`."""
    always, typical = always * (parts.weight > 0), np.zeros(parts.cells.size, np.int32)
    for flag in Flag(int(np.bitwise_or.reduce(always))):
        typical |= flags.where(parts.cells.sum(parts.weight * flags.has(always, flag)) >= 0.5, flag)
    doubts = parts.cells.reduce(np.bitwise_or, marks * parts.is_seen, 0) & int(flags.DOUBTFUL)
    beyond = np.any([(found[sky] < 0) | (found[sky] > 1) for sky in v.SKIES], 0)
    return typical | doubts | flags.where(beyond, Flag.OUT_OF_RANGE)


def _reduced(job: Job, every: Rows, images: list[Image], ends: np.ndarray) -> Rows:
    if "seconds" in every:
        east = _place(job, "longitude", every["cell"])
        every["solar_day"] = daylight.solar_day(_days_since_midnight(every, ends[0]), east)
    every = new_ground.settled(every, quality.Skip.read(job.skip))

    # The rows, by their cell; by its part; and by the image of it.
    cells, each_part = Groups(every["cell"]), Groups(every["cell"], every["part"])
    looks = Groups(every["image"], every["cell"])
    best = quality.best(every["rank"], every["quality_flag"], each_part)
    by_cell = each_part.within(cells)
    share = _shares_of_cells(every, each_part, by_cell, looks)
    parts = Parts(by_cell, share, is_seen=best.rank > quality.UNUSABLE)
    unseen = np.flatnonzero(~parts.is_seen)
    why = quality.best(best.rank[unseen], best.flags[unseen], by_cell.among(unseen)).flags
    found = {
        "cell": cells.any_of(every["cell"]),
        "cloud_fraction": cells.sum(every["cloudy"]) / cells.sum(every["judged"]),
        "land_fraction": by_cell.mean(1.0 * (each_part.any_of(every["part"]) == rows.LAND), share),
        "quality_flag": flags.why_empty(why),
    }
    if not (used := np.flatnonzero(best.used & cells.spread(parts.has_value))).size:
        return found

    seen, seen_parts = rows.chosen(every, used), each_part.among(used)
    seen.setdefault("snow_fraction", np.full(used.size, np.nan, np.float32))
    _add_sun(job, seen, ends[0])
    cloud = by_cell.spread(found["cloud_fraction"])
    found |= _variables(places.estimated(job, seen, images, seen_parts, ends, cloud), parts)
    always = seen_parts.reduce(np.bitwise_and, seen["typical_flag"], -1)
    of_values = _flags_of_values(found, parts, always, best.flags)
    return found | {
        f"{BLUE}_count": looks.within(cells).sum(looks.among(used).count > 0).astype(np.int32),
        "pixel_count": cells.among(used).sum(seen["used"]).astype(np.int32),
        "quality_flag": np.where(parts.has_value, of_values, found["quality_flag"]),
    }


def reduce(job: Job, units: Units, ends: np.ndarray) -> tuple[bytes, dict[str, Any]]:
    """Return a period's variables in the cells that some pieces hold, packed; and a summary."""
    with np.errstate(all="ignore"):
        found = _reduced(job, *_observations(units), ends)
        filled = found.get("route", np.zeros(found["cell"].size)) > 0
        summary = {
            "filled": int(filled.sum()),
            "reasons": int(np.bitwise_or.reduce(found["quality_flag"][~filled], initial=0)),
        }
        return rows.packed(rows.compact(found)), summary
