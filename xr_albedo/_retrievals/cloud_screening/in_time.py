"""Puts each pixel of a series on a fixed grid to the test along time."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._engine.chunks.series import by_group
from xr_albedo._io.metadata import periods
from xr_albedo._physics.clouds import time_series

_FEWEST = time_series.FEWEST_TO_TEST
_DAYS = 16  # that are fitted together, if a day has too few observations


def _test(within_a_day: bool, at: Arrays) -> Arrays:
    shape = np.broadcast_shapes(*(x.shape for x in at.values()))
    brightness, flags, sun, days = (
        np.broadcast_to(at[name], shape).reshape(-1, shape[-1])
        for name in ("brightness", "flags", "solar_zenith", "days")
    )
    cos_sun = np.cos(np.radians(sun))
    found = time_series.flags_along_time(brightness, flags, cos_sun, days[0], within_a_day)
    return {"quality_flag": found.reshape(shape)}


def _blocks(days: np.ndarray) -> np.ndarray:
    """Number the blocks of rising days. Half a block or less, at either end, joins the next."""
    first, last = days[0] + _DAYS // 2, days[days < periods.UNDATED][-1] - _DAYS // 2
    blocks = np.clip(days, min(first, last), last) // _DAYS
    return np.where(days < periods.UNDATED, blocks, periods.UNDATED)


def series_of(ds: xr.Dataset, like: xr.Variable) -> tuple[Hashable, list[np.ndarray], bool] | None:
    """Return the dimension of time, the groups along it, and whether each is a day; if any."""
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
    brightness: xr.Variable,
    flags: xr.Variable,
    series: tuple[Hashable, list[np.ndarray], bool],
) -> xr.Variable:
    """Return the flags, with ``possibly_cloud`` as the test along time has it."""
    dim, groups, within_a_day = series
    dates = periods.dates_along(ds, dim)
    assert dates is not None
    days = xr.Variable((dim,), (dates.values - np.datetime64(0, "D")) / np.timedelta64(1, "D"))
    at = {"brightness": brightness, "flags": flags, "days": days}
    at["solar_zenith"] = ds.variables["solar_zenith"]
    found = by_group(partial(_test, within_a_day), at, {"quality_flag": np.int32}, dim, groups)
    return found["quality_flag"]
