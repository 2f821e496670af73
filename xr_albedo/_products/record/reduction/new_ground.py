"""Tells ground that has changed from cloud, where only a map has doubted a swath's pixels.

A cleared forest is unusually bright in every clear image, and by the same amount. Cloud is not.
"""

import numpy as np

from xr_albedo._definitions import flags, quality
from xr_albedo._physics.clouds.time_series import BETWEEN_DAYS, STEADY_SHARE
from xr_albedo._products.record import rows
from xr_albedo._products.record.rows import Groups, Rows

# These are ours. An image can bear witness for a cell if no more than the first share of its land
# is cloudy. It shows a change if the second share is unusual, and so many days must show the same.
MOST_CLOUD, LEAST_CHANGE, FEWEST_DAYS = 0.2, 0.1, 3
_ALBEDO = "white_sky_albedo"


def _lasting(land: Rows) -> np.ndarray:
    """Say which rows of land belong to an image in which their cell shows a lasting change."""
    images, unusual = Groups(rows.cell_in_image(land)), land["part"] == rows.UNUSUAL
    clear = land["used"] * (land["rank"] == quality.TRUSTED)
    albedo, seconds = (
        images.mean(land[name].astype(float), clear) for name in (_ALBEDO, "seconds")
    )
    witness = images.sum(clear) >= (1 - MOST_CLOUD) * images.sum(land["judged"])
    shows = witness & (images.sum(clear * unusual) >= LEAST_CHANGE * images.sum(clear))

    # Cloud only brightens, so the darkest of those images is the ground.
    cells, (floor, share) = Groups(images.any_of(land["cell"])), BETWEEN_DAYS
    darkest = cells.reduce(np.fmin, np.where(shows, albedo, np.nan), np.inf)[cells.index]
    on_course = albedo <= darkest + 2 * (floor + share * darkest)
    agrees = shows & on_course
    first = cells.reduce(np.fmin, np.where(agrees, seconds, np.nan), np.inf)[cells.index]
    last = cells.reduce(np.fmax, np.where(agrees, seconds, np.nan), -np.inf)[cells.index]
    meanwhile = (seconds >= first) & (seconds <= last)
    day = np.nan_to_num(seconds).clip(0).astype(np.int64) // rows.DAY
    days = Groups(cells.index.astype(np.int64) << 20 | day)
    count = cells.with_index(days.any_of(cells.index)).sum(days.sum(agrees) > 0)
    lasts = (count >= FEWEST_DAYS) & (
        cells.sum(agrees) > STEADY_SHARE * cells.sum(witness & meanwhile)
    )
    return (lasts[cells.index] & meanwhile & on_course)[images.index]


def settled(every: Rows, skip: quality.Skip) -> Rows:
    """Return a period's rows with the unusual land joined to the rest: as ground, or as doubted."""
    unusual = every["part"] == rows.UNUSUAL
    if not unusual.any():
        return every
    here = np.isin(every["cell"], every["cell"][unusual], kind="table") & (
        every["part"] != rows.SEA
    )
    land = rows.chosen(every, here)
    doubted = unusual[here] & ~(_lasting(land) if _ALBEDO in land else np.False_)
    marks = flags.where(doubted, flags.UNUSUALLY_BRIGHT)
    used_share = land["share"] * land["used"] / np.maximum(land["daylit"], 1) + 1e-9
    land |= {
        "part": np.zeros_like(land["part"]),
        "rank": np.minimum(land["rank"], skip.rank(np.ones((), bool), marks)),
        "cloudy": np.where(doubted, land["judged"], land["cloudy"]),
        **{name: land[name] | marks for name in ("quality_flag", "typical_flag")},
        **{"area": land.pop("share"), "used_area": used_share, "used_area_squared": used_share},
    }
    joined = rows.pooled(land)[0]
    joined["share"] = joined["area"]
    if "seconds" in joined:
        joined["seconds"] = np.nan_to_num(joined["seconds"])
    joined = {name: joined[name].astype(x.dtype) for name, x in every.items()}
    return rows.joined([rows.chosen(every, ~here), joined])
