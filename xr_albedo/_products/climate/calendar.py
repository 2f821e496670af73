"""Where each period of a record lies in the year, and in time."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._io.ancillaries import climatology
from xr_albedo._io.metadata import layout, periods, results

_DAY = np.timedelta64(1, "D")


class Calendar(NamedTuple):
    """For each period, in the Dataset's own order."""

    ends: np.ndarray  # (period, 2)
    years: np.ndarray  # its middle, as a year with a fraction
    month: np.ndarray  # of its middle, from 0
    season: np.ndarray  # from 0: the same for the periods that are at one time of year

    def members(self, labels: np.ndarray) -> list[np.ndarray]:
        """Return the periods that have each of some labels, in the order of time."""
        order = np.argsort(self.years, kind="stable")
        return [order[labels[order] == label] for label in np.unique(labels)]


def _season(middle: pd.DatetimeIndex, days: float) -> np.ndarray:
    """Cut each month into as many parts as periods fit in it; or the year, if they are longer."""
    if days > 45:
        return (middle.month.values - 1) // min(round(days / 30.4), 12)
    parts = int(np.clip(round(30.4 / days), 1, 6))
    within = np.minimum((middle.day.values - 1) * parts // 30, parts - 1)
    return (middle.month.values - 1) * parts + within


def of(ds: xr.Dataset, name: str, caller: str) -> Calendar:
    """Return the calendar of a series on a fixed grid. With no bounds, each time is an instant."""
    results.check_series(ds, name, "time", caller)
    dates = periods.dates_along(ds, "time")
    if dates is None or dates.hasnans or not dates.is_unique:
        raise ValueError(
            f"{caller}() needs one date for each period, and time is {ds.time.values!s:.80}. Give "
            "it datetimes that all differ."
        )
    bounds = layout.bounds_of(ds, "time")
    ends = ds[bounds].transpose("time", ...).values if bounds else np.stack([dates.values] * 2, 1)
    middle = ends[:, 0] + (ends[:, 1] - ends[:, 0]) / 2
    steps = np.diff(ends, axis=1) if bounds else np.diff(np.sort(middle))
    days = np.median(steps / _DAY) if steps.size else 30
    # Times a year apart may be of whole years or of one month, and either way are one season.
    season = _season(pd.DatetimeIndex(middle), max(days if bounds else min(days, 30), 1))
    month = pd.DatetimeIndex(middle).month.values - 1 if days <= 45 or not bounds else season
    numbered = np.unique(season, return_inverse=True)[1]
    return Calendar(ends, 1970 + climatology.years(middle), month, numbered)
