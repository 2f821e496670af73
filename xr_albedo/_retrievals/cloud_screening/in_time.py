"""Puts each pixel of a series on a fixed grid to the test along time."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._engine.chunks.series import by_group
from xr_albedo._engine.loops import compiled
from xr_albedo._io.metadata import periods
from xr_albedo._physics.clouds import time_series

_POSSIBLY, _IN_TIME, _SHADOW = map(
    int, (Flag.POSSIBLY_CLOUD, Flag.CLOUD_IN_TIME, Flag.CLOUD_SHADOW)
)
_APART = int(Flag.CLOUD | Flag.WATER | Flag.NIGHT | Flag.INVALID_INPUT | Flag.OBLIQUE_VIEW)
_FEWEST, _DAYS = time_series.FEWEST + 1, 16
# What is surely no cloud, as a floor and a share of the level: within a day, and from day to day,
# when the haze and the view change too.
_WITHIN_A_DAY, _BETWEEN_DAYS = (0.008, 0.02), (0.02, 0.07)
_STEADY, _HOURS = 0.35, 3  # a course that no cloud keeps up for so long


@compiled
def _judge(
    level: np.ndarray, flags: np.ndarray, cosine: np.ndarray, days: np.ndarray, within_a_day: bool
) -> None:
    """Change the flags of looks that lie as (pixel, look), in the order of their `days`."""
    size, (floor, share) = len(days), _WITHIN_A_DAY if within_a_day else _BETWEEN_DAYS
    basis, work = np.ones((4 if within_a_day else 2, size)), np.empty((7, size))
    y, least = np.empty(size), np.empty(size)
    seen, used = np.empty(size, np.bool_), np.empty(size, np.bool_)
    basis[-1 if not within_a_day else 2] = (days - days.mean()) / (days[-1] - days[0] + 1e-6)
    for p in range(len(level)):
        darkest = np.inf
        for t in range(size):
            y[t], seen[t] = level[p, t], level[p, t] == level[p, t] and not flags[p, t] & _APART
            used[t] = seen[t] and not flags[p, t] & _POSSIBLY
            darkest = min(darkest, y[t]) if seen[t] else darkest
        # With too few looks that are vouched for, the doubted may vouch for each other.
        alone = used.sum() < _FEWEST
        if seen.sum() < _FEWEST or (alone and not within_a_day):
            continue
        for t in range(size):
            used[t] |= alone and seen[t]
            least[t] = (floor + share * max(darkest, 0)) * max(1, 0.4 / max(cosine[p, t], 0.1))
            if within_a_day:
                basis[1, t], basis[3, t] = cosine[p, t], cosine[p, t] ** 2
        rough = time_series.follow(y, basis, least, 1, used, work)
        kept = days[used]
        sure = len(kept) > 0 and (
            not alone
            or (rough < _STEADY and 3 * len(kept) > 2 * seen.sum() and 24 * np.ptp(kept) >= _HOURS)
        )
        for t in range(size):
            if sure and seen[t] and abs(work[-1, t]) <= 1:
                flags[p, t] &= ~_POSSIBLY
            elif seen[t] and not used[t]:
                dark = len(kept) > 0 and work[-1, t] < 0
                flags[p, t] |= _POSSIBLY | (_SHADOW if dark else _IN_TIME)


def _test(within_a_day: bool, at: Arrays) -> Arrays:
    level, flags, sun, days = np.broadcast_arrays(*at.values())
    shape, flat = flags.shape, (-1, flags.shape[-1])
    flags, cosine = np.array(flags, np.int32, order="C").reshape(flat), np.cos(np.radians(sun))
    level, cosine = (np.array(x, np.float32, order="C").reshape(flat) for x in (level, cosine))
    if flags.size:
        _judge(level, flags, cosine, np.array(days.reshape(flat)[0]), within_a_day)
    return {"quality_flag": flags.reshape(shape)}


def _blocks(days: np.ndarray) -> np.ndarray:
    """Number the blocks of rising days. Half a block or less, at either end, joins the next."""
    first, last = days[0] + _DAYS // 2, days[days < periods.UNDATED][-1] - _DAYS // 2
    blocks = np.clip(days, min(first, last), last) // _DAYS
    return np.where(days < periods.UNDATED, blocks, periods.UNDATED)


def series_of(ds: xr.Dataset, like: xr.Variable) -> tuple[Hashable, list[np.ndarray], bool] | None:
    """Return the dimension of time, its groups of looks, and whether each is a day; if any."""
    for dim in like.dims:
        dates = periods.dates_along(ds, dim)
        if dates is None or dates.nunique() < _FEWEST or not periods.is_fixed_grid(ds, dim):
            continue
        days, groups = periods.solar_days(ds, dim)
        if np.median([len(group) for group in groups]) >= _FEWEST:
            return dim, groups, True
        blocks = np.repeat(_blocks(days), list(map(len, groups)))
        groups = np.split(np.concatenate(groups), np.flatnonzero(np.diff(blocks)) + 1)
        return (dim, groups, False) if max(map(len, groups)) >= _FEWEST else None
    return None


def tested(
    ds: xr.Dataset,
    level: xr.Variable,
    flags: xr.Variable,
    series: tuple[Hashable, list[np.ndarray], bool],
) -> xr.Variable:
    """Return the flags, with the doubts that time raises, and without those that it lays."""
    dim, groups, within_a_day = series
    dates = periods.dates_along(ds, dim)
    assert dates is not None
    days = xr.Variable((dim,), (dates.values - np.datetime64(0, "D")) / np.timedelta64(1, "D"))
    at = {"level": level, "flags": flags, "sun": ds.variables["solar_zenith"], "days": days}
    found = by_group(partial(_test, within_a_day), at, {"quality_flag": np.int32}, dim, groups)
    return found["quality_flag"]
